"""Preconditioned GMRES, with a check of the true residual."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from fem.linear.basis import Basis
from fem.runtime.progress import report

Operator = Callable[..., np.ndarray]
Listener = Callable[[np.ndarray, np.ndarray], None]

_ROUNDING = 2e-15  # a backward error that double precision cannot be expected to improve on
# The reduction that one cycle may claim before the true residual has to confirm it, by the precision of its basis.
_TRUSTED = {np.float64: 1e-11, np.float32: 1e-4}
_GROWTH = 1e4  # of x over the preconditioner's guess; beyond it, x may be a null vector that the factors do not know
_TELLING = 8  # iterations; fewer may not have met the modes that the preconditioner damps most


class Effort(NamedTuple):
    """What suits a preconditioner. The defaults suit an LU factorisation.

    Attributes
    ----------
    restart, most : int
        The iterations in a cycle, and in a solve with a new preconditioner.
    window : int
        The iterations over which the rate is measured.
    kind : type
        Of the numbers in the basis.
    damping : float
        A first guess of the preconditioned matrix's least singular value, if that is well below one.
    """

    restart: int = 20
    most: int = 30
    window: int = 3
    kind: type[np.number] = np.float64
    damping: float = 1.0


def digits_of(accuracy: float) -> float:
    """Those that a solve has to gain, of which the first always counts."""
    return max(1.0, -np.log10(max(accuracy, 1e-15)))


class Deflation:
    """Mends a preconditioner on the space of one cycle of GMRES (Erhel, Burrage and Pohl 1996).

    Rough factors miss a few modes altogether, such as a pressure's level, which every solve would have to find again.
    """

    def __init__(self, basis: np.ndarray, hessenberg: np.ndarray) -> None:
        self._basis, self._change = basis.copy(), np.linalg.pinv(hessenberg) - np.eye(len(basis))

    def __call__(self, substituted: np.ndarray) -> np.ndarray:
        return substituted + (self._change @ (self._basis @ substituted)) @ self._basis


class Gmres:
    """The preconditioner acts on the left, so that the residual which is minimised estimates the error.

    Where the preconditioned matrix is small, a small residual hides a larger error. A short solve cannot see that, so
    it goes by what the last long one found.

    Attributes
    ----------
    iterations : int
        Those of the last solve.
    """

    def __init__(self, effort: Effort) -> None:
        self._effort, self._damping, self._trusted = effort, effort.damping, _TRUSTED[effort.kind]
        self.iterations = 0

    def solve(
        self,
        products: Operator,
        substitute: Operator,
        rhs: np.ndarray,
        tolerance: float,
        budget: int,
        start: np.ndarray,
        guess: np.ndarray | None = None,
        note: Listener = lambda *cycle: None,
    ) -> tuple[np.ndarray, bool]:
        """The last iterate; and whether its relative error is about `tolerance`, or its backward error at rounding.

        Parameters
        ----------
        products : callable
            Gives ``A x`` and ``|A| |x|``; or, with a second argument of 1, only the first is needed.
        substitute : callable
            Applies the preconditioner.
        budget : int
            The iterations allowed. The iteration ends early when its rate shows that they will not be enough.
        start : ndarray
            The preconditioned residual of the `guess`, which by default is zero.
        note : callable
            Gets the basis and the square Hessenberg matrix of each cycle that reaches its goal.
        """
        x, self.iterations = np.zeros_like(rhs) if guess is None else guess, 0
        backward, previous, first, aim = np.inf, np.inf, float(norm(x)), tolerance
        while 0 < (change := float(norm(start))) < previous / 2:  # or else there is no more progress
            step, error = self._cycle(products, substitute, start, float(norm(x)), aim, budget, note)
            x, previous, first = x + step, change, max(first, change)
            if not norm(x) <= _GROWTH * first:
                return x, False
            product, magnitudes = products(x)
            residual = rhs - product
            backward = float(norm(residual) / (norm(magnitudes) + norm(rhs)))
            excess = max(backward / tolerance, float(norm(residual) / norm(rhs)) / tolerance**0.5)
            accurate = max(error, self._trusted * change) <= tolerance * norm(x)
            if backward == 0 or (accurate and (backward <= _ROUNDING or excess <= 1)):
                return x, True
            if error == np.inf or self.iterations >= budget:
                break
            if accurate:  # the true residual asks for more
                aim = min(aim, error / float(norm(x))) / (3 * excess)
            start = substitute(residual)
        return x, backward <= _ROUNDING or (guess is not None and change == self.iterations == 0)

    def _cycle(
        self,
        products: Operator,
        substitute: Operator,
        start: np.ndarray,
        known: float,
        tolerance: float,
        budget: int,
        note: Listener,
    ) -> tuple[np.ndarray, float]:
        """From the preconditioned residual `start` of an iterate of the size `known`: the step, and the error left.

        The error is infinite if the cycle was given up.
        """
        effort, size = self._effort, float(norm(start))
        steps = min(effort.restart, budget - self.iterations)
        basis, hessenberg = Basis(steps + 1, len(start), effort.kind), np.zeros((steps + 1, steps))
        vector, errors = basis.append(start / size), [size]
        for k in range(1, steps + 1):
            self.iterations += 1
            vector, hessenberg[:k, k - 1] = basis.orthogonalise(substitute(products(vector, 1)[0]))
            hessenberg[k, k - 1] = norm(vector)
            if not np.isfinite(hessenberg).all():
                return start, np.inf
            left, values, right = np.linalg.svd(hessenberg[: k + 1, :k])
            if not values[-1] > 0:
                return start, np.inf
            weights = (size * left[0, :k] / values) @ right
            errors.append(size * abs(left[0, k]))
            if effort.damping < 1 and k >= _TELLING:
                self._damping = min(values[-1], 1.0 if k == self.iterations else self._damping)
            error, length = errors[-1] / min(self._damping, values[-1]), max(known, float(norm(weights)))
            goal = max(tolerance * length, self._trusted * size)
            report(iteration=f"linear iteration {self.iterations}, error {error / length:.0e}")
            if error <= goal:
                note(basis.own[:k], hessenberg[:k, :k])
                break
            if k > effort.window:
                rate = (errors[-1] / errors[-1 - effort.window]) ** (1 / effort.window)
                if error * rate ** (2 * (budget - self.iterations)) > goal:
                    return basis.combine(weights), np.inf  # even twice the recent rate is too slow
            vector = basis.append(vector / hessenberg[k, k - 1])
        return basis.combine(weights), error
