"""Time, and derivatives in time, for a scheme."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import fem
from fem.fields.expression import scalars
from fem.fields.field import restored
from fem.forms.probing import slope_of
from fem.spaces.interpolation import Projection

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
        Every implicit step has ∂u/∂t = shift × (u - w), for some combination w of earlier states.
    duration : fem.Constant
        That of the run, and one in a steady solve. It is a time scale for a solution that has none yet.
    """

    def __init__(self) -> None:
        self.time, self.running, self.shift = fem.Constant(0.0), fem.Constant(0.0), fem.Constant(0.0)
        self.duration = fem.Constant(1.0)
        self._pasts: dict[int, tuple[fem.Field, fem.Field]] = {}  # with its unknown, which keeps the id in use
        self._contents: dict[int, fem.Expression] = {}
        self._cuts: Mapping[str, np.ndarray] = {}
        self._of_contents: Sequence[str] = ()

    def rate(self, unknown: fem.Field, content: fem.Expression | None = None) -> fem.Expression:
        """∂/∂t of an unknown, with its shape; or of its `content`, which is then what the steps conserve.

        A content is a function of a "DG" scalar, as the enthalpy is of the temperature. Its rate must be integrated
        over `dx` with the test function of that scalar, and with no other factor that varies within a cell.
        """
        if not isinstance(unknown, fem.Field):
            raise fem.InputError("rate() takes an unknown itself; differentiate an expression by the chain rule.")
        if content is not None and (unknown.space.family != "DG" or unknown.shape or content.shape):
            raise fem.InputError('A content is a scalar, and belongs to a "DG" scalar. Use the chain rule for others.')
        if id(unknown) in self._pasts and self._contents.get(id(unknown)) is not content:
            raise fem.InputError("An unknown has one rate: either its own, or that of one content.")
        if content is not None:
            self._contents[id(unknown)] = content
        return self.shift * ((unknown if content is None else content) - self._past(unknown))

    def _past(self, unknown: fem.Field) -> fem.Field:
        if id(unknown) not in self._pasts:
            self._pasts[id(unknown)] = unknown, fem.Field(unknown.space)
        return self._pasts[id(unknown)][1]


class Moment(NamedTuple):
    """All that a clock holds. The `pasts`, and the `cuts` that limiters took off, are coefficients by unknown.

    The pasts of the unknowns named in `of_contents` are those of their contents.
    """

    time: float
    shift: float
    pasts: dict[str, np.ndarray]
    cuts: Mapping[str, np.ndarray] = {}
    of_contents: Sequence[str] = ()


def is_running(scheme: Scheme) -> bool:
    return bool(scheme.clock and scheme.clock.running.value)


def moving(scheme: Scheme) -> dict[str, fem.Field]:
    """The unknowns that have a rate."""
    return {name: field for name, field in scheme.unknowns.items() if scheme.clock and id(field) in scheme.clock._pasts}


def contents(scheme: Scheme) -> dict[str, fem.Expression]:
    """Of the unknowns whose rate is that of a content."""
    known = scheme.clock._contents if scheme.clock else {}
    return {name: known[id(field)] for name, field in scheme.unknowns.items() if id(field) in known}


def mass_form(scheme: Scheme) -> fem.Form:
    """The factor of the shift in its form. While the pasts are the present, its Jacobian is the mass matrix."""
    assert scheme.clock
    return slope_of(scheme.form, scheme.clock.shift)


def kept_by_clock(clock: Clock) -> list[fem.Expression]:
    """What the stages of a step change, apart from the time."""
    return [clock.shift, *(past for _, past in clock._pasts.values())]


def moment_of(scheme: Scheme) -> Moment | None:
    """The clock's state, if the unknowns belong to an implicit step."""
    if not (clock := scheme.clock) or not clock.shift.value:
        return None
    pasts = {name: clock._past(field).coefficients for name, field in moving(scheme).items()}
    return Moment(clock.time.value, clock.shift.value, pasts, clock._cuts, clock._of_contents)


def set_moment(scheme: Scheme, moment: Moment | None) -> None:
    if not (moment and (clock := scheme.clock)):
        return
    clock.time.value, clock.shift.value, clock._cuts = moment.time, moment.shift, moment.cuts
    held = contents(scheme)
    clock._of_contents = list(dict.fromkeys([*moment.of_contents, *held]))
    for name, coefficients in moment.pasts.items():
        unknown = scheme.unknowns[name]
        if name in held and name not in moment.of_contents:
            with restored([unknown]):
                unknown.coefficients = coefficients
                coefficients = Projection(unknown.space, scalars(held[name]), 2 * scheme.degree + 2)()
        clock._past(unknown).coefficients = coefficients


def unlimited(scheme: Scheme) -> AbstractContextManager[None]:
    """Meanwhile the unknowns are as the last step solved for them. Only then do their fluxes balance."""
    return unlimited_fields(scheme.clock, scheme.unknowns)


@contextmanager
def unlimited_fields(clock: Clock | None, unknowns: Mapping[str, fem.Field]) -> Iterator[None]:
    cuts = clock._cuts if clock else {}
    with restored(unknowns[name] for name in cuts):
        for name, cut in cuts.items():
            unknowns[name].coefficients = unknowns[name].coefficients + cut
        yield
