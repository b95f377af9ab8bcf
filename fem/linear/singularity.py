"""Looks for a null vector, which the residual does not reveal when the right-hand side is consistent."""

import numpy as np
from numpy.linalg import norm

from fem.linear.krylov import Operator

SINGULAR = (
    "The linear system is singular, or too ill-conditioned for double precision. Check that the boundary conditions "
    "determine every unknown on each piece of the domain, that no coefficient vanishes or has the wrong sign, and "
    "that no cell is flat."
)
_SUSPICIOUS = 1e11  # a response to a load of order one; a null vector's is about 1e16


def lost_vector(products: Operator, substitute: Operator, counted: np.ndarray) -> np.ndarray | None:
    """A vector that the factors of an equilibrated matrix do not recover from its image, if they amplify one greatly.

    Only the dofs where `counted` is true are looked at.
    """
    random = np.random.default_rng(0)
    suspect = substitute(random.uniform(-1, 1, len(counted)))
    x = counted * suspect
    if norm(x) < _SUSPICIOUS:
        return None
    # The image of a null vector is rounding error, which differs from one multiple to the next.
    trials = (multiple * x for multiple in random.uniform(1, 2, 4))
    recovered = all(norm(counted * substitute(products(trial)[0]) - trial) < 0.2 * norm(trial) for trial in trials)
    return None if recovered else suspect


def is_null(products: Operator, x: np.ndarray) -> bool:
    """Whether the image of `x` is no more than rounding error."""
    product, magnitudes = products(x)
    return bool(norm(product) <= 1e-14 * norm(magnitudes))
