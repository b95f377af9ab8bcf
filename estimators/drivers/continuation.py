"""Reaches a hard problem from an easy one, by steps in a parameter."""

from collections.abc import Callable, Mapping
from typing import Any

import fem
from estimators.problem import Problem, converge, discretise, warn_if_far_off
from estimators.solution import Solution
from fem.nonlinear.path import follow

# A share of the whole way. Steps that must be shorter than this mean a fold, or a mesh that is too coarse.
_SHORTEST_STEP = 1e-3
_GROWTH = 1.5  # of the step, after a solve that needed half of its patience at most


def continuation(
    problem_at: Callable[[float], Problem],
    mesh: fem.Mesh,
    order: int | None = None,
    *,
    start: float,
    stop: float,
    first_step: float = 0.25,
    initial: Solution | Mapping[str, Any] | None = None,
    on_solution: Callable[[float, Solution], None] | None = None,
    **options: Any,
) -> Solution:
    """Solve ``problem_at(stop)`` by way of the parameters between `start` and `stop`, each from the last solution.

    Steps are even in the logarithm if `start` and `stop` have one sign, and in the parameter otherwise. A step grows
    after an easy solve, and is halved and tried again after a failed one.

    Parameters
    ----------
    problem_at : callable
        Gives the problem for a value of the parameter.
    mesh, order, initial, **options
        As for `solve`; `initial` is for the problem at `start`.
    start, stop : float
    first_step : float
        As a share of the whole way.
    on_solution : callable, optional
        Called with each parameter and its solution.

    Raises
    ------
    fem.SolveError
        If the steps become too short. Its attributes `parameter` and `solution` are the last that were reached.
    """
    if not 0 < first_step <= 1:
        raise fem.InputError(f"first_step is {first_step!r}; it is a share of the way, above 0 and at most 1.")

    quadrature = options.pop("quadrature", None)
    solution = converge(discretise(problem_at(start), mesh, order, quadrature), initial, **options)
    # A shorter step is cheaper than a long struggle, and keeps to the branch.
    patience = options.pop("max_steps", None) or (100 if options.get("method") == "picard" else 10)
    failures: list[fem.SolveError] = []

    def solve_at(parameter: float) -> float:
        nonlocal solution
        try:
            following = discretise(problem_at(parameter), mesh, order, quadrature)
            solution = converge(following, solution, max_steps=patience, **options)
        except fem.OutOfMemoryError:
            raise
        except fem.SolveError as error:
            failures[:] = [error]
            return 0
        if on_solution:
            on_solution(parameter, solution)
        return _GROWTH if len(solution.steps) <= patience / 2 else 1

    if on_solution:
        on_solution(start, solution)
    if (reached := follow(solve_at, start, stop, first_step, _SHORTEST_STEP)) == stop:
        return warn_if_far_off(solution)
    error = failures[0]
    error.args = (
        f"Continuation cannot get past the parameter {reached:.6g} on its way to {stop:.6g}: the branch may turn "
        f"there, or the mesh may be too coarse. The last solve said: {error}",
    )
    error.parameter, error.solution = reached, solution  # type: ignore[attr-defined]
    raise error
