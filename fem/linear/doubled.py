"""A complex matrix as a real one of twice the order, which the direct solvers take as they take any other."""

from dataclasses import replace

import numpy as np

from fem.linear.cell_matrix import CellMatrix, CellPattern
from fem.linear.shared_matrix import SharedMatrix
from fem.runtime import distributed


def doubled(real: CellMatrix, imaginary: np.ndarray) -> CellMatrix:
    """[[R, -I], [I, R]], which acts on the real parts and then the imaginary ones. I has entries in R's pattern."""
    blocks, local = real.pattern.blocks, real.pattern.dofs.shape[1]
    owners = np.repeat(np.arange(len(blocks)), blocks[:, 1] * blocks[:, 3])
    used = distributed.total(np.bincount(owners, imaginary.any(axis=0), len(blocks))) > 0
    down, right = np.array([[local, 0, 0, 0], [0, 0, local, 0]])
    places = np.vstack([blocks, blocks + down + right, blocks[used] + right, blocks[used] + down])

    def twice(pattern: CellPattern) -> CellPattern:
        dofs = np.hstack([pattern.dofs, np.where(pattern.dofs < 0, -1, pattern.dofs + pattern.size)])
        return replace(pattern, size=2 * pattern.size, dofs=dofs, blocks=places)

    coupling = imaginary[:, used[owners]]
    parts = twice(real.pattern), np.hstack([real.entries, real.entries, -coupling, coupling])
    return SharedMatrix(*parts, twice(real.whole), real.rows) if isinstance(real, SharedMatrix) else CellMatrix(*parts)
