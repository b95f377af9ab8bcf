"""What fitting and optimising share: variables without units, and trials that start from the last and may fail."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

import fem
from estimators.solution import Solution
from estimators.studies.derivatives import checked_values
from estimators.studies.family import CellsChanged, Family, Values
from estimators.studies.record import add_row
from fem.fields.field import ones
from fem.runtime.progress import report

_LINEAR_BELOW = 1e-2  # of a number's first value; above that it changes by factors
_PROBES, _TOO_MUCH = 8, 4  # trials for the size of a parameter; and a relative change that shows it to be too large
_WIDE = 30  # bounds that are so many times further apart than the first value say nothing of its scale
_PATIENCE = 40  # Newton steps for a trial; a shorter step is cheaper than more


def _bounds_of(name: str, given: Any, family: Family) -> tuple[float, float]:
    try:
        low, high = (limit if end is None else float(end) for end, limit in zip(given, (-np.inf, np.inf), strict=True))
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise fem.InputError(f"The bounds of {name} are {given!r}; give the least and the greatest value, or None.")
    if name in family.fields:
        space = family.fields[name].space
        scalar = not space.element.is_vector and np.allclose(ones(fem.Space(space.mesh, space.family, space.order)), 1)
        if not scalar and np.isfinite([low, high]).any():
            raise fem.InputError(
                f"The coefficients of {name} are not its values, so they take no bounds. Use 'DG' of order 0, or 'P'."
            )
    rounding = 1e-12 * np.abs(family.start[name]).max()
    if np.min(family.start[name]) < low - rounding or np.max(family.start[name]) > high + rounding:
        raise fem.InputError(f"{name} starts outside its bounds, {low:g} to {high:g}. Start within them.")
    return low, high


class Variables:
    """The parameters as one vector, which starts at zero, and in which one is a large change.

    A number is taken by its logarithm, but for a linear part near zero, so that it may also change its sign.
    """

    def __init__(self, family: Family, limits: Mapping[str, tuple[float, float]], unit_of: Callable) -> None:
        """`unit_of` gives a size for a parameter that starts at zero with no range, from its name and upper bound."""
        self._names, self._is_field = list(family.start), [name in family.fields for name in family.start]
        sizes, rows = [np.size(value) for value in family.start.values()], []
        for name, value in family.start.items():
            (low, high), size = limits[name], np.abs(value).max()
            curved = name not in family.fields and size > 0 and (low > 0 or high < 0 or high - low > _WIDE * size)
            unit = (
                _LINEAR_BELOW * size if curved else high - low if high - low < np.inf else size or unit_of(name, high)
            )
            rows.append((low, high, unit, curved))
        self._cuts = np.cumsum(sizes)[:-1]
        self._low, self._high, self._unit, self._curved = np.repeat(rows, sizes, axis=0).T
        self._start = self._free(np.hstack(list(family.start.values())).clip(self._low, self._high))
        self.lower, self.upper = self._free(self._low) - self._start, self._free(self._high) - self._start

    def _free(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._curved, np.arcsinh(values / self._unit), values / self._unit)

    def values(self, y: np.ndarray) -> dict[str, Any]:
        free = y + self._start
        with np.errstate(over="ignore"):
            flat = (self._unit * np.where(self._curved, np.sinh(free), free)).clip(self._low, self._high)
        flat = np.where(y <= self.lower, self._low, np.where(y >= self.upper, self._high, flat))
        parts = zip(self._names, np.split(flat, self._cuts), self._is_field, strict=True)
        return {name: part if is_field else float(part[0]) for name, part, is_field in parts}

    def chain(self, y: np.ndarray, gradients: Mapping[str, np.ndarray]) -> np.ndarray:
        """The derivatives by the vector, shape (goals, variables)."""
        return np.column_stack(list(gradients.values())) * self._unit * np.cosh((y + self._start) * self._curved)


def checked_bounds(family: Family, bounds: Mapping[str, Any] | None) -> dict[str, tuple[float, float]]:
    if not isinstance(bounds, Mapping | None) or not (bounds or {}).keys() <= family.start.keys():
        raise fem.InputError(f"bounds is {bounds!r}; give (least, greatest) by name, from {', '.join(family.start)}.")
    return {name: _bounds_of(name, (bounds or {}).get(name, (None, None)), family) for name in family.start}


class Trial(NamedTuple):
    values: Values
    solution: Solution
    goals: np.ndarray
    score: float


class OutOfSolves(Exception):
    """The search has had as many as it may."""


class Trials:
    """Solves for values, and keeps the table. `score` makes the number that is to be least, the column `title`.

    Attributes
    ----------
    first, best : Trial
    failure : Exception or None
        That of the last trial, if it failed.
    """

    def __init__(
        self,
        family: Family,
        initial: Any,
        title: str,
        score: Callable[[np.ndarray], float],
        max_solves: int,
        on_solve: Callable[[dict[str, Any], Solution], None] | None,
    ) -> None:
        if not isinstance(max_solves, int | np.integer) or max_solves < 1:
            raise fem.InputError(f"max_solves is {max_solves!r}; give a whole number from 1.")
        self._family, self._title, self.score, self._most, self._on_solve = family, title, score, max_solves, on_solve
        self.figures: dict[str, list] = {}
        self.failure: Exception | None = None
        self._count = 1
        solution = family.solve(family.start, initial)
        goals = checked_values(family.goals(family.start), solution)
        self.first = self.best = self._last = self._noted(family.start, solution, goals)

    def _noted(self, values: Values, solution: Solution, goals: np.ndarray) -> Trial:
        trial = Trial(values, solution, goals, self.score(goals))
        self._row(values, trial.score)
        if self._on_solve:
            self._on_solve(self._family.as_given(values), solution)
        return trial

    def _row(self, values: Values, score: float) -> None:
        numbers = {name: value for name, value in values.items() if name not in self._family.fields}
        own = {key + "_" * (key in numbers): value for key, value in (("solve", self._count), (self._title, score))}
        add_row(self.figures, own | numbers)
        shown = [f"{name} = {value:.5g}" for name, value in list(numbers.items())[:4]]
        report(study=", ".join([f"solve {self._count}: {self._title} {score:.6g}", *shown]))

    def __call__(self, values: Values) -> Trial | None:
        """None if the problem refuses the `values`, or does not converge."""
        for known in self._last, self.best:
            if all(np.allclose(values[name], known.values[name], rtol=1e-14, atol=0) for name in values):
                return known
        if self._count >= self._most:
            raise OutOfSolves
        self._count, steps = self._count + 1, self._family.options.get("max_steps") or _PATIENCE
        try:
            solution = self._family.solve(values, self._last.solution, max_steps=steps)
            goals = np.array([goal(solution) for goal in self._family.goals(values)])
            if not np.isfinite(goals).all():
                raise fem.SolveError("A goal is not finite.")
        except (CellsChanged, fem.OutOfMemoryError):
            raise
        except (fem.SolveError, fem.InputError, ArithmeticError) as error:
            self.failure, self._last = error, self.best
            self._row(values, np.nan)
            return None
        self.failure, self._last = None, self._noted(values, solution, goals)
        self.best = min(self.best, self._last, key=lambda trial: trial.score)
        return self._last

    def unit(self, slopes: Mapping[str, np.ndarray], change: float, name: str, high: float) -> float:
        """How much of a parameter makes a `change` in the goals. Its slope may vanish by chance, so that is tried."""
        effect = np.linalg.norm(np.abs(slopes[name]).reshape(len(slopes[name]), -1).sum(axis=1))
        unit, first = float(change / effect) if effect and change else 1.0, self.first
        with suppress(OutOfSolves):
            for _ in range(_PROBES if first.score else 0):
                trial = self({**first.values, name: first.values[name] + (unit if high > unit else -unit) / 3})
                self._last = first
                if trial and (excess := abs(trial.score / first.score - 1)) < _TOO_MUCH:
                    break
                unit /= np.sqrt(excess) if trial else 1e3
        return unit

    def unfinished(self, what: str, cause: str, best: Any) -> fem.SolveError:
        """The error of a search that did not converge. It carries the `best` result."""
        numbers = [f"{name} = {value:.6g}" for name, value in best.parameters.items() if isinstance(value, float)]
        last = f" The last trial failed: {self.failure}" if self.failure else ""
        error = fem.SolveError(
            f"{what} did not converge in {self._count} solves: {cause} Its best point{' has ' * bool(numbers)}"
            f"{', '.join(numbers)}{', and' * bool(numbers)} is in this error's attribute `best`. Go on from there, "
            f"give bounds, or raise max_solves.{last}"
        )
        vars(error).update(best=best, parameters=best.parameters, solution=best.solution)
        return error
