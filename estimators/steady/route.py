"""Reaches a steady state with no help: by the method that was asked for, then by continuation, then in pseudo-time."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial

import numpy as np

import fem
from estimators.clock import Moment, is_running, moving, set_moment
from estimators.dynamics import close_windows, closed_windows, now
from estimators.scheme import Scheme
from estimators.steady.onset import Loop
from estimators.steady.windows import Ranges
from fem.errors import BadValueError, StalledError
from fem.fields.window import NARROW
from fem.forms.form import holds
from fem.forms.numbering import Numbering
from fem.mesh.slivers import sliver_in
from fem.nonlinear.attempts import Attempts, Patience, Spent
from fem.nonlinear.iteration import LEAST_DAMPING, defaults
from fem.nonlinear.path import follow
from fem.nonlinear.pseudo_time import march

BUDGET = 400  # Newton steps for a solution
# On the way a rough solution does as well as a fine one, and less will do for a step in pseudo-time.
_ROUGH, _ROUGHER = 3e-2, 0.1
# But a sharp law bends where the solution is faint, as in a plug, and a rough one has not found that place.
_CLOSE = 3e-4

# Where a milder problem or a shorter step is at hand, that is cheaper than a struggle.
_FIRST, _LAST, _ON_THE_WAY, _IN_PSEUDO_TIME = Patience(14, 0.03), Patience(20, 0.03), Patience(7, 0.2), Patience(4, 0.4)
# Newton's method overshoots on a sharp law, and needs damping however short the step. The last resort never gives up.
_SHARPENING, _STUBBORN = Patience(25, 1e-4), Patience(60, LEAST_DAMPING)

_MILD = 1e-1, 1e-2, 1e-3, 1e-5, 1e-8, 1e-12  # strengths to start from
# The first factor on the strength, on the strength just above an onset, and on the smoothing; and the least one.
_RAISING, _FROM_ONSET, _LOWERING, _LEAST_FACTOR = 3.2, 2.0, 10.0, 1.05
_EASY, _GROWTH = 3, 1.6  # after a solve in so few Newton steps, the next stride is so much longer
_SAME_SCALE, _SCALINGS = 1.4, 8  # a smoothing's scale need only be right to this factor; and the tries to get there
# In units of the time scale: the first step in pseudo-time, and one that is all but a steady solve.
_FIRST_STEP, _LONG_STEP = 1 / 3, 100.0
_DRIFTS, _DRIFT = 10, 100  # long steps; and a change in one that is no more than a drift, in tolerances
# Shares of a mode's amplitude: those to start from, and the least that makes another state.
_PUSHES, _MOVED = (0.25, -0.25, 0.5, 0.1), 1e-3
_WIDEST, _WIDENINGS = 0.5, 5  # the first share of a window; and the tries to find ranges that depend on each other


class PartlyReached(fem.SolveError):
    """Only a milder problem was solved, so a finer mesh may help."""


class Route:
    """Solves for some `unknowns` of a scheme. Each method tells whether it succeeded."""

    def __init__(
        self,
        scheme: Scheme,
        form: fem.Form,
        unknowns: Mapping[str, fem.Field],
        attempt: Attempts,
        tolerance: float | None,
    ) -> None:
        self.scheme, self.unknowns, self.attempt, self.tolerance = scheme, unknowns, attempt, tolerance
        self.state, dynamics = Numbering(list(unknowns.values())), scheme.dynamics
        self.rest = self.state.origin()
        self.warm = not np.array_equal(self.state.read(), self.rest)
        self.strength = fem.Constant(1.0) if dynamics.strength is None else dynamics.strength
        self.smoothing = dynamics.smoothing if dynamics.smoothing and holds(form, dynamics.smoothing[0]) else None
        self.reached = 0.0  # the strength
        self.ranges = Ranges(scheme, unknowns)

    def run(self, method: str, loop: Callable[..., Loop], sought: bool) -> list[str]:
        """The doubts about the result, which may have been `sought` from initial values."""
        try:
            with suppress(Spent):
                if self._in_range(method) if self.ranges else self._as_asked(method) or self._arrive(self.tolerance):
                    return self._leave_if_unstable(loop, sought)
        finally:
            self.strength.value = 1
        raise self._failure()

    def _as_asked(self, method: str) -> bool:
        """Newton's method is the route's own, so only the others have a turn before it."""
        patience = Patience(defaults(method).steps, LEAST_DAMPING)
        return method != "newton" and self._at_its_scale(lambda: self.attempt(self.tolerance, patience, method))

    def _arrive(self, tolerance: float | None) -> bool:
        return self._sharpen(tolerance) if self.smoothing else self._strengthen(tolerance)

    def _in_range(self, method: str) -> bool:
        """To a state that keeps the maximum principle, with laws that may be singular beyond the scalars' ranges."""
        ranges, start = self.ranges, self.state.read()
        try:
            solved = self._as_asked(method) or self._at_its_scale(lambda: self.attempt(self.tolerance, _FIRST))
        except BadValueError:  # a warm start may lie a little outside; any other fault shows again
            if not (self.warm and ranges.close()):
                raise
        else:
            if solved and not ranges.is_breached():
                return True
            self.state.write(start)
            if not ((solved or ranges.have_sources or self.attempt.law) and ranges.close()):
                return self._arrive(self.tolerance) and not ranges.is_breached()
        for _ in range(_WIDENINGS):
            if not self._through_windows():
                return False
            if not ranges.widen():
                break
        else:
            return False
        # Where the scalars keep clear of the trouble, the laws need no change at all.
        closed, state = closed_windows(self.scheme.dynamics), self.state.read()
        ranges.open()
        with suppress(Spent):
            if not ranges.is_breached() and self.attempt(self.tolerance, _SHARPENING) and not ranges.is_breached():
                return True
        self.state.write(state)
        close_windows(self.scheme.dynamics, closed)
        return True

    def _through_windows(self) -> bool:
        """Sources are first straight lines over half the range, and then over less and less of it."""
        if not self.ranges.have_sources:
            return self._arrive(self.tolerance)
        if self.warm and self.attempt(self.tolerance, _FIRST):
            return True
        try:
            self.ranges.share.value = _WIDEST
            followed = self._arrive(_ROUGH) and self._follow(self.ranges.share, NARROW, _LOWERING, _SHARPENING)
        finally:
            self.ranges.share.value = NARROW
        return self._finish_sharp(followed, self.tolerance)

    def _strengthen(self, tolerance: float | None) -> bool:
        """To the full strength. A warm start is kept for as long as it helps."""
        if self._finish(tolerance, _FIRST):
            return True
        self.state.write(self.rest)
        # If even the mildest problem fails on a mesh with a sliver, no struggle will help.
        sliver = bool(sliver_in(self.scheme.mesh))
        for mild in () if self.scheme.dynamics.strength is None else _MILD[-1:] if sliver else _MILD:
            self.strength.value = mild
            if self.attempt(_ROUGH, _ON_THE_WAY):
                break
        else:  # the strength is not what is hard
            self.strength.value = 1
            if sliver:
                return False
            return bool(self.attempt(tolerance, _STUBBORN) or (self._march() and self.attempt(tolerance, _LAST)))
        if not self._follow(self.strength, 1.0, _RAISING, _ON_THE_WAY):
            self.reached, self.strength.value, milder = self.strength.value, 1, self.state.read()
            if not self._march():
                self.state.write(milder)
                return False
        return self._finish(tolerance, _LAST)

    def _sharpen(self, tolerance: float | None) -> bool:
        """A sharp law is first made as mild as its scale allows."""
        assert self.smoothing
        share, sharp = self.smoothing[0], self.smoothing[0].value
        if self.warm and self._at_its_scale(lambda: self.attempt(tolerance, _LAST)):
            return True
        try:
            share.value = 1
            if not self._at_its_scale(lambda: self.attempt(_ROUGH, _STUBBORN) or self._strengthen(_ROUGH)):
                return False
            self.reached, followed = 1.0, self._follow(share, sharp, _LOWERING, _SHARPENING)
        finally:
            share.value = sharp
        return self._finish_sharp(followed, tolerance)

    def _finish_sharp(self, followed: bool, tolerance: float | None) -> bool:
        """With the true law: at once if the way was `followed` to it, or else in pseudo-time."""
        finish = partial(self._at_its_scale, lambda: self.attempt(tolerance, _STUBBORN))
        return (followed and finish()) or (self._march() and finish())

    def _at_its_scale(self, solve: Callable[[], object]) -> bool:
        """A smoothing keeps its scale during a solve, so that is repeated if the scale was far off."""
        scale = self.smoothing[1] if self.smoothing else 1.0
        for _ in range(_SCALINGS):
            before = now(scale)
            if not solve():
                return False
            if before / _SAME_SCALE <= now(scale) <= before * _SAME_SCALE:
                break
        return True

    def _follow(
        self, constant: fem.Constant, goal: float, factor: float, patience: Patience, keep: Callable = lambda: True
    ) -> bool:
        """From a solution at a constant's value to a rough one at `goal`, through states that one would `keep`."""

        def solve_at(value: float) -> float:
            before, constant.value = self.state.read(), value
            if (steps := self.attempt(_CLOSE if patience is _SHARPENING else _ROUGH, patience)) and keep():
                return _GROWTH if len(steps) <= _EASY else 1
            self.state.write(before)
            return 0

        first, shortest = np.log([factor, _LEAST_FACTOR]) / (abs(np.log(goal / constant.value)) or 1)
        constant.value = follow(solve_at, constant.value, goal, first, shortest)
        return bool(constant.value == goal)

    def _pseudo_steps(
        self, first: float, most: int, tolerance: float, patience: Patience
    ) -> Iterator[tuple[list, float]]:
        """Those of `march`, in units of the shortest time scale. There are none without one, or in real time."""
        scales = {} if is_running(self.scheme) else self.scheme.dynamics.time_scales
        unit = min((now(scale) for name, scale in scales.items() if name in self.unknowns), default=np.inf)

        def step(length: float) -> list[float]:
            pasts = {name: field.coefficients for name, field in moving(self.scheme).items()}
            set_moment(self.scheme, Moment(0.0, 1 / (length * unit), pasts))
            try:
                return self.attempt(tolerance, patience)
            finally:
                set_moment(self.scheme, Moment(0.0, 0.0, {}))

        return march(step, first, most if unit < np.inf else 0)

    def _march(self) -> bool:
        """In pseudo-time, until the state hardly changes or the steps are long, and Newton's method can take over."""
        for sizes, length in self._pseudo_steps(_FIRST_STEP, BUDGET, _ROUGHER, _IN_PSEUDO_TIME):
            calm = len(sizes) == 1 and (sizes[0] < _ROUGHER**2 or length > _LONG_STEP * _FIRST_STEP)
            if calm and self.attempt(_ROUGH * _ROUGHER, _ON_THE_WAY):
                return True
        return False

    def _finish(self, tolerance: float | None, patience: Patience) -> bool:
        """By Newton's method; or, if that comes close and then wanders, by long steps in pseudo-time.

        It wanders along a family of solutions, as when rolls may lie anywhere in a periodic layer.
        """
        count, before = len(self.attempt.steps), self.state.read()
        if self.attempt(tolerance, patience):
            return True
        tolerance, last = tolerance or defaults("newton").tolerance, np.inf
        close = min(self.attempt.steps[count:]) <= _ROUGH
        for sizes, _ in self._pseudo_steps(_LONG_STEP, _DRIFTS, tolerance, _FIRST) if close else ():
            if not sizes:
                break
            # What is left in the end is a drift along the family, which only the mesh's own pattern drives.
            if sizes[0] <= tolerance or last / 2 < sizes[0] < _DRIFT * tolerance:
                return True
            last = sizes[0]
        self.state.write(before)
        return False

    def _leave_if_unstable(self, loop_through: Callable[..., Loop], sought: bool) -> list[str]:
        """Go on from an unstable state along its leading mode, from just above the onset. It gives the doubts."""
        feedback, doubts = self.scheme.dynamics.feedback, []
        if not feedback or is_running(self.scheme) or not self.unknowns.keys() >= feedback.amplitudes.keys():
            return []

        def test(sought: bool) -> tuple[float, np.ndarray]:
            names = list(feedback.amplitudes)
            if not (suspects := feedback.suspects(sought) if feedback.suspects else names):
                return 0.0, np.empty(0)
            found = loop_through(feedback, names).leading()
            if (
                found[0] <= 1
                and len(suspects) < len(names)
                and (alone := loop_through(feedback, suspects).leading()[0]) > 1
            ):
                doubts.append(
                    f"This slow state would be unstable through {suspects[0]} alone, {alone:.3g} times over. The other "
                    "unknowns prevent steady growth, but it may oscillate: test it with estimators.stability."
                )
            return found

        gain, disturbance = test(sought)
        if gain <= 1:
            return doubts
        base, loop = self.state.read(), loop_through(feedback, list(feedback.amplitudes))
        with suppress(Spent):
            if self._leave(loop, gain, disturbance) and test(True)[0] <= 1:
                return doubts
        self.state.write(base)
        return [
            *doubts,
            f"This state solves the equations but is unstable, with {gain:.3g} times the critical {feedback.name}, and "
            "no steady state was found from it. Refine the mesh, give `initial` values, or use estimators.evolve. "
            "estimators.stability gives the modes that grow.",
        ]

    def _leave(self, loop: Loop, gain: float, disturbance: np.ndarray) -> bool:
        base, self.strength.value = self.state.read(), 1 / gain
        mode = loop.mode(disturbance)  # at the onset, where its parts are in proportion

        def moved() -> bool:
            return loop.size(self.state.read() - base) > _MOVED

        for push in _PUSHES:
            self.strength.value = min(1.0, _FROM_ONSET / gain)
            self.state.write(base + push * mode)
            found = self.attempt(_ROUGH * _ROUGHER, _LAST) and moved()
            found = found and self._follow(self.strength, 1.0, _FROM_ONSET, _ON_THE_WAY, moved)
            if found and self._finish(self.tolerance, _LAST) and moved():
                return True
        # Newton's method is lost where the mode may turn freely, as a roll in a round dish may. Time finds its place.
        self.strength.value = 1
        self.state.write(base + max(_PUSHES) * mode)
        return self._march() and self._finish(self.tolerance, _LAST) and moved()

    def _failure(self) -> fem.SolveError:
        steps, steady, describe = self.attempt.steps, not is_running(self.scheme), self.scheme.dynamics.describe
        if isinstance(self.attempt.obstacle, fem.SingularError) and not np.isfinite(steps).any():
            self.attempt.obstacle.args = (f"{self.attempt.obstacle} {describe() if describe else ''}".rstrip(),)
            return self.attempt.obstacle
        sliver = sliver_in(self.scheme.mesh)
        advice = [
            "A law may be too sharp, as a yield stress is: round it off."
            if self.smoothing and self.reached == 1
            else "",
            "The mesh may be too coarse: refine it, or raise the order.",
            "Or there may be no steady state: follow the problem in time with estimators.evolve, or from milder data "
            "with estimators.branch."
            if steady
            else "",
        ]
        sentences = [
            f"The {'steady state' if steady else 'state that a step in time starts from'} did not converge in "
            f"{len(steps)} steps.",
            f"It got as far as {self.reached:.1%} of the strength of its hard terms." if 0 < self.reached < 1 else "",
            describe() if describe else "",
            self.ranges.breach,
            f"A step leaves the range of a law: {self.attempt.law}" if self.attempt.law else "",
            str(self.attempt.obstacle) if isinstance(self.attempt.obstacle, StalledError) else "",
            *([sliver] if sliver else advice),
        ]
        error = (PartlyReached if self.reached and not sliver else fem.SolveError)(" ".join(filter(None, sentences)))
        error.steps, error.iterate = steps, dict(self.unknowns)
        return error
