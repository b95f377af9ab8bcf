"""The linear solver: GMRES to a stated accuracy, with scaling, checks, fall-backs and the reuse of a preconditioner."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from time import perf_counter

import numpy as np

from fem.errors import InputError, OutOfMemoryError, SingularError
from fem.linear import memory
from fem.linear.cell_matrix import PLAIN_ENTRIES, CellMatrix, CellPattern
from fem.linear.choice import Choice
from fem.linear.fronts import factorise_nodes
from fem.linear.krylov import Deflation, Gmres, digits_of
from fem.linear.layout import Layout
from fem.linear.preconditioner import Preconditioner, ZeroPivot
from fem.linear.scaling import diagonal_scales, equilibrate
from fem.linear.singularity import SINGULAR, SUSPICIOUS, is_lost, is_null, size_of
from fem.linear.tiny_cells import diagonal_shift
from fem.linear.two_level.cycle import TwoLevel
from fem.linear.two_level.iteration import Cycles
from fem.runtime import distributed
from fem.runtime.jit import DISABLED, can_wait, doing_without
from fem.runtime.progress import report
from fem.runtime.threads import blas_threads

_USUAL_ITERATIONS = 2  # with new factors
_ROUGH = 0.3  # an accuracy that tells the order of magnitude
_GAUGE = 1e-2  # the first solve with a new preconditioner is this accurate at least, to tell how good that is
_CLEARLY_LESS = 1e-3  # a null vector's response differs by less than this from one scaling to another


class LinearSolver:
    """Solves systems whose matrices share one pattern, and keeps the factors for as long as they help.

    Parameters
    ----------
    pattern : CellPattern
    name : str, optional
        One of `SOLVERS`; by default that which is predicted to be fastest, of those that fit and that run on this many
        MPI ranks.
    layout : callable, optional
        Gives the `Layout` that the solver "two-level" needs, if there is one.
    mild : bool
        Whether the mesh has no tiny cells, so that a small system need not wait for the default's kernels to compile.
    rough : bool
        Whether most solves will ask for a digit or two only.

    Attributes
    ----------
    seconds : dict of str to float
        The time spent so far in "ordering", "factorisation" and "iteration".
    factorisations, iterations : int
        How many factorisations and GMRES iterations there have been.

    Raises
    ------
    OutOfMemoryError
        If the preconditioner will not fit.
    """

    def __init__(
        self,
        pattern: CellPattern,
        name: str | None = None,
        *,
        layout: Callable[[], Layout | None] = lambda: None,
        mild: bool = False,
        rough: bool = False,
    ) -> None:
        small = len(pattern.dofs) * pattern.width <= PLAIN_ENTRIES
        if DISABLED and (name not in (None, "superlu") or distributed.size() > 1):
            raise InputError("With NUMBA_DISABLE_JIT set, only the solver 'superlu' runs, on one rank. Unset it.")
        suits = mild and small and name is None and distributed.size() == 1
        self._plain = DISABLED or bool(suits and can_wait(factorise_nodes))
        self.pattern = pattern
        self.seconds = dict.fromkeys(("ordering", "factorisation", "iteration"), 0.0)
        self.factorisations = self.iterations = self._refinements = self._at_update = 0
        self._matrix: CellMatrix | None = None
        self._scales, self._shift = np.ones((2, 0)), np.zeros(0)
        self._factorised = self._fresh = self._by_diagonal = self._scalings_compared = False
        self._miss: float | None = None  # the relative error of one application, for the matrix that it was built for
        self._applied: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=2)  # Newton's method asks for each twice
        self._deflation: Deflation | None = None
        self._cycles: Cycles | None = None
        self._iterations_per_digit = self._extra_iterations = 0.0  # since the factors became old
        with self._phase("ordering"):
            self._choice = Choice(pattern, name, layout, self._plain, LinearSolver, rough)
            self._tree = self._choice.tree
            self._choice.require_memory()
        self._adopt()

    @property
    def _preconditioner(self) -> Preconditioner:
        return self._choice.current

    @property
    def name(self) -> str:
        """The preconditioner now in use. It differs from the one asked for after a fall-back."""
        return self._preconditioner.name

    @property
    def factor_bytes(self) -> int:
        """The memory that the current factors take."""
        return self._preconditioner.factor_bytes

    @property
    def needed_bytes(self) -> float:
        """The predicted memory of the preconditioner and of the iteration's vectors, on this machine."""
        return self._choice.needed_bytes

    @property
    def is_direct(self) -> bool:
        """Whether further digits cost next to nothing, as with an LU factorisation."""
        return self._preconditioner.factorises

    def update(self, matrix: CellMatrix) -> None:
        """Solve with `matrix` from now on. It is not copied, and the old factors stay as a preconditioner."""
        old, new = self.pattern, matrix.whole_pattern
        if new is not old and not (new.size == old.size and np.array_equal(new.dofs, old.dofs)):
            raise InputError("The matrix has other dofs than the solver's pattern. Make a new solver for it.")
        self._matrix, self._fresh, self._at_update = matrix, False, self.iterations
        if self._cycles:
            self._cycles.outdate()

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
        StalledError
            If the two-level solver does not converge, and the direct one does not fit.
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
        if self._cycles and (x := self._cycles.recall(rhs, accuracy)) is not None:
            return x
        if self.iterations - self._at_update > self._choice.patience:
            self.release()
            self._choice.lose_patience()
        if self._factorised and not self._fresh and (x := self._reuse_factors(rhs, accuracy)) is not None:
            return x
        while True:
            if not self._fresh:
                self._factorise()
            budget = int(min(self._preconditioner.effort.most, self._choice.patience))
            if (x := self._iterate(rhs, accuracy, budget)) is not None:
                return x
            self._fall_back(self._cycles.failure if self._cycles else "")

    def roughly(self, rhs: np.ndarray) -> np.ndarray:
        """The solution to its order of magnitude, by the preconditioner of an earlier `solve` or `rebuild`."""
        if not (self._cycles and self._factorised and rhs.any()):
            return self.solve(rhs, _ROUGH, dated=True)
        with self._phase("iteration"):
            return self._scales[1] * self._preconditioner.apply(self._scales[0] * rhs)

    def rebuild(self) -> None:
        """Build the preconditioner for the current matrix now, whatever the old one is worth."""
        if self.pattern.size:
            self._factorise()

    def note_refinements(self, count: int) -> None:
        """Hear of substitutions that refined a solution.

        Once they have cost as much as new factors, these are made in double precision, if there is ample memory.
        """
        if self._preconditioner.exact or not (self._fresh and self.is_direct):
            return
        self._refinements += count
        if self._refinements > 2 * self._preconditioner.cost:
            self._refinements, exact = 0, self._preconditioner.in_double_precision()
            if 2 * exact.needed_bytes < memory.free_bytes():
                self.release()
                self._choice.current = exact
                self._factorise()

    def close(self) -> None:
        """Free the factors. Several ranks must call this together."""
        self.release()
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

    def _adopt(self) -> None:
        """Get ready to iterate with the current preconditioner. The two-level one keeps what it has learnt."""
        current = self._preconditioner
        if not isinstance(current, TwoLevel):
            self._cycles = None
        elif not self._cycles or self._cycles.cycle is not current:
            self._cycles = Cycles(current)

    def _reuse_factors(self, rhs: np.ndarray, accuracy: float) -> np.ndarray | None:
        """Solve with the factors of an earlier matrix, unless new ones look cheaper. Costs count iterations."""
        assert self._matrix is not None
        # What an iteration reads, on all ranks: each must come to the same decision.
        other_bytes = 8 * len(self.pattern.dofs) * self._matrix.entries.shape[1] + 200 * self.pattern.size
        cost = self._preconditioner.cost * self.factor_bytes / (self.factor_bytes + other_bytes)
        digits, before = digits_of(accuracy), self.iterations
        usual = _USUAL_ITERATIONS + (round(self._cycles.pace * digits) if self._cycles else 0)
        budget = round(cost) + usual
        if self._iterations_per_digit * digits > budget or self._extra_iterations > 2 * cost:
            return None
        x = self._iterate(rhs, accuracy, budget)
        self._iterations_per_digit = (self.iterations - before) / digits
        self._extra_iterations += max(0, self.iterations - before - usual)
        return x

    def _products(self, x: np.ndarray, count: int = 2) -> np.ndarray:
        assert self._matrix is not None
        products = self._matrix.products(self._scales[1] * x, count)
        products *= self._scales[0]
        if len(self._shift) and len(self._tree.tiny):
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
        with self._phase("iteration"):
            if not self._cycles:
                return self._with_factors(rhs, max(accuracy, 1e-15), budget)
            x = self._cycles.solve(self._products, self._scales, rhs, accuracy, budget, self._fresh)
            self.iterations += self._cycles.iterations
            return x

    def _with_factors(self, rhs: np.ndarray, accuracy: float, budget: int) -> np.ndarray | None:
        mend, gauging = self._deflation or np.asarray, self._fresh and self._miss is None

        def mended(vector: np.ndarray) -> np.ndarray:
            return mend(self._preconditioner.apply(vector))

        unit = np.abs(scaled := self._scales[0] * rhs).max()
        start, accuracy = mend(self._apply(rhs) / unit), min(accuracy, _GAUGE if gauging else 1)
        gmres = Gmres(self._preconditioner.effort)
        x, converged = gmres.solve(
            self._products, mended, scaled / unit, accuracy, budget, start, note=self._note_cycle
        )
        self.iterations += gmres.iterations
        if converged and gauging and mend is (self._deflation or np.asarray):  # or else it has just improved
            self._miss = float(np.linalg.norm(x - start) / np.linalg.norm(x))
        return unit * self._scales[1] * x if converged else None

    def _note_cycle(self, basis: np.ndarray, hessenberg: np.ndarray) -> None:
        # With new factors, what takes several iterations is their own error, which all later matrices will meet too.
        rough, most = not (self._preconditioner.exact or self._deflation), self._preconditioner.effort.restart // 2
        if self._fresh and rough and 2 < len(basis) <= most:
            self._deflation = Deflation(basis, hessenberg)

    def _factorise(self) -> None:
        """Make factors of the current matrix with the first preconditioner that finds it regular."""
        self.release()
        with self._phase("factorisation"):
            while True:
                free = self._choice.require_memory()
                try:
                    if self._build(free):
                        break
                except OutOfMemoryError as error:
                    self._choice.after_shortage(error)
                else:
                    self._fall_back()
        self._adopt()
        self._factorised = self._fresh = True
        self._refinements = 0
        self._iterations_per_digit = self._extra_iterations = 0.0

    def _build(self, free: float) -> bool:
        """Whether the preconditioner came out sound."""
        report(iteration=f"preparing the solver {self.name!r} for {self.pattern.size:,} unknowns")
        counted = np.ones(self.pattern.size + 1, bool)
        counted[self.pattern.dofs[self._tree.tiny]] = False
        counted, preconditioner = counted[:-1], self._preconditioner
        response = self._build_and_probe(free)
        if self.is_direct and not self._scalings_compared and (first := size_of(response, counted)) > SUSPICIOUS:
            self._scalings_compared = self._by_diagonal = True  # the units may be to blame
            if not size_of(response := self._build_and_probe(free), counted) < _CLEARLY_LESS * first:
                self._by_diagonal = False
                response = self._build_and_probe(free)
        if response is not None and not is_lost(self._products, preconditioner.apply, response, counted):
            return True
        # Another elimination could only hide the null vector in other rounding errors.
        if self.is_direct if response is None else preconditioner.exact and is_null(self._products, response):
            self.release()
            raise SingularError(SINGULAR)
        return False

    def _build_and_probe(self, free: float) -> np.ndarray | None:
        """The response of a new preconditioner to a random load of order one; None after a zero pivot."""
        matrix, preconditioner = self._matrix, self._preconditioner
        assert matrix is not None
        preconditioner.release()
        by_diagonal = self._by_diagonal and self.is_direct
        self._scales = equilibrate(matrix, diagonal_scales(matrix)) if by_diagonal else preconditioner.scales(matrix)
        self._shift = np.zeros(0)
        if self.is_direct:
            self._shift = self._scales[0] * diagonal_shift(matrix, self._tree.tiny) * self._scales[1]
        self.factorisations += 1
        try:
            preconditioner.build(matrix, self._scales, self._shift, free)
        except ZeroPivot:
            return None
        if not self.is_direct:  # its coarse problem has the null vectors, and has been probed
            return np.zeros(self.pattern.size)
        return preconditioner.apply(np.random.default_rng(0).uniform(-1, 1, self.pattern.size))

    def release(self) -> None:
        """Free the factors. The next solve makes new ones."""
        self._preconditioner.release()
        self._applied.clear()
        self._miss = self._deflation = None
        self._factorised = self._fresh = False

    def _fall_back(self, stall: str = "") -> None:
        self.release()
        self._choice.after_failure(stall)
