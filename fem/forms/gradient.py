"""The derivative of a sum of integrals with respect to the coefficients of some fields."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fem.errors import InputError
from fem.fields.coefficients import cell_values
from fem.fields.expression import Expression, scalars
from fem.fields.field import Field, dofs_of
from fem.fields.operators import flipped
from fem.forms.assembly import Entry, Integrator
from fem.forms.integration import Mean, integrate
from fem.forms.measures import Measure, dx
from fem.forms.neighbours import is_far
from fem.forms.numbering import Numbering
from fem.forms.sides import by_cell
from fem.mesh.mesh import Mesh
from fem.runtime.distributed import alone
from fem.spaces.space import Space
from fem.spaces.symbols import Quantity, near
from fem.symbolic.derivatives import Predicate, differentiate
from fem.symbolic.graph import Scalar, dependents

Integrals = Sequence[tuple[Expression, Measure]]
Linear = tuple[Measure, dict[Any, Scalar]]  # the factor of each symbol

_STEPS = np.sign, np.floor, np.ceil, np.remainder


def gradient(integrals: Integrals, numbering: Numbering, degree: int) -> np.ndarray:
    """At the fields' present coefficients, shape (dofs,)."""
    return numbering.gather(_by_cell(integrals, numbering, degree))


def cell_moments(space: Space, density: Any, degree: int) -> np.ndarray:
    """The integral of `density` times each basis function of a scalar space, shape (cells, basis functions)."""
    field = Field(space)
    return _by_cell([(density * field, dx)], Numbering([field]), degree)


def has_steps(integrals: Integrals, fields: Sequence[Field]) -> bool:
    """Whether they hold a function of these `fields` that jumps, and whose derivative leaves the jump out."""
    own, roots = set(map(dofs_of, fields)), [scalars(integrand)[0] for integrand, _ in integrals]
    varying = dependents(roots, lambda symbol: getattr(near(symbol), "dofs", None) in own)
    return any(isinstance(part.op, Predicate) or part.op in _STEPS for part in varying)


def _by_cell(integrals: Integrals, numbering: Numbering, degree: int) -> np.ndarray:
    def is_ours(symbol: Any) -> bool:
        return isinstance(q := near(symbol), Quantity) and (q.dofs, q.copy) in numbering.local

    local = np.zeros(numbering.cell_dofs.shape)
    with alone():  # it is cheap, and every rank needs all of it
        for over, slopes in linearised(numbering.mesh, integrals, is_ours, degree):
            entries = [Entry(numbering.place(near(symbol))[0], symbol, None, slope) for symbol, slope in slopes.items()]
            for far in (False, True):
                if side := [entry for entry in entries if is_far(entry.test) == far]:
                    Integrator(numbering.mesh, over, degree, side, False, far).add_to(local)
    return local


def _over_sides(mesh: Mesh, formula: Scalar, measure: Measure) -> Iterator[tuple[Measure, Scalar]]:
    """The parts of a measure on facets, each with the sum of a `formula` over the sides that its facets have."""
    if measure.of_cells:
        raise InputError("A goal with a field on walls must be integrated over facets, as in fem.ds('wall').")
    facets = measure.members(mesh)
    inner = mesh.facet_cells[facets, 1] >= 0
    if not inner.all():
        yield measure(indices=facets[~inner]), formula
    if inner.any():
        yield measure(indices=facets[inner]), formula + scalars(flipped(Expression(formula, mesh)))[0]


def linearised(mesh: Mesh, integrals: Integrals, wanted: Callable[[Any], bool], degree: int) -> Iterator[Linear]:
    """Their change, as integrals of the changes of the `wanted` symbols. It goes through means and fields on walls."""

    def is_projection(symbol: Any) -> bool:
        return isinstance(q := near(symbol), Quantity) and bool(q.dofs.formula) and not q.axes

    def seed(symbol: Any) -> dict:
        if is_projection(symbol) or wanted(symbol) or isinstance(symbol, Mean):
            return {symbol: 1.0}
        if isinstance(q := near(symbol), Quantity) and q.dofs.update and q.dofs.space.element.degree:
            raise InputError(
                "A goal has no derivative if it holds a field that takes a further solve, such as the stream function."
            )
        return {}

    def parts(root: Scalar, factor: Scalar, measure: Measure) -> Iterator[Linear]:
        (slopes,) = differentiate([root], seed)
        yield measure, {symbol: factor * slopes[symbol] for symbol in filter(wanted, slopes)}
        for symbol in filter(is_projection, slopes):
            # Such a field adds up a formula over the sides of a facet, and has the same value from both.
            for over, total in _over_sides(mesh, near(symbol).dofs.formula[near(symbol).copy], measure):
                yield from parts(total, factor * slopes[symbol], over)
        for mean in (symbol for symbol in slopes if isinstance(symbol, Mean)):
            shares = integrate(Expression(factor * slopes[mean], mesh), measure, degree=degree, per_cell=True)
            by_piece = np.bincount(mesh.pieces, shares) / np.bincount(mesh.pieces, mesh.cell_measures)
            yield from parts(scalars(mean.expression)[0], scalars(cell_values(mesh, by_piece[mesh.pieces]))[0], dx)

    for integrand, measure in integrals:
        for part, root in by_cell(mesh, scalars(integrand)[0], measure):
            yield from parts(root, 1.0, part)
