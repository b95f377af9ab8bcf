"""What pictures and exported files need to know of an expression in order to sample it."""

from typing import Any

from fem.errors import InputError
from fem.symbolic.expression import Expression, as_expression, scalars
from fem.symbolic.graph import symbols
from fem.symbolic.symbols import Coordinate, Quantity


def checked_expression(value: Any, what: str) -> Expression:
    """`value` as an expression, if it is one or a list of them."""
    parts = value if isinstance(value, list | tuple) else [value]
    if not any(isinstance(part, Expression | list | tuple) for part in parts):
        raise InputError(
            f"{what} must be an expression, such as solution['u'], not a {type(value).__name__}. Make one with "
            "fem.cell_values(mesh, array) or fem.coefficient(mesh, function)."
        )
    return as_expression(value)


def sampling_degree(expression: Expression) -> int:
    """0 if it is constant on each cell; else the highest degree of its fields, and 2 or more if it has x in it."""
    roots = scalars(expression)
    degrees = [q.dofs.space.element.degree - q.kind.order for q in symbols(roots, Quantity)]
    return max([2 if symbols(roots, Coordinate) else 0, *degrees])
