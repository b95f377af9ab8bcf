"""Refines and coarsens a mesh so that it follows a solution in time, and carries the solution over."""

from dataclasses import dataclass

import numpy as np

import fem
from estimators.drivers.contents import content_of, fill, scalars_of
from estimators.estimate import Estimate
from estimators.problem import start_from
from estimators.solution import Solution
from fem.runtime.distributed import on_first_rank

# The mesh changes when the estimator has grown by this factor, or else after so many steps.
_GROWTH, _PATIENCE = 1.5, 12
_LEAST_CHANGE = 0.05  # of the cells; less does not repay new factors
_FILL = 0.9  # of the dofs allowed


def _spread(mesh: fem.Mesh, values: np.ndarray) -> np.ndarray:
    """Each cell gets a share of the largest of `values` around its vertices, since what they show is on the move."""
    vertices = mesh.entities(0)[1]
    largest = np.zeros(vertices.max() + 1)
    np.maximum.at(largest, vertices, values[:, None])
    return np.maximum(values, 0.5 * largest[vertices].max(axis=1))


def _balanced(mesh: fem.Mesh, indicators: np.ndarray, rate: int, cells: float) -> tuple[fem.Mesh, fem.Mesh] | None:
    """A coarsened mesh, and its refinement to at most about so many `cells`, with indicators as even as may be."""
    dim, eta = mesh.dim, _spread(mesh, indicators / indicators.max())
    # The bisections that would bring each cell's indicator to one.
    wanted = np.log2(np.maximum(eta, 1e-12)) / (rate / dim + 1 / 2)

    def meshes(offset: float) -> tuple[fem.Mesh, fem.Mesh]:
        coarse = fem.coarsen(mesh, wanted + offset < -1, times=1)
        assert coarse.destinations is not None
        times = np.where(eta > 1e-8, np.clip(np.ceil(wanted + offset), 0, dim + 1), 0).astype(int)
        marked = np.repeat(coarse.destinations, times)
        return coarse, fem.refine(coarse, marked)

    # Conformity adds cells that no formula foresees, so the offset is found by trial.
    low, high, best = 0.0, dim + 1 - wanted[eta > 1e-8].min(), None
    for _ in range(9):
        coarse, fine = meshes(offset := (low + high) / 2)
        if len(fine.cells) > cells:
            high = offset
            continue
        low, best = offset, (coarse, fine)
        if len(fine.cells) > 0.9 * cells:
            break
    return best


@dataclass
class Follower:
    """Decides when a run needs another mesh, and makes it."""

    max_dofs: int
    _least: float = np.inf  # the estimator, on this mesh
    _age: int = 0
    _last: np.ndarray | None = None

    def is_due(self, found: Estimate) -> bool:
        """After each step. The first on a mesh always stands."""
        self._age += 1
        due = self._last is not None and (found.value > _GROWTH * self._least or self._age > _PATIENCE)
        if not due:
            self._least, self._last = min(self._least, found.value), found.indicators
        return due

    def better_mesh(self, solution: Solution, found: Estimate) -> tuple[fem.Mesh, fem.Mesh] | None:
        """One for both ends of the last step, after the coarser mesh that it shares with the present one."""
        mesh = solution.mesh
        indicators = found.indicators if self._last is None else np.maximum(found.indicators, self._last)
        indicators = on_first_rank(lambda: indicators)
        cells = _FILL * max(self.max_dofs, 1) * len(mesh.cells) / solution.dofs
        pair = _balanced(mesh, indicators, solution.order + 1, cells) if indicators.any() else None
        if pair and 0 <= len(mesh.cells) + len(pair[1].cells) - 2 * len(pair[0].cells) < _LEAST_CHANGE * len(
            mesh.cells
        ):
            pair = None
        self._age, self._least, self._last = (0, np.inf, None) if pair else (0, found.value, found.indicators)
        return pair


def transfer(old: Solution, common: fem.Mesh, new: Solution) -> None:
    """Interpolate all unknowns, and keep each scalar's content: in every cell of the `common` mesh, if it may jump."""
    start_from(new, old)
    assert common.destinations is not None
    for name in scalars_of(new.scheme):
        before, after = old.scheme.unknowns[name], new.scheme.unknowns[name]
        local = after.space.family == "DG" and after.mesh is new.mesh
        hosts = np.arange(len(common.cells)) if new.mesh is common else new.mesh.parents
        assert hosts is not None
        groups = (common.destinations, hosts) if local else (0 * before.mesh.pieces, 0 * after.mesh.pieces)
        held = fem.integrate(content_of(old.scheme, name), degree=old.quadrature, per_cell=True)
        fill(new.scheme, name, new.quadrature, groups[1], np.bincount(groups[0], held))
