"""Finds disturbances that grow. While they are small no error estimate sees them, and long implicit steps damp them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.drivers.gauge import Gauge
from estimators.drivers.runge_kutta import State, Stepper
from estimators.dynamics import now
from fem.linear.arnoldi import arnoldi

_VECTORS = 50
_CONVERGED = 1e-2  # the residual of a Ritz pair, relative to its value
_ACCURACY = 1e-2  # that the resolvent needs for that
# Steps between searches, each of which costs about five; and while the flow swings to and fro.
_EVERY, _SWINGING = 50, 10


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


@dataclass
class Growth:
    """Searches now and then through a run.

    Attributes
    ----------
    rate, missed : float
        |λ| of the quickest disturbance that grows like exp(λt); and of one that a fixed step was too long for.
    """

    rate: float = 0.0
    missed: float = 0.0
    _searched: tuple[float, int] = (0.0, 0)  # the model's bound then, and the steps since
    _highest: float = 0.0  # of the bounds at all searches

    def quickest(self, stepper: Stepper, state: State, gauge: Gauge, followed: float, end: float) -> float:
        """The `rate`, before a step that follows all rates up to one. If that is zero, it searches at once."""
        stepper.write(state.values)
        bound, (before, since) = now(stepper.scheme.dynamics.growth), self._searched
        self._searched = before, since + 1
        if self.rate:
            due = since >= _EVERY
        else:
            changed = abs(bound - before) > 0.1 * before and (bound > self._highest or since >= _SWINGING)
            due = bound > followed and (changed or since >= _EVERY or not followed)
        if due and not bound:
            self.rate = 0.0
        elif due and not self.missed:
            resolvent = stepper.resolvent(state, bound, _ACCURACY)
            rates = growing_modes(resolvent, gauge.weights(stepper, state.values), bound)
            self.rate = float(abs(rates[rates.real * (end - state.time) > 1]).max(initial=0))
            self._searched, self._highest = (bound, 0), max(self._highest, bound)
        return self.rate
