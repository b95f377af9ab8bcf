"""The record of a run in time."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import fem
from estimators.solution import Solution
from estimators.tables import Column, Table

# The columns that every run has, with their formats.
FORMATS = {"t": ".6g", "step": ".3g", "cells": "d", "dofs": "d", "iterations": "d", "step_error": ".1e"}
_SHOWN = 21


def _peak_after(times: np.ndarray, values: np.ndarray, row: int) -> tuple[float, float]:
    """Between this row and the next, by the smoothest quartic through five rows: one across a kink would overshoot."""
    starts = range(max(row - 3, 0), min(row, len(times) - 5) + 1)
    quartics = [np.polynomial.Polynomial.fit(times[i : i + 5], values[i : i + 5], 4) for i in starts]
    between = np.linspace(times[row], times[row + 1], 1001)
    curve = min(quartics, key=lambda quartic: abs(quartic.deriv(4)(times[row])))(between)
    return float(between[curve.argmax()]), float(curve.max())


@dataclass(eq=False)
class Budget:
    """What a scalar has stored, gained and lost since t = 0. Each array has the shape (steps + 1,).

    The integrals over time have the weights of the steps' own stages, so stored = source - outflow.
    """

    tags: list[Any]
    rows: list[list[float]] = field(repr=False)

    @property
    def stored(self) -> np.ndarray:
        """The change of its content, ∫∫ c dφ dx."""
        return np.array(self.rows)[:, 0]

    @property
    def source(self) -> np.ndarray:
        """What sources have given it, with wells and values that are fixed inside the domain."""
        return np.array(self.rows)[:, 1]

    def outflow(self, tag: Any = None) -> np.ndarray:
        """The integral of `scalar_flux` through a `tag`, by default the whole boundary. It counts outwards."""
        if tag is not None and tag not in self.tags:
            raise fem.InputError(
                f"The boundary has no tag {tag!r}; it has {', '.join(map(repr, self.tags)) or 'none'}."
            )
        return np.array(self.rows)[:, 2 if tag is None else 3 + self.tags.index(tag)]


@dataclass(eq=False, repr=False)
class Evolution:
    """The values at t = 0 and after each step, and the last solution. It prints as a table of some of its times.

    Attributes
    ----------
    name : str
    dim, order : int
    figures : dict of str to list
        By column: "t", "step", "cells", "dofs", "iterations", the estimated "step_error", the "estimator" if the mesh
        adapts, "error_NAME" where the exact solution is known, and the quantities.
    solution : Solution
    stopped_by : str
        "end", "steps", or "" if the run is unfinished.
    folder : Path or None
        Where its frames are stored.
    error : float
        The estimate of the largest relative error that all its steps together have made, in L².
    budgets : dict of str to Budget
        For each scalar of a `Flow`: `stored`, `source` and `outflow(tag)`, at each time.
    """

    name: str
    dim: int
    order: int
    figures: dict[str, list] = field(default_factory=dict)
    solution: Solution | None = None
    stopped_by: str = ""
    folder: Path | None = None
    error: float = np.nan
    budgets: dict[str, Budget] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.figures.get("t", ()))

    @property
    def times(self) -> np.ndarray:
        """Shape (steps + 1,)."""
        return np.array(self.figures.get("t", ()), float)

    @property
    def quantity_names(self) -> list[str]:
        """The columns that tell of the solution rather than of the run."""
        return [name for name in self.figures if name not in (*FORMATS, "estimator")]

    def column(self, name: str) -> np.ndarray:
        """One column of the table, shape (steps + 1,)."""
        if name not in self.figures:
            raise fem.InputError(f"The run has no column {name!r}; it has {', '.join(self.figures)}.")
        return np.array(self.figures[name])

    def error_norm(self, name: str = "total", exponent: float = 2) -> float:
        """The norm in time of the error of this `name`: (Σ Δt eⁿ^exponent)^(1/exponent) over the steps n.

        With ``exponent=np.inf`` it is the largest error after any step, which is the norm of L∞(0, T).
        """
        errors, steps = self.column(f"error_{name}")[1:], self.column("step")[1:]
        if not exponent > 0:
            raise fem.InputError(f"The exponent is {exponent!r}; give one above 0, or np.inf.")
        return float(errors.max(initial=0) if exponent == np.inf else (steps @ errors**exponent) ** (1 / exponent))

    def peak(self, name: str) -> tuple[float, float]:
        """The time and the value of a column's maximum. It may lie between two steps, and is then interpolated."""
        times, values = self.times, self.column(name)
        top = int(values.argmax())
        if not 2 <= top < len(times) - 2:
            return float(times[top]), float(values[top])
        return max((_peak_after(times, values, row) for row in (top - 1, top)), key=lambda peak: peak[1])

    def plot(self, *columns: str, ax: Any = None, **style: Any) -> Any:
        """Draw columns against the time, by default the quantities or else the step, and return the axes."""
        from estimators.report.animation import plot_evolution

        return plot_evolution(self, columns, ax, **style)

    def animate(self, path: str | os.PathLike[str], name: str | None = None, **options: Any) -> None:
        """Write a GIF of the stored frames of one field, by default the first scalar or else the first unknown.

        The options are those of `fem.plot_field`.
        """
        from estimators.report.animation import animate

        animate(self, path, name, **options)

    def _table(self, most: int | None = None) -> Table:
        rows: Any = slice(None)
        if most and len(self) > most:
            rows = np.unique(np.searchsorted(self.times, np.linspace(0, self.times[-1], most)))
        return Table([[Column(name, self.column(name)[rows], FORMATS.get(name, ".7g")) for name in self.figures]])

    def __repr__(self) -> str:
        return repr(self._table(_SHOWN)) if len(self) else "<Evolution with no steps>"

    def _repr_html_(self) -> str:
        return self._table(_SHOWN)._repr_html_()

    def to_json(self) -> str:
        """The whole table, as ``mixfem run --format json`` prints it. Each time is one of the "levels"."""
        rows = [dict(zip(self.figures, row, strict=True)) for row in zip(*self.figures.values(), strict=True)]
        levels = [
            {key: row[key] for key in FORMATS} | {"quantities": {k: v for k, v in row.items() if k not in FORMATS}}
            for row in rows
        ]
        record = {"example": self.name, "order": self.order, "dim": self.dim, "stopped_by": self.stopped_by}
        return json.dumps({**record, "error": None if np.isnan(self.error) else self.error, "levels": levels}, indent=1)

    def to_csv(self) -> str:
        """Every column at every time, at full precision."""
        return self._table().to_csv()

    def to_latex(self, *, headers: Mapping[str, str] | None = None) -> str:
        """The table as a ``tabular``, with your own LaTeX as the `headers` of some columns, by name."""
        return self._table(_SHOWN).to_latex(headers)
