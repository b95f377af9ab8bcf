"""Tells on standard error how far a long solve has come, and that kernels are being compiled."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from time import monotonic
from typing import Any

_DELAY = 3.0  # seconds; a shorter solve shows nothing
_LEVELS = "study", "step", "iteration"  # the parts of the line, of which a new one outdates those after it

_line: ContextVar[tuple[Any, dict[str, str]] | None] = ContextVar("line", default=None)


class _Compiling:
    """Shared by all threads, since any of them may be the first to call a kernel."""

    kernels = 0
    last_told = -float("inf")
    told_anywhere = False


def _on_terminal() -> bool:
    return getattr(sys.stderr, "isatty", bool)()


@contextmanager
def showing_progress(shown: bool | None = None) -> Iterator[None]:
    """Meanwhile reports go to standard error; by default only if that is a terminal. The outermost block decides."""
    if _line.get() is not None:
        yield
        return
    bar = None
    if _on_terminal() if shown is None else shown:
        from tqdm import tqdm

        bar = tqdm(
            bar_format="{desc} [{elapsed}]", leave=False, delay=0 if shown else _DELAY, miniters=0, file=sys.stderr
        )
    token = _line.set((bar, {}))
    try:
        yield
    finally:
        _line.reset(token)
        if bar is not None:
            bar.close()


def report(**texts: str) -> None:
    """Say what the "study", the "step" or the "iteration" is doing."""
    bar, known = _line.get() or (None, {})
    if bar is not None:
        known |= dict.fromkeys(_LEVELS[min(map(_LEVELS.index, texts)) :], "") | texts
        bar.set_description_str("; ".join(filter(None, map(known.get, _LEVELS))), refresh=False)
        bar.update(0)


@contextmanager
def telling_of_compiling(anywhere: bool) -> Iterator[None]:
    """Meanwhile `report_compiling` writes to standard error even if that is a pipe or a file."""
    before, _Compiling.told_anywhere = _Compiling.told_anywhere, anywhere
    try:
        yield
    finally:
        _Compiling.told_anywhere = before


def report_compiling() -> None:
    """Count a kernel that is about to be compiled, and say so every few seconds."""
    _Compiling.kernels += 1
    if sys.stderr and (_Compiling.told_anywhere or _on_terminal()) and monotonic() > _Compiling.last_told + _DELAY:
        from tqdm import tqdm

        _Compiling.last_told = monotonic()
        with suppress(OSError):  # a closed pipe must not fail the solve
            tqdm.write(f"compiling kernel {_Compiling.kernels}; each is compiled once, and then kept", file=sys.stderr)
