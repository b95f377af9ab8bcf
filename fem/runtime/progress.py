"""One line on a terminal that tells how far a long solve has come."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_DELAY = 3.0  # seconds; a shorter solve shows nothing
_LEVELS = "study", "step", "iteration"  # the parts of the line, of which a new one outdates those after it

_line: ContextVar[tuple[Any, dict[str, str]] | None] = ContextVar("line", default=None)


@contextmanager
def showing_progress(shown: bool | None = None) -> Iterator[None]:
    """Meanwhile reports go to standard error; by default only if that is a terminal. The outermost block decides."""
    if _line.get() is not None:
        yield
        return
    bar = None
    if getattr(sys.stderr, "isatty", bool)() if shown is None else shown:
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
