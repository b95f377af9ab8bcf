"""Axes, colour bars and text, as all the pictures share them."""

from typing import Any

import numpy as np

from fem.errors import InputError

ON_TOP = 100  # 3D axes put their surfaces above lines of an ordinary zorder
_SHORT_AXIS = 0.3  # of the longest; on a shorter one, two labels would overlap
_TICK_GAP, _LABEL_GAP = 8, 21  # points that Matplotlib adds to the pads


def literal(text: str) -> str:
    """`text` such that Matplotlib does not take a part of it for a formula."""
    return text.replace("$", r"\$")


def is_spatial(ax: Any) -> bool:
    return getattr(ax, "name", "") == "3d"


def axes_for(ax: Any, dim: int, aspect: float = 1.0) -> Any:
    """`ax` if it can show `dim` coordinates, or else new axes for a picture `aspect` times as wide as high."""
    if ax is None:
        from matplotlib import pyplot

        size = (6.4, 4.8) if dim == 3 or aspect < 1.5 else (8.0, 1.6 + 7 / aspect)
        figure = pyplot.figure(figsize=size, layout="constrained" if dim == 3 else "compressed")
        return figure.add_subplot(projection="3d" if dim == 3 else None)
    if not hasattr(ax, "add_collection"):
        raise InputError(f"ax must be one Matplotlib axes, not {type(ax).__name__}. Give other options by name.")
    if dim == 3 and not is_spatial(ax):
        raise InputError(
            "A picture in space needs 3D axes, from figure.add_subplot(projection='3d'). "
            "Flat axes can show a slice of a mesh or a field, with plane=(point, normal)."
        )
    if dim == 2 and is_spatial(ax):
        raise InputError("This picture is flat, but the axes are 3D. Give axes without projection='3d'.")
    return ax


def _space_ticks(ax: Any, bounds: np.ndarray) -> None:
    """An axis has as many ticks as its length has room for. The range of a short one stands in a corner instead."""
    from matplotlib.ticker import MaxNLocator

    shares, notes = np.ptp(bounds, axis=0) / np.ptp(bounds, axis=0).max(), []
    for i, (name, axis, ends) in enumerate(zip("xyz", (ax.xaxis, ax.yaxis, ax.zaxis), bounds.T, strict=True)):
        if shares[i] > _SHORT_AXIS:
            # Where an axis begins, the last label of the one before it stands.
            start = ends[0] + (0.15 if i else -1e-9) * np.ptp(ends)
            locator = MaxNLocator(3 if shares[i] > 2 * _SHORT_AXIS else 2, steps=[1, 2, 5, 10])
            ticks = locator.tick_values(start, ends[1])
            axis.set_ticks([tick for tick in ticks if start <= tick <= ends[1] + 1e-9 * np.ptp(ends)])
        else:
            axis.set_ticks([])
            low, high = np.where(np.abs(ends) < 1e-3 * np.ptp(ends), 0, ends)
            notes.append(f"{name} from {low:.3g} to {high:.3g}".replace(" -", " −"))
        # Matplotlib sets the labels off in proportion to the other two sides.
        stretch = np.sqrt(2) / np.linalg.norm(np.delete(shares, i))
        axis.set_tick_params(pad=(_TICK_GAP + 3.5) * stretch - _TICK_GAP)
        axis.labelpad = (_LABEL_GAP + 4) * stretch * (1 if shares[i] > _SHORT_AXIS else 0.5) - _LABEL_GAP
    ax.text2D(0, 0, "\n".join(notes), transform=ax.transAxes, fontsize="small")


def frame(ax: Any, bounds: np.ndarray, labels: tuple[str, ...]) -> None:
    """Show the box `bounds`, shape (2, coordinates), to scale."""
    if is_spatial(ax):
        ax.set(xlim=bounds[:, 0], ylim=bounds[:, 1], zlim=bounds[:, 2])
        ax.set_box_aspect(bounds[1] - bounds[0], zoom=0.85)
        _space_ticks(ax, bounds)
    else:
        ax.update_datalim(bounds)
        ax.margins(0.02)
        ax.use_sticky_edges = False
        ax.autoscale_view()
        ax.set_aspect("equal")
    ax.set(**{f"{axis}label": label for axis, label in zip("xyz", labels, strict=False)})


def add_lines(ax: Any, segments: np.ndarray, **style: Any) -> Any:
    """Draw `segments`, shape (n, 2, coordinates), as one broken line, which is far quicker than a collection."""
    broken = np.pad(segments, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    # The parts of an arc are joined, or their ends would show as dots.
    kept = np.ones(broken.shape[:2], bool)
    kept[:-1, 1:] = (segments[:-1, 1] != segments[1:, 0]).any(axis=1, keepdims=True)
    return ax.plot(*broken[kept].T, **style)[0]


def add_edges(ax: Any, segments: np.ndarray, **style: Any) -> None:
    """`add_lines` in parts, since Matplotlib's renderer refuses a line that covers too many pixels."""
    for start in range(0, len(segments), 10_000):
        add_lines(ax, segments[start : start + 10_000], **style)


def line_width(count: int) -> float:
    """Thin enough for the edges of `count` polygons to leave them visible."""
    return float(np.clip(20 / np.sqrt(max(count, 1)), 0.1, 0.7))


def lit(colours: np.ndarray, polygons: np.ndarray) -> np.ndarray:
    """The `colours` (n, 3) of `polygons` (n, corners, 3), darkened by up to a quarter so that a body's shape shows."""
    spokes = polygons[:, 1:] - polygons[:, :1]
    normals = np.cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1)
    facing = np.abs(normals @ [0.2, -0.5, 0.84]) / np.linalg.norm(normals, axis=1)
    return colours * np.minimum(0.75 + 0.3 * facing, 1)[:, None]


def colour_scale(values: np.ndarray, log: bool, style: dict[str, Any]) -> Any:
    """The norm for `values`. It takes "norm", "vmin" and "vmax" out of `style`."""
    from matplotlib import colors

    norm, low, high = (style.pop(key, None) for key in ("norm", "vmin", "vmax"))
    if norm is not None:
        return norm
    shown = values[np.isfinite(values)]
    if log and (shown < 0).any():
        raise InputError("A logarithmic scale cannot show negative values; plot abs() of the expression.")
    log = log and bool(shown.any())
    shown = shown[shown > 0] if log else shown
    least, most = (shown.min(), shown.max()) if len(shown) else (0.0, 0.0)
    # Stretching the colours over the rounding errors of a constant would show a pattern that is not there.
    if most - least <= 1e-12 * abs(most):
        least, most = least - (0.1 * abs(most) or 1), most + (0.1 * abs(most) or 1)
    high = most if high is None else high
    if log:
        return colors.LogNorm(max(least, 1e-8 * high) if low is None else low, high, clip=True)
    return colors.Normalize(least if low is None else low, high)


def add_colour_bar(ax: Any, mappable: Any, label: str | None, aspect: float) -> None:
    place = (
        {"shrink": 0.7, "pad": 0.1} if is_spatial(ax) else {"location": "bottom", "aspect": 40} if aspect > 2.2 else {}
    )
    ax.figure.colorbar(mappable, ax=ax, label=label or "", **place)
