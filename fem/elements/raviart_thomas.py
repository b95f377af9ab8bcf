"""RT_k = P_k^d + x P_k."""

from math import comb

import numpy as np

from fem.elements.element import Element
from fem.elements.polynomials import orthonormal
from fem.elements.quadrature import onto_entity, quadrature


def _span(dim: int, order: int) -> np.ndarray:
    points, weights = quadrature(dim, 2 * order + 2)
    p = orthonormal(order + 1, points)
    lower, size = comb(order - 1 + dim, dim), comb(order + dim, dim)
    full = np.einsum("ab,ij->aibj", np.eye(dim), np.eye(size, len(p))).reshape(dim * size, dim, len(p))
    return np.vstack([full, np.einsum("iq,qa,jq->iaj", p[lower:size], points, p * weights)])


def _oriented_normal(dim: int, facet: int) -> np.ndarray:
    """The cross product of a facet's edges. It depends on the facet's vertices alone, so neighbours agree on it."""
    edges = onto_entity(np.eye(dim - 1), dim, facet) - onto_entity(np.zeros((1, dim - 1)), dim, facet)
    return np.array([np.linalg.det(np.vstack([axis, edges])) for axis in np.eye(dim)])


def raviart_thomas(dim: int, order: int) -> Element:
    """RT_k, by moments of the normal component against P_k on each facet and of the field against P_{k-1}^d."""
    on_facet, weights = quadrature(dim - 1, 2 * order + 2)
    facet_moments = orthonormal(order, on_facet) * weights
    points = [onto_entity(on_facet, dim, facet) for facet in range(dim + 1)]
    blocks = [np.einsum("iq,a->iaq", facet_moments, _oriented_normal(dim, facet)) for facet in range(dim + 1)]
    if order:
        inside, weights = quadrature(dim, 2 * order + 1)
        moments = np.einsum("ab,iq->aibq", np.eye(dim), orthonormal(order - 1, inside) * weights)
        points.append(inside)
        blocks.append(moments.reshape(-1, dim, len(inside)))
    ends = np.cumsum([len(part) for part in points])
    functionals = np.vstack(
        [np.pad(b, [(0, 0), (0, 0), (end - b.shape[2], ends[-1] - end)]) for b, end in zip(blocks, ends, strict=True)]
    )
    counts = (0,) * (dim - 1) + (len(facet_moments), dim * comb(order - 1 + dim, dim))
    return Element(f"RT{order}", order + 1, counts, np.vstack(points), functionals, _span(dim, order))
