"""The error of a whole run from its steps. Each step's own is added to the earlier ones, as the equations move those.

So errors that are damped fade, those of an oscillation add up, and those of an unstable flow grow.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from estimators.drivers.gauge import Gauge
from estimators.drivers.runge_kutta import Step, Stepper
from fem.errors import BadValueError

_LINEAR = 1e-4  # the relative size to which an error is scaled while it is moved
_DRIVEN = 0.06  # stands for γλh where the data change the solution, and no mode does


def _own_error(step: Step, parts: Iterable[slice]) -> np.ndarray:
    """In what is held. The response of a step multiplies a mode exp(λt) by about 1 + γλh, and so tells its λ."""
    error, difference = step.filtered - step.difference, step.difference
    for part in parts:  # the two kinds of error are added so that they do not cancel
        grows = error[part] @ difference[part] > _DRIVEN**2 * (difference[part] @ difference[part])
        error[part] += (_DRIVEN if grows else -_DRIVEN) * difference[part]
    return step.method.gain * error


@dataclass
class Drift:
    """The present `error` in the coefficients, and its `largest` norm so far by unknown."""

    error: np.ndarray | None = None
    largest: dict[str, float] = field(default_factory=dict)

    def add(self, stepper: Stepper, step: Step, gauge: Gauge) -> None:
        """One more `step`."""
        before = np.zeros(len(step.error)) if self.error is None else self.error
        size = gauge.relative(stepper, before)
        before, scale = before / max(size, 1), _LINEAR / max(min(size, 1), gauge.relative(stepper, step.error), _LINEAR)
        try:
            self.error = stepper.carry(step, scale * before, scale * _own_error(step, stepper.moving.values())) / scale
        except BadValueError:  # the solution lies at the very end of a law's range
            self.error = before + step.error

    def note(self, stepper: Stepper, gauge: Gauge) -> None:
        """Count the present error."""
        for name, norm in ({} if self.error is None else gauge.norms(stepper, self.error)).items():
            self.largest[name] = max(self.largest.get(name, 0.0), norm)
