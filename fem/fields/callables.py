"""Turns a user's NumPy function into an expression.

The function is traced: called once with expressions in place of arrays, which gives exact derivatives. If that fails,
or gives other numbers than a plain call does, it stays a black box and is differentiated numerically.
Either way it is the function as it was when it was given: what it captures is read then.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from fem.errors import BadValueError, InputError, point_text, warn
from fem.fields.expression import Expression, as_expression, calling, from_scalars, scalars, unmasked
from fem.fields.snapshot import snapshot
from fem.spaces.symbols import Changeable
from fem.symbolic.graph import Argument, Identity, Node, Operation, Scalar, node, substitute, symbols

Shape = tuple[int, ...]


class DifferencesWarning(UserWarning):
    """A derivative is taken by finite differences."""


def _shape_of(result: Any, count: int, name: str) -> Shape:
    """The shape at one point of what a function returned for `count` points."""
    if isinstance(result, list | tuple):
        shapes = {_shape_of(part, count, name) for part in result}
        if len(shapes) != 1:
            raise InputError(f"The function given for {name} returns components that differ in shape.")
        return len(result), *shapes.pop()
    shape = np.shape(result)
    return shape[:-1] if shape[-1:] == (count,) else shape


def joined(results: list[Any], counts: list[int]) -> Any:
    """What a function returned for groups of so many points, as if it had been called for all of them."""
    if isinstance(results[0], list | tuple) or _shape_of(results[0], counts[0], "a datum"):
        return [joined(list(parts), counts) for parts in zip(*results, strict=True)]
    return np.concatenate([np.full(count, result) for result, count in zip(results, counts, strict=True)])


def _entries(result: Any, rank: int) -> list[Any]:
    return [entry for part in result for entry in _entries(part, rank - 1)] if rank else [result]


@dataclass(frozen=True, eq=False)
class BlackBox(Operation):
    """A function from inputs, shape (inputs, n), to outputs, shape (outputs, n).

    `bounds`, shape (2, inputs), is a box that the inputs lie in, where one is known.
    """

    function: Callable[[np.ndarray], np.ndarray]
    bounds: np.ndarray | None
    name: str
    unchanged: Callable[[], bool]

    def prepare(self, degree: int | None) -> None:
        if not self.unchanged():
            raise InputError(
                f"The function given for {self.name} has changed since it was given. Make the coefficient anew; or "
                "write it with NumPy's elementwise functions, and hold what changes in a fem.Constant."
            )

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

        return self._derivatives.setdefault(index, BlackBox(difference, self.bounds, self.name, lambda: True))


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


def warn_of_differences(roots: list[Scalar]) -> None:
    """For whoever takes the gradient of `roots`."""
    for name in dict.fromkeys(box.name for box in symbols(roots, BlackBox)):
        warn(
            f"The function given for {name} is differentiated by finite differences, so derivatives have about 8 "
            "digits, second ones fewer, and a convergence table may stall. For exact ones, write it with NumPy's "
            "elementwise functions and numpy.where, and return its components as a list.",
            DifferencesWarning,
        )


@dataclass(frozen=True, eq=False)
class Comparison(Operation):
    """Compares a traced function with the plain one wherever it is used. It takes the inputs, then the outputs."""

    plain: BlackBox
    count: int
    size: float

    def evaluate(self, at: Any, *values: Any) -> float:
        if at is None:
            return 0.0
        flat = np.array([np.broadcast_to(value, at.shape).ravel() for value in values])
        inputs, traced = flat[: self.count], flat[self.count :]
        plain = self.plain.function(inputs)
        slack = 1e-9 * self.size + 1e-6 * abs(plain)
        wrong = (abs(traced - plain) > slack).any(axis=0) & np.isfinite(inputs).all(axis=0)
        if wrong.any() and self.plain.unchanged():
            # On a step, rounding decides which side a point is on.
            inputs, traced, slack = inputs[:, wrong], traced[:, wrong], slack[:, wrong]
            nudges = 1e-11 * np.vstack([np.eye(self.count), -np.eye(self.count)])[:, :, None] * (abs(inputs).max() or 1)
            nearby = np.array([self.plain.function(inputs + nudge) for nudge in nudges])
            if (
                wrong := ((traced < nearby.min(axis=0) - slack) | (traced > nearby.max(axis=0) + slack)).any(axis=0)
            ).any():
                raise InputError(
                    f"The function given for {self.plain.name} means something else as a formula than it gives for the "
                    f"arguments {point_text(inputs[:, wrong.argmax()])}. Do no arithmetic on True and False, and "
                    "change no array in place: use numpy.where."
                )
        return 0.0

    def slopes(self, node: Node) -> list[tuple[Scalar, Scalar]]:
        return []


_COMPARED = Identity()


@contextmanager
def _called_with(kind: str) -> Iterator[None]:
    before = getattr(calling, kind)
    setattr(calling, kind, True)
    try:
        yield
    finally:
        setattr(calling, kind, before)


def _given(outputs: list[Scalar], inputs: list[Scalar], numbers: bool = False) -> list[Scalar]:
    def replacement(symbol: Any) -> Scalar | None:
        if isinstance(symbol, Changeable):
            return float(symbol.setting.values.flat[symbol.index]) if numbers else None
        return inputs[symbol.index]

    return substitute(outputs, replacement)


def _close(found: np.ndarray, expected: np.ndarray) -> bool:
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return np.allclose(found, expected, rtol=1e-9, atol=1e-12 * size, equal_nan=True)


def _traced(
    function: Callable[[Any], Any], samples: np.ndarray, expected: np.ndarray, rank: int
) -> list[Scalar] | None:
    """The outputs as formulas in `Argument` symbols, if they reproduce the `expected` values at the `samples`."""
    try:
        with warnings.catch_warnings(), _called_with("symbols"):
            warnings.simplefilter("error")
            # The last axis stands for the points, so that the function indexes and broadcasts as it does with arrays.
            result = function(Expression([[node(Argument(i))] for i in range(len(samples))], None))
            outputs = [part for entry in _entries(result, rank) for part in scalars(as_expression(entry))]
        found = np.array([_given(outputs, point, True) for point in samples.T.tolist()])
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
    function = snapshot(function)

    def call(values: np.ndarray) -> Any:
        try:
            with np.errstate(all="ignore"), _called_with("numbers"):
                return function(values.copy())
        except Exception as error:
            raise BadValueError(
                f"The function given for {name} failed with {type(error).__name__}: {error}. It must take every value "
                "that occurs, in whole arrays: use NumPy's functions, and numpy.where in place of `if`."
            ) from error

    def numbers(result: Any, count: int) -> np.ndarray:
        try:
            with _called_with("numbers"):
                entries = [
                    np.asarray(unmasked(entry)).astype(float, casting="same_kind")
                    for entry in _entries(result, len(shape))
                ]
            return np.array([np.broadcast_to(entry, count) for entry in entries])
        except (TypeError, ValueError) as error:
            raise InputError(f"The function given for {name} must return real numbers, one set a point.") from error

    def plain(values: np.ndarray) -> np.ndarray:
        return numbers(call(values), values.shape[1])

    def unchanged() -> bool:
        return expected is None or _close(plain(samples), expected)

    arguments, box = scalars(inputs), BlackBox(plain, bounds, name, unchanged)
    shape: Shape = ()
    expected = None
    try:
        result = call(samples)
    except BadValueError:
        # A tabulated law may refuse the guesses. If it is really at fault, it fails again on the true values.
        if bounds is not None:
            raise
        shape = shapes[0] if shapes else ()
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
            outputs = _given(outputs, arguments)
            size = float(np.abs(expected[np.isfinite(expected)]).max(initial=0))
            check = node(Comparison(box, len(arguments), size), *arguments, *outputs)
            outputs = [node(_COMPARED, part, check) if isinstance(part, Node) else part for part in outputs]
            return from_scalars(outputs, shape, inputs.mesh)
        if not all(
            _close(numbers(call(samples[:, part]), 4), expected[:, part]) for part in (slice(4), slice(-4, None))
        ):
            raise InputError(
                f"The function given for {name} has other values when it is called on other groups of points. It must "
                "treat each point by itself: no maximum, mean or sum over the points, and no random numbers."
            )
    return from_scalars([node(Output(i), node(box, *arguments)) for i in range(prod(shape))], shape, inputs.mesh)
