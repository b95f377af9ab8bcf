"""Finds the parameters with the least goal: by L-BFGS-B, and with constraints by the method of multipliers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import fem
from estimators.goal import Goal
from estimators.problem import warn_if_far_off
from estimators.solution import Solution, as_solved
from estimators.studies.derivatives import Derivatives
from estimators.studies.family import Family
from estimators.studies.record import Record
from estimators.studies.search import OutOfSolves, Trial, Trials, Variables, checked_bounds
from fem.fields.field import restored
from fem.runtime.progress import showing_progress

_FIRST_STEP = 0.3  # in the variables
_FARTHEST = 3.0  # that one run may move a variable
_SHORTEST = 1e-6  # step back from a trial that failed
_FLAT = 1e-7  # of the first slope
_STEADY = 0.95  # of the slope along a short step; if more is left after it, the steps are far too short
_CALM = 2  # iterations that gain less than the tolerance, after which a run ends
_PENALTY, _STIFFENING = 10.0, 5.0  # the first weight of a relative violation, beside the goal's size; and its growth
_STUCK = 3  # runs with a growing penalty, after which the constraints must have come closer
_FEASIBLE = 1e-5  # the relative violation that is allowed, or the tolerance if that is larger


@dataclass(eq=False, repr=False, kw_only=True)
class Optimum(Record):
    """The best parameters. Its table has a row for each solve, with the goal's value.

    Attributes
    ----------
    parameters : dict of str to float or Field
    value : float
    constraints : list of float
        The values of their goals.
    solution : Solution
    """

    parameters: dict[str, Any]
    value: float
    constraints: list[float]
    solution: Solution

    def _summary(self) -> tuple[list[str], dict[str, Any]]:
        numbers = {name: value for name, value in self.parameters.items() if isinstance(value, float)}
        figures = numbers | {f"constraint {i + 1}": value for i, value in enumerate(self.constraints)}
        lines = [f"least goal {self.value:.7g}", *(f"{name} = {value:.7g}" for name, value in figures.items())]
        return lines, {"value": self.value, "parameters": numbers, "constraints": self.constraints}


class _Merit:
    """The goal with a penalty on the constraints: the augmented Lagrangian of Hestenes, Powell and Rockafellar."""

    def __init__(self, limits: np.ndarray) -> None:
        self._low, self._high = limits.T
        self._sizes, self._shifts, self._weight = np.ones(len(limits)), np.zeros(len(limits)), 0.0

    def calibrate(self, goals: np.ndarray, change: float) -> None:
        """From the first values, and a `change` of the goal that counts as large."""
        ends = np.nan_to_num(np.abs([self._low, self._high]), posinf=0).max(axis=0, initial=0)
        self._sizes = np.where(ends > 0, ends, np.where(goals[1:], abs(goals[1:]), 1))
        self._weight = _PENALTY * change

    def _excess(self, goals: np.ndarray) -> np.ndarray:
        shifted = goals[1:] + self._shifts * self._sizes
        return (shifted - shifted.clip(self._low, self._high)) / self._sizes

    def __call__(self, goals: np.ndarray) -> float:
        return float(goals[0] + self._weight / 2 * (self._excess(goals) ** 2 - self._shifts**2).sum())

    def slopes(self, goals: np.ndarray) -> np.ndarray:
        return np.append(1.0, self._weight * self._excess(goals) / self._sizes)

    def violation(self, goals: np.ndarray) -> float:
        """How far the constraints, or the multipliers of those that do not bind, are from holding."""
        return float(np.abs(self._excess(goals) - self._shifts).max(initial=0))

    def update(self, goals: np.ndarray, stiffen: bool) -> None:
        factor = _STIFFENING if stiffen else 1.0
        self._shifts, self._weight = self._excess(goals) / factor, self._weight * factor


class _Failed(Exception):
    """A trial did not converge. It holds that point."""


class _Descent:
    """Runs of L-BFGS-B, each from the best point so far, and within a box that shrinks where a trial fails."""

    def __init__(self, study: Family, trials: Trials, merit: _Merit, ranges: Mapping, tolerance: float) -> None:
        self._study, self._trials, self._merit, self._tolerance = study, trials, merit, tolerance
        self.best = trials.first
        self._known: tuple[Any, dict[str, np.ndarray]] = None, {}
        slopes, value = self._slopes(self.best), abs(self.best.goals[0])
        self._variables = Variables(study, ranges, partial(trials.unit, slopes, value))
        self._y = np.zeros(len(self._variables.lower))
        merit.calibrate(self.best.goals, np.abs(self._variables.chain(self._y, slopes)).sum() or value or 1.0)
        self._first_slope = np.linalg.norm(self._free_slope())

    def _slopes(self, trial: Trial) -> dict[str, np.ndarray]:
        weights = self._merit.slopes(trial.goals)
        if self._known[0] != (key := (trial.solution, weights.tobytes())):
            with as_solved(trial.solution):
                self._known = key, Derivatives(self._study, trial.values, trial.solution, weights).gradients()
        return self._known[1]

    def _free_slope(self) -> np.ndarray:
        """At the best point, without what points beyond a bound."""
        variables, y = self._variables, self._y
        slope = variables.chain(y, self._slopes(self.best))[0]
        return np.where(np.where(slope > 0, y <= variables.lower, y >= variables.upper), 0, slope)

    def _run(self, radius: float, unit: float) -> bool:
        """Whether it has settled. It also ends if it is stuck, or crawls with a scale that no longer fits."""
        from scipy.optimize import Bounds, minimize

        variables, start = self._variables, self._y
        merits, points = [base := self._merit(self.best.goals)], [(start, self._free_slope())]

        def evaluate(y: np.ndarray) -> tuple[float, np.ndarray]:
            if not (trial := self.best if np.array_equal(y, self._y) else self._trials(variables.values(y))):
                raise _Failed(y.copy())
            if (merit := self._merit(trial.goals)) < self._merit(self.best.goals):
                self.best, self._y = trial, y.copy()
            return (merit - base) / unit, variables.chain(y, self._slopes(trial))[0] / unit

        def is_calm() -> bool:
            """A goal may have an offset, as a temperature has, so it is measured by what it has gained too."""
            size = min(abs(merits[-1]), abs(self.best.goals[0] - self._trials.first.goals[0]))
            return len(merits) > _CALM and merits[-1 - _CALM] - merits[-1] <= self._tolerance * size

        def crawls() -> bool:
            (old, before), (new, after) = points[0], points[-1]
            return 0 < abs(new - old).max() < _FIRST_STEP / 3 and after @ (new - old) < _STEADY * before @ (new - old)

        def watch(_: np.ndarray) -> None:
            merits.append(self._merit(self.best.goals))
            points[:] = points[-1], (self._y, self._free_slope())
            if crawls() or is_calm():
                raise StopIteration

        box = Bounds(np.maximum(variables.lower, start - radius), np.minimum(variables.upper, start + radius))
        limits = {"ftol": 0, "gtol": _FLAT * self._first_slope / unit, "maxls": 8, "maxiter": 10**6, "maxfun": 10**6}
        found = minimize(evaluate, start, jac=True, method="L-BFGS-B", bounds=box, callback=watch, options=limits)
        return not crawls() and (is_calm() or found.status == 0)

    def __call__(self) -> str:
        """Go to a minimum of the merit; or say why not."""
        radius = _FARTHEST
        while (slope := self._free_slope()).any() and np.linalg.norm(slope) > _FLAT * self._first_slope:
            start = self._y
            try:
                settled = self._run(radius, np.abs(slope).max() / min(_FIRST_STEP, radius))
            except _Failed as failed:
                if (radius := np.abs(failed.args[0] - self._y).max() / 2) < _SHORTEST:
                    return "the goal still falls where the problem can no longer be solved."
                continue
            if (moved := np.abs(self._y - start).max()) > (1 - 1e-9) * radius:
                radius = min(2 * radius, _FARTHEST)
            elif moved < _SHORTEST:
                flat = max(np.sqrt(_FLAT) * self._first_slope, np.sqrt(self._tolerance) * abs(self.best.goals[0]))
                if np.linalg.norm(self._free_slope()) <= flat:
                    break
                return "no step lowers the goal, though its slope is not zero; it may have a kink there."
            elif settled:
                break
        return ""


def _checked_limits(constraints: Any) -> np.ndarray:
    try:
        rows = [(-np.inf if low is None else low, np.inf if high is None else high) for _, low, high in constraints]
        limits = np.array(rows, float).reshape(-1, 2)
    except (TypeError, ValueError):
        limits = np.full((1, 2), np.nan)
    if not (limits[:, 0] <= limits[:, 1]).all():
        raise fem.InputError("constraints must be a list of (goal, its least value or None, its greatest or None).")
    return limits


def optimise(
    family: Callable[..., Any],
    parameters: Mapping[str, Any],
    mesh: fem.Mesh | Callable[..., fem.Mesh],
    order: int | None = None,
    *,
    goal: Goal | Callable[..., Goal],
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    constraints: Sequence[tuple[Any, float | None, float | None]] = (),
    initial: Solution | Mapping[str, Any] | None = None,
    tolerance: float = 1e-8,
    max_solves: int = 300,
    on_solve: Callable[[dict[str, Any], Solution], None] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Optimum:
    """Find the parameters with which a steady problem has a local minimum of a `goal`, by SciPy's L-BFGS-B.

    Parameters
    ----------
    family, parameters, mesh, order, goal, initial, **options
        As for `sensitivity`. The values of the `parameters` are the first guess. For a maximum, give ``-goal``.
    bounds, max_solves, on_solve, progress
        As for `fit`.
    constraints : list of (Goal, float or None, float or None)
        Further goals, each with its least and its greatest value.
    tolerance : float
        It stops when two iterations lower the goal by less than this share of its size, and of all that it has fallen.

    Returns
    -------
    Optimum
        With `parameters`, `value` and `solution`.

    Raises
    ------
    fem.SolveError
        If it does not converge. Its attribute `best` is the `Optimum` so far.
    """
    merit = _Merit(_checked_limits(constraints))
    study = Family(family, parameters, mesh, order, [goal, *(row[0] for row in constraints)], options)
    ranges = checked_bounds(study, bounds)
    if not 0 < tolerance < 1:
        raise fem.InputError(f"The tolerance is {tolerance!r}; it is relative, so give one between 0 and 1.")
    with showing_progress(progress), restored(study.fields.values()):
        trials = Trials(study, initial, "goal", lambda goals: float(goals[0]), max_solves, on_solve)
        descent, violations = _Descent(study, trials, merit, ranges, tolerance), [np.inf] * _STUCK
        allowed = max(_FEASIBLE, tolerance)
        try:
            while not (cause := descent()) and (left := merit.violation(descent.best.goals)) > allowed:
                merit.update(descent.best.goals, stiffen=left > violations[-1] / 4)
                if left > 0.9 * violations[-_STUCK]:
                    cause = f"the constraints stay {left:.2%} off, so they may contradict the bounds or each other."
                    break
                violations.append(left)
        except OutOfSolves:
            cause = "it was still moving."
        values, solution, (value, *others), _ = descent.best
        found = study.as_given(values)
        figures = {"value": float(value), "constraints": [*map(float, others)], "figures": trials.figures}
        result = Optimum(parameters=found, solution=solution, **figures)  # type: ignore[arg-type]
        if cause:
            raise trials.unfinished("The optimisation", cause, result)
        with as_solved(solution):
            warn_if_far_off(solution)
    return result
