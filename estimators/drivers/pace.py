"""Chooses the length of each step in time."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import fem
from estimators.drivers.drift import Drift
from estimators.drivers.gauge import Gauge
from estimators.drivers.growth import Growth
from estimators.drivers.runge_kutta import State, Step, Stepper
from estimators.drivers.tableaus import FOURTH, STARTING, THIRD, Tableau
from estimators.drivers.timeline import SAME_TIME, Timeline
from fem.errors import BadValueError
from fem.mesh.slivers import sliver_in
from fem.runtime.threads import blas_threads

# As shares of the whole time. A step that errs however short it is lies across a jump in a law, and is taken.
_FIRST, _LONGEST, _JUMP, _SHORTEST = 1e-2, 4e-2, 1e-8, 1e-12
_CRAWLING = 1e-4  # beside a sliver ever shorter steps do converge, but the run would never end
_FIXED_REACH = 1.0  # a fixed step may be so long, times 1/|λ| of a mode exp(λt) that grows
_SMOOTH = 3  # steps in a row without a jump, a limiter or a new mesh, after which the fourth order pays
_SETTLING = 4  # fixed steps after a rough start or a jump, whose errors count only as far as they last
_BENT = 30  # a step across a kink errs by about the bend over this
_KEPT = 0.75  # of the longest step that follows such a mode
_BLINDLY = 50  # the first step is a guess, and is cut by this if it fails
_SAME = 1e-9  # of a step


@dataclass
class Pace:
    """A `fixed` step, or steps whose estimated errors stay below `tolerance`. They end on the `stops` and on the
    data's jumps and kinks.

    Attributes
    ----------
    length : float
        Of the next step.
    notes : dict
        What the model's limiters and checks, and the ledger, keep.
    error, mended : float
        That of the last step, and what the limiters changed after it, both relative. The next step need not be more
        exact than that change, which it would otherwise follow in detail.
    is_shown : bool
        Whether the last step is one for the user's table. The parts into which the data cut a fixed step are not.
    """

    timeline: Timeline
    fixed: float | None
    tolerance: float
    stops: Sequence[float]
    length: float = field(init=False)
    gauge: Gauge = field(default_factory=Gauge)
    drift: Drift = field(default_factory=Drift)
    growth: Growth = field(default_factory=Growth)
    notes: dict = field(default_factory=dict)
    error: float = 0.0
    mended: float = 0.0
    is_shown: bool = True
    _last: float = 0.0  # the length of the last step
    _smooth: int = 0  # the steps that have begun with a slope, in a row
    _settled: int = 0  # those since the start, or since a jump

    def __post_init__(self) -> None:
        self.end = self.timeline.end
        self.length = self.fixed or _FIRST * self.end

    @property
    def accuracy(self) -> float:
        """For the iteration, whose errors must stay well below those of the steps."""
        return float(np.clip(0.03 * self.error, 1e-7, 1e-5)) if self.fixed else 0.03 * self.tolerance

    @property
    def whole_error(self) -> float:
        """The largest so far, of all steps together."""
        return self.gauge.worst(self.drift.largest)

    def begin(self, stepper: Stepper, initial: Mapping[str, Any]) -> None:
        """Take note of the initial values, which the unknowns hold."""
        self.gauge.begin(stepper)
        self.notes = {"given": list(initial)}
        for limiter in stepper.limiters:
            limiter.begin(self.notes, initial)

    def stored(self) -> dict[str, Any]:
        """What a run needs in order to go on, beside its arrays."""
        return {**vars(self.gauge), "length": self.length, "notes": self.notes, "errors": self.drift.largest}

    def restore(self, stored: Mapping[str, Any], error: np.ndarray | None) -> None:
        self.gauge, self.drift = Gauge(stored["levels"], stored["sizes"]), Drift(error, stored.get("errors", {}))
        self.notes, self.length = stored["notes"], self.fixed or stored["length"]

    def _target(self, time: float) -> tuple[float, float, float | None]:
        """The next step's length and its end; and the last time before a jump, if it ends on one."""
        near = SAME_TIME * self.end
        asked = self.stops[bisect_right(self.stops, time + near) :][:1] or [self.end]
        stop = asked[0]
        if self.fixed:
            on_grid = (np.floor(time / self.fixed + _SAME) + 1) * self.fixed
            stop = on_grid if on_grid < stop - _SAME * self.fixed else stop
        wanted, jump = stop, None
        coming = self.timeline.jumps[bisect_right(self.timeline.jumps, time + near, key=lambda jump: jump.time) :][:1]
        kink = None if self.fixed else self.timeline.kink(time, self.length, _BENT * self.tolerance)
        if kink and kink.time < (1 - _SAME) * min([stop, *(jump.time for jump in coming)]) and kink.time > time + near:
            coming = [kink]
        if coming and coming[0].time < stop + near:
            jump = coming[0]
            stop = jump.time if jump.time < stop - near else stop
        # Equal steps up to the stop need no new factors.
        count = np.ceil((stop - time) / self.length * (1 - _SAME))
        seen = self.timeline.longest(time, length := (stop - time) / count)
        arrives = count == 1 and seen == length
        self.is_shown = not self.fixed or (stop == wanted if arrives else seen == length)
        length = self._last if abs(seen - self._last) < _SAME * seen else seen
        return length, stop if arrives else time + length, jump.before if jump and arrives else None

    def _method(self, start: State) -> Tableau:
        """The fourth order has five stages for three, but its steps are thrice as long where all is smooth."""
        if start.slope is None:
            return STARTING
        return THIRD if self.fixed or self._smooth < _SMOOTH else FOURTH

    def _heed_growth(self, stepper: Stepper, state: State, surely: bool = False) -> None:
        """Keep the step short enough to follow, to the tolerance, any disturbance that has the time to grow."""
        method = self._method(state)
        reach = _FIXED_REACH if self.fixed else (self.tolerance / abs(method.constant)) ** (1 / (method.order + 1))
        rate = self.growth.quickest(stepper, state, self.gauge, 0 if surely else reach / self.length, self.end)
        if rate * self.length > reach and self.fixed:
            self.growth.missed = rate if self.growth.rate else 0.0
        elif rate * self.length > reach:
            kept = _KEPT < rate * self._last / reach <= 1  # a change costs new factors
            self.length = self._last if kept else np.sqrt(_KEPT) * reach / rate

    def _failed(self, stepper: Stepper, time: float, failure: Exception) -> None:
        if self.length < _CRAWLING * self.end and (sliver := sliver_in(stepper.scheme.mesh)):
            raise fem.SolveError(f"Only tiny steps converge at t = {time:.8g}. {sliver}") from failure
        if self.length < _SHORTEST * self.end:
            raise fem.SolveError(
                f"No step from t = {time:.8g} converges, however short. The solution may blow up there, or leave the "
                f"range of a law; if not, refine the mesh. The last failure was: {failure}"
            ) from failure

    @blas_threads(1)  # its threads would only wait for each other, on vectors this short
    def attempt(self, stepper: Stepper, start: State, controlled: bool = True) -> Step:
        """One step, which is taken again, shorter, until it converges and meets the tolerance."""
        stepper.accuracy = self.accuracy
        stepper.measure_from(self.gauge.levels)
        if stepper.wake():
            start = start.afresh()
        if controlled and not stepper.is_resting:
            self._heed_growth(stepper, start)
        while True:
            method, (length, time, before_jump) = self._method(start), self._target(start.time)
            try:
                step = stepper.step(method, start, length, time if before_jump is None else min(time, before_jump))
            except fem.OutOfMemoryError:
                raise
            except (fem.SolveError, BadValueError) as failure:
                self.length, start = length / (4 if self._last or self.fixed else _BLINDLY), start.afresh()
                self._failed(stepper, start.time, failure)
                continue
            gauge, end = self.gauge.including(stepper, start.values, step.end.values), step.end._replace(time=time)
            self.error, allowed = gauge.relative(stepper, step.error), max(self.tolerance, self.mended)
            gain, rough = 0.9 * (allowed / max(self.error, 1e-300)) ** (1 / method.order), before_jump is not None
            if self.fixed:
                self.length = min(2 * self.length, self.fixed)
            elif controlled and self.error > allowed and length > _JUMP * self.end:
                self.length = length * max(gain, 0.1)
                continue
            elif controlled and self.error > allowed:
                rough = True
            elif controlled and not 0.92 < gain < 1.2:  # a change costs new factors
                longer = min(length * gain, max(4 * length, self.length))
                self.length = min(max(longer, _JUMP * self.end), _LONGEST * self.end)
            for name, size in self.gauge.sizes.items():
                gauge.sizes[name] *= self.timeline.to_come(start.time, time, gauge.sizes[name] / size) if size else 1
            self.gauge, self._last = gauge, length
            stepper.restore(step.stage)
            return step._replace(end=end.afresh() if rough else end)

    @blas_threads(1)
    def accept(self, stepper: Stepper, start: State, step: Step) -> State:
        """Enter a `step` in the books, and limit it. The fields then hold what the user is to see."""
        self._smooth = 0 if step.method is STARTING else self._smooth + 1
        stepper.ledger.enter(self.notes, start[:2], (step.stage.time, step.end.values), step.gained)
        self.drift.add(stepper, step, self.gauge)
        self._settled = self._settled + 1 if step.end.earlier else 0
        if not self.fixed or self._settled > _SETTLING:
            self.drift.note(stepper, self.gauge)
        self._rest_if_steady(stepper, start, step)
        end = stepper.limit(step, self.notes)
        self.mended = (
            0.0 if end.values is step.end.values else self.gauge.relative(stepper, end.values - step.end.values)
        )
        for check in stepper.scheme.dynamics.step_checks:
            check(self.notes)
        return end

    def _rest_if_steady(self, stepper: Stepper, start: State, step: Step) -> None:
        """A block that the others do not act on needs no more steps once it would stay as it is until the end."""
        if not stepper.may_rest or stepper.is_resting or self.growth.rate or step.end.time == self.end:
            return
        norms = self.gauge.norms(stepper, step.end.values - start.values)
        own = {name: norm for name, norm in norms.items() if name in stepper.blocks[0].unknowns}
        if self.gauge.worst(own) * max((self.end - step.end.time) / step.length, 1) <= self.accuracy:
            self._heed_growth(stepper, step.end, surely=True)
            if not self.growth.rate:
                stepper.restore(step.stage)
                stepper.rest()
