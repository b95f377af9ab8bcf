"""Integrals of a solution over tagged parts of the boundary."""

from typing import Any

import numpy as np

import fem
from estimators import Solution


def _through(solution: Solution, name: str, tags: Any) -> Any:
    mesh, known = solution.scheme.mesh, solution.scheme.functionals
    if name not in known:
        raise fem.InputError(
            f"This solution has no boundary integral of {name!r}; it has {', '.join(known) or 'none'}."
        )
    return known[name](mesh.boundary_facets if tags is None else mesh.tagged_facets(tags))


def flow_rate(solution: Solution, tags: Any = None) -> float:
    """∫ u·n: the volume that leaves in unit time through one or more boundary `tags`, by default the whole boundary."""
    return _through(solution, "flow_rate", tags)


def force(solution: Solution, tags: Any = None) -> np.ndarray:
    """-∫ (2μ sym ∇u - pI) n: the force of the fluid on one or more boundary `tags`, shape (dim,)."""
    return _through(solution, "force", tags)


def scalar_flux(solution: Solution, tags: Any = None, scalar: str = "phi") -> float:
    """How much of a scalar leaves in unit time through one or more boundary `tags`, by diffusion and with the flow."""
    return _through(solution, scalar, tags)
