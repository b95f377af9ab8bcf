"""Keller's pseudo-arclength continuation: solutions along a curve that may turn back in its parameter."""

from typing import NamedTuple, Protocol

import numpy as np

from fem.errors import InputError, OutOfMemoryError, SolveError
from fem.fields.field import dofs_of
from fem.nonlinear.equations import Equations

_TOLERANCE, _STAGNANT = 1e-7, 1e-5  # of Newton's steps; and of those that no longer shrink, as at a bifurcation
_VANISHING = 1e-10  # a step that is this short beside the branch's other solutions is none
_MOST_STEPS = 12
_DIFFERENCE = 1e-6  # in the parameter, which runs from zero to one
_ACCURACY = 1e-8
_REPLACED = 10  # a converged field is far more than so many times its last step
_DISTINCT = 1e3  # a field counts in the arclength if it is so many times its rounding errors


class Parametrised(Protocol):
    """Equations with a parameter. Each method first puts a `state` into the unknowns, and then their conditions."""

    def residual(self, state: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
        """That state, and its residual."""

    def equations(self, state: np.ndarray, share: float) -> Equations:
        """Ready for a step."""


class Point(NamedTuple):
    """A solution `z`, which is the state and then the parameter; and the `tangent` there, of any length."""

    z: np.ndarray
    tangent: np.ndarray


class Pin(NamedTuple):
    """A phase condition, for a pattern that may lie anywhere: a multiple of `load` holds it, so that its changes are
    orthogonal to `normal`. The multiple must stay below `most`, or the pattern is no solution by itself."""

    load: np.ndarray
    normal: np.ndarray
    most: float


class Curve:
    """Lengths on it are the parameter's change and the relative change of the fields, so they have no units."""

    def __init__(self, problem: Parametrised) -> None:
        self._problem, self._sizes = problem, np.zeros(0)
        self._weights: np.ndarray | None = None
        self._began_at_rest: np.ndarray | None = None  # by field
        self.obstacle: Exception | None = None  # why the last correction failed
        self.pins: list[Pin] = []

    def measure(self, point: Point, reach: float = 0.0) -> None:
        """Let the fields' sizes grow to those at the last `point`, or to those after a `reach` along its tangent."""
        equations, numbering = self._last, self._last.numbering
        sizes = np.maximum(numbering.norms(point.z[:-1] - equations.origin), reach * numbering.norms(point.tangent))
        counts = (sizes > _DISTINCT * equations.noise) & ~np.array([dofs_of(field).minor for field in numbering.fields])
        self._sizes = np.maximum(sizes * counts, self._sizes if len(self._sizes) else 0)
        squares = np.count_nonzero(self._sizes) * self._sizes**2
        weights = np.divide(1, squares, out=np.zeros(len(squares)), where=squares > 0)
        self._weights = np.append(np.repeat(weights, [field.space.size for field in numbering.fields]), 1.0)

    def counts(self, number: int) -> bool:
        """Whether the field with this `number` has been more than rounding errors."""
        return bool(self._sizes[number])

    def normal(self, direction: np.ndarray) -> np.ndarray:
        """That of the plane across a `direction`."""
        return self._weights * direction

    def length(self, change: np.ndarray) -> float:
        return abs(change[-1]) if self._weights is None else float(np.sqrt(change @ self.normal(change)))

    def correct(self, guess: np.ndarray, normal: np.ndarray | None = None) -> Point | None:
        """The solution in a plane through a `guess`; by default at its parameter. The tangent goes with `normal`."""
        normal = np.append(np.zeros(len(guess) - 1), 1.0) if normal is None else normal
        try:
            return self._newton(guess, normal)
        except OutOfMemoryError:
            raise
        except (SolveError, InputError, np.linalg.LinAlgError) as error:  # it may have left the range of a law
            self.obstacle = error
            return None

    def _newton(self, guess: np.ndarray, normal: np.ndarray) -> Point:
        z, last, first = guess, np.inf, np.inf
        rows = np.array([normal, *(np.append(pin.normal, 0.0) for pin in self.pins)])
        for _ in range(_MOST_STEPS):
            z, step, columns = self._linearised(z)
            # The bordered system, by block elimination.
            inverse = np.linalg.inv(rows @ columns.T)
            multiples = inverse @ (rows @ (z + step - guess))
            step -= multiples @ columns
            z, size, length = z + step, max(self._last.relative(step[:-1]).max(), abs(step[-1])), self.length(step)
            size = size if self._weights is None or length > _VANISHING else 0.0  # the solution itself may vanish
            if size <= _TOLERANCE or last / 2 < size < _STAGNANT:
                if any(abs(multiple) > pin.most for multiple, pin in zip(multiples[1:], self.pins, strict=True)):
                    raise SolveError("Its pattern does not stay in place; follow it in time.")
                return Point(self._cleaned(z, step, guess), inverse[:, 0] @ columns)
            if not np.isfinite(length) or length > max(2 * first, _STAGNANT):
                break
            last, first = size, length if first == np.inf else first
        raise SolveError("Newton's method did not converge on the branch.")

    def _cleaned(self, z: np.ndarray, step: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """Fields that began at rest go back to it if they hold only the linear solver's errors in the last `step`."""
        numbering, origin = self._last.numbering, self._last.origin
        if self._began_at_rest is None:
            self._began_at_rest = numbering.norms(guess[:-1] - origin) == 0
        idle = self._began_at_rest & (numbering.norms(z[:-1] - origin) < _REPLACED * numbering.norms(step[:-1]))
        idle = np.repeat(idle, [field.space.size for field in numbering.fields])
        return np.append(np.where(idle, origin, z[:-1]), z[-1])

    def _linearised(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The point with its conditions; Newton's step at its parameter; and the responses to that and to the pins."""
        h = _DIFFERENCE if z[-1] < 0.5 else -_DIFFERENCE
        beside, changed = self._problem.residual(z[:-1], z[-1] + h)
        self._last = equations = self._problem.equations(z[:-1], z[-1])
        equations.begin(_TOLERANCE, nearby=True)
        system, state = equations.system, equations.numbering.read()
        step = equations.step(residual := system.residual(), _ACCURACY)
        loads = [changed - residual, *(system.restrict(pin.load.copy()) for pin in self.pins)]
        slope, *held = (system.expand(equations.solver.solve(load, _ACCURACY)) for load in loads)
        columns = [np.append((beside - state - slope) / h, 1.0), *(np.append(part, 0.0) for part in held)]
        return np.append(state, z[-1]), np.append(step, 0.0), np.array(columns)

    def between(self, first: Point, second: Point, share: float) -> Point | None:
        """The solution at a `share` of the way from one point to the next."""
        return self.correct(self.interpolated(first, second, share), self.normal(second.z - first.z))

    def interpolated(self, first: Point, second: Point, share: float) -> np.ndarray:
        """A guess of that, by Hermite's cubic."""
        chord = second.z - first.z
        start, end = (point.tangent * self.length(chord) / self.length(point.tangent) for point in (first, second))
        return first.z + share * chord + share * (1 - share) * ((1 - share) * (start - chord) - share * (end - chord))
