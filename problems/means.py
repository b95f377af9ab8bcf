"""The means that a report quotes: over a region or a surface, of the pressure at two sections, and of a stream."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

import fem
from estimators import Solution
from estimators.internal import as_solved, at_centres, computed, facets_of
from problems.functionals import Integrals, marked, tagged_sides, through

Quantity = str | Callable[..., Any]

_NO_STREAM = 1e-6  # of the flow that passes a section either way


def is_axisymmetric(solution: Solution) -> bool:
    """Also if it was loaded without its problem."""
    problem = solution.problem
    return bool(getattr(problem, "axisymmetric", False)) or getattr(problem, "arguments", {}).get("axisymmetric") == "1"


def volume_weight(solution: Solution) -> fem.Expression:
    """2πr in a body of revolution, and else one."""
    mesh = solution.scheme.mesh
    return 2 * np.pi * fem.coordinates(mesh)[0] if is_axisymmetric(solution) else fem.coefficient(mesh, 1.0)


def mean_flux(solution: Solution) -> float:
    """The mean of the speed times the `volume_weight`; what passes a facet is small or large beside this."""
    speed = volume_weight(solution) * fem.magnitude(solution["u"])
    return fem.integrate(speed) / solution.scheme.mesh.cell_measures.sum()


def fluid_share(solution: Solution) -> fem.Expression | None:
    """The porosity, which is zero in solids; None if there is only fluid."""
    return solution["porosity"] if "porosity" in solution.scheme.derived else None


def expression_of(solution: Solution, quantity: Quantity) -> Any:
    """A field by its name, or what a function makes of the fields that its parameters name."""
    scheme = solution.scheme
    if isinstance(quantity, str):
        try:
            return solution[quantity]
        except KeyError as error:
            raise fem.InputError(error.args[0]) from None
    names = parameter_names(quantity)
    if len(names) == 1 and names[0] not in {*scheme.unknowns, *scheme.derived, "x"}:
        return quantity(solution)
    return quantity(*(fem.coordinates(scheme.mesh) if key == "x" else expression_of(solution, key) for key in names))


def parameter_names(function: Any) -> list[str]:
    if not callable(function):
        raise fem.InputError('Give a function of the fields, as in lambda u: u @ u, or lambda solution: solution["p"].')
    parameters = inspect.signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.default is parameter.empty]


def _place(mesh: fem.Mesh, over: Any, own: np.ndarray | None) -> tuple[fem.Expression, fem.Measure]:
    """A weight and a measure for what `over` names. A field on facets lives on its `own`."""
    one = fem.coefficient(mesh, 1.0)
    if over is None and own is None:
        return one, fem.dx
    if over is not None and not isinstance(over, fem.Measure):
        tags = over if isinstance(over, tuple | list) else [over]
        regions, sides = (all(str(tag) in known for tag in tags) for known in (mesh.cell_tags, mesh.facet_tags))
        if regions and sides:
            raise fem.InputError(
                f"{over!r} names both cells and facets. Say which: fem.dx({over!r}) or fem.ds({over!r})."
            )
        if not (regions or sides):
            raise fem.InputError(
                f"There is nothing called {over!r}; give regions, from {list(mesh.cell_tags)}, or facet tags, from "
                f"{list(mesh.facet_tags)}."
            )
        over = (fem.dx if regions else fem.ds)(over)
    facets = own if over is None else None if over.of_cells else over.members(mesh)
    if own is not None and (facets is None or not np.isin(facets, own).all()):
        raise fem.InputError("This field lives on walls, and has no values on some of what was named. Name only walls.")
    if facets is None:
        return one, over
    if own is not None:
        return one, fem.ds(indices=facets)
    if over.tags is not None and over.indices is None:
        return tagged_sides(mesh, over.tags)
    marks, cells = marked(mesh, facets, np.where(mesh.facet_cells[facets, 1] < 0, 1, 0.5))
    return marks, fem.dK(indices=cells)


def mean_integrals(solution: Solution, quantity: Quantity, over: Any) -> Integrals:
    mesh = solution.scheme.mesh
    value = fem.coefficient(mesh, expression_of(solution, quantity))
    weight, measure = _place(mesh, over, facets_of(value))
    if quantity == "p" and (share := fluid_share(solution)) is not None:
        weight = weight * fem.cell_values(mesh, at_centres(share)[:, 0] > 0)
    revolved = volume_weight(solution) * weight
    size, plain = fem.integrate([revolved, weight], measure, degree=solution.quadrature)
    if not plain:
        raise fem.InputError(
            f"There is no {'fluid' if quantity == 'p' else 'part of the mesh'} in {over!r}, so no mean."
        )
    on_axis = size <= 1e-9 * plain * np.abs(mesh.points[:, 0]).max() and is_axisymmetric(solution)
    return [(value * (weight / plain if on_axis else revolved / size), measure)]


def drop_integrals(solution: Solution, inlet: Any, outlet: Any) -> Integrals:
    (high, first), (low, second) = (mean_integrals(solution, "p", fem.ds(tags))[0] for tags in (inlet, outlet))
    return [(high, first), (-low, second)]


def _scalar(solution: Solution, name: str) -> fem.Expression:
    """Its value on facets. The name "phi" stands for a scalar that is the only one."""
    unknowns = solution.scheme.unknowns
    scalars = [key for key in unknowns if f"{key}_trace" in unknowns and key not in ("u", "swirl")]
    name = scalars[0] if name == "phi" and len(scalars) == 1 else name
    if (value := unknowns[f"{name}_trace"] if name in scalars else expression_of(solution, name)).shape:
        raise fem.InputError(f"A bulk value is that of a scalar, and {name!r} is none.")
    return value


def _across(mesh: fem.Mesh, facets: np.ndarray) -> np.ndarray | None:
    """A direction that crosses all of a section inside the domain, if that is nearly flat."""
    if (mesh.facet_cells[facets, 1] < 0).all():
        return None
    corners = mesh.points[mesh.facets[facets]]
    normals = np.linalg.svd(corners[:, 1:] - corners[:, :1])[2][:, -1]
    return normals[0] if np.abs(normals @ normals[0]).min() > 0.5 else None


def _stream(solution: Solution, tags: Any, direction: Any) -> tuple[fem.Expression, fem.Measure]:
    """The integrand and the measure of the flow through a section."""
    mesh = solution.scheme.mesh
    facets, flux = mesh.tagged_facets(tags), volume_weight(solution) * expression_of(solution, "u") @ fem.normal(mesh)
    ((stream, over),) = through(flux, facets, _across(mesh, facets) if direction is None else direction)
    return stream, over


def _mixed(
    solution: Solution, tags: Any, phi: fem.Expression, stream: fem.Expression, over: fem.Measure
) -> tuple[float, float]:
    """The bulk value, and the flow that carries it."""
    mesh = solution.scheme.mesh
    carried, net, gross = fem.integrate([stream * phi, stream, abs(stream)], over, degree=solution.quadrature)
    usual = mean_flux(solution) * mesh.facet_measures[mesh.tagged_facets(tags)].sum()
    if abs(net) <= _NO_STREAM * gross or gross <= 1e-10 * usual:
        raise fem.InputError(f"No stream passes {tags!r}, so it has no bulk value. Take the mean over it instead.")
    return carried / net, net


def bulk_integrals(solution: Solution, tags: Any, name: str, direction: Any) -> Integrals:
    """Integrals with the value and the derivative of the quotient."""
    mesh, phi = solution.scheme.mesh, _scalar(solution, name)
    stream, over = _stream(solution, tags, direction)

    def numbers() -> np.ndarray:
        value, net = _mixed(solution, tags, phi, stream, over)
        return np.repeat([value, 1 / net, 0][: mesh.dim], len(mesh.cells))

    # A derivative takes these as fixed, and the quotient rule is then in the integrand.
    value, per_stream, *_ = computed(fem.Space(mesh, "DG", 0, "vector"), stream * phi, numbers)
    return [(per_stream * stream * (phi - value), over), (value / mesh.cell_measures.sum(), fem.dx)]


def _total(solution: Solution, integrals: Integrals) -> Any:
    with as_solved(solution):
        return sum(fem.integrate(*integral, degree=solution.quadrature) for integral in integrals)


def mean(solution: Solution, quantity: Quantity, over: Any = None) -> Any:
    """The mean of a field over a region or a surface. In a body of revolution it is that over the whole body's.

    Parameters
    ----------
    solution : Solution
    quantity : str or callable
        The name of a field, or a function whose parameters are named from the fields and ``x``. The mean of "p" is over
        the fluid alone.
    over : tag, tuple of tags, or Measure, optional
        By default the whole mesh, or all the walls of a field that lives on them. On an interior tag both sides count.

    Returns
    -------
    float, or ndarray with the shape of the field
    """
    return _total(solution, mean_integrals(solution, quantity, over))


def pressure_drop(solution: Solution, inlet: Any, outlet: Any) -> float:
    """The mean pressure on the tags `inlet`, less that on the tags `outlet`. They may be sections inside the domain."""
    return _total(solution, drop_integrals(solution, inlet, outlet))


def bulk(solution: Solution, tags: Any, scalar: str = "phi", *, direction: Any = None) -> float:
    """∫ φ u·n / ∫ u·n on one or more `tags`: the value of a `scalar` once the stream through them has been mixed.

    The name of the scalar may be left out if there is only one. An interior section that is far from flat needs a
    `direction`, as for `flow_rate`.
    """
    with as_solved(solution):
        return float(_mixed(solution, tags, _scalar(solution, scalar), *_stream(solution, tags, direction))[0])
