"""Abaqus input files. Element sets become cell or facet tags, and element-based surfaces become facet tags."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from fem.errors import MeshError
from fem.formats.contents import SIMPLICES, Contents, Numbering, unsupported
from fem.formats.export import Export, lines
from fem.formats.scanning import damaged, integers, load, numbers, quoted, ragged
from fem.mesh.topology import number_rows

_KEYWORD = re.compile(rb"\n[ \t]*\*((?:[^\n]*,[ \t\r]*\n(?=[^*\n]*=))*[^\n]*)")  # a comma may continue its line
_FIELD = re.compile(rb'(?:"[^"]*"|[^,"\n])+')
_SOLIDS = {4: "tetrahedra", 10: "tetrahedra", 5: "pyramids", 6: "prisms", 15: "prisms"}
_FACES = {  # the corners of the faces S1, S2 ...
    "triangles": np.array([[0, 1], [1, 2], [2, 0]]),
    "tetrahedra": np.array([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]),
}
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")
_NONE = np.empty(0, np.int64)


def _element_type(name: str) -> tuple[str, int]:
    """The shape and the number of nodes. Springs, masses and the like count as points, whatever their nodes."""
    if match := re.match(r"[A-Z]*C3D(\d+)", name):
        return _SOLIDS.get(int(match[1]), "hexahedra"), int(match[1])
    if match := re.match(r"(?:CP[SE]G?|[AD]?C+G?AX|[AD]C+2D|D?S|STRI|(?:SF)?M3D|[RF]3D)([34689])", name):
        return "triangles" if match[1] in "36" else "quadrilaterals", int(match[1])
    if match := re.match(r"(?:T[23]D|RB?[23]D|RAX|DC1D|F2D)([23])|(?:B[23]|PIPE[23]|[SM]AX)([123])", name):
        return "lines", int(match[1] or (3 if match[2] == "2" else 2))
    if re.match("MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|GAP|HEATCAP", name):
        return "points", 0
    raise unsupported(f"elements of type {name}")


def _fields(line: bytes) -> list[bytes]:
    return [text.strip() for text in _FIELD.findall(line) if text.strip()]


def _spaced(body: bytes) -> bytes:
    """Data lines with spaces for commas. An empty field means zero."""
    return re.sub(rb",(?=[ \t]*,[ \t,]*[-+.\d])", b",0", body).replace(b",", b" ")


def _keywords(contents: Contents, data: bytes, path: Path) -> Iterator[tuple[str, dict, bytes]]:
    """Each keyword with its parameters and its data lines."""

    def included(name: bytes, depth: int) -> bytes:
        file = path.parent / contents.decode(name.strip().strip(b'"')).replace("\\", "/")
        if not file.is_file():
            raise MeshError(f"The file {file} that it includes is missing. Keep the files together.")
        return expanded(load(file), depth + 1)

    def expanded(text: bytes, depth: int) -> bytes:
        if depth > 5:  # the limit of Abaqus
            raise MeshError("Its files include one another more than five deep. Remove the circular *INCLUDE.")
        text = re.sub(rb"\n[ \t]*\*\*[^\n]*", b"", b"\n" + text)
        return re.sub(rb"(?i)\n[ \t]*\*include\s*,\s*input\s*=([^\n,]*)[^\n]*", lambda m: included(m[1], depth), text)

    _, *parts = _KEYWORD.split(expanded(data, 0))
    for line, body in zip(parts[::2], parts[1::2], strict=True):
        keyword, *rest = _fields(line) or [b""]
        pairs = (text.partition(b"=") for text in rest)
        options = {key.decode("latin-1").strip().lower(): value.strip().strip(b'"') for key, _, value in pairs}
        name = keyword.decode("latin-1").lower().replace(" ", "")
        if name in ("node", "element") and "input" in options:
            body = included(options["input"], 0)
        yield name, {key: contents.decode(value) for key, value in options.items()}, body


@dataclass
class _Scope:
    """A part, an instance of one, or the model outside them. Its elements are indexed in the order of `blocks`."""

    nodes: list[np.ndarray] = field(default_factory=list)  # rows of a number and three coordinates
    blocks: list[tuple[str, np.ndarray]] = field(default_factory=list)  # a shape, and rows of a number and nodes
    groups: list[tuple[str, dict, bytes | np.ndarray]] = field(default_factory=list)  # sets and surfaces, unresolved
    placement: bytes = b""
    start: int = 0  # the index of its first element in the whole model

    @cached_property
    def numbering(self) -> Numbering:
        return Numbering(np.concatenate([_NONE, *(rows[:, 0] for _, rows in self.blocks)]), "element")

    def find(self, wanted: np.ndarray) -> np.ndarray:
        return self.start + self.numbering.find(wanted)

    def generate(self, first: int, last: int, step: int = 1) -> np.ndarray:
        """The elements in a range, which may have gaps."""
        known = self.numbering.sorted
        inside = known[np.searchsorted(known, first) : np.searchsorted(known, last, "right")]
        return self.find(inside[(inside - first) % max(step, 1) == 0])

    def placed(self, points: np.ndarray) -> np.ndarray:
        """An instance is first translated, and then rotated about an axis through two points."""
        values = numbers(_spaced(self.placement))
        if len(values) not in (0, 2, 3, 10):
            raise damaged("the position of an instance is incomplete")
        points = points + np.pad(values, (0, 3))[:3]
        if len(values) == 10 and values[9]:
            axis, angle, arms = values[6:9] - values[3:6], np.radians(values[9]), points - values[3:6]
            turned = np.cross(axis := axis / np.linalg.norm(axis), arms)
            points = points + np.sin(angle) * turned + (1 - np.cos(angle)) * np.cross(axis, turned)
        return points


def _scopes(contents: Contents, data: bytes, path: Path) -> dict[str, _Scope]:
    """The instances by name, and last the model itself under the empty name."""
    model = scope = _Scope()
    parts: dict[str, _Scope] = {}
    instances: dict[str, _Scope] = {}
    in_assembly = False
    for keyword, options, body in _keywords(contents, data, path):
        if keyword == "part":
            scope = parts[options["name"].upper()] = _Scope()
        elif keyword == "instance":
            part = parts[options["part"].upper()]
            scope = instances[options["name"]] = _Scope(part.nodes[:], part.blocks[:], part.groups[:], body)
        elif keyword in ("endpart", "endinstance"):
            scope = model
        elif keyword in ("assembly", "endassembly"):
            in_assembly = keyword == "assembly"
        elif (keyword in _GENERATORS and body.strip()) or (
            keyword == "node" and options.get("system", "R") not in "Rr"
        ):
            raise MeshError(f"Its *{keyword.upper()} generates or moves nodes or elements. Export them as plain lists.")
        elif keyword == "node":
            values, starts, widths = ragged(_spaced(body))
            columns = np.arange(4)
            scope.nodes.append(
                np.where(columns < widths[:, None], values.take(starts[:, None] + columns, mode="clip"), 0)
            )
        elif keyword == "element" and body.strip():
            shape, count = _element_type(options["type"].upper())
            values, starts, widths = ragged(_spaced(body), int)
            if shape == "points":
                rows = values[starts, None]
            elif shape == "lines" and (widths > count).all():  # the ends come first and last; a beam may name one more
                rows = values[starts[:, None] + [0, 1, count]]
            elif len(values) % (1 + count) or not np.isin(np.arange(0, len(values), 1 + count), starts).all():
                raise damaged(f"an element of type {options['type']} does not have {count} nodes")
            else:
                rows = values.reshape(-1, 1 + count)
            scope.blocks.append((shape, rows))
            if "elset" in options:
                scope.groups.append(("elset", options, rows[:, 0]))
        elif keyword == "elset" or (keyword == "surface" and options.get("type", "element").lower() == "element"):
            scope.groups.append((keyword, options, body))
    if scope is not model or in_assembly:
        raise damaged("a part, an instance or the assembly does not end")
    return (instances or {f"part {name}": part for name, part in parts.items()}) | {"": model}


class _Groups:
    """The element sets and the surfaces of a model, by their names in upper case, since Abaqus ignores case."""

    def __init__(self, contents: Contents, scopes: dict[str, _Scope]) -> None:
        self.contents, self.scopes = contents, {name.upper(): scope for name, scope in scopes.items()}
        self.sets: dict[str, list[np.ndarray]] = defaultdict(list)
        self.faces: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)  # by tag and face
        self.tags: dict[str, str] = {}  # of the sets
        meshed = sum(bool(scope.blocks) for scope in scopes.values())
        # Surfaces come last, because they may stand before the sets that they use.
        groups = [(name, *group) for name, scope in scopes.items() for group in scope.groups]
        for owner, keyword, options, body in sorted(groups, key=lambda group: group[1]):
            name = options["elset" if keyword == "elset" else "name"]
            full_name, within = f"{owner}.{name}" if owner else name, options.get("instance", owner).upper()
            tag = full_name if meshed > 1 else name
            if keyword == "elset":
                self.tags.setdefault(full_name.upper(), tag)
                self.sets[full_name.upper()] += self.members(within, body, "generate" in options)
                continue
            for label, *face in filter(None, map(_fields, bytes(body).splitlines())):
                self.faces[tag, b"".join(face).decode().upper()] += self.named(within, label)
                if label.startswith(b"_"):  # a set that Abaqus/CAE made only for this surface
                    self.tags.pop(f"{owner}.{contents.decode(label)}".lstrip(".").upper(), None)

    def members(self, within: str, body: bytes | np.ndarray, generate: bool) -> list[np.ndarray]:
        scope = self.scope(within)
        if isinstance(body, np.ndarray):
            return [scope.find(body)]
        if generate:
            ranges = (numbers(_spaced(line), int)[:3].tolist() for line in body.splitlines())
            return [scope.generate(row[0], row[1], *row[2:]) for row in ranges if row]
        if re.search(rb"[^\d\s,]", body):
            return [members for label in _fields(body) for members in self.named(within, label)]
        listed = numbers(body.replace(b",", b" "), int)
        defined = scope.numbering.sorted
        if not (known := np.searchsorted(defined, listed) < np.searchsorted(defined, listed, "right")).all():
            self.contents.notes.append(f"A set lists element {listed[~known][0]}, which the file does not define.")
        return [scope.find(listed[known])]

    def scope(self, name: str) -> _Scope:
        if name not in self.scopes:
            raise damaged(f"it refers to the instance {name!r}, which it does not define")
        return self.scopes[name]

    def named(self, within: str, label: bytes) -> list[np.ndarray]:
        """The elements that a label means: a set or a number, perhaps after the name of an instance."""
        name = self.contents.decode(label).replace('"', "").upper()
        for key in (f"{within}.{name}", name):
            if key in self.sets and not label.isdigit():
                return [np.unique(np.concatenate([_NONE, *self.sets[key]]))]
        instance, _, number = name.rpartition(".")
        if not number.isdigit():
            raise damaged(f"it refers to the element set {quoted(label)}, which it does not define")
        return [self.scope(instance or within).find(np.array([int(number)], np.int64))]


def _facets(shape: str, corners: np.ndarray, chosen: np.ndarray, face: str) -> np.ndarray:
    """The face `face` of the `chosen` among the cells with `corners`; with no face given, those on the boundary."""
    faces = _FACES[shape]
    if face:
        if not re.fullmatch(f"[SE][1-{len(faces)}]", face):
            return np.empty((0, faces.shape[1]), np.int64)  # the top or bottom of a shell
        return corners[chosen][:, faces[int(face[1]) - 1]]
    numbers, _ = number_rows(np.sort(corners[:, faces].reshape(-1, faces.shape[1]), axis=1))
    return corners[chosen][:, faces][(np.bincount(numbers)[numbers] == 1).reshape(len(corners), -1)[chosen]]


def read(data: bytes, path: Path) -> Contents:
    contents = Contents()
    scopes = _scopes(contents, data, path)
    points, blocks, start = [contents.points], [], 0
    for scope in scopes.values():
        nodes = np.concatenate([np.empty((0, 4)), *scope.nodes])
        numbering, first_point, scope.start = Numbering(integers(nodes[:, 0]), "node"), sum(map(len, points)), start
        points.append(scope.placed(nodes[:, 1:]))
        for shape, rows in scope.blocks:
            blocks.append((shape, start, first_point + numbering.find(rows[:, 1:])))
            start += len(rows)
    contents.points = np.concatenate(points)
    groups = _Groups(contents, scopes)
    shapes = dict.fromkeys(shape for shape, _, _ in blocks)
    dim = 3 if "tetrahedra" in shapes else 2
    for shape in shapes:
        own = [(first, nodes) for kind, first, nodes in blocks if kind == shape]
        width = min(nodes.shape[1] for _, nodes in own)
        nodes = np.concatenate([nodes[:, :width] for _, nodes in own])
        place = np.full(start, -1)
        place[np.concatenate([first + np.arange(len(rows)) for first, rows in own])] = np.arange(len(nodes))
        tags: dict[str, np.ndarray] = {}
        for key, tag in groups.tags.items():
            rows = place[np.concatenate([_NONE, *groups.sets[key]])]
            tags[tag] = np.concatenate([tags.get(tag, _NONE), rows[rows >= 0]])
        contents.add(shape, nodes, tags)
        for (tag, face), members in groups.faces.items() if shape in SIMPLICES[dim - 1 :] else ():
            rows = place[np.concatenate(members)]
            facets = _facets(shape, nodes, rows[rows >= 0], face) if shape == SIMPLICES[dim] else nodes[rows[rows >= 0]]
            contents.add(SIMPLICES[dim - 1], facets, {tag: np.arange(len(facets))})
    return contents


def write(mesh: Export, path: Path) -> Iterator[bytes]:
    mesh.require_names('[^"]+', "without quotation marks")
    if len({tag.upper() for tag in mesh.cells.tags}) < len(mesh.cells.tags):
        raise MeshError(
            "Abaqus ignores case, so two of the cell tags would be joined. Rename one, or write a .vtu file."
        )
    cells, faces = mesh.cells.vertices, _FACES[SIMPLICES[mesh.dim]]
    owners = mesh.facet_cells[:, 0]
    face = (np.sort(cells[owners][:, faces]) == np.sort(mesh.facets.vertices)[:, None]).all(axis=2).argmax(axis=1)

    def name(tag: str) -> bytes:
        return (tag if re.fullmatch(r"[A-Za-z][\w-]*", tag) else f'"{tag}"').encode()

    yield b"*HEADING\nmixfem mesh\n*NODE\n"
    yield from lines("%d" + ", %r" * mesh.dim, np.arange(len(mesh.points)) + 1, mesh.points)
    yield b"*ELEMENT, TYPE=%s\n" % (b"CPS3" if mesh.dim == 2 else b"C3D4")
    yield from lines("%d" + ", %d" * (mesh.dim + 1), np.arange(len(cells)) + 1, cells + 1)
    for tag, rows in mesh.cells.tags.items():
        yield b"*ELSET, ELSET=%s\n" % name(tag)
        yield from lines("%d,", rows + 1)
    for tag, rows in mesh.facets.tags.items():
        yield b"*SURFACE, TYPE=ELEMENT, NAME=%s\n" % name(tag)
        yield from lines("%d, S%d", owners[rows] + 1, face[rows] + 1)
