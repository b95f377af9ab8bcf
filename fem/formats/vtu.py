"""VTK's XML format for unstructured grids: text, base64 or raw, inline or appended, with any of its compressors."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fem.errors import MeshError
from fem.formats.cell_data import LABELS, TAG_TABLE, add_cells, flat_cells, note_point_array, parse_table
from fem.formats.contents import Contents
from fem.formats.export import Export
from fem.formats.limits import Allowance
from fem.formats.scanning import Cursor, damaged, integers, numbers
from fem.mesh.topology import number_rows

_TYPES = {f"{name}{8 * size}": f"{name[0].lower()}{size}" for name in ("Int", "UInt") for size in (1, 2, 4, 8)}
_TYPES |= {"Float32": "f4", "Float64": "f8"}


def _lz4(block: bytes, size: int) -> bytes:
    """Decode an LZ4 block, for which the standard library has nothing."""
    output, position = bytearray(), 0

    def length(start: int) -> int:
        nonlocal position
        more = start == 15
        while more:
            start, more, position = start + block[position], block[position] == 255, position + 1
        return start

    while len(output) < size:
        token, position = block[position], position + 1
        literals = length(token >> 4)
        output += block[position : position + literals]
        position += literals + 2
        if position > len(block):
            break
        distance = int.from_bytes(block[position - 2 : position], "little")
        count = 4 + length(token & 15)
        if not 0 < distance <= len(output) or len(output) + count > size:
            raise damaged("a compressed array is corrupt")
        start = len(output) - distance
        output += (output[start : start + count] * (count // distance + 1))[:count]
    return bytes(output)


def _inflated(stream: Any, block: bytes, size: int) -> bytes:
    output = stream.decompress(block, size + 1)
    if not stream.eof or len(output) > size:
        raise damaged(f"a compressed block does not hold the {size} bytes that it announces")
    return output


_DECOMPRESSORS: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkZLibDataCompressor": lambda block, size: _inflated(zlib.decompressobj(), block, size),
    "vtkLZMADataCompressor": lambda block, size: _inflated(lzma.LZMADecompressor(memlimit=2**27), block, size),
    "vtkLZ4DataCompressor": _lz4,
}


def _from_base64(text: bytes) -> bytes:
    # The header and the data may be encoded one after the other, each with its own padding.
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", text.strip())))


class _File:
    def __init__(self, data: bytes, path: Path) -> None:
        self.appended, self.allowance = b"", Allowance.of(path)
        if (start := data.find(b"<AppendedData")) >= 0:  # raw bytes are not XML, so cut them out
            if (end := data.rfind(b"</AppendedData>")) < 0:
                raise damaged("'</AppendedData>' is missing")
            opened = data.index(b">", start) + 1
            data, self.appended = data[:opened] + data[end:], data[opened:end].partition(b"_")[2]
        self.root = ElementTree.fromstring(data.lstrip())
        self.raw = self.root.find("AppendedData[@encoding='raw']") is not None
        offsets = sorted({int(array.attrib["offset"]) for array in self.root.iterfind(".//*[@offset]")})
        self.ends = dict(zip(offsets, [*offsets[1:], len(self.appended)], strict=False))

    def array(self, element: Element | None, count: int | None = None) -> np.ndarray:
        if element is None:
            raise damaged("the points or an array of the cells are missing")
        dtype, encoding = _TYPES[element.attrib["type"]], element.get("format", "ascii")
        text = "".join([element.text or "", *(child.tail or "" for child in element)]).encode()
        if encoding == "ascii":
            values = numbers(text, float if dtype[0] == "f" else int)
        elif encoding == "appended":
            block = self.appended[(offset := int(element.attrib["offset"])) : self.ends[offset]]
            self.allowance.spend(len(block), "arrays")  # many may have the same offset
            values = self.unpack(block if self.raw else _from_base64(block), dtype)
        else:
            values = self.unpack(_from_base64(text), dtype)
        if count is not None and len(values) != count:
            raise damaged(f"the array {element.get('Name', 'of points')} has {len(values)} entries, not {count}")
        return values

    def unpack(self, block: bytes, dtype: str) -> np.ndarray:
        cursor, header = Cursor(block), _TYPES[self.root.get("header_type", "UInt32")]
        cursor.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        if not (compressor := self.root.get("compressor")):
            return cursor.take(cursor.take(1, header).item() // int(dtype[1]), dtype)
        count, size, last = cursor.take(3, header).tolist()
        sizes = [size] * (min(count, len(block)) - 1) + [last or size] * bool(count)
        if min(sizes, default=0) < 0:
            raise damaged("a compressed block has a negative size")
        self.allowance.spend(sum(sizes), "compressed arrays")
        blocks = [cursor.take(length, "u1").tobytes() for length in cursor.take(count, header).tolist()]
        return np.frombuffer(b"".join(map(_DECOMPRESSORS[compressor], blocks, sizes)), cursor.order + dtype)


def _shared_points(points: np.ndarray, piece: np.ndarray) -> np.ndarray:
    """For each point, its copy in the first piece that has one. Copies within a piece are the sides of a slit."""
    numbers, _ = number_rows(np.column_stack([np.unique(x, return_inverse=True)[1] for x in points.T]))
    first = np.unique(numbers, return_index=True)[1][numbers]
    return np.where(piece[first] < piece, first, np.arange(len(points)))


def read(data: bytes, path: Path) -> Contents:
    file, contents = _File(data, path), Contents()
    if not (pieces := file.root.findall("UnstructuredGrid/Piece")):
        raise MeshError(f"It holds a VTK {file.root.get('type')}. Save the mesh as one UnstructuredGrid (.vtu).")
    table = file.root.find(f"UnstructuredGrid/FieldData/*[@Name='{TAG_TABLE}']")
    tags = {} if table is None else parse_table(file.array(table).astype(np.uint8).tobytes())
    pieces = [piece for piece in pieces if int(piece.attrib["NumberOfCells"])]
    if not pieces:
        return contents
    points = []
    for piece in pieces:
        element = piece.find("Points/DataArray")
        width = 2 if element is not None and element.get("NumberOfComponents") == "2" else 3
        points.append(file.array(element, width * int(piece.attrib["NumberOfPoints"])).reshape(-1, width))
    contents.points, counts = np.concatenate(points), list(map(len, points))
    shared = np.arange(len(contents.points))
    if len(pieces) > 1:
        shared = _shared_points(contents.points, np.repeat(np.arange(len(pieces)), counts))
    for piece, own in zip(pieces, np.split(shared, np.cumsum(counts)), strict=False):
        count = int(piece.attrib["NumberOfCells"])
        types, ends, nodes = (
            integers(file.array(piece.find(f"Cells/*[@Name='{name}']"), length))
            for name, length in (("types", count), ("offsets", count), ("connectivity", None))
        )
        if ends[-1] != len(nodes) or ((nodes < 0) | (nodes >= len(own))).any():
            raise damaged("its cells do not fit their offsets, or refer to points that it does not define")
        arrays = {}
        for array in piece.iterfind("CellData/*"):
            if array.get("NumberOfComponents", "1").strip() in ("", "1") and array.get("type") in _TYPES:
                arrays[array.get("Name", "")] = file.array(array, count)
            elif array.get("type") in ("String", "Bit"):
                contents.skip("cell array", array.get("Name", ""), "Only arrays of whole numbers give tags.")
        for array in piece.iterfind("PointData/*"):
            note_point_array(contents, array.get("Name", ""))
        sizes = np.diff(ends, prepend=0)
        add_cells(contents, types, ends - sizes, sizes, own[nodes], arrays, tags)
    return contents


def data_array(name: str, values: np.ndarray, attributes: str = "") -> bytes:
    kind = next(kind for kind, code in _TYPES.items() if code == values.dtype.str[1:])
    raw, size = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes(), 2**20
    blocks = [zlib.compress(raw[start : start + size], 1) for start in range(0, len(raw), size)]
    header = np.array([len(blocks), size, len(raw) % size, *map(len, blocks)], "<u8")
    opening = f'<DataArray type="{kind}" Name="{name}" format="binary"{attributes}>'.encode()
    return opening + base64.b64encode(header.tobytes()) + base64.b64encode(b"".join(blocks)) + b"</DataArray>\n"


def write(mesh: Export, path: Path) -> Iterator[bytes]:
    types, sizes, connectivity, labels, tags = flat_cells(mesh)
    yield (
        b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        b'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n<FieldData>\n'
    )
    yield data_array(TAG_TABLE, np.frombuffer(tags.encode(), np.uint8), f' NumberOfTuples="{len(tags)}"')
    yield b'</FieldData>\n<Piece NumberOfPoints="%d" NumberOfCells="%d">\n<Points>\n' % (len(mesh.points), len(types))
    yield data_array("Points", mesh.points_3d, ' NumberOfComponents="3"') + b"</Points>\n<Cells>\n"
    for name, values in (("connectivity", connectivity), ("offsets", np.cumsum(sizes)), ("types", types)):
        yield data_array(name, values)
    yield b"</Cells>\n<CellData>\n" + data_array(LABELS, labels)
    yield b"</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"
