"""Cells with VTK's type codes, and tags as arrays of cell data: the common ground of VTK, VTU and XDMF."""

import json
import re
from collections.abc import Mapping

import numpy as np

from fem.formats import layouts
from fem.formats.contents import Contents, Members, by_label
from fem.formats.export import Export
from fem.formats.limits import require_few_tags
from fem.formats.scanning import damaged, gather, integers
from fem.formats.shapes import SHAPES, dim_of

LABELS, TAG_TABLE = "labels", "mixfem_tags"  # the names of our array of labels, and of the table that explains them

_CODES = {
    "points": (0, 1, 2),
    "lines": (3, 4, 21, 35, 68, 75),
    "triangles": (5, 22, 34, 69, 76),
    "tetrahedra": (10, 24, 71, 78),
    "quadrilaterals": (8, 9, 23, 28, 70, 77),
    "hexahedra": (11, 12, 25, 29, 72, 79),
    "prisms": (13, 26, 32, 73),
    "pyramids": (14, 27, 74),
    "triangle strips": (6,),
    "polygons": (7,),
    "polyhedra": (42,),
}
_SHAPES = {code: shape for shape, codes in _CODES.items() for code in codes}
_SMALL = {(6, 3): "triangles", (7, 3): "triangles", (7, 4): "quadrilaterals"}
# Pixels and voxels list their corners row by row, and not round the cell.
_ROW_BY_ROW: dict = {(8, 4): [0, 1, 3, 2], (11, 8): [0, 1, 3, 2, 4, 5, 7, 6]}
_BEZIER = (76, 77, 78, 79)  # their further points are control points, which do not lie on the cell
_SIZES = {3: 2, 5: 3, 10: 4, 21: 3, 22: 6, 24: 10}
_LABEL_NAME = re.compile(
    r"gmsh:physical|\w+:(ref|index)|name_to_read|cellentityids|f|(.*[ _:])?"
    r"(label|tag|marker|region|(sub)?domain|material|mat|boundar(y|ie)|attribute|group|physical)s?_?(ids?)?",
    re.IGNORECASE,
)
_NOT_LABELS = re.compile(r"gmsh:geometrical|vtk.*|(.*(global|original|elem|element)_?\w*)ids?", re.IGNORECASE)
MOST_VALUES = 256  # an array with an unknown name and more values than this is data


def named_as_labels(name: str) -> bool:
    """Whether arrays of this name usually hold labels."""
    return bool(_LABEL_NAME.fullmatch(name[-100:]))


def note_point_array(contents: Contents, name: str) -> None:
    """Note an array of point data, if its name is one for labels."""
    if named_as_labels(name) and len(name) > 1:
        contents.point_labels.append(f"the point array {name!r}")


def tags_from_arrays(
    contents: Contents, arrays: Mapping[str, np.ndarray], table: Mapping[str, list[int]] | None
) -> dict[str, np.ndarray]:
    """The rows in each tag. The likeliest array of labels gives tags like '7', and any others like 'array=7'."""
    if table is not None and LABELS in arrays:
        rows, none = by_label(arrays[LABELS]), np.empty(0, np.int64)
        parts = {tag: [rows.get(str(n), none) for n in labels] for tag, labels in table.items()}
        require_few_tags(sum(len(part) for own in parts.values() for part in own), len(arrays[LABELS]))
        return {tag: np.concatenate([none, *own]) for tag, own in parts.items()}
    candidates: list[tuple[bool, bool, int, str]] = []
    for name, values in arrays.items():
        named, real = named_as_labels(name), values.dtype.kind == "f"
        if real and not ((np.abs(values) < 2**53).all() and (values % 1 == 0).all()):
            continue
        if not named and _NOT_LABELS.fullmatch(name[:100]):
            continue
        distinct = 0 if named else len(np.unique(values))
        if named or not (real or distinct > MOST_VALUES or name.startswith("skfem:")):
            candidates.append((not named, not (values > 0).any(), len(candidates), name))
        elif 1 < distinct <= len(values) / 2 and not (real and distinct > MOST_VALUES):
            contents.skip("cell array", name, "An array gives tags if it has a name such as 'labels' or 'region'.")
    tags = {}
    for rank, (*_, name) in enumerate(sorted(candidates)):
        for label, members in by_label(arrays[name]).items():
            if (name, label) != ("gmsh:physical", "0"):
                tags[f"{name}={label}" if rank else label] = members
    return tags


def with_sets(tags: Members, sets: Members) -> dict[str, np.ndarray]:
    """The tags of arrays and named sets together. A set whose name is taken becomes 'set=name'."""
    return dict(tags) | {f"set={name}" if name in tags else name: rows for name, rows in sets.items()}


def parse_table(text: str | bytes) -> dict[int, dict[str, list[int]]]:
    """The labels that make up each tag, by dimension."""
    try:
        return {int(d): {tag: list(map(int, n)) for tag, n in tags.items()} for d, tags in json.loads(text).items()}
    except (ValueError, TypeError, AttributeError):
        raise damaged("its table of tags cannot be read") from None


def add_cells(
    contents: Contents,
    types: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    connectivity: np.ndarray,
    arrays: Mapping[str, np.ndarray],
    table: Mapping[int, Mapping[str, list[int]]],
    sets: Members | None = None,
) -> None:
    """Add cells whose nodes are `sizes` entries of `connectivity` from `starts` on, with one value each in `arrays`."""
    if any(len(array) != len(types) for array in (starts, *arrays.values())):
        raise damaged("its arrays of cell data differ in length")
    if ((sizes < 0) | (starts < 0) | (starts + sizes > len(connectivity))).any():
        raise damaged("the offsets of its cells are wrong")
    own = np.flatnonzero(integers(arrays.get("vtkGhostType", np.zeros(len(types), int))) % 2 == 0)
    for code, of_type in by_label(types[own]).items():
        for size, of_size in by_label(sizes[own[of_type]]).items():
            rows, kind, nodes = own[of_type[of_size]], int(code), int(size)
            shape = _SMALL.get((kind, nodes)) or _SHAPES.get(kind, f"cells of VTK's type {kind}")
            if _SIZES.get(kind, nodes) != nodes:
                raise damaged(f"it has {shape} with {nodes} nodes")
            dim = dim_of(shape)
            own_arrays = {name: array[rows] for name, array in arrays.items()} if dim else {}
            tags = tags_from_arrays(contents, own_arrays, table.get(dim))
            tags = with_sets(tags, {name: np.flatnonzero(np.isin(rows, of)) for name, of in (sets or {}).items()})
            block = gather(connectivity, starts[rows], nodes)[:, _ROW_BY_ROW.get((kind, nodes), slice(None))]
            layout = layouts.UNKNOWN if kind in _BEZIER and nodes > SHAPES[shape].corners else None
            for piece in [block[:, first : first + 2] for first in range(nodes - 1)] if kind == 4 else [block]:
                contents.add(shape, piece, tags, layout=layout)


def flat_cells(mesh: Export) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, str]:
    """The types, sizes, connectivity and labels of the cells followed by the tagged facets, and the table of tags."""
    (cell_labels, cell_tags), (facet_labels, facet_tags) = mesh.cells.labels(), mesh.facets.labels()
    sizes = np.repeat([mesh.dim + 1, mesh.dim], [len(cell_labels), len(facet_labels)])
    return (
        np.array([0, 1, 3, 5, 10], np.uint8)[sizes],
        sizes,
        np.concatenate([mesh.cells.vertices.ravel(), mesh.facets.vertices.ravel()]),
        np.concatenate([cell_labels, facet_labels]).astype(np.int32),
        json.dumps({mesh.dim: cell_tags, mesh.dim - 1: facet_tags}),
    )
