"""The linear solver: scaling, reuse of factors, checks and fall-backs around a back end."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from time import perf_counter

import numpy as np

from fem import distributed
from fem.errors import InputError, OutOfMemoryError, SingularError
from fem.linear import memory
from fem.linear.backend import Backend, ZeroPivot
from fem.linear.cell_matrix import CellMatrix, CellPattern
from fem.linear.dissection import Dissection
from fem.linear.frontal import Frontal
from fem.linear.krylov import RESTART, gmres
from fem.linear.mumps import Mumps
from fem.linear.scaling import equilibrate
from fem.linear.singularity import is_null, lost_vector
from fem.linear.superlu import SuperLU
from fem.linear.tiny_cells import diagonal_shift
from fem.threads import blas_threads

_Maker = Callable[[CellPattern, Dissection], Backend]
_SUPERLU: list[_Maker] = [SuperLU, partial(SuperLU, pivoting=True)]
# For each name, the back ends to try in turn.
_BACKENDS: dict[str, list[_Maker]] = {
    "frontal": [Frontal, partial(Frontal, exact=True), *_SUPERLU],
    "superlu": _SUPERLU,
    "mumps": [Mumps],
    "mumps-out-of-core": [partial(Mumps, out_of_core=True)],
}
SOLVERS = tuple(_BACKENDS)

_USUAL_ITERATIONS, _MOST_ITERATIONS = 2, 30  # with new factors
_SINGULAR = (
    "The linear system is singular, or too ill-conditioned for double precision. Check that the boundary conditions "
    "determine every unknown on each piece of the domain, that no coefficient vanishes or has the wrong sign, and "
    "that no cell is flat."
)


class LinearSolver:
    """Solves systems whose matrices share one pattern, and keeps the factors for as long as they help.

    Parameters
    ----------
    pattern : CellPattern
    name : str, optional
        One of `SOLVERS`; by default the first, or "mumps" on several MPI ranks.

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

    def __init__(self, pattern: CellPattern, name: str | None = None) -> None:
        name = (SOLVERS[0] if distributed.size() == 1 else "mumps") if name is None else name
        if name not in SOLVERS:
            raise InputError(f"There is no solver {name!r}. Choose one of {', '.join(map(repr, SOLVERS))}.")
        if distributed.size() > 1 and not name.startswith("mumps"):
            raise InputError(f"The solver {name!r} cannot run on several MPI ranks. Choose 'mumps', or leave it out.")
        self.pattern = pattern
        self.seconds = dict.fromkeys(("ordering", "factorisation", "iteration"), 0.0)
        self.factorisations = self.iterations = 0
        self._matrix: CellMatrix | None = None
        self._scales, self._shift = np.ones((2, 0)), np.zeros(0)
        self._factorised = self._fresh = False
        self._iterations_per_digit = self._extra_iterations = 0.0  # since the factors became old
        first, *self._fallbacks = _BACKENDS[name]
        with self._phase("ordering"):
            self._tree = Dissection(pattern)
            self._backend = first(pattern, self._tree)
        self._require_memory(self._backend)

    @property
    def name(self) -> str:
        """The back end now in use. It differs from the one asked for after a fall-back."""
        return self._backend.name

    @property
    def factor_bytes(self) -> int:
        """The memory that the current factors take."""
        return self._backend.factor_bytes

    def update(self, matrix: CellMatrix) -> None:
        """Solve with `matrix` from now on. It is not copied, and the old factors stay as a preconditioner."""
        old, new = self.pattern, getattr(matrix, "whole", matrix.pattern)
        if new is not old and not (new.size == old.size and np.array_equal(new.dofs, old.dofs)):
            raise InputError("The matrix has other dofs than the solver's pattern. Make a new solver for it.")
        self._matrix, self._fresh = matrix, False

    def solve(self, rhs: np.ndarray, tolerance: float = 1e-10) -> np.ndarray:
        """The solution for `rhs`, shape (size,).

        Its relative error is about `tolerance`. Where the conditioning forbids that, its backward error is at
        rounding level.

        Raises
        ------
        SingularError
            If no back end gives a solution that passes the check of the residual.
        """
        rhs = self._checked(rhs)
        if not 0 <= tolerance < 1:
            raise InputError(f"The tolerance of a linear solve must lie between 0 and 1, but is {tolerance}.")
        if not np.isfinite(rhs).all():
            raise SingularError(
                "The right-hand side has entries that are not finite. Check that the sources, the boundary data and "
                "the laws are finite on the whole domain."
            )
        if not rhs.any():
            return np.zeros_like(rhs)
        if self._factorised and not self._fresh and (x := self._reuse_factors(rhs, tolerance)) is not None:
            return x
        while True:
            if not self._fresh:
                self._factorise()
            if (x := self._iterate(rhs, tolerance, _MOST_ITERATIONS)) is not None:
                return x
            self._fall_back()

    def precondition(self, rhs: np.ndarray) -> np.ndarray:
        """One back-substitution with the current factors, which are made first if there are none."""
        rhs = self._checked(rhs)
        if not len(rhs):
            return rhs
        if not self._factorised:
            self._factorise()
        with self._phase("iteration"):
            return self._scales[1] * self._backend.substitute(self._scales[0] * rhs)

    def close(self) -> None:
        """Free the factors. Several ranks must call this together."""
        self._release()
        if isinstance(self._backend, Mumps):
            self._backend.close()

    def _checked(self, rhs: np.ndarray) -> np.ndarray:
        if self._matrix is None:
            raise InputError("The solver has no matrix yet. Call update(matrix) first.")
        rhs = np.asarray(rhs, float)
        if rhs.shape != (self.pattern.size,):
            raise InputError(f"The right-hand side has shape {rhs.shape}, but needs ({self.pattern.size},).")
        return rhs

    @contextmanager
    def _phase(self, name: str) -> Iterator[None]:
        start = perf_counter()
        try:
            # Failures show as values that are not finite, and those are checked for.
            with blas_threads(1), np.errstate(all="ignore"):
                yield
        finally:
            self.seconds[name] += perf_counter() - start

    def _require_memory(self, backend: Backend) -> float:
        vectors = 8.0 * (RESTART + 10) * self.pattern.size
        return memory.require(backend.name, self.pattern.size, backend.needed_bytes + vectors)

    def _reuse_factors(self, rhs: np.ndarray, tolerance: float) -> np.ndarray | None:
        """Solve with the factors of an earlier matrix, unless new ones look cheaper. Costs count iterations."""
        assert self._matrix is not None
        # What an iteration reads, on all ranks: each must come to the same decision.
        other_bytes = 8 * len(self.pattern.dofs) * self._matrix.entries.shape[1] + 200 * self.pattern.size
        cost = self._backend.cost * self.factor_bytes / (self.factor_bytes + other_bytes)
        digits, before = max(1.0, -np.log10(max(tolerance, 1e-15))), self.iterations
        budget = round(cost) + _USUAL_ITERATIONS
        if self._iterations_per_digit * digits > budget or self._extra_iterations > 2 * cost:
            return None
        x = self._iterate(rhs, tolerance, budget)
        self._iterations_per_digit = (self.iterations - before) / digits
        self._extra_iterations += max(0, self.iterations - before - _USUAL_ITERATIONS)
        return x

    def _products(self, x: np.ndarray) -> np.ndarray:
        assert self._matrix is not None
        products = self._matrix._products(self._scales[1] * x)
        products *= self._scales[0]
        if len(self._tree.tiny):
            products[0] += self._shift * x
        return products

    def _iterate(self, rhs: np.ndarray, tolerance: float, budget: int) -> np.ndarray | None:
        with self._phase("iteration"):
            rhs = self._scales[0] * rhs
            unit = np.abs(rhs).max()  # so that no norm overflows or underflows
            x, count = gmres(self._products, self._backend.substitute, rhs / unit, max(tolerance, 1e-15), budget)
            self.iterations += count
            return None if x is None else unit * self._scales[1] * x

    def _factorise(self) -> None:
        """Make factors of the current matrix with the first back end that finds it regular."""
        assert self._matrix is not None
        self._release()
        with self._phase("factorisation"):
            self._scales = equilibrate(self._matrix)
            rows = getattr(self._matrix, "rows", None)
            tiny = self._tree.tiny if rows is None else np.setdiff1d(rows[self._tree.tiny], [-1])
            self._shift = self._scales[0] * distributed.total(diagonal_shift(self._matrix, tiny)) * self._scales[1]
            counted = np.ones(self.pattern.size + 1, bool)
            counted[self.pattern.dofs[self._tree.tiny]] = False
            while True:
                free = self._require_memory(self._backend)
                self.factorisations += 1
                try:
                    self._backend.factorise(self._matrix, self._scales, self._shift, free)
                    lost = lost_vector(self._products, self._backend.substitute, counted[:-1])
                    if lost is None:
                        break
                    singular = self._backend.exact and is_null(self._products, lost)
                except ZeroPivot:
                    singular = True
                if singular:  # another elimination could only hide the null vector in other rounding errors
                    self._release()
                    raise SingularError(_SINGULAR)
                self._fall_back()
        self._factorised = self._fresh = True
        self._iterations_per_digit = self._extra_iterations = 0.0

    def _release(self) -> None:
        self._backend.release()
        self._factorised = self._fresh = False

    def _fall_back(self) -> None:
        self._release()
        if not self._fallbacks:
            raise SingularError(_SINGULAR)
        backend = self._fallbacks[0](self.pattern, self._tree)
        try:
            self._require_memory(backend)
        except OutOfMemoryError as error:
            raise SingularError(f"{_SINGULAR} A more careful factorisation did not fit. {error}") from error
        self._backend, self._fallbacks = backend, self._fallbacks[1:]
