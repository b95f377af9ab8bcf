"""Where an integral is taken: over cells, over boundary or tagged facets, or over interior facets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fem.errors import InputError
from fem.mesh.mesh import Mesh

if TYPE_CHECKING:
    from fem.forms import Form


@dataclass(frozen=True, eq=False)
class Measure:
    """`dx` is all cells, `ds` the boundary and `dS` the interior facets.

    Call one with tags to narrow it, as in ``dx("rock")`` or ``ds("inlet", "outlet")``, or with ``indices=`` of cells or
    facets. A scalar expression times a measure is a `Form`.
    """

    kind: str
    tags: tuple | None = None
    indices: np.ndarray | None = None

    # Makes `expression * dx` come to __rmul__.
    __array_ufunc__ = None

    def __call__(self, *tags: Any, indices: np.ndarray | None = None) -> Measure:
        flat = tuple(tag for group in tags for tag in (group if isinstance(group, list | tuple | set) else [group]))
        return Measure(self.kind, flat if tags else None, indices)

    def __rmul__(self, integrand: Any) -> Form:
        from fem.forms import integral

        return integral(integrand, self)

    def members(self, mesh: Mesh) -> np.ndarray:
        """The indices of its cells or facets in `mesh`."""
        if self.indices is not None:
            chosen = np.asarray(self.indices, np.int64)
        elif self.kind == "cells":
            return np.arange(len(mesh.cells)) if self.tags is None else mesh.tagged_cells(self.tags)
        elif self.tags is not None:
            chosen = mesh.tagged_facets(self.tags)
        else:
            return mesh.boundary_facets if self.kind == "facets" else np.flatnonzero(mesh.facet_cells[:, 1] >= 0)
        if self.kind == "interior" and (mesh.facet_cells[chosen, 1] < 0).any():
            raise InputError("dS was given facets on the boundary, which have one side only; use ds for them.")
        return chosen


dx = Measure("cells")
ds = Measure("facets")
dS = Measure("interior")
