"""A vector field as arrows or streamlines, from its values on a regular grid."""

from typing import Any

import numpy as np

from fem.fields.expression import Expression, mesh_of, scalars
from fem.plot import canvas
from fem.plot.views import Slice, View
from fem.spaces.evaluation import at_points

# Arrows along the side of a square or a cube, and the grid that streamlines are traced on.
_ARROWS = {2: 18, 3: 7}
_STREAM_GRID = 300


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
    from matplotlib.cm import ScalarMappable

    filling = len(view.basis) == 3 and not isinstance(view, Slice)
    count = density * _ARROWS[3 if filling else 2] * (1 if view.aspect < 2 else 0.7)
    ticks, points, vectors = _on_grid(view, expression, count, 2)
    inside = np.isfinite(vectors).all(axis=-1)
    points, vectors = points[inside], vectors[inside]
    lengths = np.hypot.reduce(np.abs(vectors), axis=1)
    # The longest arrow reaches a little beyond its neighbour.
    scale = (lengths.max(initial=0) or 1) / (1.3 * max(along[1] - along[0] for along in ticks))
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


def draw_streamlines(
    ax: Any, view: View, expression: Expression, density: float, log: bool, style: dict[str, Any]
) -> Any:
    """Return what the colour bar describes, or None if the lines have one colour."""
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
