"""One quantity of a solution, and the estimate of its error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

import fem
from estimators.dynamics import close_windows, closed_windows
from estimators.estimate import Estimate, on_given_mesh
from estimators.history import Level
from estimators.shape import Snap
from estimators.solution import Solution, as_solved
from fem.forms.gradient import Integrals
from fem.forms.survey import survey_of
from fem.mesh.curves import with_order
from fem.nonlinear.adjoint import Discretisation, weighted_residuals

# The cells' shares have signs. A sum that is small only because they cancel is trusted down to this part of their size.
_CANCELLATION = 0.15
# On a circle an odd order is no better than the even one below it.
_MORE_CURVED, _MOST_CURVED = 2, 10
_CHEAP_ORDER = 3
# Factors on the estimate: the least, and a further one until the history has put it to the test.
_MARGIN, _UNTESTED = 2.0, 5.0
_MEMORY = 3  # levels


@dataclass(frozen=True, eq=False)
class Goal:
    """A number that is a sum of integrals of a solution. `problems.goals` makes them.

    Goals can be added, subtracted and scaled. Calling one with a solution gives its value.

    Attributes
    ----------
    integrals : callable
        Gives pairs of a scalar expression and a measure, from a solution that may be yet to be solved for.
    name : str
    value : callable, optional
        Gives the number from a solution, where that takes more than adding up the integrals.
    """

    integrals: Callable[[Solution], Integrals]
    name: str = "goal"
    value: Callable[[Solution], float] | None = None

    def __call__(self, solution: Solution) -> float:
        with as_solved(solution):
            if self.value:
                return self.value(solution)
            return sum(fem.integrate(*integral, degree=solution.quadrature) for integral in self.integrals(solution))

    def __add__(self, other: Goal) -> Goal:
        if not isinstance(other, Goal):
            return NotImplemented
        return Goal(
            lambda solution: [*self.integrals(solution), *other.integrals(solution)],
            f"{self} + {other}",
            lambda solution: self(solution) + other(solution),
        )

    def __mul__(self, factor: float) -> Goal:
        if not isinstance(factor, Real):
            return NotImplemented
        return Goal(
            lambda solution: [(factor * f, on) for f, on in self.integrals(solution)],
            f"{factor!r} ({self})",
            lambda solution: factor * self(solution),
        )

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Goal:
        return self * (1 / divisor)

    def __neg__(self) -> Goal:
        return -1 * self

    def __sub__(self, other: Goal) -> Goal:
        return self + -other

    def __repr__(self) -> str:
        return self.name


def _truer(mesh: fem.Mesh, snap: Snap) -> fem.Mesh:
    """The same cells with maps that follow the known curves better."""
    order = min(mesh.geometric_order + _MORE_CURVED, _MOST_CURVED)
    return fem.curve(mesh, snap, order) if snap else with_order(mesh, order)


def _discretisation(solution: Solution, goal: Goal) -> Discretisation:
    scheme = solution.scheme
    return Discretisation(scheme.form, list(scheme.unknowns.values()), goal.integrals(solution), solution.quadrature)


def _by_history(own: float, value: float, error: float, solution: Solution, earlier: Sequence[Level]) -> float:
    """The bound of a goal's `value`, from its estimated `error`, the bound that its `own` shares give, and the past.

    A higher order may see only a small part of the error, as at a strong singularity. The history tells which: the
    value then moves by that many times the change of the estimate.
    """
    rows = [(level.quantities["goal"], level.terms["goal"], level.dofs) for level in earlier[-_MEMORY:]]
    values, errors, dofs = np.reshape(rows, (-1, 3)).T
    moves, changes = value - values, errors - error
    if not changes.any():
        return _UNTESTED * own
    unseen = float(np.linalg.norm(moves) / np.linalg.norm(changes))
    # If the estimate grows as the value follows it, nothing converges yet.
    unseen = max(unseen, 1 if moves @ changes > 0 else _UNTESTED)
    # An estimate that falls faster than the scheme can converge has been lucky.
    decay = (dofs / solution.dofs) ** (2 * (solution.order + 1) / solution.mesh.dim)
    least = max(own, _MARGIN * (decay * abs(errors)).max())
    disagreements = abs(moves - changes)  # of the corrected values
    return float(unseen * least + max(disagreements[-1], (decay * disagreements).max()))


def estimate_goal(
    solution: Solution, goal: Goal, snap: Snap = None, solver: str | None = None, earlier: Sequence[Level] | None = None
) -> Estimate:
    """By the adjoint of a scheme of higher order. The indicators are the roots of the cells' shares.

    The bound uses the `earlier` levels of a run that refines one problem, where there is such a run.
    """
    try:
        mesh, folded = _truer(solution.mesh, snap), False
    except fem.MeshError:
        mesh, folded = solution.mesh, True
    # One order more can happen to err as much as the solution does. Two seldom do, and are taken where they are cheap.
    order = solution.order + (2 if mesh.dim == 2 and solution.order <= _CHEAP_ORDER else 1)
    scheme, low = solution.problem.discretise(mesh, order), solution.scheme
    close_windows(scheme.dynamics, closed_windows(low.dynamics))
    if list(scheme.unknowns) != list(low.unknowns) or not np.array_equal(scheme.mesh.cells, low.mesh.cells):
        raise fem.InputError(
            f"A goal needs the scheme of order {order} to have the same unknowns and cells as that of "
            f"order {solution.order}. Try the next order."
        )
    quadrature = solution.quadrature + 2 * (order - solution.order)
    if not scheme.errors:  # what falls between the points of both quadratures is an error too
        scheme = replace(scheme, form=survey_of(scheme.form, scheme.mesh, quadrature).corrected_form(scheme.form))
    richer = Solution(solution.problem, mesh, order, scheme, quadrature)
    value, shares = weighted_residuals(_discretisation(solution, goal), _discretisation(richer, goal), solver)
    shares = on_given_mesh(solution, shares)
    # At a singularity a higher order gains only the square of the ratio of the degrees.
    margin = max(_MARGIN, 1 / (1 - (low.degree / max(scheme.degree, low.degree + 1)) ** 2))
    bound = max(margin * abs(shares.sum()), _CANCELLATION * abs(shares).sum())
    if earlier is not None:
        bound = _by_history(bound, value, shares.sum(), solution, earlier)
    figures = {"goal_error": float(abs(shares.sum())), "goal_bound": np.inf if folded else float(bound)}
    return Estimate(solution.mesh, "goal_error", np.sqrt(abs(shares)), {"goal": shares}, figures, {"goal": value})
