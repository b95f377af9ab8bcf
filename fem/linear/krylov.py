"""Preconditioned GMRES, with a check of the true residual."""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

Operator = Callable[..., np.ndarray]
Listener = Callable[[np.ndarray, np.ndarray], None]

RESTART = 20
_ROUNDING = 2e-15  # a backward error that double precision cannot be expected to improve on
_TRUSTED = 1e-11  # the reduction that one cycle may claim before the true residual has to confirm it
_GROWTH = 1e4  # of x over the preconditioner's guess; beyond it, x may be a null vector that the factors do not know


class Deflation:
    """Mends a preconditioner on the space of one cycle of GMRES (Erhel, Burrage and Pohl 1996).

    Rough factors miss a few modes altogether, such as a pressure's level, which every solve would have to find again.
    """

    def __init__(self, basis: np.ndarray, hessenberg: np.ndarray) -> None:
        self._basis, self._change = basis.copy(), np.linalg.pinv(hessenberg) - np.eye(len(basis))

    def __call__(self, substituted: np.ndarray) -> np.ndarray:
        return substituted + (self._change @ (self._basis @ substituted)) @ self._basis


def gmres(
    products: Operator,
    substitute: Operator,
    rhs: np.ndarray,
    tolerance: float,
    budget: int,
    start: np.ndarray,
    note: Listener,
) -> tuple[np.ndarray | None, int]:
    """Solve to a relative error of about `tolerance`, or else to a backward error at rounding level.

    The preconditioner acts on the left, so that the residual which is minimised estimates the error.

    Parameters
    ----------
    products : callable
        Gives ``A x`` and ``|A| |x|``; or, with a second argument of 1, only the first is needed.
    substitute : callable
        Applies the preconditioner.
    budget : int
        The iterations allowed. The iteration ends early when its rate shows that they will not be enough.
    start : ndarray
        The preconditioned `rhs`.
    note : callable
        Gets the basis and the square Hessenberg matrix of each cycle that reaches its goal.

    Returns
    -------
    x : ndarray, or None after a failure
    iterations : int
    """
    x, residual, used = np.zeros_like(rhs), rhs, 0
    backward, previous, first = np.inf, np.inf, 0.0
    while True:
        start = substitute(residual) if used else start
        change = float(norm(start))
        if not 0 < change < previous / 2:  # no more progress
            return (x if backward <= _ROUNDING else None), used
        step, error, count = _cycle(products, substitute, start, x, tolerance, budget - used, note)
        x, used, previous, first = x + step, used + count, change, first or change
        if not norm(x) <= _GROWTH * first:
            return None, used
        product, magnitudes = products(x)
        residual = rhs - product
        backward = float(norm(residual) / (norm(magnitudes) + norm(rhs)))
        small = backward <= _ROUNDING or (backward <= tolerance and norm(residual) <= tolerance**0.5 * norm(rhs))
        if backward == 0 or (small and max(error, _TRUSTED * change) <= tolerance * norm(x)):
            return x, used
        if error == np.inf or used >= budget:
            return (x if backward <= _ROUNDING else None), used


def _cycle(
    products: Operator,
    substitute: Operator,
    start: np.ndarray,
    x: np.ndarray,
    tolerance: float,
    budget: int,
    note: Listener,
) -> tuple[np.ndarray, float, int]:
    """One cycle from the preconditioned residual `start` of `x`: the step, the error left and the iterations.

    The error is infinite if the cycle was given up.
    """
    steps, size = min(RESTART, budget), float(norm(start))
    basis, hessenberg = np.empty((steps + 1, len(x))), np.zeros((steps + 1, steps))
    basis[0] = start / size
    known, errors = float(norm(x)), [size]
    for k in range(1, steps + 1):
        vector = substitute(products(basis[k - 1], 1)[0])
        for _ in range(2):  # Gram-Schmidt, twice
            parts = basis[:k] @ vector
            vector -= parts @ basis[:k]
            hessenberg[:k, k - 1] += parts
        hessenberg[k, k - 1] = norm(vector)
        if not np.isfinite(hessenberg).all():
            return start, np.inf, k
        left, values, right = np.linalg.svd(hessenberg[: k + 1, :k])
        if not values[-1] > 0:
            return start, np.inf, k
        weights = (size * left[0, :k] / values) @ right
        errors.append(size * abs(left[0, k]))
        # Where the preconditioned matrix is small, a small residual hides a larger error.
        error = errors[-1] / min(1.0, values[-1])
        goal = tolerance * max(known, float(norm(weights)))
        if error <= max(goal, _TRUSTED * size):
            note(basis[:k], hessenberg[:k, :k])
            break
        if k >= 4 and error * (errors[-1] / errors[-4]) ** (2 * (budget - k) / 3) > max(goal, _TRUSTED * size):
            return weights @ basis[:k], np.inf, k  # even twice the recent rate is too slow
        basis[k] = vector / hessenberg[k, k - 1]
    return weights @ basis[:k], error, k
