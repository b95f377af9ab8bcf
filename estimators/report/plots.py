"""Pictures of estimates and histories."""

from fractions import Fraction
from itertools import cycle
from typing import Any

import numpy as np

import fem
from estimators.estimate import Estimate
from estimators.history import History, stored_name
from fem.plot.canvas import axes_for, literal

_STROKES = [("o", "-"), ("s", "--"), ("^", "-."), ("v", ":"), ("D", "-"), ("x", "--")]


def plot_estimate(found: Estimate, term: str | None, ax: Any, **options: Any) -> Any:
    if term is not None and term not in found.terms:
        raise fem.InputError(f"The estimate has no term {term!r}; it has {', '.join(found.terms)}.")
    values = found.indicators if term is None else abs(found.terms[term])
    label = literal(f"indicator ({found.name})" if term is None else f"term {term}")
    options.setdefault("log", True)
    options.setdefault("label", label)
    return fem.plot_field(fem.cell_values(found.mesh, values), ax, **options)


def _column(history: History, name: str) -> np.ndarray:
    first = history[0]
    if name == "effectivity" and name not in first.quantities:
        if "total" not in first.errors:
            raise fem.InputError("The effectivity needs the error, so give the problem its exact solution.")
        return history.effectivities()
    return history.column(name)


def plot_history(
    history: History, columns: tuple[str, ...], ax: Any, label: str | None, slope: float | bool, **style: Any
) -> Any:
    from matplotlib import cbook, lines, ticker

    if not len(history):
        raise fem.InputError("The history has no finished level to plot.")
    if not all(isinstance(name, str) for name in columns):
        raise fem.InputError("Give columns by name, as in plot('total', 'u'), and the axes as ax=...")
    if not isinstance(slope, int | float | np.number) or not np.isfinite(slope):
        raise fem.InputError(f"slope is {slope!r}; give True, False or a power of the dofs, such as -0.5.")
    first, dofs = history[0], history.column("dofs")
    columns = tuple(stored_name(history, name) for name in columns)
    columns = columns or (("total", history.estimator) if "total" in first.errors else (history.estimator,))
    curves = {name: _column(history, name) for name in columns}
    decaying = [values for name, values in curves.items() if name in first.errors | first.estimators and values.any()]
    # Steps in time on one mesh would all stand above one point.
    by_level = len(dofs) > 1 and (np.diff(dofs) <= 0).any()
    x = np.arange(1, len(dofs) + 1) if by_level else dofs

    titles = {name: literal(f"estimator ({name})" if name in first.estimators else name) for name in curves}
    titles["total"] = "error"

    ax = axes_for(ax, 2)
    style = {"markersize": 4} | cbook.normalize_kwargs(style, lines.Line2D)
    for (name, values), (marker, dashes) in zip(curves.items(), cycle(_STROKES)):
        title = titles[name] if label is None else label if len(curves) == 1 else f"{label}: {titles[name]}"
        (line,) = ax.plot(x, values, **{"marker": marker, "linestyle": dashes, "label": title} | style)
        if label is not None:
            style.setdefault("color", line.get_color())
    ax.set(xscale="linear" if by_level else "log", xlabel="level" if by_level else "degrees of freedom")
    if by_level:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    else:
        # Short labels, since those between the powers of ten would otherwise run into each other.
        short = ticker.EngFormatter(sep="")
        ax.xaxis.set_major_formatter(short)
        ax.xaxis.set_minor_locator(ticker.LogLocator(subs=(2, 5)))
        ax.xaxis.set_minor_formatter(lambda tick, _: short(tick) if np.ptp(np.log10(ax.get_xlim())) < 2 else "")
    if decaying:
        ax.set_yscale("log", nonpositive="mask")
        if slope and len(dofs) > 1 and not by_level:
            power = -(history.order + 1) / history.dim if slope is True else float(slope)
            _reference_slope(ax, dofs, np.array(decaying), power)
    elif list(curves) == ["effectivity"]:
        ax.update_datalim([(x[0], 0)])
        ax.autoscale_view()
    if len(curves) == 1 and not ax.get_ylabel():
        ax.set_ylabel(titles[columns[0]])
    ax.grid(True, alpha=0.3)
    entries = sorted(zip(*ax.get_legend_handles_labels(), strict=True), key=lambda entry: _is_slope(entry[0]))
    if entries:
        ax.legend(*zip(*entries, strict=True), fontsize="small")
    return ax


def _is_slope(line: Any) -> bool:
    return hasattr(line, "get_gid") and str(line.get_gid()).startswith("slope ")


def _reference_slope(ax: Any, dofs: np.ndarray, curves: np.ndarray, power: float) -> None:
    """A line of dofs^power under the later levels of all `curves`, unless the axes have one with that power."""
    name, start = f"slope {power:.6g}", min(len(dofs) // 3, len(dofs) - 2)
    heights = curves[:, start:] / (dofs[start:] / dofs[-1]) ** power
    if any(line.get_gid() == name for line in ax.lines) or not (heights > 0).any():
        return
    ends, fraction = dofs[[start, -1]], Fraction(power).limit_denominator(6)
    exponent = str(fraction) if abs(fraction - power) < 1e-9 else f"{power:.3g}"
    dashes = [":", (0, (6, 3)), (0, (6, 2, 1, 2))][sum(map(_is_slope, ax.lines)) % 3]
    y = 0.6 * heights[heights > 0].min() * (ends / dofs[-1]) ** power
    ax.plot(ends, y, color="0.35", linestyle=dashes, linewidth=1.2, gid=name, label=f"dofs$^{{{exponent}}}$")
