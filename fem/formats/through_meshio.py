"""The formats that meshio reads for us. Around it, we keep the tags that it drops and refuse what it would misread."""

import io
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from fem.errors import MeshError
from fem.formats.contents import Contents, by_label
from fem.formats.scanning import damaged, without_comments

_SHAPES = {"vertex": "points", "line": "lines", "triangle": "triangles", "tetra": "tetrahedra"}
_SHAPES |= {"quad": "quadrilaterals", "hexahedron": "hexahedra", "wedge": "prisms", "pyramid": "pyramids"}


@contextmanager
def _quiet_meshio(contents: Contents, data: bytes) -> Iterator[tuple[Any, Path]]:
    """The module, silenced, and a file with the `data`: its readers need a file on disk, and not zipped.

    Call the readers themselves, since meshio.read ends the process when they fail.
    """
    import meshio

    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "mesh")).write_bytes(data)
        try:
            with redirect_stdout(printed), redirect_stderr(printed):
                yield meshio, copy
        except MeshError:
            raise
        except Exception as error:
            raise MeshError(
                f"meshio, which reads this format, reports {repr(error)[:200]}. Either the file is truncated or "
                "damaged, or it uses a part of the format that meshio lacks. Export it again, or as a Gmsh file."
            ) from error
    if said := " ".join(printed.getvalue().split()):
        contents.notes.append(f"meshio says: {said[:300]}")


def _add(contents: Contents, file: Any, key: str, tags: Callable[[np.ndarray], dict] = by_label) -> Contents:
    """Add the points and cells of meshio's `file`, with the `tags` of its cell data `key`."""
    contents.points, labels = np.asarray(file.points, float), file.cell_data.get(key)
    for index, block in enumerate(file.cells):
        shape = _SHAPES.get(re.sub(r"\d", "", block.type), f"cells of type {block.type}")
        contents.add(shape, block.data, tags(labels[index]) if labels else {})
    return contents


def read_meshb(data: bytes, path: Path) -> Contents:
    contents = Contents()
    with _quiet_meshio(contents, data) as (meshio, copy), open(copy, "rb") as stream:
        file = meshio.medit._medit.read_binary_buffer(stream)
    contents.note_point_labels("the references of the vertices", file.point_data.get("medit:ref", np.empty(0)))
    return _add(contents, file, "medit:ref")


def read_su2(data: bytes, path: Path) -> Contents:
    contents = Contents()
    text = re.split(rb"\n(?:FFD_NBOX|NPERIODIC)", re.sub(rb"\n +", b"\n", b"\n" + without_comments(data, b"%")))[0]
    text = re.sub(rb"(\n[A-Z_]+) +=", rb"\1=", text)
    if text.count(b"\nNDIME=") > 1:
        raise MeshError("It holds several zones. Save each in a file of its own.")
    # meshio keeps only numbers, and fails on a marker with no elements.
    head, *markers = re.split(rb"\nMARKER_TAG=(.*)", text)
    names = {number: contents.decode(name.strip()) for number, name in enumerate(markers[::2], 1)}
    bodies = (re.sub(rb"\A\nMARKER_ELEMS= *0\b", b"", body) for body in markers[1::2])
    text = head + b"".join(b"\nMARKER_TAG= %d%s" % entry for entry in enumerate(bodies, 1))
    with _quiet_meshio(contents, text + b"\n") as (meshio, copy):
        file = meshio.su2.read(copy)
    announced = sum(map(int, re.findall(rb"\n(?:NELEM|MARKER_ELEMS)= *(\d+)", text)))
    if announced != sum(map(len, file.cells)):
        raise damaged(f"it does not hold the {announced} elements that it announces")
    return _add(contents, file, "su2:tag", lambda labels: by_label(labels, names) if labels.all() else {})
