"""The algebraic system of a weak form: its residual, and its Jacobian by automatic differentiation."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fem.assembly import Entry, Integrator
from fem.distributed import together, total
from fem.errors import InputError
from fem.field import Field
from fem.forms import FixedLevel, FixedValue, Form, Integral
from fem.level import Level
from fem.linear import CellMatrix, CellPattern
from fem.measures import Measure
from fem.numbering import Numbering
from fem.shares import own_part, own_rows, zero_matrix
from fem.symbolic.derivatives import differentiate
from fem.symbolic.expression import scalars
from fem.symbolic.graph import Scalar, dependents, split_sums, substitute, symbols
from fem.symbolic.symbols import Quantity

# A measure, and whether its integrals replace the equations of the dofs on it.
Domain = tuple[Measure, bool]


def _is_test(symbol: Any) -> bool:
    return isinstance(symbol, Quantity) and symbol.test


def _fluxes(integrand: Scalar) -> dict[Any, Scalar]:
    """The factor of each test quantity."""
    (fluxes,) = differentiate([integrand], lambda symbol: {symbol: 1.0} if _is_test(symbol) else {})
    (rest,) = substitute([integrand], lambda symbol: 0.0 if _is_test(symbol) else None)
    if rest != 0 or dependents(fluxes.values(), _is_test):
        raise InputError("Every term of a weak form must hold exactly one test function, as a factor.")
    return fluxes


class System:
    """The equations that `form` gives for some `fields`. Other fields in it are data, read at each call.

    Vectors hold the free dofs only. With `lag`, the Jacobian leaves out the derivatives of `lagged` factors.
    """

    def __init__(self, form: Form, fields: Sequence[Field], degree: int, *, lag: bool = False) -> None:
        self.numbering = numbering = Numbering(fields)
        self._degree, self._rows = degree, own_rows(numbering.mesh)
        self._impose(form)

        integrands: dict[Domain, Scalar] = {}
        for part in form._parts:
            if isinstance(part, Integral):
                domain = part.measure, part.replaces is not None
                integrands[domain] = integrands.get(domain, 0.0) + scalars(part.integrand)[0]
        unknowns = {q.dofs for q in symbols(integrands.values(), Quantity) if q.test}
        if any(field._dofs not in unknowns for field in fields):
            raise InputError("The test function of an unknown is not in the weak form, so it has no equations.")

        def varies(symbol: Any) -> bool:
            return isinstance(symbol, Quantity) and symbol.dofs in unknowns

        def is_ours(symbol: Any) -> bool:
            return isinstance(symbol, Quantity) and (symbol.dofs, symbol.copy) in numbering.local

        loads, residuals, slopes = {}, {}, {}
        for domain, integrand in integrands.items():
            fluxes = {test: flux for test, flux in _fluxes(integrand).items() if is_ours(test)}
            parts = dict(zip(fluxes, split_sums(list(fluxes.values()), varies), strict=True))
            residuals[domain] = [Entry(self._place(q)[0], q, None, varying) for q, (varying, _) in parts.items()]
            loads[domain] = [Entry(self._place(q)[0], q, None, fixed) for q, (_, fixed) in parts.items()]
            partials = differentiate(
                [e.value for e in residuals[domain]], lambda q: {q: 1.0} if is_ours(q) else {}, lag=lag
            )
            slopes[domain] = [(q, *item) for q, row in zip(fluxes, partials, strict=True) for item in row.items()]
        self._residual = self._integrators(residuals)
        self._load = self._vector(self._integrators(loads))
        self._plan_jacobian(slopes, varies)

    def _place(self, quantity: Quantity) -> tuple[int, int]:
        return self.numbering.local[quantity.dofs, quantity.copy]

    def _impose(self, form: Form) -> None:
        """Put the fixed values and levels into the fields, and note which dofs are free and which rows replaced."""
        numbering = self.numbering
        self.free, replaced = np.ones(numbering.size, bool), np.zeros(numbering.size, bool)
        self._levels = []
        for part in form._parts:
            if isinstance(part, FixedValue) and numbering.holds(part.field):
                part.field.interpolate(part.value, part.measure)
                self.free[numbering.on_facets(part.field, part.measure)] = False
            elif isinstance(part, FixedLevel) and numbering.holds(part.field):
                self._levels.append(Level(part, numbering))
                self.free[self._levels[-1].pinned] = False
            elif isinstance(part, Integral) and part.replaces is not None and numbering.holds(part.replaces):
                replaced[numbering.on_facets(part.replaces, part.measure)] = True
        self._cell_dofs = numbering.cell_dofs if self._rows is None else numbering.cell_dofs[self._rows >= 0]
        self._replaced = np.nonzero(replaced[self._cell_dofs])
        state = numbering.read()
        for level in self._levels:
            level.shift(state)
        numbering.write(state)

    def _integrators(self, entries: dict[Domain, list[Entry]]) -> list[list[Integrator]]:
        """Those of the ordinary integrals, and those that replace rows."""
        mesh = self.numbering.mesh
        return [
            [
                Integrator(mesh, own_part(mesh, measure), self._degree, group, replacing)
                for (measure, replaces), group in entries.items()
                if replaces == replacing
            ]
            for replacing in (False, True)
        ]

    def _plan_jacobian(self, slopes: dict[Domain, list[tuple]], varies: Any) -> None:
        terms = [term for group in slopes.values() for term in group]
        varying = dependents([value for *_, value in terms], varies)
        changes: dict[tuple[int, ...], bool] = {}
        for test, trial, value in terms:
            block = self._place(test) + self._place(trial)
            changes[block] = changes.get(block, False) or value in varying
        # Constant blocks come first and are assembled once.
        blocks = sorted(changes, key=lambda block: (changes[block], block))
        ends = np.cumsum([0] + [rows * columns for _, rows, _, columns in blocks]).tolist()
        self._starts = dict(zip(blocks, ends, strict=False))
        self._first_changing = ends[list(changes.values()).count(False)]

        def entries(group: list[tuple], changing: bool) -> Iterable[Entry]:
            for test, trial, value in group:
                block = self._place(test) + self._place(trial)
                if changes[block] == changing:
                    yield Entry(self._starts[block], test, trial, value)

        self._constant, self._changing = (
            self._integrators({domain: list(entries(group, changing)) for domain, group in slopes.items()})
            for changing in (False, True)
        )
        mesh, numbers = self.numbering.mesh, np.where(self.free, np.cumsum(self.free) - 1, -1).astype(np.int32)
        self.pattern = CellPattern(
            size=int(self.free.sum()),
            dofs=numbers[self.numbering.cell_dofs],
            blocks=np.array(blocks, np.int64).reshape(-1, 4),
            centroids=mesh.centroids,
            groups=_siblings(mesh),
        )
        self._matrix: CellMatrix | None = None

    def _vector(self, integrators: list[list[Integrator]]) -> np.ndarray:
        local = np.zeros(self._cell_dofs.shape)
        with together():  # Newton's method recovers from a law's error, so all ranks must see it here
            for integrator in integrators[0]:
                integrator.add_to(local, self._rows)
            local[self._replaced] = 0
            for integrator in integrators[1]:
                integrator.add_to(local, self._rows)
        vector = np.bincount(self._cell_dofs.ravel(), local.ravel(), self.numbering.size)
        return total(np.asarray(vector, float))

    def residual(self) -> np.ndarray:
        """At the fields' present coefficients."""
        residual = self._vector(self._residual) + self._load
        for level in self._levels:
            level.balance(residual)
        return residual[self.free]

    def jacobian(self) -> CellMatrix:
        """At the fields' present coefficients. It overwrites the entries of the matrix that the last call returned."""
        if self._matrix is None:
            self._matrix = zero_matrix(self.pattern, self._rows)
            self._add_blocks(self._matrix.entries, self._constant, 0)
        self._matrix.entries[:, self._first_changing :] = 0
        self._add_blocks(self._matrix.entries, self._changing, self._first_changing)
        return self._matrix

    def _add_blocks(self, entries: np.ndarray, integrators: list[list[Integrator]], first: int) -> None:
        for integrator in integrators[0]:
            integrator.add_to(entries, self._rows)
        cells, rows = self._replaced
        for (row, count, _, columns), start in self._starts.items():
            if start >= first:
                inside = (rows >= row) & (rows < row + count)
                entries[cells[inside, None], start + (rows[inside, None] - row) * columns + np.arange(columns)] = 0
        for integrator in integrators[1]:
            integrator.add_to(entries, self._rows)

    def expand(self, step: np.ndarray) -> np.ndarray:
        """A change of the free dofs as a change of all, which keeps the fixed levels."""
        whole = np.zeros(self.numbering.size)
        whole[self.free] = step
        for level in self._levels:
            level.shift(whole)
        return whole

    def rounding(self, matrix: CellMatrix, state: np.ndarray) -> np.ndarray:
        """A residual like the one that rounding leaves at `state`."""
        sizes = matrix.magnitudes(state[self.free]) + np.abs(self._load[self.free])
        return np.finfo(float).eps * sizes * np.random.default_rng(0).standard_normal(len(sizes))


def _siblings(mesh: Any) -> np.ndarray:
    """The parents of a barycentric split, whose children a dissection should keep together; else single cells."""
    if mesh.parents is not None and (np.bincount(mesh.parents) == mesh.dim + 1).all():
        return mesh.parents
    return np.arange(len(mesh.cells))
