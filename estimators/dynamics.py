"""What a model declares about its behaviour, so that the solvers can do more than Newton's method does."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import fem
from fem.fields.window import Window

# A number, or a function that gives it for the unknowns' present values.
Measured = float | Callable[[], float]


def now(value: Measured) -> float:
    return value() if callable(value) else value


@dataclass(frozen=True, eq=False)
class Bounds:
    """Says that a scalar of the family "DG" has a maximum principle, so that `evolve` keeps it within its range.

    Attributes
    ----------
    interval : tuple of float, optional
        Values that belong to the range, beside the initial ones.
    gains : list of (Expression, Measure), optional
        What it would gain in unit time from sources, walls and drift, if it were uniform. The range then widens for as
        long as these push it outwards, up to the first value at which they vanish.
    peclet : number or Expression
        That of a cell. Below one, diffusion mends an overshoot by itself, so only the shown solution is limited.
    """

    interval: Sequence[float] = ()
    gains: Sequence[tuple[fem.Expression, fem.Measure]] = ()
    peclet: Any = 2.0


@dataclass(frozen=True, eq=False)
class Account:
    """How the content of a scalar changes, so that `evolve` can keep its budget.

    Attributes
    ----------
    outflow : Expression
        What leaves through a unit of the boundary in unit time.
    sources : list of (Expression, Measure)
        What it gains otherwise.
    """

    outflow: fem.Expression
    sources: Sequence[tuple[fem.Expression, fem.Measure]]


@dataclass(frozen=True, eq=False)
class Feedback:
    """Terms of the form that can make a small disturbance grow, as buoyancy does. A steady state is tested for that.

    Attributes
    ----------
    terms : Form
    amplitudes : dict of str to float or callable
        The unknowns that they act through, each with the size of a large disturbance.
    name : str
        What warnings call them.
    suspects : callable, optional
        Gives those of the unknowns that may upset the present state, by default all. It is told whether that state
        was sought, from initial values or along a mode, and not merely found from rest.
    """

    terms: fem.Form
    amplitudes: Mapping[str, Measured]
    name: str = "feedback"
    suspects: Callable[[bool], Sequence[str]] | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Dynamics:
    """A part of a `Scheme`. All of it is optional, and a float may be a function that gives one for the present state.

    Attributes
    ----------
    strength : Constant
        It has the value one, and multiplies the terms that make the problem hard. Continuation raises it from less.
    smoothing : (Constant, float)
        A small share that rounds off a sharp law, which continuation lowers from one; and the scale that it is a share
        of. A solve is repeated until that scale stays as it is.
    time_scales : dict of str to float
        For unknowns with a rate, the time in which they change. With these the solver can step in pseudo-time.
    lowest_order : int
        An order at which the scheme is cheap and still sound. A large solve from rest begins with a rough one there.
    feedback : Feedback
    growth : float
        About the quickest rate at which a disturbance could grow. Where steps are long for it, `evolve` looks for one.
    bounds : dict of str to Bounds
    windows : dict
        For the scalars with bounds that `Flow` has nonlinear laws of: what keeps those laws within the scalar's range.
    capacities : dict of str to Expression
        For scalars, the factor in their content if it is not one. Limiting and remeshing keep the content.
    accounts : dict
        For the scalars of `Flow`: the terms of their budgets.
    watch : callable, optional
        Called now and then in a run, with a dict that outlasts the mesh. It gives a sentence for each piece of strong
        evidence that the run so far is far off.
    steady_checks, solved_checks, step_checks : list of callable
        They raise a `fem.InputError` for data that have no solution: before a steady solve, after it, and after each
        step in time. The last get a dict for numbers that should outlast the step.
    describe : callable
        Gives a sentence on the present state, for the message of a solve that fails.
    """

    strength: fem.Constant | None = None
    smoothing: tuple[fem.Constant, Measured] | None = None
    time_scales: Mapping[str, Measured] = field(default_factory=dict)
    lowest_order: int | None = None
    feedback: Feedback | None = None
    growth: Measured = 0.0
    bounds: Mapping[str, Bounds] = field(default_factory=dict)
    capacities: Mapping[str, Any] = field(default_factory=dict)
    steady_checks: Sequence[Callable[[], None]] = ()
    step_checks: Sequence[Callable[[dict], None]] = ()
    describe: Callable[[], str] | None = None
    windows: Mapping[str, Window] = field(default_factory=dict)
    accounts: Mapping[str, Account] = field(default_factory=dict)
    watch: Callable[[dict], Sequence[str]] | None = None
    solved_checks: Sequence[Callable[[], None]] = ()


def closed_windows(dynamics: Dynamics) -> dict[str, list[float]]:
    """The ends of those that a solution needs. They belong to it as its unknowns do."""
    return {name: list(window.ends) for name, window in dynamics.windows.items() if window.ends[2]}


def close_windows(dynamics: Dynamics, ends: Mapping[str, Sequence[float]]) -> None:
    for name in ends.keys() & dynamics.windows.keys():
        dynamics.windows[name].close(*ends[name])


def check_dynamics(dynamics: Dynamics, unknowns: Mapping[str, fem.Field], moving: Sequence[str]) -> None:
    """`moving` are the unknowns that have a rate."""
    strength, feedback = dynamics.strength, dynamics.feedback
    if strength is not None and not (isinstance(strength, fem.Constant) and not strength.shape and strength.value == 1):
        raise fem.InputError("The strength must be a fem.Constant(1.0) that multiplies some terms of the form.")
    if dynamics.smoothing and not (isinstance(share := dynamics.smoothing[0], fem.Constant) and 0 < share.value <= 1):
        raise fem.InputError("The smoothing must be a fem.Constant above 0 and at most 1, and then its scale.")
    spaces = {name: unknowns[name].space for name in moving}
    limitable = [name for name, space in spaces.items() if space.family == "DG" and not (space.shape or space.support)]
    for what, named, known, kind in (
        ("a time scale", dynamics.time_scales, moving, "an unknown with a clock.rate"),
        ("bounds", dynamics.bounds, limitable, 'a "DG" scalar on all cells with a clock.rate'),
        ("a capacity", dynamics.capacities, unknowns, "an unknown"),
        ("an amplitude", feedback.amplitudes if feedback else (), unknowns, "an unknown"),
    ):
        if wrong := [name for name in named if name not in known]:
            raise fem.InputError(f"The dynamics give {what} for {wrong[0]!r}. Name {kind}, as in Scheme.unknowns.")
