"""Numbers a mesh whose points have moved as it was numbered before, so that coefficients keep their meaning."""

from dataclasses import replace

import numpy as np

from fem.mesh.curving import with_same_curves
from fem.mesh.heritage import facet_rows
from fem.mesh.mesh import Mesh


def has_same_cells(mesh: Mesh, other: Mesh) -> bool:
    """Whether they differ only in the places of their points: their cells, tags and periodic sides are the same."""
    if mesh.points.shape != other.points.shape or mesh.cells.shape != other.cells.shape:
        return False

    def sets(each: Mesh) -> dict:
        rows = {("facets", key): np.unique(np.sort(part, axis=1), axis=0) for key, part in facet_rows(each).items()}
        return rows | {("cells", tag): cells for tag, cells in each.cell_tags.items()}

    ours, theirs = sets(mesh), sets(other)
    return (
        np.array_equal(np.sort(mesh.cells, axis=1), np.sort(other.cells, axis=1))
        and len(mesh.facets) == len(other.facets)
        and ours.keys() == theirs.keys()
        and all(np.array_equal(ours[key], theirs[key]) for key in ours)
    )


def aligned(mesh: Mesh, model: Mesh) -> Mesh:
    """A mesh that `has_same_cells` as a `model`, with their vertices and facets in the model's order.

    Its cells are then not sorted by their coordinates, as a stored mesh's must be. So it is for inner use only.
    """
    if mesh is model:
        return mesh
    curvature = mesh._curvature and replace(mesh._curvature, cells=np.empty(0, int))
    twin = model._replace(points=mesh.points, _curvature=curvature, _model=model, _coarser=None, _finer=None)
    return with_same_curves(twin, mesh, np.arange(len(mesh.cells)), np.arange(len(mesh.points)))
