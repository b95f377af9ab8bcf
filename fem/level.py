"""Fixes the level of a pressure-like field without the dense row of a Lagrange multiplier."""

import numpy as np

from fem.assembly import Entry, Integrator
from fem.field import Field, test_function
from fem.forms import FixedLevel
from fem.measures import dx
from fem.numbering import Numbering
from fem.symbolic.derivatives import differentiate
from fem.symbolic.expression import scalars
from fem.symbolic.operators import inner


class Level:
    """One dof is pinned on each piece, and shifts along the null vector then give the multiplier's solution."""

    def __init__(self, condition: FixedLevel, numbering: Numbering) -> None:
        field, mesh = condition.field, numbering.mesh
        self._part = numbering.slice_of(field)
        self._mode = Field(field.space).interpolate(condition.mode).coefficients
        (partials,) = differentiate(scalars(inner(test_function(field), condition.mode)), lambda test: {test: 1.0})
        entries = [Entry(numbering.local[q.dofs, q.copy][0], q, None, value) for q, value in partials.items()]
        local = np.zeros(numbering.cell_dofs.shape)
        Integrator(mesh, dx, field.space.element.degree, entries, False).add_to(local)
        self._integrals = numbering.gather(local)[self._part]

        piece = np.empty(field.space.size // field.space.copies, np.int64)
        piece[field.space.cell_dofs] = mesh.pieces[:, None]
        self._piece = np.tile(piece, field.space.copies)
        free = np.ones(mesh.pieces.max() + 1, bool) if condition.pieces is None else condition.pieces
        self._weights = free / np.bincount(self._piece, self._mode * self._integrals)
        # The mode is largest on the largest facets, where a pin disturbs the conditioning least.
        strength, largest = np.abs(self._mode), np.zeros(len(free))
        np.maximum.at(largest, self._piece, strength)
        candidates = np.flatnonzero(strength == largest[self._piece])
        first = np.unique(self._piece[candidates], return_index=True)[1]
        self.pinned = self._part.start + candidates[first][free]

    def _remove(self, vector: np.ndarray, measured_by: np.ndarray, along: np.ndarray) -> None:
        amounts = np.bincount(self._piece, measured_by * vector[self._part]) * self._weights
        vector[self._part] -= amounts[self._piece] * along

    def balance(self, residual: np.ndarray) -> None:
        """Spread the part of a residual that no step can remove over the domain, or it lands on the pinned dof."""
        self._remove(residual, self._mode, self._integrals)

    def shift(self, coefficients: np.ndarray) -> None:
        """Make ∫ field · mode vanish."""
        self._remove(coefficients, self._integrals, self._mode)
