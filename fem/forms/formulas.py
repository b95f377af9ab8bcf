"""Expressions as plain lists of arithmetic steps, so that they are exact, and small, when stored."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fem.fields.callables import Comparison
from fem.fields.coefficients import cell_values
from fem.fields.expression import Expression, from_scalars, scalars
from fem.fields.field import Field, dofs_of
from fem.forms.integration import Mean, mean
from fem.mesh.mesh import Mesh
from fem.spaces.space import Space, recipe_of
from fem.spaces.symbols import CellValues, Changeable, Coordinate, Quantity
from fem.symbolic.derivatives import Predicate, reciprocal_or_zero
from fem.symbolic.graph import Identity, Node, Scalar, apply, node, walk

# Stored files hold these names, so none may change or go.
_FUNCTIONS: dict[str, Any] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "power": np.power,
    "reciprocal": np.reciprocal,
    "reciprocal_or_zero": reciprocal_or_zero,
    "sqrt": np.sqrt,
    "cbrt": np.cbrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "arcsin": np.arcsin,
    "arccos": np.arccos,
    "arctan": np.arctan,
    "arcsinh": np.arcsinh,
    "arctan2": np.arctan2,
    "hypot": np.hypot,
    "absolute": np.absolute,
    "sign": np.sign,
    "floor": np.floor,
    "ceil": np.ceil,
    "remainder": np.remainder,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "where": np.where,
    "less": Predicate(np.less),
    "less_equal": Predicate(np.less_equal),
    "greater": Predicate(np.greater),
    "greater_equal": Predicate(np.greater_equal),
    "equal": Predicate(np.equal),
    "not_equal": Predicate(np.not_equal),
    "logical_and": Predicate(np.logical_and),
    "logical_or": Predicate(np.logical_or),
    "logical_not": Predicate(np.logical_not),
}
_NAMES = {function: name for name, function in _FUNCTIONS.items()}


class _NotPlain(Exception):
    """The formula holds a function that is not NumPy's, or data on another mesh."""


def encode_formulas(
    fields: Mapping[str, Expression], unknowns: Mapping[str, Field], mesh: Mesh, arrays: dict[str, np.ndarray]
) -> dict[str, Any]:
    """The steps, and the step of each component of those `fields` that can be written so."""
    names = {dofs_of(field): name for name, field in unknowns.items()}
    steps: list[list] = []
    others: dict[Any, int] = {}
    places: dict[Scalar, int] = {}

    def step(op: Any, args: list[int]) -> list:
        if isinstance(op, Quantity) and op.dofs in names:
            return ["unknown", names[op.dofs], op.copy, op.component, list(op.axes)]
        if isinstance(op, Quantity) and op.dofs.update and (space := op.dofs.space).mesh is mesh:
            op.dofs.update()
            number = others.setdefault(op.dofs, len(others))
            arrays[f"computed/{number}"] = op.dofs.values.ravel()
            return ["computed", [number, *recipe_of(space)], op.copy, op.component, list(op.axes)]
        if isinstance(op, Changeable):
            return ["number", float(op.setting.values.flat[op.index])]
        if isinstance(op, Coordinate):
            return ["x", op.axis]
        if isinstance(op, CellValues) and op.mesh is mesh:
            arrays[f"cell_values/{len(steps)}"] = op.values
            return ["cell_values"]
        if isinstance(op, Mean) and op.expression.mesh is mesh:
            return ["mean", *add(op.expression)]
        if op in _NAMES:
            return [_NAMES[op], *args]
        raise _NotPlain

    def place(value: Scalar) -> int:
        if not isinstance(value, Node) and value not in places:
            places[value] = len(steps)
            steps.append(["number", value])
        return places[value]

    def add(expression: Expression) -> list[int]:
        for current in walk(scalars(expression)):
            if isinstance(current.op, Identity):
                places[current] = place(current.args[0])
            elif current not in places and not isinstance(current.op, Comparison):
                steps.append(step(current.op, [place(arg) for arg in current.args]))
                places[current] = len(steps) - 1
        return [place(part) for part in scalars(expression)]

    found = {}
    for name, field in fields.items():
        try:
            found[name] = {"shape": field.shape, "components": add(field)}
        except _NotPlain:
            continue
    return {"steps": steps, "fields": found}


def decode_formulas(
    header: dict[str, Any], unknowns: Mapping[str, Field], mesh: Mesh, arrays: dict[str, np.ndarray]
) -> dict[str, Expression]:
    values: list[Scalar] = []
    for kind, *args in header["steps"]:
        if kind == "number":
            values.append(float(args[0]))
        elif kind == "unknown":
            values.append(node(Quantity(dofs_of(unknowns[args[0]]), args[1], args[2], tuple(args[3]))))
        elif kind == "computed":
            field = Field(Space(mesh, *args[0][1:]), arrays[f"computed/{args[0][0]}"])
            dofs_of(field).update = lambda: None  # so that it is stored again
            values.append(node(Quantity(dofs_of(field), args[1], args[2], tuple(args[3]))))
        elif kind == "x":
            values.append(node(Coordinate(args[0])))
        elif kind == "cell_values":
            values += scalars(cell_values(mesh, arrays[f"cell_values/{len(values)}"]))
        elif kind == "mean":
            values += scalars(mean(Expression(values[args[0]], mesh)))
        else:
            values.append(apply(_FUNCTIONS[kind], *(values[i] for i in args)))
    return {
        name: from_scalars([values[i] for i in field["components"]], tuple(field["shape"]), mesh)
        for name, field in header["fields"].items()
    }
