"""Cell and facet bubbles, and P_k enriched with them. A bubble is a Lagrange function of an interior node."""

import numpy as np

from fem.elements.element import Element
from fem.elements.lagrange import lagrange


def _nodal(name: str, degree: int, parts: list[tuple[Element, int]]) -> Element:
    """The element made of the functions that each Lagrange element has on the entities of one dimension."""
    dim = parts[0][0].dim
    counts, points, spans = [0] * (dim + 1), [], []
    for source, sub_dim in parts:
        chosen = [len(vertices) == sub_dim + 1 for vertices in source.entities]
        counts[sub_dim] = source.dofs_per_entity[sub_dim]
        points.append(source.points[chosen])
        spans.append(np.pad(source.expansion()[chosen], [(0, 0), (0, 0), (0, parts[-1][0].size - source.size)]))
    nodes = np.vstack(points)
    return Element(name, degree, tuple(counts), nodes, np.eye(len(nodes))[:, None], np.vstack(spans))


def cell_bubble(dim: int, order: int) -> Element:
    """P_k times the product of all barycentric coordinates."""
    return _nodal(f"bubble{order}", dim + 1 + order, [(lagrange(dim, dim + 1 + order), dim)])


def facet_bubble(dim: int, order: int) -> Element:
    """For each facet, P_k on it times the product of its vertices' barycentric coordinates."""
    return _nodal(f"facet-bubble{order}", dim + order, [(lagrange(dim, dim + order), dim - 1)])


def enriched(dim: int, order: int) -> Element:
    """P_k and the cell bubbles of the lowest degree above k. With k = 1 it is the MINI element's velocity."""
    degree = max(order, dim) + 1
    skeleton = [(lagrange(dim, order), sub_dim) for sub_dim in range(dim)]
    return _nodal(f"P{order}+bubble", degree, [*skeleton, (lagrange(dim, degree), dim)])
