"""Writes files so that a crash leaves the old contents or the new, never a part."""

import errno
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fem.runtime.distributed import rank, together


def is_full(error: OSError) -> bool:
    """Whether the disk has no room, or the user's quota on it."""
    return error.errno in (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary sibling of `path`, with the same suffix, that replaces `path` if the block succeeds.

    If the block raises, the sibling is removed and `path` stays as it was. A symbolic link is written through. Of
    several ranks, only the first one's file is kept.
    """
    with together():
        if rank():
            with tempfile.TemporaryDirectory() as folder:
                yield Path(folder, Path(path).name)
        else:
            with _replacing(path) as temporary:
                yield temporary


@contextmanager
def _replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.stem[:40]}.{os.urandom(6).hex()}.part{Path(path).suffix}")
    try:
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except BaseException as error:
        with suppress(OSError):
            temporary.unlink()
        if isinstance(error, OSError) and is_full(error):
            cause = f"{os.strerror(error.errno or 0)}. Free some space, or choose another folder"
            raise OSError(error.errno, cause, os.fspath(path)) from None
        if isinstance(error, OSError) and error.filename in (temporary, str(temporary)):
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
        raise
    # The rename is durable only once the folder is. Some systems cannot open or sync a folder.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def if_possible(file: Path) -> Iterator[Path]:
    """Windows does not replace a file that another program has open. The stored results can give it again."""
    try:
        yield file
    except OSError as error:
        if is_full(error):
            raise
        warnings.warn(
            f"{file} could not be replaced ({error.strerror or error}), so it is out of date. Close it in other "
            "programs; it is written again later in the run, or by the same command with --resume.",
            stacklevel=1,
        )


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
