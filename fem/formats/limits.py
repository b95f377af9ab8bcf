"""Keeps a small file from costing much memory or time. What a file may grow to is in proportion to its size."""

import zlib
from pathlib import Path
from typing import Self

from fem.errors import MeshError

GROWTH = 100  # real meshes shrink at most some thirty times when they are compressed
SMALL = 2**25  # bytes that any file may grow to
TAGS_PER_ELEMENT = 256
# What is read one at a time takes as long as so many bytes of numbers: a line, and a keyword with its parameters.
LINE, KEYWORD = 50, 1000


class Allowance:
    """The bytes that may still be made from the files that were read, by inflating or by repeating their contents."""

    def __init__(self, size: int) -> None:
        self.left = SMALL + GROWTH * size

    @classmethod
    def of(cls, file: Path) -> Self:
        """By its size on disk, so that a zipped file earns nothing by being inflated."""
        return cls(file.stat().st_size)

    def grant(self, size: int) -> None:
        """Allow for `size` more bytes on disk."""
        self.left += GROWTH * size

    def spend(self, size: int, what: str, remedy: str = "save it without compression") -> None:
        """Call this before `size` bytes are made for `what`."""
        self.left -= size
        if self.left < 0:
            raise MeshError(
                f"Its {what} would take over {GROWTH} times the size of the file, which is the limit. If it is a real "
                f"mesh, {remedy}."
            )


def gunzip(data: bytes) -> bytes:
    """Inflate gzip's format, stopping as soon as the part that was read has grown too much."""
    allowance, parts, stream = Allowance(0), [], zlib.decompressobj(31)
    for start in range(0, len(data), 2**14):
        block = data[start : start + 2**14]
        allowance.grant(len(block))
        while block := block.lstrip(b"\0") if stream.eof else block:  # further members or padding may follow
            stream = zlib.decompressobj(31) if stream.eof else stream
            parts.append(stream.decompress(block))
            allowance.spend(len(parts[-1]) + LINE * parts[-1].count(b"\n"), "contents", "unzip it first")
            block = stream.unused_data
    if not stream.eof:
        raise EOFError("the compressed data breaks off")
    return b"".join(parts)


def require_few_tags(members: int, elements: int) -> None:
    """Refuse tags that have `members` in all among so few `elements`."""
    if members > TAGS_PER_ELEMENT * elements + 2**20:
        raise MeshError(
            f"Its elements are in over {TAGS_PER_ELEMENT} tags each, which is the limit. Save it with fewer groups."
        )
