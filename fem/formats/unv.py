"""The universal format of I-DEAS, which Salome exports: datasets of nodes, elements and groups between lines of -1."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from fem.errors import MeshError
from fem.formats.contents import Contents, Numbering, by_label
from fem.formats.limits import KEYWORD, Allowance
from fem.formats.scanning import Cursor, damaged, gather, integers, numbers, records
from fem.formats.shapes import SHAPES, dim_of
from fem.formats.unv_frames import Systems, place_points, read_systems, tell_unit

_DELIMITER = re.compile(rb"\n[ \t]{0,5}-1[ \t\r]*(?=\n|\Z)")  # -1 as a value stands further right
_BEAMS = (11, 21, 22, 23, 24, 25, 31, 32)  # these have three more numbers before their nodes
_CODES = {
    "lines": (*_BEAMS, 171, 172),
    "triangles": (41, 42, 51, 52, 61, 62, 72, 74, 81, 82, 91, 92),
    "tetrahedra": (111, 118),
    "quadrilaterals": (44, 45, 46, 54, 55, 56, 64, 65, 66, 71, 75, 76, 84, 85, 94, 95, 96),
    "prisms": (101, 102, 103, 112, 113, 114),
    "hexahedra": (104, 105, 106, 115, 116, 117),
    "pyramids": (312,),
    "points": (121, 122, 136, 137, 138, 139, 141, 142, 151, 152, 161),  # springs, masses and the like
}
_SHAPES = {code: shape for shape, codes in _CODES.items() for code in codes}
# The nodes of second-order elements alternate with the corners.
_CORNERS_FIRST = {
    ("lines", 3): [0, 2, 1],
    ("triangles", 6): [0, 2, 4, 1, 3, 5],
    ("triangles", 7): [0, 2, 4, 1, 3, 5],  # the node in the middle adds nothing to the shape
    ("tetrahedra", 10): [0, 2, 4, 9, 1, 3, 5, 6, 7, 8],
    ("quadrilaterals", 8): [0, 2, 4, 6, 1, 3, 5, 7],
    ("quadrilaterals", 9): [0, 2, 4, 6, 1, 3, 5, 7, 8],
    ("prisms", 15): [0, 2, 4, 9, 11, 13, 1, 3, 5, 6, 7, 8, 10, 12, 14],
    ("hexahedra", 20): [0, 2, 4, 6, 12, 14, 16, 18, 1, 3, 5, 7, 8, 9, 10, 11, 13, 15, 17, 19],
}
_GROUPS = {2417: 2, 2429: 2, 2430: 2, 2432: 2, 2435: 4, 2452: 4, 2467: 4, 2477: 4}  # the numbers for each member
_NODE, _ELEMENT = 7, 8  # the kinds of members

_Groups = dict[str, list[np.ndarray]]


def _read_groups(contents: Contents, body: bytes, width: int, groups: _Groups, allowance: Allowance) -> None:
    cursor = Cursor(body)
    while header := cursor.line():
        allowance.spend(KEYWORD, "groups", "unzip it first")
        number, *_, count = numbers(header, int).tolist()
        name = contents.decode(cursor.until(b"\n").strip()) or str(number)
        kinds, members = cursor.take(count * width, int).reshape(count, width).T[:2]
        groups[name].append(members[kinds == _ELEMENT])
        if (kinds == _NODE).any():
            contents.skip("group of nodes", name)


def _add_elements(contents: Contents, values: np.ndarray, groups: _Groups) -> None:
    """An element is its number, type, property, material, colour and count of nodes, and then the nodes."""
    starts = records(values, lambda head: (2, 6 + 3 * (head[0] in _BEAMS) + max(head[1], 1)), keys=(1, 5))
    numbering = Numbering(values[starts], "element")
    members = {name: numbering.find(np.concatenate(parts)) for name, parts in groups.items()}
    if not any(map(len, members.values())) and len(properties := by_label(values[starts + 2])) > 1:
        members = properties
    for code, of_type in by_label(values[starts + 1]).items():
        shape = _SHAPES.get(int(code), f"elements of UNV's type {code}")
        for count, of_size in by_label(values[starts[of_type] + 5]).items():
            rows, place = of_type[of_size], np.full(len(starts), -1)
            place[rows] = np.arange(len(rows))
            nodes = gather(values, starts[rows] + 6 + 3 * (int(code) in _BEAMS), int(count))
            if (shape, int(count)) in _CORNERS_FIRST:
                nodes = nodes[:, _CORNERS_FIRST[shape, int(count)]]
            elif dim_of(shape) and int(count) != SHAPES[shape].corners:
                raise damaged(f"it has {shape} with {count} nodes")
            tags = {name: place[own][place[own] >= 0] for name, own in members.items()}
            contents.add(shape, nodes, tags, values[starts[rows]])


def read(data: bytes, path: Path) -> Contents:
    contents, parts = Contents(), _DELIMITER.split(b"\n" + data)
    if len(parts) % 2 == 0 or any(map(bytes.strip, parts[::2])):
        raise damaged("a dataset does not begin and end with a line of -1")
    nodes, elements = [np.empty((0, 7))], [np.empty(0, np.int64)]
    groups: _Groups = defaultdict(list)
    systems: Systems = {}
    (allowance := Allowance.of(path)).spend(KEYWORD * len(parts), "datasets", "unzip it first")
    for part in parts[1::2]:
        header, _, body = part.lstrip().partition(b"\n")
        kind = int(header.split()[0].rstrip(b"b"))
        if kind in (15, 781, 2411):
            nodes.append(numbers(body).reshape(-1, 7))
        elif kind == 2412:
            elements.append(numbers(body, int))
        elif kind in _GROUPS:
            _read_groups(contents, body + b"\n", _GROUPS[kind], groups, allowance)
        elif kind == 2420:
            allowance.spend(KEYWORD * body.count(b"\n"), "coordinate systems", "unzip it first")
            systems |= read_systems(body)
        elif kind in (156, 164):
            tell_unit(contents, body)
        elif kind == 18:
            contents.notes.append(
                "Its coordinate systems are in the old dataset 18, and were not applied to the points."
            )
        elif kind in (71, 780):
            raise MeshError(f"Its elements are in the old dataset {kind}. Export it again with dataset 2412.")
        elif kind in (752, 790, 791, 792):
            contents.skip("dataset", str(kind))
    rows = np.concatenate(nodes)
    contents.numbers, contents.points = integers(rows[:, 0]), rows[:, 4:]
    place_points(contents, rows[:, 1], systems)
    _add_elements(contents, np.concatenate(elements), groups)
    return contents
