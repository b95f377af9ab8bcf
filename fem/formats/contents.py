"""What a reader found in a file, and how that becomes a mesh."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from fem.errors import MeshError
from fem.formats.scanning import damaged, integers
from fem.mesh.mesh import Mesh
from fem.mesh.topology import number_rows
from fem.mesh.validate import clean_arrays

SIMPLICES = ("points", "lines", "triangles", "tetrahedra")
Members = Mapping[str, np.ndarray]


def by_label(labels: np.ndarray, names: Mapping[int, str] | None = None) -> dict[str, np.ndarray]:
    """The indices that carry each label, under the label's name or else its number."""
    labels, names = integers(labels), names or {}
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=labels[order[:1]] - 1))
    parts, taken = defaultdict(list), set(names.values())
    for label, members in zip(labels[order[starts]].tolist(), np.split(order, starts[1:]), strict=False):
        parts[tag_name(label, names, taken)].append(members)
    return {tag: np.concatenate(members) for tag, members in parts.items()}


def tag_name(label: int, names: Mapping[int, str], taken: set[str]) -> str:
    """The name of a group, or else its number, unless that is `taken` as the name of another."""
    if not names.get(label) and str(label) in taken:
        raise MeshError(f"The group {label} has no name, and another group is named '{label}'. Rename one of them.")
    return names.get(label) or str(label)


class Numbering:
    """Finds items by the numbers that a file gives them, which may have gaps and come in any order."""

    def __init__(self, numbers: np.ndarray, what: str) -> None:
        self.what, self.order = what, np.argsort(numbers, kind="stable")
        self.sorted = integers(numbers)[self.order]
        if len(repeated := np.flatnonzero(np.diff(self.sorted) == 0)):
            raise damaged(f"{what} {self.sorted[repeated[0]]} is defined twice")

    def find(self, wanted: np.ndarray) -> np.ndarray:
        """The index of each of the numbers `wanted`, which must all exist."""
        if not wanted.size:
            return wanted
        if not len(self.sorted):
            raise damaged(f"it defines no {self.what}")
        gapless = int(self.sorted[-1]) - int(self.sorted[0]) == len(self.sorted) - 1
        places = wanted - self.sorted[0] if gapless else np.searchsorted(self.sorted, wanted)
        if (missing := self.sorted.take(places, mode="clip") != wanted).any():
            raise damaged(f"it refers to {self.what} {wanted[missing][0]}, which it does not define")
        return self.order[places]


class Contents:
    """The points, the elements of every dimension and the tags of a file.

    Attributes
    ----------
    points : ndarray, shape (points, 2 or 3)
    numbers : ndarray of shape (points,), or int
        The numbers by which elements refer to the points, or the first of them if they are consecutive.
    repeats : bool
        Whether a cell is listed once for each tag that it has.
    zero_is_unmarked : bool
        Whether the facet label 0 means no tag if every facet of the mesh is listed, as in DOLFIN's mesh functions.
    notes : list of str
        What the user should be warned of.
    """

    def __init__(self, numbers: np.ndarray | int = 0) -> None:
        self.points, self.numbers = np.empty((0, 3)), numbers
        self.repeats = self.zero_is_unmarked = False
        self.notes: list[str] = []
        self._blocks: dict[str, list[tuple[np.ndarray, Members]]] = defaultdict(list)
        self._element_numbers: dict[str, list[np.ndarray]] = defaultdict(list)
        self._counts: Counter[str] = Counter()
        self._curved: set[str] = set()

    def add(
        self, shape: str, nodes: np.ndarray, tags: Members | None = None, numbers: np.ndarray | None = None
    ) -> None:
        """Add elements of one shape by their nodes, corners first, with the rows that are in each tag.

        If the elements have `numbers`, the cells of the mesh come in the order of those.
        """
        if not len(nodes):
            return
        self._counts[shape] += len(nodes)
        if shape in SIMPLICES[1:]:
            corners = SIMPLICES.index(shape) + 1
            if nodes.shape[1] < corners:
                raise damaged(f"it has {shape} with {nodes.shape[1]} nodes")
            if nodes.shape[1] > corners:
                self._curved.add(shape)
            self._blocks[shape].append((np.ascontiguousarray(integers(nodes[:, :corners])), tags or {}))
            self._element_numbers[shape] += [] if numbers is None else [numbers]

    def decode(self, name: bytes) -> str:
        """A name from a format that does not state its encoding."""
        try:
            return name.decode()
        except UnicodeDecodeError:
            guess = name.decode("cp1252", "replace")
            self.notes.append(f"A name is not in UTF-8, and was read in Windows-1252 as {guess!r}.")
            return guess

    def mesh(self, check: bool) -> Mesh:
        """The mesh of the elements of highest dimension; those of the next lower one give the facet tags."""
        if set(self._counts) - set(SIMPLICES):
            listed = " and ".join(f"{n} {shape}" for shape, n in self._counts.items() if shape not in SIMPLICES[:2])
            raise unsupported(listed)
        dim = 3 if self._counts["tetrahedra"] else 2
        if not self._counts[SIMPLICES[dim]]:
            raise MeshError(
                "It holds no triangles or tetrahedra. Mesh the domain itself before saving; Gmsh saves it only if it "
                "is in a physical group, or if there are no groups."
            )
        if SIMPLICES[dim] in self._curved:
            self.notes.append(
                "The cells are of second or higher order. Only their corners are used, so sides are flat."
            )
        numbers = np.arange(len(self.points)) + self.numbers if isinstance(self.numbers, int) else self.numbers
        numbering = Numbering(numbers, "node")
        (cells, cell_tags), (facets, facet_tags) = self._joined(dim), self._joined(dim - 1)
        cells, facets = numbering.find(cells), numbering.find(facets)
        if self.repeats and len(cell_tags) > 1:
            cells, cell_tags = _without_repeats(cells, cell_tags)
        if self.zero_is_unmarked and "0" in facet_tags:
            listed_facets = len(number_rows(np.sort(facets, axis=1))[1])
            if listed_facets == len(Mesh(*clean_arrays(self.points, cells, None, None), check=False).facets):
                del facet_tags["0"]
        arrays = self.points, cells, {tag: facets[rows] for tag, rows in facet_tags.items()}, cell_tags
        return Mesh(*arrays) if check else Mesh(*clean_arrays(*arrays), check=False)

    def _joined(self, dim: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        blocks, parts, start = self._blocks.pop(SIMPLICES[dim], []), defaultdict(list), 0
        for corners, tags in blocks:
            for tag, rows in tags.items():
                if len(rows):
                    parts[tag].append(start + rows)
            start += len(corners)
        joined = np.concatenate([np.empty((0, dim + 1), np.int64), *(corners for corners, _ in blocks)])
        numbers = np.concatenate([joined[:0, 0], *self._element_numbers.pop(SIMPLICES[dim], [])])
        places = np.arange(len(joined))
        if (np.diff(numbers) < 0).any():
            order = np.argsort(numbers, kind="stable")
            joined, places[order] = joined[order], places.copy()
        return joined, {tag: places[np.concatenate(rows)] for tag, rows in parts.items()}


def unsupported(cells: str) -> MeshError:
    """The error for cells that are not simplices."""
    return MeshError(
        f"It holds {cells}, but the cells must be all triangles or all tetrahedra. Mesh again with only those (in "
        "Gmsh, without Recombine)."
    )


def _without_repeats(cells: np.ndarray, tags: Members) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Keep the first copy of each cell. If one tag holds a cell twice it is a true duplicate, left to be refused."""
    numbers, distinct = number_rows(np.sort(cells, axis=1))
    if len(distinct) == len(cells):
        return cells, dict(tags)
    untagged = np.ones(len(cells), bool)
    untagged[np.concatenate(list(tags.values()))] = False
    if (np.bincount(numbers)[numbers[untagged]] > 1).any() or any(
        (np.diff(np.sort(numbers[rows])) == 0).any() for rows in tags.values()
    ):
        return cells, dict(tags)
    first = np.full(len(distinct), len(cells))
    np.minimum.at(first, numbers, np.arange(len(cells)))
    kept = first[numbers] == np.arange(len(cells))
    places = (np.cumsum(kept) - 1)[first[numbers]]
    return cells[kept], {tag: places[rows] for tag, rows in tags.items()}
