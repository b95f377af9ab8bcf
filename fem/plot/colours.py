"""An expression as colours on small triangles, each within one cell, so that high order and jumps show."""

from functools import cache
from typing import Any

import numpy as np

from fem.elements.polynomials import multi_indices
from fem.fields.expression import Expression, mesh_of, scalars
from fem.fields.sampling import sampling_degree
from fem.plot import canvas
from fem.plot.views import View
from fem.runtime.threads import parallel_map
from fem.spaces.batches import Scattered, by_shape, chunks
from fem.symbolic.program import Program

# Small triangles across the picture, by its number of coordinates; 3D axes draw them far more slowly.
_RESOLUTION = {2: 160, 3: 50}
_MOST_SUBDIVISIONS = 48


@cache
def lattice(divisions: int) -> tuple[np.ndarray, np.ndarray]:
    """A triangle cut into divisions² others: barycentric coordinates (n, 3), and the vertices of each part."""
    i, j = np.array(multi_indices(2, divisions)).T
    number = np.full((divisions + 2,) * 2, -1)
    number[i, j] = np.arange(len(i))
    upward, downward = [number[i, j], number[i + 1, j], number[i, j + 1]], number[i + 1, j + 1]
    parts = np.vstack([np.transpose(upward), np.transpose([downward, upward[2], upward[1]])])
    return np.column_stack([divisions - i - j, i, j]) / divisions, parts[(parts >= 0).all(axis=1)]


def _values(expression: Expression, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A scalar's values, or else the magnitudes, at one point in each of `cells`."""
    mesh, program = mesh_of(expression), Program(scalars(expression))
    found = np.empty(len(cells))

    def fill(part: np.ndarray) -> None:
        values = program.stacked(Scattered(mesh, cells[part], points[part].T))[:, 0]
        found[part] = np.hypot.reduce(np.abs(values)) if expression.shape else values[0]

    parallel_map(fill, [part for kind in by_shape(mesh, cells) for part in chunks(kind, 1)])
    return found


def _subdivide(view: View, subdivisions: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points (n, dim), their cells (n,) and triangles (m, 3). Large cells are cut into more parts than small ones."""
    corners, cells = view.triangles()
    sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    wanted = np.rint(_RESOLUTION[len(view.basis)] * sizes / np.ptp(view.bounds, axis=0).max() / np.sqrt(2))
    counts = np.full(len(cells), subdivisions) if subdivisions else wanted.clip(1, _MOST_SUBDIVISIONS).astype(int)
    points, owners, triangles, start = [], [], [], 0
    for count in np.unique(counts).tolist():
        chosen, (weights, parts) = np.flatnonzero(counts == count), lattice(count)
        points.append(view.within(chosen, weights).reshape(-1, view.mesh.dim))
        owners.append(np.repeat(cells[chosen], len(weights)))
        triangles.append((start + len(weights) * np.arange(len(chosen))[:, None, None] + parts).reshape(-1, 3))
        start += len(points[-1])
    return np.concatenate(points), np.concatenate(owners), np.concatenate(triangles)


def sampled(view: View, expression: Expression, subdivisions: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points in the picture's coordinates, the small triangles between them, and the values or the magnitudes there."""
    points, cells, triangles = _subdivide(view, subdivisions)
    return view.project(points), triangles, _values(expression, cells, points)


def draw_colours(
    ax: Any, view: View, expression: Expression, subdivisions: int | None, log: bool, edges: bool, style: dict[str, Any]
) -> Any:
    """Return what the colour bar describes."""
    spatial = canvas.is_spatial(ax)
    if sampling_degree(expression) == 0 or (spatial and edges):
        polygons = view.project(view.polygons)
        values = _values(expression, view.cells, view.centres())
        norm = canvas.colour_scale(values, log, style)
    else:
        points, triangles, values = sampled(view, expression, subdivisions)
        norm = canvas.colour_scale(values, log, style)
        if not spatial:
            return _draw_smooth(ax, points, triangles, values, norm, style)
        polygons, values = points[triangles], values[triangles].mean(axis=1)
    return draw_polygons(ax, polygons, values, norm, edges, style)


def draw_polygons(ax: Any, polygons: np.ndarray, values: np.ndarray, norm: Any, edges: bool, style: dict) -> Any:
    """Each in one colour, or in grey if the scale has none for its value."""
    from matplotlib import cm, collections, colormaps, colors
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    cmap = colormaps.get_cmap(style.pop("cmap", None)).with_extremes(bad="0.88")
    values = np.where(values > 0, values, np.nan) if isinstance(norm, colors.LogNorm) else values
    look: dict[str, Any] = {"linewidths": 0, "antialiaseds": False}
    if not canvas.is_spatial(ax):
        look |= {"array": values, "norm": norm, "cmap": cmap, "rasterized": True}
        return ax.add_collection(collections.PolyCollection(polygons, **look | style))  # type: ignore[arg-type]
    if edges:
        look = {"edgecolors": "0.15", "linewidths": canvas.line_width(len(polygons))}
    scale = cm.ScalarMappable(norm, cmap)
    fills = canvas.lit(scale.to_rgba(np.ma.masked_invalid(values))[:, :3], polygons)
    ax.add_collection3d(Poly3DCollection(polygons, facecolors=fills, **look | style))
    return scale


def _draw_smooth(
    ax: Any, points: np.ndarray, triangles: np.ndarray, values: np.ndarray, norm: Any, style: dict[str, Any]
) -> Any:
    from matplotlib.tri import Triangulation

    grid = Triangulation(points[:, 0], points[:, 1], triangles, mask=~np.isfinite(values)[triangles].all(axis=1))
    if norm.clip and norm.vmin is not None:  # so that zero has the lowest colour of a logarithmic scale
        values = np.maximum(values, norm.vmin)
    return ax.tripcolor(grid, values, shading="gouraud", norm=norm, **{"rasterized": True} | style)
