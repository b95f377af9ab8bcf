"""The adaptive loop: solve, estimate, mark, refine."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import fem
from estimators.estimate import choose_estimator, estimate
from estimators.history import History, Level
from estimators.marking import check_marking, mark
from estimators.scheme import Problem
from estimators.solution import Solution, converge, discretise

REFINEMENTS = ("adaptive", "uniform", "none")


@contextmanager
def _timed(seconds: dict[str, float], phase: str) -> Iterator[None]:
    start = perf_counter()
    yield
    seconds[phase] = seconds.get(phase, 0.0) + perf_counter() - start


def _check_limits(refine: str, stepping: bool, **limits: float | None) -> None:
    if refine not in REFINEMENTS:
        raise fem.InputError(f"refine is {refine!r}; choose from {', '.join(REFINEMENTS)}.")
    if all(limit is None for limit in limits.values()):
        raise fem.InputError("Say when to stop: give levels, max_dofs or tolerance.")
    if limits["levels"] is None and (stepping or refine == "none"):
        raise fem.InputError("A run that steps in time, or does not refine, needs levels to tell it when to stop.")
    for name, limit in limits.items():
        if limit is not None and not limit > 0:
            raise fem.InputError(f"{name} is {limit!r}; it must be positive.")


def adapt(
    problem: Problem,
    mesh: fem.Mesh,
    order: int | None = None,
    *,
    levels: int | None = None,
    max_dofs: int | None = None,
    tolerance: float | None = None,
    refine: str = "adaptive",
    estimator: str | None = None,
    marking: str = "doerfler",
    fraction: float | None = None,
    snap: Mapping[str, Callable] | None = None,
    initial: Solution | Mapping[str, Any] | None = None,
    update: Callable[[Solution], Problem] | None = None,
    quantities: Callable[[Solution], Mapping[str, float]] | None = None,
    on_level: Callable[[History], None] | None = None,
    name: str | None = None,
    quadrature: int | None = None,
    **options: Any,
) -> History:
    """Solve on finer and finer meshes, each time starting from the last solution, until one of the limits is met.

    Parameters
    ----------
    problem : Problem
    mesh : Mesh
    order : int, optional
    levels : int, optional
        The most solves.
    max_dofs : int, optional
        No level after the first has more.
    tolerance : float, optional
        Stop once the estimator is this small.
    refine : {"adaptive", "uniform", "none"}
    estimator : str, optional
        The one that marks and stops; by default the model's first.
    marking, fraction
        The rule and its parameter, as for `mark`.
    snap : dict of tag to callable, optional
        Moves new boundary vertices onto a curve or surface, as for `fem.refine`.
    initial : Solution or dict, optional
        Where the first solve starts.
    update : callable, optional
        Gives the next level's problem from this level's solution, as in time stepping. The run then goes on to `levels`,
        and `max_dofs` only ends the refinement.
    quantities : callable, optional
        Gives numbers to record, by name, from each solution.
    on_level : callable, optional
        Called with the history after each level.
    name : str, optional
        The history's name.
    quadrature, **options
        As for `solve`.

    Raises
    ------
    fem.SolveError, KeyboardInterrupt
        Whatever ends a run early has the finished levels in its attribute `history`.
    """
    _check_limits(refine, update is not None, levels=levels, max_dofs=max_dofs, tolerance=tolerance)
    check_marking(marking, fraction)
    seconds: dict[str, float] = {}
    with _timed(seconds, "solve"):
        solution = discretise(problem, mesh, order, quadrature)
    history = History(
        name or type(problem).__name__, mesh.dim, solution.order, choose_estimator(solution.scheme, estimator)
    )

    def finish_level(solution: Solution, seconds: dict[str, float]) -> None:
        with _timed(seconds, "solve"):
            converge(solution, history.solution or initial, **options)
        with _timed(seconds, "estimate"):
            found = estimate(solution, history.estimator)
        with _timed(seconds, "errors"):
            errors = solution.errors
        level = Level(
            cells=len(solution.scheme.mesh.cells),
            dofs=solution.dofs,
            h=float(solution.scheme.mesh.cell_diameters.max()),
            iterations=len(solution.steps),
            errors=errors,
            terms={name: float(values.sum()) for name, values in found.terms.items()},
            estimators=found.estimators,
            seconds=seconds | {"refine": 0.0},
            quantities={name: float(value) for name, value in quantities(solution).items()} if quantities else {},
        )
        history.solution, history.estimate, history.levels = solution, found, [*history.levels, level]
        if on_level:
            on_level(history)

    def next_level(seconds: dict[str, float]) -> Solution | str:
        """The next solution to solve for, or the reason to stop."""
        last, found = history.solution, history.estimate
        assert last and found
        if tolerance is not None and found.value <= tolerance:
            return "tolerance"
        if levels is not None and len(history) >= levels:
            return "levels"
        with _timed(history[-1].seconds, "refine"):
            finer = last.mesh
            if refine == "uniform":
                finer = fem.refine_uniformly(last.mesh, snap=snap)
            elif refine == "adaptive" and len(marked := mark(found, marking, fraction)):
                finer = fem.refine(last.mesh, marked, snap=snap)
            elif refine == "adaptive" and not update:
                return "exact"
        with _timed(seconds, "solve"):
            following = update(last) if update else problem
            solution = discretise(following, finer, order, quadrature)
            if max_dofs is None or solution.dofs <= max_dofs:
                return solution
            return discretise(following, last.mesh, order, quadrature) if update else "max_dofs"

    try:
        upcoming: Solution | str = solution
        del solution
        while isinstance(upcoming, Solution):
            finish_level(upcoming, seconds)
            upcoming = next_level(seconds := {})
        history.stopped_by = upcoming
    except BaseException as error:
        error.history = history  # type: ignore[attr-defined]
        raise
    return history
