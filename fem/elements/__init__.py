"""Reference elements and quadrature."""

from functools import cache

import numpy as np

from fem.elements.bubbles import cell_bubble, enriched, facet_bubble
from fem.elements.element import Element
from fem.elements.facet import facet_polynomials
from fem.elements.hdiv import brezzi_douglas_marini, raviart_thomas, raviart_thomas_bubble
from fem.elements.lagrange import discontinuous, lagrange
from fem.elements.number import number
from fem.errors import InputError

# The function that builds each family, and its lowest order.
_FAMILIES = {
    "P": (lagrange, 1),
    "DG": (discontinuous, 0),
    "RT": (raviart_thomas, 0),
    "BDM": (brezzi_douglas_marini, 1),
    "facet": (facet_polynomials, 0),
    "RT-bubble": (raviart_thomas_bubble, 1),
    "bubble": (cell_bubble, 0),
    "facet-bubble": (facet_bubble, 0),
    "P+bubble": (enriched, 1),
    "R": (number, 0),
}


@cache
def reference_element(family: str, dim: int, order: int) -> Element:
    """A finite element on the reference triangle or tetrahedron.

    Parameters
    ----------
    family : {"P", "DG", "RT", "BDM", "facet", "bubble", "facet-bubble", "P+bubble", "RT-bubble", "R"}
        Continuous P_k, discontinuous P_k, RT_k = P_k^d + x P_k, BDM_k = P_k^d, P_k on each facet alone, the cell or
        facet bubble times P_k, or P_k with the next cell bubbles, or what RT_k has beyond BDM_k. "R" is one number
        for the whole mesh, such as a Lagrange multiplier, and has the order 0.
    dim : {2, 3}
    order : int
        k. The lowest is 1 for "P", "BDM", "P+bubble" and "RT-bubble", and 0 for the others.
    """
    if family not in _FAMILIES:
        raise InputError(f"There is no element family {family!r}; choose from {', '.join(_FAMILIES)}.")
    build, lowest = _FAMILIES[family]
    if dim not in (2, 3):
        raise InputError(f"Elements exist in 2 and 3 dimensions, not in {dim!r}.")
    if not isinstance(order, int | np.integer) or order < lowest:
        raise InputError(f"The order of {family!r} is {order!r}; give a whole number, {lowest} or more.")
    return build(dim, int(order))
