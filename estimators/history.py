"""The record of a run on a sequence of meshes."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

import fem
from estimators.estimate import Estimate
from estimators.solution import Solution
from estimators.tables import Column, Table, chosen, rates

_FORMS = "{}", "rate({})", "eff({})"  # the columns of one error or estimator


@dataclass(frozen=True)
class Level:
    """The sizes, errors and times of one solve, on one mesh of a run.

    Attributes
    ----------
    cells, dofs, iterations : int
    h : float
        The longest edge.
    errors, terms, estimators : dict of str to float
        A term's value is its sum over all cells, before any root is taken.
    seconds : dict of str to float
        For "solve", "estimate", "errors", and "refine", which marks and refines after this level.
    quantities : dict of str to float
        Whatever the run was asked to record.
    """

    cells: int
    dofs: int
    h: float
    iterations: int
    errors: dict[str, float]
    terms: dict[str, float]
    estimators: dict[str, float]
    seconds: dict[str, float]
    quantities: dict[str, float] = field(default_factory=dict)


@dataclass(eq=False, repr=False)
class History:
    """The levels of a run. It is a sequence of `Level`, and prints as a convergence table.

    Attributes
    ----------
    name : str
    dim, order : int
    estimator : str
        The one that drove the run.
    levels : list of Level
    solution : Solution
    estimate : Estimate
        Those of the last level.
    stopped_by : str
        "levels", "max_dofs", "tolerance", "exact" when nothing was left to mark, or "" if the run is unfinished.
        "geometry" says that the estimator met the tolerance, but the shape of the mesh errs by more.
    """

    name: str
    dim: int
    order: int
    estimator: str
    levels: list[Level] = field(default_factory=list)
    solution: Solution | None = None
    estimate: Estimate | None = None
    stopped_by: str = ""

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, index: int) -> Level:
        return self.levels[index]

    def __iter__(self) -> Iterator[Level]:
        return iter(self.levels)

    def column(self, name: str = "total") -> np.ndarray:
        """An error, estimator or quantity, or "cells", "dofs", "h" or "iterations", by level, shape (levels,).

        "estimate" stands for the estimator that drove the run.
        """
        name = stored_name(self, name)
        rows = [{**asdict(level), **level.quantities, **level.estimators, **level.errors} for level in self]
        known = [key for row in rows[-1:] for key, value in row.items() if not isinstance(value, dict)]
        if rows and name not in known:
            raise fem.InputError(f"The history has no column {name!r}; it has {', '.join(known)}.")
        return np.array([row.get(name, np.nan) for row in rows])

    def rates(self, name: str = "total", by: str = "dofs") -> np.ndarray:
        """The rates of a column, shape (levels,); NaN where there is none, as at first.

        By "dofs" they are -dim log(e / e') / log(dofs / dofs'), and by "h" they are log(e / e') / log(h / h').
        """
        if by not in ("dofs", "h"):
            raise fem.InputError(f"by is {by!r}; choose from dofs, h.")
        return rates(self.column(name), self.column(by) ** (-1 / self.dim if by == "dofs" else 1.0))

    def effectivities(self, estimator: str | None = None) -> np.ndarray:
        """The total error over an estimator, by default the one that drove the run, shape (levels,)."""
        with np.errstate(all="ignore"):
            return self.column("total") / self.column(estimator or self.estimator)

    def plot(
        self, *columns: str, ax: Any = None, label: str | None = None, slope: float | bool = True, **style: Any
    ) -> Any:
        """Draw columns against the dofs, or against the level if the dofs do not always grow, and return the axes.

        Parameters
        ----------
        *columns : str
            Any that `column` takes, or "effectivity". By default the total error, if known, and the estimator.
        ax : matplotlib.axes.Axes, optional
        label : str, optional
            Names this history in the legend and gives its curves one colour, for axes that several histories share.
        slope : bool or float
            The power of the dofs that a reference line shows; by default the optimal one, -(order + 1) / dim.
        **style
            For Matplotlib's lines.
        """
        from estimators.report.plots import plot_history

        return plot_history(self, columns, ax, label, slope, **style)

    def __repr__(self) -> str:
        return repr(Table([columns_of(self)]))

    def _repr_html_(self) -> str:
        return Table([columns_of(self)])._repr_html_()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the table, and the last solution and estimate, in one file (``.npz``) for `load_history`."""
        from estimators.storage.results import save_history

        save_history(self, path)

    def to_json(self) -> str:
        """The whole table, as ``mixfem run --format json`` prints it."""
        record = {"example": self.name, "order": self.order, "dim": self.dim, "estimator": self.estimator}
        return json.dumps({**record, "stopped_by": self.stopped_by, "levels": list(map(asdict, self))}, indent=1)

    def to_csv(self, by: str = "dofs") -> str:
        """Every error, estimator and quantity at full precision, with effectivities, and rates `by` "dofs" or "h"."""
        return Table([_all_columns(self, by)]).to_csv()

    def to_latex(
        self, columns: Sequence[str] | None = None, *, headers: Mapping[str, str] | None = None, by: str = "dofs"
    ) -> str:
        """The convergence table as a ``tabular``. The arguments are those of `estimators.table` and its `to_latex`."""
        return Table([columns_of(self, columns, by)]).to_latex(headers)


def stored_name(history: History, name: str) -> str:
    """The name of a column, with the estimator's own in place of "estimate"; also in its rate and its effectivity."""
    if any("estimate" in level.errors | level.estimators | level.quantities for level in history.levels[:1]):
        return name
    return {form.format("estimate"): form.format(history.estimator) for form in _FORMS}.get(name, name)


def _all_columns(history: History, by: str) -> list[Column]:
    columns = [Column(name, history.column(name), "d") for name in ("cells", "dofs")]
    columns += [Column("h", history.column("h"), ".3g"), Column("iterations", history.column("iterations"), "d")]
    if not history.levels:
        return columns
    first = history[0]
    for name in [*first.errors, *first.estimators]:
        # A newcomer would take the default estimator's name for the residual of the iteration.
        renamed = name == "residual" == stored_name(history, "estimate")
        columns += [Column(name, history.column(name), ".3e", heading="estimate" if renamed else "")]
        columns += [Column("rate", history.rates(name, by), ".2f", f"rate({name})")]
        if name in first.estimators and "total" in first.errors and "goal" not in first.terms:
            columns += [Column("eff", history.effectivities(name), ".3f", f"eff({name})")]
    digits = ".10g" if "goal" in first.terms else ".7g"
    taken = {column.name for column in columns}
    for name in first.quantities:
        values = np.array([level.quantities[name] for level in history])
        columns += [Column(name, values, digits, f"quantity({name})" if name in taken else name)]
    return columns


def columns_of(history: History, names: Sequence[str] | None = None, by: str = "dofs") -> list[Column]:
    """Those with these `names`; by default the errors up to the total, and only the estimator that drove the run."""
    columns = _all_columns(history, by)
    if names is not None:
        return chosen(columns, names if isinstance(names, str) else [stored_name(history, name) for name in names])
    if not history.levels:
        return columns
    errors = list(history[0].errors)
    others = [*errors[errors.index("total") + 1 :]] if "total" in errors else []
    others += [name for name in history[0].estimators if name != history.estimator]
    hidden = {form.format(name) for name in others for form in _FORMS}
    return [column for column in columns if column.name not in hidden]
