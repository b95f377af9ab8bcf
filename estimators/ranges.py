"""The range that the maximum principle allows a scalar.

A bound holds if a constant with that value is a lower or an upper solution: nothing would push it farther out.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

import fem
from estimators.scheme import Scheme
from fem.errors import BadValueError
from fem.forms.probing import made_uniform
from fem.mesh import bernstein

_DEGREE = 4  # of the quadrature for gains, whose signs are all that counts
_ROUNDING = 1e-10  # of a gain


def first_zero(gain: Callable[[float], float], start: float, stop: float, resolution: float) -> float | None:
    """The first value after `start` at which a `gain` that is never negative vanishes, if only at one point."""
    middle, narrow = (start + stop) / 2, abs(stop - start) <= resolution
    if not gain(stop) and narrow:
        return stop
    if middle in (start, stop):
        return None
    values = np.array([gain(start), gain(middle), gain(stop)])
    finite = values[np.isfinite(values)]  # the others are beyond the range of a law
    if not len(finite):
        return None
    # A zero can hide between the samples if they vary by as much as they are away from it, or turn, as at a pole.
    changes = np.diff(finite)
    turns = not narrow and min(changes.max(initial=0), -changes.min(initial=0)) > _ROUNDING * finite.max()
    if len(finite) == len(values) and not turns and (finite.min() > abs(changes).sum() or _is_exponential(finite)):
        return None
    found = first_zero(gain, start, middle, resolution)
    return first_zero(gain, middle, stop, resolution) if found is None else found


def _is_exponential(values: np.ndarray) -> bool:
    """Whether three of them change by equal factors. Such a law has no zero, however steep it is."""
    return bool(values.all() and abs(np.diff(np.log(values), 2)[0]) < np.sqrt(_ROUNDING))


class BoundedScalar:
    """An unknown of a `scheme` that has `Bounds`."""

    def __init__(self, scheme: Scheme, name: str) -> None:
        self.name, self.field, self.dynamics = name, scheme.unknowns[name], scheme.dynamics
        self._fields = [self.field, *(scheme.unknowns[trace] for trace, of in scheme.traces.items() if of == name)]
        self._value = fem.Constant(0.0)
        element = self.field.space.element
        count = 1 if element.degree <= 1 else 3 * element.degree if element.dim == 2 else 2 * element.degree
        self.points = bernstein.lattice(element.dim, count)[:, 1:] / count
        self.basis = element.tabulate(self.points)[:, 0]

    @cached_property
    def gains(self) -> Sequence[tuple[fem.Expression, fem.Measure]]:
        return self.dynamics.bounds[self.name].gains

    @cached_property
    def _uniform_gains(self) -> list[tuple[fem.Expression, fem.Measure]]:
        return [(made_uniform(gain, self._fields, self._value), over) for gain, over in self.gains]

    def samples(self) -> np.ndarray:
        """Its values at the `points` of each cell, shape (cells, points)."""
        return self.field.coefficients.reshape(len(self.field.mesh.cells), -1) @ self.basis

    def push(self, sign: int, negligible: float, value: float) -> float:
        """How much a uniform `value` would gain, or lose if `sign` is negative."""
        self._value.value, gains = value, self._uniform_gains
        try:
            push = sum(fem.integrate(np.maximum(sign * gain, 0), over, degree=_DEGREE) for gain, over in gains)
        except BadValueError:
            return np.inf
        return 0.0 if push <= negligible else push
