"""Implicit steps in pseudo-time, which grow for as long as they are easy."""

from collections.abc import Callable, Iterator

# The factor on the next step's length, by the number of Newton steps that the last one took; none means a failure.
_CHANGE = {0: 1 / 4, 1: 2.0, 2: 1 / 0.7}
_SHORTEST = 1e-10  # of the first step. If that fails too, the fault is not in the step's length


def march(step: Callable[[float], list[float]], first: float, most: int) -> Iterator[tuple[list[float], float]]:
    """Take at `most` so many steps. After each, yield the sizes of its Newton steps and the length of the next.

    `step` takes a length, and gives no sizes if it fails.
    """
    length = first
    for _ in range(most):
        sizes = step(length)
        if (length := length * _CHANGE.get(len(sizes), 1)) < _SHORTEST * first:
            return
        yield sizes, length
