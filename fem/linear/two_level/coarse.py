"""The Galerkin problem on the coarse space, which a direct solver solves."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fem.errors import SingularError
from fem.linear.cell_matrix import CellPattern
from fem.linear.layout import Layout
from fem.linear.preconditioner import ZeroPivot
from fem.linear.shared_matrix import rows_here, zero_matrix
from fem.runtime import distributed

_ACCURACY = 0.1  # of the factors' one substitution; worse ones are helped by iterations
# The matrix has entries near one, with the rounding of the projection. An inverse this large has only that to go by.
_NULL = 1e13


class CoarseProblem:
    """For condensed vectors with numbers of a `kind`. `direct` makes the linear solver for a pattern.

    Attributes
    ----------
    solver : LinearSolver
    bytes : float
        Of this rank's part of the coarse matrix and of the functions' values.
    """

    def __init__(self, pattern: CellPattern, layout: Layout, kind: type[np.number], direct: Callable[..., Any]) -> None:
        self._layout, self._kind, space, own = layout, kind, layout.coarse, layout.ranks == distributed.rank()
        count, kept = space.dofs.shape[1], len(layout.kept)
        # With the pressure's row in a block of its own, the direct solver knows this for a saddle point.
        blocks = np.array([[0, count - kept, 0, count], [count - kept, kept, 0, count]])
        self._pattern = CellPattern(int(space.dofs.max()) + 1, space.dofs, blocks, pattern.centroids, pattern.groups)
        self._rows = rows_here(layout.ranks)
        self.solver = direct(self._pattern)

        cells, sides = np.divmod(layout.sides[:, 0], layout.facets.shape[1])
        numbers = np.where(space.dofs < 0, self._pattern.size, space.dofs)  # those that are ruled out come last
        self._numbers, self._kept = numbers[cells[:, None], space.on_facet[sides]], numbers[:, count - kept :].ravel()
        self._facets, (self._counted,) = layout.facets[own], np.nonzero(own[cells])
        values = len(self._counted) * layout.on_facet.shape[1] * space.on_facet.shape[1]
        self.bytes = values * np.dtype(kind).itemsize + 8.0 * own.sum() * count**2

    def begin(self, scales: np.ndarray) -> None:
        """Make room for the matrix. The functions get unit length in the unknowns with these condensed `scales`."""
        self._matrix, values = zero_matrix(self._pattern, self._rows), self._layout.coarse.values()
        scales = scales[: values.shape[0] * values.shape[1]].reshape(len(values), -1, 1)
        values /= np.where(scales > 0, scales, np.inf)
        squares = np.bincount(self._numbers.ravel(), np.einsum("fij,fij->fj", values, values).ravel())
        values /= np.sqrt(np.append(squares[: self._pattern.size], np.inf))[self._numbers][:, None]
        self._values = values

    def store(self, cells: slice, condensed: np.ndarray) -> None:
        """Project the `condensed` matrices of some of this rank's cells."""
        block, facets = self._values.shape[1], self._facets[cells]
        functions = np.zeros((*condensed.shape[:2], self._pattern.dofs.shape[1]))
        for side, columns in enumerate(self._layout.coarse.on_facet):
            functions[:, side * block : (side + 1) * block, columns] = self._values[facets[:, side]]
        if len(self._kept):
            functions[:, -1, -1] = 1
        self._matrix.entries[cells] = (functions.transpose(0, 2, 1) @ (condensed @ functions)).reshape(len(facets), -1)

    def factorise(self) -> None:
        """Once all are stored. It raises ZeroPivot for what seems a null vector, which the direct solver can confirm.

        The null vectors that missing conditions leave are smooth, so they lie in the coarse space.
        """
        self._values = self._values.astype(self._kind, copy=False)[self._counted]
        self.solver.update(self._matrix)
        probe = np.random.default_rng(0).standard_normal(self._pattern.size)
        try:
            self.solver.rebuild()
            # The first solve measures the factors, so that all later ones are the same linear map.
            self.solver.solve(self._matrix @ probe, _ACCURACY)
            for _ in range(2):  # inverse iteration
                probe = self.solver.solve(probe / np.linalg.norm(probe), _ACCURACY)
        except SingularError as error:
            raise ZeroPivot from error
        if np.linalg.norm(probe) > _NULL:
            raise ZeroPivot

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """The coarse solution. Both vectors are condensed."""
        block, numbers, x = self._values.shape[1], self._numbers[self._counted], np.zeros_like(rhs)
        split = len(self._numbers) * block
        pressures = slice(split, split + len(self._kept))
        moments = np.einsum("fi,fij->fj", rhs[:split].reshape(-1, block).take(self._counted, axis=0), self._values)
        load = distributed.total(np.bincount(numbers.ravel(), moments.ravel(), self._pattern.size + 1).astype(float))
        load[self._kept] = rhs[pressures]
        if not np.isfinite(load).all():
            return x + np.nan
        found = np.append(self.solver.solve(load[:-1], _ACCURACY, dated=True), 0).astype(self._kind)
        x[:split].reshape(-1, block)[self._counted] = (self._values @ found[numbers, None])[:, :, 0]
        distributed.total(x)[pressures] = found[self._kept]
        return x
