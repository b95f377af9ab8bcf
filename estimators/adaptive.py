"""The adaptive loop: solve, estimate, mark, refine."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from time import perf_counter
from typing import Any

import fem
from estimators.estimate import choose_estimator, estimate
from estimators.history import History, Level
from estimators.marking import check_marking, mark
from estimators.output import Output, describe_snap
from estimators.scheme import Problem
from estimators.solution import Solution, converge, discretise
from fem.distributed import on_first_rank, together

REFINEMENTS = ("adaptive", "uniform", "none")

Initial = Solution | Mapping[str, Any] | None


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
    initial: Initial | Callable[[], Initial] = None,
    update: Callable[[Solution], Problem] | None = None,
    quantities: Callable[[Solution], Mapping[str, float]] | None = None,
    on_level: Callable[[History], None] | None = None,
    name: str | None = None,
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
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
    initial : Solution or dict, or a function that returns one, optional
        Where the first solve starts. A function is called only if there is a first solve to do.
    update : callable, optional
        Gives the next level's problem from this level's solution, as in time stepping. The run then goes on to
        `levels`, and `max_dofs` only ends the refinement.
    quantities : callable, optional
        Gives numbers to record, by name, from each solution.
    on_level : callable, optional
        Called with the history after each level.
    name : str, optional
        The history's name.
    output : str or path-like, optional
        A folder in which each level is stored as it ends. It must not hold another run.
    resume : bool
        Go on from the levels in `output`, if it has any. Only the limits, `solver` and `max_steps` may differ from
        before. `update` is called again for the stored levels; `quantities` and `on_level` are not.
    quadrature, **options
        As for `solve`.

    Raises
    ------
    fem.SolveError, KeyboardInterrupt
        Whatever ends a run early has the finished levels in its attribute `history`.
    """
    _check_limits(refine, update is not None, levels=levels, max_dofs=max_dofs, tolerance=tolerance)
    marking, fraction = check_marking(marking, fraction)
    if resume and output is None:
        raise fem.InputError("To resume a run, name its folder (--output, or output=).")
    seconds: dict[str, float] = {}
    with _timed(seconds, "solve"):
        solution = discretise(problem, mesh, order, quadrature)
    history = History(
        name or type(problem).__name__, mesh.dim, solution.order, choose_estimator(solution.scheme, estimator)
    )
    folder = None
    if output is not None:
        settings = {
            "the name": history.name,
            "order": history.order,
            "refine": refine,
            "estimator": history.estimator,
            "marking": marking,
            "fraction": fraction,
            "quadrature": solution.quadrature,
            "method": options.get("method", "newton"),
            "step_tolerance": options.get("step_tolerance"),
            "update": update,
            "quantities": quantities,
        }
        folder = Output(output, resume, settings, describe_snap(snap, mesh))

    def finish_level(solution: Solution, seconds: dict[str, float]) -> None:
        start = history.solution or (initial() if callable(initial) else initial)
        with _timed(seconds, "solve"):
            converge(solution, start, **options)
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
        if history.levels and level.quantities.keys() != history[0].quantities.keys():
            raise fem.InputError(
                f"quantities gave {list(history[0].quantities)} at first and gives {list(level.quantities)} now; "
                "return the same names on every level."
            )
        history.solution, history.estimate, history.levels = solution, found, [*history.levels, level]
        if folder:
            folder.store(history)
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
            elif refine == "adaptive" and len(marked := on_first_rank(lambda: mark(found, marking, fraction))):
                finer = fem.refine(last.mesh, marked, snap=snap)
            elif refine == "adaptive" and not update:
                return "exact"
        with _timed(seconds, "solve"):
            following = update(last) if update else problem
            solution = discretise(following, finer, order, quadrature)
            if max_dofs is None or solution.dofs <= max_dofs:
                return solution
            return discretise(following, last.mesh, order, quadrature) if update else "max_dofs"

    with ExitStack() as stack:
        upcoming: Solution | str | None = solution
        if folder:
            stack.enter_context(folder)
            if stored := folder.restore(solution, update, levels=levels, max_dofs=max_dofs, tolerance=tolerance):
                history, upcoming = stored, None
        del solution
        try:
            with together():
                upcoming = upcoming or next_level(seconds := {})
                while isinstance(upcoming, Solution):
                    finish_level(upcoming, seconds)
                    upcoming = next_level(seconds := {})
                history.stopped_by = upcoming
                if folder:
                    folder.finish(history)
        except BaseException as error:
            error.history = history  # type: ignore[attr-defined]
            raise
    return history
