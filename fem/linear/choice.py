"""Which preconditioner a linear solver begins with, and which it turns to."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fem.errors import InputError, OutOfMemoryError, SingularError, SolveError, StalledError
from fem.linear import memory
from fem.linear.cell_matrix import CellPattern
from fem.linear.dissection import Dissection, Undivided
from fem.linear.frontal import Frontal
from fem.linear.layout import Layout
from fem.linear.mumps import Mumps
from fem.linear.preconditioner import Preconditioner
from fem.linear.singularity import SINGULAR
from fem.linear.superlu import SuperLU
from fem.linear.two_level.cycle import TwoLevel
from fem.runtime import distributed

_Maker = Any  # a preconditioner's class, or a partial of it
_SUPERLU: list[_Maker] = [SuperLU, partial(SuperLU, pivoting=True)]
# For each direct solver, the factorisations to try in turn.
_DIRECT: dict[str, list[_Maker]] = {
    "frontal": [Frontal, partial(Frontal, exact=True), *_SUPERLU],
    "superlu": _SUPERLU,
    "mumps": [Mumps],
    "mumps-out-of-core": [partial(Mumps, out_of_core=True)],
}
SOLVERS = (*_DIRECT, TwoLevel.name)

# The operations of a large factorisation that take as long as an iteration takes for each byte that it reads: with
# the frontal solver, which computes in single precision, and with MUMPS.
_OPERATIONS_A_BYTE = 12.0, 5.0
# The two-level iterations that do the work of one factorisation, which serves about two of Newton's steps.
_BREAK_EVEN = 70
_PATIENCE = 3  # factorisations' worth of iterations with one matrix, after which its factors are made after all
_WORK_VECTORS = 12  # beside the basis
_SLOWING = "Badly shaped cells, and convection that the mesh does not resolve, are what slows it most."


def _is_distributed(maker: _Maker) -> bool:
    return bool((maker.func if isinstance(maker, partial) else maker).distributed)  # type: ignore[union-attr]


def _fits(needed: float) -> bool:
    """On all ranks, which must come to the same decision."""
    return not distributed.total(np.array([float(needed > memory.free_bytes())]))[0]


class Choice:
    """The arguments are those of `LinearSolver`, which is `direct`. A `plain` system is solved without kernels.

    Attributes
    ----------
    tree : Dissection
    current : Preconditioner
    patience : float
        The iterations with one matrix after which the direct solver should take over; infinite if it may not.
    """

    def __init__(
        self,
        pattern: CellPattern,
        name: str | None,
        layout: Callable[[], Layout | None],
        plain: bool,
        direct: Callable,
        rough: bool,
    ) -> None:
        usable = [key for key, (kind, *_) in _DIRECT.items() if _is_distributed(kind) or distributed.size() == 1]
        if name not in (None, *SOLVERS):
            raise InputError(f"There is no solver {name!r}. Choose one of {', '.join(map(repr, SOLVERS))}.")
        if name in _DIRECT and name not in usable:
            raise InputError(
                f"The solver {name!r} cannot run on several MPI ranks. Choose {usable[0]!r}, or leave it out."
            )
        self._pattern, self._layout, self._direct, self.patience = pattern, layout, direct, np.inf
        self._makers, self._tried = _SUPERLU[1:] if plain else _DIRECT[name if name in _DIRECT else usable[0]], 0
        self._makers = [partial(maker, rough=rough) if maker is Frontal else maker for maker in self._makers]
        self._may_iterate = name not in _DIRECT and not plain and pattern.size > 0
        self._left: TwoLevel | None = None  # the one that gave way to the direct solver
        self._complaint: SolveError | None = None  # what to raise if that does not fit
        self.tree = (Undivided if plain else Dissection)(pattern)
        self.current: Preconditioner = (self._named() if name == TwoLevel.name else self._faster()) or self._next()

    @property
    def needed_bytes(self) -> float:
        """The predicted memory of the current one and of the iteration's vectors, on this machine."""
        effort, size = self.current.effort, self._pattern.size
        basis = np.dtype(effort.kind).itemsize * effort.restart * size / distributed.size()
        return self.current.needed_bytes + distributed.ranks_here() * (basis + 8.0 * _WORK_VECTORS * size)

    def require_memory(self) -> float:
        """Turn to one that fits, if the current one does not, and return the free bytes."""
        try:
            with distributed.together():
                return memory.require(self.current.name, self._pattern.size, self.needed_bytes)
        except OutOfMemoryError as error:
            self.after_shortage(error)
        return self.require_memory()

    def after_shortage(self, error: OutOfMemoryError) -> None:
        """Turn to the two-level solver, if that is an option and needs less; or else raise."""
        complaint, self._complaint, leaner = self._complaint, None, self._left
        if (
            self._may_iterate
            and (made := self._two_level())
            and made.needed_bytes < (self.current.needed_bytes or np.inf)
        ):
            leaner = made
        if isinstance(complaint, StalledError) and self._left and self._left.more_precise:
            finer = self._left.more_precise()
            if _fits(finer.needed_bytes):
                leaner, complaint = finer, None
        if leaner:
            self._turn_to(leaner)
            self._left, self._tried, self._may_iterate = None, 0, False
        if complaint:
            raise type(complaint)(f"{complaint} {error}") from error
        if not leaner:
            raise error

    def after_failure(self, stall: str = "") -> None:
        """Turn to a more careful one. A `stall` tells how an iteration with the two-level solver failed."""
        self._complaint = SingularError(f"{SINGULAR} A more careful factorisation did not fit.")
        if stall:
            self._complaint = StalledError(f"{stall} {_SLOWING} The direct solver was tried next, but does not fit.")
        self._turn_to(self.current.more_careful() or self._next())

    def lose_patience(self) -> None:
        self._complaint = None
        self._turn_to(self._next())

    def _turn_to(self, preconditioner: Preconditioner) -> None:
        self.current.close()
        self._left = self.current if isinstance(self.current, TwoLevel) else self._left
        self.current, self.patience = preconditioner, np.inf

    def _next(self) -> Preconditioner:
        if self._tried == len(self._makers):
            raise SingularError(SINGULAR)
        self._tried += 1
        return self._makers[self._tried - 1](self._pattern, self.tree)

    def _two_level(self) -> TwoLevel | None:
        layout = self._layout()
        return TwoLevel(self._pattern, self.tree, layout, self._direct) if layout else None

    def _named(self) -> TwoLevel | None:
        if not self._may_iterate:  # there is nothing to solve for
            return None
        if not (two_level := self._two_level()):
            raise InputError(
                "The solver 'two-level' needs a hybrid scheme such as Flow's, whose form declares each of its unknowns "
                "with fem.hybrid. This one gives no such layout of patches. Leave the solver out, or for one of the "
                "papers' models solve model.as_flow()."
            )
        self._may_iterate = False
        return two_level

    def _faster(self) -> TwoLevel | None:
        """The two-level solver, if it is predicted to be. Times are counted in the bytes that iterations read."""
        if not self._may_iterate:
            return None
        entries, operations = (float(part.sum()) for part in self.tree.costs())
        factorisation, matrix = (
            operations / _OPERATIONS_A_BYTE[distributed.size() > 1],
            8.0 * len(self._pattern.dofs) * self._pattern.width,
        )
        # An iteration reads twice the matrix, which rules most systems out even if they need only half the iterations.
        if factorisation < _BREAK_EVEN * matrix or not (two_level := self._two_level()):
            return None
        if factorisation < (_BREAK_EVEN * two_level.slowness + two_level.extra_building) * two_level.iteration_bytes:
            return None
        needed = self._makers[0](self._pattern, self.tree).needed_bytes or 8 * entries
        if _fits(needed + matrix):  # which is yet to be made
            self.patience = _PATIENCE * factorisation / two_level.iteration_bytes
        self._may_iterate = False
        return two_level
