"""The diagonally implicit Runge-Kutta methods. All are L-stable, and their last stage is the result."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np


@dataclass(frozen=True)
class Tableau:
    """A method of some `order`, whose stages all have the diagonal `gamma`, and so share their factors.

    Attributes
    ----------
    rows : list of list of float
        For each implicit stage, the weights of the slopes before it.
    embedded : list of float
        The weights of a method whose order is one less.
    """

    order: int
    gamma: float
    rows: list[list[float]]
    embedded: list[float]

    @cached_property
    def matrix(self) -> np.ndarray:
        """Butcher's, shape (stages, stages). Its last row holds the weights."""
        matrix = np.zeros((len(self.embedded),) * 2)
        for row in self.rows:
            matrix[len(row), : len(row) + 1] = [*row, self.gamma]
        return matrix

    @cached_property
    def constant(self) -> float:
        """A step of length h errs by about this times z^(order + 1) in a mode exp(λt), where z = λh."""
        return self._error(self.matrix[-1], self.order + 1)

    @cached_property
    def gain(self) -> float:
        """That error is this times γz times the step's difference from the embedded method."""
        return -self.constant / self._error(self.embedded, self.order) / self.gamma

    def _error(self, weights: np.ndarray | list[float], power: int) -> float:
        return float(weights @ np.linalg.matrix_power(self.matrix, power - 1).sum(axis=1) - 1 / factorial(power))


_GAMMA = 0.43586652150845899942

# Alexander, SIAM J. Numer. Anal. 14 (1977). It needs no earlier slope.
STARTING = Tableau(
    3,
    _GAMMA,
    [[], [(1 - _GAMMA) / 2], [-(6 * _GAMMA**2 - 16 * _GAMMA + 1) / 4, (6 * _GAMMA**2 - 20 * _GAMMA + 5) / 4]],
    [_GAMMA / (1 - _GAMMA), (1 - 2 * _GAMMA) / (1 - _GAMMA), 0.0],
)
# The implicit parts of ARK3(2)4L[2]SA and ARK4(3)6L[2]SA of Kennedy and Carpenter, Appl. Numer. Math. 44 (2003). Their
# stages are of second order, as a pressure needs, because they start with the slope that the last step ended with.
THIRD = Tableau(
    3,
    _GAMMA,
    [
        [_GAMMA],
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
FOURTH = Tableau(
    4,
    1 / 4,
    [
        [1 / 4],
        [8611 / 62500, -1743 / 31250],
        [5012029 / 34652500, -654441 / 2922500, 174375 / 388108],
        [15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912],
        [82889 / 524892, 0.0, 15625 / 83664, 69875 / 102672, -2260 / 8211],
    ],
    [
        4586570599 / 29645900160,
        0.0,
        178811875 / 945068544,
        814220225 / 1159782912,
        -3700637 / 11593932,
        61727 / 225920,
    ],
)
