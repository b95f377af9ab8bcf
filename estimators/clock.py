"""Time, and derivatives in time, for a scheme."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import fem
from fem.fields.field import restored

if TYPE_CHECKING:
    from estimators.scheme import Scheme


class Clock:
    """Names the time and the time derivatives in a form. Give it to the `Scheme`, and `evolve` can step the problem.

    A steady solve takes the time and all rates as zero.

    Attributes
    ----------
    time : fem.Constant
        t, for data that depend on it.
    running : fem.Constant
        One in a run in time, and zero in a steady solve.
    shift : fem.Constant
        Every implicit step has ∂u/∂t = shift × (u - past), for some combination of earlier states.
    """

    def __init__(self) -> None:
        self.time, self.running, self.shift = fem.Constant(0.0), fem.Constant(0.0), fem.Constant(0.0)
        self._pasts: dict[int, tuple[fem.Field, fem.Field]] = {}  # with its unknown, which keeps the id in use
        self._cuts: Mapping[str, np.ndarray] = {}

    def rate(self, unknown: fem.Field) -> fem.Expression:
        """∂/∂t of an unknown, with its shape."""
        if not isinstance(unknown, fem.Field):
            raise fem.InputError("rate() takes an unknown itself; differentiate an expression by the chain rule.")
        return self.shift * (unknown - self._past(unknown))

    def _past(self, unknown: fem.Field) -> fem.Field:
        if id(unknown) not in self._pasts:
            self._pasts[id(unknown)] = unknown, fem.Field(unknown.space)
        return self._pasts[id(unknown)][1]


class Moment(NamedTuple):
    """All that a clock holds. The `pasts`, and the `cuts` that limiters took off, are coefficients by unknown."""

    time: float
    shift: float
    pasts: dict[str, np.ndarray]
    cuts: Mapping[str, np.ndarray] = {}


def is_running(scheme: Scheme) -> bool:
    return bool(scheme.clock and scheme.clock.running.value)


def moving(scheme: Scheme) -> dict[str, fem.Field]:
    """The unknowns that have a rate."""
    return {name: field for name, field in scheme.unknowns.items() if scheme.clock and id(field) in scheme.clock._pasts}


def moment_of(scheme: Scheme) -> Moment | None:
    """The clock's state, if the unknowns belong to an implicit step."""
    if not (clock := scheme.clock) or not clock.shift.value:
        return None
    pasts = {name: clock._past(field).coefficients for name, field in moving(scheme).items()}
    return Moment(clock.time.value, clock.shift.value, pasts, clock._cuts)


def set_moment(scheme: Scheme, moment: Moment | None) -> None:
    if moment and (clock := scheme.clock):
        clock.time.value, clock.shift.value, clock._cuts = moment.time, moment.shift, moment.cuts
        for name, coefficients in moment.pasts.items():
            clock._past(scheme.unknowns[name]).coefficients = coefficients


@contextmanager
def unlimited(scheme: Scheme) -> Iterator[None]:
    """Meanwhile the unknowns are as the last step solved for them. Only then do their fluxes balance."""
    cuts = scheme.clock._cuts if scheme.clock else {}
    with restored(scheme.unknowns[name] for name in cuts):
        for name, cut in cuts.items():
            scheme.unknowns[name].coefficients = scheme.unknowns[name].coefficients + cut
        yield
