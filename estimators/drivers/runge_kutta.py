"""Implicit Runge-Kutta steps of third order on one mesh. They are L-stable, and their last stage is the result."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from estimators.drivers.ledger import Ledger
from estimators.drivers.limiter import Limiter
from estimators.drivers.stages import Response, Stage, Stages
from estimators.solution import Solution
from fem.errors import BadValueError

GAMMA = 0.43586652150845899942  # the diagonal of both methods, so that they share their factors
_ERROR_ACCURACY = 3e-2  # of the linear solves for errors, of which the first digit is all that counts
_LINEAR = 1e-6  # the share of a large disturbance to which the equations respond in proportion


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
    """The coefficients of all unknowns, and what a step from them can use.

    Attributes
    ----------
    slope, gains : ndarray, optional
        The rates of what is held and of the ledger's accounts, if they can be trusted.
    earlier : tuple of (time, coefficients)
    """

    time: float
    values: np.ndarray
    slope: np.ndarray | None = None
    gains: np.ndarray | None = None
    earlier: tuple[tuple[float, np.ndarray], ...] = ()

    def afresh(self) -> "State":
        return State(self.time, self.values)


class Step(NamedTuple):
    """One that has been tried.

    Attributes
    ----------
    stage : Stage
        Its last.
    change, gained : ndarray
        Of what is held, and the integral of the ledger's gains.
    difference, error : ndarray
        From the method of second order: in what is held, and the `response` of the values to that.
    """

    length: float
    end: State
    stage: Stage
    change: np.ndarray
    gained: np.ndarray
    difference: np.ndarray
    error: np.ndarray
    response: Response


def _extrapolated(known: list[tuple[float, np.ndarray]], time: float) -> np.ndarray:
    nearest = sorted(known, key=lambda pair: abs(pair[0] - time))[:3]
    weights = [np.prod([(time - s) / (t - s) for s, _ in nearest if s != t]) for t, _ in nearest]
    if sum(map(abs, weights)) > 25 or abs(sum(weights) - 1) > 1e-6:
        return nearest[0][1]
    return _combined(weights, [values for _, values in nearest])


def _combined(weights: Any, vectors: list) -> Any:
    return sum(weight * vector for weight, vector in zip(weights, vectors, strict=True))


class Stepper(Stages):
    """Takes steps in the unknowns of a `solution`."""

    def __init__(self, solution: Solution, accuracy: float, options: dict[str, Any]) -> None:
        super().__init__(solution, accuracy, options)
        self.limiters = [Limiter(self.scheme, name, solution.quadrature) for name in self.scheme.dynamics.bounds]
        self.ledger = Ledger(solution)

    def step(self, start: State, length: float, latest: float) -> Step:
        """No stage is after the `latest` time. A `SolveError` or a `BadValueError` asks for a shorter step."""
        going_on = start.slope is not None
        method, slopes, gains = (GOING_ON, [start.slope], [start.gains]) if going_on else (STARTING, [], [])
        shift, known = 1 / (GAMMA * length), [*start.earlier, (start.time, start.values)]
        self.write(start.values)
        held = self.held()
        for row in method.rows:
            time = latest if row is method.rows[-1] else start.time + length * (sum(row) + GAMMA)
            past = held + length * _combined(row, slopes)
            try:
                stage = self.solve(time, shift, past, _extrapolated(known, time))
            except BadValueError:  # the guess has left the range of a law
                stage = self.solve(time, shift, past, start.values)
            slopes.append(stage.slope)
            gains.append(self.ledger.gains())
            known.append((time, stage.values))
        weights, response = np.array([*method.rows[-1], GAMMA]), Response(self, stage, _ERROR_ACCURACY)
        difference = length * _combined(weights - method.embedded, slopes)
        end = State(latest, stage.values, slopes[-1], gains[-1], (*start.earlier[-1:], (start.time, start.values)))
        gained = length * _combined(weights, gains)
        return Step(length, end, stage, stage.held - held, gained, difference, response(difference)[0], response)

    def carry(self, step: Step, error: np.ndarray, added: np.ndarray) -> np.ndarray:
        """What a `step` makes of a small `error` in the values, with what it has `added` to that in what is held."""
        held, slopes = step.response.of_held(error), list[np.ndarray]()
        for row in STARTING.rows:
            past = held + step.length * _combined(row, slopes) + (added if row is STARTING.rows[-1] else 0)
            error, reached = step.response(past, error)
            slopes.append(step.stage.shift * (reached - past))
        return error

    def resolvent(self, state: State, shift: float, accuracy: float) -> Callable[[np.ndarray], np.ndarray]:
        """(shift M + J)⁻¹ shift M at `state`. Until the next step, the unknowns have no meaning."""
        self.write(state.values)
        self.renew(stage := Stage(self.scheme.clock.time.value, shift, self.held(), state.values, self.held()))  # type: ignore[union-attr]
        response = Response(self, stage, accuracy)
        return lambda change: response(response.of_held(_LINEAR * change))[0] / _LINEAR

    def limit(self, step: Step, notes: dict) -> State:
        """Bring the unknowns to the end of a `step`, within their bounds. The next is to start from the result."""
        self.restore(stage := step.stage)
        times = np.linspace(stage.time - step.length, stage.time, 4).tolist()
        lasting = [self.moving[limiter.name] for limiter in self.limiters if limiter(notes, times)]
        limited, values = self.numbering.read(), stage.values.copy()
        if (cut := stage.values - limited).any():
            self.set(stage.time, stage.shift, self.held() - stage.slope / stage.shift, cut)
        for part in lasting:
            values[part] = limited[part]
        return step.end._replace(values=values, slope=None) if lasting else step.end
