"""The values of an expression at given points."""

import numpy as np
from numpy.typing import ArrayLike

from fem.errors import InputError, point_text
from fem.mesh.locate import locate
from fem.mesh.mesh import Mesh
from fem.runtime.threads import parallel_map
from fem.spaces.batches import Batch, Rule, Scattered, by_shape, chunks
from fem.spaces.space import Dofs, Kind, Space
from fem.spaces.support import Support
from fem.spaces.symbols import Quantity
from fem.symbolic.graph import symbols
from fem.symbolic.program import Program


def _support(space: Space) -> Support | None:
    return space.facet_support if space.element.facets_only else space.support


class _Located(Scattered):
    """Points with further `hosts` in each support, so that one on an interface finds the fields of both sides."""

    def __init__(self, mesh: Mesh, cells: np.ndarray, x: np.ndarray, hosts: dict[Support, list[np.ndarray]]) -> None:
        super().__init__(mesh, cells, x)
        self._hosts = hosts

    def field(self, dofs: Dofs, copy: int, kind: Kind) -> np.ndarray:
        if not (support := _support(dofs.space)):
            return super().field(dofs, copy, kind)
        hosts, points = self._hosts[support]
        if support not in self._known:
            # A centroid stands in for the points outside, whose values are dropped.
            cells = np.where(hosts >= 0, hosts, support.hosts[0])
            x = np.where(hosts >= 0, points.T, support.mesh.centroids[cells].T)
            self._known[support] = Scattered(support.mesh, cells, x, on_facets=True)
        return self._known[support].field(dofs, copy, kind) * (hosts >= 0)


def _rows(points: ArrayLike, dim: int) -> np.ndarray:
    rows = np.atleast_2d(np.asarray(points, float))
    if rows.ndim != 2 or rows.shape[1] != dim or not np.isfinite(rows).all():
        raise InputError(f"Points must be finite and have the shape (n, {dim}) or ({dim},); got {np.shape(points)}.")
    return rows


def at_points(mesh: Mesh, formulas: np.ndarray, points: ArrayLike, *, allow_outside: bool = False) -> np.ndarray:
    """The values of an array of `formulas` at `points` (..., dim), shape (..., *formulas.shape)."""
    rows = _rows(points, mesh.dim)
    cells, _, outside = locate(mesh, rows)
    supports = dict.fromkeys(_support(quantity.dofs.space) for quantity in symbols(formulas.flat, Quantity))
    hosts = {support: support.locate(rows) for support in supports if support}
    hosted = np.any([np.zeros(len(rows), bool), *(found >= 0 for found, _ in hosts.values())], axis=0)
    if (outside := outside & ~hosted).any() and not allow_outside:
        raise InputError(
            f"{outside.sum()} of the {len(rows)} points lie outside the mesh, the first at "
            f"{point_text(rows[outside.argmax()])}. Give points inside the domain or on its boundary."
        )
    # A field that was declared on a part of the mesh is zero elsewhere. A trace or a wall's field has no value there.
    needed = [found >= 0 for support, (found, _) in hosts.items() if support.region.indices is not None]
    if hosts and (needed or None not in supports):
        outside |= ~np.all([hosted, *needed], axis=0)
        if outside.any() and not allow_outside:
            raise InputError(
                f"The point {point_text(rows[outside.argmax()])} is not on "
                f"{' or '.join(dict.fromkeys(map(str, hosts)))}, where the field lives. Give points there."
            )
    program = Program(formulas.flat)
    values = np.full((len(rows), formulas.size), np.nan)

    def fill(part: np.ndarray) -> None:
        at = _Located(mesh, cells[part], rows[part].T, {key: [a[part] for a in found] for key, found in hosts.items()})
        values[part] = program.stacked(at)[:, 0].T

    parallel_map(fill, [part for kind in by_shape(mesh, cells) for part in chunks(kind[~outside[kind]], 1)])
    return values.reshape(np.shape(points)[:-1] + formulas.shape)[()]


def in_cells(mesh: Mesh, formulas: np.ndarray, reference_points: ArrayLike, cells: ArrayLike | None) -> np.ndarray:
    """Their values at the same reference points in each of `cells`, shape (cells, points, *formulas.shape)."""
    points = _rows(reference_points, mesh.dim)
    rule = Rule(points, np.empty(0))
    chosen = np.arange(len(mesh.cells))[slice(None) if cells is None else np.asarray(cells)]
    program = Program(formulas.flat)
    values = np.empty((len(chosen), len(points), formulas.size))

    def fill(part: np.ndarray) -> None:
        values[part] = program.stacked(Batch(mesh, chosen[part], rule)).T

    parallel_map(fill, [part for kind in by_shape(mesh, chosen) for part in chunks(kind, len(points))])
    return values.reshape(values.shape[:2] + formulas.shape)
