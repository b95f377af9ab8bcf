"""A history as a table, in text, HTML, LaTeX and CSV."""

from __future__ import annotations

import csv
import io
from html import escape
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from estimators.history import History

_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}
)


class _Column(NamedTuple):
    title: str
    values: np.ndarray
    format: str


def _columns(history: History, complete: bool) -> list[_Column]:
    """A table for reading has the unknowns' errors and one estimator; a `complete` one has everything."""
    columns = [_Column(name, history.column(name), "d") for name in ("cells", "dofs")]
    columns += [_Column("h", history.column("h"), ".3g"), _Column("iterations", history.column("iterations"), "d")]
    if not history.levels:
        return columns
    first = history[0]
    names = list(first.errors)
    errors = names if complete or "total" not in names else names[: names.index("total") + 1]
    for name in [*errors, *(first.estimators if complete else [history.estimator])]:
        columns += [_Column(name, history.column(name), ".3e")]
        columns += [_Column(f"rate({name})" if complete else "rate", history.rates(name), ".2f")]
        if name in first.estimators and "total" in first.errors:
            columns += [_Column(f"eff({name})" if complete else "eff", history.effectivities(name), ".3f")]
    return columns + [
        _Column(name, np.array([v.quantities[name] for v in history]), ".7g") for name in first.quantities
    ]


def _rows(history: History) -> list[list[str]]:
    """The titles, and then each level."""
    columns = [
        [title, *(format(value, spec) if np.isfinite(value) else "-" for value in values)]
        for title, values, spec in _columns(history, complete=False)
    ]
    return [list(row) for row in zip(*columns, strict=True)]


def text(history: History) -> str:
    rows = _rows(history)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)


def html(history: History) -> str:
    def line(row: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

    titles, *rows = _rows(history)
    return f"<table><thead>{line(titles, 'th')}</thead><tbody>{''.join(line(r, 'td') for r in rows)}</tbody></table>"


def latex(history: History) -> str:
    rows = _rows(history)
    titles, *lines = (" & ".join(cell.translate(_LATEX_ESCAPES) for cell in row) + r" \\" for row in rows)
    opening = r"\begin{tabular}{" + "r" * len(rows[0]) + "}"
    return "\n".join([opening, r"\hline", titles, r"\hline", *lines, r"\hline", r"\end{tabular}"])


def csv_text(history: History) -> str:
    columns, out = _columns(history, complete=True), io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    # A spreadsheet would run a title that begins like a formula.
    writer.writerow("'" + c.title if c.title.startswith(tuple("=+-@\t\r")) else c.title for c in columns)
    writer.writerows(zip(*([v if np.isfinite(v) else "" for v in c.values.tolist()] for c in columns), strict=True))
    return out.getvalue()
