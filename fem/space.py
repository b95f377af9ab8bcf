"""Finite element spaces: an element on every cell of a mesh, and the numbering of the degrees of freedom."""

from functools import cached_property

import numpy as np

from fem.elements import reference_element
from fem.errors import InputError
from fem.mesh.mesh import Mesh


class Space:
    """A space of scalar, vector or tensor fields on a mesh.

    Parameters
    ----------
    mesh : Mesh
    family : str
        As for `reference_element`.
    order : int
    values : {"scalar", "vector", "tensor", "trace-free"}, optional
        What a field's value is; by default that of the element. A tensor in "RT" has each row in RT_k.

    Attributes
    ----------
    element : Element
    shape : tuple of int
        Of a field's value at one point.
    copies : int
        How many times the element is repeated to make up that value.
    """

    def __init__(self, mesh: Mesh, family: str, order: int, values: str | None = None) -> None:
        self.mesh, self.family, self.order = mesh, family, order
        self.element = reference_element(family, mesh.dim, order)
        d = mesh.dim
        if self.element.is_vector:
            choices = {"vector": (1, 1), "tensor": (d, 2)}
        else:
            choices = {"scalar": (1, 0), "vector": (d, 1), "tensor": (d * d, 2), "trace-free": (d * d - 1, 2)}
        self.values = values or next(iter(choices))
        if self.values not in choices:
            raise InputError(f"A space of {family!r} cannot have {values!r} values; choose from {', '.join(choices)}.")
        self.copies, rank = choices[self.values]
        self.shape = (d,) * rank

    def __repr__(self) -> str:
        return f"<Space of {self.values} {self.element.name} fields with {self.size} dofs>"

    @cached_property
    def cell_dofs(self) -> np.ndarray:
        """The number within one copy of each cell's degrees of freedom, shape (cells, element.size)."""
        columns, start = [], 0
        for dim, count in enumerate(self.element.dofs_per_entity):
            if count:
                vertices, of_cells = self.mesh.entities(dim)
                columns.append((start + count * of_cells[:, :, None] + np.arange(count)).reshape(len(of_cells), -1))
                start += count * len(vertices)
        return np.hstack(columns)

    @property
    def size(self) -> int:
        """The number of degrees of freedom."""
        counts = enumerate(self.element.dofs_per_entity)
        return self.copies * sum(count * len(self.mesh.entities(dim)[0]) for dim, count in counts if count)
