"""The table that a study leaves."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import fem
from estimators.tables import Column, Table

_SHOWN = 30  # rows


@dataclass(eq=False, repr=False, kw_only=True)
class Record:
    """Numbers by column, with a row for each solve or point. It prints as a table, with a summary below.

    Attributes
    ----------
    figures : dict of str to list
    name : str
    """

    figures: dict[str, list] = field(default_factory=dict)
    name: str = ""

    def __len__(self) -> int:
        return len(next(iter(self.figures.values()), ()))

    def column(self, name: str) -> np.ndarray:
        """One column of the table, shape (rows,)."""
        if name not in self.figures:
            raise fem.InputError(f"There is no column {name!r}; there are {', '.join(self.figures)}.")
        return np.array(self.figures[name])

    def _summary(self) -> tuple[list[str], dict[str, Any]]:
        """As lines of text, and as plain data."""
        raise NotImplementedError

    def _table(self, most: int | None = None) -> Table:
        rows: Any = np.unique(np.linspace(0, len(self) - 1, most).round().astype(int)) if most else slice(None)
        return Table([[Column(name, self.column(name).astype(float)[rows], ".7g") for name in self.figures]])

    def __repr__(self) -> str:
        return "\n".join([repr(self._table(_SHOWN)), *self._summary()[0]]) if len(self) else "<no rows>"

    def to_json(self) -> str:
        """The whole table, as ``mixfem run --format json`` prints it. Each row is one of the "levels"."""
        columns = {name: [v if np.isfinite(v) else None for v in values] for name, values in self.figures.items()}
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return json.dumps({"example": self.name, **self._summary()[1], "levels": rows}, indent=1)

    def to_csv(self) -> str:
        """Every column, at full precision."""
        return self._table().to_csv()

    def to_latex(self, *, headers: Mapping[str, str] | None = None) -> str:
        """The table as a ``tabular``, with your own LaTeX as the `headers` of some columns, by name."""
        return self._table().to_latex(headers)


def add_row(figures: dict[str, list], row: dict[str, Any]) -> None:
    if figures and figures.keys() != row.keys():
        raise fem.InputError(
            f"The quantities were {', '.join(figures)}, and are now {', '.join(row)}. Keep their names."
        )
    for name, value in row.items():
        figures.setdefault(name, []).append(value)
