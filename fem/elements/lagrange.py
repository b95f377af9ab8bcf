"""Continuous and discontinuous P_k."""

from math import comb

import numpy as np

from fem.elements.element import Element
from fem.elements.polynomials import multi_indices, orthonormal
from fem.elements.quadrature import onto_entity, quadrature


def _interior_nodes(dim: int, order: int) -> np.ndarray:
    indices = multi_indices(dim, order - dim - 1) if dim else [()]
    return (np.array(indices, float).reshape(len(indices), dim) + 1) / order


def lagrange(dim: int, order: int) -> Element:
    """Continuous P_k, with values at equispaced nodes as its degrees of freedom."""
    nodes = [_interior_nodes(sub_dim, order) for sub_dim in range(dim + 1)]
    points = np.vstack([onto_entity(nodes[m], dim, e) for m in range(dim + 1) for e in range(comb(dim + 1, m + 1))])
    identity = np.eye(len(points))[:, None]
    return Element(f"P{order}", order, tuple(map(len, nodes)), points, identity, identity)


def discontinuous(dim: int, order: int) -> Element:
    """Discontinuous P_k with an orthonormal basis, so that interpolation is the L² projection."""
    points, weights = quadrature(dim, 2 * order + 2)
    moments = (orthonormal(order, points) * weights)[:, None]
    return Element(f"DG{order}", order, (0,) * dim + (len(moments),), points, moments, np.eye(len(moments))[:, None])
