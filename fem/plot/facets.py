"""An expression that lives on facets: as thick lines in the plane or in a slice, and as a surface in space."""

from typing import Any

import numpy as np

from fem.errors import InputError
from fem.fields.expression import Expression, mesh_of
from fem.fields.operators import coordinates, magnitude
from fem.fields.sampling import on_facets
from fem.plot import canvas
from fem.plot.colours import draw_polygons, lattice
from fem.plot.lines import draw_contours, draw_segments, level_set
from fem.plot.vectors import add_arrows
from fem.plot.views import Slice, View

_PIECES = {2: 1500, 3: 12_000}  # that all the facets together are cut into, by the dimension
_ARROWS = {2: 24, 3: 200}
_THICK = 4.0


def _sampled(
    expression: Expression, facets: np.ndarray, parts: int | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points (n, dim), the values there (n, *shape), and the small segments or triangles between them."""
    mesh = mesh_of(expression)
    parts = parts or int(np.clip((_PIECES[mesh.dim] / len(facets)) ** (1 / (mesh.dim - 1)), 1, 32))
    weights, pieces = lattice(parts)
    if mesh.dim == 2:
        weights, pieces = np.linspace([1, 0], [0, 1], parts + 1), np.arange(parts)[:, None] + [0, 1]
    x, values = (on_facets(value, facets, weights[:, 1:]) for value in (coordinates(mesh), expression))
    pieces = (len(weights) * np.arange(len(facets))[:, None, None] + pieces).reshape(-1, mesh.dim)
    return x.reshape(-1, mesh.dim), values.reshape(-1, *expression.shape), pieces


def draw_on_facets(
    ax: Any,
    view: View,
    expression: Expression,
    facets: np.ndarray,
    kind: str,
    options: dict[str, Any],
    style: dict[str, Any],
) -> Any:
    """The `options` are those of `plot_field`. Return what the colour bar describes."""
    dim, log = view.mesh.dim, options["log"]
    if kind == "streamlines" or (kind == "contours" and (dim == 2 or isinstance(view, Slice))):
        raise InputError(f"A field on facets has no {kind} in this view. Draw it in colours, or as arrows.")
    shown = magnitude(expression) if expression.shape and kind != "arrows" else expression
    x, values, pieces = _sampled(shown, facets, options["subdivisions"])
    if kind == "contours":
        return draw_contours(ax, x, pieces, values, options["levels"], log, style)
    corners = np.column_stack([x, values])[pieces]
    if isinstance(view, Slice):
        heights = (x - view.plane_origin) @ np.cross(*view.plane_basis)
        heights -= 1e-9 * np.ptp(heights) * (1 if heights.max() > -heights.min() else -1)  # it may run along edges
        if not len(corners := level_set(pieces, heights, np.column_stack([x, values]))):
            raise InputError("The plane cuts none of the facets that this field lives on. Leave it out, or move it.")
    x, values = view.project(corners[..., :dim]), corners[..., dim:].mean(axis=1)
    if kind == "arrows":
        return _arrows(ax, x, values @ view.basis.T, options["density"], log, style)
    norm = canvas.colour_scale(values[:, 0], log, style)
    if x.shape[1] == 3:
        return draw_polygons(ax, x, values[:, 0], norm, False, style)
    return draw_segments(ax, x, values[:, 0], norm, {"linewidth": _THICK, "zorder": 3} | style)


def _arrows(ax: Any, pieces: np.ndarray, vectors: np.ndarray, density: float, log: bool, style: dict) -> Any:
    """One in each box of a grid that the `pieces` (n, corners, coordinates) pass through."""
    spokes, rank = pieces[:, 1:] - pieces[:, :1], pieces.shape[1] - 1
    measure = np.sqrt(np.abs(np.linalg.det(spokes @ spokes.swapaxes(1, 2)))).sum() / rank
    spacing, centres = (measure / _ARROWS[rank + 1]) ** (1 / rank) / density, pieces.mean(axis=1)
    boxes = (centres - centres.min(axis=0)) / spacing
    order = np.linalg.norm(boxes - boxes.round(), axis=1).argsort()
    chosen = order[np.unique(boxes[order].round(), axis=0, return_index=True)[1]]
    return add_arrows(ax, centres[chosen], vectors[chosen], spacing, log, style)
