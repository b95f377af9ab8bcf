"""Integrals of a solution over tagged facets."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import fem
from estimators import Scheme, Solution
from estimators.internal import Integration, as_solved, is_running, unlimited

Integrals = list[tuple[Any, fem.Measure]]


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


def chosen(scheme: Scheme, name: str, tags: Any) -> tuple[Any, np.ndarray]:
    """A scheme's functional, and the facets in `tags`. The name "phi" stands for a scalar that is the only one."""
    mesh, known = scheme.mesh, scheme.functionals
    scalars = [key for key in known if key not in ("flow_rate", "force")]
    name = scalars[0] if name == "phi" and len(scalars) == 1 else name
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


def scalar_flux(solution: Solution, tags: Any = None, scalar: str = "phi", *, direction: Any = None) -> float:
    """How much of a scalar leaves in unit time through one or more `tags`, by diffusion, drift and with the flow.

    The name of the `scalar` may be left out if there is only one. `direction` is as for `flow_rate`.
    """
    return _through(solution, scalar, tags, direction)
