"""Abaqus input files. Element sets become cell or facet tags, and element-based surfaces become facet tags."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fem.errors import MeshError
from fem.formats.abaqus_keywords import GENERATORS, Deck, fields, in_full, spaced
from fem.formats.contents import Contents, Numbering, unsupported
from fem.formats.export import Export, lines
from fem.formats.limits import KEYWORD, LINE
from fem.formats.scanning import damaged, integers, numbers, quoted, ragged
from fem.formats.shapes import SHAPES, SIMPLICES, dim_of, sides_of, words
from fem.mesh.topology import find_rows, number_rows

_SOLIDS = {4: "tetrahedra", 10: "tetrahedra", 5: "pyramids", 6: "prisms", 15: "prisms"}
_FACES = {  # the corners of the faces S1, S2 ...
    "triangles": "01 12 20",
    "quadrilaterals": "01 12 23 30",
    "tetrahedra": "012 031 132 230",
    "pyramids": "0123 041 142 243 340",
    "prisms": "012 354 0341 1452 2530",
    "hexahedra": "0123 4765 0451 1562 2673 3740",
}
_FLATTEN = "export it without parts and assemblies"
_NONE = np.empty(0, np.int64)


def _key(name: str) -> str:
    return "".join(name.upper().split())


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
        values = numbers(spaced(self.placement))
        if len(values) not in (0, 2, 3, 10):
            raise damaged("the position of an instance is incomplete")
        points = points + np.pad(values, (0, 3))[:3]
        if len(values) == 10 and values[9]:
            axis, angle, arms = values[6:9] - values[3:6], np.radians(values[9]), points - values[3:6]
            turned = np.cross(axis := axis / np.linalg.norm(axis), arms)
            points = points + np.sin(angle) * turned + (1 - np.cos(angle)) * np.cross(axis, turned)
        return points


def _scopes(deck: Deck) -> dict[str, _Scope]:
    """The instances by name, and last the model itself under the empty name."""
    model = scope = _Scope()
    parts: dict[str, _Scope] = {}
    instances: dict[str, _Scope] = {}
    in_assembly = False
    for keyword, options, body in deck:
        if keyword == "part":
            scope = parts[_key(options["name"])] = _Scope()
        elif keyword == "instance":
            part = parts[_key(options["part"])]
            arrays = [*part.nodes, *(rows for _, rows in part.blocks)]
            size = sum(rows.nbytes for rows in arrays) + KEYWORD * (len(arrays) + len(part.groups))
            deck.allowance.spend(size, "instances", _FLATTEN)
            scope = instances[options["name"]] = _Scope(part.nodes[:], part.blocks[:], part.groups[:], body)
        elif keyword in ("endpart", "endinstance"):
            scope = model
        elif keyword in ("assembly", "endassembly"):
            in_assembly = keyword == "assembly"
        elif (keyword in GENERATORS and body.strip()) or (keyword == "node" and options.get("system", "R") not in "Rr"):
            raise MeshError(f"Its *{keyword.upper()} generates or moves nodes or elements. Export them as plain lists.")
        elif keyword == "node":
            values, starts, widths = ragged(spaced(body))
            columns = np.arange(4)
            scope.nodes.append(
                np.where(columns < widths[:, None], values.take(starts[:, None] + columns, mode="clip"), 0)
            )
        elif keyword == "element" and body.strip():
            shape, count = _element_type(_key(options["type"]))
            values, starts, widths = ragged(spaced(body), int)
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
        elif keyword == "elset" or (keyword == "surface" and "ELEMENT".startswith(_key(options.get("type", "")))):
            scope.groups.append((keyword, options, body))
        elif keyword == "surface":
            deck.contents.skip(f"surface of type {options['type']}", options["name"])
        elif keyword == "nset" and "internal" not in options:
            deck.contents.skip("node set", options.get("nset", ""))
    if scope is not model or in_assembly:
        raise damaged("a part, an instance or the assembly does not end")
    return (instances or {f"part {name}": part for name, part in parts.items()}) | {"": model}


class _Sets:
    """The element sets of a model, by their names in upper case, since Abaqus ignores case."""

    def __init__(self, deck: Deck, scopes: dict[str, _Scope]) -> None:
        self.deck, self.scopes = deck, {name.upper(): scope for name, scope in scopes.items()}
        self.members: dict[str, list[np.ndarray]] = defaultdict(list)
        self.tags: dict[str, str] = {}
        self.spellings: dict[str, str] = {}  # from a name without its blanks
        for owner, key, tag, options, body in _definitions(scopes, "elset"):
            self.tags.setdefault(key, tag)
            self.spellings[_key(key)] = key
            self.members[key] += self.listed(options.get("instance", owner).upper(), body, "generate" in options)

    def counted(self, members: np.ndarray) -> np.ndarray:
        self.deck.allowance.spend(members.nbytes, "sets and surfaces", "export it with fewer of them")
        return members

    def one_by_one(self, count: int) -> None:
        """Call this before so many entries are read in a loop."""
        self.deck.allowance.spend(4 * LINE * count, "sets and surfaces", "unzip it, or export it with fewer of them")

    def listed(self, within: str, body: bytes | np.ndarray, generate: bool) -> list[np.ndarray]:
        scope = self.scope(within)
        if isinstance(body, np.ndarray):
            return [scope.find(body)]
        if generate:
            values, starts, _ = ragged(spaced(body), int)
            self.one_by_one(len(starts))
            ranges = (row[:3].tolist() for row in np.split(values, starts)[1:])
            return [self.counted(scope.generate(row[0], row[1], *row[2:])) for row in ranges]
        if re.search(rb"[^\d\s,]", body):
            self.one_by_one(body.count(b",") + body.count(b"\n"))
            return [self.named(within, label) for label in fields(body)]
        listed = numbers(body.replace(b",", b" "), int)
        defined = scope.numbering.sorted
        if not (known := np.searchsorted(defined, listed) < np.searchsorted(defined, listed, "right")).all():
            self.deck.contents.notes.append(f"A set lists element {listed[~known][0]}, which the file does not define.")
        return [self.counted(scope.find(listed[known]))]

    def scope(self, name: str) -> _Scope:
        if name not in self.scopes:
            raise damaged(f"it refers to the instance {name!r}, which it does not define")
        return self.scopes[name]

    def named(self, within: str, label: bytes) -> np.ndarray:
        """The elements that a label means: a set or a number, perhaps after the name of an instance."""
        name = self.deck.contents.decode(label).replace('"', "").upper()
        for key in (f"{within}.{name}", name):
            key = key if key in self.members else self.spellings.get(_key(key), key)
            if key in self.members and not label.isdigit():
                return np.unique(self.counted(np.concatenate([_NONE, *self.members[key]])))
        instance, _, number = name.rpartition(".")
        if not number.isdigit():
            raise damaged(f"it refers to the element set {quoted(label)}, which it does not define")
        return self.scope(instance or within).find(np.array([int(number)], np.int64))


def _definitions(scopes: dict[str, _Scope], keyword: str) -> Iterator[tuple[str, str, str, dict, Any]]:
    """The owner, the key, the tag, the parameters and the data of each set, or of each surface."""
    several = sum(bool(scope.blocks) for scope in scopes.values()) > 1
    for owner, scope in scopes.items():
        for _, options, body in (group for group in scope.groups if group[0] == keyword):
            name = options["elset" if keyword == "elset" else "name"]
            full_name = f"{owner}.{name}" if owner else name
            yield owner, full_name.upper(), full_name if several else name, options, body


class _Surfaces:
    """Turns the definitions of surfaces into the corners of their facets, a row for each.

    `blocks` are the shape, the indices and the nodes of each kind of element. `unplaced` are the points as their parts
    have them. Among quadrilaterals, the row of a triangle ends with -1.
    """

    def __init__(self, sets: _Sets, blocks: list[tuple[str, np.ndarray, np.ndarray]], unplaced: np.ndarray) -> None:
        self.sets, self.contents, self.unplaced = sets, sets.deck.contents, unplaced
        self.dim = dim = max([2, *(dim_of(shape) for shape, *_ in blocks)])
        count = sum(len(own) for _, own, _ in blocks)
        blocks = [block for block in blocks if dim_of(block[0]) >= dim - 1]
        # An element that is itself a facet has that as its only face.
        texts = [_FACES[shape] if dim_of(shape) == dim else "0123"[: SHAPES[shape].corners] for shape, *_ in blocks]
        sides = [text.split() for text in [*texts, "0" * dim]]
        self.faces = np.full((count, max(map(len, sides)), max(len(word) for own in sides for word in own)), -1)
        self.is_cell, self.none = np.zeros(count, bool), self.faces[:0, 0]
        for (shape, indices, nodes), text in zip(blocks, texts, strict=True):
            self.faces[indices, : len(text.split())] = sides_of(nodes, text, self.faces.shape[2])
            self.is_cell[indices] = dim_of(shape) == dim
        self.known: dict[str, np.ndarray] = {}

    @cached_property
    def face_numbers(self) -> np.ndarray:
        """Shape (elements, faces). Cells that meet have the same number there."""
        rows = (np.sort(self.faces, axis=2) + 1) * self.is_cell[:, None, None]
        return number_rows(rows.reshape(-1, rows.shape[2]))[0].reshape(rows.shape[:2])

    @cached_property
    def exposed(self) -> np.ndarray:
        return np.bincount(self.face_numbers.ravel())[self.face_numbers] == 1

    def define(self, owner: str, key: str, options: dict, body: bytes) -> np.ndarray:
        self.sets.one_by_one(body.count(b","))
        if "combine" in options:
            facets = self.combined(owner, in_full(options["combine"], ("union", "intersection", "difference")), body)
        elif "crop" in options:
            facets = self.cropped(owner, body)
        else:
            facets = self.listed(owner, body)
        self.known[_key(key)] = np.concatenate([self.known.get(_key(key), facets[:0]), facets])
        return self.sets.counted(facets)

    def named(self, owner: str, label: bytes) -> np.ndarray:
        """A surface that is not made of elements' faces has none."""
        name = _key(self.contents.decode(label).replace('"', ""))
        found = self.known.get(f"{_key(owner)}.{name}", self.known.get(name))
        if found is None:
            self.contents.skip("surface", self.contents.decode(label))
        return self.none if found is None else self.sets.counted(found)

    def combined(self, owner: str, operation: str, body: bytes) -> np.ndarray:
        parts = [self.named(owner, label) for label in fields(body)]
        if operation == "union":
            return np.concatenate(parts)
        if len(parts) != 2 or operation not in ("intersection", "difference"):
            raise damaged(f"a surface is the {operation} of {len(parts)} others")
        return parts[0][(find_rows(parts[1] + 1, parts[0] + 1) >= 0) == (operation == "intersection")]

    def cropped(self, owner: str, body: bytes) -> np.ndarray:
        """The facets with a corner in a box."""
        name, box, *turned = filter(bytes.strip, body.splitlines())
        facets, ends = self.named(owner, fields(name)[0]), np.pad(numbers(spaced(box)), (0, 6))[:6].reshape(2, 3)
        points = (self.unplaced if owner else self.contents.points)[facets]
        inside = ((ends.min(axis=0) <= points) & (points <= ends.max(axis=0))).all(axis=2)
        inside = (inside & (facets >= 0)).any(axis=1)
        return facets[:0] if turned else facets[inside]  # a box that is turned is left out, with a warning

    def listed(self, owner: str, body: bytes) -> np.ndarray:
        chosen: dict[str, list[np.ndarray]] = defaultdict(list)
        for line in filter(bytes.strip, body.splitlines() if body.strip() else [b","]):
            if not (given := fields(line)):  # a blank line means every element
                chosen[""].append(self.sets.counted(np.arange(len(self.faces))))
                continue
            chosen[_key(b"".join(given[1:2]).decode())].append(self.sets.named(owner.upper(), given[0]))
            if given[0].startswith(b"_"):  # a set that Abaqus/CAE made only for this surface
                self.sets.tags.pop(f"{owner}.{self.contents.decode(given[0])}".lstrip(".").upper(), None)
        return np.concatenate([self.of_elements(np.unique(np.concatenate(own)), face) for face, own in chosen.items()])

    def of_elements(self, chosen: np.ndarray, face: str) -> np.ndarray:
        """That face of the cells, or their exposed ones if none is named; and the elements that are facets."""
        cells, facets = chosen[self.is_cell[chosen]], self.faces[chosen[~self.is_cell[chosen]], 0]
        taken = np.zeros((len(cells), self.faces.shape[1]), bool)  # the top or bottom of a shell is no facet
        if face in ("", "EDGE"):
            taken = self.exposed[cells]
        elif face == "INTERIOR":
            _, places, counts = np.unique(self.face_numbers[cells].ravel(), return_inverse=True, return_counts=True)
            taken = (counts[places] == 2).reshape(taken.shape)
        elif re.fullmatch(f"[SE][1-{taken.shape[1]}]", face):
            taken[:, int(face[1]) - 1] = True
        rows = np.concatenate([self.faces[cells][taken], facets])
        return rows[rows[:, 0] >= 0]


def read(data: bytes, path: Path) -> Contents:
    contents = Contents()
    deck = Deck(contents, data, path)
    scopes = _scopes(deck)
    points, unplaced, start, first_point = [contents.points], [contents.points], 0, 0
    blocks: dict[tuple[str, int], list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)  # by shape and nodes
    for scope in scopes.values():
        nodes = np.concatenate([np.empty((0, 4)), *scope.nodes])
        numbering, scope.start = Numbering(integers(nodes[:, 0]), "node"), start
        unplaced.append(nodes[:, 1:])
        points.append(scope.placed(nodes[:, 1:]))
        for shape, rows in scope.blocks:
            blocks[shape, rows.shape[1]].append(
                (start + np.arange(len(rows)), first_point + numbering.find(rows[:, 1:]))
            )
            start += len(rows)
        first_point += len(nodes)
    contents.points = np.concatenate(points)
    joined = [
        (shape, np.concatenate([indices for indices, _ in own]), np.concatenate([nodes for _, nodes in own]))
        for (shape, _), own in blocks.items()
    ]
    sets = _Sets(deck, scopes)
    surfaces = _Surfaces(sets, joined, np.concatenate(unplaced))
    # Those that are made from other surfaces come last, as surfaces come after the sets, wherever they stand.
    definitions = sorted(_definitions(scopes, "surface"), key=lambda d: "combine" in d[3] or "crop" in d[3])
    facets = [(tag, surfaces.define(owner, key, options, body)) for owner, key, tag, options, body in definitions]
    for shape, indices, nodes in joined:
        place = np.full(start, -1)
        place[indices] = np.arange(len(nodes))
        tags: dict[str, np.ndarray] = {}
        for key, tag in sets.tags.items():
            rows = place[np.concatenate([_NONE, *sets.members[key]])]
            tags[tag] = np.concatenate([tags.get(tag, _NONE), rows[rows >= 0]])
        contents.add(shape, nodes, tags, indices if dim_of(shape) == surfaces.dim else None)
    for tag, rows in facets:
        contents.add_sides(rows, {tag: np.arange(len(rows))})
        if not len(rows):
            contents.skip("surface", tag)
    return contents


def write(mesh: Export, path: Path) -> Iterator[bytes]:
    mesh.require_names('[^"]+', "without quotation marks")
    if len({tag.upper() for tag in mesh.cells.tags}) < len(mesh.cells.tags):
        raise MeshError(
            "Abaqus ignores case, so two of the cell tags would be joined. Rename one, or write a .vtu file."
        )
    cells, faces = mesh.cells.vertices, np.array(words(_FACES[SIMPLICES[mesh.dim]]))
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
