"""Looks for a null vector, which the residual does not reveal when the right-hand side is consistent."""

import numpy as np
from numpy.linalg import norm

from fem.linear.krylov import Operator

SINGULAR = (
    "The linear system is singular, or too ill-conditioned for double precision. Check that the boundary conditions "
    "determine every unknown on each piece of the domain, that no coefficient vanishes or has the wrong sign, and "
    "that no cell is flat."
)
SUSPICIOUS = 1e11  # a response to a load of order one; a null vector's is about 1e16


def size_of(response: np.ndarray | None, counted: np.ndarray) -> float:
    """On the dofs where `counted` is true. It is infinite if there is no response, or no finite one."""
    return np.inf if response is None else float(np.nan_to_num(norm(counted * response), nan=np.inf, posinf=np.inf))


def is_lost(products: Operator, substitute: Operator, response: np.ndarray, counted: np.ndarray) -> bool:
    """Whether the factors of an equilibrated matrix gave a huge `response` that they do not recover from its image."""
    if size_of(response, counted) < SUSPICIOUS:
        return False
    # The image of a null vector is rounding error, which differs from one multiple to the next.
    trials = (multiple * counted * response for multiple in np.random.default_rng(0).uniform(1, 2, 4))
    return not all(norm(counted * substitute(products(trial)[0]) - trial) < 0.2 * norm(trial) for trial in trials)


def is_null(products: Operator, x: np.ndarray) -> bool:
    """Whether the image of `x` is no more than rounding error."""
    product, magnitudes = products(x)
    return bool(norm(product) <= 1e-14 * norm(magnitudes))
