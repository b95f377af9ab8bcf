"""Orders groups of cells by recursive bisection, cutting as few dofs as it can."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from fem.runtime.jit import kernel
from fem.runtime.native import at
from fem.runtime.threads import parallel_map, thread_count

_LEAST_SHARE = 0.3  # of the smaller side of a cut
_SMOOTH_FROM = 48  # groups in a part; the cuts of smaller parts cost too little to be worth smoothing
_ROUNDING = 1e-9  # of a sum over all cells
_PATIENCE = 200  # moves without an improvement
# The columns of the table of links: dofs (zero once the link is cut), groups, and groups on the first side.
_WEIGHT, _SIZE, _FIRST = range(3)


def bisect(dofs: np.ndarray, centroids: np.ndarray, groups: np.ndarray, leaf: int) -> tuple[np.ndarray, np.ndarray]:
    """Bisect the groups, numbered from zero, until no part has more than `leaf` of them.

    Returns
    -------
    order : ndarray, shape (groups,)
    parts : ndarray, shape (parts, 2)
        The start and the stop in `order` of the whole, and of both sides of every cut.
    """
    members = np.bincount(groups)
    centres = np.array([np.bincount(groups, x) for x in centroids.T]) / members
    # Normals of the axes' planes and of their diagonal ones: structured and bisected meshes have flat cuts there.
    normals = [n for n in product((0, 1, -1), repeat=len(centres)) if n > (0,) * len(n) and np.abs(n).sum() <= 2]
    normals.sort(key=np.count_nonzero)
    # A mesh that is graded towards a point is best cut along spheres around it.
    in_line = centres[:, np.argsort(np.sqrt(np.arange(2, 2 + len(centres))) @ centres)]
    finest = in_line[:, np.square(np.diff(in_line, append=np.inf)).sum(axis=0).argmin()]
    heights = np.vstack([np.array(normals) @ centres, np.square(centres - finest[:, None]).sum(axis=0)])
    orders = np.argsort(heights, axis=1, kind="stable").astype(np.int32)
    cut = partial(_cut_parts, orders, *_links(dofs, groups), np.zeros(len(members), np.int8))
    levels = [np.array([[0, len(members)]])]
    while len(parts := levels[-1][levels[-1][:, 1] - levels[-1][:, 0] > leaf]):
        batches = np.array_split(parts, min(len(parts), thread_count(), 1 + len(members) // 4000))
        middles = np.concatenate(parallel_map(cut, batches))
        levels.append(np.column_stack([parts[:, 0], middles, middles, parts[:, 1]]).reshape(-1, 2))
    return orders[0], np.concatenate(levels)


def _links(dofs: np.ndarray, groups: np.ndarray) -> tuple[tuple, np.ndarray]:
    """Merge the dofs that lie in the same cells, those of one facet or vertex, into one link between groups.

    Returns each group's links and each link's groups, as starts and lists, and the table of links.
    """
    tickets = np.random.default_rng(0).integers(1, 2**44, len(dofs)).astype(float)
    signatures = np.zeros(dofs.max(initial=0) + 2)
    for column in dofs.T:
        np.add.at(signatures, column, tickets)
    signatures[-1] = 0
    # What every cell has is in every cut, and says nothing of where to cut.
    signatures[signatures > (1 - _ROUNDING) * tickets.sum()] = 0
    _, chosen, weights = np.unique(signatures, return_index=True, return_counts=True)
    link_of = np.full(len(signatures), -1, np.int32)
    link_of[chosen[1:]] = np.arange(1, len(chosen))
    cells, local = np.nonzero(link_of[dofs] >= 0)
    pairs = np.sort(groups[cells] * len(chosen) + link_of[dofs[cells, local]])
    owners, links = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], len(chosen))
    sizes = np.bincount(links, minlength=len(chosen))
    owners, links = (array[sizes[links] > 1] for array in (owners, links))
    sizes[sizes == 1] = 0
    starts = np.searchsorted(owners, np.arange(groups.max() + 2))
    ends = np.sort(links << 32 | owners).astype(np.int32)
    graph = starts, links.astype(np.int32), np.append(0, np.cumsum(sizes)), ends
    return graph, np.column_stack([weights, sizes, 0 * sizes]).astype(np.int32)


@kernel
def _cut_parts(orders: np.ndarray, graph: tuple, table: np.ndarray, side: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Cut each part at the best place in any of the `orders`, keep them sorted on both sides, and return the middles.

    A link that has been cut loses its weight, so each link that still has one lies within one part.
    """
    starts, links = at(graph[0], 0), at(graph[1], 0)
    zero: Any = np.int64(0)  # a plain zero would have the callees compiled a second time, for that constant
    middles = np.empty(len(parts), np.int64)
    for part in range(len(parts)):
        start, count = parts[part, 0], parts[part, 1] - parts[part, 0]
        best = np.inf
        best_direction = best_cut = firsts = zero
        for direction in range(len(orders)):
            order, cut = at(orders, direction * orders.shape[1] + start), zero
            for i in range(count):
                for k in range(starts[order[i]], starts[order[i] + 1]):
                    link = at(table, 3 * links[k])
                    if link[_WEIGHT]:
                        seen = link[_FIRST] + 1
                        whole = seen == link[_SIZE]
                        cut += link[_WEIGHT] * ((seen == 1) - whole)
                        link[_FIRST] = 0 if whole else seen
                cost = _cost(cut, i + 1, count)
                if cost < best:
                    best, best_direction, best_cut, firsts = cost, direction, cut, i + 1
        order = at(orders, best_direction * orders.shape[1] + start)
        for i in range(count):
            side[order[i]] = 1
            if i < firsts:
                _move(graph[0], graph[1], table, side, order[i])
        if count >= _SMOOTH_FROM:
            firsts = _smooth(graph, table, side, order, count, firsts, best_cut)
        for i in range(count):
            for k in range(starts[order[i]], starts[order[i] + 1]):
                link = at(table, 3 * links[k])
                if link[_FIRST]:
                    if link[_FIRST] < link[_SIZE]:
                        link[_WEIGHT] = 0
                    link[_FIRST] = 0
        later = np.empty(count - firsts, np.int32)
        for direction in range(len(orders)):
            order, left = at(orders, direction * orders.shape[1] + start), 0
            for i in range(count):
                if side[order[i]]:
                    later[i - left] = order[i]
                else:
                    order[left] = order[i]
                    left += 1
            for i in range(count - firsts):
                order[firsts + i] = later[i]
        middles[part] = start + firsts
    return middles


@kernel
def _cost(cut: int, firsts: int, count: int) -> float:
    share = firsts / count
    return (cut + 0.5) / (share * (1 - share)) if _LEAST_SHARE <= share <= 1 - _LEAST_SHARE else np.inf


@kernel
def _move(starts: np.ndarray, links: np.ndarray, table: np.ndarray, side: np.ndarray, group: int) -> None:
    side[group] ^= 1
    for k in range(starts[group], starts[group + 1]):
        if table[links[k], _WEIGHT]:
            table[links[k], _FIRST] += -1 if side[group] & 1 else 1


@kernel
def _gain(starts: np.ndarray, links: np.ndarray, table: np.ndarray, side: np.ndarray, group: int) -> tuple[int, bool]:
    """By how many dofs the cut shrinks if the group changes sides, and whether it touches the cut."""
    gain, touches = 0, False
    for k in range(starts[group], starts[group + 1]):
        link = at(table, 3 * links[k])
        if link[_WEIGHT]:
            beside = link[_SIZE] - link[_FIRST] if side[group] & 1 else link[_FIRST]
            gain += link[_WEIGHT] * ((beside == 1) - (beside == link[_SIZE]))
            touches |= beside < link[_SIZE]
    return gain, touches


@kernel
def _smooth(graph: tuple, table: np.ndarray, side: np.ndarray, order: Any, count: int, firsts: int, cut: int) -> int:
    """Improve a cut by Fiduccia and Mattheyses' method; return the new number of groups on its first side.

    A plane cuts an unstructured mesh along a jagged surface. Each pass moves the group with the largest gain, even a
    negative one, and locks it (bit 2 of `side`); then it goes back to the best cut that it has seen.
    """
    starts, links, link_starts, ends = graph
    # Stacks of candidates by gain. A candidate whose gain has changed is there twice, and the stale entry is skipped.
    reach, room = 1024, 8 * count
    tops, below = np.empty(2 * reach + 1, np.int32), np.empty(room, np.int32)
    candidates, moves = np.empty(room, np.int32), np.empty(count, np.int32)
    for _ in range(6):
        for i in range(len(tops)):
            tops[i] = -1
        for i in range(count):
            candidates[i] = order[i]
        stacked, listed, top, moved, kept = 0, count, 0, 0, 0
        best, best_cut, best_firsts = _cost(cut, firsts, count), cut, firsts
        while moved - kept < min(_PATIENCE, count // 8):
            for i in range(stacked, listed):
                gain, touches = _gain(starts, links, table, side, candidates[i])
                if touches:
                    level = reach + max(-reach, min(gain, reach))
                    below[i], tops[level], top = tops[level], i, max(top, level)
            stacked = listed
            while top and tops[top] < 0:
                top -= 1
            if not top:
                break
            group, tops[top] = candidates[tops[top]], below[tops[top]]
            gain, change = _gain(starts, links, table, side, group)[0], 1 if side[group] else -1
            if side[group] & 2 or min(gain, reach) != top - reach or _cost(cut, firsts + change, count) == np.inf:
                continue
            _move(starts, links, table, side, group)
            side[group] |= 2
            moves[moved], moved, cut, firsts = group, moved + 1, cut - gain, firsts + change
            if _cost(cut, firsts, count) < best:
                best, best_cut, best_firsts, kept = _cost(cut, firsts, count), cut, firsts, moved
            for k in range(starts[group], starts[group + 1]):
                link = at(table, 3 * links[k])
                beside = link[_SIZE] - link[_FIRST] if side[group] & 1 else link[_FIRST]
                if link[_WEIGHT] and (beside <= 2 or beside >= link[_SIZE] - 1):
                    for i in range(link_starts[links[k]], link_starts[links[k] + 1]):
                        if side[ends[i]] < 2 and listed < room:
                            candidates[listed] = ends[i]
                            listed += 1
        for i in range(moved):
            side[moves[i]] &= 1
            if i >= kept:
                _move(starts, links, table, side, moves[i])
        cut, firsts = best_cut, best_firsts
        if not kept:
            break
    return firsts
