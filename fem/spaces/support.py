"""The part of a mesh that a space lives on: some regions, or some tagged facets."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fem.errors import InputError
from fem.mesh import bernstein
from fem.mesh.editing import submesh
from fem.mesh.geometry import barycentric_gradients, first_sides, flat_facets, positions
from fem.mesh.locate import locate
from fem.mesh.mesh import Mesh
from fem.mesh.rounded import rounded_facets
from fem.spaces.region import Region

_ON_FACET = 1e-6  # in barycentric coordinates
_OFF_A_CURVE = 0.1  # of a facet's size; a chord of 45° is so far from its arc


def _region(mesh: Mesh, on: Any) -> Region:
    if isinstance(on, Mapping) and "facets" in on:
        if on["of"] != len(mesh.facets):
            raise InputError(f"A field on {on['name']} belongs to its own mesh. Take its values at points instead.")
        return Region("facets", indices=np.asarray(on["facets"], np.int64))
    if isinstance(on, Mapping):
        return Region(on["kind"], on["tags"])
    if isinstance(on, Region):
        if on.indices is not None:
            raise InputError("`on` takes tags, not indices, which another mesh would not know. Tag them by fem.retag.")
        return on
    tags = [str(tag) for tag in (on if isinstance(on, list | tuple | set) else [on])]
    cells, facets = (all(tag in known for tag in tags) for known in (mesh.cell_tags, mesh.facet_tags))
    if cells and facets:
        raise InputError(f"{on!r} names both cells and facets. Say which: on=dx({on!r}) or on=ds({on!r}).")
    if not (cells or facets):
        raise InputError(
            f"`on` is {on!r}; give regions, from {list(mesh.cell_tags)}, or facet tags, from {list(mesh.facet_tags)}."
        )
    return Region("cells" if cells else "facets", tuple(tags))


def numbered_facets(mesh: Mesh, facets: np.ndarray, name: str) -> dict[str, Any]:
    """The recipe for `facets` that no tags describe. `name` is for messages."""
    return {"facets": facets.tolist(), "of": len(mesh.facets), "name": name}


class Support:
    """The cells or facets that `on` names: tags, a measure, or the `recipe` of another support.

    Attributes
    ----------
    of_cells : bool
    inside : ndarray of bool, shape (cells,) or (facets,)
    recipe : dict
        Plain data that name the same part of any mesh with these tags.
    """

    def __init__(self, mesh: Mesh, on: Any) -> None:
        self.mesh, self.region = mesh, _region(mesh, on)
        self.of_cells, tags = self.region.of_cells, self.region.tags
        named = {"kind": self.region.kind, "tags": tags and [str(tag) for tag in tags]}
        self.recipe: dict[str, Any] = named if self.region.indices is None else dict(on)
        self.inside = np.zeros(len(mesh.cells if self.of_cells else mesh.facets), bool)
        self.inside[self.region.members(mesh)] = True
        if not self.inside.any():
            raise InputError(f"There is nothing in {self}, so no field can live there. Check the mesh's tags.")

    def __str__(self) -> str:
        if "name" in self.recipe:
            return self.recipe["name"]
        tags = self.recipe["tags"]
        return (
            ", ".join(map(repr, tags)) if tags else "the boundary" if self.region.kind == "facets" else "the interior"
        )

    @cached_property
    def hosts(self) -> np.ndarray:
        """The cells that are in it, or have a facet in it."""
        return np.flatnonzero(self.inside if self.of_cells else self.inside[self.mesh.cell_facets].any(axis=1))

    @cached_property
    def _submesh(self) -> Mesh:
        return submesh(self.mesh, self.hosts)

    def nearest_facets(self, cells: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a `reference` point in each of `cells`, the nearest local facet that is in it, and the gap to that."""
        barycentric = np.abs(bernstein.barycentric(reference))
        gaps = np.where(self.inside[self.mesh.cell_facets[cells]], barycentric, np.inf)
        return gaps.argmin(axis=1), gaps.min(axis=1)

    @cached_property
    def _reach(self) -> np.ndarray:
        """How far off each facet a point may lie on the surface that it stands for, shape (facets,)."""
        mesh, cut = self.mesh, self.mesh.cut_open
        rounded = np.zeros(len(mesh.facets), bool)
        rounded[mesh.cell_facets[first_sides(cut, rounded_facets(mesh))]] = True
        own = np.flatnonzero(self.inside)
        rounded[own] |= ~flat_facets(mesh, own)
        return _OFF_A_CURVE * mesh.facet_diameters * rounded

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A cell in which a field has its value at each of `points` (n, dim), or -1 for those that are not in it.

        The points come back too, and those beside a round wall are moved onto its facets.
        """
        cells, reference, outside = locate(self._submesh, points)
        cells = self.hosts[cells]
        if self.of_cells:
            return np.where(outside, -1, cells), points
        local, gaps = self.nearest_facets(cells, reference)
        if (outside := outside | (gaps > _ON_FACET)).any():
            slopes, weights = barycentric_gradients(self.mesh, cells, local), bernstein.barycentric(reference)
            shifts = slopes * (weights[np.arange(len(cells)), local] / (slopes**2).sum(axis=1))[:, None]
            # The gap is measured to a point of the facet itself, since its plane goes on beyond the wall's end.
            weights[:, 1:] -= np.einsum("cij,cj->ci", self.mesh.inverse_jacobians[cells], shifts)
            weights = bernstein.barycentric(weights[:, 1:]).clip(0)
            feet = positions(self.mesh, cells, (weights / weights.sum(axis=1, keepdims=True))[:, None])[:, 0]
            near = np.linalg.norm(feet - points, axis=1) < self._reach[self.mesh.cell_facets[cells, local]]
            points, outside = np.where((near & outside)[:, None], feet, points), outside & ~near
        return np.where(outside, -1, cells), points
