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
_CHANGED, _FAR = 0.1, 0.5  # the change of the bound that calls for a search; and when there is a mode to follow
_NEUTRAL = 1e-3  # of the bound: a slower growth cannot be told from none
# A seed decays by less than e to the first of these while the speed grows by e, and to the second in a radian.
_LASTING, _RINGING = 5.0, 0.5


def slowest_modes(resolvent: Callable[[np.ndarray], np.ndarray], weights: np.ndarray, shift: float) -> np.ndarray:
    """The rates λ of the modes of Mu' + Ju = 0 that Arnoldi's method finds: those that grow, or decay slowly.

    `resolvent` applies (shift M + J)⁻¹ shift M, and `weights`, shape (dofs,), make coefficients comparable.
    """
    scale = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    vector = np.random.default_rng(0).standard_normal(len(weights))
    for _ in range(3):  # which leaves out what is stiff or constrained
        vector = weights * resolvent(scale * vector / (np.linalg.norm(vector) or 1))
    for values, residuals, *_ in arnoldi(lambda x: weights * resolvent(scale * x), vector, _VECTORS, _VECTORS):
        return shift * (1 - 1 / values[(residuals < _CONVERGED * abs(values)) & (abs(values) > 1e-2)])
    return np.empty(0)


@dataclass
class Growth:
    """Searches now and then through a run.

    Attributes
    ----------
    rate, missed : float
        |λ| of the quickest disturbance that grows like exp(λt); and of one that a fixed step was too long for.
    seed : float
        That of an oscillation which still decays, but slowly against the time in which the flow speeds up. If the flow
        becomes unstable, it is the trace of this that grows.
    """

    rate: float = 0.0
    missed: float = 0.0
    seed: float = 0.0
    _searched: tuple[float, int] = (0.0, 0)  # the model's bound then, and the steps since
    _highest: float = 0.0  # of the bounds at all searches
    _last: tuple[float, float] = (0.0, np.inf)  # the time and the bound before the last step

    def quickest(self, stepper: Stepper, state: State, gauge: Gauge, followed: float, end: float) -> float:
        """The `rate` or the `seed`, for a step that follows all rates up to one. If that is zero, it searches now."""
        stepper.write(state.values)
        bound, (before, since) = now(stepper.scheme.dynamics.growth), self._searched
        (time, last), self._last = self._last, (state.time, bound)
        rising = max(1 - last / bound, 0) / (state.time - time) if bound and state.time > time else 0.0
        self._searched, change = (before, since + 1), abs(bound - before) / (before or 1e-300)
        if self.rate or self.seed:
            due = since >= _EVERY or change > _FAR or not (self.rate or rising)
        else:
            changed = change > _CHANGED and (bound > self._highest or since >= _SWINGING)
            due = bound > followed and (changed or since >= _EVERY or not followed)
        if due and not bound:
            self.rate = self.seed = 0.0
        elif due and not self.missed:
            rates = slowest_modes(
                stepper.resolvent(state, bound, _ACCURACY), gauge.weights(stepper, state.values), bound
            )
            growing = rates.real > max(_NEUTRAL * bound, 1 / (end - state.time))
            lasting = (-rates.real < np.minimum(_LASTING * rising, _RINGING * abs(rates.imag))) & bool(rising)
            self.rate, self.seed = (float(abs(rates[chosen]).max(initial=0)) for chosen in (growing, lasting))
            self._searched, self._highest, before = (bound, 0), max(self._highest, bound), bound
        return max(self.rate, self.seed) * bound / (before or 1)  # all rates go with the speed
