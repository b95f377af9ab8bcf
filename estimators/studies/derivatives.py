"""The derivatives of goals by a family's parameters.

Numbers enter the family as constants, and the derivatives are then exact formulas. But a family may do with a number
what no constant follows, so one difference quotient tests them. If that fails, and for shapes, each number has its own.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

import fem
from estimators.dynamics import close_windows, closed_windows
from estimators.goal import Goal
from estimators.problem import warn_if_far_off
from estimators.scheme import one_after_another
from estimators.solution import Solution, state_of
from estimators.studies.family import CellsChanged, Family, Values
from fem.fields.field import restored
from fem.forms.gradient import Integrals, gradient, has_steps
from fem.nonlinear.lagrangian import Lagrangians, total
from fem.runtime.progress import report, showing_progress

_STEP, _TEST_STEP = 1e-5, 1e-6  # relative; of central differences, and of the one-sided one that tests formulas
_AGREED, _NOISE = 1e-4, 1e-5  # of that test: beside the terms, and beside the goal
# A stabilisation that a model takes from a field's extremes has no formula, but changes a goal by far less than this.
_NEARLY = 0.05
_KINK = 1e-2  # one-sided differences that are so far apart
_PUSH = 0.02  # of the solution, which shows whether a goal jumps


def _require_derivative(goal: Goal, integrals: Integrals, solution: Solution) -> None:
    state, degree = state_of(solution), solution.quadrature
    if goal.value:
        sizes = total([(abs(integrand), over) for integrand, over in integrals], degree)
        if not abs(goal(solution) - total(integrals, degree)) <= 1e-6 * sizes:
            raise fem.InputError(f"The goal {goal} has no derivative, since its value is not the sum of its integrals.")
    if not has_steps(integrals, state.fields):
        return
    x, ends = state.read(), []
    push = _PUSH * (x - state.origin())
    with restored(state.fields), suppress(fem.InputError):
        for sign in (1, -1):
            state.write(x + sign * push)
            ends.append(total(integrals, degree))
    changes = len(ends) == 2 and abs(change := ends[0] - ends[1]) > 1e-9 * abs(ends[0])
    if changes and abs(change - 2 * gradient(integrals, state, degree) @ push) > abs(change) / 4:
        raise fem.InputError(
            f"The goal {goal} has no derivative, since it jumps where a field passes a value. Round the step off, "
            "as (1 + np.tanh((T - limit) / width)) / 2 does."
        )


class Derivatives:
    """Of the `family`'s goals at a `solution` for some `values`; or of their sum with `weights`."""

    def __init__(self, family: Family, values: Values, solution: Solution, weights: Any = None) -> None:
        self._family, self._values, self._solution, self._weights = family, values, solution, weights
        scheme, self._state = solution.scheme, state_of(solution).read()
        stages = [stage[:2] for stage in one_after_another(scheme)]
        with restored(scheme.unknowns.values()):
            goals = self._integrals(values, solution)
            solver = family.options.get("solver")
            self._lagrangians = Lagrangians(stages, scheme.unknowns, goals, solution.quadrature, solver)

    def _integrals(self, values: Values, solution: Solution) -> list[Integrals]:
        each = [goal.integrals(solution) for goal in self._family.goals(values)]
        if self._weights is None:
            return each
        return [[(w * f, over) for w, parts in zip(self._weights, each, strict=True) if w for f, over in parts]]

    def _posed(self, changes: Values) -> tuple[fem.Form, Mapping[str, fem.Field], list[Integrals]]:
        """The form, the unknowns and the goals with other values, at the same coefficients."""
        values = {**self._values, **changes}
        with warnings.catch_warnings(action="ignore"):
            other = self._family.pose(values, self._solution.mesh)
            if list(other.scheme.unknowns) != list(self._solution.scheme.unknowns):
                raise fem.InputError(f"The problem's unknowns change with {', '.join(changes)}. Give it another value.")
            state_of(other).write(self._state)
            close_windows(other.scheme.dynamics, closed_windows(self._solution.scheme.dynamics))
            return other.scheme.form, other.scheme.unknowns, self._integrals(values, other)

    def _at(self, changes: Values) -> np.ndarray | None:
        """The Lagrangians and the goals, shape (2, goals); None if the family refuses these values."""
        try:
            with restored(self._family.fields.values()):
                return self._lagrangians.at(*self._posed(changes))
        except CellsChanged:
            raise
        except fem.InputError as error:
            self._refusal = error
            return None

    def gradients(self) -> dict[str, np.ndarray]:
        """By parameter, shape (goals,), or (goals, coefficients) for a field."""
        family = self._family
        numbers = [name for name in self._values if name not in (*family.fields, *family.shapes)]
        # Differences serve all goals at once, and formulas all numbers.
        found = self._traced(numbers) if len(numbers) >= len(self._lagrangians.values[0]) else {}
        if not found and family.fields:
            found = self._of_fields()
        return {name: found[name] if name in found else self._difference(name) for name in self._values}

    def _traced(self, numbers: list[str]) -> dict[str, np.ndarray]:
        constants = {name: fem.Constant(self._values[name]) for name in numbers}
        data = {**constants, **self._family.fields}
        try:
            slopes = self._lagrangians.slopes(*self._posed(constants), list(data.values()))
        except MemoryError:
            raise
        except Exception:  # whatever a family does with what it takes for a number
            return {}
        found = {name: slope[:, 0] if name in constants else slope for name, slope in zip(data, slopes, strict=True)}
        return found if self._agree(found, _AGREED) else {}

    def _of_fields(self) -> dict[str, np.ndarray]:
        fields, scheme = self._family.fields, self._solution.scheme
        goals = self._integrals(self._values, self._solution)
        slopes = self._lagrangians.slopes(scheme.form, scheme.unknowns, goals, [*fields.values()])
        found = dict(zip(fields, slopes, strict=True))
        if not self._agree(found, _NEARLY):
            raise fem.InputError(
                f"The family uses the field {' or '.join(fields)} in a way that has no derivative. Compute with the "
                "field itself, as in darcy=1e3 * drag**2, and not with its coefficients or its values at points."
            )
        return found

    def _agree(self, slopes: Mapping[str, np.ndarray], tolerance: float) -> bool:
        """With the difference quotient in one direction."""
        random, base, direction = np.random.default_rng(0), self._lagrangians.values[0], {}
        for name, slope in slopes.items():
            value = np.asarray(self._values[name])
            field = self._family.fields.get(name)
            ones = 1.0 if field is None else fem.Field(field.space).interpolate(np.ones(field.shape)).coefficients
            effect = np.linalg.norm(np.dot(slope, ones))
            size = value if value.any() else ones * (np.linalg.norm(base) / effect if effect and base.any() else 1.0)
            direction[name] = random.uniform(0.5, 1) * size
        terms = np.array([np.dot(slope, direction[name]) for name, slope in slopes.items()])
        sizes = sum(np.dot(abs(slope), abs(direction[name])) for name, slope in slopes.items())
        for step in (_TEST_STEP, -_TEST_STEP):
            if (there := self._at({name: self._values[name] + step * d for name, d in direction.items()})) is not None:
                misses = abs((there[0] - base) / step - terms.sum(0))
                return bool((misses <= tolerance * sizes + _NOISE * abs(base)).all())
        return False

    def _step(self, name: str) -> float:
        """A shape's step moves no point by more than a small share of a cell beside it."""
        value, mesh = self._values[name], self._solution.mesh
        if name not in self._family.shapes:
            return _STEP * (abs(value) or 1.0)
        trial = 1e-7 * (abs(value) or np.ptp(mesh.points))
        moves = (self._family.mesh({**self._values, name: value + trial}).points - mesh.points)[mesh.cells]
        strain = (np.linalg.norm(moves, axis=2).max(axis=1) / mesh.cell_diameters).max()
        limits = [_STEP * abs(value), 10 * _STEP * trial / strain if strain else 0]
        return min(filter(None, limits), default=_STEP)

    def _difference(self, name: str) -> np.ndarray:
        report(step=f"the derivative by {name}")
        step, base = self._step(name), self._lagrangians.values
        at: Any = cache(lambda k: self._at({name: self._values[name] + k * step}))
        if at(1) is None or at(-1) is None:  # it lies at the end of its range
            if at(way := -1 if at(1) is None else 1) is None or at(2 * way) is None:
                raise self._refusal
            return (4 * at(way) - at(2 * way) - 3 * base)[0] / (2 * way * step)
        up, down = at(1) - base, base - at(-1)
        # A value at a point jumps where that passes into another cell. The differences beside the jump miss that.
        jumps = abs(up - down)[1] > _KINK * abs(up + down)[0] + _NOISE * _STEP * abs(base[1])
        if jumps.any() and at(2) is not None and at(-2) is not None:
            return np.where(jumps, at(2) - at(1) + at(-1) - at(-2), up + down)[0] / (2 * step)
        return (up + down)[0] / (2 * step)


def checked_values(goals: Sequence[Goal], solution: Solution) -> np.ndarray:
    """Their values, once each is found to have a derivative."""
    for goal in goals:
        _require_derivative(goal, goal.integrals(solution), solution)
    return np.array([goal(solution) for goal in goals])


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A goal with its derivatives.

    Attributes
    ----------
    value : float
    gradient : dict of str to float or ndarray
        By parameter. For a field it has the derivative by each of its coefficients, shape (space.size,).
    solution : Solution
    """

    value: float
    gradient: dict[str, Any]
    solution: Solution


def sensitivity(
    family: Callable[..., Any],
    parameters: Mapping[str, Any],
    mesh: fem.Mesh | Callable[..., fem.Mesh],
    order: int | None = None,
    *,
    goal: Goal | Callable[..., Goal],
    initial: Solution | Mapping[str, Any] | None = None,
    **options: Any,
) -> Sensitivity:
    """Solve a steady problem, and find the derivatives of a goal by all its parameters from one adjoint solve.

    They are those of the computed value on this mesh, so they have an error like that of the value itself.

    Parameters
    ----------
    family : callable
        Returns the problem. Its parameters' names say what it depends on.
    parameters : dict of str to float or Field
    mesh : Mesh, or callable
        A function of some of the numbers must keep the cells, and only move the points.
    order : int, optional
    goal : Goal, or callable
        One of `problems.goals`, or a function of some of the parameters that returns one.
    initial, **options
        As for `solve`.

    Returns
    -------
    Sensitivity
        With `value`, `gradient` and `solution`.
    """
    study = Family(family, parameters, mesh, order, [goal], options)
    with showing_progress(), restored(study.fields.values()):
        solution = study.solve(study.start, initial)
        (value,) = checked_values(study.goals(study.start), solution)
        found = Derivatives(study, study.start, solution).gradients()
    slopes = {name: slope[0] if name in study.fields else float(slope[0]) for name, slope in found.items()}
    return Sensitivity(float(value), slopes, warn_if_far_off(solution))
