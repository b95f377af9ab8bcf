"""Finds disturbances that grow. While they are small no error estimate sees them, and long implicit steps damp them."""

from collections.abc import Callable

import numpy as np

from fem.linear.arnoldi import arnoldi

_VECTORS = 50
_CONVERGED = 1e-2  # the residual of a Ritz pair, relative to its value
ACCURACY = 1e-2  # that the resolvent needs for that


def growing_modes(resolvent: Callable[[np.ndarray], np.ndarray], weights: np.ndarray, shift: float) -> np.ndarray:
    """The rates λ with Re λ > 0 that Arnoldi's method finds, for Mu' + Ju = 0.

    `resolvent` applies (shift M + J)⁻¹ shift M, and `weights`, shape (dofs,), make coefficients comparable.
    """
    scale = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    vector = np.random.default_rng(0).standard_normal(len(weights))
    for _ in range(3):  # which leaves out what is stiff or constrained
        vector = weights * resolvent(scale * vector / (np.linalg.norm(vector) or 1))
    for values, residuals, *_ in arnoldi(lambda x: weights * resolvent(scale * x), vector, _VECTORS, _VECTORS):
        rates = shift * (1 - 1 / values[(residuals < _CONVERGED * abs(values)) & (abs(values) > 1e-2)])
        return rates[rates.real > 1e-3 * shift]
    return np.empty(0)
