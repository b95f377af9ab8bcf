"""The linear solver: scaling, reuse of factors, checks and fall-backs around a back end."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from fem.errors import InputError, OutOfMemoryError, SingularError
from fem.linear import memory
from fem.linear.backend import Backend, ZeroPivot
from fem.linear.cell_matrix import PLAIN_ENTRIES, CellMatrix, CellPattern
from fem.linear.dissection import Dissection, Undivided
from fem.linear.frontal import Frontal
from fem.linear.fronts import factorise_nodes
from fem.linear.krylov import RESTART, Deflation, gmres
from fem.linear.mumps import Mumps
from fem.linear.scaling import equilibrate
from fem.linear.singularity import is_null, lost_vector
from fem.linear.superlu import SuperLU
from fem.linear.tiny_cells import diagonal_shift
from fem.runtime.distributed import size as ranks
from fem.runtime.jit import can_wait, doing_without
from fem.runtime.threads import blas_threads

_Maker = Any  # a back end's class, or a partial of it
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
        usable = [key for key, (kind, *_) in _BACKENDS.items() if _is_distributed(kind) or ranks() == 1]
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
        self._last: tuple[np.ndarray, np.ndarray] | None = None  # a right-hand side, and its substitution
        self._deflation: Deflation | None = None
        self._iterations_per_digit = self._extra_iterations = 0.0  # since the factors became old
        first, *self._fallbacks = _SUPERLU[1:] if self._plain else _BACKENDS[name]
        with self._phase("ordering"):
            self._tree = (Undivided if self._plain else Dissection)(pattern)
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
        old, new = self.pattern, matrix.whole_pattern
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

    def factorise(self) -> None:
        """Make factors of the current matrix now, whatever the old ones are worth."""
        if self.pattern.size:
            self._factorise()

    def precondition(self, rhs: np.ndarray) -> np.ndarray:
        """One back-substitution with the current factors, which are made first if there are none."""
        rhs = self._checked(rhs)
        if not len(rhs):
            return rhs
        if not self._factorised:
            self._factorise()
        with self._phase("iteration"):
            if not (self._last and np.array_equal(self._last[0], rhs)):
                self._last = rhs.copy(), self._backend.substitute(self._scales[0] * rhs)
            return self._scales[1] * self._last[1]

    @contextmanager
    def aside(self) -> Iterator[None]:
        """For substitutions that should not displace the last one, which will be asked for again."""
        last = self._last
        yield
        self._last = last

    def note_refinements(self, count: int) -> None:
        """Hear of substitutions that refined a solution.

        Once they have cost as much as new factors, these are made in double precision, if there is ample memory.
        """
        if self._backend.exact or not self._fresh:
            return
        self._refinements += count
        if self._refinements > 2 * self._backend.cost:
            self._refinements, exact = 0, self._backend.in_double_precision()
            if 2 * exact.needed_bytes < memory.free_bytes():
                self._release()
                self._backend = exact
                self._factorise()

    def close(self) -> None:
        """Free the factors. Several ranks must call this together."""
        self._release()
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
            with blas_threads(1), np.errstate(all="ignore"), doing_without() if self._plain else nullcontext():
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

    def _products(self, x: np.ndarray, count: int = 2) -> np.ndarray:
        assert self._matrix is not None
        products = self._matrix.products(self._scales[1] * x, count)
        products *= self._scales[0]
        if len(self._tree.tiny):
            products[0] += self._shift * x
        return products

    def _iterate(self, rhs: np.ndarray, tolerance: float, budget: int) -> np.ndarray | None:
        with self._phase("iteration"):
            start = self._last[1] if self._last and np.array_equal(self._last[0], rhs) else None
            given, rhs = rhs, self._scales[0] * rhs
            unit = np.abs(rhs).max()  # so that no norm overflows or underflows
            start = self._backend.substitute(rhs / unit) if start is None else start / unit
            self._last = given.copy(), unit * start
            mend = self._deflation or np.asarray

            def substitute(vector: np.ndarray) -> np.ndarray:
                return mend(self._backend.substitute(vector))

            tolerance = max(tolerance, 1e-15)
            x, count = gmres(self._products, substitute, rhs / unit, tolerance, budget, mend(start), self._note_cycle)
            self.iterations += count
            return None if x is None else unit * self._scales[1] * x

    def _note_cycle(self, basis: np.ndarray, hessenberg: np.ndarray) -> None:
        # With new factors, what takes several iterations is their own error, which all later matrices will meet too.
        if self._fresh and not (self._backend.exact or self._deflation) and 2 < len(basis) <= RESTART // 2:
            self._deflation = Deflation(basis, hessenberg)

    def _factorise(self) -> None:
        """Make factors of the current matrix with the first back end that finds it regular."""
        assert self._matrix is not None
        self._release()
        with self._phase("factorisation"):
            self._scales = equilibrate(self._matrix)
            self._shift = self._scales[0] * diagonal_shift(self._matrix, self._tree.tiny) * self._scales[1]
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
        self._refinements = 0
        self._iterations_per_digit = self._extra_iterations = 0.0

    def _release(self) -> None:
        self._backend.release()
        self._last = self._deflation = None
        self._factorised = self._fresh = False

    def _fall_back(self) -> None:
        self._release()
        if not (backend := self._backend.more_careful()):
            if not self._fallbacks:
                raise SingularError(_SINGULAR)
            backend = self._fallbacks.pop(0)(self.pattern, self._tree)
        try:
            self._require_memory(backend)
        except OutOfMemoryError as error:
            raise SingularError(f"{_SINGULAR} A more careful factorisation did not fit. {error}") from error
        self._backend = backend
