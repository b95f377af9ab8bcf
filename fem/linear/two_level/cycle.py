"""One cycle of the two-level preconditioner: condense, solve on the coarse space, smooth, and fill in the cells."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fem.linear.cell_matrix import CellMatrix, CellPattern
from fem.linear.dissection import Dissection
from fem.linear.krylov import Effort
from fem.linear.layout import Layout
from fem.linear.memory import return_freed
from fem.linear.preconditioner import Preconditioner
from fem.linear.two_level.border import Border
from fem.linear.two_level.coarse import CoarseProblem
from fem.linear.two_level.condensation import Condensation
from fem.linear.two_level.energy import energy_scales
from fem.linear.two_level.patches import Patches
from fem.linear.two_level.smoother import Smoother
from fem.linear.two_level.strips import rounding_of
from fem.runtime import distributed
from fem.runtime.threads import parallel_map

_EFFORT = Effort(restart=40, most=1000, window=30, damping=0.05)
_BATCH_ENTRIES = 250_000  # of the dense matrices that are condensed at a time, which stay in the cache
# The types that the smoother stores and that the cycle computes in. A patch's condition number grows as the fourth
# power of the cells' stretch, so the first pair is taken whose rounding, times that power, is below the limit.
_PRECISIONS: tuple[tuple[Any, Any], ...] = ((np.int16, np.float32), (np.float32, np.float64), (np.float64, np.float64))
_ROUNDING = 0.1
_ORDINARY = 6.0  # the stretch of an unstructured mesh; beyond it, the iterations grow as its logarithm
_EASE_OF_SCALARS = 2.0  # a flow takes so many times their iterations
# The time of making it, beside the operations of the factors, in iterations; and the operations that take as long as
# an iteration takes for each byte that it reads.
_BUILDING, _OPERATIONS_A_BYTE = 8, 3.0


class TwoLevel(Preconditioner):
    """`direct` makes the linear solver for the coarse problem's pattern. The first `coarsest` precisions are left out.

    Attributes
    ----------
    quantities : ndarray, shape (size,)
        The layout's number for each dof.
    constraints : ndarray
        The pressure's dofs, whose rows are the balances of mass.
    border : Border
    iteration_bytes : float
        What an iteration reads on all ranks, with the matrix.
    extra_building : float
        The time of factorising the patches, in iterations. It is long where they run through many layers.
    more_precise : callable or None
        Makes one with more digits, if this one has few.
    slowness : float
        The iterations that are to be expected, over those of a flow on an ordinary mesh with a linear coarse space.
    """

    name = "two-level"
    distributed, factorises, exact = True, False, False

    def __init__(
        self, pattern: CellPattern, tree: Dissection, layout: Layout, direct: Callable[..., Any], coarsest: int = 0
    ) -> None:
        fitting = (pair for pair in _PRECISIONS[coarsest:] if rounding_of(pair[0]) * layout.stretch**4 < _ROUNDING)
        stored, self._kind = next(fitting, _PRECISIONS[-1])
        self.more_precise = partial(TwoLevel, pattern, tree, layout, direct, 1) if stored is np.int16 else None
        self._layout, self.effort = layout, _EFFORT._replace(kind=self._kind)
        self.border = Border(pattern, layout.shared)
        pattern = self.border.interior(pattern)
        self._condensation = condensation = Condensation(pattern, layout, self._kind)
        live = np.zeros(len(layout.patches), bool)
        live[layout.facets] = (pattern.dofs[:, layout.on_facet] >= 0).any(axis=2)
        self._smoother = Smoother(layout, Patches(layout, live, tree.cells), condensation.places, stored)
        self._coarse = CoarseProblem(pattern, layout, self._kind, direct)

        quantities, pressures = np.zeros(pattern.size + 1, np.int8), pattern.dofs[:, layout.pressure]
        quantities[pattern.dofs] = layout.quantities
        self.quantities, self.constraints = quantities[:-1], pressures[pressures >= 0]

        own = [condensation.bytes + self._smoother.bytes + self._coarse.bytes, self._smoother.operations]
        held, operations = distributed.total(np.array(own))
        self._bytes = held + self._coarse.solver.needed_bytes
        self.needed_bytes, self.factor_bytes = self._bytes * distributed.ranks_here() / distributed.size(), 0
        self.iteration_bytes = self._bytes + 8.0 * len(pattern.dofs) * pattern.width
        self.extra_building = operations / _OPERATIONS_A_BYTE / self.iteration_bytes
        self.slowness = max(1.0, np.log(layout.stretch) / np.log(_ORDINARY)) / layout.coarse.degree
        self.slowness /= 1 if len(layout.pressure) else _EASE_OF_SCALARS
        self.cost = (_BUILDING + self.extra_building) * self.iteration_bytes / self._bytes

    def scales(self, matrix: CellMatrix) -> np.ndarray:
        scales = energy_scales(self.border.without(matrix), self._layout, self.quantities, self.border.dofs)
        self.border.scale(matrix, scales)
        return scales

    def build(self, matrix: CellMatrix, scales: np.ndarray, shift: np.ndarray, free: float) -> None:
        self._build(self.border.without(matrix), scales)
        self.border.build(matrix, scales, self._cycle)

    def apply(self, rhs: np.ndarray) -> np.ndarray:
        return self.border.complete(self._cycle(rhs), rhs)

    def _build(self, matrix: CellMatrix, scales: np.ndarray) -> None:
        scales, (cells, local) = np.pad(scales, ((0, 0), (0, 1))), matrix.pattern.dofs.shape
        return_freed()
        self._condensation.begin(matrix.pattern)
        self._smoother.begin()
        self._coarse.begin(scales[1, self._condensation.dofs])
        batch = max(1, _BATCH_ENTRIES // local**2)

        def condense(first: int) -> None:
            with np.errstate(all="ignore"):
                condensed = self._condensation.eliminate(matrix, scales, slice(first, first + batch))
                self._smoother.store(first, condensed)
                self._coarse.store(slice(first, first + batch), condensed)

        with distributed.together():
            parallel_map(condense, range(0, cells, batch))
        self._coarse.factorise()  # before the patches, whose memory its fronts can use
        return_freed()
        self._smoother.factorise()
        self.factor_bytes = int(self._bytes)

    def _cycle(self, rhs: np.ndarray) -> np.ndarray:
        whole, unit = np.zeros(len(rhs) + 1, self._kind), max(rhs.max(), -rhs.min()) or 1.0
        np.divide(rhs, unit, out=whole[:-1], casting="same_kind")  # so that nothing overflows or underflows
        condensed = self._condensation.reduce(whole)
        x = self._coarse.solve(condensed)
        self._smoother.sweep(condensed, x)
        return np.multiply(self._condensation.extend(x, whole), unit, dtype=float)

    def release(self) -> None:
        for part in (self._condensation, self._smoother, self._coarse.solver):
            part.release()
        self.factor_bytes = 0

    def close(self) -> None:
        self.release()
        self._coarse.solver.close()
