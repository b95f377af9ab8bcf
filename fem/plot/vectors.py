"""A vector field as arrows or streamlines."""

from typing import Any

import numpy as np

from fem.fields.expression import Expression, mesh_of, scalars
from fem.fields.operators import normal
from fem.fields.paths import Paths, spread_over, trace
from fem.fields.sampling import at_centres
from fem.plot import canvas
from fem.plot.lines import draw_paths
from fem.plot.views import Slice, View
from fem.spaces.evaluation import at_points

# Arrows along the side of a square or a cube, and the grid that streamlines are traced on.
_ARROWS = {2: 18, 3: 7}
_STREAM_GRID = 300
_STREAMLINES = 40  # in space
_INFLOW = 0.2  # of the mean speed; a polygonal wall that turns lets less in


def _on_grid(view: View, expression: Expression, count: float, least: int) -> tuple[list, np.ndarray, np.ndarray]:
    """The centres of about count^d boxes over the view: by axis, as points, and the vectors there (NaN outside)."""
    origin, basis = (view.plane_origin, view.plane_basis) if isinstance(view, Slice) else (view.origin, view.basis)
    corners = (view.polygons.reshape(-1, view.mesh.dim) - origin) @ basis.T
    low, extent = corners.min(axis=0), np.ptp(corners, axis=0)
    counts = np.rint(count * extent / np.prod(extent ** (1 / len(basis)))).clip(least, max(least, 4 * count))
    ticks = [start + length * (np.arange(n) + 0.5) / n for start, length, n in zip(low, extent, counts, strict=True)]
    points = origin + np.stack(np.meshgrid(*ticks), axis=-1) @ basis
    vectors = at_points(
        mesh_of(expression),
        np.array(scalars(expression), object),
        points.reshape(-1, view.mesh.dim),
        allow_outside=True,
    ).reshape(points.shape)
    return ticks, view.project(points), vectors @ basis.T @ basis @ view.basis.T


def draw_arrows(ax: Any, view: View, expression: Expression, density: float, log: bool, style: dict[str, Any]) -> Any:
    """Return what the colour bar describes, or None if the arrows have one colour."""
    filling = len(view.basis) == 3 and not isinstance(view, Slice)
    count = density * _ARROWS[3 if filling else 2] * (1 if view.aspect < 2 else 0.7)
    ticks, points, vectors = _on_grid(view, expression, count, 2)
    inside = np.isfinite(vectors).all(axis=-1)
    return add_arrows(ax, points[inside], vectors[inside], max(along[1] - along[0] for along in ticks), log, style)


def add_arrows(ax: Any, points: np.ndarray, vectors: np.ndarray, spacing: float, log: bool, style: dict) -> Any:
    """At `points` that are about `spacing` apart."""
    from matplotlib.cm import ScalarMappable

    lengths = np.hypot.reduce(np.abs(vectors), axis=1)
    # The longest arrow reaches a little beyond its neighbour.
    scale = (lengths.max(initial=0) or 1) / (1.3 * spacing)
    colours = None
    if "color" not in style:
        colours = ScalarMappable(canvas.colour_scale(lengths, log, style), style.pop("cmap", None))
        style["color"] = colours.to_rgba(lengths)
    if canvas.is_spatial(ax):
        if colours:  # Matplotlib draws all the shafts, and then each half of the heads
            style["color"] = np.tile(style["color"], (3, 1))
        ax.quiver(*points.T, *(vectors / scale).T, **{"pivot": "middle", "linewidth": 1} | style)
    else:
        ax.quiver(
            *points.T,
            *vectors.T,
            **{"angles": "xy", "scale_units": "xy", "scale": scale, "pivot": "mid", "units": "inches", "width": 0.016}
            | style,
        )
    return colours


def _through_space(expression: Expression, count: int) -> list[Paths]:
    """From where the field enters; or, if little does, both ways from points where it is strong."""
    mesh = mesh_of(expression)
    speeds = np.linalg.norm(at_centres(expression)[:, 0], axis=1)
    usual = np.average(speeds, weights=mesh.cell_measures)
    crossing = np.linalg.norm(np.ptp(mesh.points, axis=0)) / (usual or 1)
    inflow = -expression @ normal(mesh)
    starts = spread_over((inflow > _INFLOW * usual) * inflow, mesh.boundary_facets, count)
    if len(starts):
        return [trace([expression], starts, 4 * crossing)]
    sums = np.cumsum(speeds * mesh.cell_measures)
    shares = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    starts = mesh.centroids[np.searchsorted(sums, shares * sums[-1])]
    return [trace([expression], starts, way * crossing / 2) for way in (1, -1)]


def draw_streamlines(
    ax: Any, view: View, expression: Expression, density: float, log: bool, style: dict[str, Any]
) -> Any:
    """Return what the colour bar describes, or None if the lines have one colour."""
    if canvas.is_spatial(ax):
        return draw_paths(ax, _through_space(expression, int(np.ceil(density * _STREAMLINES))), log, style)
    ticks, _, vectors = _on_grid(view, expression, _STREAM_GRID, 30)
    speeds = np.hypot(vectors[..., 0], vectors[..., 1])
    coloured = "color" not in style
    if coloured:
        style |= {"norm": canvas.colour_scale(speeds, log, style), "color": np.ma.masked_invalid(speeds)}
    densities = density * np.clip([view.aspect**0.5, view.aspect**-0.5], 0.4, 3)
    directions = np.ma.masked_invalid(vectors / (speeds[np.isfinite(speeds)].max(initial=0) or 1))
    style = {"linewidth": 0.9, "arrowsize": 0.8} | style
    drawn = ax.streamplot(*ticks, directions[..., 0], directions[..., 1], density=tuple(densities), **style)
    return drawn.lines if coloured else None
