"""The orthonormal vectors of a Krylov space. Ranks and threads each take a part of their length."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from fem.runtime import distributed
from fem.runtime.threads import parallel_map

_PIECE = 100_000  # numbers of each vector that a thread takes at a time


class Basis:
    """Has room for `count` vectors of a `size`, stored as `kind`. All others that it takes and gives are whole.

    Attributes
    ----------
    own : ndarray, shape (count, this rank's part of the size)
    """

    def __init__(self, count: int, size: int, kind: type[np.number]) -> None:
        start, stop = (size * (distributed.rank() + end) // distributed.size() for end in (0, 1))
        self.own, self._size, self._part, self._count = (
            np.empty((count, stop - start), kind),
            size,
            slice(start, stop),
            0,
        )
        self._pieces = [slice(*ends) for ends in pairwise([*range(0, stop - start or 1, _PIECE), stop - start])]

    def append(self, vector: np.ndarray) -> np.ndarray:
        self.own[self._count] = vector[self._part]
        self._count += 1
        return vector

    def orthogonalise(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What is left of a `vector`, which is overwritten, and its parts along the basis; by Gram–Schmidt, twice."""
        own, basis, parts = vector[self._part], self.own[: self._count], np.zeros(self._count)

        def measure(piece: slice) -> np.ndarray:
            return basis[:, piece] @ own[piece].astype(basis.dtype, copy=False)

        for _ in range(2):
            found = distributed.total(np.sum(self._by_piece(measure), axis=0, dtype=float))
            self._add(-found, own)
            parts += found
        return self._whole(vector), parts

    def combine(self, weights: np.ndarray) -> np.ndarray:
        """The sum of the first vectors with these `weights`."""
        vector, unit = np.zeros(self._size), np.abs(weights).max() or 1.0
        self._add(weights / unit, vector[self._part])
        return unit * self._whole(vector)

    def _add(self, weights: np.ndarray, own: np.ndarray) -> None:
        basis, weights = self.own[: len(weights)], weights.astype(self.own.dtype)
        self._by_piece(lambda piece: np.add(own[piece], weights @ basis[:, piece], out=own[piece]))

    def _by_piece(self, work: Callable[[slice], np.ndarray]) -> list[np.ndarray]:
        return parallel_map(work, self._pieces) if len(self._pieces) > 2 else list(map(work, self._pieces))

    def _whole(self, vector: np.ndarray) -> np.ndarray:
        vector[: self._part.start] = vector[self._part.stop :] = 0
        return distributed.total(vector)
