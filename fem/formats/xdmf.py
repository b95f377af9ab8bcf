"""XDMF 2 and 3, with the arrays inline, in HDF5 or in binary files. Further grids on the same points hold tags."""

import json
import re
from collections.abc import Iterator
from math import prod
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.sax.saxutils import quoteattr

import numpy as np

from fem.errors import MeshError
from fem.formats.cell_data import LABELS, TAG_TABLE, add_cells, parse_table, tags_from_arrays
from fem.formats.contents import SIMPLICES, Contents, unsupported
from fem.formats.export import Export, table
from fem.formats.scanning import Cursor, damaged, integers, numbers, records
from fem.mesh.topology import find_rows

_SHAPES = {"polyv": "points", "polyl": "lines", "edge": "lines", "tri": "triangles", "tet": "tetrahedra"}
_SHAPES |= {"quad": "quadrilaterals", "hex": "hexahedra", "wedge": "prisms", "pyr": "pyramids"}
# For each code of a mixed topology, VTK's code and the number of nodes, or 0 if that follows the code.
_MIXED = {1: (2, 0), 2: (4, 0), 3: (7, 0), 4: (5, 3), 5: (9, 4), 6: (10, 4), 7: (14, 5), 8: (13, 6), 9: (12, 8)}
_MIXED |= {34: (21, 3), 35: (28, 9), 36: (22, 6), 37: (23, 8), 38: (24, 10), 48: (25, 20), 50: (29, 27)}


class _File:
    def __init__(self, data: bytes, folder: Path) -> None:
        self.root, self.folder = ElementTree.fromstring(data.lstrip()), folder

    def resolve(self, element: Element) -> Element:
        """The element that a reference or an inclusion points to, or else `element` itself."""
        pointer = element.get("xpointer") or element.get("Reference")
        if pointer is None:
            return element
        pointer = (element.text or "") if pointer == "XML" else pointer
        path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip()).removeprefix("/Xdmf")
        # ElementTree does not know the axes by which time series name the first step's topology and geometry.
        try:
            target = None if element.get("href") else self.root.find("." + re.sub(r"/\*\[self::.*", "", path))
        except (SyntaxError, TypeError):
            target = None
        if target is None:
            raise MeshError(
                f"Its reference {pointer.strip()!r} cannot be followed. Save the mesh in a file of its own."
            )
        return target

    def children(self, parent: Element, tag: str) -> list[Element]:
        found = []
        for child in parent:
            if child.tag == tag or tag in child.get("xpointer", "").rpartition("/")[2]:
                target = self.resolve(child)
                found += [target] if target.tag == tag else target.findall(tag)
        return found

    def grids(self, parent: Element) -> Iterator[Element]:
        """The grids with cells; of a time series, only the first."""
        for grid in parent.findall("Grid")[: 1 if parent.get("CollectionType") == "Temporal" else None]:
            yield from [grid] if self.children(grid, "Topology") else self.grids(grid)

    def arrays(self, parent: Element) -> list[np.ndarray]:
        if not (items := self.children(parent, "DataItem")):
            raise damaged(f"a {parent.tag} has no data")
        return list(map(self.array, items))

    def array(self, item: Element) -> np.ndarray:
        if item.get("ItemType", "Uniform") != "Uniform":
            raise MeshError(f"Data items of type {item.get('ItemType')} are not supported. Save plain arrays.")
        shape, text = tuple(map(int, item.attrib["Dimensions"].split())), (item.text or "").strip()
        kind = item.get("NumberType", item.get("DataType", "Float")).lower()
        storage = item.get("Format", "XML").upper()
        if storage == "XML":
            values = numbers(text.encode(), float)
            if not {"NumberType", "DataType"} & set(item.attrib) and not re.search("[.eEn]", text):
                kind = "int"  # DOLFIN states no type for its mesh functions
            values = values if kind == "float" or (np.abs(values) >= 2**53).any() else integers(values)
        elif storage == "BINARY":
            cursor = Cursor(self.beside(text).read_bytes())
            cursor.order, cursor.position = ">" if item.get("Endian") == "Big" else "<", int(item.get("Seek", 0))
            size = 1 if "char" in kind else int(item.get("Precision", 4))
            values = cursor.take(prod(shape), {"f": "f", "u": "u"}.get(kind[:1], "i") + str(size))
        else:
            name, _, key = text.rpartition(":")
            values = _hdf5(self.beside(name), key, prod(shape))
        if values.size != prod(shape):
            raise damaged(f"an array has {values.size} entries instead of {prod(shape)}")
        return values.reshape(shape)

    def beside(self, name: str) -> Path:
        # Files are often moved together, while the name still holds the old folder.
        for path in (self.folder / name, self.folder / re.split(r"[\\/]", name)[-1]):
            if path.is_file():
                return path
        raise MeshError(f"Its data file {name} is missing. Keep the two files in one folder.")

    def points(self, geometry: Element) -> np.ndarray:
        arrays, kind = self.arrays(geometry), geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if kind not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
            raise MeshError(f"Its geometry is of type {kind}. Save triangles or tetrahedra as an unstructured grid.")
        return np.column_stack([x.ravel() for x in arrays]) if "_" in kind else arrays[0].reshape(-1, len(kind))


def _hdf5(path: Path, key: str, size: int) -> np.ndarray:
    try:
        import h5py
    except ImportError:
        raise MeshError(f"Its data file {path.name} needs the package h5py. Run `pip install h5py`.") from None
    try:
        with h5py.File(path, "r", locking=False) as file:
            dataset = file[key]
            if dataset.size != size or dataset.dtype.kind not in "iuf" or (size and not dataset.id.get_storage_size()):
                raise ValueError(f"it does not hold {size} numbers")
            return np.asarray(dataset[()])
    except (OSError, KeyError, ValueError, AttributeError, RuntimeError) as error:
        raise damaged(f"{key} cannot be read from {path.name} ({error})") from error


def _mixed(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """VTK's types, the starts and the sizes of the cells of a mixed topology."""

    def measure(head: list[int]) -> tuple[int, int]:
        if head[0] not in _MIXED:
            raise unsupported(f"cells of XDMF's type {head[0]}")
        return (1, 1 + nodes) if (nodes := _MIXED[head[0]][1]) else (2, 2 + head[1])

    heads = records(values, measure)
    types, nodes = np.array([_MIXED.get(code, (0, 0)) for code in range(max(_MIXED) + 1)])[values[heads]].T
    starts = heads + 1 + (nodes == 0)
    return types, starts, np.append(heads, len(values))[1:] - starts


def read(data: bytes, path: Path) -> Contents:
    file, contents = _File(data, path.parent), Contents()
    tags: dict[int, dict[str, list[int]]] = {}
    for information in file.root.iterfind(f".//Information[@Name='{TAG_TABLE}']"):
        tags |= parse_table(information.attrib["Value"])
    contents.zero_is_unmarked = not tags
    blocks: dict[str, tuple[np.ndarray, dict[str, np.ndarray]]] = {}
    known = None
    for grid in (grid for domain in file.root.findall("Domain") for grid in file.grids(domain)):
        topology, geometries = file.children(grid, "Topology")[0], file.children(grid, "Geometry")
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        shape = next((shape for start, shape in _SHAPES.items() if kind.startswith(start)), kind)
        if shape not in (*_SHAPES.values(), "mixed", "polygon"):
            raise unsupported(f"a topology of type {kind!r}")
        if geometries and geometries[0] is not known:
            points = file.points(geometries[0])
            if known is not None and not np.array_equal(points, contents.points):
                raise MeshError("It holds several grids with different points. Save one mesh in a file.")
            contents.points, known = points, geometries[0]
        nodes = integers(file.arrays(topology)[0]) - int(topology.get("BaseOffset", 0))
        arrays = {}
        for attribute in file.children(grid, "Attribute"):
            if attribute.get("Center") == "Cell" and prod((values := file.arrays(attribute)[0]).shape[1:]) == 1:
                arrays[attribute.get("Name", "")] = values.ravel()
        if shape == "mixed":
            add_cells(contents, *_mixed(nodes.ravel()), nodes.ravel(), arrays, tags)
            continue
        count = int(topology.get("NumberOfElements", topology.get("Dimensions", str(len(nodes)))).split()[0])
        if not nodes.size:
            continue
        if nodes.ndim == 2 and len(nodes) != count or any(len(values) != count for values in arrays.values()):
            raise damaged(f"a grid does not hold the {count} cells that it announces")
        nodes = nodes.reshape(count, -1)
        shape = ("triangles" if nodes.shape[1] == 3 else "polygons") if shape == "polygon" else shape
        found = tags_from_arrays(arrays, tags.get(SIMPLICES.index(shape)) if shape in SIMPLICES else None)
        if shape in blocks:
            nodes, found = _merged(*blocks[shape], nodes, found, grid.get("Name", ""))
        blocks[shape] = nodes, found
    for shape, (nodes, found) in blocks.items():
        contents.add(shape, nodes, found)
    return contents


def _merged(
    nodes: np.ndarray, tags: dict[str, np.ndarray], more: np.ndarray, more_tags: dict[str, np.ndarray], grid: str
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Join two grids of one shape. The second may list elements of the first again, in order to tag them."""
    if nodes.shape[1] != more.shape[1]:
        raise damaged("its grids have cells of different orders")
    both = np.unique(np.concatenate([nodes, more]), return_inverse=True)[1].reshape(-1, nodes.shape[1])
    places = find_rows(both[: len(nodes)], both[len(nodes) :])
    new = places < 0
    places[new] = len(nodes) + np.arange(new.sum())
    # The same number in two grids need not mean the same thing.
    prefix = f"{grid}=" if set(tags) & set(more_tags) else ""
    return np.concatenate([nodes, more[new]]), tags | {prefix + tag: places[rows] for tag, rows in more_tags.items()}


def _item(values: np.ndarray) -> Iterator[bytes]:
    kind, shape = "Float" if values.dtype.kind == "f" else "Int", " ".join(map(str, values.shape))
    yield f'<DataItem Dimensions="{shape}" NumberType="{kind}" Precision="8" Format="XML">\n'.encode()
    yield from table(values)
    yield b"</DataItem>\n"


def write(mesh: Export, path: Path) -> Iterator[bytes]:
    """The grids 'mesh' and 'facet_tags', with the arrays inline: two files could not be replaced in one step."""
    yield b'<?xml version="1.0"?>\n<Xdmf Version="3.0">\n<Domain>\n'
    for name, elements in (("mesh", mesh.cells), ("facet_tags", mesh.facets)):
        count, corners = elements.vertices.shape
        if not count:
            continue
        kind, (labels, tags) = {2: "PolyLine", 3: "Triangle", 4: "Tetrahedron"}[corners], elements.labels()
        yield f'<Grid Name="{name}" GridType="Uniform">\n<Topology TopologyType="{kind}" '.encode()
        yield b'NumberOfElements="%d" NodesPerElement="%d">\n' % (count, corners)
        yield from _item(elements.vertices)
        if name == "mesh":
            yield b'</Topology>\n<Geometry GeometryType="%s">\n' % b"XYZ"[: mesh.dim]
            yield from _item(mesh.points)
            yield b"</Geometry>\n"
        else:
            yield b'</Topology>\n<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>\n'
        if tags:
            yield f'<Attribute Name="{LABELS}" AttributeType="Scalar" Center="Cell">\n'.encode()
            yield from _item(labels[:, None])
            value = quoteattr(json.dumps({corners - 1: tags}))
            yield f'</Attribute>\n<Information Name="{TAG_TABLE}" Value={value}/>\n'.encode()
        yield b"</Grid>\n"
    yield b"</Domain>\n</Xdmf>\n"
