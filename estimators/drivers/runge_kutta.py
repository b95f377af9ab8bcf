"""Implicit Runge-Kutta steps of third order on one mesh. They are L-stable, and their last stage is the result."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

import fem
from estimators.clock import Moment, moving, set_moment
from estimators.drivers.limiter import Limiter
from estimators.problem import converge
from estimators.solution import Solution
from fem.errors import BadValueError
from fem.fields.field import ones
from fem.nonlinear.equations import Equations
from fem.nonlinear.iteration import iterate

GAMMA = 0.43586652150845899942  # the diagonal of both methods, so that they share their factors
_LEAST_DAMPING = 1e-4  # of Newton's step; a shorter step in time does better than less
_ERROR_ACCURACY = 3e-2  # of the linear solve for a step's error, of which the first digit is all that counts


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
        self.solution, self.scheme, self.unknowns = solution, scheme, scheme.unknowns
        self.accuracy, self._options, self.iterations, self._factorised_for = accuracy, options, 0, 0.0
        self.equations = Equations(scheme.form, self.unknowns, solution.quadrature, options.get("solver"))
        self.numbering = self.equations.numbering
        self.moving = {name: self.numbering.slice_of(field) for name, field in moving(scheme).items()}
        self.limiters = [Limiter(scheme, name) for name in scheme.dynamics.bounds]

    def _set(self, time: float, shift: float, past: np.ndarray, cut: np.ndarray | None = None) -> None:
        cuts = {} if cut is None else {name: cut[part] for name, part in self.moving.items() if cut[part].any()}
        set_moment(self.scheme, Moment(time, shift, {name: past[part] for name, part in self.moving.items()}, cuts))

    def measure_from(self, levels: Mapping[str, float]) -> None:
        """Give these `levels` to the scalars that have none, so that the iteration is blind to the zero of a scale."""
        for name, level in levels.items():
            if not (origin := self.equations.origin[self.moving[name]]).any():
                origin += level * ones(self.unknowns[name].space)

    def _count(self, size: float) -> None:
        self.iterations += 1

    def _stage(self, time: float, shift: float, past: np.ndarray, guess: np.ndarray) -> np.ndarray:
        if shift != self._factorised_for:  # with other factors, an iterate would not conserve the scalars
            self.equations.wear, self._factorised_for = np.inf, shift
        self._set(time, shift, past)
        self.numbering.write(guess)
        most = self._options.get("max_steps")
        iterate([self.equations], "chord", self.accuracy, most, self._count, _LEAST_DAMPING, everywhere=False)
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
        self.equations.system.refresh()
        error = self.equations.correction(self.equations.system.residual(), _ERROR_ACCURACY)
        end = State(start.time + length, values, slopes[-1], (*start.earlier[-1:], (start.time, start.values)))
        self._set(end.time, shift, past)
        return end, error

    def resolvent(self, state: State, shift: float, accuracy: float) -> Callable[[np.ndarray], np.ndarray]:
        """(shift M + J)⁻¹ shift M at `state`. Until the next step, the unknowns have no rates."""
        system = self.equations.system

        def residual(change: Any) -> np.ndarray:
            self._set(state.time, shift, state.values + change)
            system.refresh()
            return system.residual()

        self.numbering.write(state.values)
        base, self._factorised_for = residual(0.0), shift
        self.equations.renew()
        return lambda change: self.equations.correction(residual(change) - base, accuracy)

    def limit(self, start: State, end: State, notes: dict) -> State:
        """Bring the unknowns back within their bounds, and return the state that the next step is to start from."""
        times = np.linspace(start.time, end.time, 4).tolist()
        lasting = [self.moving[limiter.name] for limiter in self.limiters if limiter(notes, times)]
        assert end.slope is not None
        limited, values, shift = self.numbering.read(), end.values.copy(), self._factorised_for
        self._set(end.time, shift, limited - end.slope / shift, end.values - limited)
        for part in lasting:
            values[part] = limited[part]
        return end._replace(values=values, slope=None) if lasting else end

    def noise(self) -> dict[str, float]:
        """For each unknown, the norm of the coefficients below which the solver sees only rounding errors."""
        return dict(zip(self.unknowns, self.equations.noise.tolist(), strict=True))
