"""Coloured lines: contours, and the paths of particles."""

from numbers import Integral
from typing import Any

import numpy as np

from fem.errors import InputError
from fem.fields.paths import Paths, Segments
from fem.plot import canvas
from fem.plot.views import View

_LEVELS = 12
_ROUNDING = 1e-9  # of the values' range; a wall that lies on a level has no contour in its rounding errors


def level_set(triangles: np.ndarray, heights: np.ndarray, data: np.ndarray) -> np.ndarray:
    """The `data` (points, k) at the ends of the segments on which the `heights` (points,) vanish, shape (n, 2, k)."""
    above = heights[triangles] > 0
    cut = above.any(axis=1) & ~above.all(axis=1)
    triangles, above = triangles[cut], above[cut]
    crossed = above != np.roll(above, -1, axis=1)
    first, second = (corners[crossed].reshape(-1, 2) for corners in (triangles, np.roll(triangles, -1, axis=1)))
    share = heights[first] / (heights[first] - heights[second])
    return data[first] + share[..., None] * (data[second] - data[first])


def draw_segments(ax: Any, segments: np.ndarray, values: np.ndarray, norm: Any, style: dict[str, Any]) -> Any:
    """Draw `segments` (n, 2, coordinates). Return what the colour bar describes, or None if they have one `color`."""
    from matplotlib import cbook, cm, collections
    from mpl_toolkits.mplot3d.art3d import Line3DCollection

    style = {"linewidth": 1.0, "capstyle": "round", **cbook.normalize_kwargs(style, collections.LineCollection)}
    scale = cm.ScalarMappable(norm, style.pop("cmap", None))
    coloured = "color" not in style
    if len(segments):
        style.setdefault("color", scale.to_rgba(values))
        if canvas.is_spatial(ax):
            ax.add_collection3d(Line3DCollection(segments, **style))
        else:
            ax.add_collection(collections.LineCollection(segments, **style))  # type: ignore[arg-type]
    return scale if coloured else None


def _levels(levels: Any, norm: Any) -> np.ndarray:
    from matplotlib import colors, ticker

    if levels is None or (isinstance(levels, Integral) and int(levels) > 0):
        count = int(levels or _LEVELS)
        if isinstance(norm, colors.LogNorm):
            return np.asarray(norm.inverse((np.arange(count) + 0.5) / count))
        return np.asarray(ticker.MaxNLocator(count + 1).tick_values(norm.vmin, norm.vmax))
    try:
        if np.ndim(levels) == 1 and np.isfinite(chosen := np.asarray(levels, float)).all():
            return chosen
    except (TypeError, ValueError):
        pass
    raise InputError(f"levels is {levels!r}; give about how many there should be, or a list of their values.")


def draw_contours(
    ax: Any, points: np.ndarray, triangles: np.ndarray, values: np.ndarray, levels: Any, log: bool, style: dict
) -> Any:
    """Of `values` at the `points` of small `triangles`. Return what the colour bar describes."""
    norm, finite = canvas.colour_scale(values, log, style), np.isfinite(values)
    triangles, levels = triangles[finite[triangles].all(axis=1)], _levels(levels, norm)
    rounding = _ROUNDING * np.abs(values[finite]).max(initial=0)
    lines = [level_set(triangles, values - level - rounding, points) for level in levels]
    segments = np.concatenate([np.empty((0, 2, points.shape[1])), *lines])
    return draw_segments(ax, segments, np.repeat(levels, [len(line) for line in lines]), norm, style)


def draw_body(ax: Any, view: View) -> None:
    """The outline of a flat view, or the boundary as a pale shell."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    if not canvas.is_spatial(ax):
        canvas.add_edges(ax, view.project(view.outline()), color="0.15", linewidth=0.8)
        return
    fills = canvas.lit(np.full((len(view.polygons), 3), 0.6), view.polygons)
    ax.add_collection3d(Poly3DCollection(view.polygons, facecolors=fills, alpha=0.08, linewidths=0, antialiaseds=False))


def draw_paths(ax: Any, paths: list[Paths], log: bool, style: dict[str, Any]) -> Any:
    segments = Segments(*map(np.concatenate, zip(*(part.segments() for part in paths), strict=True)))
    lines, speeds = np.stack([segments.starts, segments.ends], axis=1), segments.speeds
    return draw_segments(ax, lines, speeds, canvas.colour_scale(speeds, log, style), style)


def plot_paths(paths: Paths, ax: Any, colorbar: bool, style: dict[str, Any]) -> Any:
    view = View(paths.mesh)
    draw_body(ax := view.axes(ax), view)
    colours = draw_paths(ax, [paths], False, style)
    view.frame(ax)
    if colorbar and colours is not None:
        canvas.add_colour_bar(ax, colours, "speed", view.aspect)
    return ax
