"""The stream function of a plane field without divergence."""

from functools import cache

import numpy as np

from fem.elements.element import Element
from fem.elements.polynomials import differentiation, orthonormal
from fem.elements.quadrature import reference_vertices
from fem.fields.expression import Expression, mesh_of
from fem.fields.field import Field, computed
from fem.mesh.mesh import Mesh
from fem.spaces.space import Space


@cache
def _antiderivative(element: Element) -> np.ndarray:
    """From a field's coefficients to those of its ψ of mean zero. Piola's map makes it the same in every cell."""
    along_x, along_y = differentiation(2, element.degree + 1)[:, :, : element.span.shape[2]]
    return element.expansion().reshape(element.size, -1) @ np.linalg.pinv(np.hstack([along_y, -along_x]))


def _offsets(mesh: Mesh, corners: np.ndarray) -> np.ndarray:
    """What to add in each cell so that the values at its `corners`, shape (cells, 3), agree along a spanning tree."""
    count = len(mesh.cells)

    def shared(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (mesh.cells[a][:, :, None] == mesh.cells[b][:, None]).reshape(len(a), 9)

    cells = np.arange(count)
    beside = mesh.facet_cells[mesh.cell_facets].sum(axis=2) - cells[:, None]
    touching = shared(cells.repeat(3), beside.ravel()).sum(axis=1).reshape(-1, 3) == 2  # unlike periodic neighbours
    beside = np.where(touching & (beside >= 0), beside, count)
    by_position = np.lexsort(mesh.points[mesh.cells[:, 0]].T[::-1])
    layer = by_position[np.unique(mesh.pieces[by_position], return_index=True)[1]]
    parents = np.full(count + 1, -1)
    parents[layer] = parents[count] = count
    while len(layer):  # breadth first
        old, side = np.nonzero(parents[beside[layer]] < 0)
        old, new = layer[old], beside[layer[old], side]
        parents[new] = old
        layer = new[parents[new] == old]
    parents[parents < 0] = count
    offsets = np.r_[-corners[:, 0], 0]
    children = np.flatnonzero(parents < count)
    own, theirs = np.divmod(shared(children, parents[children]).argmax(axis=1), 3)
    offsets[children] = corners[parents[children], theirs] - corners[children, own]
    while (parents < count).any():  # each pass doubles the length of the paths that are summed
        offsets, parents = offsets + offsets[parents], parents[parents]
    return offsets[:-1]


def stream_function(flux: Expression, degree: int) -> Field:
    """ψ with (∂ψ/∂y, -∂ψ/∂x) = `flux`, which lies in BDM of this `degree`. It is computed when it is first needed.

    It is zero at the lowest of the leftmost vertices, and continuous, but for a cut from each hole with a net flux.
    """
    mesh = mesh_of(flux)

    def compute() -> np.ndarray:
        field = Field(Space(mesh, "BDM", degree)).interpolate(flux)
        psi = field.coefficients[field.space.cell_dofs] @ _antiderivative(field.space.element)
        psi[:, 0] += _offsets(mesh, psi @ orthonormal(degree + 1, reference_vertices(2)))
        return psi

    return computed(Space(mesh, "DG", degree + 1), flux, compute)
