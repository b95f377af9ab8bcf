"""A mesh as the writers need it: oriented elements, and their tags as integer labels."""

import re
from collections.abc import Iterable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from fem.errors import MeshError
from fem.formats.contents import Members
from fem.mesh.geometry import first_sides
from fem.mesh.mesh import Mesh

_ADVICE = "Write a .vtu or .xdmf file, which hold any tags, or change the tags."


def lines(template: str, *columns: np.ndarray) -> Iterator[bytes]:
    """One line for each row of the columns. `%r` gives the shortest text that reads back as the same float."""
    for start in range(0, len(columns[0]), 2**14):
        rows = np.column_stack([column[start : start + 2**14] for column in columns])
        yield ((template + "\n") * len(rows) % tuple(rows.ravel().tolist())).encode()


def table(*columns: np.ndarray) -> Iterator[bytes]:
    """`lines` of numbers, separated by spaces."""
    fields = [
        ("%r" if column.dtype.kind == "f" else "%d",) * np.prod(column.shape[1:], dtype=int) for column in columns
    ]
    return lines(" ".join(sum(fields, ())), *columns)


def number_tags(tags: Iterable[str], lowest: int) -> dict[str, int]:
    """A number for each tag: its own if it is one and at least `lowest`, or else the next free positive one."""
    own = {tag: int(tag) for tag in tags if re.fullmatch("0|[1-9][0-9]{0,8}", tag) and int(tag) >= lowest}
    free = (number for number in count(1) if str(number) not in own)
    return {tag: own[tag] if tag in own else next(free) for tag in tags}


class Elements(NamedTuple):
    """The cells, or the tagged facets: their vertices, shape (elements, dim + 1), and the rows in each tag."""

    vertices: np.ndarray
    tags: Members

    def labels(self) -> tuple[np.ndarray, dict[str, list[int]]]:
        """A label for each element, one for each combination of tags; and the labels that make up each tag."""
        group = np.zeros(len(self.vertices), np.int64)
        combinations: list[tuple[str, ...]] = [()]
        for tag, rows in self.tags.items():
            before, place = np.unique(group[rows], return_inverse=True)
            group[rows] = len(combinations) + place
            combinations += [(*combinations[old], tag) for old in before]
        numbers = number_tags(self.tags, 0)
        taken = set(numbers.values())
        free = (number for number in count(max(taken, default=0) + 1))
        labels = np.zeros(len(combinations), np.int64)
        members: dict[str, list[int]] = {tag: [] for tag in self.tags}
        for used in np.flatnonzero(np.bincount(group)):
            tags = combinations[used]
            labels[used] = numbers[tags[0]] if len(tags) == 1 else next(free) if tags or 0 in taken else 0
            for tag in tags:
                members[tag].append(int(labels[used]))
        return labels[group], members

    def single_labels(self) -> tuple[np.ndarray, dict[str, int]]:
        """A label for each element and for each tag, for a format in which an element has one tag."""
        labels, members = self.labels()
        owners: dict[int, str] = {}
        for tag, own in members.items():
            for label in own:
                if owners.setdefault(label, tag) != tag:
                    raise MeshError(
                        f"The tags {owners[label]!r} and {tag!r} overlap, which this format cannot hold. {_ADVICE}"
                    )
        return labels, {tag: label for label, tag in owners.items()}


class Export:
    """The `points`, the positively oriented `cells` and the tagged `facets` of a mesh, and `notes` for the user.

    The normal of each facet points out of the first of its `facet_cells`.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.dim, self.points = mesh.dim, mesh.points
        self.notes: list[str] = []
        if mesh.is_curved:
            self.notes.append(
                "Only the cells' corners are written, so the curves are lost. Call fem.curve again after reading. "
                "A saved solution and fem.write_vtu keep them."
            )
        if mesh.is_periodic:
            self.notes.append("The periodic sides are written apart. Join them with fem.periodic after reading.")
        mesh = mesh.cut_open
        tagged = mesh.tagged_facets(mesh.facet_tags)
        cell, local = first_sides(mesh, tagged)
        cells, facets, negative = mesh.cells.copy(), mesh.facets[tagged], mesh.determinants < 0
        for rows, flipped in ((cells, negative), (facets, negative[cell] ^ (local % 2 == 1))):
            rows[flipped, :2] = rows[flipped, 1::-1]
        self.cells = Elements(cells, mesh.cell_tags)
        self.facets = Elements(facets, {tag: np.searchsorted(tagged, rows) for tag, rows in mesh.facet_tags.items()})
        self.facet_cells = mesh.facet_cells[tagged]

    @property
    def points_3d(self) -> np.ndarray:
        """The points with three coordinates."""
        return np.pad(self.points, ((0, 0), (0, 3 - self.dim)))

    def numeric_labels(self) -> tuple[np.ndarray, np.ndarray]:
        """The labels of the cells and of the facets, for a format without names. Lost names are noted."""
        result = []
        for kind, elements in (("cell", self.cells), ("facet", self.facets)):
            labels, numbers = elements.single_labels()
            if renamed := [f"{tag!r} as {number}" for tag, number in numbers.items() if tag != str(number)]:
                self.notes.append(
                    f"This format has no names, so {kind} tags are written as numbers: {', '.join(renamed)}."
                )
            result.append(labels)
        return result[0], result[1]

    def require_names(self, pattern: str, rule: str) -> None:
        """Refuse tags that do not match `pattern`, which `rule` puts in words."""
        for tag in (*self.cells.tags, *self.facets.tags):
            if not (re.fullmatch(pattern, tag) and tag.isprintable()):
                raise MeshError(f"This format cannot hold the tag {tag!r}: a name is one line {rule}. {_ADVICE}")
