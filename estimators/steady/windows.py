"""Finds the range of each steady scalar that has nonlinear laws, and tells whether a state keeps to it."""

from collections.abc import Iterable
from functools import cache, partial
from itertools import pairwise

import numpy as np

import fem
from estimators.clock import is_running
from estimators.ranges import BoundedScalar, first_zero
from estimators.scheme import Scheme
from fem.fields.window import NARROW, Window

_RESOLUTION = 1e-9  # of a bound, as a share of the way to it
_NEGLIGIBLE = 1e-13  # share of the push at the given values
_SLACK = 1e-3  # of the range: a state that passes a bound by more gives cause to find it again
_SOUGHT = 0.5  # of a start's spread; no overshoot of a coarser solution passes a bound by so much
# A bound is sought at these multiples of the given values' size; or, if they are all zero, in any units.
_NEAR, _ANYWHERE = 16.0 ** np.arange(5), 16.0 ** np.arange(-20, 21)


class Ranges:
    """For those of some `names` that have a window. It is false if there are none, or in a run in time.

    Attributes
    ----------
    have_sources : bool
        Whether a source looks through one of the windows.
    breach : str
        A sentence on the last state that was found beyond a bound.
    """

    def __init__(self, scheme: Scheme, names: Iterable[str]) -> None:
        windows = {} if is_running(scheme) else scheme.dynamics.windows
        self._pairs = [(BoundedScalar(scheme, name), windows[name]) for name in names if name in windows]
        self._starts = {scalar.name: _extremes(scalar) for scalar, _ in self._pairs}
        self._given = cache(self._find_given)
        self.have_sources, self.breach = any(window.holds_a_source for _, window in self._pairs), ""

    def __bool__(self) -> bool:
        return bool(self._pairs)

    @property
    def share(self) -> fem.Constant:
        return self._pairs[0][1].share

    def _find_given(self, scalar: BoundedScalar, window: Window, sign: int) -> float:
        """The end of the given values. A start that lies well beyond a bound is among them: it seeks another root."""
        given, start = window.given[sign > 0], self._starts[scalar.name]
        extreme = start[sign > 0]
        if sign * (extreme - given) <= 0 or not scalar.push(sign, 0.0, extreme):
            return given
        beyond = sign * (extreme - _bound(scalar, sign, given, [extreme]))
        return extreme if beyond > _SOUGHT * np.ptp([*start, *window.given]) else given

    def open(self) -> None:
        for _, window in self._pairs:
            window.open()

    def close(self) -> bool:
        """Close the windows on the ranges that the present state implies, and tell whether any has an end."""
        return any([self._fit(scalar, window, np.inf, -np.inf) for scalar, window in self._pairs])  # noqa: C419

    def widen(self) -> bool:
        """Whether a window had to change: other unknowns have moved its bounds, or its width was a poor guess."""
        grown = False
        for scalar, window in self._pairs:
            (low, high, width), values = window.ends, scalar.samples()
            escaped = max(low - values.min(), values.max() - high) > _SLACK * width
            misjudged = 0 < np.ptp([*window.given, values.min(), values.max()]) < _SLACK * width
            if width and (escaped or misjudged):
                self._fit(scalar, window, low, high)
                grown |= not np.allclose(window.ends, (low, high, width), rtol=0, atol=_SLACK * width)
        return grown

    def is_breached(self) -> bool:
        """Whether a scalar is beyond a bound, at a value where its laws drive it farther out or have no value."""
        for scalar, window in self._pairs:
            values = _extremes(scalar)
            for sign, extreme in zip((-1, 1), values, strict=True):
                if sign * (extreme - window.given[sign > 0]) <= 0 or not (push := scalar.push(sign, 0.0, extreme)):
                    continue
                given = self._given(scalar, window, sign)
                bound = _bound(scalar, sign, given, [extreme]) if sign * (extreme - given) > 0 else np.inf
                if np.isfinite(bound) and (push == np.inf or sign * (extreme - bound) > NARROW * np.ptp(values)):
                    self.breach = (
                        f"One root has {scalar.name} = {extreme:.3g}, but by the maximum principle {scalar.name} "
                        f"cannot pass {bound:.3g}."
                    )
                    return True
        return False

    def _fit(self, scalar: BoundedScalar, window: Window, low: float, high: float) -> bool:
        """Close a `window` on a range that includes the one from `low` to `high`."""
        values, before = scalar.samples(), window.ends[2]
        window.open()
        least, most = (self._given(scalar, window, sign) for sign in (-1, 1))
        size = (most - least) or abs(most)
        steps = size * _NEAR if size else _ANYWHERE
        low = min(low, _bound(scalar, -1, least, least - steps))
        high = max(high, _bound(scalar, 1, most, most + steps))
        ends = [end for end in (low, high) if abs(end) < np.sqrt(np.finfo(float).max)]
        if ends:
            # Without a second end, the state tells the width; before there is one, any guess will do.
            width = np.ptp([*ends, least, most]) or abs(values - ends[0]).max() or before or size or 1.0
            window.close(low, high, float(width))
        return bool(ends)


def _extremes(scalar: BoundedScalar) -> tuple[float, float]:
    values = scalar.samples()
    return float(values.min()), float(values.max())


def _bound(scalar: BoundedScalar, sign: int, start: float, stops: Iterable[float]) -> float:
    """The first value from `start` through the `stops` at which nothing pushes outwards; or else infinity."""
    marks = [start, *stops]
    if start * marks[-1] < 0:  # most laws of a concentration end there, and may be steeper than any search can see
        marks = sorted([*marks, 0.0], reverse=sign < 0)
    if not (first := scalar.push(sign, 0.0, start)):
        return start
    push = cache(partial(scalar.push, sign, _NEGLIGIBLE * first if first < np.inf else 0.0))
    for near, far in pairwise(marks):
        resolution = _RESOLUTION * abs(far - near)
        if not push(far) and push(far - sign * resolution):
            return far
        if (found := first_zero(push, near, far, resolution)) is not None:
            return found
    return sign * np.inf
