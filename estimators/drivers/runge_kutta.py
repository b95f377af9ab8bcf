"""Implicit Runge-Kutta steps on one mesh."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from estimators.drivers.ledger import Ledger
from estimators.drivers.limiter import Limiter
from estimators.drivers.stages import Response, Stage, Stages
from estimators.drivers.tableaus import STARTING, Tableau
from estimators.solution import Solution
from fem.errors import BadValueError

_ERROR_ACCURACY = 3e-2  # of the linear solves for errors, of which the first digit is all that counts
_LINEAR = 1e-6  # the share of a large disturbance to which the equations respond in proportion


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
    gained : ndarray
        The integral of the ledger's gains.
    difference, filtered, error : ndarray
        From the embedded method, in what is held; and the `response` to that, of what is held and of the values.
    """

    method: Tableau
    length: float
    end: State
    stage: Stage
    gained: np.ndarray
    difference: np.ndarray
    filtered: np.ndarray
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

    def step(self, method: Tableau, start: State, length: float, latest: float) -> Step:
        """No stage is after the `latest` time. A `SolveError` or a `BadValueError` asks for a shorter step."""
        slopes, gains = ([], []) if method is STARTING else ([start.slope], [start.gains])
        shift, known = 1 / (method.gamma * length), [*start.earlier, (start.time, start.values)]
        self.write(start.values)
        held = self.held()
        for row in method.rows:
            time = latest if row is method.rows[-1] else start.time + length * (sum(row) + method.gamma)
            past, guess = held + length * _combined(row, slopes), _extrapolated(known, time)
            try:
                stage = self.solve(time, shift, past, guess)
            except BadValueError:  # the guess has left the range of a law
                stage = self.solve(time, shift, past, start.values)
            slopes.append(stage.slope)
            gains.append(self.ledger.gains())
            known.append((time, stage.values))
        weights, response = method.matrix[-1], Response(self, stage, _ERROR_ACCURACY)
        difference = length * _combined(weights - method.embedded, slopes)
        end = State(latest, stage.values, slopes[-1], gains[-1], (*start.earlier[-1:], (start.time, start.values)))
        gained, (error, filtered) = length * _combined(weights, gains), response(difference)
        return Step(method, length, end, stage, gained, difference, filtered, error, response)

    def carry(self, step: Step, error: np.ndarray, added: np.ndarray) -> np.ndarray:
        """What a `step` makes of a small `error` in the values, with what it has `added` to that in what is held.

        The step's response is W = 1/(1 - γz) in a mode exp(λt), z = λh. A sum of its powers gives exp(z) + O(z⁴).
        """
        gamma, powers = step.method.gamma, np.arange(1, step.method.order + 1)
        derivatives = [gamma**n * np.add.outer(powers, np.arange(n)).prod(axis=1) for n in powers - 1]  # at z = 0
        first, held, values = step.response.of_held(error), np.zeros(len(error)), np.zeros(len(error))
        for power, weight in zip(powers[::-1], np.linalg.solve(derivatives, powers**0)[::-1], strict=True):
            values, held = step.response(held + weight * first + added * (power == 1), values + weight * error)
        return values

    def resolvent(self, state: State, shift: float, accuracy: float) -> Callable[[np.ndarray], np.ndarray]:
        """(shift M + J)⁻¹ shift M at `state`. Until the next step, the unknowns have no meaning."""
        self.write(state.values)
        held = self.held()
        self.renew(stage := Stage(self.scheme.clock.time.value, shift, held, state.values, held))  # type: ignore[union-attr]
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
