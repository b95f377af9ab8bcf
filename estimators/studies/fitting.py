"""Fits parameters to readings by least squares, and says how well the readings determine them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

import fem
from estimators.goal import Goal
from estimators.problem import MAX_ORDER, converge, discretise, warn_if_far_off
from estimators.solution import Solution, as_solved
from estimators.studies.derivatives import Derivatives
from estimators.studies.family import Family
from estimators.studies.record import Record
from estimators.studies.search import OutOfSolves, Trial, Trials, Variables, checked_bounds
from fem.fields.field import restored
from fem.runtime.progress import showing_progress

_TOLERANCE = 1e-9  # of the relative step, and of the relative fall of χ²
_SINGULAR = 1e-6  # of the largest singular value; the derivatives are not known better
_ROUNDING = 1e-8  # of the greatest effect of a parameter on a reading; a smaller effect is none
_SETTLED = 1e-3  # standard errors; a step that is shorter than this leaves nothing to gain
_ALIKE = 0.99  # the correlation of parameters that the readings cannot tell apart
_UNLIKELY = 1e-4  # the chance of a misfit that is too large to be noise


@dataclass(eq=False, repr=False, kw_only=True)
class Fit(Record):
    """Fitted parameters. Its table has a row for each solve, with the misfit χ².

    Attributes
    ----------
    parameters : dict of str to float or Field
    standard_errors : dict of str to float or ndarray
        From the readings' standard deviations alone, to first order; infinite where the readings say nothing.
    correlations : ndarray, shape (numbers, numbers)
        Between the parameters that are numbers, in their order.
    residuals : ndarray, shape (readings,)
        Each computed value less its reading, in standard deviations.
    solution : Solution
    """

    parameters: dict[str, Any]
    standard_errors: dict[str, Any]
    correlations: np.ndarray
    residuals: np.ndarray
    solution: Solution

    def _summary(self) -> tuple[list[str], dict[str, Any]]:
        numbers = {name: value for name, value in self.parameters.items() if isinstance(value, float)}
        errors = {name: self.standard_errors[name] for name in numbers}
        lines = [f"{name} = {value:.7g} ± {errors[name]:.2g}" for name, value in numbers.items()]
        finite = {name: error if np.isfinite(error) else None for name, error in errors.items()}
        summary = f"misfit {self.residuals @ self.residuals:.4g} for {len(self.residuals)} readings"
        return [*lines, summary], {"parameters": numbers, "standard_errors": finite}


def _checked_data(data: Any) -> tuple[list, np.ndarray, np.ndarray]:
    rows = list(data) if isinstance(data, Sequence) else []
    if not rows or not all(isinstance(row, Sequence) and len(row) == 3 for row in rows):
        raise fem.InputError("data must be a list of (goal, reading, its standard deviation).")
    for goal, reading, deviation in rows:
        numbers = isinstance(reading, Real) and isinstance(deviation, Real)
        if not (numbers and np.isfinite([float(reading), float(deviation)]).all() and float(deviation) > 0):
            raise fem.InputError(
                f"The reading of {goal} is {reading!r} ± {deviation!r}; give a finite number, and a standard deviation "
                "above zero."
            )
    readings, deviations = np.array([row[1:] for row in rows], float).T
    return [row[0] for row in rows], readings, deviations


def _uncertainty(jacobian: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The standard errors of all columns, and the correlations between those that are `numbers`."""
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1
    _, values, rows = np.linalg.svd(jacobian / lengths, full_matrices=False)
    seen = rows[values > _SINGULAR * values.max()]
    spread = seen / values[: len(seen), None]
    hidden = 1 - (seen**2).sum(axis=0) > np.sqrt(_SINGULAR)
    errors = np.where(hidden, np.inf, np.linalg.norm(spread, axis=0) / lengths)
    # What the readings do not see at all counts as seen at the limit of the derivatives' accuracy.
    unseen = np.eye(numbers.sum()) - seen[:, numbers].T @ seen[:, numbers]
    covariance = spread[:, numbers].T @ spread[:, numbers] + unseen * np.outer(*[hidden[numbers]] * 2) / _SINGULAR**2
    return errors, covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def _undetermined(found: Fit, start: Mapping[str, Any]) -> list[str]:
    """A sentence on the parameters whose standard errors exceed their sizes."""
    numbers = [name for name, value in found.parameters.items() if isinstance(value, float)]
    sizes = {name: np.abs([start[name], getattr(v, "coefficients", v)]).max() for name, v in found.parameters.items()}
    loose = [name for name, error in found.standard_errors.items() if np.max(error) > (sizes[name] or 1e300)]
    alike = (abs(found.correlations) > _ALIKE) & ~np.eye(len(numbers), dtype=bool)
    partners = alike[np.isin(numbers, loose)].any(axis=0) | (np.isin(numbers, loose) & alike.any(axis=0))
    tied = [name for name, is_tied in zip(numbers, partners, strict=True) if is_tied]
    alone = [name for name in loose if name not in tied]
    sentences = [f"The readings cannot tell {' and '.join(tied)} apart, so these are one choice of many."] * bool(tied)
    sentences += [f"The readings do not determine {' or '.join(alone)}."] if alone else []
    return [*sentences, "Add readings of another kind, or fix a parameter."] if sentences else []


def _mesh_error(family: Family, best: Trial, deviations: np.ndarray) -> list[str]:
    """By a solve at the next order; or at the one before, where the next is out of reach."""
    solution, goals = best.solution, family.goals(best.values)
    for order in (k for k in (solution.order + 1, solution.order - 1) if 0 <= k <= MAX_ORDER[solution.mesh.dim]):
        with as_solved(solution), suppress(fem.SolveError, fem.InputError):
            other = converge(discretise(solution.problem, solution.mesh, order, None), solution, **family.options)
            errors = abs(np.array([goal(other) for goal in goals]) - best.goals)
            worst = (errors / deviations).argmax()
            sentence = (
                f"The mesh's error exceeds that of {(errors > deviations).sum()} of the readings: at order {order}, "
                f"{goals[worst]} differs by {errors[worst]:.2g}, and its reading is known to {deviations[worst]:.2g}. "
                "The standard errors leave that out. Fit again on a finer mesh, or at a higher order."
            )
            return [sentence] if errors[worst] > deviations[worst] else []
    return ["The mesh's error could not be checked, since the problem did not converge at another order."]


def _misfit(residuals: np.ndarray, freedom: int) -> list[str]:
    from scipy.special import chdtrc

    if chdtrc(max(freedom, 1), misfit := residuals @ residuals) > _UNLIKELY:
        return []
    return [
        f"The model does not match the readings: the misfit χ² is {misfit:.3g}, where noise explains about "
        f"{max(freedom, 0)}. Check the model, the bounds and the standard deviations, or start elsewhere."
    ]


def fit(
    family: Callable[..., Any],
    parameters: Mapping[str, Any],
    mesh: fem.Mesh | Callable[..., fem.Mesh],
    order: int | None = None,
    *,
    data: Sequence[tuple[Goal, float, float]],
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    initial: Solution | Mapping[str, Any] | None = None,
    max_solves: int = 100,
    on_solve: Callable[[dict[str, Any], Solution], None] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Fit:
    """Find the parameters with which a steady problem matches some readings best, by SciPy's `least_squares`.

    It warns if the readings cannot tell parameters apart, if the mesh errs more than they do, or if they are missed.

    Parameters
    ----------
    family, parameters, mesh, order, initial, **options
        As for `sensitivity`. The values of the `parameters` are the first guess, and need no scaling.
    data : list of (Goal, float, float)
        What was measured, the reading, and its standard deviation.
    bounds : dict of str to (float or None, float or None), optional
    max_solves : int
    on_solve : callable, optional
        Called with the parameters and the solution of each trial that converges.
    progress : bool, optional
        Whether to show a line of progress; by default on a terminal only.

    Returns
    -------
    Fit
        With `parameters`, `standard_errors` and `solution`.

    Raises
    ------
    fem.SolveError
        If it does not converge. Its attribute `best` is the `Fit` so far.
    """
    from scipy.optimize import least_squares

    goals, readings, deviations = _checked_data(data)
    study = Family(family, parameters, mesh, order, goals, options)
    ranges = checked_bounds(study, bounds)

    def residuals(values: np.ndarray) -> np.ndarray:
        return (values - readings) / deviations

    known: dict[Solution, dict] = {}

    def slopes(trial: Trial) -> dict[str, np.ndarray]:
        if trial.solution not in known:
            with as_solved(trial.solution):
                found = Derivatives(study, trial.values, trial.solution).gradients()
            known.clear()
            known[trial.solution] = {name: (slope.T / deviations).T for name, slope in found.items()}
        return known[trial.solution]

    def misfits(y: np.ndarray) -> np.ndarray:
        return residuals(trial.goals) if (trial := trials(variables.values(y))) else np.full(len(goals), np.inf)

    def jacobian(y: np.ndarray) -> np.ndarray:
        return variables.chain(y, slopes(trials(variables.values(y)) or trials.best))

    with showing_progress(progress), restored(study.fields.values()):
        trials = Trials(study, initial, "misfit", lambda v: float(residuals(v) @ residuals(v)), max_solves, on_solve)
        variables = Variables(study, ranges, partial(trials.unit, slopes(trials.first), np.sqrt(trials.first.score)))
        limits, cause = (variables.lower, variables.upper), "it was still moving."
        with suppress(OutOfSolves), np.errstate(invalid="ignore"):
            # SciPy sets its first step by the length of the start, which is one, and moves a start off its bounds.
            offset = np.full(len(variables.lower), len(variables.lower) ** -0.5)
            found = least_squares(
                lambda x: misfits(x - offset),
                offset,
                lambda x: jacobian(x - offset),
                (limits[0] + offset, limits[1] + offset),
                xtol=_TOLERANCE,
                ftol=_TOLERANCE,
                gtol=_TOLERANCE,
                max_nfev=2 * max_solves,
            )
            cause = "" if _is_settled(found) else "no step comes closer to the readings, though the slope is not zero."
        best = trials.best
        result = _result(study, best, slopes(best), residuals(best.goals), trials.figures)
        if cause:
            raise trials.unfinished("The fit", cause, result)
        unknown = sum(map(np.size, study.start.values()))
        doubts = [*_undetermined(result, study.start), *_mesh_error(study, best, deviations)]
        with as_solved(best.solution):
            warn_if_far_off(best.solution, doubts + _misfit(result.residuals, len(goals) - unknown))
    return result


def _is_settled(found: Any) -> bool:
    """Whether no variable that is off its bounds could lower the misfit by more than a trifle."""
    lengths = np.linalg.norm(found.jac, axis=0)
    gains = np.divide(found.optimality, lengths.max(), out=np.zeros(()), where=lengths.any())
    return bool(gains <= _SETTLED * max(float(np.linalg.norm(found.fun)), 1))


def _result(study: Family, best: Trial, slopes: Mapping[str, np.ndarray], residuals: np.ndarray, figures: dict) -> Fit:
    sizes = [np.size(value) for value in best.values.values()]
    numbers = np.repeat([name not in study.fields for name in best.values], sizes)
    jacobian = np.column_stack(list(slopes.values()))
    scales = np.repeat([np.abs([study.start[name], value]).max() for name, value in best.values.items()], sizes)
    effects = abs(jacobian) * scales
    is_noise = (effects <= _ROUNDING * effects.max(axis=1, keepdims=True)).all(axis=0) & (scales > 0)
    errors, correlations = _uncertainty(jacobian * ~is_noise, numbers)
    parts = zip(best.values, np.split(errors, np.cumsum(sizes)[:-1]), strict=True)
    return Fit(
        parameters=study.as_given(best.values),
        standard_errors={name: part if name in study.fields else float(part[0]) for name, part in parts},
        correlations=correlations,
        residuals=residuals,
        solution=best.solution,
        figures=figures,
    )
