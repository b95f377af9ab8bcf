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
from fem.formats import hdf5
from fem.formats.cell_data import (
    LABELS,
    TAG_TABLE,
    add_cells,
    note_point_array,
    parse_table,
    tags_from_arrays,
    with_sets,
)
from fem.formats.contents import Contents, unsupported
from fem.formats.export import Export, table
from fem.formats.limits import Allowance
from fem.formats.scanning import Cursor, damaged, integers, numbers, records
from fem.formats.shapes import dim_of
from fem.mesh.topology import find_rows

_LONGEST_POINTER = 1000  # characters; ElementTree overruns the stack on a path of very many steps
_MOST_AXES = 10  # of an array; a mesh needs two
_SHAPES = {"polyv": "points", "polyl": "lines", "edge": "lines", "tri": "triangles", "tet": "tetrahedra"}
_SHAPES |= {"quad": "quadrilaterals", "hex": "hexahedra", "wedge": "prisms", "pyr": "pyramids"}
# For each code of a mixed topology, VTK's code and the number of nodes, or 0 if that follows the code.
_MIXED = {1: (2, 0), 2: (4, 0), 3: (7, 0), 4: (5, 3), 5: (9, 4), 6: (10, 4), 7: (14, 5), 8: (13, 6), 9: (12, 8)}
_MIXED |= {34: (21, 3), 35: (28, 9), 36: (22, 6), 37: (23, 8), 38: (24, 10), 39: (27, 13), 40: (26, 15)}
_MIXED |= {41: (32, 18), 48: (25, 20), 50: (29, 27)}


def _word(element: Element, *keys: str, default: str = "") -> str:
    """The first of the attributes `keys` that is there, in lower case, since XDMF ignores the case of its words."""
    return next((element.attrib[key] for key in keys if key in element.attrib), default).strip().lower()


def _shape(kind: str) -> str:
    return next((shape for start, shape in _SHAPES.items() if kind.startswith(start)), kind)


class _File:
    def __init__(self, data: bytes, path: Path) -> None:
        self.root, self.folder = ElementTree.fromstring(data.lstrip()), path.parent
        self.allowance, self.companions = Allowance.of(path), set[Path]()

    def resolve(self, element: Element) -> Element:
        """The element that a reference or an inclusion points to, or else `element` itself."""
        pointer = element.get("xpointer") or element.get("Reference")
        if pointer is None:
            return element
        pointer = (element.text or "") if pointer == "XML" else pointer
        if len(pointer := pointer.strip()) > _LONGEST_POINTER:
            raise damaged(f"a reference has {len(pointer)} characters")
        path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer).removeprefix("/Xdmf")
        # ElementTree does not know the axes by which time series name the first step's topology and geometry.
        try:
            target = None if element.get("href") else self.root.find("." + re.sub(r"/\*\[self::.*", "", path))
        except (SyntaxError, TypeError):
            target = None
        if target is None:
            raise MeshError(f"Its reference {pointer!r} cannot be followed. Save the mesh in a file of its own.")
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
        for grid in parent.findall("Grid")[: 1 if _word(parent, "CollectionType") == "temporal" else None]:
            whole = self.children(grid, "Topology") or _word(grid, "GridType") == "subset"
            yield from [grid] if whole else self.grids(grid)

    def arrays(self, parent: Element) -> list[np.ndarray]:
        if not (items := self.children(parent, "DataItem")):
            raise damaged(f"a {parent.tag} has no data")
        return list(map(self.array, items))

    def array(self, item: Element) -> np.ndarray:
        if _word(item, "ItemType", default="uniform") != "uniform":
            raise MeshError(f"Data items of type {item.get('ItemType')} are not supported. Save plain arrays.")
        shape, text = tuple(map(int, item.attrib["Dimensions"].split())), (item.text or "").strip()
        if len(shape) > _MOST_AXES:
            raise damaged(f"an array has {len(shape)} dimensions")
        kind = _word(item, "NumberType", "DataType", default="float")
        storage = item.get("Format", "XML").upper()
        if storage == "XML":
            self.allowance.spend(4 * len(text), "arrays", "save it without references")
            values = numbers(text.encode(), float)
            if not {"NumberType", "DataType"} & set(item.attrib) and not re.search("[.eEn]", text):
                kind = "int"  # DOLFIN states no type for its mesh functions
            values = values if kind == "float" or (np.abs(values) >= 2**53).any() else integers(values)
        elif storage == "BINARY":
            cursor = Cursor(self.beside(text).read_bytes())
            self.allowance.spend(len(cursor.data), "arrays", "save it in HDF5")
            cursor.order, cursor.position = ">" if _word(item, "Endian") == "big" else "<", int(item.get("Seek", 0))
            size = 1 if "char" in kind else int(item.get("Precision", 4))
            values = cursor.take(prod(shape), {"f": "f", "u": "u"}.get(kind[:1], "i") + str(size))
        else:
            name, _, key = text.rpartition(":")
            with hdf5.opened(path := self.beside(name), f"{key} in {path.name}") as file:
                dataset = file[key]
                if dataset.size != prod(shape) or dataset.dtype.kind not in "iuf":
                    raise ValueError(f"it does not hold {prod(shape)} numbers")
                if dataset.size and not dataset.id.get_storage_size():
                    raise ValueError("its numbers were never written")
                values = hdf5.values(dataset, self.allowance)
        if values.size != prod(shape):
            raise damaged(f"an array has {values.size} entries instead of {prod(shape)}")
        return values.reshape(shape)

    def beside(self, name: str) -> Path:
        # Files are often moved together, while the name still holds the old folder.
        for path in (self.folder / name, self.folder / re.split(r"[\\/]", name)[-1]):
            if path.is_file():
                self.allowance.grant(0 if path.resolve() in self.companions else path.stat().st_size)
                self.companions.add(path.resolve())
                return path
        raise MeshError(f"Its data file {name} is missing. Keep the two files in one folder.")

    def points(self, geometry: Element) -> np.ndarray:
        arrays, kind = self.arrays(geometry), geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if kind not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
            raise MeshError(f"Its geometry is of type {kind}. Save the mesh as an unstructured grid.")
        return np.column_stack([x.ravel() for x in arrays]) if "_" in kind else arrays[0].reshape(-1, len(kind))


def _cell_arrays(file: _File, contents: Contents, grid: Element, count: int) -> dict[str, np.ndarray]:
    """The attributes with one value for each of the `count` cells, in whatever shape."""
    arrays = {}
    for attribute in file.children(grid, "Attribute"):
        name, centre = attribute.get("Name", ""), _word(attribute, "Center", default="node")
        items = file.children(attribute, "DataItem")
        if centre == "node":
            note_point_array(contents, name)
        elif centre in ("face", "edge") or (centre == "cell" and items and items[0].find("DataItem") is not None):
            contents.skip("attribute", name, "Only a plain array with a value for each element of a grid gives tags.")
        elif centre == "cell":
            if (values := file.arrays(attribute)[0]).size == count:
                arrays[name] = values.ravel()
            elif not count or values.size % count:
                raise damaged(f"the attribute {name!r} does not fit the {count} cells that its grid announces")
    return arrays


def _sets(file: _File, contents: Contents, grid: Element, count: int) -> dict[str, np.ndarray]:
    """The rows in each set of cells."""
    sets: dict[str, np.ndarray] = {}
    for place, element in enumerate(file.children(grid, "Set"), 1):
        name, kind = element.get("Name") or f"set {place}", _word(element, "SetType", "Type", default="node")
        if kind != "cell":
            contents.skip(f"{kind} set", name)
            continue
        rows = integers(file.arrays(element)[0]).ravel()
        if ((rows < 0) | (rows >= count)).any():
            raise damaged(f"the set {name!r} lists cells that its grid does not have")
        sets[name] = np.concatenate([sets.get(name, rows[:0]), rows])
        for tag, members in tags_from_arrays(contents, _cell_arrays(file, contents, element, len(rows)), None).items():
            sets[f"{name}={tag}"] = rows[members]
    return sets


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
    file, contents = _File(data, path), Contents()
    tags: dict[int, dict[str, list[int]]] = {}
    for information in file.root.iterfind(f".//Information[@Name='{TAG_TABLE}']"):
        tags |= parse_table(information.attrib["Value"])
    contents.zero_is_unmarked = not tags
    blocks: dict[str, tuple[np.ndarray, dict[str, np.ndarray]]] = {}
    known = None
    for grid in (grid for domain in file.root.findall("Domain") for grid in file.grids(domain)):
        if _word(grid, "GridType") == "subset":
            contents.skip("subset", grid.get("Name", ""), "Save it as a <Set> or an <Attribute>.")
            continue
        topology, geometries = file.children(grid, "Topology")[0], []
        try:
            geometries = file.children(grid, "Geometry")
        except MeshError as error:  # a file of tags may refer to the points of the mesh's file
            contents.lack_of_points = error
        kind = _word(topology, "TopologyType", "Type")
        shape = _shape(kind)
        if shape not in (*_SHAPES.values(), "mixed", "polygon"):
            raise unsupported(f"a topology of type {kind!r}")
        if geometries and geometries[0] is not known:
            points = file.points(geometries[0])
            if known is not None and not np.array_equal(points, contents.points):
                raise MeshError("It holds several grids with different points. Save one mesh in a file.")
            contents.points, known = points, geometries[0]
        nodes = integers(file.arrays(topology)[0]) - int(topology.get("BaseOffset", 0))
        if shape == "mixed":
            types, starts, sizes = _mixed(nodes.ravel())
            arrays, sets = (find(file, contents, grid, len(types)) for find in (_cell_arrays, _sets))
            add_cells(contents, types, starts, sizes, nodes.ravel(), arrays, tags, sets)
            continue
        rows = nodes.size // int(topology.get("NodesPerElement", 0) or 1) if nodes.ndim == 1 else len(nodes)
        count = int(topology.get("NumberOfElements", topology.get("Dimensions", str(rows))).split()[0])
        if not nodes.size:
            continue
        if count < 1 or nodes.size % count or (nodes.ndim == 2 and len(nodes) != count and 1 not in nodes.shape):
            raise damaged(f"a grid does not hold the {count} cells that it announces")
        nodes = nodes.reshape(count, -1)
        shape = {3: "triangles", 4: "quadrilaterals"}.get(nodes.shape[1], "polygons") if shape == "polygon" else shape
        arrays, sets = (find(file, contents, grid, count) for find in (_cell_arrays, _sets))
        found = tags_from_arrays(contents, arrays, tags.get(dim_of(shape)))
        found = with_sets(found, sets)
        if shape in blocks:
            file.allowance.spend(blocks[shape][0].nbytes, "grids", "save it as one grid")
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


def facet_files(path: Path, contents: Contents, dim: int) -> list[Path]:
    """The XDMF files beside `path` that hold only facets, with data, on as many points: FEniCS users keep tags so."""
    names = []
    for other in sorted(path.parent.glob("*.[xX][dD][mM][fF]"))[:100]:
        try:
            # Inline arrays make a file large, but its facets take less room than the cells.
            if other == path or not other.is_file() or other.stat().st_size > 2 * path.stat().st_size + 2**16:
                continue
            text = other.read_bytes()
        except OSError:
            continue
        kinds = re.findall(rb'<Topology\s[^<>]*?Type="(\w+)', text)
        counts = re.findall(rb'<Geometry[^<>]*>\s*<DataItem[^<>]*?Dimensions="(\d+)', text)
        dims = {dim_of(_shape(kind.decode().lower())) for kind in kinds}
        if dims == {dim - 1} and b"<Attribute" in text and set(counts) <= {b"%d" % len(contents.points)}:
            names.append(other)
    return names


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
