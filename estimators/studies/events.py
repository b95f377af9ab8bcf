"""Finds what happens between two points of a branch: where it turns, and where a rate crosses the imaginary axis."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from estimators.studies.stability import usual_rate
from estimators.studies.symmetry import ALIKE, Shifts, cosine
from estimators.studies.track import Track
from fem.nonlinear.arclength import Curve, Point
from fem.nonlinear.rightmost import Mode, follow_mode, nearest_modes, rightmost

_TOLERANCE = 1e-6  # of a mode's residual
# Shares of the slow rate: the least rate that counts as growth, that of Newton's pseudo-time, and a search's shift.
_ROUNDING, _DAMPING, _OFFSET = 1e-7, 1e-5, 1e-3
_NEAREST = 6  # rates that are watched where the problem has none of its own
_LOCATED, _MOST_TRIALS = 1e-5, 10  # the share of a step to which an event is found, and the solves for that
_ROUGHLY = 1e-3  # that share, where the solves fail any closer to the event
_BESIDE = 0.01  # of a step; over about so much, a point may be extrapolated
_ONE_EVENT = 1e-3  # crossings whose parameters are so close are one, which only the mesh splits


class Station(NamedTuple):
    """A point with its leading `modes`."""

    point: Point
    modes: list[Mode]


class Crossing(NamedTuple):
    kind: str
    point: Point
    mode: Mode | None
    share: float  # of the step


class Watch:
    """Looks at the points of one branch.

    Attributes
    ----------
    doubts : list of complex
        Rates that might grow but did not converge, or whose crossings could not be found.
    """

    def __init__(self, track: Track, curve: Curve) -> None:
        self._track, self._curve, self._rate, self._slow = track, curve, 0.0, 0.0
        self.doubts: list[complex] = []
        self._fastest = 0.0

    def calibrate(self, z: np.ndarray, fork: np.ndarray | None = None) -> None:
        """Find the slow rate at the first point, which may be a bifurcation with the mode `fork`."""
        solution, pencil = self._track.pencil(z)
        self._rate = usual_rate(solution.scheme, pencil) if self._track.has_rates else 1e-7 * pencil.diffusive_rate()
        rates = [abs(mode.value) for mode in nearest_modes(pencil, 0.03 * self._rate, _NEAREST, np.sqrt(_TOLERANCE))]
        self._slow = sorted(rates)[len(rates) // 2] if rates else self._rate  # the very slowest may be zero
        self._track.damping = _DAMPING * self._slow
        self._rate = max(self._rate, self._slow / 2) if self._track.has_rates else _OFFSET * self._slow
        self._shifts = Shifts(self._track, self._curve, self._slow)
        self._shifts.find(z, rates, fork)

    def station(self, point: Point, is_first: bool = False) -> Station:
        """At the ends all frequencies are searched; between them only those that have been weakly damped."""
        pencil, shifts = self._track.pencil(point.z)[1], self._shifts
        if not self._track.has_rates:
            return Station(
                point, shifts.without(pencil, nearest_modes(pencil, self._rate, _NEAREST, _TOLERANCE), point.z)
            )
        fastest = None if is_first or point.z[-1] in (0, 1) else self._fastest
        above = min(_ROUNDING * self._slow, shifts.lowest)
        modes, fastest, doubts = rightmost(pencil, 1 + len(shifts), self._rate, _TOLERANCE, above, fastest)
        self._fastest = max(self._fastest, fastest)
        self.doubts += [value for value in doubts if value.real > 0]
        return Station(point, shifts.without(pencil, modes, point.z))

    def growing(self, station: Station) -> list[Mode]:
        return [mode for mode in station.modes if mode.value.real > _ROUNDING * self._slow]

    def count(self, station: Station) -> int:
        """Of the rates that grow."""
        return sum(1 + bool(mode.value.imag) for mode in self.growing(station))

    def _suspects(self, first: Station, second: Station) -> tuple[list[Mode], bool]:
        """The modes that seem to have crossed, and whether they are those of the `second` point."""
        if self._track.has_rates:
            left = abs(change := self.count(second) - self.count(first))
            found: list[Mode] = []
            for mode in reversed(self.growing(second if change > 0 else first)):
                if left > 0:
                    found, left = [*found, mode], left - 1 - bool(mode.value.imag)
            return found, change > 0
        pencil = self._track.pencil(second.point.z)[1]

        def has_crossed(mode: Mode) -> bool:
            cosines = [cosine(pencil, mode.vector, [other.vector]) for other in first.modes]
            before = first.modes[int(np.argmax(cosines))].value.real
            return max(cosines) > ALIKE and before * mode.value.real < 0

        return [mode for mode in second.modes if first.modes and not mode.value.imag and has_crossed(mode)], True

    def crossings(self, first: Station, second: Station, insist: bool) -> list[Crossing] | None:
        """In their order; or None if the step must be shorter to tell them, unless one must `insist`."""
        suspects, at_second = self._suspects(first, second)
        a, b = first.point, second.point
        if a.tangent[-1] * b.tangent[-1] < 0:
            if len(suspects) > 1 and not insist:
                return None
            root = self._root(a, b, self._rise(a)[0], self._rise(b)[0], self._rise)
            if not root and not insist:
                return None
            share, point, _ = root or (1.0, b, None)
            # A branch that turns with no change of its stability passes the bifurcation at which it starts.
            is_fold = bool(suspects) or not self._track.has_rates
            return [Crossing("fold" if is_fold else "bifurcation", point, suspects[0] if suspects else None, share)]
        found: list[Crossing] = []
        for number, suspect in enumerate(suspects):
            if any(abs(suspect.value - other.value) <= _ONE_EVENT * self._slow for other in suspects[:number]):
                continue
            if (crossing := self._crossing(a, b, suspect, at_second)) is None and not insist:
                return None
            if crossing is None:
                self.doubts.append(suspect.value)
            elif not any(self._is_same(crossing, other) for other in found):
                found.append(crossing)
        return sorted(found, key=lambda crossing: crossing.share)

    def _rise(self, point: Point) -> tuple[float, None]:
        return point.tangent[-1] / self._curve.length(point.tangent), None

    def _is_same(self, crossing: Crossing, other: Crossing) -> bool:
        first, second = (self._track.parameter(each.point.z[-1]) for each in (crossing, other))
        return crossing.kind == other.kind and abs(first - second) <= _ONE_EVENT * abs(first)

    def _crossing(self, a: Point, b: Point, suspect: Mode, at_second: bool) -> Crossing | None:
        last, offset = [suspect], max(abs(suspect.value.real), 0.03 * abs(suspect.value), _OFFSET * self._slow)

        def growth(point: Point) -> tuple[float, Mode] | None:
            guess = Mode(1j * last[0].value.imag, last[0].vector)
            if not (mode := follow_mode(self._track.pencil(point.z)[1], guess, offset / 2, _TOLERANCE)):
                return None
            last[0] = mode
            return mode.value.real, mode

        if not (beyond := growth(a if at_second else b)):
            return None
        if beyond[0] * np.sign(suspect.value.real) > _ROUNDING * self._slow:
            return None
        ends = (beyond[0], suspect.value.real) if at_second else (suspect.value.real, beyond[0])
        if not (root := self._root(a, b, *ends, growth)):
            return None
        share, point, mode = root
        return Crossing("hopf" if (mode or suspect).value.imag else "bifurcation", point, mode or suspect, share)

    def _near(self, a: Point, b: Point, share: float, trials: list[tuple]) -> tuple[float, Point | None]:
        """The point at a `share`, or one beside it. At a bifurcation Newton's method magnifies the mesh's bias."""
        curve, (known, _, nearest, _) = self._curve, min(trials, key=lambda trial: abs(trial[0] - share))
        if point := curve.between(a, b, share):
            return share, point
        if abs(known - share) > 2 * _BESIDE:
            return (share := share + np.copysign(_BESIDE, 0.5 - share)), curve.between(a, b, share)
        shift = curve.interpolated(a, b, share) - curve.interpolated(a, b, known)
        return share, Point(nearest.z + shift, nearest.tangent)

    def _root(self, a: Point, b: Point, first: float, second: float, test: Callable) -> tuple[float, Point, Any] | None:
        """Where a `test` vanishes that has these values at two points, and what else it gives there; if it does."""
        trials: list[tuple[float, float, Point, Any]] = [(0.0, first, a, None), (1.0, second, b, None)]
        low, high = 0.0, 1.0
        for _ in range(_MOST_TRIALS):
            (s, f, *_), (t, g, *_) = sorted(trials, key=lambda trial: abs(trial[1]))[:2]
            share = s - f * (t - s) / (g - f) if g != f else s
            if abs(share - s) < _LOCATED and len(trials) > 2:
                break
            share = share if low <= share <= high else (low + high) / 2
            share, point = self._near(a, b, share, trials)
            if not (point and (result := test(point))):
                break
            trials.append((share, result[0], point, result[1]))
            low, high = (share, high) if (result[0] > 0) == (first > second) else (low, share)
        share, left, point, extra = min(trials, key=lambda trial: abs(trial[1]))
        return (share, point, extra) if abs(left) <= _ROUGHLY * abs(first - second) else None
