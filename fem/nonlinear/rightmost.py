"""Finds the eigenvalues with the greatest real parts, with no hint of where they are.

With a real shift σ > 0, the map λ → 1/(λ - σ) takes the stable half plane to a disc, and what grows lies outside it.
Arnoldi's method finds outer eigenvalues first, but only those with |λ| near σ are well apart. So σ climbs down and up a
ladder, for as long as the approximations that have not converged leave room for a greater real part. Beyond that it
leaps upwards, since a fast oscillation may hide behind modes that decay.
"""

from typing import NamedTuple

import numpy as np

from fem.errors import SingularError
from fem.linear.arnoldi import Ritz, arnoldi
from fem.nonlinear.pencil import Pencil
from fem.runtime.progress import report

_BAND = 3.0  # a shift answers for |λ| within this factor of it
_MOST_RUNGS = 10  # either way
_LEAST, _EVERY, _MOST = 30, 10, 150  # products with one start
_REACH = 100  # beyond so many shifts, approximations are only the operator's null space
_BEYOND = 10  # the search reaches so many times further than it must, since it sees less at the end of its reach
_WEAKLY_DAMPED = 0.15  # -Re λ / |λ|; where fast modes are damped more than this, still faster ones are not sought
_ROUGH = 3e-2  # the residual, relative to its value, below which an approximation stands for a mode
_SAME_VALUE, _SAME_VECTOR = 1e-3, 0.05
_STARTS, _POLISHED = 4, 3


class Mode(NamedTuple):
    """An eigenvalue and its vector of all dofs. Of a conjugate pair it is the one with a positive imaginary part."""

    value: complex
    vector: np.ndarray


class Spectrum(NamedTuple):
    """`modes` by falling real part; the `fastest` that is weakly damped; and the `doubts`, which were not settled."""

    modes: list[Mode]
    fastest: float
    doubts: list[complex]


def _mode(pencil: Pencil, ritz: Ritz, index: int) -> Mode:
    value, vector = pencil.shift + 1 / ritz.values[index], ritz.weights[:, index] @ ritz.basis
    if abs(value.imag) <= _SAME_VALUE**2 * abs(value - pencil.shift):
        vector = vector / vector[abs(vector).argmax()]
        return Mode(complex(value.real), pencil.response(vector.real).real)
    vector = pencil.response(vector)
    return Mode(value, vector) if value.imag > 0 else Mode(value.conjugate(), vector.conj())


def follow_mode(pencil: Pencil, guess: Mode, offset: float, tolerance: float) -> Mode | None:
    """The mode that is most like a `guess`, if that converges. The shift lies by an `offset` to its right."""
    pencil.set_shift(guess.value + offset)
    start = pencil.scaled(guess.vector if guess.value.imag else guess.vector.real)
    for ritz in arnoldi(pencil, start, _MOST // 2, _EVERY // 2):
        shares = np.linalg.lstsq(ritz.weights, np.eye(len(ritz.values))[0], rcond=None)[0]
        best = int(abs(shares * ritz.values).argmax())  # the greatest part of the operator's image of the guess
        if ritz.residuals[best] <= tolerance * abs(ritz.values[best]):
            return _mode(pencil, ritz, best)
    return None


def nearest_modes(pencil: Pencil, shift: float, count: int, tolerance: float) -> list[Mode]:
    """The `count` that lie nearest to a real `shift`, as far as they converge."""
    pencil.set_shift(shift)
    for ritz in arnoldi(pencil, pencil(np.random.default_rng(0).standard_normal(pencil.size)), _MOST, _EVERY):
        nearest = np.argsort(-abs(ritz.values))[:count]
        if (converged := ritz.residuals[nearest] <= tolerance * abs(ritz.values[nearest])).all():
            break
    return [_mode(pencil, ritz, i) for i in nearest[converged] if ritz.values[i].imag <= 0]


class _Search:
    def __init__(self, pencil: Pencil, count: int, above: float, tolerance: float) -> None:
        self.pencil, self.count, self.above, self.tolerance = pencil, count, above, tolerance
        self.modes: list[Mode] = []
        self.suspects: list[tuple[Mode, float]] = []  # that have not converged, each with its uncertainty
        self.fastest, self._random = 0.0, np.random.default_rng(0)

    def bar(self, others: np.ndarray | None = None) -> float:
        """The real part that a mode must exceed to be wanted, by those found so far or by some `others`."""
        found = [mode.value.real for mode in self.modes for _ in range(1 + bool(mode.value.imag))]
        lists = [np.sort(reals) for reals in (found, [] if others is None else others) if len(reals) >= self.count]
        return min(max((reals[-self.count] for reals in lists), default=-np.inf), self.above)

    def add(self, mode: Mode) -> bool:
        """Whether it is new. A further mode of a known eigenvalue is."""
        close = _SAME_VALUE * (abs(mode.value) + abs(mode.value - self.pencil.shift))
        known = [self.pencil.scaled(other.vector) for other in self.modes if abs(other.value - mode.value) <= close]
        if known:
            basis, vector = np.transpose(known), self.pencil.scaled(mode.vector)
            rest = vector - basis @ np.linalg.lstsq(basis, vector, rcond=None)[0]
            if np.linalg.norm(rest) < _SAME_VECTOR * np.linalg.norm(vector):
                return False
        self.modes.append(mode)
        return True

    def rung(self, shift: float, is_first: bool = False) -> tuple[bool, bool]:
        """Whether slower modes, and whether faster ones, may be wanted too."""
        report(step=f"modes with rates near {shift:.1e}")
        try:
            self.pencil.set_shift(shift)
            self.pencil(np.ones(self.pencil.size))
        except SingularError:  # it is an eigenvalue, by chance
            self.pencil.set_shift(shift := 1.1 * shift)
        if is_first:
            self.pencil.balance()
        ways, found = self._sweep(shift, [])
        for _ in range(_STARTS):  # one Krylov space holds but one mode of a multiple eigenvalue
            if not (found := [value for value in found if value.real > self.bar() + self.tolerance * shift]):
                break
            found = self._sweep(shift, found)[1]
        return ways

    def _sweep(self, shift: float, again: list[complex]) -> tuple[tuple[bool, bool], list[complex]]:
        """From one start: until its band is settled, or else until some values have converged `again`."""
        start, last = self.pencil(self.pencil(self._random.standard_normal(self.pencil.size))), None
        for last in arnoldi(self.pencil, start, _MOST, _EVERY):
            with np.errstate(all="ignore"):
                values, errors = shift + 1 / last.values, last.residuals / abs(last.values)
            sizes, doubts = abs(values), errors * abs(values - shift)
            real = sizes < _REACH * max(shift, sizes.min())
            converged = real & (errors <= self.tolerance)
            bar = self.bar((values.real - doubts)[real & (errors < _ROUGH)])
            rivals = real & ~converged & (values.real + doubts > bar)
            own = rivals & (sizes >= shift / _BAND) & (sizes <= shift * _BAND)
            if again and all(converged[abs(values - value).argmin()] for value in again):
                break
            if not again and len(last.basis) >= _LEAST and not own.any():
                break
        if last is None:
            return (False, False), []
        found = []
        for i in sorted(np.flatnonzero(converged & (values.imag >= 0)), key=lambda i: -values[i].real):
            if values[i].real >= min(self.bar(), bar) and self.add(mode := _mode(self.pencil, last, int(i))):
                found.append(mode.value)
        if not again:
            left = np.flatnonzero(own & (values.imag >= 0) & (errors < _ROUGH) & (values.real > bar))
            best = left[np.argsort(-values.real[left])[:_POLISHED]]
            self.suspects += [(_mode(self.pencil, last, i), doubts[i]) for i in best]
        lively = real & (values.real > bar - _WEAKLY_DAMPED * sizes)
        self.fastest = abs(values.imag)[lively & (errors < _ROUGH)].max(initial=self.fastest)
        faster = lively & ~converged & (sizes > shift * _BAND)
        return (bool((rivals & (sizes < shift / _BAND)).any()), bool(faster.any())), found

    def polish(self) -> list[complex]:
        """Try each suspect with a shift of its own. Return those that stay in doubt."""
        doubts = []
        for number, (guess, doubt) in enumerate(sorted(self.suspects, key=lambda pair: -pair[0].value.real)):
            if guess.value.real <= self.bar():
                continue
            report(step=f"the mode near {guess.value:.3g}")
            tried = number < _POLISHED + self.count
            if tried and (mode := follow_mode(self.pencil, guess, 2 * doubt + 1e-3 * abs(guess.value), self.tolerance)):
                self.add(mode)
            elif guess.value.real - doubt > self.bar():
                doubts.append(guess.value)
        return doubts


def rightmost(
    pencil: Pencil, count: int, rate: float, tolerance: float, above: float = np.inf, fastest: float | None = None
) -> Spectrum:
    """The `count` eigenvalues with the greatest real parts, and all `above` one.

    `rate` is a guess of their size. The search sees frequencies up to `fastest`; by default up to the scale of a cell.
    """
    search = _Search(pencil, count, above, tolerance)
    horizon = _BEYOND * (pencil.diffusive_rate() if fastest is None else fastest)
    (slower, faster), low, high = search.rung(rate, is_first=True), rate, rate
    for _ in range(_MOST_RUNGS):
        if slower:
            slower = search.rung(low := low / _BAND**2)[0]
        if faster or high * _REACH < horizon:
            faster = search.rung(high := high * _BAND ** (2 if faster else 4))[1]
    doubts = search.polish()
    return Spectrum(sorted(search.modes, key=lambda mode: -mode.value.real), search.fastest, doubts)
