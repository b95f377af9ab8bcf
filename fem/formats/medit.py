"""The text format of Medit, which BAMG, FreeFEM, Mmg and TetGen also write."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fem.formats.contents import Contents, by_label, unsupported
from fem.formats.export import Export, table
from fem.formats.scanning import damaged, numbers
from fem.formats.shapes import SIMPLICES

_KEYWORD = re.compile(rb"(?<![A-Za-z])([A-Za-z]{3}\w*+)(?<!nan)(?<!NaN)(?<!NAN)(?<![Ii]nf)(?<!INF)(?<!nfinity)")
_ELEMENTS = {
    "edges": ("lines", 2),
    "edgesp2": ("lines", 3),
    "edgesp3": ("lines", 4),
    "triangles": ("triangles", 3),
    "trianglesp2": ("triangles", 6),
    "trianglesp3": ("triangles", 10),
    "tetrahedra": ("tetrahedra", 4),
    "tetrahedrap2": ("tetrahedra", 10),
    "tetrahedrap3": ("tetrahedra", 20),
    "quadrilaterals": ("quadrilaterals", 4),
    "quadrangles": ("quadrilaterals", 4),
    "quadrilateralsq2": ("quadrilaterals", 9),
    "hexahedra": ("hexahedra", 8),
    "hexaedra": ("hexahedra", 8),
    "hexahedraq2": ("hexahedra", 27),
    "prisms": ("prisms", 6),
    "pentahedra": ("prisms", 6),
    "pyramids": ("pyramids", 5),
}
_OTHER_CELLS = re.compile(r"(triangles|tetrahedra|quadrilaterals|hexahedra|hexaedra|prisms|pyramids)([pq]\d)?|poly\w+")


def _rows(keyword: str, text: bytes, dtype: type, *widths: int) -> np.ndarray:
    values = numbers(text, dtype)
    for width in widths:
        if len(values) and len(values) - 1 == values[0].item() * width:
            return values[1:].reshape(-1, width)
    raise damaged(f"the section of {keyword} does not hold as many as it announces")


def read(data: bytes, path: Path) -> Contents:
    for mark, pattern in ((b"#", rb"#[^\n]*"), (b'"', rb'"[^"]*"')):
        data = re.sub(pattern, b"", data) if mark in data else data
    _, *parts = _KEYWORD.split(data)
    contents, dim = Contents(numbers=1), 3
    for word, text in zip(parts[::2], parts[1::2], strict=True):
        keyword = word.decode().lower()
        if keyword == "end":
            return contents
        if keyword == "dimension":
            dim = 2 if numbers(text).tolist() == [2] else 3
        elif keyword == "vertices":
            if len(contents.points):
                raise damaged("it has two sections of vertices")
            rows = _rows(keyword, text, float, dim + 1, 4)  # some write z even in dimension 2
            contents.points = rows[:, :-1]
            contents.note_point_labels("the references of the vertices", rows[:, -1])
        elif keyword in _ELEMENTS:
            shape, nodes = _ELEMENTS[keyword]
            rows = _rows(keyword, text, int, nodes + 1)
            contents.add(shape, rows[:, :-1], by_label(rows[:, -1]))
        elif _OTHER_CELLS.fullmatch(keyword) and numbers(text).any():
            raise unsupported(f"a section of {word.decode()}")
    contents.notes.append("The closing End is missing. If the file was cut short, cells or tags are missing too.")
    return contents


def write(mesh: Export, path: Path) -> Iterator[bytes]:
    yield b"MeshVersionFormatted 2\n\nDimension %d\n\nVertices\n%d\n" % (mesh.dim, len(mesh.points))
    yield from table(mesh.points, np.zeros(len(mesh.points), int))
    for elements, labels in zip((mesh.cells, mesh.facets), mesh.numeric_labels(), strict=True):
        if len(labels):
            keyword = SIMPLICES[elements.vertices.shape[1] - 1].replace("lines", "edges").title()
            yield f"\n{keyword}\n{len(labels)}\n".encode()
            yield from table(elements.vertices + 1, labels)
    yield b"\nEnd\n"
