"""Takes numbers out of text and binary data in bulk, and never allocates for more than the data holds."""

import codecs
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from fem.errors import MeshError
from fem.formats.limits import gunzip

_CHUNK = 2**22
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_SPACE = re.compile(rb"\s|\Z")
_BLANKS = re.compile(rb"\s*")
_FORTRAN = bytes.maketrans(b"dD", b"ee")
_BARE_EXPONENT = re.compile(rb"(\.\d*)([+-]\d{1,3})(?!\S)")  # Fortran writes 1.0-100 for 1.0e-100
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def damaged(cause: str) -> MeshError:
    """The error for data that breaks the rules of its format."""
    return MeshError(f"The file is truncated or damaged: {cause}. Copy or export it again.")


def quoted(text: bytes) -> str:
    """The start of `text`, fit for a message."""
    return repr(text[:40].decode(errors="replace"))


def load(path: Path) -> bytes:
    """The contents of a file, unzipped, without a byte-order mark, and with text in an extension of ASCII."""
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = gunzip(data)
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            data = re.sub(r"\A<\?xml.*?\?>", "", data.decode(encoding)).encode()
    if b"\r" in (head := data[:4096]) and b"\n" not in head and b"\0" not in head:
        data = data.replace(b"\r", b"\n")
    return data.removeprefix(codecs.BOM_UTF8)


def without_comments(data: bytes, mark: bytes) -> bytes:
    """The lines that hold anything else, each with its line end, with blanks for tabs and none at their ends."""
    text = re.sub(re.escape(mark) + rb"[^\n]*", b"", data.replace(b"\r", b"\n")).expandtabs()
    return re.sub(rb"(?<! ) *+\n(?: *+\n)*+", b"\n", text + b"\n").lstrip(b"\n")


def integers(values: np.ndarray) -> np.ndarray:
    """`values` as integers, which they must be."""
    if values.dtype.kind == "f" and not (whole := (np.abs(values) < 2**53) & (values == np.floor(values))).all():
        raise damaged(f"{values[~whole][0]} stands where an integer should")
    return values.astype(np.int64, copy=False)


def _word_ends(text: bytes) -> np.ndarray:
    return np.flatnonzero(np.diff((np.frombuffer(text + b" ", np.uint8) > 32).view(np.int8)) < 0) + 1


def _convert(text: bytes, count: int, dtype: DTypeLike) -> np.ndarray | None:
    try:
        # The added zero shows that the parser got past the last word; old versions of NumPy only warn if it stops.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            values = np.fromstring(text + b" 0", dtype, sep=" ")
    except ValueError:
        return None
    return values[:-1] if len(values) == count + 1 else None


def _from_fortran(text: bytes, count: int) -> np.ndarray | None:
    return _convert(_BARE_EXPONENT.sub(rb"\1e\2", text.translate(_FORTRAN)), count, float)


def _parse(text: bytes, count: int, dtype: DTypeLike) -> np.ndarray:
    """The numbers in `text`, which has `count` words."""
    whole = np.dtype(dtype).kind in "iu"
    values = _convert(text, count, np.int64 if whole else float)
    if values is None:
        values = _from_fortran(text, count)
    if values is None:
        words = text.split()
        while len(words) > 1:  # by halves, to the first word that is no number
            half = words[: len(words) // 2]
            words = half if _from_fortran(b" ".join(half), len(half)) is None else words[len(half) :]
        raise damaged(f"{quoted(b''.join(words))} stands where a number should")
    return integers(values) if whole else values


def ragged(text: bytes, dtype: DTypeLike = float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers in `text`; and for each line that is not blank, the index of its first number and their count."""
    values, line_ends, start, total = [np.empty(0, dtype)], [np.zeros(1, np.int64)], 0, 0
    while start < len(text):
        chunk = text[start : _next_space(text, start + _CHUNK)]
        ends = _word_ends(chunk)
        values.append(_parse(chunk, len(ends), dtype))
        before = np.searchsorted(ends, np.flatnonzero(np.frombuffer(chunk, np.uint8) == 10), "right")
        line_ends.append(total + before[np.diff(before, prepend=-1) > 0])
        start, total = start + len(chunk), total + len(ends)
    bounds = np.concatenate([*line_ends, [total]])
    widths = np.diff(bounds)
    return np.concatenate(values), bounds[:-1][widths > 0], widths[widths > 0]


def numbers(text: bytes, dtype: DTypeLike = float) -> np.ndarray:
    """All the numbers in `text`."""
    return ragged(text, dtype)[0]


def _next_space(text: bytes, start: int) -> int:
    return next(_SPACE.finditer(text, start)).start()


def gather(values: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """The `width` values from each of `starts` on, shape (starts, width)."""
    return np.lib.stride_tricks.sliding_window_view(values, width)[starts]


def records(
    values: np.ndarray, measure: Callable[[list[int]], tuple[int, int]], keys: tuple[int, ...] = (0, 1, 2)
) -> np.ndarray:
    """Where each record starts. From its values at `keys`, `measure` tells how many of those matter, and its size."""
    runs, position = [(0, 0)], 0

    def head_at(start: int) -> list[int]:
        first = values[start : start + keys[-1] + 1].tolist()
        return [first[key] if key < len(first) else 0 for key in keys]

    while position < len(values):
        header, size = measure(head := head_at(position))
        if not keys[header - 1] < size <= len(values) - position:
            raise damaged("the list of cells breaks off")
        # Equal records mostly follow one another, so look ahead in growing steps.
        head, count, fitting = head[:header], 1, (len(values) - position) // size
        while count < fitting and head_at(position + count * size)[:header] == head:
            ahead = values[position + count * size : position + min(8 * count, fitting) * size].reshape(-1, size)
            same = (ahead[:, keys[:header]] == head).all(axis=1)
            count += len(same) if same.all() else int(same.argmin())
        runs.append((size, count))
        position += size * count
    sizes = np.repeat(*np.array(runs).T)
    return np.cumsum(sizes) - sizes


class Cursor:
    """Reads lines and arrays one after another. `order` is the byte order of binary arrays, and empty for text."""

    def __init__(self, data: bytes) -> None:
        self.data, self.position = data, 0
        self.order: Literal["", "<", ">"] = ""

    def line(self) -> bytes:
        """The next line that is not blank; empty at the end of the data."""
        match = next(_LINE.finditer(self.data, self.position))
        self.position = match.end()
        return match[1].strip()

    def until(self, marker: bytes) -> bytes:
        """Everything before `marker`, at which the cursor stops."""
        start, self.position = self.position, self.data.find(marker, self.position)
        if self.position < 0:
            raise damaged(f"{quoted(marker.strip())} is missing")
        return self.data[start : self.position]

    def take(self, count: int, dtype: DTypeLike) -> np.ndarray:
        """The next `count` numbers, which binary data holds as `dtype`."""
        size = count * np.dtype(dtype).itemsize if self.order else 2 * count - 1
        short = damaged(f"a header announces {count} numbers, which are not there")
        if count < 0 or size > len(self.data) - self.position:
            raise short
        if self.order:
            self.position += size
            return np.frombuffer(self.data, np.dtype(dtype).newbyteorder(self.order), count, self.position - size)
        parts = [_parse(b"", 0, dtype)]
        while count:
            self.position = next(_BLANKS.finditer(self.data, self.position)).end()
            chunk = self.data[self.position : _next_space(self.data, self.position + min(24 * count, _CHUNK))]
            if not chunk:
                raise short
            ends = _word_ends(chunk)[:count]
            chunk = chunk[: ends[-1]] if len(ends) else chunk
            parts.append(_parse(chunk, len(ends), dtype))
            self.position, count = self.position + len(chunk), count - len(ends)
        return np.concatenate(parts)
