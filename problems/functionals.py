"""Integrals of a solution over tagged facets."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import fem
from estimators import Scheme, Solution
from estimators.internal import Integration, as_solved, is_running, unlimited

Integrals = list[tuple[Any, fem.Measure]]
TORQUE = "the torque"  # among the functionals, where a scalar may be called "torque"


@dataclass(frozen=True)
class Functional:
    """A quantity on facets that is a sum of `integrals`, which are found from the facets and a direction."""

    integrals: Callable[[np.ndarray, Any], Integrals]
    _ready: dict[tuple, list[Integration]] = field(default_factory=dict, compare=False)

    def __call__(
        self, facets: np.ndarray, direction: Any = None, degree: int | None = None, again: bool = False
    ) -> Any:
        """What will be asked for `again`, as after each step in time, is kept ready."""
        again, key = again and isinstance(direction, str | None), (facets.tobytes(), direction, degree)
        if not again or (ready := self._ready.get(key)) is None:
            ready = [Integration(*integral, degree, repeated=again) for integral in self.integrals(facets, direction)]
            if again:
                self._ready[key] = ready
        return sum(integral() for integral in ready)


def marked(mesh: fem.Mesh, facets: np.ndarray, values: Any = 1.0) -> tuple[fem.Field, np.ndarray]:
    """A field that has `values` on some facets and vanishes on the others, and the cells beside those."""
    marks = np.zeros(len(mesh.facets))
    marks[facets] = values
    return fem.Field(fem.Space(mesh, "facet", 0), marks), np.setdiff1d(mesh.facet_cells[facets], [-1])


def tagged_sides(mesh: fem.Mesh, tags: Any) -> tuple[fem.Expression, fem.Measure]:
    """A weight and a measure for the cells' sides on some `tags`.

    A periodic tag has only the side where it lies. Inside the domain each of the two has the weight one half.
    """
    if (mesh.facet_cells[facets := mesh.tagged_facets(tags), 1] < 0).all():
        return fem.coefficient(mesh, 1.0), fem.ds(indices=facets)
    sides = mesh.cut_open.facet_sides[mesh.cut_open.tagged_facets(tags)]
    marks = marked(mesh, mesh.cell_facets.ravel()[sides[:, 0]], np.where(sides[:, 1] < 0, 1, 0.5))[0]
    return marks, fem.dK(indices=sides[sides >= 0] // (mesh.dim + 1))


def through(outflow: Any, facets: np.ndarray, direction: Any) -> Integrals:
    """Of what leaves each cell, the part that passes `facets` outwards, or in a `direction`."""
    mesh, n = outflow.mesh, fem.normal(outflow.mesh)
    inside = mesh.facet_cells[facets, 1] >= 0
    if direction is None:
        if inside.any():
            raise fem.InputError(
                "Some of these facets lie inside the domain, or on periodic sides. Say which way counts as positive: "
                "direction=[1, 0], say, or the tag of the region that it goes into."
            )
        return [(outflow, fem.ds(indices=facets))]
    shares, cells = marked(mesh, facets, np.where(inside, 0.5, 1.0))
    if isinstance(direction, str | int):
        sign = 1 - 2 * fem.coefficient(mesh, {direction: 1, ...: 0})
        signs, whole = fem.integrate([shares * sign, shares * (1 + 0 * sign)], fem.dK(indices=cells), degree=0)
        unclear = not inside.all() or abs(signs) > 1e-9 * whole
    else:
        along = fem.coefficient(mesh, direction, (mesh.dim,), name="the direction", facets=facets)
        sign = np.sign(along @ n)
        unclear = fem.integrate(shares * (abs(along @ n) <= 1e-9 * fem.magnitude(along)), fem.dK(indices=cells)) > 0
    if unclear:
        raise fem.InputError(
            f"The direction {direction!r} does not cross all of these facets. Give a vector or a function of x that "
            "does, or a region that lies on just one side of them."
        )
    return [(shares * sign * outflow, fem.dK(indices=cells))]


def chosen(scheme: Scheme, name: str, tags: Any) -> tuple[Any, np.ndarray]:
    """A scheme's functional, and the facets in `tags`. The name "phi" stands for a scalar that is the only one."""
    mesh, known = scheme.mesh, scheme.functionals
    scalars = [key for key in known if key not in ("flow_rate", "force", TORQUE)]
    name = scalars[0] if name == "phi" and len(scalars) == 1 else name
    if name == TORQUE and name not in known:
        raise fem.InputError("This model gives no torque. Solve its as_flow(), which does.")
    if name not in known:
        raise fem.InputError(
            f"This solution has no boundary integral of {name!r}; it has {', '.join(known) or 'none'}."
        )
    return known[name], mesh.boundary_facets if tags is None else mesh.tagged_facets(tags)


def _through(solution: Solution, name: str, tags: Any, direction: Any) -> Any:
    functional, facets = chosen(solution.scheme, name, tags)
    if isinstance(functional, Functional):
        with as_solved(solution), unlimited(solution.scheme):
            return functional(facets, direction, solution.quadrature, is_running(solution.scheme))
    if direction is not None or (solution.scheme.mesh.facet_cells[facets, 1] >= 0).any():
        raise fem.InputError("This model has fluxes out of the boundary only. For inner tags, use problems.Flow.")
    with as_solved(solution):
        return functional(facets)


def flow_rate(solution: Solution, tags: Any = None, *, direction: Any = None) -> float:
    """∫ u·n: the volume that leaves in unit time through one or more `tags`, by default the whole boundary.

    For a `Flow` the tags may lie inside the domain. `direction` then says what counts as positive: a vector, a function
    of x, or the tag of the region that it goes into.
    """
    return _through(solution, "flow_rate", tags, direction)


def force(solution: Solution, tags: Any = None) -> np.ndarray:
    """-∫ (2μ sym ∇u - pI) n: the force of the fluid on one or more `tags`, shape (dim,)."""
    return _through(solution, "force", tags, None)


def torque(solution: Solution, tags: Any = None, *, about: Any = None) -> Any:
    """The moment of the `force` of a `Flow` on one or more `tags`, `about` a point, by default the origin.

    In 3D it has the shape (3,). In the plane it is a number, positive anticlockwise. In a body of revolution it is a
    number too: that about the axis, positive in the direction of a positive swirl.
    """
    return _through(solution, TORQUE, tags, about)


def scalar_flux(solution: Solution, tags: Any = None, scalar: str = "phi", *, direction: Any = None) -> float:
    """How much of a scalar leaves in unit time through one or more `tags`, by diffusion, drift and with the flow.

    It counts outwards, where the condition `ScalarFlux` counts inwards. The name of the `scalar` may be left out
    if there is only one. `direction` is as for `flow_rate`.
    """
    return _through(solution, scalar, tags, direction)
