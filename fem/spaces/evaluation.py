"""The values of an expression at given points."""

import numpy as np
from numpy.typing import ArrayLike

from fem.errors import InputError, point_text
from fem.mesh.locate import locate
from fem.mesh.mesh import Mesh
from fem.runtime.threads import parallel_map
from fem.spaces.batches import Batch, Rule, Scattered, by_shape, chunks
from fem.spaces.space import Dofs, Kind
from fem.spaces.support import Support
from fem.spaces.symbols import Quantity
from fem.symbolic.graph import symbols
from fem.symbolic.program import Program


class _Located(Scattered):
    """Points with further `hosts` in each support, so that one on an interface finds the fields of both sides."""

    def __init__(self, mesh: Mesh, cells: np.ndarray, x: np.ndarray, hosts: dict[Support, np.ndarray]) -> None:
        super().__init__(mesh, cells, x)
        self._hosts = hosts

    def field(self, dofs: Dofs, copy: int, kind: Kind) -> np.ndarray:
        if not (support := dofs.space.support):
            return super().field(dofs, copy, kind)
        inside = self._hosts[support] >= 0
        if support not in self._known:
            # A centroid stands in for the points outside, whose values are dropped.
            cells = np.where(inside, self._hosts[support], support.hosts[0])
            x = np.where(inside, self.x[:, 0], support.mesh.centroids[cells].T)
            self._known[support] = Scattered(support.mesh, cells, x)
        return self._known[support].field(dofs, copy, kind) * inside


def _rows(points: ArrayLike, dim: int) -> np.ndarray:
    rows = np.atleast_2d(np.asarray(points, float))
    if rows.ndim != 2 or rows.shape[1] != dim or not np.isfinite(rows).all():
        raise InputError(f"Points must be finite and have the shape (n, {dim}) or ({dim},); got {np.shape(points)}.")
    return rows


def at_points(mesh: Mesh, formulas: np.ndarray, points: ArrayLike, *, allow_outside: bool = False) -> np.ndarray:
    """The values of an array of `formulas` at `points` (..., dim), shape (..., *formulas.shape)."""
    rows = _rows(points, mesh.dim)
    cells, _, outside = locate(mesh, rows)
    if outside.any() and not allow_outside:
        raise InputError(
            f"{outside.sum()} of the {len(rows)} points lie outside the mesh, the first at "
            f"{point_text(rows[outside.argmax()])}. Give points inside the domain or on its boundary."
        )
    supports = dict.fromkeys(quantity.dofs.space.support for quantity in symbols(formulas.flat, Quantity))
    hosts = {support: support.locate(rows) for support in supports if support}
    if hosts and None not in supports:
        outside |= (np.array(list(hosts.values())) < 0).all(axis=0)
        if outside.any() and not allow_outside:
            raise InputError(
                f"The point {point_text(rows[outside.argmax()])} is not on "
                f"{' or '.join(dict.fromkeys(map(str, hosts)))}, where the field lives. Give points there."
            )
    program = Program(formulas.flat)
    values = np.full((len(rows), formulas.size), np.nan)

    def fill(part: np.ndarray) -> None:
        at = _Located(mesh, cells[part], rows[part].T, {support: found[part] for support, found in hosts.items()})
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
