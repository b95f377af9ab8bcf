"""Follows steady solutions as one parameter changes, stable or not, and round folds."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from numbers import Real
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

import fem
from estimators.drivers.steps import handing_over
from estimators.problem import warn_if_far_off
from estimators.solution import Solution, state_of
from estimators.studies.events import Crossing, Station, Watch
from estimators.studies.family import Family, parameters_of
from estimators.studies.record import Record, add_row
from estimators.studies.stability import shown_fields
from estimators.studies.track import Track
from fem.errors import warn
from fem.nonlinear.arclength import Curve, Point
from fem.runtime.progress import report, showing_progress

# Steps in arclength: the shortest, and the one below which events are taken as they come.
_SHORTEST, _CROWDED = 1e-6, 2e-3
_BEND, _SHARP = 0.08, 0.3  # the correction over the step that is aimed at, and that which is refused
_FIRST_REACH = 0.3  # of the whole way; a field's size is at least what it gains along so much
_OFF, _FAR_OFF = 1e-3, 3e-2  # shares of the way between which the first point of a new branch should lie
_TRIES = 14  # amplitudes for that point


@dataclass(frozen=True, eq=False)
class Event:
    """A place on a branch where its stability changes.

    Attributes
    ----------
    kind : {"fold", "bifurcation", "hopf"}
        The branch turns back; another branch of steady solutions crosses it; or an oscillation sets in.
    parameter : float
    solution : Solution
    frequency : float
        That of the oscillation, in periods by unit time; and else zero.
    mode : dict of str to Field
        The disturbance that neither grows nor decays there, as in `stability`.
    """

    kind: str
    parameter: float
    frequency: float
    solution: Solution = field(repr=False)
    mode: dict[str, fem.Field] = field(repr=False)


# For the solution at a bifurcation: its parameter, its mode, and its derivative by the parameter on the old branch.
_forks: WeakKeyDictionary[Solution, tuple[float, np.ndarray, np.ndarray]] = WeakKeyDictionary()


@dataclass(eq=False, repr=False, kw_only=True)
class Branch(Record):
    """Steady solutions along a parameter. It prints as a table, in which the events have rows too.

    Its columns are "parameter"; the number of "unstable" modes; the "growth" rate and the "frequency" of the leading
    one; the L² "norm" of the first unknown that is not zero; and the quantities.

    Attributes
    ----------
    events : list of Event
    solution : Solution
        The last one.
    parameter_name : str
    stopped_by : str
        "stop" or "start", the end by which it left the interval; "points"; or "" if it is unfinished.
    """

    parameter_name: str
    solution: Solution
    events: list[Event] = field(default_factory=list)
    stopped_by: str = ""

    def plot(self, column: str | None = None, ax: Any = None, **style: Any) -> Any:
        """Draw a column, by default the first quantity, with the unstable parts dashed; and return the axes."""
        from estimators.report.branches import plot_branch

        return plot_branch(self, column, ax, style)

    def _summary(self) -> tuple[list[str], dict[str, Any]]:
        lines = [
            f"{event.kind} at {self.parameter_name} = {event.parameter:.7g}"
            + f", with the frequency {event.frequency:.6g}" * bool(event.frequency)
            for event in self.events
        ]
        events = [{"kind": e.kind, "parameter": e.parameter, "frequency": e.frequency} for e in self.events]
        return lines, {"parameter": self.parameter_name, "stopped_by": self.stopped_by, "events": events}


class _Walk:
    def __init__(self, track: Track, name: str, quantities: Any, on_point: Any, step: float) -> None:
        self.track, self.curve, self._longest = track, Curve(track), step
        self._quantities, self._on_point = quantities, on_point
        self.watch, self.result = Watch(track, self.curve), Branch(parameter_name=name, solution=track.first)
        self._shown = ""  # the field whose norm is in the table

    def begin(self) -> Station:
        z = np.append(state_of(self.track.first).read(), 0.0)
        self.watch.calibrate(z)
        if not (point := self.curve.correct(z)):
            raise self.stalled()
        self.curve.measure(point, _FIRST_REACH)
        return self.watch.station(point)

    def branch_off(self, event: Solution, side: int) -> Station:
        """Along the mode of a bifurcation, by an amplitude that moves the parameter a little."""
        (parameter, mode, slope), track, curve = _forks[event], self.track, self.curve
        z = np.append(state_of(event).read(), share := track.share(parameter))
        if not 0 <= share <= 1 or len(mode) != state_of(track.first).size:
            raise fem.InputError(
                f"The bifurcation at {parameter:.6g} must lie between start and stop, and have this mesh and order."
            )
        self.watch.calibrate(z, mode)
        pencil, old = track.pencil(z)[1], slope * (track.parameter(share + 1e-6) - parameter) / 1e-6
        ours, theirs = pencil.scaled(mode), pencil.scaled(old)
        across = mode - (ours @ theirs) / (theirs @ theirs or 1) * old  # so the old branch does not meet the plane
        normal, direction = np.append(pencil.weighted(across), 0.0), np.append(mode, 0.0)
        base = np.linalg.norm(pencil.scaled(z[:-1] - state_of(event).origin()))
        amplitude, factor, point = 0.05 * (base / np.linalg.norm(ours) or 1 / abs(mode).max()), 3.0, None
        for _ in range(_TRIES):
            trial = curve.correct(z + amplitude * direction, normal)
            too_far = not trial or abs(trial.z[-1] - share) > _FAR_OFF
            if trial and not too_far and abs((point := trial).z[-1] - share) > _OFF:
                break
            factor = np.sqrt(factor) if too_far and point else factor
            amplitude *= 1 / factor if too_far else factor
        if not point:
            raise self.stalled()
        amplitude = normal @ (point.z - z) / (normal @ direction)
        other = curve.correct(z - amplitude * direction, -normal)
        onwards = other and other.z[-1] > share > point.z[-1]  # the two halves go different ways
        if not (point := other if bool(onwards) == (side > 0) else curve.correct(point.z, normal)):
            raise self.stalled()
        curve.measure(Point(point.z, point.z - z), abs(point.z[-1] - share) ** -0.5 * _FIRST_REACH)
        station = self.watch.station(point, is_first=True)
        self.note(z, self.watch.count(station), 0j)
        return station

    def note(self, z: np.ndarray, unstable: int, leading: complex) -> Solution:
        result, solution = self.result, self.track.solution(z)
        row = {"parameter": self.track.parameter(z[-1]), "unstable": unstable}
        row |= {"growth": leading.real, "frequency": abs(leading.imag) / (2 * np.pi)}
        if not self.track.has_rates:
            row |= dict.fromkeys(("unstable", "growth", "frequency"), np.nan)
        fields = shown_fields(solution.scheme, solution.scheme.unknowns)
        self._shown = self._shown or next((name for name, f in fields.items() if f.coefficients.any()), "")
        shown = fields[name := self._shown or next(iter(fields))]
        counts = self.curve.counts(list(solution.scheme.unknowns).index(name))
        row["norm"] = float(np.sqrt(fem.integrate(fem.inner(shown, shown)))) if counts else 0.0
        found = self._quantities(solution) if self._quantities else {}
        if not isinstance(found, Mapping) or not all(np.ndim(value) == 0 for value in found.values()):
            raise fem.InputError('quantities must return numbers by name, as in lambda s: {"peak": s["T"].at(x)}.')
        if taken := found.keys() & {"parameter", "unstable"}:
            raise fem.InputError(f"A quantity cannot be called {taken.pop()!r}, which the table has already.")
        add_row(result.figures, row | {name: float(value) for name, value in found.items()})
        result.solution = solution
        report(study=f"point {len(result)}: {result.parameter_name} = {row['parameter']:.6g}")
        if self._on_point:
            self._on_point(result)
        return solution

    def note_station(self, station: Station) -> None:
        self.note(station.point.z, self.watch.count(station), station.modes[0].value if station.modes else np.nan + 0j)

    def note_event(self, crossing: Crossing, before: Station, after: Station) -> None:
        kind, (z, tangent), mode, _ = crossing
        rate, fewer = mode.value.imag * 1j if mode else 0j, min(before, after, key=self.watch.count)
        count = self.watch.count(fewer)
        solution = self.note(z, count, self.watch.station(crossing.point).modes[0].value if count else rate)
        pencil, parameter = self.track.pencil(z)[1], self.track.parameter(z[-1])
        shape = pencil.normalised(mode.vector if mode and kind != "fold" else tangent[:-1]).real
        if kind == "bifurcation" and mode:
            chord = after.point.z - before.point.z
            change = self.track.parameter(after.point.z[-1]) - self.track.parameter(before.point.z[-1])
            _forks[solution] = parameter, shape, chord[:-1] / change
        fields = shown_fields(solution.scheme, pencil.as_fields(shape))
        self.result.events.append(Event(kind, parameter, float(rate.imag) / (2 * np.pi), solution, fields))

    def _next(self, point: Point, length: float) -> tuple[Point | None, float]:
        """After a step of about that `length`, but not beyond the interval; and how much the curve bends in it."""
        curve = self.curve
        change = point.tangent * length / curve.length(point.tangent)
        change *= min(1, self._longest / (abs(change[-1]) or np.inf))
        guess, found = point.z + change, None
        if 0 <= guess[-1] <= 1 and not (found := curve.correct(guess, curve.normal(change))):
            return None, np.inf
        reached = found.z if found else guess
        if not 0 <= reached[-1] <= 1:
            end = float(reached[-1] > 1)
            guess = point.z + (end - point.z[-1]) / (reached[-1] - point.z[-1]) * (reached - point.z)
            if not (found := curve.correct(np.append(guess[:-1], end))):
                return None, np.inf
            found = Point(np.append(found.z[:-1], end), found.tangent * np.sign(found.tangent @ curve.normal(change)))
        assert found
        return found, curve.length(found.z - guess) / max(curve.length(guess - point.z), _SHORTEST)

    def run(self, station: Station, max_points: int) -> None:
        result, length = self.result, self._longest / 2
        self.note_station(station)
        while not (end := self._end_at(station.point.z[-1])) and len(result) < max_points:
            point, bend = self._next(station.point, length)
            following = self.watch.station(point) if point and bend < _SHARP else None
            if not following or (crossings := self.watch.crossings(station, following, length < _CROWDED)) is None:
                if (length := length / 2) < _SHORTEST:
                    raise self.stalled()
                continue
            self.curve.measure(following.point)
            for crossing in crossings:
                self.note_event(crossing, station, following)
            self.note_station(station := following)
            length = min(length * float(np.clip(_BEND / (bend or _SHORTEST), 0.5, 2)), 2.5 * self._longest)
        result.stopped_by = end or "points"

    def _end_at(self, share: float) -> str:
        """The end by which the branch has left its interval at this `share`, if it has. Its first point is on one."""
        if 0 < share < 1 or (share in (0, 1) and len(self.result) == 1):
            return ""
        return "stop" if share > 0.5 else "start"

    def stalled(self) -> fem.SolveError:
        where = f" beyond {self.result.figures['parameter'][-1]:.6g}" if len(self.result) else ""
        return fem.SolveError(
            f"The branch cannot be followed{where}: it may run off to infinity, or the mesh may not resolve it. The "
            f"part so far is in this error's attribute `history`. {self.curve.obstacle or ''}".rstrip()
        )


def _the_parameter(family: Any, mesh: Any) -> str:
    functions = [parameters_of(part) for part in (family, mesh) if callable(part)]
    names = {name for needed, _ in functions for name in needed} or {
        n for _, taken in functions for n in (taken or ())[:1]
    }
    if len(names) != 1:
        raise fem.InputError(
            f"A branch follows one parameter, but its functions have {' and '.join(sorted(names)) or 'none'}. "
            "Give a function of just one, and fix the others, as in lambda Re: family(Re, 0.7)."
        )
    return names.pop()


def branch(
    family: Callable[..., Any],
    mesh: fem.Mesh | Callable[..., fem.Mesh],
    order: int | None = None,
    *,
    start: float,
    stop: float,
    initial: Event | Solution | Mapping[str, Any] | None = None,
    quantities: Callable[[Solution], Mapping[str, float]] | None = None,
    side: int = 1,
    step: float = 0.1,
    max_points: int = 200,
    on_point: Callable[[Branch], None] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Branch:
    """Follow a steady solution, stable or not, until its parameter leaves the interval from `start` to `stop`.

    It goes round folds, tests the stability of each point, and locates the events where that changes. A paper's model
    is followed as its `as_flow()`. A model with no `Clock` has folds and bifurcations, but no stability.

    Parameters
    ----------
    family : callable
        Gives the problem for a value of its one parameter.
    mesh, order, **options
        As for `sensitivity`.
    start, stop : float
    initial : Event, Solution, or dict of values by unknown, optional
        Where the solve at `start` begins. With a bifurcation of another branch, this one is the branch that starts
        there, and the interval must hold its parameter.
    quantities : callable, optional
        Gives numbers to record, by name, from each solution.
    side : {1, -1}
        Which of the two halves of a branch that starts at a bifurcation.
    step : float
        The longest, as a share of the interval. Two events within one step may cancel, and be missed.
    max_points : int
    on_point : callable, optional
        Called with the result so far, after each row.
    progress : bool, optional
        As for `fit`.

    Returns
    -------
    Branch
        With `events`, `column(name)` and `plot()`.

    Raises
    ------
    fem.SolveError, KeyboardInterrupt
        Whatever ends it early has the `Branch` so far in its attribute `history`.
    """
    if not all(isinstance(end, Real) and np.isfinite(float(end)) for end in (start, stop)) or start == stop:
        raise fem.InputError(f"start and stop are {start!r} and {stop!r}; give two different finite numbers.")
    if not 0 < step <= 1 or side not in (1, -1) or max_points < 1:
        raise fem.InputError("step must be a share above 0 and at most 1, side 1 or -1, and max_points 1 or more.")
    if isinstance(initial, Event) and initial.kind != "bifurcation":
        raise fem.InputError(
            f"No steady branch starts at a {initial.kind}. Give a bifurcation; or its solution, to go on."
        )
    if isinstance(initial, Event) and initial.solution not in _forks:
        raise fem.InputError("This is the bifurcation at which that branch starts. Follow the other one from `start`.")
    fork = initial.solution if isinstance(initial, Event) else initial
    forks = isinstance(fork, Solution) and fork in _forks and (fork is not initial or _forks[fork][0] == start)
    name = _the_parameter(family, mesh)
    study = Family(family, {name: start}, mesh, order, [], options)
    with showing_progress(progress), closing(Track(study, float(start), float(stop), forks or initial)) as track:
        walk = _Walk(track, name, quantities, on_point, step)
        with handing_over(walk.result):
            walk.run(walk.branch_off(fork, side) if forks else walk.begin(), max_points)  # type: ignore[arg-type]
    _warn(walk, forks)
    return walk.result


def _warn(walk: _Walk, forks: bool) -> None:
    result, doubts = walk.result, []
    if result.stopped_by == "points":
        warn(f"The branch is still within its interval after {len(result)} points. Raise max_points to go on.")
    if forks and len(result) <= 2:
        warn("The new branch leaves the interval at once. Give one that reaches to both sides of the bifurcation.")
    if walk.watch.doubts:
        doubts.append(f"A rate near {walk.watch.doubts[0]:.3g} could not be followed, so an event may be missing.")
    for solution in [*(event.solution for event in result.events[:1]), result.solution]:
        warn_if_far_off(solution, doubts)
        doubts = []
