"""Numbers in a formula that may change after it was written."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem.errors import InputError
from fem.fields.expression import Expression, calling, unmasked
from fem.spaces.symbols import Changeable, Setting
from fem.symbolic.graph import node


class Constant(Expression):
    """A number or an array whose `value` may change, such as a time step or a load factor.

    Every expression and form that holds it follows the change. It may also stand inside a user's NumPy function.
    """

    def __init__(self, value: ArrayLike) -> None:
        self._setting = Setting(self._numbers(value))
        shape, size = self._setting.values.shape, self._setting.values.size
        super().__init__(np.array([node(Changeable(self._setting, i)) for i in range(size)]).reshape(shape), None)

    @staticmethod
    def _numbers(value: Any) -> np.ndarray:
        try:
            numbers = np.array(unmasked(value), float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if not np.isfinite(numbers).all():
            raise InputError(f"A Constant takes finite numbers, not {value!r}. For a function, use fem.coefficient.")
        numbers.flags.writeable = False
        return numbers

    @property
    def value(self) -> Any:
        """A float, or a read-only array; assign a new one of the same shape to change it."""
        return self._setting.values if self.shape else float(self._setting.values)

    @value.setter
    def value(self, value: ArrayLike) -> None:
        numbers = self._numbers(value)
        if numbers.shape != self.shape:
            raise InputError(f"This Constant has the shape {self.shape}, not {numbers.shape}; make a new one.")
        if not np.array_equal(numbers, self._setting.values):
            self._setting.values = numbers

    def __repr__(self) -> str:
        return f"Constant({self.value})"

    # While a user's function is called with numbers, a constant in it is a number too.
    def __getitem__(self, index: Any) -> Any:
        return self.value[index] if calling.numbers else super().__getitem__(index)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype) if calling.numbers else super().__array__(dtype, copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if calling.numbers:
            return getattr(ufunc, method)(*map(_plain, inputs), **options)
        return super().__array_ufunc__(ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: tuple, options: dict) -> Any:
        if calling.numbers:
            return function(*map(_plain, args), **options)
        return super().__array_function__(function, types, args, options)


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return value.value if isinstance(value, Constant) else value
