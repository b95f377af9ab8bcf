"""Salome's MED format, in HDF5. Each element is in one family, which belongs to any number of named groups."""

import io
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from fem.errors import MeshError
from fem.formats import hdf5
from fem.formats.contents import Contents, by_label, unsupported
from fem.formats.limits import Allowance
from fem.formats.recognition import not_read
from fem.formats.scanning import damaged, integers

_TYPES = {
    "PO1": "points",
    "SE[234]": "lines",
    "TR[367]": "triangles",
    "QU[489]": "quadrilaterals",
    "TE4|T10": "tetrahedra",
    "PY5|P13": "pyramids",
    "PE6|P15|P18": "prisms",
    "HE8|H20|H27": "hexahedra",
}
_NAME = 80  # the bytes of a group's name
_AS_GMSH = "Export it as UNV, or open it in Gmsh and save it as .msh."


def _table(dataset: Any, allowance: Allowance) -> np.ndarray:
    """MED stores the columns one after another."""
    return hdf5.values(dataset, allowance).reshape(-1, max(int(dataset.attrs["NBR"]), 1)).T


def _groups(contents: Contents, families: Any, allowance: Allowance) -> dict[str, list[str]]:
    """The names of the groups of each family that has any."""
    found = {}
    for family in (family for family in families.values() if "GRO" in family):
        text = hdf5.values(family["GRO/NOM"], allowance).tobytes()[: _NAME * int(family["GRO"].attrs["NBR"])]
        names = (text[start : start + _NAME].partition(b"\0")[0].strip() for start in range(0, len(text), _NAME))
        found[str(int(family.attrs["NUM"]))] = [contents.decode(name) for name in names if name]
    return found


def _add_elements(contents: Contents, name: str, block: Any, groups: dict, allowance: Allowance) -> None:
    if not (shapes := [shape for pattern, shape in _TYPES.items() if re.fullmatch(pattern, name)]):
        raise unsupported({"POG": "polygons", "POE": "polyhedra"}.get(name, f"elements of MED's type {name}"))
    if "NOD" not in block:
        raise not_read("a MED file that lists its cells by their faces", _AS_GMSH)
    nodes, tags = _table(block["NOD"], allowance), defaultdict(list)
    families = integers(hdf5.values(block["FAM"], allowance)) if "FAM" in block else np.zeros(len(nodes), int)
    if families.shape != (len(nodes),):
        raise damaged(f"it has {len(nodes)} elements of type {name}, but families for {families.size}")
    for family, rows in by_label(families).items():
        for group in groups.get(family, []):
            tags[group].append(rows)
    nodes = nodes[:, :6] if name == "TR7" else nodes  # the node in the middle adds nothing to the shape
    contents.add(shapes[0], nodes, {tag: np.concatenate(parts) for tag, parts in tags.items()})


def read(data: bytes, path: Path) -> Contents:
    contents, allowance = Contents(1), Allowance.of(path)
    with hdf5.opened(io.BytesIO(data), "its HDF5") as file:
        if len(meshes := list(file["ENS_MAA"])) != 1:
            raise MeshError(f"It holds {len(meshes)} meshes, {meshes}. Export the one that you want by itself.")
        mesh = file["ENS_MAA"][meshes[0]]
        if mesh.attrs.get("TYP", 0) or mesh.attrs.get("REP", 0):
            raise not_read("a structured MED grid, or one in cylindrical or spherical coordinates", _AS_GMSH)
        families = mesh["FAS"] if "FAS" in mesh else file.get("FAS", {}).get(meshes[0], {})
        if "NOE" not in mesh:
            if len(mesh) > 1:
                contents.notes.append("Its mesh changes in time. The first step was read.")
            mesh = mesh[min(mesh)]
        contents.points = _table(mesh["NOE/COO"], allowance).astype(float)
        groups, of_nodes = (_groups(contents, families.get(kind, {}), allowance) for kind in ("ELEME", "NOEUD"))
        for name, block in mesh.get("MAI", {}).items():
            _add_elements(contents, name, block, groups, allowance)
    for group in (group for names in of_nodes.values() for group in names):
        contents.skip("group of nodes", group)
    return contents
