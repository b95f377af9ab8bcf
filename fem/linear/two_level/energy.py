"""Scales for a hybrid scheme's matrix in which a vector's length measures its energy, whatever the units."""

import numpy as np

from fem.linear.cell_matrix import CellMatrix
from fem.linear.layout import Layout
from fem.linear.scaling import require_regular

_WEAK = 1e-2  # the size that a coupling of two quantities gets if hardly any leads back


def energy_scales(matrix: CellMatrix, layout: Layout, quantities: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """Those of the rows and of the columns, shape (2, size). `quantities` has the layout's number for each dof.

    The `absent` dofs are in no cell, and their scales mean nothing.
    """
    dofs = matrix.whole_pattern.dofs
    # Vectors end in a place for the fixed dofs. A stiffness is the square of what a dof is divided by.
    stiffness = np.append(np.abs(matrix.diagonal_of(np.arange(len(dofs)))), 0)

    def pushes(local: np.ndarray) -> np.ndarray:
        """The size of each row, as far as some `local` dofs go."""
        chosen = np.zeros(len(stiffness), bool)
        chosen[dofs[:, local]] = True
        scales = np.divide(chosen, np.sqrt(stiffness), out=np.zeros(len(chosen)), where=stiffness > 0)
        return np.append(matrix.magnitudes(scales[:-1]), 0)

    if len(layout.pressure):
        # A pressure has no diagonal, and a velocity inside a cell need have none. Their rows get unit size instead.
        pressures, own = dofs[:, layout.pressure], np.flatnonzero(layout.quantities == layout.quantities[layout.kept])
        squares = pushes(np.intersect1d(own, layout.on_facet))[pressures].max(axis=1, keepdims=True) ** 2
        stiffness[pressures] = np.where(stiffness[pressures] > 0, stiffness[pressures], squares)
        inside = dofs[:, np.setdiff1d(np.intersect1d(own, layout.inner), layout.pressure)]
        stiffness[inside] = np.maximum(stiffness[inside], pushes(layout.pressure)[inside] ** 2)
    stiffness[absent] = 1
    require_regular(stiffness[None, :-1])
    scales, weights = 1 / np.sqrt(stiffness[:-1]), np.ones(layout.quantities.max() + 1)

    # Each further quantity is weighed against the earlier ones, so that they act on one another about equally.
    if len(weights) > 1:
        rows = [scales * pushes(np.flatnonzero(layout.quantities == q))[:-1] for q in range(len(weights))]
        effects = np.array([np.bincount(quantities, row, len(weights)) for row in rows])
        effects = effects / np.maximum(np.bincount(quantities, minlength=len(weights)), 1)
        for q in range(1, len(weights)):
            acts, feels = effects[q, :q] @ (1 / weights[:q]), effects[:q, q] @ weights[:q]
            if acts or feels:
                weights[q] = max(np.sqrt(acts * feels), _WEAK) / acts if acts else feels / _WEAK
    return np.array([scales / weights[quantities], scales * weights[quantities]])
