"""Reads and writes mesh files.

Each format's module has `read(data, path)`, which returns the file's `Contents`, and perhaps `write(export, path)`,
which yields the file's bytes.
"""

import gzip
import lzma
import os
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from xml.parsers.expat import ExpatError

import numpy as np

from fem.errors import InputError, MeshError
from fem.formats.assembling import Draft
from fem.formats.contents import Contents
from fem.formats.curved_cells import with_curves
from fem.formats.export import Export
from fem.formats.linked_sides import with_joined_sides
from fem.formats.recognition import recognise, suffix_of
from fem.formats.scanning import damaged, load
from fem.mesh.mesh import Mesh
from fem.runtime.files import atomic_path, is_full

__all__ = ["read_mesh", "write_mesh"]

FilePath = str | os.PathLike[str]

_THROUGH_MESHIO = ("meshb", "su2")
_SUFFIXES = {".msh": "gmsh", ".vtu": "vtu", ".vtk": "vtk", ".xdmf": "xdmf", ".xmf": "xdmf", ".mesh": "medit"}
_SUFFIXES |= {".xml": "dolfin", ".inp": "abaqus", ".vol": "netgen"}
_WRITTEN = (*dict.fromkeys(_SUFFIXES.values()), "freefem")
# What the parsers of numbers, XML and compressed data raise on broken input.
_BROKEN = (ValueError, LookupError, OverflowError, EOFError, SyntaxError, ExpatError, RecursionError)
_BROKEN_STREAM = (zlib.error, lzma.LZMAError)


def _as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The path of a mesh file must be a string or a Path, not {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def _module(name: str) -> ModuleType:
    return import_module(f"fem.formats.{name}")


@contextmanager
def _reading(path: FilePath) -> Iterator[None]:
    """Whatever goes wrong in the block is put down to the file."""
    try:
        with np.errstate(all="ignore"):  # non-finite coordinates are refused by name
            yield
    except MeshError as error:
        raise MeshError(f"Cannot read {path}. {error}") from None
    except (*_BROKEN, *_BROKEN_STREAM) as error:
        cause: dict[type, str] = {
            KeyError: f"{error} is missing or unknown",
            IndexError: "a line or a list is too short",
        }
        raise MeshError(f"Cannot read {path}. {damaged(cause.get(type(error), str(error)))}") from error
    except OSError as error:
        raise MeshError(f"Cannot read {path}. {error.strerror or error}. Check the path and its permissions.") from None


def _contents(file: Path, mesh_file: Path | None = None) -> tuple[str, Contents]:
    """The format and the contents of a mesh file, or of a file of tags for `mesh_file`."""
    data = load(file)
    name = recognise(data, file)
    if name in _THROUGH_MESHIO:
        return name, getattr(_module("through_meshio"), f"read_{name}")(data, file)
    if name == "dolfin" and mesh_file and b"<vertices" not in data:
        return name, _module(name).read_regions(data, load(mesh_file))
    return name, _module(name).read(data, file)


def _shaped(draft: Draft, curved: bool, periodic: bool, check: bool) -> Mesh:
    """The mesh, with the curves and the periodic sides that were asked for, and notes on those that were not."""
    mesh, notes = draft.mesh(check), draft.contents.notes
    if curved and draft.curved_blocks:
        mesh = with_curves(mesh, draft)
    elif curved:
        notes.append("The cells are of first order, so sides are flat. Mesh in a higher order, or use fem.curve.")
    elif draft.curved_blocks:
        notes.append(
            "The cells are of second or higher order. Only their corners are used, so sides are flat. Pass "
            "curved=True to keep their shape."
        )
    if periodic:
        return with_joined_sides(mesh, draft)
    if draft.contents.links:
        notes.append("It has periodic sides, which were left as boundaries. Pass periodic=True to join them.")
    return mesh


def read_mesh(
    path: FilePath,
    *,
    tags: FilePath | Iterable[FilePath] | None = None,
    curved: bool = False,
    periodic: bool = False,
    check: bool = True,
) -> Mesh:
    """Read a mesh with its tags. Quadrilaterals, pyramids, prisms and hexahedra are split into simplices.

    Parameters
    ----------
    path : str or path-like
        A Gmsh, FreeFEM, Medit, VTK, VTU, XDMF, DOLFIN XML, Abaqus, Netgen, UNV, MED, Exodus, SU2, Nastran or TetGen
        file, perhaps compressed with gzip. The contents decide the format.
    tags : path or list of paths, optional
        Further files that tag cells or facets of the same mesh, such as the XDMF file of facets that FEniCS users keep.
    curved : bool
        Whether to keep the shape of higher-order cells: of any order from Gmsh, and of second order from other formats.
        Cells that fold are mended, as by `curve`. Otherwise only their corners are used.
    periodic : bool
        Whether to join the sides that a Gmsh file links as shifted copies, as `periodic` would.
    check : bool
        Whether to look for faults of geometry, such as flat cells and hanging nodes.

    Returns
    -------
    Mesh
        A tag is its name in the file, or its number as a string where it has none.

    Raises
    ------
    MeshError
        If a file cannot be read, or its mesh cannot be used.

    Warns
    -----
    UserWarning
        If cells were split, or something was left out or guessed: a set of nodes, curves, or periodic links.
    """
    file = _as_path(path)
    listed = tags if isinstance(tags, Iterable) and not isinstance(tags, str) else [] if tags is None else [tags]
    further = list(map(_as_path, listed))
    with _reading(path):
        name, contents = _contents(file)
        draft = Draft(contents)
    sources: list[tuple[FilePath, Contents]] = [(path, contents)]
    for other in further:
        with _reading(other):
            sources.append((other, _contents(other, file)[1]))
            draft.take_tags(sources[-1][1], other.name.partition(".")[0])
    with _reading(" with ".join(str(source) for source, _ in sources)):
        mesh = _shaped(draft, curved, periodic, check)
        if name == "xdmf" and tags is None and not mesh.facet_tags:
            for other in _module(name).facet_files(file, contents, mesh.dim)[:3]:
                contents.notes.append(
                    f"It has no facet tags, but {other.name} beside it has. Pass tags={str(other)!r}."
                )
        for _, found in sources:
            found.note_losses(mesh)
    for source, found in sources:
        for note in dict.fromkeys(found.notes):
            warnings.warn(f"{source}: {note}", stacklevel=2)
    return mesh


def write_mesh(mesh: Mesh, path: str | os.PathLike[str], *, format: str | None = None) -> None:
    """Write a mesh with its tags. An existing file is replaced only once the new one is complete.

    Parameters
    ----------
    mesh : Mesh
    path : str or path-like
        The suffix chooses the format. ``.msh`` (Gmsh), ``.vtu``, ``.vtk``, ``.xdmf`` and ``.inp`` hold named and
        overlapping tags; ``.vol`` holds no overlaps; ``.mesh`` and ``.xml`` hold neither. A further ``.gz`` compresses.
    format : {"gmsh", "freefem", "medit", "vtk", "vtu", "xdmf", "dolfin", "abaqus", "netgen"}, optional
        The format, whatever the suffix. FreeFEM's shares ``.msh`` with Gmsh's, so it must be named.

    Raises
    ------
    MeshError
        If the file cannot be written, or the format cannot hold the tags.

    Warns
    -----
    UserWarning
        If the format has no names, with the number that each name became; and if curves or periodic sides are lost.
    """
    if not isinstance(mesh, Mesh):
        raise InputError(f"write_mesh takes the mesh first and then the path, but was given a {type(mesh).__name__}.")
    file = _as_path(path)
    name = format or _SUFFIXES.get(suffix_of(file))
    if name not in _WRITTEN:
        raise MeshError(
            f"Cannot write {path}. The format {format or suffix_of(file)!r} is unknown. Use one of the suffixes "
            f"{', '.join(_SUFFIXES)}, or as format one of {', '.join(_WRITTEN)}."
        )
    try:
        export = Export(mesh)
        opener = gzip.open if file.suffix.lower() == ".gz" else open
        with atomic_path(file) as temporary, opener(temporary, "wb") as stream:
            stream.writelines(_module(name).write(export, file))
            for note in export.notes:  # before the old file goes, in case warnings are errors
                warnings.warn(f"{path}: {note}", stacklevel=2)
    except MeshError as error:
        raise MeshError(f"Cannot write {path}. {error}") from None
    except OSError as error:
        advice = "" if is_full(error) else " Check the folder and its permissions."
        raise MeshError(f"Cannot write {path}. {error.strerror or error}.{advice}") from None
