"""The algebraic system of a weak form: its residual, and its Jacobian by automatic differentiation."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fem.errors import InputError
from fem.fields.expression import scalars
from fem.fields.field import Field, dofs_of
from fem.forms.assembly import Entry, Integrator, Shelf, by_facet
from fem.forms.constraints import Constraints
from fem.forms.form import Form
from fem.forms.hybrid import declared, layout_of
from fem.forms.integration import Mean
from fem.forms.neighbours import Block, Neighbours, is_far
from fem.forms.numbering import Numbering
from fem.forms.shares import own_part, own_rows
from fem.forms.sides import by_cell, require_one_form
from fem.linear import CellMatrix, CellPattern, Layout
from fem.linear.shared_matrix import zero_matrix
from fem.runtime.distributed import together, total
from fem.spaces.region import Region
from fem.spaces.symbols import Quantity, near
from fem.symbolic.derivatives import differentiate
from fem.symbolic.graph import Scalar, dependents, is_affine, split_sums, substitute, symbols, walk
from fem.symbolic.program import Watch

# A measure, whether its integrals replace the equations of the dofs on it, and whether they go to facets' second cells.
Domain = tuple[Region, bool, bool]


def _is_test(symbol: Any) -> bool:
    return isinstance(near(symbol), Quantity) and near(symbol).test


def _fluxes(integrand: Scalar) -> dict[Any, Scalar]:
    """The factor of each test quantity."""
    (fluxes,) = differentiate([integrand], lambda symbol: {symbol: 1.0} if _is_test(symbol) else {})
    (rest,) = substitute([integrand], lambda symbol: 0.0 if _is_test(symbol) else None)
    if rest != 0 or dependents(fluxes.values(), _is_test):
        raise InputError("Every term of a weak form must hold exactly one test function, as a factor.")
    return fluxes


def default_degree(form: Form, unknowns: Mapping[str, Field]) -> int:
    """Of the quadrature, once the arguments are found to be what they should."""
    if (
        not isinstance(form, Form)
        or not isinstance(unknowns, Mapping)
        or not unknowns
        or not all(isinstance(f, Field) for f in unknowns.values())
    ):
        raise InputError('Give a form, such as (u - 1) * v * dx, and then its unknowns by name, as in {"u": u}.')
    return 2 * max(field.space.element.degree for field in unknowns.values()) + 2


class System:
    """The equations that `form` gives for some `fields`. Other fields in it are data.

    Call `refresh` after data have changed.

    Vectors hold the free dofs only. With `lag`, the Jacobian leaves out the derivatives of `lagged` factors. Unless the
    system is `complete`, a field may be without equations. Unless it is `linearised`, it has residuals only.
    """

    def __init__(
        self,
        form: Form,
        fields: Sequence[Field],
        degree: int,
        *,
        lag: bool = False,
        linearised: bool = True,
        complete: bool = True,
    ) -> None:
        self.numbering = numbering = Numbering(fields)
        self._degree, self._rows = degree, own_rows(numbering.mesh)

        self._shelf = Shelf(numbering.mesh, degree)

        integrands = form._integrands()
        unknowns = {near(step.op).dofs for step in walk(integrands.values()) if _is_test(step.op)}
        if complete and any(dofs_of(field) not in unknowns for field in fields):
            raise InputError("The test function of an unknown is not in the weak form, so it has no equations.")
        unknowns |= {dofs_of(field) for field in fields}

        means = [m.expression for m in symbols(integrands.values(), Mean)]
        if unknowns.intersection(Watch(root for m in means for root in scalars(m)).inputs):
            raise InputError(
                "The mean of an unknown cannot stand in a weak form, since it couples all cells. To set a field's "
                "mean use fem.fixed_level; or make the mean an unknown of the family 'R', with an equation of its own."
            )
        self._constraints = constraints = Constraints(form, numbering, unknowns)
        self.free, self.replaced, self.levels = constraints.free, constraints.replaced, constraints.levels
        self._cell_dofs = numbering.cell_dofs if self._rows is None else numbering.cell_dofs[self._rows >= 0]
        self._replaced = self._replaced_rows(numbering.cell_dofs)
        integrals: dict[tuple[Region, bool], Scalar] = {}
        for (measure, replaces), whole in integrands.items():
            integrals |= {(part, replaces): integrand for part, integrand in by_cell(numbering.mesh, whole, measure)}
            require_one_form(numbering.mesh, whole, measure, fields)

        def varies(symbol: Any) -> bool:
            return isinstance(q := near(symbol), Quantity) and q.dofs in unknowns

        def is_ours(symbol: Any) -> bool:
            return isinstance(q := near(symbol), Quantity) and (q.dofs, q.copy) in numbering.local

        loads: dict[Domain, list[Entry]] = defaultdict(list)
        residuals: dict[Domain, list[Entry]] = defaultdict(list)
        slopes = []
        for (measure, replaces), integrand in integrals.items():
            fluxes = {test: flux for test, flux in _fluxes(integrand).items() if is_ours(test)}
            parts = split_sums(list(fluxes.values()), varies)
            roots = [part if linearised else 0.0 for part, _ in parts]
            partials = differentiate(roots, lambda q: {q: 1.0} if is_ours(q) else {}, lag=lag)
            for test, (varying, fixed), row in zip(fluxes, parts, partials, strict=True):
                domain, start = (measure, replaces, is_far(test)), numbering.place(near(test))[0]
                residuals[domain].append(Entry(start, test, None, varying))
                loads[domain].append(Entry(start, test, None, fixed))
                slopes += [(measure, replaces, test, trial, value) for trial, value in row.items()]
        self._residual = self._integrators(residuals)
        self._loads = self._integrators(loads)
        self._load_data = Watch(entry.value for group in loads.values() for entry in group)
        roots = [entry.value for group in residuals.values() for entry in group]
        self.is_affine = is_affine(roots, varies)
        self._operator_data = Watch(roots)
        self._operator_data.inputs = [holder for holder in self._operator_data.inputs if holder not in unknowns]
        self._at_rest: tuple[np.ndarray, np.ndarray] | None = None
        self._plan_jacobian(slopes, varies)
        self._hybrids = declared(form, numbering)
        self.refresh()

    def _replaced_rows(self, cell_dofs: np.ndarray) -> tuple[np.ndarray, ...]:
        """The cells, among this rank's, and the local rows whose equations a `normal_condition` replaces."""
        own = cell_dofs if self._rows is None else cell_dofs[self._rows >= 0]
        return np.nonzero(np.append(self._constraints.replaced, False)[own])

    def refresh(self) -> None:
        """Catch up with the constants and data fields that have changed, and put the fixed values into the fields."""
        for integrator in (i for group in (*self._residual, *self._constant, *self._changing) for i in group):
            integrator.program.prepare()
        if self._constraints.impose() or self._operator_data.changed():
            self._at_rest = None
            self._operator_data.note()
        if self._load_data.changed():
            for integrator in (i for group in self._loads for i in group):
                integrator.program.prepare()
            self._load = self._vector(self._loads)
            self._load_data.note()
        if self._constant_data.changed():
            self._outdated = True
            self._constant_data.note()

    def _integrators(self, entries: dict[Domain, list[Entry]]) -> list[list[Integrator]]:
        """Those of the ordinary integrals, and those that replace rows."""
        mesh = self.numbering.mesh
        return [
            [
                Integrator(mesh, own_part(mesh, measure, far), self._degree, group, replacing, far).keep_batches(
                    self._shelf
                )
                for (measure, replaces, far), group in entries.items()
                if replaces == replacing
            ]
            for replacing in (False, True)
        ]

    def _plan_jacobian(self, slopes: list[tuple], varies: Any) -> None:
        neighbours = Neighbours(self.numbering, [(measure, test, trial) for measure, _, test, trial, _ in slopes])
        self._replaced_entries = self._replaced_rows(neighbours.cell_dofs)
        terms = [
            ((part, replaces, far), block, test, trial, value)
            for measure, replaces, test, trial, value in slopes
            for part, far, block in neighbours.blocks(measure, test, trial)
        ]
        varying = dependents([value for *_, value in terms], varies)
        changes: dict[Block, bool] = {}
        for _, block, _, _, value in terms:
            changes[block] = changes.get(block, False) or value in varying
        self.nonlinear = any(changes.values())
        self._constant_data = Watch(value for _, block, _, _, value in terms if not changes[block])
        # Constant blocks come first and are assembled once.
        mesh, whole = self.numbering.mesh, sorted(changes, key=lambda block: (changes[block], block))
        parts = {block: _diagonal(block, mesh.dim + 1 if by_facet(a, b) else 1) for _, block, a, b, _ in terms}
        blocks = [part for block in whole for part in parts[block]]
        ends = np.cumsum([0] + [rows * columns for _, rows, _, columns in blocks]).tolist()
        self._starts = dict(zip(blocks, ends, strict=False))
        self._first_changing = min([self._starts[parts[block][0]] for block in whole if changes[block]] + ends[-1:])

        entries: list[dict[Domain, list[Entry]]] = [defaultdict(list), defaultdict(list)]
        for domain, block, test, trial, value in terms:
            entries[changes[block]][domain].append(Entry(self._starts[parts[block][0]], test, trial, value))
        self._constant, self._changing = map(self._integrators, entries)
        numbers = np.append(np.where(self.free, np.cumsum(self.free) - 1, -1), -1).astype(np.int32)
        self.pattern = CellPattern(
            size=int(self.free.sum()),
            dofs=numbers[neighbours.cell_dofs],
            blocks=np.array(blocks, np.int64).reshape(-1, 4),
            centroids=mesh.centroids,
            groups=_siblings(mesh),
        )
        self._matrix: CellMatrix | None = None
        self._outdated, self.assemblies = True, 0

    def layout(self) -> Layout | None:
        """That for the two-level solver, if the form declares one and couples no cell to its neighbours' own dofs."""
        if not self._hybrids or self.pattern.dofs.shape != self.numbering.cell_dofs.shape:
            return None
        return layout_of(self._hybrids, self.numbering, self.free, self._constraints.replaced)

    def _cell_vectors(self, integrators: list[list[Integrator]]) -> np.ndarray:
        local = np.zeros(self._cell_dofs.shape)
        with together():  # Newton's method recovers from a law's error, so all ranks must see it here
            for integrator in integrators[0]:
                integrator.add_to(local, self._rows)
            local[self._replaced] = 0
            for integrator in integrators[1]:
                integrator.add_to(local, self._rows)
        return local

    def _vector(self, integrators: list[list[Integrator]]) -> np.ndarray:
        vector = np.bincount(self._cell_dofs.ravel(), self._cell_vectors(integrators).ravel(), self.numbering.size)
        return total(np.asarray(vector[: self.numbering.size], float))

    def cell_residuals(self) -> np.ndarray:
        """What each cell adds to the equations of its dofs, fixed ones too, shape (cells, local dofs)."""
        whole = np.zeros(self.numbering.cell_dofs.shape)
        own = slice(None) if self._rows is None else self._rows >= 0
        whole[own] = self._cell_vectors(self._residual) + self._cell_vectors(self._loads)
        return total(whole)

    def restrict(self, vector: np.ndarray) -> np.ndarray:
        """The transpose of `expand`. It changes `vector`."""
        for level in self.levels:
            level.balance(vector)
        return vector[self.free]

    def residual(self) -> np.ndarray:
        """At the fields' present coefficients."""
        return self.restrict(self._vector(self._residual) + self._load)

    def residual_at_rest(self, origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state that is `origin`, which must always be the same, but for the conditions; and the residual there.

        Only the load is new in it, until a fixed value or the data of a term with an unknown change.
        """
        if self._at_rest is None:
            present, rest = self.numbering.read(), self._constraints.with_values(origin)
            self.numbering.write(rest)
            try:
                self._at_rest = rest, self._vector(self._residual)
            finally:
                self.numbering.write(present)
        return self._at_rest[0], self.restrict(self._at_rest[1] + self._load)

    @property
    def is_assembled(self) -> bool:
        """Whether the last `jacobian` is still the right one."""
        return not (self._outdated or self.nonlinear)

    def jacobian(self) -> CellMatrix:
        """At the fields' present coefficients. It overwrites the entries of the matrix that the last call returned."""
        if self._matrix is None:
            self._matrix = zero_matrix(self.pattern, self._rows)
        entries, first = self._matrix.entries, self._first_changing
        self.assemblies += self._outdated or self.nonlinear
        if self._outdated:
            if self.assemblies > 1:
                entries[:, :first] = 0
            self._add_blocks(entries, self._constant, 0)
            self._outdated = False
        if self.nonlinear:
            if self.assemblies > 1:  # new pages are zero, and best touched first by the threads
                entries[:, first:] = 0
            self._add_blocks(entries, self._changing, first)
        return self._matrix

    def _add_blocks(self, entries: np.ndarray, integrators: list[list[Integrator]], first: int) -> None:
        for integrator in integrators[0]:
            integrator.add_to(entries, self._rows)
        cells, rows = self._replaced_entries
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
        for level in self.levels:
            level.shift(whole)
        return whole

    def rounding(self, matrix: CellMatrix, state: np.ndarray) -> np.ndarray:
        """A residual like the one that rounding leaves at `state`."""
        sizes = matrix.magnitudes(state[self.free]) + np.abs(self._load[self.free])
        return np.finfo(float).eps * sizes * np.random.default_rng(0).standard_normal(len(sizes))


def _diagonal(block: Block, count: int) -> list[Block]:
    """So many equal blocks along its diagonal."""
    row, rows, column, columns = block
    return [
        (row + i * rows // count, rows // count, column + i * columns // count, columns // count) for i in range(count)
    ]


def _siblings(mesh: Any) -> np.ndarray:
    """The parents of a barycentric split, whose children a dissection should keep together; else single cells."""
    if mesh.parents is not None and (np.bincount(mesh.parents) == mesh.dim + 1).all():
        return mesh.parents
    return np.arange(len(mesh.cells))
