"""TetGen's tables of points, tetrahedra and faces. Any of NAME.node, NAME.ele and NAME.face stands for all three."""

from pathlib import Path

import numpy as np

from fem.errors import MeshError
from fem.formats.cell_data import MOST_VALUES
from fem.formats.contents import Contents, by_label
from fem.formats.recognition import not_read
from fem.formats.scanning import damaged, gather, integers, load, ragged, without_comments


def _table(path: Path, suffix: str) -> tuple[list[int], np.ndarray]:
    """The header of a companion after its count, with zeros for what that leaves out, and its rows."""
    stem = Path(path.name[:-3] if path.suffix.lower() == ".gz" else path.name).stem
    candidates = (path.with_name(stem + end) for end in (suffix, suffix.upper(), suffix + ".gz"))
    file = next(filter(Path.is_file, candidates), None)
    values, starts, widths = ragged(without_comments(load(file), b"#").replace(b",", b" ") if file else b"")
    if not len(starts) and suffix != ".face":
        raise MeshError(f"Its companion {stem}{suffix} is missing or empty. Keep TetGen's files together.")
    count, *header = np.pad(integers(values[: widths[:1].sum()]), (0, 4)).tolist()
    if count != len(starts[1:]):
        raise damaged(f"{stem}{suffix} does not hold the {count} rows that it announces")
    return header, gather(values, starts[1:], widths[1:].min()) if count else np.empty((0, 0))


def _columns(rows: np.ndarray, count: int) -> np.ndarray:
    if rows.shape[1] < count:
        raise damaged(f"a row has fewer than {count} numbers")
    return rows[:, :count]


def _regions(contents: Contents, attribute: np.ndarray) -> dict[str, np.ndarray]:
    """An attribute is a real number. One with many values, not all of them whole, is a field."""
    values, labels = np.unique(attribute, return_inverse=True)
    if len(values) > MOST_VALUES and (values % 1).any():
        contents.skip("attribute", "1")
        return {}
    return by_label(labels, {label: f"{value:.15g}" for label, value in enumerate(values.tolist())})


def read(data: bytes, path: Path) -> Contents:
    (dim, attributes, marked, *_), points = _table(path, ".node")
    if dim == 2:
        raise not_read("a mesh of the program Triangle", "Pass its arrays to fem.Mesh, or mesh the domain in Gmsh.")
    contents = Contents(integers(_columns(points, 4)[:, 0]))
    contents.points = points[:, 1:4]
    if marked:
        contents.note_point_labels("the markers of the points", _columns(points, 5 + attributes)[:, -1])
    (nodes, attributes, *_), cells = _table(path, ".ele")
    if nodes == 10:
        raise not_read("a TetGen mesh of second order", "Run TetGen without -o2.")
    cells = _columns(cells, 5 + bool(attributes))
    contents.add("tetrahedra", cells[:, 1:5], _regions(contents, cells[:, 5]) if attributes else {})
    if attributes > 1:
        contents.skip("attribute", "2")
    (marked, *_), faces = _table(path, ".face")
    if marked and len(faces):
        contents.add("triangles", faces[:, 1:4], by_label(_columns(faces, 5)[:, 4]))
        contents.zero_is_unmarked = True
    return contents
