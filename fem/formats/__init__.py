"""Reads and writes mesh files.

Each format's module has `read(data, path)`, which returns the file's `Contents`, and `write(export, path)`, which
yields the file's bytes.
"""

import gzip
import lzma
import os
import re
import warnings
import zlib
from importlib import import_module
from pathlib import Path
from xml.parsers.expat import ExpatError

import numpy as np

from fem.errors import InputError, MeshError
from fem.files import atomic_path
from fem.formats.export import Export
from fem.formats.scanning import damaged, load, quoted
from fem.mesh.mesh import Mesh

__all__ = ["read_mesh", "write_mesh"]

_SIGNATURES = {
    "vtk": rb"\A\s*# vtk DataFile",
    "vtu": rb"<VTKFile",
    "xdmf": rb"<Xdmf",
    "dolfin": rb"<dolfin",
    "gmsh": rb"^\s*\$(MeshFormat|Comments|NOD)",
    "medit": rb"^\s*MeshVersionFormatted",
    "netgen": rb"^\s*mesh3d",
    "abaqus": rb"^\s*\*(heading|node|part|include)\b",
    "freefem": rb"\A\s*\d+[ \t]+\d+[ \t]+\d+\s+[-+.\d]",
}
_SUFFIXES = {".msh": "gmsh", ".vtu": "vtu", ".vtk": "vtk", ".xdmf": "xdmf", ".xmf": "xdmf", ".mesh": "medit"}
_SUFFIXES |= {".xml": "dolfin", ".inp": "abaqus", ".vol": "netgen"}
# What the parsers of numbers, XML and compressed data raise on broken input.
_BROKEN = (ValueError, LookupError, OverflowError, EOFError, SyntaxError, ExpatError, RecursionError)
_BROKEN_STREAM = (gzip.BadGzipFile, zlib.error, lzma.LZMAError)


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The path of a mesh file must be a string or a Path, not {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def _recognise(data: bytes, path: Path) -> str:
    if not data or data.isspace():
        raise MeshError("The file is empty. Copy or export it again.")
    if data.startswith(b"version https://git-lfs"):
        raise MeshError("It is a Git LFS pointer, not the mesh. Fetch the file with `git lfs pull`.")
    if path.suffix.lower() in (".meshb", ".med"):
        return "through_meshio"
    head = b"\n".join(filter(None, map(bytes.strip, data[: 2**16].split(b"\n"))))
    for name, signature in _SIGNATURES.items():
        if re.search(signature, head, re.IGNORECASE | re.MULTILINE):
            return name
    if _suffix(path) == ".inp" and head.lstrip().startswith(b"*"):
        return "abaqus"
    if _suffix(path) == ".mesh" and re.search(rb"^Vertices", head, re.MULTILINE):
        return "medit"
    raise MeshError(
        f"Its format is not recognised; it begins with {quoted(data)}. Export a mesh as Gmsh, FreeFEM, Medit, VTK, "
        "VTU, XDMF, DOLFIN XML, Abaqus, Netgen or MED."
    )


def read_mesh(path: str | os.PathLike[str], *, check: bool = True) -> Mesh:
    """Read a mesh of triangles or tetrahedra, with its tags.

    Parameters
    ----------
    path : str or path-like
        A Gmsh, FreeFEM, Medit, VTK, VTU, XDMF, DOLFIN XML, Abaqus, Netgen or MED file, perhaps compressed with gzip.
        The contents decide the format.
    check : bool
        Whether to look for faults of geometry, such as flat cells and hanging nodes.

    Returns
    -------
    Mesh
        A tag is its name in the file, or its number as a string where it has none.

    Raises
    ------
    MeshError
        If the file cannot be read, or its mesh cannot be used.

    Warns
    -----
    UserWarning
        If something was left out or guessed, such as the nodes of second-order cells.
    """
    file = _as_path(path)
    try:
        data = load(file)
        with np.errstate(all="ignore"):  # non-finite coordinates are refused by name
            contents = import_module(f"fem.formats.{_recognise(data, file)}").read(data, file)
            del data
            mesh = contents.mesh(check)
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
    for note in dict.fromkeys(contents.notes):
        warnings.warn(f"{path}: {note}", stacklevel=2)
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
        If the format has no names, with the number that each name became.
    """
    if not isinstance(mesh, Mesh):
        raise InputError(f"write_mesh takes the mesh first and then the path, but was given a {type(mesh).__name__}.")
    file = _as_path(path)
    name = format or _SUFFIXES.get(_suffix(file))
    if name not in _SIGNATURES:
        raise MeshError(
            f"Cannot write {path}. The format {format or _suffix(file)!r} is unknown. Use one of the suffixes "
            f"{', '.join(_SUFFIXES)}, or as format one of {', '.join(_SIGNATURES)}."
        )
    try:
        export = Export(mesh)
        opener = gzip.open if file.suffix.lower() == ".gz" else open
        with atomic_path(file) as temporary, opener(temporary, "wb") as stream:
            stream.writelines(import_module(f"fem.formats.{name}").write(export, file))
            for note in export.notes:  # before the old file goes, in case warnings are errors
                warnings.warn(f"{path}: {note}", stacklevel=2)
    except MeshError as error:
        raise MeshError(f"Cannot write {path}. {error}") from None
    except OSError as error:
        raise MeshError(
            f"Cannot write {path}. {error.strerror or error}. Check the folder and its permissions."
        ) from None
