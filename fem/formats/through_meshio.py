"""The formats that meshio reads for us: binary Medit, and Salome's MED."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from fem.formats.contents import Contents, by_label
from fem.formats.scanning import damaged

_SHAPES = {"vertex": "points", "line": "lines", "triangle": "triangles", "tetra": "tetrahedra"}
_SHAPES |= {"quad": "quadrilaterals", "hexahedron": "hexahedra", "wedge": "prisms", "pyramid": "pyramids"}


def read(data: bytes, path: Path) -> Contents:
    import meshio

    contents, printed, med = Contents(), io.StringIO(), path.suffix.lower() == ".med"
    try:
        with redirect_stdout(printed), redirect_stderr(printed):
            # The readers themselves, since meshio.read ends the process when they fail.
            if med:
                file = meshio.med.read(io.BytesIO(data))
            else:
                with open(path, "rb") as stream:
                    file = meshio.medit._medit.read_binary_buffer(stream)
    except Exception as error:
        raise damaged(f"meshio reports {error!r}") from error
    if said := " ".join(printed.getvalue().split()):
        contents.notes.append(f"meshio says: {said}")
    contents.points = file.points
    for index, block in enumerate(file.cells):
        labels = file.cell_data.get("cell_tags" if med else "medit:ref")
        tags = by_label(labels[index]) if labels else {}
        if med:  # a label is a family, which belongs to any number of named groups
            families, tags = tags, {}
            for family, rows in families.items():
                for group in file.cell_tags.get(int(family), []):
                    tags[group] = np.concatenate([tags.get(group, rows[:0]), rows])
        contents.add(_SHAPES.get(re.sub(r"\d", "", block.type), f"cells of type {block.type}"), block.data, tags)
    return contents
