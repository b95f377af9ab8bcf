"""Implicit Runge-Kutta steps of third order on one mesh. They are L-stable, and their last stage is the result."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import fem
from estimators.clock import Moment
from estimators.problem import converge
from estimators.solution import Solution
from fem.errors import BadValueError

GAMMA = 0.43586652150845899942  # the diagonal of both methods, so that they share their factors


class Tableau(NamedTuple):
    """For each implicit stage, the weights of the slopes before it; and those of a method of second order."""

    rows: list[list[float]]
    embedded: list[float]


# ARK3(2)4L[2]SA of Kennedy and Carpenter, Appl. Numer. Math. 44 (2003). Its stages are of second order, as a pressure
# needs, because it starts with the slope that the last step ended with.
GOING_ON = Tableau(
    [
        [GAMMA],
        [2746238789719 / 10658868560708, -640167445237 / 6845629431997],
        [1471266399579 / 7840856788654, -4482444167858 / 7529755066697, 11266239266428 / 11593286722821],
    ],
    [
        2756255671327 / 12835298489170,
        -10771552573575 / 22201958757719,
        9247589265047 / 10645013368117,
        2193209047091 / 5459859503100,
    ],
)
# Alexander, SIAM J. Numer. Anal. 14 (1977), where there is no such slope.
STARTING = Tableau(
    [[], [(1 - GAMMA) / 2], [-(6 * GAMMA**2 - 16 * GAMMA + 1) / 4, (6 * GAMMA**2 - 20 * GAMMA + 5) / 4]],
    [GAMMA / (1 - GAMMA), (1 - 2 * GAMMA) / (1 - GAMMA), 0.0],
)


class State(NamedTuple):
    """The coefficients of all unknowns; their `slope` if it can be trusted; and some `earlier` (time, coefficients)."""

    time: float
    values: np.ndarray
    slope: np.ndarray | None = None
    earlier: tuple[tuple[float, np.ndarray], ...] = ()


def _extrapolated(known: list[tuple[float, np.ndarray]], time: float) -> np.ndarray:
    nearest = sorted(known, key=lambda pair: abs(pair[0] - time))[:3]
    weights = [np.prod([(time - s) / (t - s) for s, _ in nearest if s != t]) for t, _ in nearest]
    if sum(map(abs, weights)) > 25 or abs(sum(weights) - 1) > 1e-6:
        return nearest[0][1]
    return sum(weight * values for weight, (_, values) in zip(weights, nearest, strict=True))  # type: ignore[return-value]


class Stepper:
    """Takes steps in the unknowns of a `solution`, which always hold the last state that was reached.

    Attributes
    ----------
    accuracy : float
        The nonlinear solver's tolerance.
    iterations : int
        Its iterations so far.
    """

    def __init__(self, solution: Solution, accuracy: float, options: dict[str, Any]) -> None:
        scheme = solution.scheme
        assert scheme.clock
        self.solution, self.clock, self.unknowns = solution, scheme.clock, scheme.unknowns
        self.accuracy, self._options, self.iterations = accuracy, options, 0
        self.solver = fem.Solver(
            scheme.form, self.unknowns, method="chord", degree=solution.quadrature, solver=options.get("solver")
        )
        self._linear = self.solver._linear[0]
        self._linear.least_damping, self.numbering = 1e-4, self._linear.system.numbering
        self.moving = {
            name: self.numbering.slice_of(self.unknowns[name]) for name in self.clock._pasts_of(self.unknowns)
        }
        self._factorised_for = 0.0

    def _set(self, time: float, shift: float, past: np.ndarray) -> None:
        self.clock._set(self.unknowns, Moment(time, shift, {name: past[part] for name, part in self.moving.items()}))

    def _count(self, size: float) -> None:
        self.iterations += 1

    def _stage(self, time: float, shift: float, past: np.ndarray, guess: np.ndarray) -> np.ndarray:
        if shift != self._factorised_for:  # with other factors, an iterate would not conserve the scalars
            self._linear.wear, self._factorised_for = np.inf, shift
        self._set(time, shift, past)
        self.numbering.write(guess)
        self.solver.solve(step_tolerance=self.accuracy, max_steps=self._options.get("max_steps"), on_step=self._count)
        return self.numbering.read()

    def settle(self, time: float, instant: float) -> State:
        """Let the unknowns meet their constraints, by a step of backward Euler that is too short to do more."""
        values = self.numbering.read()
        try:
            self._stage(time + instant, 1 / instant, values, values)
        except fem.SolveError as error:
            if type(error) is not fem.SolveError:
                raise
            # What has no rate is a steady problem, which the model may know how to reach.
            self.numbering.write(values)
            converge(self.solution, None, **self._options)
        return State(time + instant, self.numbering.read())

    def step(self, start: State, length: float) -> tuple[State, np.ndarray]:
        """The state after a step, and its error. A `SolveError` or a `BadValueError` asks for a shorter step."""
        method, slopes = (STARTING, []) if start.slope is None else (GOING_ON, [start.slope])
        shift, known = 1 / (GAMMA * length), [*start.earlier, (start.time, start.values)]
        for row in method.rows:
            time = start.time + length * (sum(row) + GAMMA)
            past = start.values + length * sum(weight * slope for weight, slope in zip(row, slopes, strict=True))
            try:
                values = self._stage(time, shift, past, _extrapolated(known, time))
            except BadValueError:  # the guess has left the range of a law
                values = self._stage(time, shift, past, start.values)
            slopes.append(shift * (values - past))
            known.append((time, values))
        weights = np.subtract([*method.rows[-1], GAMMA], method.embedded)
        # The response of the last stage to the difference of the two methods leaves out what is stiff or constrained.
        self._set(time, shift, past + length * weights @ slopes)
        self._linear.system.refresh()
        error = self._linear.correction(self._linear.system.residual())
        end = State(start.time + length, values, slopes[-1], (*start.earlier[-1:], (start.time, start.values)))
        self._set(end.time, shift, past)
        return end, error

    def resolvent(self, state: State, shift: float) -> Callable[[np.ndarray], np.ndarray]:
        """(shift M + J)⁻¹ shift M at `state`. Until the next step, the unknowns have no rates."""
        system = self._linear.system

        def residual(change: Any) -> np.ndarray:
            self._set(state.time, shift, state.values + change)
            system.refresh()
            return system.residual()

        self.numbering.write(state.values)
        base, self._factorised_for = residual(0.0), shift
        self._linear.renew()
        return lambda change: self._linear.correction(residual(change) - base)

    def limit(self, start: State, end: State, notes: dict) -> State:
        """Bring the unknowns back within their bounds, and return the state that the next step is to start from."""
        times = np.linspace(start.time, end.time, 4).tolist()
        lasting = [self.moving[name] for limiter in self.clock._limiters for name in limiter(notes, times)]
        assert end.slope is not None
        limited, values, shift = self.numbering.read(), end.values.copy(), self.clock._shift.value
        self._set(end.time, shift, limited - end.slope / shift)
        cut = end.values - limited
        self.clock._cuts = {name: cut[part] for name, part in self.moving.items() if cut[part].any()}
        for part in lasting:
            values[part] = limited[part]
        return end._replace(values=values, slope=None) if lasting else end

    def noise(self) -> dict[str, float]:
        """For each unknown, the norm of the coefficients below which the solver sees only rounding errors."""
        return dict(zip(self.unknowns, self._linear.noise.tolist(), strict=True))
