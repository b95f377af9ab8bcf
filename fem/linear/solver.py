"""The linear solver: GMRES to a stated accuracy, with scaling, checks, fall-backs and the reuse of a preconditioner."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from fem.errors import InputError, OutOfMemoryError, SingularError
from fem.linear import memory
from fem.linear.cell_matrix import PLAIN_ENTRIES, CellMatrix, CellPattern
from fem.linear.dissection import Dissection, Undivided
from fem.linear.frontal import Frontal
from fem.linear.fronts import factorise_nodes
from fem.linear.krylov import RESTART, Deflation, gmres
from fem.linear.mumps import Mumps
from fem.linear.preconditioner import Preconditioner, ZeroPivot
from fem.linear.scaling import equilibrate
from fem.linear.singularity import is_null, lost_vector
from fem.linear.superlu import SuperLU
from fem.linear.tiny_cells import diagonal_shift
from fem.runtime.distributed import size as ranks
from fem.runtime.jit import can_wait, doing_without
from fem.runtime.threads import blas_threads

_Maker = Any  # a preconditioner's class, or a partial of it
_SUPERLU: list[_Maker] = [SuperLU, partial(SuperLU, pivoting=True)]
# For each name, the preconditioners to try in turn.
_PRECONDITIONERS: dict[str, list[_Maker]] = {
    "frontal": [Frontal, partial(Frontal, exact=True), *_SUPERLU],
    "superlu": _SUPERLU,
    "mumps": [Mumps],
    "mumps-out-of-core": [partial(Mumps, out_of_core=True)],
}
SOLVERS = tuple(_PRECONDITIONERS)

_USUAL_ITERATIONS, _MOST_ITERATIONS = 2, 30  # with new factors
_GAUGE = 1e-2  # the first solve with a new preconditioner is this accurate at least, to tell how good that is
_SINGULAR = (
    "The linear system is singular, or too ill-conditioned for double precision. Check that the boundary conditions "
    "determine every unknown on each piece of the domain, that no coefficient vanishes or has the wrong sign, and "
    "that no cell is flat."
)


def _is_distributed(maker: _Maker) -> bool:
    return bool((maker.func if isinstance(maker, partial) else maker).distributed)  # type: ignore[union-attr]


class LinearSolver:
    """Solves systems whose matrices share one pattern, and keeps the factors for as long as they help.

    Parameters
    ----------
    pattern : CellPattern
    name : str, optional
        One of `SOLVERS`; by default the first that runs on this many MPI ranks.
    mild : bool
        Whether the mesh has no tiny cells, so that a small system need not wait for the default's kernels to compile.

    Attributes
    ----------
    seconds : dict of str to float
        The time spent so far in "ordering", "factorisation" and "iteration".
    factorisations, iterations : int
        How many factorisations and GMRES iterations there have been.

    Raises
    ------
    OutOfMemoryError
        If the factors will not fit.
    """

    def __init__(self, pattern: CellPattern, name: str | None = None, *, mild: bool = False) -> None:
        usable = [key for key, (kind, *_) in _PRECONDITIONERS.items() if _is_distributed(kind) or ranks() == 1]
        small = len(pattern.dofs) * (pattern.blocks[:, 1] @ pattern.blocks[:, 3]) <= PLAIN_ENTRIES
        self._plain = bool(mild and small and name is None and ranks() == 1 and can_wait(factorise_nodes))
        name = usable[0] if name is None else name
        if name not in SOLVERS:
            raise InputError(f"There is no solver {name!r}. Choose one of {', '.join(map(repr, SOLVERS))}.")
        if name not in usable:
            raise InputError(
                f"The solver {name!r} cannot run on several MPI ranks. Choose {usable[0]!r}, or leave it out."
            )
        self.pattern = pattern
        self.seconds = dict.fromkeys(("ordering", "factorisation", "iteration"), 0.0)
        self.factorisations = self.iterations = self._refinements = 0
        self._matrix: CellMatrix | None = None
        self._scales, self._shift = np.ones((2, 0)), np.zeros(0)
        self._factorised = self._fresh = False
        self._miss: float | None = None  # the relative error of one application, for the matrix that it was built for
        self._applied: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=2)  # Newton's method asks for each twice
        self._deflation: Deflation | None = None
        self._iterations_per_digit = self._extra_iterations = 0.0  # since the factors became old
        first, *self._fallbacks = _SUPERLU[1:] if self._plain else _PRECONDITIONERS[name]
        with self._phase("ordering"):
            self._tree = (Undivided if self._plain else Dissection)(pattern)
            self._preconditioner = first(pattern, self._tree)
        self._require_memory(self._preconditioner)

    @property
    def name(self) -> str:
        """The preconditioner now in use. It differs from the one asked for after a fall-back."""
        return self._preconditioner.name

    @property
    def factor_bytes(self) -> int:
        """The memory that the current factors take."""
        return self._preconditioner.factor_bytes

    def update(self, matrix: CellMatrix) -> None:
        """Solve with `matrix` from now on. It is not copied, and the old factors stay as a preconditioner."""
        old, new = self.pattern, matrix.whole_pattern
        if new is not old and not (new.size == old.size and np.array_equal(new.dofs, old.dofs)):
            raise InputError("The matrix has other dofs than the solver's pattern. Make a new solver for it.")
        self._matrix, self._fresh = matrix, False

    def solve(self, rhs: np.ndarray, accuracy: float = 1e-10, *, dated: bool = False) -> np.ndarray:
        """The solution for `rhs`, shape (size,).

        Parameters
        ----------
        rhs : ndarray, shape (size,)
        accuracy : float
            About its relative error. Where the conditioning forbids that, its backward error is at rounding level.
        dated : bool
            Whether the matrix that the preconditioner was built for will do, in place of the current one. Where one
            application has been found accurate enough for that, it is all that the solve costs.

        Raises
        ------
        SingularError
            If no preconditioner gives a solution that passes the check of the residual.
        """
        if self._matrix is None:
            raise InputError("The solver has no matrix yet. Call update(matrix) first.")
        if (rhs := np.asarray(rhs, float)).shape != (self.pattern.size,):
            raise InputError(f"The right-hand side has shape {rhs.shape}, but needs ({self.pattern.size},).")
        if not 0 <= accuracy < 1:
            raise InputError(f"The accuracy of a linear solve must lie between 0 and 1, but is {accuracy}.")
        if not np.isfinite(rhs).all():
            raise SingularError(
                "The right-hand side has entries that are not finite. Check that the sources, the boundary data and "
                "the laws are finite on the whole domain."
            )
        if not rhs.any():
            return np.zeros_like(rhs)
        if dated and self._miss is not None and self._miss <= accuracy:
            with self._phase("iteration"):
                return self._scales[1] * (self._deflation or np.asarray)(self._apply(rhs))
        if self._factorised and not self._fresh and (x := self._reuse_factors(rhs, accuracy)) is not None:
            return x
        while True:
            if not self._fresh:
                self._factorise()
            if (x := self._iterate(rhs, accuracy, _MOST_ITERATIONS)) is not None:
                return x
            self._fall_back()

    def rebuild(self) -> None:
        """Build the preconditioner for the current matrix now, whatever the old one is worth."""
        if self.pattern.size:
            self._factorise()

    def note_refinements(self, count: int) -> None:
        """Hear of substitutions that refined a solution.

        Once they have cost as much as new factors, these are made in double precision, if there is ample memory.
        """
        if self._preconditioner.exact or not self._fresh:
            return
        self._refinements += count
        if self._refinements > 2 * self._preconditioner.cost:
            self._refinements, exact = 0, self._preconditioner.in_double_precision()
            if 2 * exact.needed_bytes < memory.free_bytes():
                self._release()
                self._preconditioner = exact
                self._factorise()

    def close(self) -> None:
        """Free the factors. Several ranks must call this together."""
        self._release()
        self._preconditioner.close()

    @contextmanager
    def _phase(self, name: str) -> Iterator[None]:
        start = perf_counter()
        try:
            # Failures show as values that are not finite, and those are checked for.
            with blas_threads(1), np.errstate(all="ignore"), doing_without() if self._plain else nullcontext():
                yield
        finally:
            self.seconds[name] += perf_counter() - start

    def _require_memory(self, preconditioner: Preconditioner) -> float:
        vectors = 8.0 * (RESTART + 10) * self.pattern.size
        return memory.require(preconditioner.name, self.pattern.size, preconditioner.needed_bytes + vectors)

    def _reuse_factors(self, rhs: np.ndarray, accuracy: float) -> np.ndarray | None:
        """Solve with the factors of an earlier matrix, unless new ones look cheaper. Costs count iterations."""
        assert self._matrix is not None
        # What an iteration reads, on all ranks: each must come to the same decision.
        other_bytes = 8 * len(self.pattern.dofs) * self._matrix.entries.shape[1] + 200 * self.pattern.size
        cost = self._preconditioner.cost * self.factor_bytes / (self.factor_bytes + other_bytes)
        digits, before = max(1.0, -np.log10(max(accuracy, 1e-15))), self.iterations
        budget = round(cost) + _USUAL_ITERATIONS
        if self._iterations_per_digit * digits > budget or self._extra_iterations > 2 * cost:
            return None
        x = self._iterate(rhs, accuracy, budget)
        self._iterations_per_digit = (self.iterations - before) / digits
        self._extra_iterations += max(0, self.iterations - before - _USUAL_ITERATIONS)
        return x

    def _products(self, x: np.ndarray, count: int = 2) -> np.ndarray:
        assert self._matrix is not None
        products = self._matrix.products(self._scales[1] * x, count)
        products *= self._scales[0]
        if len(self._tree.tiny):
            products[0] += self._shift * x
        return products

    def _apply(self, rhs: np.ndarray) -> np.ndarray:
        """One application of the preconditioner, in the scaled unknowns."""
        for known, result in self._applied:
            if np.array_equal(known, rhs):
                return result
        unit = np.abs(scaled := self._scales[0] * rhs).max()  # so that nothing overflows or underflows
        self._applied.appendleft((rhs.copy(), unit * self._preconditioner.apply(scaled / unit)))
        return self._applied[0][1]

    def _iterate(self, rhs: np.ndarray, accuracy: float, budget: int) -> np.ndarray | None:
        mend, gauging = self._deflation or np.asarray, self._fresh and self._miss is None
        accuracy = float(np.clip(accuracy, 1e-15, _GAUGE if gauging else 1))

        def mended(vector: np.ndarray) -> np.ndarray:
            return mend(self._preconditioner.apply(vector))

        with self._phase("iteration"):
            unit = np.abs(scaled := self._scales[0] * rhs).max()
            start = mend(self._apply(rhs) / unit)
            x, count = gmres(self._products, mended, scaled / unit, accuracy, budget, start, self._note_cycle)
            self.iterations += count
            if x is not None and gauging and mend is (self._deflation or np.asarray):  # or else it has just improved
                self._miss = float(np.linalg.norm(x - start) / np.linalg.norm(x))
            return None if x is None else unit * self._scales[1] * x

    def _note_cycle(self, basis: np.ndarray, hessenberg: np.ndarray) -> None:
        # With new factors, what takes several iterations is their own error, which all later matrices will meet too.
        if self._fresh and not (self._preconditioner.exact or self._deflation) and 2 < len(basis) <= RESTART // 2:
            self._deflation = Deflation(basis, hessenberg)

    def _factorise(self) -> None:
        """Make factors of the current matrix with the first preconditioner that finds it regular."""
        assert self._matrix is not None
        self._release()
        with self._phase("factorisation"):
            self._scales = equilibrate(self._matrix)
            self._shift = self._scales[0] * diagonal_shift(self._matrix, self._tree.tiny) * self._scales[1]
            counted = np.ones(self.pattern.size + 1, bool)
            counted[self.pattern.dofs[self._tree.tiny]] = False
            while True:
                free = self._require_memory(self._preconditioner)
                self.factorisations += 1
                try:
                    self._preconditioner.build(self._matrix, self._scales, self._shift, free)
                    lost = lost_vector(self._products, self._preconditioner.apply, counted[:-1])
                    if lost is None:
                        break
                    singular = self._preconditioner.exact and is_null(self._products, lost)
                except ZeroPivot:
                    singular = True
                if singular:  # another elimination could only hide the null vector in other rounding errors
                    self._release()
                    raise SingularError(_SINGULAR)
                self._fall_back()
        self._factorised = self._fresh = True
        self._refinements = 0
        self._iterations_per_digit = self._extra_iterations = 0.0

    def _release(self) -> None:
        self._preconditioner.release()
        self._applied.clear()
        self._miss = self._deflation = None
        self._factorised = self._fresh = False

    def _fall_back(self) -> None:
        self._release()
        if not (preconditioner := self._preconditioner.more_careful()):
            if not self._fallbacks:
                raise SingularError(_SINGULAR)
            preconditioner = self._fallbacks.pop(0)(self.pattern, self._tree)
        try:
            self._require_memory(preconditioner)
        except OutOfMemoryError as error:
            raise SingularError(f"{_SINGULAR} A more careful factorisation did not fit. {error}") from error
        self._preconditioner = preconditioner
