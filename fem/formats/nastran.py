"""Nastran's bulk data. The numbers of the elements' properties become tags."""

import re
from pathlib import Path

import numpy as np

from fem.errors import MeshError
from fem.formats.contents import Contents, by_label, unsupported
from fem.formats.nastran_cards import Cards
from fem.formats.scanning import damaged, integers, without_comments
from fem.formats.shapes import SHAPES

# By the pattern of a card's name: the shape, and the counts of nodes that it may have. Further fields are no nodes.
_ELEMENTS = {
    "CROD|CTUBE|CBAR|CBEAM": ("lines", (2,)),
    "CTRIA[3R]|CTRAX3|CPLST[NS]3": ("triangles", (3,)),
    "CTRIA6|CTRIAX6?|CTRAX6|CPLST[NS]6": ("triangles", (3, 6)),
    "CQUAD[4R]|CSHEAR|CQUADX4|CPLST[NS]4": ("quadrilaterals", (4,)),
    "CQUADX?8|CPLST[NS]8": ("quadrilaterals", (4, 8)),
    "CQUAD[9X]?": ("quadrilaterals", (4, 8, 9)),
    r"CTETRA\d*": ("tetrahedra", (4, 10)),
    r"CPYRAM?\d*": ("pyramids", (5, 13)),
    r"CPENTA\d*": ("prisms", (6, 15)),
    r"CHEXA\d*": ("hexahedra", (8, 20)),
}
_WANTED = rb"C(?:TRI|TRAX|TETRA|QUAD|SHEAR|PLST|HEXA|PENTA|PYRA)|(?:GRID|GRDSET|CROD|CTUBE|CBAR|CBEAM)\b"
_REFUSED = {
    rb"\n *INCLUDE": "It includes other files. Give the one with the mesh, or export the model as a single file.",
    rb"\n *BEGIN +SUPER": "It has superelements, each with its own numbers. Export the model as a single part.",
    rb"\n *=": "It repeats cards by '='. Export them written out.",
}


def _read_points(contents: Contents, cards: Cards) -> None:
    grids, defaults = (np.flatnonzero(cards.names == name) for name in (b"GRID", b"GRDSET"))
    if np.nan_to_num(cards.field(grids, 1), nan=np.nansum(cards.field(defaults, 1))).any():
        raise MeshError("Its points are in local coordinate systems. Export them in the basic system.")
    rows = np.column_stack([cards.field(grids, 0), *(np.nan_to_num(cards.field(grids, 2 + i)) for i in range(3))])
    if len(np.unique(rows[:, 0])) < len(rows):  # Nastran passes over a card that is given twice
        rows = rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]
    contents.numbers, contents.points = integers(rows[:, 0]), rows[:, 1:]


def _read_elements(contents: Contents, cards: Cards, name: str, names: dict[int, str]) -> None:
    if not (kinds := [kind for pattern, kind in _ELEMENTS.items() if re.fullmatch(pattern, name)]):
        raise unsupported(f"elements of type {name}")
    (shape, counts), own = kinds[0], np.flatnonzero(cards.names == name.encode())
    nodes = np.nan_to_num(np.column_stack([cards.field(own, 2 + i) for i in range(counts[-1])]))
    if name == "CTRIAX6":  # its corners alternate with the nodes on its edges
        nodes = nodes[:, [0, 2, 4, 1, 3, 5]]
    if not nodes[:, : SHAPES[shape].corners].all():
        raise damaged(f"a {name} lacks a corner")
    sizes = np.max([count * nodes[:, :count].all(axis=1) for count in counts], axis=0)
    if (np.count_nonzero(nodes, axis=1) > sizes).any():
        contents.notes.append(f"Some {name} have nodes on only some of their edges. These are read as straight.")
    # A blank property has the number of its element. Where all are blank, the file means no groups at all.
    blank = np.isnan(properties := cards.field(own, 1))
    properties[blank] = cards.field(own[blank], 0)
    for size, rows in by_label(sizes).items():
        tags = {} if blank.all() else by_label(properties[rows], names)
        contents.add(shape, nodes[rows, : int(size)], tags, own[rows])


def _property_names(contents: Contents, data: bytes) -> dict[int, str]:
    """Nastran has no names, so HyperMesh and ANSA put them in comments."""
    for name in re.findall(rb'\$HMNAME COMP +\d+ *"([^"\n]*)"', data):
        contents.skip("component", contents.decode(name))
    comments = re.findall(rb'\$HMNAME PROP +(\d+) *"([^"\n]*)"|\$ANSA_NAME_COMMENT;(\d+);P\w+;([^;\n]*)', data)
    return {int(a or c): contents.decode(b or d) for a, b, c, d in comments}


def read(data: bytes, path: Path) -> Contents:
    contents, text = Contents(), b"\n" + without_comments(data, b"$").upper()
    text, *after = re.split(rb"\n *ENDDATA", re.split(rb"\n *BEGIN +BULK.*", text, maxsplit=1)[-1], maxsplit=1)
    if not after:
        contents.notes.append("The closing ENDDATA is missing. If the file was cut short, cells are missing too.")
    for pattern, message in _REFUSED.items():
        if re.search(pattern, text):
            raise MeshError(message)
    for number in re.findall(rb"\nSET[13]?\*?[ ,]+(\d+)", text):
        contents.skip("set", number.decode())
    cards, names = Cards(text, _WANTED), _property_names(contents, data)
    _read_points(contents, cards)
    for name in np.setdiff1d(cards.names, [b"GRID", b"GRDSET"]):
        _read_elements(contents, cards, name.decode("latin-1"), names)
    return contents
