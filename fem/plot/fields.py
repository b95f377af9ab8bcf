"""A picture of any expression."""

from numbers import Integral, Real
from typing import Any

from fem.errors import InputError
from fem.fields.expression import Expression, mesh_of
from fem.fields.facets import facets_of
from fem.fields.sampling import checked_expression, sampling_degree
from fem.plot import canvas
from fem.plot.colours import draw_colours, sampled
from fem.plot.facets import draw_on_facets
from fem.plot.lines import draw_body, draw_contours
from fem.plot.vectors import draw_arrows, draw_streamlines
from fem.plot.views import view_of

KINDS = ("colour", "contours", "arrows", "streamlines")


def plot_field(
    expression: Expression,
    ax: Any = None,
    *,
    kind: str = "colour",
    plane: Any = None,
    edges: bool = False,
    log: bool = False,
    colorbar: bool = True,
    label: str | None = None,
    subdivisions: int | None = None,
    density: float = 1.0,
    levels: Any = None,
    **style: Any,
) -> Any:
    """Draw a field, or any formula in fields, and return the axes.

    Parameters
    ----------
    expression : Expression
    ax : matplotlib.axes.Axes, optional
        By default a new figure's. A 3D mesh needs 3D axes unless it is sliced.
    kind : {"colour", "contours", "arrows", "streamlines"}
        Colours and contour lines show a scalar, or the magnitude of a vector or tensor; in 3D, on the boundary. The
        others show a vector. A field on facets is drawn on those.
    plane : (point, normal), optional
        In 3D, show the section with this plane. Arrows and streamlines then show the part of the vector along it.
    edges : bool
        Draw the mesh on top. On 3D axes each facet then has one colour.
    log : bool
        Use a logarithmic colour scale, of eight decades at most.
    colorbar : bool
    label : str, optional
        For the colour bar.
    subdivisions : int, optional
        The parts that each edge is cut into. By default they suit a picture of the whole mesh; give more to zoom in.
    density : float
        Of the arrows or streamlines, relative to the default.
    levels : int or list of float, optional
        About how many contour lines there are, or their values.
    **style
        For Matplotlib, such as `cmap`, `vmin` and `vmax`. With `color`, arrows and lines have that one colour.
    """
    expression = checked_expression(expression, "What is plotted")
    mesh, kind = mesh_of(expression), "colour" if kind == "color" else kind
    _check_options(expression, kind, subdivisions, density, levels)
    if kind == "streamlines" and plane is not None and canvas.is_spatial(ax):
        raise InputError("The streamlines in a slice need flat axes, or none. For those in space, leave out the plane.")
    view, facets = view_of(mesh, plane, ax), facets_of(expression)
    ax, fills = view.axes(ax), kind == "colour" and facets is None
    if facets is not None:
        options = {"log": log, "subdivisions": subdivisions, "density": density, "levels": levels}
        colours = draw_on_facets(ax, view, expression, facets, kind, options, style)
    elif kind == "colour":
        colours = draw_colours(ax, view, expression, subdivisions, log, edges and not view.in_pieces, style)
    elif kind == "contours":
        colours = draw_contours(ax, *sampled(view, expression, subdivisions), levels, log, style)
    else:
        colours = (draw_arrows if kind == "arrows" else draw_streamlines)(ax, view, expression, density, log, style)
    if not canvas.is_spatial(ax):
        if edges:
            canvas.add_edges(ax, view.project(view.edges()), color="0.15", linewidth=view.line_width)
        if not fills:
            draw_body(ax, view)
    elif edges and fills and view.in_pieces:
        canvas.add_edges(ax, view.edges(), color="0.15", linewidth=view.line_width, zorder=canvas.ON_TOP)
    elif kind in ("contours", "streamlines"):
        draw_body(ax, view)
    view.frame(ax)
    if colorbar and colours is not None:
        canvas.add_colour_bar(ax, colours, label, view.aspect)
    return ax


def _check_options(expression: Expression, kind: str, subdivisions: Any, density: Any, levels: Any) -> None:
    if kind not in KINDS:
        raise InputError(f"There is no kind of plot {kind!r}; choose from {', '.join(KINDS)}.")
    if levels is not None and kind != "contours":
        raise InputError("levels are those of contour lines. Give kind='contours' too.")
    if kind == "contours" and sampling_degree(expression) == 0:
        raise InputError("This is constant on each cell, so it has no contour lines. Draw it in colours.")
    if kind in ("arrows", "streamlines") and expression.shape != (dim := mesh_of(expression).dim,):
        raise InputError(
            f"{kind.capitalize()} need a vector of {dim} components, not the shape {expression.shape}. "
            "Plot a tensor's row, as in sigma[0], or a scalar's fem.grad."
        )
    if subdivisions is not None and not (isinstance(subdivisions, Integral) and 1 <= int(subdivisions) <= 100):
        raise InputError(f"subdivisions is {subdivisions!r}; give a whole number from 1 to 100.")
    if not (isinstance(density, Real) and 0.1 <= float(density) <= 10):
        raise InputError(f"density is {density!r}; give a number from 0.1 to 10.")
