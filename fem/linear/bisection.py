"""Orders groups of cells by recursive bisection, cutting as few dofs as it can."""

from functools import partial
from itertools import product

import numpy as np

from fem.jit import kernel
from fem.threads import parallel_map, thread_count

_LEAST_SHARE = 0.3  # of the smaller side of a cut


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
    orders = np.argsort(np.array(normals) @ centres, axis=1, kind="stable").astype(np.int32)
    starts, links, state = _links(dofs, groups)
    cut = partial(_cut_parts, orders, starts, links, state, np.zeros(len(members), np.int8))
    levels = [np.array([[0, len(members)]])]
    while len(parts := levels[-1][levels[-1][:, 1] - levels[-1][:, 0] > leaf]):
        batches = np.array_split(parts, min(len(parts), thread_count(), 1 + len(members) // 4000))
        middles = np.concatenate(parallel_map(cut, batches))
        levels.append(np.column_stack([parts[:, 0], middles, middles, parts[:, 1]]).reshape(-1, 2))
    return orders[0], np.concatenate(levels)


def _links(dofs: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Merge the dofs that lie in the same cells, those of one facet or vertex, into one link between groups.

    Returns the start of each group's links, those links, and for each link its dofs, its groups and a counter.
    """
    tickets = np.random.default_rng(0).integers(1, 2**44, len(dofs)).astype(float)
    signatures = np.zeros(dofs.max(initial=0) + 2)
    for column in dofs.T:
        np.add.at(signatures, column, tickets)
    signatures[-1] = 0
    _, chosen, weights = np.unique(signatures, return_index=True, return_counts=True)
    link_of = np.full(len(signatures), -1, np.int32)
    link_of[chosen[1:]] = np.arange(1, len(chosen))
    cells, local = np.nonzero(link_of[dofs] >= 0)
    pairs = np.sort(groups[cells] * len(chosen) + link_of[dofs[cells, local]])
    owners, links = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], len(chosen))
    sizes = np.bincount(links, minlength=len(chosen))
    shared = sizes[links] > 1
    starts = np.searchsorted(owners[shared], np.arange(groups.max() + 2))
    return starts, links[shared].astype(np.int32), np.column_stack([weights, sizes, 0 * sizes]).astype(np.int32)


@kernel
def _cut_parts(
    orders: np.ndarray, starts: np.ndarray, links: np.ndarray, state: np.ndarray, side: np.ndarray, parts: np.ndarray
) -> np.ndarray:
    """Cut each part at the best plane of any direction, keep `orders` sorted on both sides, and return the middles.

    A link that has been cut loses its weight, so each link that still has one lies within one part.
    """
    middles = np.empty(len(parts), np.int64)
    for part in range(len(parts)):
        start, stop = parts[part, 0], parts[part, 1]
        best, best_direction, middle = np.inf, 0, start + 1
        for direction in range(len(orders)):
            cut = 0
            for at in range(start, stop):
                group = orders[direction, at]
                for k in range(starts[group], starts[group + 1]):
                    link = np.uint32(links[np.uint64(k)])
                    weight, seen = state[link, 0], state[link, 2] + 1
                    if weight:
                        whole = seen == state[link, 1]
                        cut += weight * ((seen == 1) - whole)
                        state[link, 2] = 0 if whole else seen
                share = (at + 1 - start) / (stop - start)
                if _LEAST_SHARE <= share <= 1 - _LEAST_SHARE and cut + 0.5 < best * share * (1 - share):
                    best, best_direction, middle = (cut + 0.499) / (share * (1 - share)), direction, at + 1
        for at in range(start, stop):
            group = orders[best_direction, at]
            side[group] = at >= middle
            if at < middle:
                for k in range(starts[group], starts[group + 1]):
                    if state[links[k], 0]:
                        state[links[k], 2] += 1
        for at in range(start, stop):
            group = orders[0, at]
            for k in range(starts[group], starts[group + 1]):
                link = links[k]
                if state[link, 2]:
                    if state[link, 2] < state[link, 1]:
                        state[link, 0] = 0
                    state[link, 2] = 0
        later = np.empty(stop - middle, np.int32)
        for direction in range(len(orders)):
            left, right = start, 0
            for at in range(start, stop):
                group = orders[direction, at]
                if side[group]:
                    later[right] = group
                    right += 1
                else:
                    orders[direction, left] = group
                    left += 1
            for at in range(right):
                orders[direction, left + at] = later[at]
        middles[part] = middle
    return middles
