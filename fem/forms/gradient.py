"""The derivative of a sum of integrals with respect to the coefficients of some fields."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fem.errors import InputError
from fem.fields.coefficients import cell_values
from fem.fields.expression import Expression, scalars
from fem.fields.field import Field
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
from fem.symbolic.derivatives import differentiate
from fem.symbolic.graph import Scalar

Integrals = Sequence[tuple[Expression, Measure]]


def gradient(integrals: Integrals, numbering: Numbering, degree: int) -> np.ndarray:
    """At the fields' present coefficients, shape (dofs,)."""
    return numbering.gather(_by_cell(integrals, numbering, degree))


def cell_moments(space: Space, density: Any, degree: int) -> np.ndarray:
    """The integral of `density` times each basis function of a scalar space, shape (cells, basis functions)."""
    field = Field(space)
    return _by_cell([(density * field, dx)], Numbering([field]), degree)


def _by_cell(integrals: Integrals, numbering: Numbering, degree: int) -> np.ndarray:
    local = np.zeros(numbering.cell_dofs.shape)
    with alone():  # it is cheap, and every rank needs all of it
        for integrand, measure in integrals:
            for part, root in by_cell(numbering.mesh, scalars(integrand)[0], measure):
                for over, entries in _partials(root, 1.0, part, numbering, degree):
                    for far in (False, True):
                        side = [entry for entry in entries if is_far(entry.test) == far]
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


def _partials(
    root: Scalar, factor: Scalar, measure: Measure, numbering: Numbering, degree: int
) -> Iterator[tuple[Measure, list[Entry]]]:
    mesh = numbering.mesh

    def is_ours(symbol: Any) -> bool:
        return isinstance(q := near(symbol), Quantity) and (q.dofs, q.copy) in numbering.local

    def is_projection(symbol: Any) -> bool:
        return isinstance(q := near(symbol), Quantity) and bool(q.dofs.formula) and not q.axes

    def seed(symbol: Any) -> dict:
        if is_projection(symbol):
            return {symbol: 1.0}
        if isinstance(q := near(symbol), Quantity) and q.dofs.update and q.dofs.space.element.degree:
            raise InputError("A goal cannot hold a field that takes a further solve, such as the stream function.")
        return {symbol: 1.0} if is_ours(symbol) or isinstance(symbol, Mean) else {}

    (slopes,) = differentiate([root], seed)
    yield (
        measure,
        [Entry(numbering.place(near(q))[0], q, None, factor * slopes[q]) for q in filter(is_ours, slopes)],
    )
    for symbol in filter(is_projection, slopes):
        # Such a field adds up a formula over the sides of a facet, and has the same value from both.
        quantity = near(symbol)
        formula, weight = quantity.dofs.formula[quantity.copy], factor * slopes[symbol]
        for over, total in _over_sides(mesh, formula, measure):
            yield from _partials(total, weight, over, numbering, degree)
    for mean in (symbol for symbol in slopes if isinstance(symbol, Mean)):
        shares = integrate(Expression(factor * slopes[mean], mesh), measure, degree=degree, per_cell=True)
        by_piece = np.bincount(mesh.pieces, shares) / np.bincount(mesh.pieces, mesh.cell_measures)
        weight = scalars(cell_values(mesh, by_piece[mesh.pieces]))[0]
        yield from _partials(scalars(mean.expression)[0], weight, dx, numbering, degree)
