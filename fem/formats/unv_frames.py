"""The coordinate systems and the unit of length of a universal file."""

import numpy as np

from fem.errors import MeshError
from fem.formats.contents import Contents, by_label
from fem.formats.scanning import Cursor, integers, numbers

_UNITS = {1: "metre", 2: "foot", 3: "metre", 4: "foot", 5: "millimetre", 6: "centimetre", 7: "inch"}
_UNITS |= {8: "millimetre", 10: "millimetre"}
_CARTESIAN = 0

Systems = dict[str, tuple[int, np.ndarray]]


def read_systems(body: bytes) -> Systems:
    """Dataset 2420: by label, the kind of each and its matrix, whose rows are its three axes and its origin."""
    cursor, systems = Cursor(body.split(b"\n", 2)[2] + b"\n"), {}  # after the part's number and its name
    while header := cursor.line():
        label, kind, *_ = numbers(header, int).tolist()
        cursor.until(b"\n")  # its name, which may be blank
        systems[str(label)] = kind, cursor.take(12, float).reshape(4, 3)
    return systems


def place_points(contents: Contents, labels: np.ndarray, systems: Systems) -> None:
    """Bring each point from the system that it names to the global one. Gmsh names one that it does not define."""
    for label, rows in by_label(integers(labels)).items():
        kind, matrix = systems.get(label, (_CARTESIAN, np.eye(4, 3)))
        if kind != _CARTESIAN:
            raise MeshError(
                f"It has points in the system {label}, which is cylindrical or spherical, and programs disagree on "
                "how those are stored. Export the points in a Cartesian system."
            )
        if not np.allclose(matrix[:3], matrix[:3].T):
            contents.notes.append(
                f"The coordinate system {label} is turned. The rows of its matrix were taken as its axes; Salome takes "
                "the columns. Check where the mesh lies."
            )
        if (matrix != np.eye(4, 3)).any():
            contents.points[rows] = contents.points[rows] @ matrix[:3] + matrix[3]


def tell_unit(contents: Contents, body: bytes) -> None:
    """Dataset 164. Some programs divide by its factor and some multiply, so the numbers stay as they are."""
    header, _, factors = body.partition(b"\n")
    unit, factor = _UNITS.get(int(header[:10])), numbers(factors)[0]
    if factor != 1 or unit not in ("metre", None):
        named = f"is the {unit}" if unit not in ("metre", None) else "is not the metre"
        contents.notes.append(
            f"Its unit of length {named} (the file gives the factor {factor:g}). The coordinates were kept as they "
            "are. For metres, scale them with fem.transform, as in fem.transform(mesh, lambda x: x / 1000)."
        )
