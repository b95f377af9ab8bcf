"""Measures the steps of a nonlinear iteration in a way that does not depend on units."""

import numpy as np

from fem.linear import CellMatrix, LinearSolver
from fem.system import System

# A step counts as noise when it is within this factor of the effect of rounding.
_NOISE_FACTOR = 100.0
# Noise never excuses a relative step above this, in a field that can be told from zero.
_WORST_ACCURACY = 1e-4


class Linearisation:
    """A system with its linear solver, and the size against which a step of each field is measured.

    That is the field's own size. A field that should vanish is all rounding error and never settles, so the size has a
    floor: the response of that field to a residual of rounding size. Both change with units as the field does.
    """

    def __init__(self, system: System, solver: str | None, tolerance: float) -> None:
        self.system, self.norms = system, system.numbering.norms
        self.solver = LinearSolver(system.pattern, solver)
        self._tolerance = tolerance
        self._noise = self._largest = np.zeros(len(system.numbering.fields))
        self._noise_from = -1

    def step(self, residual: np.ndarray, accuracy: float) -> np.ndarray:
        """Linearise at the fields' present coefficients, and return the change of all dofs that cancels `residual`."""
        matrix = self.system.jacobian()
        self.solver.update(matrix)
        step = -self.system.expand(self.solver.solve(residual, accuracy))
        self._rescale(matrix, self.system.numbering.read(), step)
        return step

    def correction(self, residual: np.ndarray) -> np.ndarray:
        """About the step for another residual, from the factors at hand."""
        return -self.system.expand(self.solver.precondition(residual))

    def _rescale(self, matrix: CellMatrix, state: np.ndarray, step: np.ndarray) -> None:
        sizes = np.maximum(self.norms(state), self.norms(state + step))
        if self._noise_from != self.solver.factorisations:
            self._noise_from = self.solver.factorisations
            self._noise = _NOISE_FACTOR * self.norms(self.correction(self.system.rounding(matrix, state + step)))
        self._largest = np.maximum(self._largest, sizes)
        floor = np.maximum(self._noise, _NOISE_FACTOR * np.finfo(float).eps * self._largest)
        # If every field drowns in noise, the system is beyond double precision rather than solved.
        excused = (sizes <= floor) & ((sizes > self._noise).any() or (sizes < 1e-12 * self._largest).all())
        floor = np.where(excused, floor, np.minimum(floor, _WORST_ACCURACY * sizes))
        self._scales = np.maximum(np.maximum(sizes, floor / self._tolerance), np.finfo(float).tiny)

    def relative(self, step: np.ndarray) -> np.ndarray:
        """The relative size of each field's part of a step, shape (fields,)."""
        with np.errstate(over="ignore"):
            return np.minimum(self.norms(step) / self._scales, 1e100)
