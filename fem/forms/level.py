"""Fixes the level of a pressure-like field without the dense row of a Lagrange multiplier."""

from typing import Any

import numpy as np

from fem.fields.expression import scalars
from fem.fields.field import Field, test_function
from fem.fields.operators import inner
from fem.forms.assembly import Entry, Integrator
from fem.forms.form import FixedLevel
from fem.forms.measures import dx
from fem.forms.numbering import Numbering
from fem.symbolic.derivatives import differentiate


class FreeLevel:
    """One dof is pinned on each piece, and shifts along the null vector then give the multiplier's solution."""

    def __init__(self, condition: FixedLevel, numbering: Numbering) -> None:
        self.condition, field, mesh = condition, condition.field, numbering.mesh
        fields = [field, *condition.traces]
        self._dofs = np.concatenate([np.r_[numbering.slice_of(f)] for f in fields])
        self._mode = np.concatenate([Field(f.space).interpolate(condition.mode).coefficients for f in fields])
        weighted = condition.weight * inner(test_function(field), condition.mode)
        (partials,) = differentiate(
            scalars(weighted), lambda symbol: {symbol: 1.0} if getattr(symbol, "test", 0) else {}
        )
        entries = [Entry(numbering.local[q.dofs, q.copy][0], q, None, value) for q, value in partials.items()]
        local = np.zeros(numbering.cell_dofs.shape)
        degree = field.space.element.degree + 1 + (mesh.dim - 1) * (mesh.geometric_order - 1)
        support = field.space.support
        Integrator(mesh, support.region if support else dx, degree, entries, False).add_to(local)
        self._integrals = numbering.gather(local)[self._dofs]

        labels = mesh.pieces if condition.labels is None else condition.labels
        piece = np.zeros(numbering.size + 1, np.int64)
        for f in fields:
            piece[numbering.cell_dofs[:, numbering.columns(f)]] = labels[:, None]
        self._piece = piece[self._dofs]
        count = labels.max() + 1
        sizes = np.bincount(self._piece, self._mode * self._integrals, count)
        free = (sizes != 0) & (True if condition.pieces is None else condition.pieces)
        self._weights = np.divide(1, sizes, out=np.zeros(count), where=free)
        # The mode is largest on the largest facets, where a pin disturbs the conditioning least.
        strength, largest = np.abs(self._mode), np.zeros(count)
        np.maximum.at(largest, self._piece, strength)
        candidates = np.flatnonzero((strength == largest[self._piece]) & free[self._piece])
        self.pinned = self._dofs[candidates[np.unique(self._piece[candidates], return_index=True)[1]]]

    def modes(self, size: int) -> Any:
        """The null vector of each piece whose level is free, as a sparse array of shape (`size`, pieces)."""
        from scipy.sparse import csc_array

        modes = csc_array((self._mode, (self._dofs, self._piece)), shape=(size, len(self._weights)))
        return modes[:, np.flatnonzero(self._weights)]

    def _remove(self, vector: np.ndarray, measured_by: np.ndarray, along: np.ndarray) -> None:
        amounts = np.bincount(self._piece, measured_by * vector[self._dofs], len(self._weights)) * self._weights
        vector[self._dofs] -= amounts[self._piece] * along

    def balance(self, residual: np.ndarray) -> None:
        """Spread the part of a residual that no step can remove over the domain, or it lands on the pinned dof."""
        self._remove(residual, self._mode, self._integrals)

    def shift(self, coefficients: np.ndarray) -> None:
        """Make ∫ field · mode vanish."""
        self._remove(coefficients, self._integrals, self._mode)
