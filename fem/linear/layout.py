"""What a hybrid scheme tells the two-level preconditioner about its unknowns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class CoarseSpace(NamedTuple):
    """A few smooth functions, given by their dofs on the facets.

    Attributes
    ----------
    dofs : ndarray, shape (cells, local functions)
        Their numbers, or -1 for one that a condition rules out. The last ones of a cell are the layout's `kept` dofs.
    on_facet : ndarray, shape (sides, functions on a facet)
        Which of a cell's functions do not vanish on each of its sides. Neighbours list them in the same order.
    degree : int
    values : callable
        Gives the functions' dofs, shape (facets, dofs on a facet, functions on a facet).
    """

    dofs: np.ndarray
    on_facet: np.ndarray
    degree: int
    values: Callable[[], np.ndarray]


@dataclass(frozen=True, eq=False)
class Layout:
    """The places of a pattern's dofs. Each belongs to one facet, to one cell, or to the whole mesh.

    Attributes
    ----------
    facets : ndarray, shape (cells, sides)
    sides : ndarray, shape (facets, 2)
        Each as cell × sides + side, or -1 beyond the boundary.
    patches : ndarray, shape (facets, dim)
        The numbers of those that each facet belongs to.
    stretch : float
        The ratio of width to height in the thinnest cells.
    on_facet : ndarray, shape (sides, dofs on a facet)
        The local dofs of each side. Neighbours list them in the same order.
    pressure : ndarray
        Its local dofs, if there is one. The first is its mean.
    quantities : ndarray, shape (local dofs,)
        Equal numbers for the dofs that share an energy, as a velocity, its trace and its pressure do.
    ranks : ndarray, shape (cells,)
        The rank that holds each cell's matrix.
    coarse : CoarseSpace
    shared : ndarray
        The local dofs that are the same in every cell.
    """

    facets: np.ndarray
    sides: np.ndarray
    patches: np.ndarray
    stretch: float
    on_facet: np.ndarray
    pressure: np.ndarray
    quantities: np.ndarray
    ranks: np.ndarray
    coarse: CoarseSpace
    shared: np.ndarray

    @property
    def kept(self) -> np.ndarray:
        """The local dofs on no facet that a cell cannot eliminate by itself."""
        return self.pressure[:1]

    @property
    def outer(self) -> np.ndarray:
        """Those on the facets, side by side, and then the `kept` ones."""
        return np.append(self.on_facet, self.kept)

    @property
    def inner(self) -> np.ndarray:
        """The local dofs that a cell eliminates by itself."""
        return np.setdiff1d(np.arange(len(self.quantities)), self.outer)
