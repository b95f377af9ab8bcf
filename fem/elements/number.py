"""The element of an unknown that is one number for the whole mesh."""

from dataclasses import replace

from fem.elements.element import Element
from fem.elements.lagrange import discontinuous
from fem.errors import InputError


def number(dim: int, order: int) -> Element:
    """The constant, with one degree of freedom that all cells share."""
    if order:
        raise InputError(f"The order of 'R' is {order}, but it is one number: give 0.")
    return replace(discontinuous(dim, 0), name="R", is_global=True)
