"""Newton's iteration with the factors of an earlier Jacobian, for a long series of small changes."""

from collections.abc import Iterator

import numpy as np

from fem.errors import BadValueError
from fem.nonlinear.equations import Equations
from fem.nonlinear.newton import newton_steps

# A new Jacobian with its factors costs about this many iterations. It is counted, not timed, so that runs repeat.
_RENEWAL = 12
_USUAL, _SLOWEST = 2, 0.6  # iterations with new factors; and the contraction beyond which they are of no use
_ACCURACY = 3e-2  # of each linear solve, which is about the contraction that an aged Jacobian allows


def chord_steps(equations: Equations, tolerance: float, least_damping: float) -> Iterator[tuple[float, bool]]:
    """As `newton_steps`, which takes over where new factors do not help."""
    numbering = equations.numbering
    residual = equations.system.residual()
    for renew in [True] if equations.wear > _RENEWAL else [False, True]:
        if not np.isfinite(residual).all():
            break
        if renew:
            equations.renew()
        states, steps, last = [numbering.read()], [equations.first_correction(residual, _ACCURACY)], np.inf
        while (size := float(equations.relative(steps[-1]).max())) < _SLOWEST * last:
            equations.wear += len(steps) > _USUAL
            numbering.write(_accelerated(equations, states, steps))
            # What is left is a geometric series, at a rate that one pair of steps tells only roughly.
            yield size, size * (min(1.0, max(2 * size / (last - size), 0.05)) if len(steps) > 1 else 1) <= tolerance
            try:
                following = equations.system.residual()
            except BadValueError:
                break
            if not np.isfinite(following).all():
                break
            states, last = [*states, numbering.read()], size
            steps.append(equations.correction(following, _ACCURACY))
            if equations.relative(steps[-1]).max() < size:
                residual = following
            else:
                states.pop()
                break
        numbering.write(states[-1])
    equations.wear = np.inf
    yield from newton_steps(equations, tolerance, least_damping)


def _accelerated(equations: Equations, states: list[np.ndarray], steps: list[np.ndarray], depth: int = 4) -> np.ndarray:
    """The combination of the last iterates with the shortest step, and that step (Anderson, J. ACM 12, 1965)."""
    x, f = np.array(states[-depth:]), np.array(steps[-depth:])
    if len(x) == 1:
        return x[0] + f[0]
    scaled = equations.scaled(f)
    changes = scaled[-1] - scaled[:-1]
    weights = np.linalg.lstsq(changes @ changes.T, changes @ scaled[-1], rcond=1e-10)[0]
    return x[-1] + f[-1] - weights @ ((x[-1] - x[:-1]) + (f[-1] - f[:-1]))
