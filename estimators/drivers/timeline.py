"""What the data do in time. They are sampled beforehand, far more densely than the steps would look at them."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.scheme import Scheme
from fem.errors import InputError
from fem.forms.signals import Signal, signals_of

# Samples of a function of t alone, and of one of x too. More lie near the start, where switching on takes a time that
# has nothing to do with the end.
_SAMPLES, _SAMPLES_IN_SPACE, _EARLY = 2**16, 2**13, np.geomspace(1e-10, 1e-2, 400)
# Where a signal changes by this share of its range from one sample to the next, it gets more: up to so many times.
_STEEP, _CLOSER, _MOST_STEEP = 0.05, 3, 2000
_LEAST_JUMP = 1e-6  # of the range
_SHARP = 20  # a kink's change of slope, over those beside it
SAME_TIME = 1e-12  # of the end
# On a step the data must be about a cubic: to a share of their range so far, and in the mean, of their integral so far.
_IN_HEIGHT, _IN_AREA = 0.1, 1e-3
_FAINT = 1e-6  # of the whole range or integral: what comes before a pulse, and need not be followed
_FEWEST = 6  # samples on a step, for that test
_BESIDE = 1e-3  # of a step: a kink so near its start does no harm
_SAME_DATA = 1e-9


class Jump(NamedTuple):
    """The last time at which the data have their old value, and the one on which a step is to end."""

    before: float
    time: float


def _values(signal: Signal, times: np.ndarray) -> np.ndarray:
    """The run itself will complain of those that are not finite, if it meets them."""
    return np.nan_to_num(signal(times), posinf=0, neginf=0)


class _Trace:
    """The `values` of one signal, shape (times, points), with their range and their integral up to each time."""

    def __init__(self, signal: Signal, end: float) -> None:
        count = _SAMPLES if signal.points == 1 else _SAMPLES_IN_SPACE
        # An irrational offset keeps them off round times, and so off jumps.
        times = end * np.unique(np.r_[0, _EARLY, (np.arange(count) + np.sqrt(0.5)) / count, 1])
        values = _values(signal, times)
        self._first = times, values  # unlike the further samples, these do not depend on what comes later
        for _ in range(_CLOSER):
            (steep,) = np.nonzero(abs(np.diff(values, axis=0)).max(axis=1) > _STEEP * np.ptp(values, axis=0).max())
            if not 0 < len(steep) < _MOST_STEEP:
                break
            more = (times[steep, None] + np.outer(np.diff(times)[steep], np.arange(1, 8) / 8)).ravel()
            times, order = np.unique(np.r_[times, more], return_index=True)
            values = np.r_[values, _values(signal, more)][order]
        self.signal, self.times, self.values, self._widths = signal, times, values, np.gradient(times)
        ranges = (np.maximum.accumulate(values) - np.minimum.accumulate(values)).max(axis=1)
        areas = np.minimum(*(np.cumsum(abs(values - base).max(axis=1) * self._widths) for base in (0, values[0])))
        self.so_far, self.peak = ranges / (ranges[-1] or 1), times[abs(values).max(axis=1).argmax()]
        rounding = 1e-12 * abs(values).max()
        self._ranges = np.maximum(ranges, _FAINT * ranges[-1] + rounding / _IN_HEIGHT)
        self._areas = np.maximum(areas, _FAINT * areas[-1] + rounding * times / _IN_AREA)

    def jumps(self) -> list[Jump]:
        """Changes that stand out from their neighbours are bisected, for as long as they do not shrink."""
        changes = abs(np.diff(self.values, axis=0)).max(axis=1)
        slopes = np.pad(changes / np.diff(self.times), 1)
        (at,) = np.nonzero(
            (slopes[1:-1] > 2 * np.minimum(slopes[:-2], slopes[2:])) & (changes > _LEAST_JUMP * self._ranges[-1])
        )
        low, high, left, right = self.times[at], self.times[at + 1], self.values[at], self.values[at + 1]
        least = changes[at] / 4
        while (high - low > np.spacing(np.maximum(low, SAME_TIME * self.times[-1]))).any():
            middle = _values(self.signal, between := (low + high) / 2)
            early = abs(middle - left).max(axis=1) > abs(right - middle).max(axis=1)
            low, high = np.where(early, low, between), np.where(early, between, high)
            left, right = np.where(early[:, None], left, middle), np.where(early[:, None], middle, right)
            kept = abs(right - left).max(axis=1) > least
            low, high, left, right, least = low[kept], high[kept], left[kept], right[kept], least[kept]
        # Of the two times, that with fewer digits is the one that the user wrote.
        return [
            Jump(a, min(a, b, key=lambda t: len(repr(t)))) for a, b in zip(low.tolist(), high.tolist(), strict=True)
        ]

    @cached_property
    def kinks(self) -> tuple[np.ndarray, np.ndarray]:
        """Where its slope changes far more than just before and after, and that change over its range."""
        times, values = self._first
        slopes = np.diff(values, axis=0) / np.diff(times)[:, None]
        turns, across = abs(np.diff(slopes, axis=0)).max(axis=1), (slopes[2:] - slopes[:-2])[1:-1]
        sizes = abs(across).max(axis=1)
        sharp = (sizes > _SHARP * (turns[:-3] + turns[3:])) & (sizes * times[-1] > _LEAST_JUMP * self._ranges[-1])
        beside = np.pad(sizes, 1)
        (at,) = np.nonzero(sharp & (sizes >= np.maximum(beside[:-2], beside[2:])))
        point, interval = abs(across[at]).argmax(axis=1), at + 2
        # The lines from both sides meet within the interval, unless it holds a jump.
        share = (slopes[interval + 1, point] - slopes[interval, point]) / across[at, point]
        found, inside = times[interval] + share * np.diff(times)[interval], abs(share - 0.5) < 0.51
        return found[inside], sizes[at][inside] / self._ranges[-1]

    def is_seen(self, start: float, stop: float) -> bool:
        """Whether a few samples between two times tell all that happens there."""
        first, last = np.searchsorted(self.times, start, "right"), np.searchsorted(self.times, stop)
        if last - first < _FEWEST:
            return True
        s, values = (self.times[first:last] - start) / (stop - start), self.values[first:last]
        nodes = np.unique(np.minimum(np.searchsorted(s, [0, 1 / 4, 3 / 4, 1]), len(s) - 1))
        powers = np.vander(s, len(nodes))
        offsets = values - values[0]
        gaps = abs(offsets - powers @ np.linalg.solve(powers[nodes], offsets[nodes])).max(axis=1)
        area = gaps @ self._widths[first:last]
        return bool(gaps.max() <= _IN_HEIGHT * self._ranges[last - 1] and area <= _IN_AREA * self._areas[last - 1])

    def record(self, time: float) -> list[float] | None:
        """A digest of how it has varied before a `time`, and its size; None if it has not."""
        times, past = (samples[self._first[0] < time] for samples in self._first)
        if not len(past) or not (changes := (past - past[-1]).ravel()).any():
            return None
        # A smooth weight, under which a change cannot cancel by chance.
        weights = np.repeat(1.5 + np.sin(7 * times / time), past.shape[1])
        return [float(np.mean(weights * (changes + abs(changes) / 2))), float(abs(changes).mean())]


class Timeline:
    """Of all data of a `scheme` that depend on t, from zero to the `end`.

    Attributes
    ----------
    jumps : list of Jump
        In order.
    """

    def __init__(self, scheme: Scheme, end: float) -> None:
        assert scheme.clock
        self.end, self._traces, found = end, list[_Trace](), list[Jump]()
        for signal in signals_of(scheme.form, scheme.mesh, scheme.clock.time):
            with suppress(InputError):  # if a function fails at some time, the run says so when it gets there
                found += (trace := _Trace(signal, end)).jumps()
                self._traces.append(trace)
        self.jumps: list[Jump] = []
        for jump in sorted(found):
            if jump.time > (self.jumps[-1].time if self.jumps else 0) + SAME_TIME * end:
                self.jumps.append(jump)

    def kink(self, start: float, length: float, least: float) -> Jump | None:
        """The first on a step that bends data by the `least` share of their range. Error estimates may miss it."""
        found = []
        for times, turns in (trace.kinks for trace in self._traces):
            within = slice(*np.searchsorted(times, [start + _BESIDE * length, start + (1 + _BESIDE) * length]))
            found += times[within][turns[within] * length > least][:1].tolist()
        return Jump(time := float(f"{min(found):.10g}"), time) if found else None

    def peaks_within(self, start: float, stop: float) -> bool:
        """Whether a datum has its greatest size of the whole run between two times."""
        return any(start < trace.peak <= stop for trace in self._traces)

    def to_come(self, start: float, stop: float, factor: float) -> float:
        """By how much more a solution is sure to grow, that has grown by a `factor` between two times.

        It is, if that was in step with data that are still faint, as in the tail that comes before a pulse.
        """
        for trace in self._traces:
            before, now = np.interp([start, stop], trace.times, np.log(np.maximum(trace.so_far, 1e-300)))
            if now < np.log(_FAINT) and now - before > 0.3 and abs(np.log(factor) / (now - before) - 1) < 0.25:
                return float(_FAINT / np.exp(now))
        return 1.0

    def longest(self, start: float, length: float) -> float:
        """The `length`, halved until a step sees all the data. It must cross no jump."""
        margin = 2 * SAME_TIME * self.end
        while not all(trace.is_seen(start + margin, start + length - margin) for trace in self._traces):
            length /= 2
        return length

    def record(self, time: float) -> list[list]:
        """The name and a digest of each datum that has varied before a `time`."""
        found = [(trace.signal, digest) for trace in self._traces if (digest := trace.record(time))]
        # A datum's parts depend on how it is written, so they count only where the sampled points miss the whole.
        whole = {signal.name for signal, _ in found if signal.is_whole}
        named = any(trace.signal.name for trace in self._traces)
        return [
            [signal.name or "a function of t", *digest]
            for signal, digest in found
            if signal.is_whole or (signal.name not in whole and (signal.name or not named))
        ]


def changed_data(stored: Sequence[Sequence], given: Sequence[Sequence]) -> list[str]:
    """The names of what is in one of two records only. Names are not compared, so a release may reword them."""
    return [
        name
        for ours, theirs in ((stored, given), (given, stored))
        for name, value, size in ours
        if not any(abs(other - value) <= _SAME_DATA * size for _, other, _ in theirs)
    ]
