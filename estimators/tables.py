"""Columns of numbers as a table, in text, HTML, LaTeX and CSV."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

import fem

_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}
)


class Column(NamedTuple):
    """One whose `title` is not its own, as "rate" is not, has a `full_name`. A `heading` is for the screen alone."""

    title: str
    values: np.ndarray
    format: str
    full_name: str = ""
    heading: str = ""

    @property
    def name(self) -> str:
        return self.full_name or self.title


def rates(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """log(e / e') / log(h / h') for each row and the one before; NaN where there is none."""
    with np.errstate(all="ignore"):
        found = np.diff(np.log(values), prepend=np.nan) / np.diff(np.log(sizes), prepend=np.nan)
    return np.where(np.isfinite(found), found, np.nan)


def chosen(columns: Sequence[Column], names: Sequence[str]) -> list[Column]:
    known = {column.name: column for column in columns}
    if isinstance(names, str) or not names or not known.keys() >= set(names):
        raise fem.InputError(f"The columns are {names!r}; give a list of some of {', '.join(known)}.")
    return [known[name] for name in names]


class Table:
    """Blocks of rows under one row of headers. Get one from `estimators.table`. It prints as text or HTML."""

    def __init__(self, blocks: Sequence[Sequence[Column]], labels: Sequence[str] | None = None) -> None:
        self._blocks, self._labels = [{column.name: column for column in block} for block in blocks], labels
        self._columns = {name: column for block in self._blocks for name, column in block.items()}

    def _values(self, block: Mapping[str, Column], name: str) -> np.ndarray:
        return block[name].values if name in block else np.full(len(next(iter(block.values())).values), np.nan)

    def column(self, name: str) -> np.ndarray:
        """Of all blocks, shape (rows,)."""
        chosen(list(self._columns.values()), [name])
        return np.concatenate([self._values(block, name) for block in self._blocks])

    def _cells(self, shown: Callable[[Any, str], Any]) -> list[list[list]]:
        """By block, row and column."""

        def texts(block: Mapping[str, Column], column: Column) -> list:
            return [shown(value, column.format) for value in self._values(block, column.name).tolist()]

        columns = self._columns.values()
        return [list(map(list, zip(*(texts(block, c) for c in columns), strict=True))) for block in self._blocks]

    def _on_screen(self, name: str, title: str) -> str:
        return (name in self._columns and self._columns[name].heading) or title

    def _rows(self, word: Callable[[str, str], str]) -> list[list[list[str]]]:
        """The headers as a block, and then the others. `word` gives the text for a header or a label."""
        blocks = self._cells(lambda value, spec: format(value, spec) if np.isfinite(value) else "-")
        headers = [word(name, column.title) for name, column in self._columns.items()]
        if self._labels is None:
            return [[headers], *blocks]
        labelled = zip(self._labels, blocks, strict=True)
        blocks = [[["" if i else word(label, label), *row] for i, row in enumerate(rows)] for label, rows in labelled]
        return [[[word("run", ""), *headers]], *blocks]

    def __repr__(self) -> str:
        rows = [row for block in self._rows(self._on_screen) for row in block]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)

    def _repr_html_(self) -> str:
        def part(rows: list[list[str]], group: str, tag: str) -> str:
            lines = ("<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>" for row in rows)
            return f"<{group}>{''.join(lines)}</{group}>"

        headers, *blocks = self._rows(self._on_screen)
        return f"<table>{part(headers, 'thead', 'th')}{''.join(part(rows, 'tbody', 'td') for rows in blocks)}</table>"

    def to_latex(self, headers: Mapping[str, str] | None = None) -> str:
        """A ``tabular``.

        Parameters
        ----------
        headers : dict of str to str, optional
            LaTeX in place of a column's name, of "rate" or "eff" for all those, of a block's label, or of "run" above
            the labels. It is written as it is. All other text is escaped.
        """
        own, labels = dict(headers or {}), ["run", *self._labels] if self._labels else []
        known = [*self._columns, *(column.title for column in self._columns.values()), *labels]
        if unknown := own.keys() - known:
            raise fem.InputError(f"The table has no {unknown.pop()!r}; it has {', '.join(dict.fromkeys(known))}.")
        blocks = self._rows(lambda name, title: own.get(name, own.get(title, title.translate(_LATEX_ESCAPES))))
        lines = [line for rows in blocks for line in [*(" & ".join(row) + r" \\" for row in rows), r"\hline"]]
        return "\n".join([r"\begin{tabular}{" + "r" * len(blocks[0][0]) + "}", r"\hline", *lines, r"\end{tabular}"])

    def to_csv(self) -> str:
        """At full precision."""

        def safe(text: str) -> str:
            """A spreadsheet would run a text that begins like a formula."""
            return "'" + text if text.startswith(tuple("=+-@\t\r")) else text

        writer = csv.writer(out := io.StringIO(), lineterminator="\n")
        writer.writerow([*["run"] * bool(self._labels), *map(safe, self._columns)])
        for number, rows in enumerate(self._cells(lambda value, _: value if np.isfinite(value) else "")):
            writer.writerows([safe(self._labels[number]), *row] if self._labels else row for row in rows)
        return out.getvalue()
