"""Meshes of solids of revolution."""

import numpy as np

from fem.errors import InputError
from fem.mesh.mesh import Mesh
from fem.mesh.periodic import joined

# A vertex this close to the axis, relative to the section's width, is on it.
_ON_AXIS = 1e-10


def revolve(section: Mesh, sectors: int) -> Mesh:
    """The solid that a plane `section` sweeps in one turn about its y axis, which becomes the z axis.

    A section can be graded towards a point at little cost, and the solid is then graded towards a circle.

    Parameters
    ----------
    section : Mesh
        Of triangles, with x ≥ 0. It may touch the axis along edges.
    sectors : int
        At least 3. Each vertex becomes a regular polygon with this many corners on its circle.

    Returns
    -------
    Mesh
        With the section's tags, but for those that lie wholly on the axis. It is periodic if the section is, along y.
    """
    if not isinstance(section, Mesh) or section.dim != 2:
        raise InputError(f"The section must be a mesh of triangles, not {section!r}.")
    if not isinstance(sectors, int | np.integer) or sectors < 3:
        raise InputError(f"sectors must be a whole number of at least 3, not {sectors!r}.")
    if section.is_curved:
        raise InputError("The section has curved cells. Revolve the straight one, and then curve the solid.")
    r, z = section.points.T
    on_axis = abs(r) <= _ON_AXIS * np.ptp(r)
    if (r[~on_axis] < 0).any():
        raise InputError(f"The section reaches x = {r.min():.6g}, across the axis. Keep its part with x ≥ 0.")

    r, angles = np.where(on_axis, 0, r), 2 * np.pi * np.arange(sectors)[:, None] / sectors
    points = np.stack(np.broadcast_arrays(r * np.cos(angles), r * np.sin(angles), z), axis=-1).reshape(-1, 3)
    copies = np.arange(len(points)).reshape(sectors, -1)
    copies[:, on_axis] = copies[0, on_axis]

    cells, parents = _swept(section.cells, copies)
    flat = section.cut_open
    facets = {tag: _swept(flat.facets[members], copies)[0] for tag, members in flat.facet_tags.items()}
    regions = {tag: np.flatnonzero(np.isin(parents, members)) for tag, members in section.cell_tags.items()}
    solid = Mesh(points, cells, {tag: rows for tag, rows in facets.items() if len(rows)}, regions)
    for seam in section._seams:
        seam = np.take_along_axis(seam, section._rank[seam].argsort(axis=2), axis=2)
        near, far = (np.searchsorted(np.unique(cells), _swept(seam[:, side], copies)[0]) for side in (0, 1))
        solid = joined(solid, near, far, ("one end", "the other"))
    return solid


def _swept(simplices: np.ndarray, copies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The simplices that fill the prisms between the `copies` of `simplices`, and the row that each came from."""
    # All rows of a mesh list their vertices in one order, so neighbouring prisms cut their common side alike.
    here, ahead = copies[:, simplices], np.roll(copies, -1, axis=0)[:, simplices]
    pieces = np.stack([np.dstack([here[..., : i + 1], ahead[..., i:]]) for i in range(simplices.shape[1])], axis=2)
    # The piece that holds both copies of a vertex is flat if that vertex is on the axis.
    solid = here != ahead
    return pieces[solid], np.nonzero(solid)[1]
