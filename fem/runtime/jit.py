"""The one way in which kernels are compiled."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from time import perf_counter
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import event

from fem.runtime.progress import report_compiling

# With NUMBA_DISABLE_JIT=1 nothing is compiled. Kernels run as Python, and those with raw pointers have stand-ins.
DISABLED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]


class _Reporter(event.Listener):
    """Numba tells it of each function that is compiled, and not of those that come from the cache."""

    def on_start(self, event: Any) -> None:
        if (event.data["dispatcher"].py_func.__module__ or "").startswith("fem."):
            report_compiling()

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Reporter())


@cache
def _borrowed(module: str) -> str:
    """A digest of what a module's kernels take from other files: compiled functions, and numbers.

    Numba looks only at the file of the kernel itself to tell whether its cache is stale.
    """
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for name, value in sorted(vars(sys.modules[module]).items()):
        if type(value).__module__.startswith("numba.") and callable(value):
            source = sys.modules.get(getattr(value, "__wrapped__", value).__module__)
            if source and source.__name__ != module and source.__file__:
                digest.update(Path(source.__file__).read_bytes() + _borrowed(source.__name__).encode())
        elif isinstance(value, int | float):
            digest.update(f"{name}={value}".encode())
    return digest.hexdigest()[:10]


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, release the GIL, and cache on disk where some cache folder is writable.

    Kernels are serial and `threads` runs them side by side: Numba's own threading layers do not survive a fork.
    """
    if DISABLED:
        return np.errstate(all="ignore")(function)
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
    function.__qualname__ += f"_{_borrowed(function.__module__)}"  # which names the cache's files
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
    with suppress(AttributeError):
        compiled._cache.load_overload = partial(_load_directly, compiled._cache, compiled._cache.load_overload)
    return compiled


def _load_directly(store: Any, usual: Callable[..., Any], signature: Any, context: Any) -> Any:
    """Numba sets up its whole compiler before it reads a stored kernel, which needs only the run-time library."""
    try:
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        return store._load_overload(signature, context)
    except Exception:  # these names are Numba's own, and may change
        return usual(signature, context)


class _Patience:
    """A new installation has no compiled kernels, and a small problem is solved long before they would be."""

    seconds = 0.0 if os.environ.get("MIXFEM_COMPILE") == "1" else 3.0  # that may go into doing without them


@cache
def _is_stored(compiled: Any) -> bool:
    folder = compiled.stats.cache_path
    return bool(folder) and any(Path(folder).glob(f"*.{compiled.py_func.__qualname__}-*.nbi"))


def can_wait(compiled: Any) -> bool:
    """Whether a kernel is yet to be compiled, and there is still time to do without it."""
    return DISABLED or (_Patience.seconds > 0 and not compiled.overloads and not _is_stored(compiled))


@contextmanager
def doing_without() -> Iterator[None]:
    start, before = perf_counter(), _Patience.seconds
    yield
    _Patience.seconds = before - (perf_counter() - start)


def until_compiled(
    plain: Callable[..., Any], up_to: int, convert: Callable[[Any], Any] = lambda first: first
) -> Callable[[Any], Callable[..., Any]]:
    """Let `plain` stand in for a kernel that `can_wait`, on arrays of `up_to` that size. No kernel can call it.

    The kernel itself gets its first argument through `convert`.
    """

    def decorate(compiled: Any) -> Callable[..., Any]:
        def either(*arguments: Any) -> Any:
            if not can_wait(compiled) or max(getattr(argument, "size", 0) for argument in arguments) > up_to:
                return compiled(convert(arguments[0]), *arguments[1:])
            with doing_without():
                return plain(*arguments)

        return plain if DISABLED else either

    return decorate


def interpreted(up_to: int) -> Callable[[Any], Callable[..., Any]]:
    """The same with the kernel's own code, and that of the kernels that it calls, as plain Python."""

    def decorate(compiled: Any) -> Callable[..., Any]:
        def plain(*arguments: Any) -> Any:
            scope = dict(compiled.py_func.__globals__)
            scope |= {
                name: FunctionType(f.py_func.__code__, scope) for name, f in scope.items() if hasattr(f, "py_func")
            }
            with np.errstate(all="ignore"):
                return FunctionType(compiled.py_func.__code__, scope)(*arguments)

        return compiled if DISABLED else until_compiled(plain, up_to)(compiled)

    return decorate
