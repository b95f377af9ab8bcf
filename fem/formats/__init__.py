"""Reads and writes mesh files."""

import os
from pathlib import Path

import numpy as np

from fem.errors import MeshError
from fem.mesh.mesh import Mesh


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """Read a Gmsh 2.2 text file or a two-dimensional FreeFEM file."""
    try:
        text = Path(path).read_text()
        if not text.startswith("$"):
            numbers = np.array(text.split(), float)
            vertices, cells = numbers[:2].astype(int)
            points, triangles, edges = np.split(numbers[3:], [3 * vertices, 3 * vertices + 4 * cells])
            triangles, edges = triangles.reshape(-1, 4).astype(int), edges.reshape(-1, 3).astype(int)
            facet_tags = {tag: edges[edges[:, 2] == tag, :2] - 1 for tag in np.unique(edges[:, 2])}
            cell_tags = {tag: np.flatnonzero(triangles[:, 3] == tag) for tag in np.unique(triangles[:, 3])}
            return Mesh(points.reshape(-1, 3)[:, :2], triangles[:, :3] - 1, facet_tags, cell_tags)
        import meshio

        file = meshio.gmsh.read(path)
        dim = 3 if "tetra" in file.cells_dict else 2
        names = {(int(d), int(number)): name for name, (number, d) in file.field_data.items()}
        rows, tags = [], []
        for d, kind in list(enumerate(["vertex", "line", "triangle", "tetra"]))[dim - 1 : dim + 1]:
            labels = file.cell_data_dict["gmsh:physical"].get(kind, np.empty(0, int))
            rows.append(file.cells_dict.get(kind, np.empty((0, dim), int)))
            tags.append({names.get((d, n), n): np.flatnonzero(labels == n) for n in np.unique(labels) if n})
        return Mesh(file.points[:, :dim], rows[1], {tag: rows[0][i] for tag, i in tags[0].items()}, tags[1])
    except Exception as error:
        raise MeshError(f"Cannot read {path}: {error}") from error


def write_mesh(mesh: Mesh, path: str | os.PathLike[str]) -> None:
    """Write a mesh."""
    raise MeshError(f"Cannot write {path}: no format can be written yet.")
