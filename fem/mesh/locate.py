"""Finds the cells that hold given points, through a balanced tree of bounding boxes."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from fem.errors import InputError, point_text
from fem.mesh.inverse import among_curved
from fem.mesh.mesh import Mesh
from fem.runtime.jit import interpreted, kernel
from fem.runtime.threads import parallel_map

_LEAF_CELLS = 4
_BATCH = 16384
_ROUNDING = 1e-13  # a barycentric coordinate above minus this ends the search at once
_ON_BOUNDARY = 1e-9  # the distance, in sizes of the nearest cell, up to which a point counts as inside


class _Tree(NamedTuple):
    """Node 1 is the root, node n has the children 2n and 2n + 1, and the second half of the nodes are leaves."""

    boxes: np.ndarray  # (nodes, 2, dim), lower and upper bounds
    axes: np.ndarray  # (leaves,), the axis across which each inner node is halved
    medians: np.ndarray  # (leaves,), and where
    leaf_starts: np.ndarray  # (leaves + 1,), places in `order`
    order: np.ndarray  # (cells,)
    maps: np.ndarray  # (cells, dim + 1, dim), in that order: the inverse Jacobian, then the first vertex


_trees: WeakKeyDictionary[Mesh, _Tree] = WeakKeyDictionary()


def locate(mesh: Mesh, points: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cell that holds each point, and the point's coordinates in the reference simplex.

    Parameters
    ----------
    mesh : Mesh
    points : array_like, shape (n, dim)

    Returns
    -------
    cells : ndarray, shape (n,)
        For a point on a facet, any of the cells that touch it. For a point outside the mesh, the nearest cell.
    reference : ndarray, shape (n, dim)
        Such that a point is ``mesh.points[mesh.cells[cell, 0]] + mesh.jacobians[cell] @ reference``, also outside.
        In a curved cell its own map takes the place of that.
    outside : ndarray of bool, shape (n,)
        False on the boundary, to within rounding and 1e-9 of the cell's size, or the likely error of a curved cell.
    """
    x = _checked_points(points, mesh.dim)
    if mesh not in _trees:
        _trees[mesh] = _build_tree(mesh)
    tree = _trees[mesh]
    places, distances, reference = np.empty(len(x), np.int64), np.empty(len(x)), np.empty(x.shape)

    def search(start: int) -> None:
        batch = slice(start, start + _BATCH)
        _search(*tree, mesh.points, mesh.cells, x[batch], places[batch], reference[batch], distances[batch])

    parallel_map(search, range(0, len(x), _BATCH))
    cells = tree.order[places]
    outside = distances > 16 * np.finfo(float).eps * np.abs(tree.boxes[1]).max()
    sizes = np.abs(mesh.jacobians[cells[outside]]).max(axis=(1, 2))
    outside[outside] = distances[outside] > _ON_BOUNDARY * sizes
    return among_curved(mesh, x, cells, outside) if mesh.is_curved else (cells, reference, outside)


def _checked_points(points: ArrayLike, dim: int) -> np.ndarray:
    try:
        x = np.array(points, float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"The points must be an array of numbers of shape (n, {dim}).") from None
    if x.shape == (0,):
        x = x.reshape(0, dim)
    if x.ndim != 2 or x.shape[1] != dim:
        raise InputError(f"The points must have the shape (n, {dim}), with one point in each row, not {x.shape}.")
    if not np.isfinite(x).all():
        first = np.isfinite(x).all(axis=1).argmin()
        raise InputError(f"Point {first} is {point_text(x[first])}. Give finite coordinates.")
    return x


def _build_tree(mesh: Mesh) -> _Tree:
    count = len(mesh.cells)
    leaves = 1 << ((count - 1) // _LEAF_CELLS).bit_length()
    leaf_starts = np.arange(leaves + 1) * count // leaves
    order = np.arange(count)
    axes, medians = np.zeros(leaves, np.uint8), np.zeros(leaves)
    _split_at_medians(mesh.centroids.copy(), order, leaf_starts, axes, medians)
    corners = mesh.points[mesh.cells[order].T]
    boxes = np.zeros((2 * leaves, 2, mesh.dim))
    for side, bound in enumerate((np.minimum, np.maximum)):
        boxes[leaves:, side] = bound.reduceat(bound.reduce(corners), leaf_starts[:-1])
        width = leaves
        while width > 1:
            boxes[width // 2 : width, side] = bound(
                *boxes[width : 2 * width, side].reshape(-1, 2, mesh.dim).swapaxes(0, 1)
            )
            width //= 2
    maps = np.hstack([mesh.inverse_jacobians[order], corners[0, :, None]])
    return _Tree(boxes, axes, medians, leaf_starts, order, maps)


@interpreted(up_to=20_000)
@kernel
def _split_at_medians(
    centroids: np.ndarray, order: np.ndarray, leaf_starts: np.ndarray, axes: np.ndarray, medians: np.ndarray
) -> None:
    """Permute `centroids` and `order` so that each node's cells are halved across their widest extent."""
    leaves, dim = len(leaf_starts) - 1, centroids.shape[1]
    span = leaves
    while span > 1:
        for leaf in range(0, leaves, span):
            first, median, last = leaf_starts[leaf], leaf_starts[leaf + span // 2], leaf_starts[leaf + span] - 1
            axis, widest = 0, -1.0
            for k in range(dim):
                low = high = centroids[first, k]
                for i in range(first, last + 1):
                    low, high = min(low, centroids[i, k]), max(high, centroids[i, k])
                if high - low > widest:
                    axis, widest = k, high - low
            while first < last:  # quickselect, with a scattered pivot because meshes come in regular orders
                pivot = centroids[first + (first * 7919 + last * 104729 + 15485863) % (last - first + 1), axis]
                i, j = first, last
                while i <= j:
                    while centroids[i, axis] < pivot:
                        i += 1
                    while centroids[j, axis] > pivot:
                        j -= 1
                    if i <= j:
                        order[i], order[j] = order[j], order[i]
                        for k in range(dim):
                            centroids[i, k], centroids[j, k] = centroids[j, k], centroids[i, k]
                        i, j = i + 1, j - 1
                if j < median:
                    first = i
                if median < i:
                    last = j
            node = (leaves + leaf) // span
            axes[node], medians[node] = axis, centroids[median, axis]
        span //= 2


@interpreted(up_to=20_000)
@kernel
def _search(
    boxes: np.ndarray,
    axes: np.ndarray,
    medians: np.ndarray,
    leaf_starts: np.ndarray,
    order: np.ndarray,
    maps: np.ndarray,
    vertices: np.ndarray,
    cells: np.ndarray,
    x: np.ndarray,
    places: np.ndarray,
    reference: np.ndarray,
    distances: np.ndarray,
) -> None:
    """For each point: the place in `order` of the nearest cell, the coordinates in it, and the distance from it."""
    leaves, dim = len(leaf_starts) - 1, x.shape[1]
    stack, stack_gaps, corners = np.empty(64, np.int64), np.empty(64), np.zeros((dim + 1, 3))
    for point in range(len(x)):
        nearest, least = 0, np.inf  # all distances are squared
        # Distances from cells are dear, so a first descent only visits boxes that hold the point.
        for measuring in (False, True):
            stack[0], stack_gaps[0], height = 1, 0.0, 1
            while height > 0 and least > 0:
                height -= 1
                node = stack[height]
                if stack_gaps[height] >= least:
                    continue
                if node < leaves:
                    gap, other_gap = 0.0, 0.0
                    for k in range(dim):
                        at = x[point, k]
                        gap += max(boxes[2 * node, 0, k] - at, at - boxes[2 * node, 1, k], 0.0) ** 2
                        other_gap += max(boxes[2 * node + 1, 0, k] - at, at - boxes[2 * node + 1, 1, k], 0.0) ** 2
                    beyond = x[point, axes[node]] >= medians[node] if gap == other_gap else other_gap < gap
                    near = 2 * node + beyond
                    stack[height], stack_gaps[height] = near ^ 1, max(gap, other_gap)
                    height += measuring | (max(gap, other_gap) == 0)
                    stack[height], stack_gaps[height] = near, min(gap, other_gap)
                    height += measuring | (min(gap, other_gap) == 0)
                    continue
                for place in range(leaf_starts[node - leaves], leaf_starts[node - leaves + 1]):
                    if _pull_back(maps, place, x, point, reference) >= -_ROUNDING:
                        nearest, least = place, 0.0
                        break
                    if measuring:
                        for i in range(dim + 1):
                            for k in range(dim):
                                corners[i, k] = vertices[cells[order[place], i], k] - x[point, k]
                        distance = _squared_distance_from_surface(corners)
                        if distance < least:
                            nearest, least = place, distance
        _pull_back(maps, nearest, x, point, reference)
        places[point], distances[point] = nearest, np.sqrt(least)


@kernel
def _pull_back(maps: np.ndarray, place: int, x: np.ndarray, point: int, reference: np.ndarray) -> float:
    """Write the point's reference coordinates in a cell, and return the least of its barycentric coordinates."""
    dim = x.shape[1]
    least = rest = 1.0
    for i in range(dim):
        coordinate = 0.0
        for k in range(dim):
            coordinate += maps[place, i, k] * (x[point, k] - maps[place, dim, k])
        reference[point, i] = coordinate
        least, rest = min(least, coordinate), rest - coordinate
    return min(least, rest)


@kernel
def _squared_distance_from_surface(corners: np.ndarray) -> float:
    """From the origin to the boundary of a simplex, whose `corners` have the shape (dim + 1, 3)."""
    least = np.inf
    for a in range(len(corners)):
        px, py, pz = corners[a, 0], corners[a, 1], corners[a, 2]
        for b in range(a):
            ux, uy, uz = corners[b, 0] - px, corners[b, 1] - py, corners[b, 2] - pz
            t = min(max(-(px * ux + py * uy + pz * uz) / (ux * ux + uy * uy + uz * uz), 0.0), 1.0)
            least = min(least, (px + t * ux) ** 2 + (py + t * uy) ** 2 + (pz + t * uz) ** 2)
            for c in range(b if len(corners) == 4 else 0):
                vx, vy, vz = corners[c, 0] - px, corners[c, 1] - py, corners[c, 2] - pz
                nx, ny, nz = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
                wx, wy, wz = py * nz - pz * ny, pz * nx - px * nz, px * ny - py * nx
                # The origin projects onto p + (s u + t v) / |n|².
                s, t = vx * wx + vy * wy + vz * wz, -(ux * wx + uy * wy + uz * wz)
                norm = nx * nx + ny * ny + nz * nz
                if s >= 0 and t >= 0 and s + t <= norm:
                    least = min(least, (px * nx + py * ny + pz * nz) ** 2 / norm)
    return least
