"""Follows solutions along a parameter, in steps that adapt."""

from collections.abc import Callable


def follow(solve_at: Callable[[float], float], start: float, stop: float, step: float, shortest: float) -> float:
    """From a solution at `start` towards `stop`, and the last parameter that was reached.

    The first `step` and the `shortest` are shares of the way, which is measured in the logarithm if both ends have one
    sign. `solve_at` starts from the last solution, and gives the factor by which the next step may grow. If it fails,
    it keeps that solution and gives zero, and the step is halved.
    """
    done, reached = 0.0, start
    while reached != stop:
        share = min(done + step, 1.0)
        between = start * (stop / start) ** share if start * stop > 0 else start + share * (stop - start)
        if growth := solve_at(parameter := stop if share == 1 else between):
            done, reached, step = share, parameter, (share - done) * growth
        elif (step := (share - done) / 2) < shortest:
            break
    return reached
