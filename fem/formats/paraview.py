"""Fields for ParaView: VTK files with a Lagrange cell for each cell of the mesh, and collections of such files."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fem.errors import InputError
from fem.fields.expression import Expression, finest_mesh, from_scalars, scalars
from fem.fields.facets import facets_of
from fem.fields.operators import coordinates
from fem.fields.paths import Paths
from fem.fields.sampling import checked_expression, on_facets, sampling_degree
from fem.formats.vtu import data_array
from fem.mesh.curving import orientations
from fem.mesh.geometry import first_sides, positions
from fem.mesh.mesh import Mesh
from fem.runtime.distributed import on_first_rank
from fem.runtime.files import atomic_path

FilePath = str | os.PathLike[str]

_MAX_DEGREE = 10
# VTK's numbers for the linear and the Lagrange cell, and its order of edges and faces, by dimension.
_CELL_TYPES = {1: (3, 68), 2: (5, 69), 3: (10, 71)}
_EDGES = {1: [(0, 1)], 2: [(0, 1), (1, 2), (2, 0)], 3: [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]}
_FACES: dict[int, list] = {1: [], 2: [], 3: [(0, 1, 3), (2, 3, 1), (0, 3, 2), (0, 2, 1)]}


@cache
def _nodes(dim: int, degree: int) -> np.ndarray:
    """The barycentric coordinates of a Lagrange cell's nodes, times `degree`, in VTK's order; shape (n, dim + 1)."""
    if degree <= 0:
        return np.zeros((int(degree == 0), dim + 1), int)
    unit, steps = np.eye(dim + 1, dtype=int), np.arange(1, degree)[:, None]
    edges = [(degree - steps) * unit[a] + steps * unit[b] for a, b in _EDGES[dim]]
    faces = [(_nodes(2, degree - 3) + 1) @ unit[list(face)] for face in _FACES[dim]]
    return np.vstack([degree * unit, *edges, *faces, *([_nodes(dim, degree - dim - 1) + 1] if dim > 1 else [])])


def _attribute(text: str) -> str:
    """`text` for an XML attribute. Characters that XML cannot hold at all are spelt out as Python would."""
    text = re.sub("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", lambda found: ascii(found[0])[1:-1], text)
    return re.sub("[&<>\"']|[^ -~]", lambda found: f"&#{ord(found[0])};", text)


def _padded(values: np.ndarray) -> np.ndarray:
    """Values of shape (n, *shape) as rows, with vectors and tensors of the plane filled up to those of space."""
    if values.shape[1:] in ((2,), (2, 2)):
        values = np.pad(values, [(0, 0)] + [(0, 1)] * (values.ndim - 1))
    return values.reshape(len(values), -1)


class _Block(NamedTuple):
    """Cells of one `kind`, each with `points` (cells, nodes, dim) of its own, which it takes in an `order`."""

    kind: int
    points: np.ndarray
    order: np.ndarray


def _grid(blocks: list[_Block], data: dict[bytes, Iterable[tuple[str, np.ndarray]]]) -> Iterator[bytes]:
    """The `data` are arrays by name, for the sections of the points and of the cells."""
    sizes = np.concatenate([np.full(len(block.points), block.points.shape[1]) for block in blocks])
    points = np.concatenate([block.points.reshape(-1, block.points.shape[2]) for block in blocks])
    yield (
        b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        b'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
        b'<Piece NumberOfPoints="%d" NumberOfCells="%d">\n<Points>\n' % (len(points), len(sizes))
    )
    yield data_array("Points", _padded(points), ' NumberOfComponents="3"') + b"</Points>\n<Cells>\n"
    ends, index = np.cumsum(sizes), np.int32 if len(points) < 2**31 else np.int64
    within = np.concatenate([np.broadcast_to(block.order, block.points.shape[:2]).ravel() for block in blocks])
    yield data_array("connectivity", (np.repeat(ends - sizes, sizes) + within).astype(index))
    yield data_array("offsets", ends.astype(index))
    yield (
        data_array("types", np.concatenate([np.full(len(b.points), b.kind, np.uint8) for b in blocks])) + b"</Cells>\n"
    )
    for section, arrays in data.items():
        yield b"<%s>\n" % section
        for name, values in arrays:
            rows = _padded(values)
            yield data_array(name, rows, f' NumberOfComponents="{rows.shape[1]}"' if values.ndim > 1 else "")
        yield b"</%s>\n" % section
    yield b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"


def _order(nodes: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """VTK wants simplices oriented positively; exchanging two vertices turns round those with negative `signs`."""
    mirrored = (nodes[:, None, [1, 0, *range(2, nodes.shape[1])]] == nodes).all(axis=2).argmax(axis=1)
    return np.where(signs[:, None] < 0, mirrored, np.arange(len(nodes)))


def _cells(mesh: Mesh, degree: int) -> _Block:
    nodes = _nodes(mesh.dim, degree)
    points = nodes / degree @ mesh.points[mesh.cells]
    if mesh.is_curved:
        points[mesh.curved_cells] = positions(mesh, np.flatnonzero(mesh.curved_cells), nodes / degree)
    return _Block(_CELL_TYPES[mesh.dim][degree > 1], points, _order(nodes, orientations(mesh)))


def _facets(mesh: Mesh, facets: np.ndarray, degree: int) -> _Block:
    """With their normals out of their first cells."""
    nodes, (cells, local) = _nodes(mesh.dim - 1, degree), first_sides(mesh, facets)
    order = _order(nodes, orientations(mesh)[cells] * (-1) ** local)
    points = on_facets(coordinates(mesh), facets, nodes[:, 1:] / degree)
    return _Block(_CELL_TYPES[mesh.dim - 1][degree > 1], points, order)


def _fields(mesh: Mesh, fields: dict[str, Expression], degree: int, dtype: np.dtype) -> Iterator[bytes]:
    homes = {name: facets_of(field) for name, field in fields.items()}
    has_cells = any(home is None for home in homes.values())
    facets = np.unique(np.concatenate([np.empty(0, int), *(home for home in homes.values() if home is not None)]))

    def values(name: str, constant: bool) -> np.ndarray:
        field, home, parts = fields[name], homes[name], []
        inside, along = (
            np.full((1, dim), 1 / (dim + 1)) if constant else _nodes(dim, degree)[:, 1:] / degree
            for dim in (mesh.dim, mesh.dim - 1)
        )
        if has_cells:
            parts.append(
                field.in_cells(inside)
                if home is None
                else np.full((len(mesh.cells), len(inside), *field.shape), np.nan)
            )
        if len(facets):
            parts.append(np.full((len(facets), len(along), *field.shape), np.nan))
            own = np.isin(facets, facets if home is None else home)
            parts[-1][own] = on_facets(field, facets[own], along)
        return np.concatenate([part.reshape(-1, *field.shape) for part in parts], dtype=dtype)

    def section(constant: bool) -> Iterator[tuple[str, np.ndarray]]:
        return ((name, values(name, constant)) for name in fields if (sampling_degree(fields[name]) == 0) == constant)

    blocks = [*([_cells(mesh, degree)] if has_cells else []), *([_facets(mesh, facets, degree)] if len(facets) else [])]
    yield from _grid(blocks, {b"PointData": section(False), b"CellData": section(True)})


def _write(path: FilePath, suffix: str, parts: Iterable[bytes]) -> None:
    if Path(path).suffix.lower() != suffix:
        raise InputError(f"ParaView knows this kind of file by its suffix, so {os.fspath(path)} must end in {suffix}.")

    def store() -> None:
        with atomic_path(path) as temporary, open(temporary, "wb") as file:
            file.writelines(parts)

    on_first_rank(store)


def write_vtu(path: FilePath, fields: Mapping[str, Any], *, degree: int | None = None, single: bool = False) -> None:
    """Write expressions to a ``.vtu`` file for ParaView, keeping their jumps and their order.

    Each cell has nodes of its own. An expression that is constant on each cell becomes cell data, and any other point
    data. In 2D, vectors are padded to 3 components and tensors to 3 × 3. The file appears whole or not at all.

    Fields on facets are written on lines or triangles. If there are other fields too, the file has those after its
    cells, and a field is NaN wherever it does not live.

    Parameters
    ----------
    path : str or path-like
    fields : dict of str to Expression
        They are written on the finest of their meshes.
    degree : int, optional
        Of the Lagrange cells, from 1 to 10. The default is the highest degree of the fields and of curved cells,
        which holds them exactly. A nonlinear formula in them is interpolated, and so is an RT or BDM field on a
        curved cell.
    single : bool
        Store the values, though not the points, in single precision.
    """
    if not isinstance(fields, Mapping) or not fields:
        raise InputError("Give the fields by name, as in {'u': solution['u']}. For a mesh alone, use mesh.write.")
    if not all(isinstance(name, str) and name for name in fields):
        raise InputError(f"The fields' names must be text and not empty, but they are {list(fields)}.")
    named = {_attribute(name): checked_expression(field, f"The field {name!r}") for name, field in fields.items()}
    if len(named) < len(fields):
        raise InputError(
            f"Two of the names {list(fields)} are alike once control characters are spelt out; rename one."
        )
    mesh = finest_mesh(list(named.values()))
    if mesh is None or any(field.mesh and field.mesh.dim != mesh.dim for field in named.values()):
        raise InputError("The fields must belong to a mesh, or to meshes of one dimension; see fem.coefficient.")
    if degree is None:
        degree = min(
            max(mesh.geometric_order if mesh.is_curved else 1, *map(sampling_degree, named.values())), _MAX_DEGREE
        )
    if not isinstance(degree, int | np.integer) or not 1 <= degree <= _MAX_DEGREE:
        raise InputError(f"degree is {degree!r}; give a whole number from 1 to {_MAX_DEGREE}.")
    named = {name: from_scalars(scalars(field), field.shape, mesh) for name, field in named.items()}
    _write(path, ".vtu", _fields(mesh, named, int(degree), np.dtype("f4" if single else "f8")))


def write_paths(path: FilePath, paths: Paths) -> None:
    starts, ends, ages, owners = segments = paths.segments()
    if not len(starts):
        raise InputError("No particle has moved, so there are no lines to write. Give a longer duration.")
    lines = _Block(_CELL_TYPES[1][0], np.stack([starts, ends], axis=1), np.arange(2))
    by_line = {"speed": segments.speeds, "particle": owners}
    _write(path, ".vtu", _grid([lines], {b"PointData": [("age", ages.ravel())], b"CellData": by_line.items()}))


def write_collection(path: FilePath, files: Iterable[FilePath], times: ArrayLike | None = None) -> None:
    """Write a ``.pvd`` file, which ParaView opens as an animation of levels or time steps.

    Parameters
    ----------
    path : str or path-like
    files : list of str or path-like
        Existing files, by the paths that they were written to, or else relative to the collection's folder.
        The collection names them relative to itself, so that they can be moved together.
    times : array_like, shape (files,), optional
        Increasing; by default 0, 1, 2, ...
    """
    if isinstance(files, str | os.PathLike):
        raise InputError(f"Give a list of files, not the one path {os.fspath(files)!r}.")
    folder = Path(path).parent
    found = [Path(file) if Path(file).is_file() else folder / file for file in files]
    if missing := [file for file in found if not file.is_file()]:
        raise InputError(f"There is no file {missing[0]}. Write the files first, and then their collection.")
    try:
        steps = np.arange(len(found), dtype=float) if times is None else np.asarray(times, float)
    except (TypeError, ValueError):
        steps = np.array(np.nan)
    if steps.shape != (len(found),) or not np.isfinite(steps).all() or (np.diff(steps) <= 0).any():
        raise InputError(f"times is {times!r}; give {len(found)} increasing numbers, one for each file.")
    names = [Path(os.path.relpath(file.parent.resolve() / file.name, folder.resolve())).as_posix() for file in found]
    lines = [
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>',
        *(f'<DataSet timestep="{t!r}" file="{_attribute(n)}"/>' for t, n in zip(steps.tolist(), names, strict=True)),
        "</Collection>\n</VTKFile>\n",
    ]
    _write(path, ".pvd", ["\n".join(lines).encode()])
