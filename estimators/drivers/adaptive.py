"""The adaptive loop: solve, estimate, mark, refine."""

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

import fem
from estimators.drivers.limits import Limits
from estimators.drivers.steps import Quantities, Refinement, handing_over, record, require_folder, timed
from estimators.estimate import Estimate, choose_estimator, estimate
from estimators.goal import Goal, estimate_goal
from estimators.history import History, Level
from estimators.marking import check_marking
from estimators.problem import Problem, converge, discretise, first_guess, symptoms_of
from estimators.shape import ShapeError, geometric_doubt, shape_error
from estimators.solution import Solution
from estimators.steady.route import PartlyReached
from estimators.storage.output import Output
from fem.errors import warn

Initial = Solution | Mapping[str, Any] | None

_RETRIES = 2


def adapt(
    problem: Problem,
    mesh: fem.Mesh,
    order: int | None = None,
    *,
    levels: int | None = None,
    max_dofs: int | None = None,
    tolerance: float | None = None,
    goal: Goal | None = None,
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
        Stop once the estimator is this small. With a goal it is the error allowed in that, in its units. If
        the mesh's facets miss a curved wall by more, the run warns, and has "geometry" for its `stopped_by`.
    goal : Goal, optional
        One from `problems.goals`. Its error then drives the run, and the history has "goal" and "goal_error".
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
    refinement = Refinement(refine, *check_marking(marking, fraction), snap)
    limits = Limits(levels, max_dofs, tolerance)
    limits.check(endless=update is not None or refine == "none")
    require_folder(resume, output)
    run = _Run(refinement, limits, goal, quantities, on_level, options, converges=not update and refine != "none")
    solution = run.discretise(problem, mesh, order, quadrature)
    run.history = history = History(
        name or type(problem).__name__, mesh.dim, solution.order, run.choose(solution, estimator)
    )
    if output is not None:
        given = {**options, "refine": refine, "marking": refinement.marking, "fraction": refinement.fraction}
        given |= {"update": update, "quantities": quantities, "goal": goal}
        run.folder = Output(output, resume, history, solution, given, snap)

    with run.folder or nullcontext(), handing_over(history):
        if not (run.folder and run.folder.restore(history, solution, update, limits.passed, run.estimate)):
            run.solve_and_estimate(solution, first_guess(initial))
        while not (reason := limits.reached(history)):
            assert history.solution and history.estimate
            last = history.solution
            with timed(history[-1].seconds, "refine"):
                marked = refinement.mark(history.estimate)
                finer = refinement.refine(last.mesh, marked)
            problem = run.step(update) if update else problem
            solution = run.discretise(problem, finer, order, quadrature)
            if update and not limits.admit(solution.dofs):
                solution = run.discretise(problem, last.mesh, order, quadrature)
            elif not update and (reason := limits.bar(solution.dofs, refine == "adaptive" and not len(marked))):
                break
            run.solve_and_estimate(solution, last)
        assert history.solution
        shape = shape_error(history.solution.scheme, mesh, snap if goal else None)  # a goal's estimate follows `snap`
        history.stopped_by = "geometry" if reason == "tolerance" and run.is_beyond_reach(shape) else reason
        if run.folder:
            run.folder.finish(history)
    run.warn(mesh, shape)
    return history


@dataclass
class _Run:
    """What all levels of a run share."""

    refinement: Refinement
    limits: Limits
    goal: Goal | None
    quantities: Quantities | None
    on_level: Callable[[History], None] | None
    options: Mapping[str, Any]
    converges: bool  # whether the levels are of one problem, on finer and finer meshes
    folder: Output | None = None
    history: History = field(init=False)
    seconds: dict[str, float] = field(default_factory=dict)
    inherited: list[str] = field(default_factory=list)

    def choose(self, solution: Solution, estimator: str | None) -> str:
        if self.goal is None:
            return choose_estimator(solution.scheme, estimator)
        if not isinstance(self.goal, Goal) or estimator not in (None, "goal_error"):
            raise fem.InputError('Give a goal such as problems.goals.flow_rate("outlet"), and no estimator beside it.')
        self.goal.integrals(solution)  # so that a mistake in it shows before the solve
        return "goal_error"

    def discretise(self, problem: Problem, mesh: fem.Mesh, order: int | None, quadrature: int | None) -> Solution:
        with timed(self.seconds, "solve"):
            return discretise(problem, mesh, order, quadrature)

    def estimate(self, solution: Solution, name: str, earlier: list[Level]) -> Estimate:
        if self.goal is None:
            return estimate(solution, name)
        snap, solver = self.refinement.snap, self.options.get("solver")
        return estimate_goal(solution, self.goal, snap, solver, earlier if self.converges else None)

    def solve_and_estimate(self, solution: Solution, start: Initial) -> None:
        """And record, store and announce the level."""
        with timed(self.seconds, "solve"):
            solution = self._converge(solution, start, _RETRIES * (self.refinement.kind != "none"))
        with timed(self.seconds, "estimate"):
            found = self.estimate(solution, self.history.estimator, self.history.levels)
        record(self.history, solution, found, self.seconds, self.quantities)
        self.seconds = {}
        if self.folder:
            self.folder.store(self.history)
        if self.on_level:
            self.on_level(self.history)

    def _converge(self, solution: Solution, start: Initial, retries: int) -> Solution:
        """Where the model blames the mesh for a failure, it gets a finer one."""
        try:
            return converge(solution, start, **self.options)
        except PartlyReached:
            if not retries:
                raise
            mesh = fem.refine_uniformly(solution.mesh, snap=self.refinement.snap)
            solution = discretise(solution.problem, mesh, solution.order, solution.quadrature)
            if not self.limits.admit(solution.dofs):
                raise
        if self.folder and not self.history.levels:
            self.folder.note_retry()
        return self._converge(solution, start, retries - 1)

    def step(self, update: Callable[[Solution], Problem]) -> Problem:
        """The next problem. It inherits the faults of the last solution, so the first that has any is remembered."""
        assert self.history.solution
        if not self.inherited and (found := self._symptoms()):
            self.inherited = [f"Level {len(self.history)}, on which the later ones build, was far off.", *found]
        return update(self.history.solution)

    def _symptoms(self) -> list[str]:
        assert self.history.solution
        return symptoms_of(self.history.solution, None if self.goal else self.history[-1].terms)

    def is_beyond_reach(self, shape: ShapeError) -> bool:
        """Whether the shape of the domain alone errs by more than the tolerance."""
        size = 1.0 if self.goal is None else abs(self.history.column("goal")[-1])
        return bool(self.limits.tolerance and shape.relative * size > self.limits.tolerance)

    def warn(self, first: fem.Mesh, shape: ShapeError) -> None:
        history, tolerance = self.history, self.limits.tolerance
        found = self._symptoms() or self.inherited
        if self.goal and tolerance and (bound := history.column("goal_bound")[-1]) > tolerance:
            warn(
                f"The run stopped by {history.stopped_by}, where the goal {history.column('goal')[-1]:.8g} may still "
                f"be off by {bound:.2g}. To reach {tolerance:g}, allow more dofs or levels, or raise the order.",
                fem.AccuracyWarning,
            )
        if self.is_beyond_reach(shape):
            found.append(f"The shape of this mesh does not allow the tolerance {tolerance:g}. {shape.message}")
        elif shape.noticeable:
            found.append(shape.message)
        elif (
            self.goal and history.stopped_by == "tolerance" and (doubt := geometric_doubt(first, self.refinement.snap))
        ):
            found.append(doubt)
        if found:
            warn(" ".join(found), fem.AccuracyWarning)
