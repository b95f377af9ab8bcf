"""The key under a printed table, which says what its columns are."""

from collections.abc import Mapping

from estimators import Evolution, History
from estimators.internal import columns_of
from problems.flow import Flow

_ANY_RUN = {"cells": "the triangles or tetrahedra of the mesh", "dofs": "the unknowns (degrees of freedom)"}
_IN_TIME = {
    "t": "the time; only some of the times are shown",
    "step": "the length of the time step",
    **_ANY_RUN,
    "iterations": "the nonlinear iterations in that step",
    "step_error": "the estimated relative error of that step",
}
_WITH_A_GOAL = {
    "goal": "the quantity for which the mesh is adapted",
    "goal_error": "its estimated error, in its own units",
}


def _steady(history: History, by: str) -> dict[str, str]:
    first, solution = history[0], history.solution
    found = _ANY_RUN | {"h": "the longest edge", "iterations": "the nonlinear iterations on that mesh"}
    headings = {column.name: column.heading or column.title for column in columns_of(history)}
    if errors := [name for name in first.errors if name in headings]:
        found[", ".join(errors)] = "the errors against the exact solution"
    if "goal" in first.terms:
        found |= _WITH_A_GOAL
    else:
        relative = solution is not None and isinstance(solution.problem, Flow)
        found[headings[history.estimator]] = (
            "the estimated relative error in the energy norm; 1e-2 is 1%" if relative else "the error estimator"
        )
        if f"eff({history.estimator})" in headings:
            found["eff"] = "the effectivity index: the total error over the estimator"
    return found | {"rate": f"the order at which the column before it falls, judged by {by}"}


def key(run: object, by: str, meanings: Mapping[str, str]) -> str:
    """A line for each column, with the example's own `meanings`. The table of a study has a key only in those."""
    columns = _steady(run, by) if isinstance(run, History) else _IN_TIME if isinstance(run, Evolution) else {}
    columns = {**columns, **meanings}
    return "".join(f"\n{name.ljust(max(map(len, columns)))}  {meaning}" for name, meaning in columns.items())
