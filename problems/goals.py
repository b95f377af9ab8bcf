"""Quantities of interest for ``estimators.adapt(..., goal=)``. They can be added, subtracted and scaled."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import fem
from estimators import Goal, Solution
from estimators.internal import facets_of, point_weight, unlimited, warn
from problems.functionals import TORQUE, Functional, Integrals, chosen
from problems.means import (
    Quantity,
    bulk_integrals,
    drop_integrals,
    expression_of,
    is_axisymmetric,
    mean_integrals,
    parameter_names,
    volume_weight,
)

__all__ = ["at", "bulk", "flow_rate", "force", "integral", "mean", "pressure_drop", "scalar_flux", "torque"]

_SECTION_ONLY = (
    "In a body of revolution, goals.integral is over the plane section, without the factor 2πr that the other goals "
    "have. Give revolved=True for the whole body, or revolved=False to keep the section."
)


def _through(solution: Solution, name: str, tags: Any, direction: Any) -> Integrals:
    functional, facets = chosen(solution.scheme, name, tags)
    if not isinstance(functional, Functional):
        raise fem.InputError(f"This model has no goal {name!r}. Use its as_flow(), or problems.goals.integral.")
    return functional.integrals(facets, direction)


def _flux(integrals: Callable[[Solution], Integrals], name: str) -> Goal:
    """A goal that, in a run in time, is taken before the limiter, as the functionals are."""

    def value(solution: Solution) -> float:
        with unlimited(solution.scheme):
            return Goal(integrals)(solution)

    return Goal(integrals, name, value)


def force(tags: Any, direction: ArrayLike) -> Goal:
    """The force of the fluid on `tags`, times the vector `direction`, shape (dim,), whose length may scale it."""

    def integrals(solution: Solution) -> Integrals:
        vector = np.asarray(direction, float)
        if vector.shape != (solution.mesh.dim,) or not vector.any():
            raise fem.InputError(f"The direction is {direction!r}; give {solution.mesh.dim} numbers, not all zero.")
        return [(integrand @ vector, over) for integrand, over in _through(solution, "force", tags, None)]

    return _flux(integrals, f"force({tags!r}, {np.asarray(direction).tolist()})")


def flow_rate(tags: Any, *, direction: Any = None) -> Goal:
    """The value of `problems.flow_rate`."""
    return _flux(lambda solution: _through(solution, "flow_rate", tags, direction), f"flow_rate({tags!r})")


def scalar_flux(tags: Any, name: str = "phi", *, direction: Any = None) -> Goal:
    """The value of `problems.scalar_flux`. It counts outwards, where the condition `ScalarFlux` counts inwards."""
    return _flux(lambda solution: _through(solution, name, tags, direction), f"scalar_flux({tags!r}, {name!r})")


def torque(tags: Any, axis: ArrayLike | None = None, *, about: Any = None) -> Goal:
    """The value of `problems.torque`; in 3D, times the vector `axis`, shape (3,)."""

    def integrals(solution: Solution) -> Integrals:
        found = _through(solution, TORQUE, tags, about)
        if solution.mesh.dim == 2 and axis is None:
            return found
        if solution.mesh.dim == 2 or np.asarray(axis).shape != (3,) or not np.any(axis):
            raise fem.InputError(f"The axis is {axis!r}; give three numbers in 3D, not all zero, and none in 2D.")
        return [(integrand @ np.asarray(axis, float), over) for integrand, over in found]

    return _flux(integrals, f"torque({tags!r})")


def mean(quantity: Quantity, over: Any = None) -> Goal:
    """The value of `problems.mean`, for a scalar."""

    def integrals(solution: Solution) -> Integrals:
        if (found := mean_integrals(solution, quantity, over))[0][0].shape:
            raise fem.InputError("A goal is one number. Take a component, as in lambda u: u[0], or fem.magnitude(u).")
        return found

    label = quantity if isinstance(quantity, str) else ", ".join(parameter_names(quantity))
    return Goal(integrals, f"mean({label}, {getattr(over, 'tags', over)!r})")


def pressure_drop(inlet: Any, outlet: Any) -> Goal:
    """The value of `problems.pressure_drop`."""
    return Goal(lambda solution: drop_integrals(solution, inlet, outlet), f"pressure_drop({inlet!r}, {outlet!r})")


def bulk(tags: Any, name: str = "phi", *, direction: Any = None) -> Goal:
    """The value of `problems.bulk`."""
    return Goal(lambda solution: bulk_integrals(solution, tags, name, direction), f"bulk({tags!r}, {name!r})")


def integral(function: Callable[..., Any], over: Any = fem.dx, *, revolved: bool | None = None) -> Goal:
    """The integral of a scalar that `function` makes from fields, with NumPy and the operators of `fem`.

    Parameters
    ----------
    function : callable
        Its parameters are named from the solution's fields and ``x``, as in ``lambda u, T: u[0] * T``. A single one of
        another name gets the whole solution.
    over : Measure, or a tag
        Such as ``fem.ds("outlet")``.
    revolved : bool, optional
        For an axisymmetric flow: True integrates over the whole body, with the factor 2πr, as the other goals do. False
        integrates over the plane section, and so does the default, with a warning. Other problems ignore it.
    """
    names = parameter_names(function)

    def integrals(solution: Solution) -> Integrals:
        mesh, value = solution.scheme.mesh, expression_of(solution, function)
        if isinstance(value, fem.Form) or np.shape(value):
            raise fem.InputError("A goal's function must give one scalar. Take a component, and leave out the measure.")
        if is_axisymmetric(solution):
            if revolved is None:
                warn(_SECTION_ONLY, fem.AccuracyWarning)
            value = volume_weight(solution) * value if revolved else value
        if isinstance(over, fem.Measure):
            return [(fem.coefficient(mesh, value), over)]
        return [(fem.coefficient(mesh, value), (fem.dx if str(over) in mesh.cell_tags else fem.ds)(over))]

    return Goal(integrals, f"integral({', '.join([*names, *['revolved=True'] * bool(revolved)])})")


def at(name: str, point: ArrayLike, component: int | tuple[int, ...] | None = None) -> Goal:
    """The value of a field at a `point`, shape (dim,). Of a vector it is one `component`, or else the magnitude."""

    def integrals(solution: Solution) -> Integrals:
        value = expression_of(solution, name)
        if facets_of(value) is not None:
            raise fem.InputError(f"{name!r} lives on facets. Tag a short piece of them, and take goals.mean over that.")
        if component is not None and np.size(component) != len(value.shape):
            raise fem.InputError(f"{name!r} has the shape {value.shape}, so it has no component {component!r}.")
        value = value[component] if component is not None else fem.magnitude(value) if value.shape else value
        weight, cell = point_weight(solution.scheme.mesh, point, solution.scheme.degree)
        return [(weight * value, fem.dx(indices=np.array([cell]), degree=2 * weight.space.order + 2))]

    return Goal(integrals, f"at({name!r}, {np.asarray(point).tolist()}, {component})")
