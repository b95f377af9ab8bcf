"""The diagram of a branch."""

from itertools import pairwise
from typing import Any

import numpy as np

from fem.plot.canvas import axes_for, literal

_MARKERS = {"fold": "o", "bifurcation": "s", "hopf": "^"}
_OWN = ("parameter", "unstable", "growth", "frequency", "norm")


def plot_branch(branch: Any, column: str | None, ax: Any, style: dict[str, Any]) -> Any:
    from matplotlib import cbook, lines

    column = column or next((name for name in branch.figures if name not in _OWN), "norm")
    x, y, unstable = (branch.column(name) for name in ("parameter", column, "unstable"))
    ax, style = axes_for(ax, 2), cbook.normalize_kwargs(style, lines.Line2D)
    dashed = np.fmax(unstable[:-1], unstable[1:]) > 0  # an event's row has the fewer of its two sides
    for first, last in pairwise([0, *np.flatnonzero(np.diff(dashed)) + 1, len(dashed)] if len(dashed) else []):
        (line,) = ax.plot(
            x[first : last + 1], y[first : last + 1], **style | {"linestyle": "--" if dashed[first] else "-"}
        )
        style |= {"color": line.get_color(), "label": None}
    known = ax.get_legend_handles_labels()[1]
    for kind, marker in _MARKERS.items():
        if (rows := np.isin(x, [event.parameter for event in branch.events if event.kind == kind])).any():
            ax.plot(x[rows], y[rows], marker, color="k", markersize=5, zorder=3, label=None if kind in known else kind)
    if ax.get_legend_handles_labels()[1]:
        ax.legend()
    ax.set(xlabel=literal(branch.parameter_name), ylabel=literal(column))
    return ax
