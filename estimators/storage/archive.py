"""The container of stored results: a zip file with a JSON header and NumPy arrays, each with its CRC-32."""

import io
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

import fem
from fem.formats.limits import GROWTH, SMALL
from fem.mesh.packing import Arrays, Header
from fem.runtime.distributed import on_first_rank
from fem.runtime.files import atomic_path

FilePath = str | os.PathLike[str]

FORMAT, VERSION = "mixfem", 3


class _Refused(fem.InputError):
    """An error that already names the file."""


def write(path: FilePath, header: Header, arrays: Mapping[str, np.ndarray]) -> None:
    # Members keep ZipInfo's fixed date, so that equal results are equal files.
    def store() -> None:
        stamp = {"format": FORMAT, "version": VERSION, "written_by": fem.__version__}
        with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(stamp | header))
            for name, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.ascontiguousarray(array), (1, 0), allow_pickle=False)

    on_first_rank(store)


def _array(data: bytes) -> np.ndarray:
    """Unlike ``numpy.load``, this allocates nothing on the word of the array's own header."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, fortran, kind = np.lib.format.read_array_header_1_0(stream)
    if fortran or kind.kind not in "if":
        raise ValueError("an array does not hold plain numbers")
    return np.frombuffer(data, kind, offset=stream.tell()).reshape(shape).astype(float if kind.kind == "f" else int)


@contextmanager
def decoding(path: FilePath) -> Iterator[None]:
    """Whatever goes wrong in the block is put down to the file."""
    try:
        yield
    except (_Refused, MemoryError):
        raise
    except Exception as error:
        raise _Refused(
            f"{os.fspath(path)} is damaged, or is no stored result ({type(error).__name__}: {error}). "
            "Restore it from a copy, or compute it again."
        ) from error


def _require_little_growth(path: FilePath, members: list[zipfile.ZipInfo]) -> None:
    """We compress nothing, but a user may have zipped the file again."""
    if sum(member.compress_size for member in members) > os.path.getsize(path):
        raise ValueError("its members overlap")
    excess = sum(max(0, member.file_size - GROWTH * member.compress_size) for member in members)
    # Only deflate can be stopped at the size that a member declares.
    if excess > SMALL or any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise _Refused(
            f"{os.fspath(path)} is compressed beyond the limit, which is {GROWTH} times, by deflate. If it is a real "
            "result, unzip it and zip it again without compression."
        )


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    with archive.open(name) as member:
        return member.read(archive.getinfo(name).file_size)


def read(path: FilePath) -> tuple[Header, Arrays]:
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise fem.InputError(f"Cannot read {os.fspath(path)}: {error.strerror}. Check the path.") from error
    with file, decoding(path), zipfile.ZipFile(file) as archive:
        _require_little_growth(path, archive.infolist())
        header = json.loads(_member(archive, "header.json"))
        if header["format"] != FORMAT:
            raise ValueError(f"its format is {header['format']!r}")
        if header["version"] > VERSION:
            raise _Refused(
                f"{os.fspath(path)} is in version {header['version']} of the format, but mixfem {fem.__version__} "
                f"reads up to version {VERSION}. Upgrade mixfem to open it."
            )
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        return header, {name.removesuffix(".npy"): _array(_member(archive, name)) for name in names}
