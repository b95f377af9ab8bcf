"""Samples a form's data more finely than its quadrature does, to find what falls between the points."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fem.elements.quadrature import onto_entity, quadrature
from fem.errors import BadValueError
from fem.fields.coefficients import Checked
from fem.fields.expression import Expression, from_scalars, mesh_of, scalars
from fem.forms.form import FixedValue, Form, Integral
from fem.mesh.composite import composite
from fem.mesh.mesh import Mesh
from fem.runtime.threads import parallel_map
from fem.spaces.batches import Points, Rule, Task, chunks, tasks
from fem.spaces.region import Region
from fem.spaces.symbols import CellValues, Coordinate, Quantity
from fem.symbolic.graph import Identity, Node, Operation, Scalar, apply, dependents, node, substitute, walk
from fem.symbolic.program import Program, Watch

# The points for one function, by the dimension of where it holds. They take a few hundredths of a second.
BUDGET = {1: 2**14, 2: 2**19, 3: 2**21}
_ROUNDING = 1e-12  # of a mean


@dataclass(frozen=True, eq=False)
class _ByMember(Operation):
    """One number for each cell, or for each facet."""

    values: np.ndarray
    of_cells: bool

    def evaluate(self, at: Points, *values: Any) -> np.ndarray:
        return self.values[at.cells if self.of_cells else at.on_facets("A boundary value").facets][None]


def _varies_within_cells(symbol: Any, mesh: Mesh) -> bool:
    other = symbol.dofs.space.mesh if isinstance(symbol, Quantity) else getattr(symbol, "mesh", mesh)
    return isinstance(symbol, Quantity | CellValues) and len(other.cells) > len(mesh.cells)


def _may_hide(root: Scalar, mesh: Mesh) -> bool:
    """Whether it holds data of a finer mesh, or a function of x that is more than a polynomial."""
    if dependents([root], lambda symbol: _varies_within_cells(symbol, mesh)):
        return True
    varying, pending, seen = dependents([root], lambda symbol: isinstance(symbol, Coordinate)), [root], set()
    while pending:
        if (current := pending.pop()) in varying and current not in seen and isinstance(current, Node):
            seen.add(current)
            by_region = current.op is np.where and current.args[0] not in varying
            if isinstance(current.op, Identity):
                pending.append(current.args[0])
            elif by_region or not current.args or current.op in (np.add, np.subtract, np.multiply):
                pending += current.args
            else:
                return True
    return False


@lru_cache(16)
def _finer_rule(dim: int, degree: int, facet: int | None, divisions: int) -> Rule:
    points, weights = composite(dim - (facet is not None), degree, divisions)
    return Rule(points if facet is None else onto_entity(points, dim, facet), weights, facet)


class Missed(NamedTuple):
    """The `amount` that the quadrature misses of a datum's `whole`, and the `point` near which it misses most."""

    name: str
    amount: float
    whole: float
    point: np.ndarray


class _Datum(Operation):
    """One checked component of a user's datum. As a symbol, it is what corrects that on each cell or facet.

    The correction is a factor for a positive coefficient, and else a term.
    """

    def __init__(self, check: Node, mesh: Mesh, over: Region, degree: int, positive: bool) -> None:
        self.check, self.mesh, self.over, self.positive = check, mesh, over, positive
        self._degree, self._data = max(degree, over.degree), Watch([check.args[0]])
        self.measures = mesh.cell_measures if over.of_cells else mesh.facet_measures
        self.corrections = self.sizes = np.zeros(len(self.measures))

    def inputs(self) -> list:
        return self._data.inputs

    def evaluate(self, at: Points, *values: Any) -> np.ndarray:
        return _ByMember(self.corrections, self.over.of_cells).evaluate(at)

    def corrected(self) -> Scalar:
        given = self.check.args[0]
        return given * apply(np.exp, node(self)) if self.positive else given + node(self)

    def prepare(self, degree: int | None) -> None:
        if self._data.changed():
            try:
                self.corrections, self.sizes = self._sample()
            except BadValueError:  # a table may end where the scheme's own points do
                self.corrections = self.sizes = np.zeros(len(self.measures))
            self._data.note()

    def _sample(self) -> tuple[np.ndarray, np.ndarray]:
        """The corrections, and the mean of the datum's absolute value, on each cell or facet."""
        own = list(tasks(self.mesh, self.over, self._degree))
        value = self._with_mean_fields(own)
        roots = [value, apply(np.absolute, value), *([apply(np.reciprocal, value)] if self.positive else [])]
        rough = self._means(roots, own)
        fine = self._means(roots, list(self._finer(own)), rough)
        with np.errstate(all="ignore"):
            if self.positive:
                # A thin layer acts by the mean along it, and by the harmonic mean across it.
                along, across = np.log(fine[0] / rough[0]), np.log(rough[2] / fine[2])
                found = np.where(abs(along) > abs(across), along, across)
            else:
                found = fine[0] - rough[0]
            real = np.isfinite(found) & (abs(found) > _ROUNDING * (1 if self.positive else fine[1]))
        return np.where(real, found, 0), np.nan_to_num(fine[1], posinf=0)

    def _with_mean_fields(self, work: list[Task]) -> Scalar:
        """The datum with the fields of this mesh at their means, since the scheme sees all there is to them."""
        root = self.check.args[0]
        fields = [n for n in walk([root]) if isinstance(n.op, Quantity) and n.op.dofs.space.mesh is self.mesh]
        means = dict(zip(fields, self._means(list(fields), work) if fields else (), strict=True))
        symbols = {field.op: node(_ByMember(mean, self.over.of_cells)) for field, mean in means.items()}
        return substitute([root], symbols.get)[0]

    def _finer(self, own: list[Task]) -> Iterator[Task]:
        """The budget is spread evenly in space, but no cell gets less than an equal share."""
        members, dim = self.over.members(self.mesh), self.mesh.dim - (not self.over.of_cells)
        shares = np.maximum(self.measures / self.measures[members].sum(), 1 / len(members))
        for task in own:
            rule_degree = self._degree
            while len(quadrature(dim, rule_degree)[1]) < len(task.rule.weights):  # it is higher on curved cells
                rule_degree += 1
            divisions = (BUDGET[dim] * shares[task.members] / len(task.rule.weights)) ** (1 / dim)
            divisions = np.round(np.sqrt(2) ** np.floor(2 * np.log2(divisions) + 0.5)).astype(int)  # few kinds
            for count in np.unique(divisions[divisions > 1]).tolist():
                rule = _finer_rule(self.mesh.dim, rule_degree, task.rule.facet, count)
                for part in chunks(task.members[divisions == count], len(rule.weights)):
                    yield replace(task, members=part, rule=rule, far_rule=None)

    def _means(self, roots: list[Scalar], work: list[Task], elsewhere: np.ndarray | None = None) -> np.ndarray:
        """Shape (roots, cells or facets)."""
        program = Program(roots)
        means = np.zeros((len(roots), len(self.measures))) if elsewhere is None else elsewhere.copy()

        def fill(task: Task) -> None:
            batch = task.batch()
            with np.errstate(all="ignore"):
                sums = [batch.integrals(value) for value in program(batch)]
                means[:, task.members] = np.array(sums) / batch.integrals(np.ones((1, 1)))

        parallel_map(fill, work)
        return means


def true_means(value: Expression, degree: int) -> np.ndarray | None:
    """Of a scalar on each cell, finely sampled; or None if a quadrature of this `degree` cannot miss any of it."""
    (root,), mesh = scalars(value), mesh_of(value)
    if not _may_hide(root, mesh):
        return None
    datum = _Datum(node(Identity(), root), mesh, Region("cells"), degree, False)
    own = list(tasks(mesh, Region("cells"), degree))
    return datum._means([root], list(datum._finer(own)), datum._means([root], own))[0]


def _outermost_checks(roots: list[Scalar]) -> Iterator[Node]:
    pending, seen = list(roots), set()
    while pending:
        if isinstance(current := pending.pop(), Node) and current not in seen:
            seen.add(current)
            if isinstance(current.op, Checked):
                yield current
            else:
                pending += current.args


class Survey:
    """Of the data in the integrals over cells and boundary facets of a `form`, and in its fixed values.

    `degree` is that of the form's quadrature.
    """

    def __init__(self, form: Form, mesh: Mesh, degree: int) -> None:
        places: dict[Node, Region] = {}
        parts = [part for part in form._parts if isinstance(part, Integral | FixedValue)]
        for part in sorted(parts, key=lambda part: not part.measure.of_cells):
            value = part.integrand if isinstance(part, Integral) else part.value
            if isinstance(value, Expression) and part.measure.kind in ("cells", "facets"):
                in_cells = {check.op.name for check, over in places.items() if over.of_cells}
                for check in _outermost_checks(scalars(value)):
                    if part.measure.of_cells or check.op.name not in in_cells:
                        places.setdefault(check, part.measure)
        positive = {check.op.name for check in places if check.op.sign == "positive"}
        self._data = {
            check: _Datum(check, mesh, over, degree, check.op.name in positive)
            for check, over in places.items()
            if _may_hide(check.args[0], mesh) and len(over.members(mesh))
        }

    def corrected(self, value: Any) -> Any:
        """An expression whose data have their true means on each cell and facet, by the form's quadrature."""
        if not (self._data and isinstance(value, Expression)):
            return value
        new: dict[Scalar, Scalar] = {}
        for current in walk(scalars(value)):
            if current in self._data:
                new[current] = self._data[current].corrected()
            elif any(arg in new for arg in current.args):
                new[current] = apply(current.op, *(new.get(arg, arg) for arg in current.args))
        return from_scalars([new.get(root, root) for root in scalars(value)], value.shape, value.mesh)

    def corrected_form(self, form: Form) -> Form:
        def corrected(part: Any) -> Any:
            if isinstance(part, Integral):
                return replace(part, integrand=self.corrected(part.integrand))
            projected = isinstance(part, FixedValue) and part.measure.degree  # or else no quadrature has a say
            return replace(part, value=self.corrected(part.value)) if projected else part

        return Form(tuple(map(corrected, form._parts)))

    def missed(self) -> list[Missed]:
        """For each datum."""
        found = []
        for name in dict.fromkeys(check.op.name for check in self._data):
            parts = [datum for check, datum in self._data.items() if check.op.name == name]
            for datum in parts:
                datum.prepare(None)
            first, mesh = parts[0], parts[0].mesh
            errors, sizes = (sum(abs(getattr(datum, key)) for datum in parts) for key in ("corrections", "sizes"))
            if first.positive:
                errors, sizes = -np.expm1(-errors / len(parts)), np.sign(sizes)
            worst = (errors * first.measures).argmax()
            corners = (mesh.cells if first.over.of_cells else mesh.facets)[worst]
            amount, whole = (float(values @ first.measures) for values in (errors, np.maximum(sizes, errors)))
            found.append(Missed(name, amount, whole, mesh.points[corners].mean(axis=0)))
        return found


_surveys: weakref.WeakKeyDictionary[Form, dict[int, Survey]] = weakref.WeakKeyDictionary()


def survey_of(form: Form, mesh: Mesh, degree: int) -> Survey:
    """The one of a form on its mesh, so that its functions are sampled once."""
    if degree not in (known := _surveys.setdefault(form, {})):
        known[degree] = Survey(form, mesh, degree)
    return known[degree]
