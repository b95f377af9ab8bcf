"""The errors and warnings that the library raises on purpose."""

import sys
import warnings
from collections.abc import Iterable
from numbers import Real
from types import FrameType
from typing import Any


class AccuracyWarning(UserWarning):
    """A result is returned, but there is evidence that it is far off. The message names the symptom and a remedy."""


class InputError(ValueError):
    """Something that the caller gave is wrong; the message names the cause and the remedy."""


class MeshError(InputError):
    """A mesh, or the file that should hold one, cannot be used."""


class BadValueError(InputError):
    """A coefficient or a law has a value that it may not have. For a law, a shorter Newton step may avoid it."""


class SolveError(RuntimeError):
    """A solve failed; the message gives advice.

    Attributes
    ----------
    steps : list of float
        The relative size of each nonlinear step that was taken.
    iterate : dict of str to Field
        The last iterate, by the name of the unknown. Empty if the iteration never began.
    history : History or None
        The finished levels, when the solve was part of an adaptive run.
    """

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.steps: list[float] = []
        self.iterate: dict = {}
        self.history: object = None


class SingularError(SolveError):
    """A linear system is singular, or too ill-conditioned for its solution to pass the residual check."""


class StalledError(SolveError):
    """An iterative linear solver did not converge, and no direct one fits."""


class OutOfMemoryError(SolveError):
    """A solve would need more memory than the machine has free."""


def point_text(x: Iterable[float]) -> str:
    """Coordinates for a message, with digits enough to tell places apart on a map."""
    return f"({', '.join(f'{c:.10g}' for c in x)})"


def require_positive(**numbers: Any) -> None:
    for name, value in numbers.items():
        if not (isinstance(value, Real) and 0 < float(value) < float("inf")):
            raise InputError(f"{name} is {value!r}; it must be positive and finite.")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line, however deep in the library this is called."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("fem", "estimators", "problems"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
