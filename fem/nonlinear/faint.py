"""Finds where a field is so faint that a step which is small for the whole still changes it."""

import numpy as np

from fem.fields.field import dofs_of
from fem.forms.numbering import Numbering

_UNSETTLED = 1e-2  # a step over the field's size in one cell
_VISIBLE = 1e-14  # of its size in the cell where it is largest


def unsettled(numbering: Numbering, step: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The dofs of the cells where the last `step` was large and above the `noise`; and those that are nearer to zero
    there than to their origin. All have the shape (dofs,)."""
    state, origin = numbering.read(), numbering.origin()
    moving, near_zero = np.zeros((2, numbering.size + 1), bool)
    columns = [numbering.columns(field) for field in numbering.fields]

    def norms(vector: np.ndarray) -> np.ndarray:
        local = numbering.scatter(vector)
        return np.sqrt([np.einsum("ij,ij->i", local[:, part], local[:, part]) for part in columns])

    by_field = zip(numbering.fields, columns, *map(norms, (step, noise, state - origin, state)), strict=True)
    for field, part, change, rounding, from_origin, from_zero in by_field:
        dofs = numbering.cell_dofs[:, part]
        size = np.minimum(from_origin, from_zero)
        cells = change > np.maximum(_UNSETTLED * size, np.maximum(rounding, _VISIBLE * from_origin.max()))
        if not dofs_of(field).minor:
            moving[dofs[cells]] = near_zero[dofs[cells & (from_zero < from_origin)]] = True
    return moving[:-1], near_zero[:-1]
