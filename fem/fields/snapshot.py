"""Copies a function together with the variables that it captures."""

import copy
from functools import partial
from types import CellType, CodeType, FunctionType
from typing import Any

import numpy as np

_LIBRARIES = ("numpy", "scipy", "fem")


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(part) for part in code.co_consts if isinstance(part, CodeType)))


def snapshot(value: Any, known: dict[int, Any] | None = None) -> Any:
    """`value` as it is now, as far as it is made of functions, arrays, lists and dicts. Other objects are shared."""
    known = {} if known is None else known
    if id(value) in known:
        return known[id(value)]
    if type(value) in (np.ndarray, list, dict):
        return known.setdefault(id(value), copy.copy(value))
    if hasattr(value, "filled") and np.ma.is_masked(value):  # many of NumPy's functions look behind the mask
        return known.setdefault(id(value), np.ma.array(value.astype(float).filled(np.nan), mask=value.mask.copy()))
    if type(value) is partial:
        function, *arguments = (snapshot(part, known) for part in (value.func, *value.args))
        return partial(function, *arguments, **{key: snapshot(part, known) for key, part in value.keywords.items()})
    if not isinstance(value, FunctionType) or str(value.__module__).partition(".")[0] in _LIBRARIES:
        return value
    scope, cells = dict(value.__globals__), tuple(CellType() for _ in value.__closure__ or ())
    twin = known[id(value)] = FunctionType(value.__code__, scope, value.__name__, None, cells)
    twin.__defaults__ = tuple(snapshot(part, known) for part in value.__defaults__ or ())
    twin.__kwdefaults__, twin.__dict__ = value.__kwdefaults__, value.__dict__
    scope |= {name: snapshot(scope[name], known) for name in _names(value.__code__) if name in scope}
    for cell, original in zip(cells, value.__closure__ or (), strict=True):
        if original != CellType():
            cell.cell_contents = snapshot(original.cell_contents, known)
    return twin
