"""GMRES with the two-level cycle: a norm that sees every quantity, a last step that balances mass, and warm starts."""

import hashlib
from collections import deque
from typing import NamedTuple

import numpy as np

from fem.linear.krylov import Gmres, Operator, digits_of
from fem.linear.two_level.cycle import TwoLevel

_FAINTEST = 1e-10  # of the largest quantity; below it, one may be only the others' rounding errors
_SAME_SIZE = 5  # a quantity's size need only be known to this factor


class _Solved(NamedTuple):
    """The `accuracy` is infinite if `x` is no more than a good start. The right-hand side is known by a `digest`."""

    digest: bytes
    x: np.ndarray
    accuracy: float


def _digest(vector: np.ndarray) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(vector).data).digest()


class Cycles:
    """Each digit is dear, so it remembers its last solutions, which Newton's method asks for again.

    Attributes
    ----------
    cycle : TwoLevel
    iterations : int
        Those of the last solve.
    pace : float
        The most iterations that a digit has taken with a new preconditioner.
    failure : str
        A sentence on the last solve that failed.
    """

    def __init__(self, cycle: TwoLevel) -> None:
        self.cycle, self._gmres, self._solved = cycle, Gmres(cycle.effort), deque[_Solved](maxlen=2)
        self.iterations, self.pace, self.failure = 0, 0.0, ""

    def outdate(self) -> None:
        """Hear that the matrix has changed."""
        self._solved = deque([known._replace(accuracy=np.inf) for known in self._solved], 2)

    def recall(self, rhs: np.ndarray, accuracy: float) -> np.ndarray | None:
        digest = _digest(rhs)
        return next((x.copy() for known, x, reached in self._solved if known == digest and reached <= accuracy), None)

    def solve(
        self, products: Operator, scales: np.ndarray, rhs: np.ndarray, accuracy: float, budget: int, fresh: bool
    ) -> np.ndarray | None:
        """None after a failure. `products` are those of the matrix with these `scales`, for which it may be `fresh`."""
        unit = np.abs(scaled := scales[0] * rhs).max()
        scaled /= unit
        guess = None if (known := self.recall(rhs, np.inf)) is None else np.divide(known, unit * scales[1], out=known)
        x, converged = self._converge(products, scaled, max(accuracy, 1e-15), budget, guess)
        if converged and len(rows := np.append(self.cycle.constraints, self.cycle.border.dofs)):
            # A cycle meets the balances of mass as closely as its numbers are stored, however rough it is otherwise.
            missing = np.zeros(len(rhs))
            missing[rows] = scaled[rows] - products(x, 1)[0, rows]
            x = x + self.cycle.apply(missing)
        x = unit * scales[1] * x
        if converged or (not fresh and np.isfinite(x).all()):
            self._solved.appendleft(_Solved(_digest(rhs), x.copy(), accuracy if converged else np.inf))
        if converged:
            self.pace = max(self.pace, fresh * self.iterations / digits_of(accuracy))
            return x
        self.failure = (
            f"The two-level solver stalled: at the rate of its first {self.iterations} iterations, it would not reach "
            f"an accuracy of {accuracy:.0e} in {budget}."
        )
        return None

    def _converge(
        self, products: Operator, rhs: np.ndarray, accuracy: float, budget: int, guess: np.ndarray | None
    ) -> tuple[np.ndarray, bool]:
        """Each quantity's error is measured against its own size, so that their units do not matter.

        That size is guessed from one cycle. If it turns out smaller, as a velocity does at rest, the solve goes on.
        """
        apply, self.iterations = self.cycle.apply, 0
        start = apply(rhs if guess is None else rhs - products(guess, 1)[0])
        sizes = self._sizes(start if guess is None else np.hypot(start, guess))
        while self.iterations < budget:
            x, converged = self._in_units(sizes, products, rhs, accuracy, budget - self.iterations, start, guess)
            self.iterations, before, sizes = self.iterations + self._gmres.iterations, sizes, self._sizes(x)
            if not converged or (_SAME_SIZE * sizes > before).all():
                return x, converged
            guess, start = x, apply(rhs - products(x, 1)[0])
        return x, False

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        """Those of the quantities, and then of the pressure. A large pressure must not hide its velocity."""
        squares, quantities, rows = np.square(x), self.cycle.quantities, self.cycle.constraints
        pressure, squares[rows] = squares[rows].sum(), 0
        sums = np.bincount(quantities, squares) if quantities.any() else np.array([squares.sum()])
        sizes = np.sqrt(np.append(sums, max([pressure, *sums[quantities[rows[:1]]]])))
        return np.maximum(np.where(sizes > 0, sizes, sizes.max() or 1.0), _FAINTEST * sizes.max())

    def _in_units(
        self,
        sizes: np.ndarray,
        products: Operator,
        rhs: np.ndarray,
        accuracy: float,
        budget: int,
        start: np.ndarray,
        guess: np.ndarray | None,
    ) -> tuple[np.ndarray, bool]:
        cycle = self.cycle
        if sizes.max() < _SAME_SIZE * sizes.min():
            return self._gmres.solve(products, cycle.apply, rhs, accuracy, budget, start, guess)
        units = (sizes / sizes.max())[cycle.quantities]
        units[cycle.constraints] = sizes[-1] / sizes.max()
        x, converged = self._gmres.solve(
            lambda y, count=2: products(units * y, count) / units,
            lambda residual: cycle.apply(units * residual) / units,
            rhs / units,
            accuracy,
            budget,
            start / units,
            None if guess is None else guess / units,
        )
        return units * x, converged
