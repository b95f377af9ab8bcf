"""The error of a functional by dual-weighted residuals (Becker and Rannacher, Acta Numerica 10, 2001)."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np

from fem.elements.element import Element
from fem.fields.field import Field
from fem.forms.form import Form
from fem.forms.gradient import Integrals, gradient
from fem.forms.integration import integrate
from fem.forms.numbering import Numbering
from fem.forms.system import System
from fem.linear import LinearSolver
from fem.runtime.distributed import together
from fem.runtime.progress import report, showing_progress

# The adjoint is only a weight, but the residuals that it weights cancel to many digits.
_ACCURACY = 1e-8
# An iterative solver pays for each digit, so it stops at this share of the part of the adjoint that does the weighting.
_SHARE, _FIRST_ACCURACY = 1e-3, 1e-3


class Discretisation(NamedTuple):
    """Equations, and a functional of their unknowns, with the degree of the quadrature for both."""

    form: Form
    unknowns: Sequence[Field]
    goal: Integrals
    degree: int

    def goal_by_cell(self) -> np.ndarray:
        shares = [
            integrate(integrand, over, degree=self.degree, per_cell=True) / (1 + (over.kind == "interior"))
            for integrand, over in self.goal  # an interior facet has counted for both its cells
        ]
        return np.sum(shares, axis=0)


@cache
def _interpolation(source: Element, target: Element) -> np.ndarray:
    """Shape (target.size, source.size)."""
    matrix = np.tensordot(target.functionals, source.tabulate(target.points), ([1, 2], [1, 2]))
    return matrix * (target.on_facet.T @ source.on_facet) if source.facets_only else matrix


def _carried(vector: np.ndarray, source: Numbering, target: Numbering) -> np.ndarray:
    """Coefficients in spaces of another order on the same cells. It goes by the reference cell, whatever the maps."""
    result, by_cell = np.empty(target.size + 1), source.scatter(vector)
    for old, new in zip(source.fields, target.fields, strict=True):
        local = by_cell[:, source.columns(old)].reshape(len(by_cell), old.space.copies, -1)
        matrix = _interpolation(old.space.element, new.space.element)
        result[target.cell_dofs[:, target.columns(new)]] = (local @ matrix.T).reshape(len(by_cell), -1)
    return result[:-1]


@contextmanager
def transposed_solver(system: System, solver: str | None) -> Iterator[LinearSolver]:
    """For the transpose of the Jacobian."""
    matrix = system.jacobian().transposed()
    with closing(LinearSolver(matrix.whole_pattern, solver, layout=system.layout)) as linear:
        linear.update(matrix)
        yield linear


def _adjoint(system: System, low: Numbering, goal: np.ndarray, solver: str | None) -> np.ndarray:
    """z with Aᵀz = `goal`, for the Jacobian A. It vanishes where values are fixed. `low` is the solved scheme's."""
    with transposed_solver(system, solver) as linear:
        rhs, high, accuracy = system.restrict(goal), system.numbering, _ACCURACY
        if not linear.is_direct:
            z = system.expand(linear.solve(rhs, _FIRST_ACCURACY))
            unseen, whole = high.norms(z - _carried(_carried(z, high, low), low, high)), high.norms(z)
            accuracy = max(_SHARE * (unseen[whole > 0] / whole[whole > 0]).min(initial=1), accuracy)
        return system.expand(linear.solve(rhs, accuracy))


def weighted_residuals(solved: Discretisation, richer: Discretisation, solver: str | None) -> tuple[float, np.ndarray]:
    """The goal of `solved`; and each cell's share, with its sign, of what the solution of `richer` would add to that.

    `richer` has the same cells, with larger spaces and perhaps better maps. It is only linearised, never solved.
    """
    with together(), showing_progress():
        report(step="the goal's adjoint")
        coarse = System(solved.form, solved.unknowns, solved.degree, linearised=False)
        low, high = coarse.numbering, Numbering(richer.unknowns)
        high.write(_carried(low.read(), low, high))
        fine = System(richer.form, richer.unknowns, richer.degree)
        high, values = fine.numbering, solved.goal_by_cell()
        z = _adjoint(fine, low, gradient(richer.goal, high, richer.degree), solver)

        # The part of z that the solved equations have not seen weights their residuals, dof by dof.
        seen = _carried(z, high, low)
        embedded, residuals = _carried(seen, low, high), fine.cell_residuals()
        sharers = np.maximum(high.gather(np.ones(residuals.shape)), 1)
        unseen = high.scatter(high.gather(residuals) * (z - embedded) / sharers).sum(axis=1)
        # On the other part the two differ only by their maps, boundary values, quadrature and penalties.
        before = values - (coarse.cell_residuals() * low.scatter(seen)).sum(axis=1)
        after = richer.goal_by_cell() - (residuals * high.scatter(embedded)).sum(axis=1)
        unsolved = (before.sum() - values.sum()) / len(values)
    return float(values.sum()), after - before - unseen + unsolved
