"""A system with its linear solver. It gives the steps of an iteration, and their sizes in a way that has no units."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from fem.fields.field import Field, dofs_of
from fem.forms.form import Form
from fem.forms.system import System
from fem.linear import CellMatrix, LinearSolver
from fem.nonlinear.faint import unsettled

# A step counts as noise when it is within this factor of the effect of rounding.
_NOISE_FACTOR = 100.0
# Noise never excuses a relative step above this, in a field that can be told from zero. But beside a well-known field
# another may be faint, as a flow is under its own weight, and its steps need only reach this share of the noise.
_WORST_ACCURACY, _FAINT = 1e-4, 0.1
# After a relative step this large, a new two-level preconditioner costs less than finding out that the old one is poor.
_OUTDATING = 0.2


class Equations:
    """The residual and the Jacobian of a `form` for some `unknowns`, and their linear solver.

    A step of each field is measured against the field's own size. A field that should vanish is all rounding error and
    never settles, so the size has a floor: the response of that field to a residual of rounding size. Both change with
    units as the field does. Where a field is faint, it may be measured apart from the rest.
    """

    def __init__(
        self, form: Form, unknowns: Mapping[str, Field], degree: int, solver: str | None, method: str = "newton"
    ) -> None:
        self.system = system = System(form, list(unknowns.values()), degree, lag=method == "picard")
        self.unknowns, self.numbering = dict(unknowns), system.numbering
        sizes = system.numbering.mesh.cell_diameters
        mild = sizes.min() > 1e-3 * sizes.max()
        self.solver = LinearSolver(system.pattern, solver, layout=system.layout, mild=mild, rough=method == "chord")
        self.noise = np.zeros(len(system.numbering.fields))
        self._noise_from = self._assembled = -1
        self.wear = np.inf  # the iterations that the age of the factors has cost the chord method
        self.solved = False  # whether the last solve succeeded
        self._weighted, self._last_step = -1, 0.0
        ends = np.cumsum([0, *(system.free[part].sum() for part in system.numbering.slices)]).tolist()
        self.free_parts = [slice(*pair) for pair in pairwise(ends)]
        self.origin = self._zero = system.numbering.origin()
        self._parts: np.ndarray | None = None  # each dof's number among the `norms`, if fields are measured in parts
        self._response = np.zeros(0)  # to a residual of rounding size

    def norms(self, vector: np.ndarray) -> np.ndarray:
        """Of each field's part of a `vector`, and then of the faint part of each, if those are measured apart."""
        if self._parts is None:
            return self.numbering.norms(vector)
        return np.sqrt(np.bincount(self._parts, vector**2, 2 * len(self.unknowns)))

    def single_out(self, step: np.ndarray) -> np.ndarray:
        """Measure apart the dofs that the last `step` has left unsettled, and give their numbers."""
        if not (self.system.nonlinear and len(self._response)):
            return np.empty(0, int)
        moving, near_zero = unsettled(self.numbering, step, _NOISE_FACTOR * self._response)
        if moving.any():
            self._parts, self._zero = self._fields() + len(self.unknowns) * moving, self.origin * ~near_zero
            self.noise = _NOISE_FACTOR * self.norms(self._response)
        return np.flatnonzero(moving)

    def measure_whole(self) -> None:
        """Undo `single_out`."""
        if self._parts is not None:
            self._parts, self._zero = None, self.origin
            self.noise = _NOISE_FACTOR * self.norms(self._response)

    def _fields(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.unknowns)), [field.space.size for field in self.numbering.fields])

    def begin(self, tolerance: float, nearby: bool = False) -> None:
        """Start a solve, with the data as they are now, and perhaps `nearby` the last solution."""
        self.system.refresh()
        self._tolerance, self._largest = tolerance, np.zeros(len(self.noise))
        if self.system.nonlinear and not nearby:
            self._noise_from = -1

    def step(self, residual: np.ndarray, accuracy: float) -> np.ndarray:
        """Linearise at the fields' present coefficients, and return the change of all dofs that cancels `residual`."""
        self._matrix = matrix = self.system.jacobian()
        if self._assembled != self.system.assemblies:
            self._assembled = self.system.assemblies
            self.solver.update(matrix)
            if self._last_step > _OUTDATING and not self.solver.is_direct:
                self.solver.rebuild()
        step = -self.system.expand(self._cleared(self.solver.solve(residual, accuracy), residual))
        self._rescale(matrix, self.numbering.read(), step)
        self._last_step = self.relative(step).max()
        return step

    def renew(self) -> None:
        """Build the preconditioner for the Jacobian at the fields' present coefficients."""
        self._matrix, self._assembled, self.wear = self.system.jacobian(), self.system.assemblies, 0
        self.solver.update(self._matrix)
        self.solver.rebuild()

    def first_correction(self, residual: np.ndarray, accuracy: float) -> np.ndarray:
        """A `correction` that also sets the sizes against which the next ones are measured."""
        step = self.correction(residual, accuracy)
        self._rescale(self._matrix, self.numbering.read(), step)
        return step

    def correction(self, residual: np.ndarray, accuracy: float) -> np.ndarray:
        """The step for another residual, by the last Jacobian or by an earlier one, whichever is cheaper."""
        return -self.system.expand(self._cleared(self.solver.solve(residual, accuracy, dated=True), residual))

    def _cleared(self, step: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Without the rounding errors that elimination leaks into fields that nothing moves, as in a fluid at rest."""
        still = [part for part in self.free_parts if not residual[part].any()]
        while any(step[part].any() for part in still):
            trial = step.copy()
            for part in still:
                trial[part] = 0
            pushed = self._matrix @ trial
            if not any(pushed[part].any() for part in still):
                return trial
            still = [part for part in still if not pushed[part].any()]
        return step

    def _rescale(self, matrix: CellMatrix, state: np.ndarray, step: np.ndarray) -> None:
        sizes = np.maximum(self.norms(state - self._zero), self.norms(state + step - self._zero))
        if self._noise_from != self.solver.factorisations:
            self._noise_from = self.solver.factorisations
            rounding = self.system.rounding(matrix, state + step)
            self._response = self.system.expand(self._cleared(self.solver.roughly(rounding), rounding))
            self.noise = _NOISE_FACTOR * self.norms(self._response)
        self._largest = np.maximum(self._largest, sizes)
        floor = np.maximum(self.noise, _NOISE_FACTOR * np.finfo(float).eps * self._largest)
        # If every field drowns in noise, the system is beyond double precision rather than solved.
        whole = np.maximum(sizes, self.norms(self.origin))
        excused = (sizes <= floor) & ((whole > self.noise).any() or (sizes < 1e-12 * self._largest).all())
        least = _FAINT * floor * (_WORST_ACCURACY * whole > self.noise).any()
        floor = np.where(excused, floor, np.clip(_WORST_ACCURACY * sizes, least, floor))
        self._scales = np.maximum(np.maximum(sizes, floor / self._tolerance), np.finfo(float).tiny)
        self._scales[np.resize([dofs_of(field).minor for field in self.numbering.fields], len(sizes))] = np.inf

    def backward_error(self, residual: np.ndarray, magnitudes: np.ndarray) -> float:
        """The worst of the fields' equations, so that their units do not matter."""
        if self._weighted != self.system.assemblies:
            self._weighted, self._weights = self.system.assemblies, 1 / self._matrix.magnitudes(np.ones(len(residual)))
        starts = [part.start for part in self.free_parts if part.stop > part.start]
        left, terms = (np.maximum.reduceat(np.abs(v) * self._weights, starts) for v in (residual, magnitudes))
        with np.errstate(all="ignore"):
            return float((left / np.maximum(terms, np.finfo(float).tiny)).max())

    def scaled(self, steps: np.ndarray) -> np.ndarray:
        """Steps, shape (..., dofs), with each field's part over its size."""
        return steps / self._scales[self._fields() if self._parts is None else self._parts]

    def relative(self, step: np.ndarray) -> np.ndarray:
        """The relative size of each of a step's `norms`."""
        with np.errstate(over="ignore"):
            return np.minimum(self.norms(step) / self._scales, 1e100)
