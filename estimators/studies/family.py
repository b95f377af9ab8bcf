"""A problem and its mesh as functions of named parameters."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

import fem
from estimators.goal import Goal
from estimators.problem import Problem, converge, discretise
from estimators.solution import Solution, state_of
from fem.mesh.alignment import aligned, has_same_cells

# By name: a number, a constant that stands for one, or a field's coefficients.
Values = Mapping[str, Any]


def take_over(solution: Solution, other: Solution) -> bool:
    """Copy the coefficients of the `other` solution if they mean the same, as they mostly do on a moved mesh."""
    ours, theirs = (
        [(name, f.space.element, f.space.copies) for name, f in each.scheme.unknowns.items()]
        for each in (solution, other)
    )
    a, b = solution.scheme.mesh, other.scheme.mesh
    if same := ours == theirs and np.array_equal(a.cells, b.cells) and np.array_equal(a.cell_facets, b.cell_facets):
        state_of(solution).write(state_of(other).read())
    return same


def parameters_of(function: Callable[..., Any]) -> tuple[list[str], list[str] | None]:
    """The names that it needs, and those that it takes; None if it takes any."""
    parameters = inspect.signature(function).parameters.values()
    named = [part for part in parameters if part.kind not in (part.VAR_POSITIONAL, part.VAR_KEYWORD)]
    takes_any = any(part.kind is part.VAR_KEYWORD for part in parameters)
    return [part.name for part in named if part.default is part.empty], None if takes_any else [p.name for p in named]


class Family:
    """The arguments are those of `sensitivity`; the `options` are those of `solve`.

    Attributes
    ----------
    start : dict of str to float or ndarray
        The values that were given.
    fields : dict of str to Field
        The parameters that are fields. The family gets these very objects, with the coefficients of each trial.
    shapes : list of str
        The parameters that the mesh depends on.
    """

    def __init__(
        self, family: Any, parameters: Any, mesh: Any, order: int | None, goals: Iterable[Any], options: dict[str, Any]
    ) -> None:
        if not callable(family) and not isinstance(family, Problem):
            raise fem.InputError("The family must be a function that returns a problem, as in lambda mu: Flow(...).")
        if not isinstance(parameters, Mapping) or not parameters:
            raise fem.InputError('Give the parameters by name, each with its value, as in {"mu": 1e-3}.')
        for name, value in parameters.items():
            if not isinstance(value, fem.Field) and not (isinstance(value, Real) and np.isfinite(float(value))):
                raise fem.InputError(f"The parameter {name!r} is {value!r}; give a finite number, or a fem.Field.")
        self.fields = {name: value for name, value in parameters.items() if isinstance(value, fem.Field)}
        self.start = {name: v.coefficients if name in self.fields else float(v) for name, v in parameters.items()}
        self._family, self._domain, self._goals, self.order = family, mesh, list(goals), order
        self.options, self.quadrature = options, options.pop("quadrature", None)
        self.shapes = self._taken(mesh, "mesh function")
        self._first: fem.Mesh | None = None
        used = {*self._taken(family, "family"), *self.shapes}.union(*map(self._taken_by_goal, self._goals))
        if unused := [name for name in parameters if name not in used]:
            takes = ", ".join(parameters_of(family)[1] or ()) if callable(family) else ""
            raise fem.InputError(
                f"Nothing takes the parameter {unused[0]!r}. The names must be those of the family's parameters "
                f"({takes or 'it has none'}), or of the mesh function's."
            )
        if moving := [name for name in self.shapes if name in self.fields]:
            raise fem.InputError(f"The mesh function takes the field {moving[0]!r}. Describe a shape by a few numbers.")

    def _taken(self, function: Any, what: str) -> list[str]:
        if not callable(function):
            return []
        needed, taken = parameters_of(function)
        if missing := [name for name in needed if name not in self.start]:
            raise fem.InputError(
                f"The {what} has the parameter {missing[0]!r}, but the study has {', '.join(map(repr, self.start))}. "
                "Its parameters' names say what it depends on, so give that one a value, or correct its name."
            )
        return [name for name in self.start if taken is None or name in taken]

    def _taken_by_goal(self, goal: Any) -> list[str]:
        if isinstance(goal, Goal):
            return []
        if not callable(goal) or not set(parameters_of(goal)[0]) <= self.start.keys():
            raise fem.InputError(
                "This goal has no derivative, since it is not made of integrals. Take one from problems.goals, such as "
                "goals.integral(lambda u: u @ u); or give a function of the parameters that returns one."
            )
        return self._taken(goal, "goal")

    def _called(self, function: Any, values: Values) -> Any:
        if not callable(function) or isinstance(function, Goal):
            return function
        return function(**{name: self.fields.get(name, values[name]) for name in self._taken(function, "function")})

    def mesh(self, values: Values) -> fem.Mesh:
        mesh = self._called(self._domain, values)
        if not isinstance(mesh, fem.Mesh):
            raise fem.InputError(f"Expected a mesh, or a function that returns one, but got {type(mesh).__name__}.")
        self._first = self._first or mesh
        if mesh is not self._first and not has_same_cells(mesh, self._first):
            raise CellsChanged(
                f"The mesh function changes its cells or tags with {' and '.join(self.shapes)}, so nothing has a "
                "derivative. Make one mesh, and let the function only move its points, with fem.transform."
            )
        return mesh

    def pose(self, values: Values, like: fem.Mesh | None = None, in_its_place: Callable = lambda p: p) -> Solution:
        """A solution that is yet to be solved for. Its coefficients mean the same as on the mesh that it is `like`."""
        for name, field in self.fields.items():
            if field.coefficients is not values[name] and not np.array_equal(field.coefficients, values[name]):
                field.coefficients = values[name]
        if not isinstance(problem := self._called(self._family, values), Problem):
            raise fem.InputError(f"The family must return a problem, but it gave {type(problem).__name__}.")
        mesh = self.mesh(values) if self.shapes or not self._first else self._first
        return discretise(in_its_place(problem), aligned(mesh, like or mesh), self.order, self.quadrature)

    def solve(self, values: Values, initial: Any, **options: Any) -> Solution:
        solution = self.pose(values)
        if isinstance(initial, Solution) and take_over(solution, initial):
            initial = None
        return converge(solution, initial, **self.options | options)

    def goals(self, values: Values) -> list[Goal]:
        found = [self._called(goal, values) for goal in self._goals]
        if wrong := [goal for goal in found if not isinstance(goal, Goal)]:
            raise fem.InputError(f"A goal's function must return a goal, but it gave {type(wrong[0]).__name__}.")
        return found

    def as_given(self, values: Values) -> dict[str, Any]:
        """Numbers, and fields of their own."""
        return {n: fem.Field(self.fields[n].space, v) if n in self.fields else float(v) for n, v in values.items()}


class CellsChanged(fem.InputError):
    """A fault of the mesh function, which no shorter step avoids."""
