"""The error of a whole run from its steps. Each step's own is added to the earlier ones, as the equations move those.

So errors that are damped fade, those of an oscillation add up, and those of an unstable flow grow.
"""

from dataclasses import dataclass, field

import numpy as np

from estimators.drivers.gauge import Gauge
from estimators.drivers.runge_kutta import Step, Stepper
from fem.errors import BadValueError

_SLOPES, _FEWEST = 4, 3  # at the ends of steps, for a quadrature that is more exact than a step
_APART = 0.1  # of the step: closer ones would magnify the iteration's errors
_LINEAR = 1e-4  # the relative size to which an error is scaled while it is moved


@dataclass
class Drift:
    """The present `error` in the coefficients, and its `largest` norm so far by unknown."""

    error: np.ndarray | None = None
    largest: dict[str, float] = field(default_factory=dict)
    _slopes: list[tuple[float, np.ndarray]] = field(default_factory=list)

    def forget(self) -> None:
        """The slopes so far say nothing of those to come."""
        self._slopes = []

    def _of_step(self, step: Step) -> np.ndarray | None:
        """Its change less the integral of the polynomial through the last slopes, which is Adams and Moulton's step."""
        self._slopes = [(step.stage.time, step.stage.slope), *self._slopes[:_SLOPES]]
        nodes, slopes = list[float](), list[np.ndarray]()
        for time, slope in self._slopes:
            if (node := (step.stage.time - time) / step.length) >= (nodes[-1] + _APART if nodes else 0):
                nodes, slopes = [*nodes, node][:_SLOPES], [*slopes, slope][:_SLOPES]
        if len(nodes) < _FEWEST:
            return None
        weights = np.linalg.solve(np.vander(nodes, increasing=True).T, 1 / np.arange(1, len(nodes) + 1))
        return step.change - step.length * (weights @ slopes)

    def add(self, stepper: Stepper, step: Step, gauge: Gauge, shown: bool) -> None:
        """One more `step`. Until there are enough slopes its error is that of the embedded method, which is larger.

        The first steps after a rough start count only as far as their errors last, unless they are to be `shown`.
        """
        before = np.zeros(len(step.change)) if self.error is None else self.error
        size = gauge.relative(stepper, before)
        before, scale = before / max(size, 1), _LINEAR / max(min(size, 1), gauge.relative(stepper, step.error), _LINEAR)
        own = self._of_step(step)
        try:
            self.error = stepper.carry(step, scale * before, scale * (step.difference if own is None else own)) / scale
        except BadValueError:  # the solution lies at the very end of a law's range
            self.error = before + step.error
        if shown or len(self._slopes) > _SLOPES:
            self.note(stepper, gauge)

    def note(self, stepper: Stepper, gauge: Gauge) -> None:
        """Count the present error."""
        for name, norm in ({} if self.error is None else gauge.norms(stepper, self.error)).items():
            self.largest[name] = max(self.largest.get(name, 0.0), norm)
