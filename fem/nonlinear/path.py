"""Follows solutions along a parameter, in steps that adapt."""

from collections.abc import Callable
from enum import Enum


class Effort(Enum):
    """How a solve went. Its value multiplies the length of the next step."""

    EASY, HARD, FAILED = 1.5, 1.0, 0.5


def follow(solve_at: Callable[[float], Effort], start: float, stop: float, step: float, shortest: float) -> float:
    """From a solution at `start` towards `stop`, and the last parameter that was reached.

    The first `step` and the `shortest` are shares of the way, which is measured in the logarithm if both ends have one
    sign. `solve_at` starts from the last solution, and keeps that if it fails.
    """
    done, reached = 0.0, start
    while reached != stop:
        share = min(done + step, 1.0)
        between = start * (stop / start) ** share if start * stop > 0 else start + share * (stop - start)
        effort = solve_at(parameter := stop if share == 1 else between)
        step = (share - done) * effort.value
        if effort is not Effort.FAILED:
            done, reached = share, parameter
        elif step < shortest:
            break
    return reached
