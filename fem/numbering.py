"""Numbers the degrees of freedom of several fields together."""

from collections.abc import Sequence

import numpy as np

from fem.errors import InputError
from fem.field import Field
from fem.measures import Measure
from fem.symbolic.symbols import Dofs


class Numbering:
    """The fields' coefficients one after the other, in the whole vector and within a cell.

    Attributes
    ----------
    slices : list of slice
        Where each field is in the whole vector.
    local : dict of (Dofs, copy) to (start, count)
        Where each copy of each field's element is among a cell's dofs.
    cell_dofs : ndarray, shape (cells, local dofs)
    """

    def __init__(self, fields: Sequence[Field]) -> None:
        self.fields, self.mesh = list(fields), fields[0].mesh
        if any(field.mesh is not self.mesh for field in fields):
            raise InputError("The unknowns are on different meshes; make them all on the same one.")
        self.slices: list[slice] = []
        self.local: dict[tuple[Dofs, int], tuple[int, int]] = {}
        self.size, columns = 0, []
        for field in fields:
            space = field.space
            for copy in range(space.copies):
                self.local[field._dofs, copy] = sum(count for _, count in self.local.values()), space.element.size
                columns.append((space.cell_dofs + self.size + copy * (space.size // space.copies)).astype(np.int32))
            self.slices.append(slice(self.size, self.size + space.size))
            self.size += space.size
        self.cell_dofs = np.hstack(columns)

    def holds(self, field: Field) -> bool:
        return (field._dofs, 0) in self.local

    def slice_of(self, field: Field) -> slice:
        return next(part for other, part in zip(self.fields, self.slices, strict=True) if other is field)

    def on_facets(self, field: Field, measure: Measure) -> np.ndarray:
        """The numbers of a field's dofs on some facets."""
        cells, local = self.mesh._first_sides(measure.members(self.mesh))
        chosen = np.tile(field.space.element.on_facet[local], field.space.copies)
        start = self.local[field._dofs, 0][0]
        return self.cell_dofs[cells, start : start + chosen.shape[1]][chosen]

    def gather(self, cell_vectors: np.ndarray) -> np.ndarray:
        """The whole vector from the cells' vectors, shape (cells, local dofs)."""
        return np.bincount(self.cell_dofs.ravel(), cell_vectors.ravel(), self.size)

    def read(self) -> np.ndarray:
        return np.concatenate([field.coefficients for field in self.fields])

    def write(self, vector: np.ndarray) -> None:
        for field, part in zip(self.fields, self.slices, strict=True):
            field.coefficients = vector[part]

    def norms(self, vector: np.ndarray) -> np.ndarray:
        """Of each field's part of `vector`, shape (fields,)."""
        return np.array([np.sqrt(np.square(vector[part]).sum()) for part in self.slices])
