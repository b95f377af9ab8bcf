"""Derived fields as plain lists of arithmetic steps, so that they are exact, and small, when stored."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import fem
from estimators.archive import Arrays, Header
from fem.coefficients import _Checked
from fem.integration import _Mean
from fem.symbolic.derivatives import SLOPES, Lagged, Predicate
from fem.symbolic.expression import from_scalars, scalars
from fem.symbolic.graph import Node, Scalar, apply, node, walk
from fem.symbolic.symbols import CellValues, Coordinate, Quantity

_TESTS = "less less_equal greater greater_equal equal not_equal logical_and logical_or logical_not"
_FUNCTIONS: dict[str, Any] = {
    **{function.__name__.lstrip("_"): function for function in (*SLOPES, np.where) if hasattr(function, "__name__")},
    **{name: Predicate(getattr(np, name)) for name in _TESTS.split()},
}
_NAMES = {function: name for name, function in _FUNCTIONS.items()}


class _NotPlain(Exception):
    """The formula holds a function that is not NumPy's, or data on another mesh."""


def encode_formulas(
    fields: Mapping[str, fem.Expression], unknowns: Mapping[str, fem.Field], mesh: fem.Mesh, arrays: Arrays
) -> Header:
    """The steps, and the step of each component of those `fields` that can be written so."""
    names = {field._dofs: name for name, field in unknowns.items()}
    steps: list[list] = []
    places: dict[Scalar, int] = {}

    def step(op: Any, args: list[int]) -> list:
        if isinstance(op, Quantity) and op.dofs in names:
            return ["unknown", names[op.dofs], op.copy, op.component, list(op.axes)]
        if isinstance(op, Coordinate):
            return ["x", op.axis]
        if isinstance(op, CellValues) and op.mesh is mesh:
            arrays[f"cell_values/{len(steps)}"] = op.values
            return ["cell_values"]
        if isinstance(op, _Mean) and op.expression.mesh is mesh:
            return ["mean", *add(op.expression)]
        if op in _NAMES:
            return [_NAMES[op], *args]
        raise _NotPlain

    def place(value: Scalar) -> int:
        if not isinstance(value, Node) and value not in places:
            places[value] = len(steps)
            steps.append(["number", value])
        return places[value]

    def add(expression: fem.Expression) -> list[int]:
        for current in walk(scalars(expression)):
            if isinstance(current.op, _Checked | Lagged):
                places[current] = place(current.args[0])
            elif current not in places:
                steps.append(step(current.op, [place(arg) for arg in current.args]))
                places[current] = len(steps) - 1
        return [place(part) for part in scalars(expression)]

    found = {}
    for name, field in fields.items():
        try:
            found[name] = {"shape": field.shape, "components": add(field)}
        except _NotPlain:
            continue
    return {"steps": steps, "fields": found}


def decode_formulas(
    header: Header, unknowns: Mapping[str, fem.Field], mesh: fem.Mesh, arrays: Arrays
) -> dict[str, fem.Expression]:
    values: list[Scalar] = []
    for kind, *args in header["steps"]:
        if kind == "number":
            values.append(float(args[0]))
        elif kind == "unknown":
            values.append(node(Quantity(unknowns[args[0]]._dofs, args[1], args[2], tuple(args[3]))))
        elif kind == "x":
            values.append(node(Coordinate(args[0])))
        elif kind == "cell_values":
            values += scalars(fem.cell_values(mesh, arrays[f"cell_values/{len(values)}"]))
        elif kind == "mean":
            values += scalars(fem.mean(fem.Expression(values[args[0]], mesh)))
        else:
            values.append(apply(_FUNCTIONS[kind], *(values[i] for i in args)))
    return {
        name: from_scalars([values[i] for i in field["components"]], tuple(field["shape"]), mesh)
        for name, field in header["fields"].items()
    }
