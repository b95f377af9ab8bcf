"""Turns a user's NumPy function into an expression.

The function is traced: called once with expressions in place of arrays, which gives exact derivatives. If that fails,
or gives other numbers than a plain call does, it stays a black box and is differentiated numerically.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from fem.errors import BadValueError, InputError
from fem.symbolic.expression import Expression, as_expression, from_scalars, scalars
from fem.symbolic.graph import Node, Operation, Scalar, node, substitute

Shape = tuple[int, ...]


def _shape_of(result: Any, count: int, name: str) -> Shape:
    """The shape at one point of what a function returned for `count` points."""
    if isinstance(result, list | tuple):
        shapes = {_shape_of(part, count, name) for part in result}
        if len(shapes) != 1:
            raise InputError(f"The function given for {name} returns components that differ in shape.")
        return len(result), *shapes.pop()
    shape = np.shape(result)
    return shape[:-1] if shape[-1:] == (count,) else shape


def _entries(result: Any, rank: int) -> list[Any]:
    return [entry for part in result for entry in _entries(part, rank - 1)] if rank else [result]


@dataclass(frozen=True, eq=False)
class BlackBox(Operation):
    """A function from inputs, shape (inputs, n), to outputs, shape (outputs, n).

    `bounds`, shape (2, inputs), is a box that the inputs lie in, where one is known.
    """

    function: Callable[[np.ndarray], np.ndarray]
    bounds: np.ndarray | None

    def evaluate(self, at: Any, *values: Any) -> np.ndarray:
        inputs = np.array([np.broadcast_to(value, at.shape).ravel() for value in values])
        return self.function(inputs).reshape(-1, *at.shape)

    def slopes(self, node: Node) -> list[tuple[Scalar, Scalar]]:
        # Only its outputs have derivatives; this marks the node as depending on its inputs.
        return [(arg, 1.0) for arg in node.args]

    @cached_property
    def _derivatives(self) -> dict[int, BlackBox]:
        return {}

    def derivative(self, index: int) -> BlackBox:
        def difference(inputs: np.ndarray) -> np.ndarray:
            # One-sided and towards the middle, since an interpolant may not exist beyond the values that occur.
            values = inputs[index]
            low, high = (values.min(), values.max()) if self.bounds is None else self.bounds[:, index]
            size = max(abs(low), abs(high), 1e-2) if self.bounds is None else high - low
            step = np.zeros_like(inputs)
            step[index] = (values + np.where(values > (low + high) / 2, -1e-4, 1e-4) * size) - values
            here, near, far = (self.function(inputs + k * step) for k in range(3))
            return (4 * near - far - 3 * here) / (2 * step[index])

        return self._derivatives.setdefault(index, BlackBox(difference, self.bounds))


@dataclass(frozen=True)
class Output(Operation):
    """One output of a black box."""

    index: int

    def evaluate(self, at: Any, *values: Any) -> np.ndarray:
        return values[0][self.index]

    def slopes(self, output: Node) -> list[tuple[Scalar, Scalar]]:
        call = output.args[0]
        assert isinstance(call, Node)
        return [(arg, node(self, node(call.op.derivative(i), *call.args))) for i, arg in enumerate(call.args)]


@dataclass(frozen=True)
class _Input(Operation):
    index: int


def _given(outputs: list[Scalar], inputs: list[Scalar]) -> list[Scalar]:
    return substitute(outputs, lambda symbol: inputs[symbol.index])


def _close(found: np.ndarray, expected: np.ndarray) -> bool:
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.allclose(found, expected, rtol=1e-9, atol=1e-12 * size, equal_nan=True)


def _traced(
    function: Callable[[Any], Any], samples: np.ndarray, expected: np.ndarray, rank: int
) -> list[Scalar] | None:
    """The outputs as formulas in `_Input` symbols, if they reproduce the `expected` values at the `samples`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            # The last axis stands for the points, so that the function indexes and broadcasts as it does with arrays.
            result = function(Expression([[node(_Input(i))] for i in range(len(samples))], None))
            outputs = [part for entry in _entries(result, rank) for part in scalars(as_expression(entry))]
        found = np.array([_given(outputs, point) for point in samples.T.tolist()])
        agree = found.shape == expected.T.shape and _close(found, expected.T)
    except Exception:
        return None
    return outputs if agree else None


def expression_from(
    function: Callable[[Any], Any],
    inputs: Expression,
    samples: np.ndarray,
    name: str,
    shapes: Sequence[Shape] | None,
    bounds: np.ndarray | None = None,
) -> Expression:
    """`function` of the vector `inputs`, whose value has one of `shapes`.

    `samples`, shape (inputs, 7), are values to try it on. Without `bounds` on the inputs they are only guesses.
    """

    def call(values: np.ndarray) -> Any:
        try:
            with np.errstate(all="ignore"):
                return function(values.copy())
        except Exception as error:
            raise BadValueError(
                f"The function given for {name} failed with {type(error).__name__}: {error}. It must take every value "
                "that occurs, in whole arrays: use NumPy's functions, and numpy.where in place of `if`."
            ) from error

    def numbers(result: Any, count: int) -> np.ndarray:
        try:
            entries = [np.asarray(entry).astype(float, casting="same_kind") for entry in _entries(result, len(shape))]
            return np.array([np.broadcast_to(entry, count) for entry in entries])
        except (TypeError, ValueError) as error:
            raise InputError(f"The function given for {name} must return real numbers, one set a point.") from error

    arguments = scalars(inputs)
    shape: Shape = ()
    try:
        result = call(samples)
    except BadValueError:
        # A tabulated law may refuse the guesses. If it is really at fault, it fails again on the true values.
        if bounds is not None:
            raise
    else:
        shape = _shape_of(result, samples.shape[1], name)
        if shapes is not None and shape not in shapes:
            raise InputError(
                f"The function given for {name} returns the shape {shape} at each point, but it must be "
                f"{' or '.join(map(str, shapes))}. Components come first and points last, as in [x[1], -x[0]]."
            )
        expected = numbers(result, samples.shape[1])
        outputs = _traced(function, samples, expected, len(shape))
        if outputs is not None:
            return from_scalars(_given(outputs, arguments), shape, inputs.mesh)
        if not all(
            _close(numbers(call(samples[:, part]), 4), expected[:, part]) for part in (slice(4), slice(-4, None))
        ):
            raise InputError(
                f"The function given for {name} has other values when it is called on other groups of points. It must "
                "treat each point by itself: no maximum, mean or sum over the points, and no random numbers."
            )
    box = node(BlackBox(lambda values: numbers(call(values), values.shape[1]), bounds), *arguments)
    return from_scalars([node(Output(i), box) for i in range(prod(shape))], shape, inputs.mesh)
