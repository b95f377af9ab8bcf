"""A problem, and its solution on one mesh."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, singledispatch
from inspect import signature
from typing import Any

import numpy as np

import fem
from estimators.clock import is_running
from estimators.scheme import Scheme, posed
from estimators.shape import shape_error
from estimators.solution import Solution, note_inputs
from estimators.steady.stages import RouteOf, reach, sketch
from fem.errors import point_text, warn
from fem.fields.field import as_guess
from fem.forms.survey import survey_of
from fem.mesh.slivers import sliver_in
from fem.runtime.progress import showing_progress

# Beyond these, by dimension, the tables of basis products outgrow the memory.
MAX_ORDER = {2: 6, 3: 4}
MAX_QUADRATURE = {2: 100, 3: 40}
# A start from the lowest order repays a second scheme from so many entries, if it has this many times fewer.
_LARGE, _CHEAPER = 2e7, 4
_MISSED = 0.05  # share of a source or a boundary value; the result errs by about as much


class Problem(ABC):
    """Physics with no mesh in it. To add a model, subclass this and write `discretise`."""

    @abstractmethod
    def discretise(self, mesh: fem.Mesh, order: int) -> Scheme:
        """The scheme of order k on `mesh`, with new unknowns."""

    def default_order(self, dim: int) -> int:
        """The order that is used when none is given."""
        return 1

    def solve(self, mesh: fem.Mesh, order: int | None = None, **options: Any) -> Solution:
        """The same as `estimators.solve` of this problem."""
        return solve(self, mesh, order, **options)


class StatedByArguments(Problem):
    """A problem whose arguments say all about it, so that a stored run with equal ones is its own under any scheme."""


@singledispatch
def for_time(problem: Problem) -> Problem:
    """The problem that `evolve` steps in its place."""
    return problem


@singledispatch
def as_stored(problem: Problem, parameters: Mapping[str, float]) -> Problem:
    """With the choices that gave the `parameters` of a stored scheme, where they matter."""
    return problem


def discretise(
    problem: Problem, mesh: fem.Mesh, order: int | None, quadrature: int | None, in_time: bool = False
) -> Solution:
    """A solution that is yet to be solved for, after checking the arguments."""
    if not isinstance(problem, Problem) or not isinstance(mesh, fem.Mesh):
        raise fem.InputError(
            f"Expected a problem and then a mesh, but got {type(problem).__name__} and {type(mesh).__name__}. "
            "Read a mesh file with fem.read_mesh."
        )
    problem = for_time(problem) if in_time else problem
    order = problem.default_order(mesh.dim) if order is None else order
    for name, value, limit in (("order", order, MAX_ORDER), ("quadrature degree", quadrature or 0, MAX_QUADRATURE)):
        if not isinstance(value, int | np.integer) or not 0 <= value <= limit[mesh.dim]:
            raise fem.InputError(
                f"The {name} is {value!r}; in {mesh.dim}D give a whole number from 0 to {limit[mesh.dim]}."
            )
    scheme = posed(problem.discretise(mesh, int(order)), in_time)
    return Solution(problem, mesh, int(order), scheme, max(int(quadrature or 0), 2 * scheme.degree + 2))


def start_from(solution: Solution, initial: Solution | Mapping[str, Any] | None, guess: bool = True) -> None:
    """Interpolate `initial` values. A `guess` may come from a domain of another shape."""
    if not isinstance(initial, Solution | Mapping | None):
        raise fem.InputError('initial must be a solution, or values by unknown, as in {"u": [1, 0]}.')
    scheme = solution.scheme
    if isinstance(initial, Solution):
        known = {**initial.scheme.derived, **initial.scheme.unknowns}
        same_mesh = initial.scheme.mesh is scheme.mesh
        initial = {n: known[n] for n in scheme.unknowns if n in known and (same_mesh or n not in scheme.traces)}
    for name, value in (initial or {}).items():
        if name not in scheme.unknowns:
            raise fem.InputError(f"There is no unknown {name!r} to start from; there are {', '.join(scheme.unknowns)}.")
        scheme.unknowns[name].interpolate(as_guess(value) if guess else value)
    for trace, name in scheme.traces.items():
        if initial and name in initial and trace not in initial:
            scheme.unknowns[trace].interpolate(scheme.unknowns[name])


def converge(
    solution: Solution, initial: Solution | Mapping[str, Any] | None, as_it_is: bool = False, **options: Any
) -> Solution:
    """Solve for the unknowns of a fresh `solution`. One that is taken `as_it_is` is not left for a stable one."""
    start_from(solution, initial)
    scheme, known = solution.scheme, solution.scheme.dynamics
    declared = known.strength is not None or known.smoothing or known.time_scales or known.feedback
    if declared and isinstance(scheme.strategy, RouteOf | None):
        start = None if initial else _from_lowest_order(solution, options.get("solver"))
        routed = replace(scheme, dynamics=replace(known, feedback=None)) if as_it_is else scheme
        solver = partial(reach, routed, solution._doubts, start)
    else:
        solver = partial(scheme.strategy or fem.solve, scheme.form, scheme.unknowns, blocks=scheme.blocks)
    with showing_progress():
        solution.steps.extend(solver(degree=solution.quadrature, **options))
    for check in () if is_running(scheme) else known.solved_checks:
        check()
    return note_inputs(solution)


def _from_lowest_order(solution: Solution, solver: str | None) -> Callable[[], None] | None:
    """What starts a large problem from a rough solution of the lowest order, where the hard steps cost far less."""
    scheme, order = solution.scheme, solution.scheme.dynamics.lowest_order
    if order is None or order >= solution.order or is_running(scheme) or _entries(scheme) < _LARGE:
        return None
    low = discretise(solution.problem, solution.mesh, order, None)

    def start() -> None:
        names = sketch(low.scheme, low.quadrature, solver)
        start_from(solution, {name: low.scheme.unknowns[name] for name in names if name not in scheme.traces})

    return start if _CHEAPER * _entries(low.scheme) < _entries(scheme) else None


def _entries(scheme: Scheme) -> int:
    """About those of the cell matrices."""
    local = sum(field.space.copies * field.space.element.size for field in scheme.unknowns.values())
    return len(scheme.mesh.cells) * local**2


def first_guess(initial: Any) -> Any:
    """`initial`, or what it returns. That is only where an iteration starts, so it need not be accurate."""
    with warnings.catch_warnings(action="ignore", category=fem.AccuracyWarning):
        return initial() if callable(initial) else initial


def missed_data(solution: Solution, seen: dict[str, list]) -> list[str]:
    """A sentence for each function that falls between the quadrature's points. A manufactured solution has none.

    A run keeps in `seen` the most that was missed and the most that there was, so a faint moment does not count.
    """
    scheme = solution.scheme
    missed = [] if scheme.errors else survey_of(scheme.form, scheme.mesh, solution.quadrature).missed()
    for name, amount, whole, x in missed:
        most, largest, place = seen.get(name, (0.0, 0.0, ""))
        seen[name] = [max(amount, most), max(whole, largest), point_text(x) if amount > most else place]
    return [
        f"The mesh is too coarse for {name} near x = {place}, and misses about {amount / whole:.0%} of it. "
        "Refine it there, as estimators.adapt does for a Flow, or make that feature a region or a tag of the mesh."
        for name, (amount, whole, place) in seen.items()
        if amount > _MISSED * whole
    ]


def symptoms_of(solution: Solution, totals: Mapping[str, float] | None = None) -> list[str]:
    """The evidence that it is far off on its own domain. `totals` are its terms' sums, if those are at hand."""
    look: Callable = solution.scheme.symptoms or (lambda: ())
    own = look(totals=totals) if totals and "totals" in signature(look).parameters else look()
    missed = [] if is_running(solution.scheme) else missed_data(solution, {})  # a run weighs all its times
    found = [*solution._doubts, *missed, *own]
    return [*found, *filter(None, [sliver_in(solution.mesh)])] if found else []


def warn_if_far_off(solution: Solution, doubts: Sequence[str] = ()) -> Solution:
    """For a public function to call on the solution that it hands to the user, with its own `doubts`."""
    shape = shape_error(solution.scheme)
    if symptoms := [*dict.fromkeys([*doubts, *symptoms_of(solution)]), *[shape.message] * shape.noticeable]:
        warn(" ".join(symptoms), fem.AccuracyWarning)
    return solution


def solve(
    problem: Problem,
    mesh: fem.Mesh,
    order: int | None = None,
    *,
    initial: Solution | Mapping[str, Any] | None = None,
    quadrature: int | None = None,
    **options: Any,
) -> Solution:
    """Solve a problem on one mesh.

    Parameters
    ----------
    problem : Problem
    mesh : Mesh
    order : int, optional
        k, from 0 to 6 in 2D and to 4 in 3D. The default is 1, or the lowest stable order if that is higher.
    initial : Solution, or dict of values by unknown, optional
        Where the iteration starts; by default zero. It may belong to another mesh or order.
    quadrature : int, optional
        The least degree for forms, errors and estimators. Without it, forms and estimators use 2k + 4.
    **options
        `method`, `solver`, `step_tolerance`, `max_steps`, `on_step` and `seconds` of `fem.solve`.

    Raises
    ------
    fem.InputError
        For a mistake in the problem.
    fem.SolveError
        If the iteration does not converge.
    """
    return warn_if_far_off(converge(discretise(problem, mesh, order, quadrature), initial, **options))
