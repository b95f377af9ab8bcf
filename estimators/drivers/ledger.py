"""Keeps the budgets of the scalars through a run: what they hold, what they gain, and what leaves by each tag."""

from collections.abc import Mapping

import numpy as np

import fem
from estimators.clock import contents
from estimators.drivers.contents import content_of
from estimators.evolution import Budget
from estimators.solution import Solution, state_of
from fem.fields.operators import depends_on, is_zero
from fem.forms.integration import Integration

_ON_THE_WAY = 24  # points between two states, at which a capacity that belongs to no content is taken
# Shares of all that has moved, and of the content. The first allows for a straight way between two states.
_IMBALANCE, _ROUNDING = 0.03, 1e-9


class _Book:
    """The integrals of one scalar's account."""

    def __init__(self, solution: Solution, name: str) -> None:
        scheme, degree, mesh = solution.scheme, solution.quadrature, solution.scheme.mesh
        account, self.field = scheme.dynamics.accounts[name], scheme.unknowns[name]
        outer = {tag: facets[mesh.facet_cells[facets, 1] < 0] for tag, facets in mesh.facet_tags.items()}
        self.tags = {tag: facets for tag, facets in outer.items() if len(facets)}

        def ready(value: fem.Expression, over: fem.Measure) -> Integration:
            return Integration(value, over, degree, repeated=True, trusted=True)

        self._outflow = ready(account.outflow, fem.ds)
        self._sources = [ready(value, over) for value, over in account.sources if not is_zero(value)]
        self.content = ready(content_of(scheme, name), fem.dx)
        assert scheme.clock
        capacity, self._change = scheme.dynamics.capacities[name], fem.Field(self.field.space)
        is_exact = name in contents(scheme) or not depends_on(capacity, scheme.clock.time, *scheme.unknowns.values())
        self._stored = None if is_exact else ready(capacity * self._change, fem.dx)
        self._time, self._all = scheme.clock.time, state_of(solution)

    def gains(self) -> list[float]:
        leaving = self._outflow.per_facet()
        through = [leaving[facets].sum() for facets in self.tags.values()]
        return [sum(source() for source in self._sources), leaving.sum(), *through]

    def stored(self, start: tuple[float, np.ndarray], end: tuple[float, np.ndarray]) -> np.ndarray:
        """What each cell has stored between two states, each a time and coefficients. The fields end at the second."""
        if self._stored is None:
            self.field.coefficients = start[1][part := self._all.slice_of(self.field)]
            before = self.content(per_cell=True)
            self.field.coefficients = end[1][part]
            return self.content(per_cell=True) - before
        self._change.coefficients, parts = (end[1] - start[1])[self._all.slice_of(self.field)], []
        for share in (*(np.arange(_ON_THE_WAY) + 0.5) / _ON_THE_WAY, 1.0):
            self._time.value = (1 - share) * start[0] + share * end[0]
            self._all.write((1 - share) * start[1] + share * end[1])
            parts.append(self._stored(per_cell=True))
        return np.mean(parts[:-1], axis=0)


class Ledger:
    """For the scalars of a `solution` that have an account. Their totals are kept in `notes`, which outlast the mesh.

    Those are what is stored, the source, the outflow, that through each tag, and all that has moved.
    """

    def __init__(self, solution: Solution) -> None:
        self._books = {name: _Book(solution, name) for name in solution.scheme.dynamics.accounts}

    def gains(self) -> np.ndarray:
        """The present rates of all accounts."""
        return np.array([gain for book in self._books.values() for gain in book.gains()])

    def enter(self, notes: dict, start: tuple, end: tuple, gained: np.ndarray) -> None:
        """A step between two states, with the integral of the `gains` over it."""
        for name, book in self._books.items():
            own, gained, stored = gained[: 2 + len(book.tags)], gained[2 + len(book.tags) :], book.stored(start, end)
            moved = (abs(stored).sum() + abs(own[0]) + max(abs(own[1]), abs(own[2:]).sum())) / 2
            totals = notes.setdefault("totals", {})
            totals[name] = np.add(totals.get(name, 0), [stored.sum(), *own, moved]).tolist()

    def record(self, notes: Mapping, budgets: dict[str, Budget], rows: int) -> None:
        """Bring the `budgets` to so many `rows`. Those before a run was resumed may be unknown."""
        for name, book in self._books.items():
            budget = budgets.setdefault(name, Budget(list(book.tags), [[np.nan] * (3 + len(book.tags))] * (rows - 1)))
            budget.rows.append(notes.get("totals", {}).get(name, [0.0] * (4 + len(book.tags)))[:-1])

    def doubts(self, notes: Mapping) -> list[str]:
        """A sentence for each budget that does not close."""
        found = []
        for name, (stored, source, outflow, *_, moved) in notes.get("totals", {}).items():
            rounding = _ROUNDING * abs(self._books[name].content(per_cell=True)).sum()
            if abs(stored - source + outflow) > _IMBALANCE * moved + rounding:
                found.append(
                    f"The budget of {name} does not close: it has stored {stored:.4g}, but sources and fluxes gave it "
                    f"{source - outflow:.4g}. Take shorter steps; or, if its capacity has a peak, write that as a "
                    f"function of {name} alone, which may differ by region."
                )
        return found
