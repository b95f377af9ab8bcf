"""The error of a whole run from its steps. Each step's own is added to the earlier ones, as the equations move those.

So errors that are damped fade, those of an oscillation add up, and those of an unstable flow grow.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimators.drivers.gauge import Gauge
from estimators.drivers.runge_kutta import Step, Stepper
from fem.errors import BadValueError

_STEPS = 3  # whose changes and slopes tell the error of the last
_SHORT = 0.2  # of the last step: shorter ones would magnify the iteration's errors, and are joined
_LINEAR = 1e-4  # the relative size to which an error is scaled while it is moved


class _Past(NamedTuple):
    length: float
    change: np.ndarray
    slope: np.ndarray  # at its end


def _own_error(steps: list[_Past], order: int) -> np.ndarray | None:
    """That of the first of some `steps`, which go back in time; None if they are too few.

    For a smooth solution, one combination of their changes equals one of the slopes at their ends, to a far higher
    `order` than theirs; for two steps that is Simpson's rule. What is left over is that combination of their errors.
    """
    ends, slopes, changes, shares = [0.0], [steps[0].slope], list[np.ndarray](), list[float]()
    length, change, share = 0.0, 0.0, 0.0
    for step, before in pairwise(steps):
        own = step.length / steps[0].length
        length, change, share = length + own, change + step.change, share + own ** (order + 1)
        if length >= _SHORT and len(changes) < _STEPS:
            ends, slopes = [*ends, ends[-1] + length], [*slopes, before.slope]
            changes, shares, length, change, share = [*changes, change], [*shares, share], 0.0, 0.0, 0.0
    if len(changes) < order - 1:
        return None
    nodes, powers = np.array(ends) / ends[-1], np.arange(2 * len(changes))[:, None]
    integrals = ends[-1] * np.diff(nodes ** (powers + 1)) / (powers + 1)
    conditions = np.r_[np.c_[integrals, -(nodes**powers)], [np.r_[shares, 0 * nodes]]]
    weights = np.linalg.solve(conditions, np.eye(len(conditions))[-1])
    return weights[: len(changes)] @ changes - steps[0].length * (weights[len(changes) :] @ slopes)


@dataclass
class Drift:
    """The present `error` in the coefficients, and its `largest` norm so far by unknown."""

    error: np.ndarray | None = None
    largest: dict[str, float] = field(default_factory=dict)
    _steps: list[_Past] = field(default_factory=list)

    def forget(self) -> None:
        """The steps so far say nothing of those to come."""
        self._steps = []

    def add(self, stepper: Stepper, step: Step, gauge: Gauge, shown: bool) -> None:
        """One more `step`. Until there are enough of them, its error is that of the embedded method, which is larger.

        The first steps after a rough start count only as far as their errors last, unless they are to be `shown`.
        """
        before = np.zeros(len(step.change)) if self.error is None else self.error
        size = gauge.relative(stepper, before)
        before, scale = before / max(size, 1), _LINEAR / max(min(size, 1), gauge.relative(stepper, step.error), _LINEAR)
        self._steps = [_Past(step.length, step.change, step.stage.slope), *self._steps[: _STEPS + 1]]
        own = _own_error(self._steps, step.method.order)
        try:
            self.error = stepper.carry(step, scale * before, scale * (step.difference if own is None else own)) / scale
        except BadValueError:  # the solution lies at the very end of a law's range
            self.error = before + step.error
        if shown or len(self._steps) > _STEPS + 1:
            self.note(stepper, gauge)

    def note(self, stepper: Stepper, gauge: Gauge) -> None:
        """Count the present error."""
        for name, norm in ({} if self.error is None else gauge.norms(stepper, self.error)).items():
            self.largest[name] = max(self.largest.get(name, 0.0), norm)
