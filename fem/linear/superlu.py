"""SciPy's SuperLU as a preconditioner."""

from typing import Any

import numpy as np

from fem.linear.cell_matrix import CellMatrix, CellPattern
from fem.linear.dissection import Dissection
from fem.linear.memory import shortage
from fem.linear.preconditioner import Preconditioner, ZeroPivot
from fem.runtime.threads import blas_threads


class SuperLU(Preconditioner):
    """Factorises the assembled matrix in the order of the dissection, or with `pivoting` in SuperLU's own way."""

    name = "superlu"
    exact = True

    def __init__(self, pattern: CellPattern, tree: Dissection, pivoting: bool = False) -> None:
        self._tree, self._pivoting = tree, pivoting
        self._factors: Any = None
        entries, operations = (part.sum() for part in tree.costs())
        stored = len(pattern.dofs) * pattern.width
        self.needed_bytes = (60 if pivoting else 20) * entries + 40 * stored
        self.factor_bytes = 0
        self.cost = 20 + operations / (10 * entries + 1)

    def build(self, matrix: CellMatrix, scales: np.ndarray, shift: np.ndarray, free: float) -> None:
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        order = self._tree.order
        sparse = matrix.to_sparse()
        if shift.any():
            sparse += diags_array(shift / scales[0] / scales[1], format="csr")
        saddle = np.abs(scales[0] * sparse.diagonal() * scales[1]).min() < 1e-6
        # Where pivoting is needed, heavier rows near the leaves keep it local, and so keep the fill low.
        cells = np.repeat(np.diff(self._tree.ranges).ravel(), np.diff(self._tree.own_starts))[self._tree.numbers]
        self._weights = 1 / cells if saddle and not self._pivoting else np.ones(len(order))
        sparse.data *= np.repeat(self._weights * scales[0], np.diff(sparse.indptr)) * scales[1][sparse.indices]
        sparse = sparse[order].tocsc()[:, order]
        options = {
            "permc_spec": "NATURAL",
            "diag_pivot_thresh": 1e-3 if saddle else 1e-10,
            "options": {"SymmetricMode": True},
        }
        try:
            with blas_threads(1):
                self._factors = splu(sparse, **({} if self._pivoting else options))
        except (MemoryError, RuntimeError, SystemError) as error:
            if "singular" in str(error):
                raise ZeroPivot from error
            raise shortage(self.name, len(order), max(self.needed_bytes, free), free) from error
        self.factor_bytes = 12 * self._factors.nnz

    def apply(self, rhs: np.ndarray) -> np.ndarray:
        return self._factors.solve((self._weights * rhs)[self._tree.order])[self._tree.numbers]

    def release(self) -> None:
        self._factors, self.factor_bytes = None, 0
