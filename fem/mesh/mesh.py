"""The immutable simplex mesh."""

from __future__ import annotations

import os
import weakref
from collections.abc import Iterable, Mapping
from functools import cached_property
from math import factorial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fem.errors import InputError
from fem.mesh import bernstein
from fem.mesh.curvature import Curvature
from fem.mesh.geometry import barycentric_gradients, control_points, edge_lengths, first_sides, positions
from fem.mesh.topology import classes, find_rows, number_rows, sub_simplices
from fem.mesh.validate import check_mesh, clean_arrays, no_such_facet

Tags = str | int | Iterable[str | int]


def frozen(array: np.ndarray) -> np.ndarray:
    array = np.ascontiguousarray(array)
    array.flags.writeable = False
    return array


class Lineage(NamedTuple):
    """The bisections that made a mesh. A mother is a row of `ancestors`, or -1 for a cell that none has made."""

    ancestors: np.ndarray  # (bisections, dim + 3): the state of the cell that was cut, then its mother, an earlier row
    mothers: np.ndarray  # (cells,)


class Mesh:
    """A conforming mesh of triangles or tetrahedra with tagged facets and cells. It never changes.

    Parameters
    ----------
    points : array_like, shape (vertices, dim)
        Triangles may come with a third, constant coordinate, which is dropped.
    cells : array_like of int, shape (cells, dim + 1)
        In any orientation.
    facet_tags : mapping of tag to array_like of int, shape (tagged, dim), optional
        The vertices of the facets in each tag. Tags may overlap, and may lie inside the domain.
    cell_tags : mapping of tag to array_like of int, shape (tagged,), optional
        The indices of the cells in each region. Regions may overlap.
    check : bool
        Whether to drop unused points, which renumbers the others, and to raise a `MeshError` for faults such as flat
        cells and hanging nodes. Without it the arrays are trusted, and must have exactly these shapes.

    Attributes
    ----------
    points : ndarray, shape (vertices, dim)
    cells : ndarray, shape (cells, dim + 1)
        Each row is sorted by the vertices' coordinates. Neighbours therefore agree on the orientation of what they
        share, and no result depends on how the vertices are numbered. On a periodic mesh, the copies of a vertex all
        count as the first of them.
    cell_tags : mapping of str to ndarray
        The indices of the cells in each region.
    parents : ndarray of shape (cells,), or None
        For a refined or split mesh, the cell of the coarser mesh that each cell came from.
    destinations : ndarray of shape (cells of the finer mesh,), or None
        For a coarsened mesh, the cell that each cell of the finer mesh went into.
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        facet_tags: Mapping[Any, ArrayLike] | None = None,
        cell_tags: Mapping[Any, ArrayLike] | None = None,
        *,
        check: bool = True,
    ) -> None:
        if check:
            points, cells, facet_tags, cell_tags = clean_arrays(points, cells, facet_tags, cell_tags)
        self.points = frozen(np.array(points, float))
        self.dim: int = self.points.shape[1]
        by_coordinates = np.lexsort(self.points.T[::-1])
        self._rank = np.empty_like(by_coordinates)
        self._rank[by_coordinates] = np.arange(len(self.points))
        self.cells = frozen(by_coordinates[np.sort(self._rank[np.asarray(cells)], axis=1)])
        self.cell_tags = MappingProxyType(
            {str(tag): frozen(np.unique(np.asarray(members, np.int64))) for tag, members in (cell_tags or {}).items()}
        )
        self._tagged_vertices = {
            str(tag): np.array(rows, np.int64).reshape(-1, self.dim) for tag, rows in (facet_tags or {}).items()
        }
        self.parents: np.ndarray | None = None
        self.destinations: np.ndarray | None = None
        self._coarser: weakref.ref[Mesh] | None = None
        self._finer: weakref.ref[Mesh] | None = None
        self._entities: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._bisection: np.ndarray | None = None  # the state from which refinement continues
        self._lineage: Lineage | None = None
        self._meshed_vertices = len(self.points)  # the first ones, which refinement did not make
        # For each periodic direction, the matching vertices of the facets on its two sides, shape (pairs, 2, dim).
        self._seams: tuple[np.ndarray, ...] = ()
        self._curvature: Curvature | None = None
        self._model: Mesh | None = None  # whose order its vertices keep, if that is not the order of their coordinates
        if check:
            check_mesh(self)

    def _essentials(self) -> dict[str, Any]:
        """The attributes that cannot be computed again."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def _replace(self, **attributes: Any) -> Mesh:
        """A copy with some attributes changed. It shares `_entities` unless they are among them."""
        twin = object.__new__(Mesh)
        vars(twin).update(self._essentials() | attributes)
        return twin

    def _joined(self, seams: Iterable[np.ndarray]) -> Mesh:
        """This straight mesh with `seams`, and the vertices of its cells in an order on which both sides agree."""
        if not (seams := tuple(map(frozen, seams))):
            return self
        labels = classes(len(self.points), *np.concatenate(seams).transpose(1, 0, 2).reshape(2, -1))
        first = np.full(labels.max() + 1, len(labels))
        np.minimum.at(first, labels, self._rank)
        order = np.lexsort((self._rank, first[labels]))
        rank = np.argsort(order)
        return self._replace(_seams=seams, _rank=rank, cells=frozen(order[np.sort(rank[self.cells])]), _entities={})

    @property
    def cut_open(self) -> Mesh:
        """The same cells with periodic sides apart, so that every facet has one place."""
        return self._cut_open if self._seams else self

    @cached_property
    def _cut_open(self) -> Mesh:
        return self._replace(_seams=(), _entities={})

    def __getstate__(self) -> dict[str, Any]:
        # Weak references cannot be pickled.
        return self._essentials() | {
            "cell_tags": dict(self.cell_tags),
            "_coarser": None,
            "_finer": None,
            "_entities": {},
            "_curvature": self._curvature and self._curvature.picklable(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(dict.fromkeys(["destinations", "_finer", "_lineage", "_curvature", "_model"]), _seams=())
        vars(self).update({"_meshed_vertices": len(state["points"])} | state)
        self.points, self.cells = frozen(self.points), frozen(self.cells)
        self.cell_tags = MappingProxyType({tag: frozen(members) for tag, members in self.cell_tags.items()})
        self.parents = None if self.parents is None else frozen(self.parents)

    def __deepcopy__(self, memo: dict) -> Mesh:
        return self

    def is_child_of(self, other: Mesh) -> bool:
        """Whether `parents` refers to the cells of `other`."""
        return self._coarser is not None and self._coarser() is other

    def __repr__(self) -> str:
        kind = "triangles" if self.dim == 2 else "tetrahedra"
        curved = f"{len(self._curvature.cells)} curved to order {self.geometric_order}; " if self._curvature else ""
        periodic = f"periodic in {len(self._seams)} of {self.dim} directions; " if self._seams else ""
        return (
            f"<Mesh of {len(self.cells)} {kind} and {len(self.points)} vertices; {curved}{periodic}"
            f"facet tags {list(self._tagged_vertices)}; cell tags {list(self.cell_tags)}>"
        )

    def write(self, path: str | os.PathLike[str], *, format: str | None = None) -> None:
        """Write the mesh with its tags, in the format that the suffix of `path` names. See `fem.write_mesh`."""
        from fem.formats import write_mesh

        write_mesh(self, path, format=format)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the mesh on the Matplotlib axes `ax`, or on new ones. The options are those of `fem.plot.plot_mesh`."""
        from fem.plot import plot_mesh

        return plot_mesh(self, ax=ax, **options)

    def entities(self, dim: int) -> tuple[np.ndarray, np.ndarray]:
        """The vertices (0), edges (1), faces (2) or cells of the mesh. Periodic copies are one entity.

        Returns
        -------
        vertices : ndarray, shape (entities, dim + 1)
        of_cells : ndarray, shape (cells, entities of one cell)
        """
        if dim not in self._entities:
            if dim == self.dim:
                vertices, of_cells = self.cells, np.arange(len(self.cells))[:, None]
            elif self._seams:
                vertices, of_cells = self.cut_open.entities(dim)
                numbers, originals, _ = self._copies(dim)
                vertices, of_cells = vertices[originals], numbers[of_cells]
            elif dim == 0:
                vertices, of_cells = np.arange(len(self.points))[:, None], self.cells
            else:
                rows = self.cells[:, sub_simplices(self.dim, dim)].reshape(-1, dim + 1)
                numbers, distinct = number_rows(self._rank[rows])
                vertices, of_cells = rows[distinct], numbers.reshape(len(self.cells), -1)
            self._entities[dim] = frozen(vertices), frozen(of_cells)
        return self._entities[dim]

    def _copies(self, dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the entities of the open mesh: their numbers here, one for each number, and the matching pairs."""
        vertices = self.cut_open.entities(dim)[0]
        rows = np.concatenate(self._seams).swapaxes(0, 1)[:, :, sub_simplices(self.dim - 1, dim)]
        pairs = find_rows(vertices, rows.reshape(-1, dim + 1)).reshape(2, -1)
        numbers = classes(len(vertices), *pairs)
        order = np.lexsort((np.isin(np.arange(len(vertices)), pairs[1]), numbers))
        return numbers, order[np.diff(numbers[order], prepend=-1) > 0], pairs

    @property
    def facets(self) -> np.ndarray:
        """The vertices of each facet, shape (facets, dim)."""
        return self.entities(self.dim - 1)[0]

    @property
    def cell_facets(self) -> np.ndarray:
        """The facet opposite each vertex of each cell, shape (cells, dim + 1)."""
        return self.entities(self.dim - 1)[1]

    @cached_property
    def facet_sides(self) -> np.ndarray:
        """For both sides of each facet, cell * (dim + 1) + local facet; -1 outside. Shape (facets, 2)."""
        if self._seams:
            numbers, originals, (near, far) = self._copies(self.dim - 1)
            sides = self.cut_open.facet_sides[originals]
            sides[numbers[near], 1] = self.cut_open.facet_sides[far, 0]
            return frozen(sides)
        facets = self.cell_facets.ravel()
        slots = np.arange(len(facets))
        sides = np.full((len(self.facets), 2), len(facets))
        np.minimum.at(sides[:, 0], facets, slots)
        second = sides[facets, 0] != slots
        sides[:, 1] = -1
        sides[facets[second], 1] = slots[second]
        return frozen(sides)

    @cached_property
    def facet_cells(self) -> np.ndarray:
        """The cells on the two sides of each facet, shape (facets, 2); the second is -1 on the boundary."""
        return frozen(self.facet_sides // (self.dim + 1))

    @cached_property
    def boundary_facets(self) -> np.ndarray:
        """The indices of the facets on the boundary."""
        return frozen(np.flatnonzero(self.facet_sides[:, 1] < 0))

    @cached_property
    def facet_tags(self) -> Mapping[str, np.ndarray]:
        """The indices of the facets in each tag."""
        return MappingProxyType(self._find_facets(self._tagged_vertices))

    def _find_facets(self, sets: Mapping[Any, np.ndarray]) -> dict[Any, np.ndarray]:
        """The indices of the facets in each of `sets`, which give their vertices."""
        found = find_rows(self.cut_open.facets, np.concatenate([self.facets[:0], *sets.values()]))
        parts = np.split(found, np.cumsum([len(rows) for rows in sets.values()]))
        for tag, facets in zip(sets, parts, strict=False):
            if (facets < 0).any():
                raise no_such_facet(tag, self.points[sets[tag][facets.argmin()]])
        if self._seams:
            parts = [self.cell_facets[first_sides(self.cut_open, facets)] for facets in parts]
        return {tag: frozen(np.unique(facets)) for tag, facets in zip(sets, parts, strict=False)}

    def tagged_facets(self, tags: Tags) -> np.ndarray:
        """The indices of the facets that are in any of `tags`."""
        return _members(self.facet_tags, tags, "facet")

    def tagged_cells(self, tags: Tags) -> np.ndarray:
        """The indices of the cells that are in any of `tags`."""
        return _members(self.cell_tags, tags, "cell")

    @cached_property
    def pieces(self) -> np.ndarray:
        """The number of the connected piece that holds each cell, shape (cells,). Cells connect through facets."""
        return frozen(classes(len(self.cells), *self.facet_cells[self.facet_cells[:, 1] >= 0].T))

    @property
    def geometric_order(self) -> int:
        """The degree of the maps from the reference simplex to the curved cells; 1 for a straight mesh."""
        return self._curvature.order if self._curvature else 1

    @property
    def is_curved(self) -> bool:
        """Whether any cell is curved."""
        return self._curvature is not None and len(self._curvature.cells) > 0

    @property
    def is_periodic(self) -> bool:
        """Whether any sides are joined."""
        return bool(self._seams)

    @cached_property
    def curved_cells(self) -> np.ndarray:
        """Whether each cell is curved, shape (cells,)."""
        curved = np.zeros(len(self.cells), bool)
        if self._curvature:
            curved[self._curvature.cells] = True
        return frozen(curved)

    def _facet_probes(self, cells: np.ndarray, local: np.ndarray) -> np.ndarray:
        """A point of no symmetry on one facet of each of `cells`, the same from both sides; shape (cells, dim)."""
        within = [0.2, 0.8] if self.dim == 2 else [0.2, 0.3, 0.5]
        points = np.array([np.insert(within, facet, 0) for facet in range(self.dim + 1)])
        return positions(self, cells, points[local, None])[:, 0]

    @cached_property
    def jacobians(self) -> np.ndarray:
        """The derivative of the map from the reference simplex to each cell, shape (cells, dim, dim).

        For a curved cell it is that of the straight one with the same vertices.
        """
        corners = self.points[self.cells]
        return frozen((corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1))

    @cached_property
    def determinants(self) -> np.ndarray:
        """The signed determinants of `jacobians`, shape (cells,)."""
        return frozen(np.linalg.det(self.jacobians))

    @cached_property
    def inverse_jacobians(self) -> np.ndarray:
        """The inverses of `jacobians`, shape (cells, dim, dim)."""
        return frozen(np.linalg.inv(self.jacobians))

    @cached_property
    def cell_measures(self) -> np.ndarray:
        """The area or volume of each cell, shape (cells,)."""
        measures, curved = np.abs(self.determinants) / factorial(self.dim), np.flatnonzero(self.curved_cells)
        if len(curved):
            measures[curved] = bernstein.measures(self.geometric_order, self.dim, control_points(self, curved))
        return frozen(measures)

    @cached_property
    def facet_measures(self) -> np.ndarray:
        """The length or area of each facet, shape (facets,)."""
        cells, local = first_sides(self, slice(None))
        inverse_heights = np.linalg.norm(barycentric_gradients(self, cells, local), axis=1)
        measures = np.abs(self.determinants[cells]) / factorial(self.dim - 1) * inverse_heights
        for facet in np.unique(local[self.curved_cells[cells]]):
            curved = self.curved_cells[cells] & (local == facet)
            control = control_points(self, cells[curved])
            control = control[:, bernstein.lattice(self.dim, self.geometric_order)[:, facet] == 0]
            measures[curved] = bernstein.measures(self.geometric_order, self.dim - 1, control)
        return frozen(measures)

    @cached_property
    def centroids(self) -> np.ndarray:
        """The centroid of each cell, shape (cells, dim); in a curved one, the image of the reference cell's."""
        centroids = np.asarray(sum(self.points[vertex] for vertex in self.cells.T)) / (self.dim + 1)
        if len(curved := np.flatnonzero(self.curved_cells)):
            centroids[curved] = positions(self, curved, np.full((1, self.dim + 1), 1 / (self.dim + 1)))[:, 0]
        return frozen(centroids)

    @cached_property
    def cell_diameters(self) -> np.ndarray:
        """The longest edge h_K of each cell, shape (cells,)."""
        return frozen(edge_lengths(self.points, self.cells).max(axis=1))

    @cached_property
    def facet_diameters(self) -> np.ndarray:
        """The longest edge h_e of each facet, shape (facets,)."""
        return frozen(edge_lengths(self.points, self.facets).max(axis=1))


def _members(known: Mapping[str, np.ndarray], tags: Tags, kind: str) -> np.ndarray:
    names = [str(tag) for tag in (tags if isinstance(tags, Iterable) and not isinstance(tags, str) else [tags])]
    for name in names:
        if name not in known:
            there = f"Its {kind} tags are {', '.join(map(repr, known))}." if known else f"It has no {kind} tags."
            raise InputError(f"The mesh has no {kind} tag {name!r}. {there}")
    return np.unique(np.concatenate([np.empty(0, np.int64), *(known[name] for name in names)]))
