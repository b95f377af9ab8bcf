"""Exodus II, in netCDF. Blocks and sets of elements become tags, and so do sets of their sides."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem.errors import MeshError
from fem.formats.contents import Contents, Numbering, tag_name, unsupported
from fem.formats.limits import Allowance
from fem.formats.recognition import not_read
from fem.formats.scanning import damaged, integers
from fem.formats.shapes import SHAPES, dim_of, sides_of

_NEEDED = re.compile(r"coord[xyz]?|connect\d+|(eb|ss|ns|els)_(prop1|names)|(elem_ss|side_ss|elem_els)\d+")
_SHAPES = {"TRI": "triangles", "TET": "tetrahedra", "QUA": "quadrilaterals", "HEX": "hexahedra", "WED": "prisms"}
_SHAPES |= dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), "lines") | dict.fromkeys(("SPH", "CIR"), "points")
_SHAPES |= {"PYR": "pyramids"}
_SIDES = {
    "triangles": "01 12 20",
    "quadrilaterals": "01 12 23 30",
    "tetrahedra": "013 123 032 021",
    "pyramids": "014 124 234 043 0321",
    "prisms": "0143 1254 0352 021 345",
    "hexahedra": "0154 1265 2376 0473 0321 4567",
}
_Arrays = dict[str, np.ndarray]


class _Block(NamedTuple):
    """The `faces` of a shell are its sides 1 and 2. Its elements are those from `start` on in the whole file."""

    shape: str
    faces: int
    tag: str
    nodes: np.ndarray
    start: int

    def holds(self, elements: np.ndarray) -> np.ndarray:
        return (self.start <= elements) & (elements < self.start + len(self.nodes))


def _shape(kind: str, nodes: int, axes: int) -> tuple[str, int]:
    """And its count of faces. Every triangle in space is a shell, and a line has its two flanks as faces."""
    shape = _SHAPES.get(kind[:3], f"elements of type {kind}")
    if kind.startswith("SHELL"):
        shape = "lines" if nodes == 2 else "triangles" if nodes in (3, 6, 7) else "quadrilaterals"
    if shape not in SHAPES:
        raise unsupported(shape)
    return shape, 2 * ("SHELL" in kind or shape == "lines" or (shape == "triangles" and axes == 3))


def _load(data: bytes, allowance: Allowance) -> tuple[_Arrays, dict[str, str]]:
    """The arrays of the mesh and its tags, and the type of each block's elements."""
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Cython's, on the size of arrays
            from netCDF4 import Dataset
    except ImportError:
        raise MeshError("Exodus files need the package netCDF4. Run `pip install netCDF4`.") from None
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "mesh")).write_bytes(data)
        try:
            # netCDF reads zeros past the end of a classic file, but fills it up to its proper length on closing it.
            Dataset(copy, "r+").close()
            if data.startswith(b"CDF") and copy.stat().st_size > len(data):
                raise damaged("its arrays break off")
            with Dataset(copy) as file:
                if "num_nodes" not in file.dimensions:
                    raise not_read("a netCDF file with no Exodus mesh", "Export the mesh as Exodus II or Gmsh.")
                file.set_auto_maskandscale(False)
                file.set_auto_chartostring(False)
                needed = {name: array for name, array in file.variables.items() if _NEEDED.fullmatch(name)}
                for array in needed.values():
                    chunk = chunks if isinstance(chunks := array.chunking(), list) else []
                    allowance.spend(8 * max(prod(array.shape), prod(chunk)), "arrays in netCDF")
                kinds = {name: array.elem_type.upper() for name, array in needed.items() if name.startswith("connect")}
                return {name: array[:] for name, array in needed.items()}, kinds
        except (OSError, RuntimeError, AttributeError) as error:
            raise damaged(f"its netCDF cannot be read ({getattr(error, 'strerror', error)})") from error


def _names(contents: Contents, arrays: _Arrays, kind: str, count: int = 0) -> Iterator[tuple[int, str]]:
    """The place, from 1, and the tag of each block or set."""
    ids = integers(arrays.get(f"{kind}_prop1", np.arange(1, count + 1))).ravel().tolist()
    texts = (row.tobytes().partition(b"\0")[0].strip() for row in arrays.get(f"{kind}_names", []))
    names = dict(zip(ids, map(contents.decode, texts), strict=False))
    taken = set(names.values())
    return enumerate((tag_name(number, names, taken) for number in ids), 1)


def _add_sides(contents: Contents, block: _Block, dim: int, tag: str, owners: np.ndarray, sides: np.ndarray) -> int:
    """Add those of a set's sides that are facets of a `block`, or its elements themselves, and tell how many."""
    nodes, sides = block.nodes[owners[block.holds(owners)] - block.start], sides[block.holds(owners)]
    if dim_of(block.shape) == dim - 1:
        facets = nodes[sides <= block.faces, : SHAPES[block.shape].corners]
    elif dim_of(block.shape) == dim:
        facets, sides = sides_of(nodes, _SIDES[block.shape], 4), sides - 1 - block.faces
        if ((sides < -block.faces) | (sides >= facets.shape[1])).any():
            raise damaged(f"the side set {tag} names a side that {block.shape} do not have")
        if sides.min(initial=0) < 0 <= sides.max(initial=-1):
            contents.notes.append(
                f"The side set {tag!r} holds faces of shells, which were left out, beside edges. If the file counts "
                "the sides of triangles as in 2D, its tags are wrong: export it with two coordinates."
            )
        facets = facets[np.flatnonzero(sides >= 0), sides[sides >= 0]]
    else:
        return 0
    contents.add_sides(facets, {tag: np.arange(len(facets))})
    return len(facets)


def read(data: bytes, path: Path) -> Contents:
    contents, (arrays, kinds) = Contents(1), _load(data, Allowance.of(path))
    axes = arrays["coord"] if "coord" in arrays else [arrays[f"coord{x}"] for x in "xyz" if f"coord{x}" in arrays]
    contents.points, blocks, count = np.array(axes, float).T, [], 0
    for place, tag in _names(contents, arrays, "eb", len(kinds)):
        if (name := f"connect{place}") in kinds:  # a block may be empty
            nodes = integers(arrays[name])
            blocks.append(_Block(*_shape(kinds[name], nodes.shape[1], len(axes)), tag, nodes, count))
            count += len(nodes)
    elements, dim = Numbering(np.arange(count) + 1, "element"), max([2, *(dim_of(block.shape) for block in blocks)])

    def members(key: str) -> np.ndarray:
        return elements.find(integers(arrays.get(key, np.empty(0))).ravel())

    # Blocks and both kinds of set are numbered apart, so one number may mean three things.
    side_sets, taken = list(_names(contents, arrays, "ss")), {block.tag for block in blocks if block.tag.isdecimal()}
    sets = {
        "set=" * (tag in taken) + tag: members(f"elem_els{place}") for place, tag in _names(contents, arrays, "els")
    }
    for block in blocks:
        tags = {tag: own[block.holds(own)] - block.start for tag, own in sets.items()}
        clashes = dim_of(block.shape) < dim and block.tag in taken.intersection(tag for _, tag in side_sets)
        contents.add(block.shape, block.nodes, tags | {"block=" * clashes + block.tag: np.arange(len(block.nodes))})
    for place, tag in side_sets:
        owners, sides = members(f"elem_ss{place}"), integers(arrays.get(f"side_ss{place}", np.empty(0))).ravel()
        if not sum(_add_sides(contents, block, dim, tag, owners, sides) for block in blocks) and len(sides):
            contents.skip("side set", tag)
    for _, tag in _names(contents, arrays, "ns"):
        contents.skip("node set", tag)
    return contents
