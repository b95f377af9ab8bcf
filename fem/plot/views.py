"""The part of a mesh that a picture shows: all of a 2D mesh, or the boundary or a plane slice of a 3D one."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fem.errors import InputError, point_text
from fem.mesh.mesh import Mesh
from fem.plot import canvas, curves

# The edges that a plane cuts, in order round the section, for a simplex whose first 1, 2 or 3 vertices lie behind it.
_CUT_EDGES = {
    3: np.array([[(0, 1), (0, 2)], [(0, 2), (1, 2)]]),
    4: np.array([[(0, 1), (0, 2), (0, 3), (0, 3)], [(0, 2), (0, 3), (1, 3), (1, 2)], [(0, 3), (1, 3), (2, 3), (2, 3)]]),
}


def areas(triangles: np.ndarray) -> np.ndarray:
    """Twice the areas of `triangles`, shape (n, 3, 3)."""
    return np.linalg.norm(np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]), axis=1)


class View:
    """All the cells of a 2D mesh, or the boundary facets of a 3D one. Periodic sides are shown apart.

    Attributes
    ----------
    polygons : ndarray, shape (n, corners, dim)
        Those of a curved mesh have further corners along their sides.
    cells : ndarray, shape (n,)
        The cell that holds each polygon.
    origin, basis : ndarray, shapes (dim,) and (coordinates, dim)
        The picture's coordinates are ``(x - origin) @ basis.T``.
    in_pieces : bool
        Whether the polygons have sides that are no edges of the mesh.
    """

    in_pieces = False

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.origin, self.basis = mesh.cut_open, np.zeros(mesh.dim), np.eye(mesh.dim)
        self.labels: tuple[str, ...] = tuple("xyz"[: mesh.dim])
        self.polygons, self.cells = self._polygons()

    def _polygons(self) -> tuple[np.ndarray, np.ndarray]:
        mesh = self.mesh
        if mesh.dim == 2:
            self._vertices, cells = mesh.cells, np.arange(len(mesh.cells))
        else:
            self._vertices, cells = mesh.facets[mesh.boundary_facets], mesh.facet_cells[mesh.boundary_facets, 0]
        count = curves.segments(len(cells)) if mesh.is_curved else 1
        side = np.linspace([1, 0, 0], [0, 1, 0], count, endpoint=False)
        weights = np.vstack([np.roll(side, turn, axis=1) for turn in range(3)])
        return curves.points_in(mesh, cells, self._vertices, weights), cells

    def project(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) @ self.basis.T

    def triangles(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of the polygons as triangles, shape (n, 3, dim), and their cells."""
        return self.mesh.points[self._vertices], self.cells

    def within(self, triangles: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The barycentric `weights` (k, 3) in some of the `triangles`, curved or not; shape (n, k, dim)."""
        return curves.points_in(self.mesh, self.cells[triangles], self._vertices[triangles], weights)

    def centres(self) -> np.ndarray:
        """A point in the middle of each polygon, shape (n, dim)."""
        return self.within(np.arange(len(self.cells)), np.full((1, 3), 1 / 3))[:, 0]

    def edges(self) -> np.ndarray:
        """The mesh's lines in a flat view, shape (n, 2, dim)."""
        return self.traces(np.arange(len(self.mesh.facets)))

    def outline(self) -> np.ndarray:
        """The boundary of a flat view, shape (n, 2, dim)."""
        return self.traces(self.mesh.boundary_facets)

    def traces(self, facets: np.ndarray) -> np.ndarray:
        """What a flat view shows of some of its `facets`, shape (n, 2, dim)."""
        mesh = self.mesh
        cells, ends = mesh.facet_cells[facets, 0], mesh.facets[facets]
        curved = mesh.curved_cells[cells]
        weights = np.linspace([1, 0], [0, 1], curves.segments(curved.sum()) + 1)
        arcs = curves.points_in(mesh, cells[curved], ends[curved], weights)
        parts = np.stack([arcs[:, :-1], arcs[:, 1:]], axis=2).reshape(-1, 2, mesh.dim)
        return np.concatenate([mesh.points[ends[~curved]], parts])

    @property
    def facet_tags(self) -> Mapping[str, np.ndarray]:
        """As `traces` takes them."""
        return self.mesh.facet_tags

    @property
    def line_width(self) -> float:
        return canvas.line_width(len(np.unique(self.cells)) if self.in_pieces else len(self.cells))

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and highest coordinates in the picture, shape (2, coordinates)."""
        points = self.project(self.polygons.reshape(-1, self.mesh.dim))
        return np.array([points.min(axis=0), points.max(axis=0)])

    @property
    def aspect(self) -> float:
        width, height = (self.bounds[1] - self.bounds[0])[:2]
        return width / height

    def axes(self, ax: Any) -> Any:
        return canvas.axes_for(ax, len(self.basis), self.aspect)

    def frame(self, ax: Any) -> None:
        if canvas.is_spatial(ax):
            canvas.frame(ax, curves.extent(self.mesh), tuple("xyz"))
        else:
            canvas.frame(ax, self.bounds, self.labels)


class Slice(View):
    """The section of a 3D mesh with a plane, in the plane's own coordinates if `flat`, or else where it is."""

    def __init__(self, mesh: Mesh, plane: Any, flat: bool) -> None:
        point, normal = _checked_plane(mesh, plane)
        self.in_pieces = mesh.is_curved
        if self.in_pieces:
            self._pieces, self._hosts = curves.pieces_near(mesh.cut_open, point, normal)
        else:
            self._pieces, self._hosts = mesh.cut_open, np.arange(len(mesh.cells))
        heights = (self._pieces.points - point) @ normal
        heights[np.abs(heights) <= 64 * np.finfo(float).eps * max(np.abs(mesh.points).max(), np.abs(point).max())] = 0
        self._heights = heights if heights.max() > 0 else -heights
        super().__init__(mesh)
        if not len(self.cells):
            raise InputError(
                f"The plane through {point_text(point)} cuts no cell. Give a point inside the mesh, which reaches from "
                f"{point_text(mesh.points.min(axis=0))} to {point_text(mesh.points.max(axis=0))}."
            )
        self.plane_origin, self.plane_basis = (point @ normal) * normal, _tangents(normal)
        if flat:
            self.origin, self.basis = self.plane_origin, self.plane_basis
            self.labels = tuple(map(_direction_name, self.basis))

    def _cut(self, simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sections of those `simplices` that reach from the plane, or from behind it, to its front; and which."""
        corners = simplices.shape[1]
        behind = (self._heights[simplices] <= 0).sum(axis=1)
        cut = np.flatnonzero((behind > 0) & (behind < corners))
        rising = np.take_along_axis(simplices[cut], self._heights[simplices[cut]].argsort(axis=1), axis=1)
        low, high = rising[np.arange(len(cut))[:, None, None], _CUT_EDGES[corners][behind[cut] - 1]].transpose(2, 0, 1)
        share = self._heights[low] / (self._heights[low] - self._heights[high])
        points = self._pieces.points
        return points[low] + share[..., None] * (points[high] - points[low]), cut

    def _polygons(self) -> tuple[np.ndarray, np.ndarray]:
        mesh = self._pieces
        polygons, cells = self._cut(mesh.cells)
        # Boundary facets in the plane have no cell in front of them to stand for them.
        facets = mesh.boundary_facets[~self._heights[mesh.facets[mesh.boundary_facets]].any(axis=1)]
        facets = facets[self._heights[mesh.cells[mesh.facet_cells[facets, 0]]].max(axis=1) <= 0]
        polygons = np.concatenate([polygons, mesh.points[mesh.facets[facets][:, [0, 1, 2, 2]]]])
        cells = np.concatenate([cells, mesh.facet_cells[facets, 0]])
        kept = areas(polygons[:, :3]) + areas(polygons[:, [0, 2, 3]]) > 0
        return polygons[kept], self._hosts[cells[kept]]

    @cached_property
    def _triangles(self) -> tuple[np.ndarray, np.ndarray]:
        triangles = np.concatenate([self.polygons[:, :3], self.polygons[:, [0, 2, 3]]])
        kept = areas(triangles) > 0
        return triangles[kept], np.tile(self.cells, 2)[kept]

    def triangles(self) -> tuple[np.ndarray, np.ndarray]:
        return self._triangles

    def within(self, triangles: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return weights @ self._triangles[0][triangles]

    def centres(self) -> np.ndarray:
        return self.polygons.mean(axis=1)

    @cached_property
    def _sides(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells' distinct sides, and how many cells have each. Neighbours compute a corner bit for bit alike."""
        points, numbers = np.unique(self.polygons.reshape(-1, 3), axis=0, return_inverse=True)
        ends = np.sort(numbers.reshape(-1, 4)[:, [(0, 1), (1, 2), (2, 3), (3, 0)]].reshape(-1, 2), axis=1)
        rows = np.column_stack([ends, np.repeat(self.cells, 4)])[ends[:, 0] != ends[:, 1]]
        rows, counts = np.unique(rows, axis=0, return_counts=True)
        ends, counts = np.unique(rows[counts == 1, :2], axis=0, return_counts=True)
        return points[ends], counts

    def edges(self) -> np.ndarray:
        return self._sides[0]

    def outline(self) -> np.ndarray:
        return self._sides[0][self._sides[1] == 1]

    def traces(self, facets: np.ndarray) -> np.ndarray:
        segments = self._cut(self._pieces.facets[facets])[0]
        return segments[(segments[:, 0] != segments[:, 1]).any(axis=1)]

    @property
    def facet_tags(self) -> Mapping[str, np.ndarray]:
        return self._pieces.facet_tags


def _checked_plane(mesh: Mesh, plane: Any) -> tuple[np.ndarray, np.ndarray]:
    if mesh.dim == 2:
        raise InputError("Only a 3D mesh can be sliced. Leave out plane, or use .along(start, end) for a profile.")
    try:
        pair = np.array(plane, float)
    except (TypeError, ValueError):
        pair = np.empty(0)
    if pair.shape != (2, 3) or not np.isfinite(pair).all() or not pair[1].any():
        raise InputError(f"plane is {plane!r}; give a point and a normal, as in ((0, 0, 0.5), (0, 0, 1)).")
    normal = pair[1] / np.abs(pair[1]).max()
    return pair[0], normal / np.linalg.norm(normal)


def _tangents(normal: np.ndarray) -> np.ndarray:
    """Orthonormal directions in the plane, shape (2, 3), as near as can be to two of the coordinate axes."""
    across, up = np.delete(np.eye(3) - np.outer(normal, normal), np.abs(normal).argmax(), axis=0)
    up = up / np.linalg.norm(up)
    across = across - (across @ up) * up
    return np.array([across / np.linalg.norm(across), up])


def _direction_name(direction: np.ndarray) -> str:
    if np.count_nonzero(direction) == 1:
        return "xyz"[np.abs(direction).argmax()]
    return f"along ({', '.join(f'{part:.2g}' for part in direction.round(3) + 0.0)})"


def view_of(mesh: Mesh, plane: Any, ax: Any) -> View:
    return View(mesh) if plane is None else Slice(mesh, plane, flat=not canvas.is_spatial(ax))
