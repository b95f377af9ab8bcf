"""Finds the cells that are too flat to compute on in double precision."""

import numpy as np

from fem.errors import point_text
from fem.mesh.geometry import least_heights
from fem.mesh.mesh import Mesh

# A solve loses about three digits for each factor of ten by which a cell is thinner than its width and its neighbour.
_FLAT, _ABRUPT = 1e-4, 1e-3
# Layers that thicken gradually do much better, but not beyond this.
_FLATTEST = 1e-6


def sliver_in(mesh: Mesh) -> str:
    """Sentences that say where the worst sliver is and what to do about it; or "" if there is none."""
    volumes = mesh.cell_measures
    flatness = least_heights(mesh) / mesh.cell_diameters
    beside = np.append(volumes, 0)[mesh.facet_cells].max(axis=1)[mesh.cell_facets].max(axis=1)
    found = np.flatnonzero((flatness < _FLAT) & (volumes < _ABRUPT * beside) | (flatness < _FLATTEST))
    if not len(found):
        return ""
    worst = found[flatness[found].argmin()]
    others = f", and {len(found) - 1} more" if len(found) > 1 else ""
    return (
        f"The mesh has a sliver at x = {point_text(mesh.centroids[worst])}{others}. Its height is only "
        f"{flatness[worst]:.1g} of its width, so rounding errors swamp the equations there. Mesh again without it: "
        "remove tiny edges and faces from the shape, and in Gmsh set Mesh.OptimizeNetgen = 1."
    )
