"""Solves that may fail, within one budget of steps."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fem.errors import BadValueError, OutOfMemoryError, SolveError
from fem.nonlinear.equations import Equations
from fem.nonlinear.iteration import iterate


class Patience(NamedTuple):
    """An attempt is given up after so many `steps`, or when Newton's step must be damped to less than `damping`."""

    steps: int
    damping: float


class Spent(Exception):
    """No steps are left."""


class Attempts:
    """`prepare` gives the equations for a method.

    Attributes
    ----------
    steps : list of float
        The relative sizes in all attempts; infinity for one that could take none.
    obstacle, law : Exception or None
        What ended the last attempt that failed; and how one last left the range of a law.
    seconds : Counter
        The time of the linear solvers that have been closed, by phase.
    """

    def __init__(self, prepare: Callable[[str], list[Equations]], budget: int, on_step: Callable | None) -> None:
        self._prepare, self._budget, self._on_step, self._method = prepare, budget, on_step, ""
        self.steps: list[float] = []
        self.seconds: Counter[str] = Counter()
        self._blocks: list[Equations] = []
        self.obstacle: BaseException | None = None
        self.law: BaseException | None = None

    def close(self) -> None:
        """Free the factors and the matrices."""
        for block in self._blocks:
            block.solver.close()
            self.seconds.update(block.solver.seconds)
        self._method, self._blocks = "", []

    def get_ready(self, method: str) -> None:
        """Make the equations for a `method`, which raises if their solver will not fit."""
        if method != self._method:
            self.close()
            self._method, self._blocks = method, self._prepare(method)

    def _note(self, size: float) -> None:
        self.steps.append(size)
        if self._on_step:
            self._on_step(size)

    def __call__(self, tolerance: float | None, patience: Patience, method: str = "newton") -> list[float]:
        """The sizes of its steps; or none, with the unknowns as they were."""
        if (count := len(self.steps)) and count >= self._budget:
            raise Spent
        self.get_ready(method)
        before, most = [block.numbering.read() for block in self._blocks], min(patience.steps, self._budget - count)
        try:
            return iterate(self._blocks, method, tolerance, most, self._note, patience.damping)
        except (SolveError, BadValueError) as error:
            # Before any step, a bad value is the data's fault and not an iterate's.
            if isinstance(error, OutOfMemoryError) or (isinstance(error, BadValueError) and not self.steps):
                raise
            if len(self.steps) == count:
                self._note(np.inf)
            self.obstacle = error
            self.law = next((e for e in (error, error.__cause__) if isinstance(e, BadValueError)), self.law)
            for block, values in zip(self._blocks, before, strict=True):
                block.numbering.write(values)
            return []
