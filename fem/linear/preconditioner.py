"""What the linear solver asks of a preconditioner."""

from typing import ClassVar, Protocol

import numpy as np

from fem.linear.cell_matrix import CellMatrix
from fem.linear.krylov import Effort
from fem.linear.scaling import equilibrate


class Preconditioner(Protocol):
    """An approximate inverse for the matrices of one pattern. Making one does the symbolic work, and nothing large.

    It may be as rough as it likes: the linear solver measures what one application is worth.

    Attributes
    ----------
    distributed : bool
        Whether it runs on several ranks, each with the entries of its own cells.
    factorises : bool
        Whether it is an LU factorisation, so that a solve takes only a few iterations.
    effort : Effort
    name : str
    needed_bytes : float
        The predicted peak memory of `build`.
    factor_bytes : int
        The memory of the current factors; zero if there are none.
    cost : float
        The work of `build`, counted in applications.
    exact : bool
        Whether the factors have double precision, so that they can tell a singular matrix from an ill-conditioned one.
    """

    distributed: ClassVar[bool] = False
    factorises: ClassVar[bool] = True
    effort: Effort = Effort()
    name: str
    needed_bytes: float
    factor_bytes: int
    cost: float
    exact: bool

    def scales(self, matrix: CellMatrix) -> np.ndarray:
        """Those of the rows and of the columns that suit it, shape (2, size)."""
        return equilibrate(matrix)

    def build(self, matrix: CellMatrix, scales: np.ndarray, shift: np.ndarray, free: float) -> None:
        """Make it for ``diag(scales[0]) A diag(scales[1]) + diag(shift)`` within `free` bytes, or raise ZeroPivot."""

    def apply(self, rhs: np.ndarray) -> np.ndarray:
        """About the solution of the scaled system."""

    def more_careful(self) -> "Preconditioner | None":
        """What to try first if its factors fail, before the next preconditioner."""
        return None

    def in_double_precision(self) -> "Preconditioner":
        """One that pivots as this one does, and is `exact`."""
        return self

    def release(self) -> None:
        """Free the factors."""

    def close(self) -> None:
        """Free all that it holds. Several ranks call this together."""
        self.release()


class ZeroPivot(Exception):
    """Elimination met a column of zeros."""
