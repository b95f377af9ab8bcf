"""Picard iteration by blocks."""

from collections.abc import Iterator, Sequence

import numpy as np

from fem.errors import BadValueError, SolveError
from fem.nonlinear.equations import Equations


def picard_steps(blocks: Sequence[Equations], tolerance: float) -> Iterator[tuple[float, bool]]:
    """Sweep for ever, with one linear solve a block; after each, yield its size and whether that is convergence."""
    previous, moved = np.inf, False
    while True:
        size = 0.0
        for block in blocks:
            numbering = block.numbering
            try:
                residual = block.system.residual()
            except BadValueError as error:
                if not moved:
                    raise
                raise SolveError(f"Picard's iteration left the range of a law: {error}") from error
            if not np.isfinite(residual).all():
                raise SolveError("Picard's iteration diverged: the equations are no longer finite.")
            if residual.any():
                step = block.step(residual, 1e-6)
                numbering.write(numbering.read() + step)
                size, moved = max(size, float(block.relative(step).max())), True
        # Linear convergence at the rate q leaves an error of q / (1 - q) times the step.
        rate = min(size / previous, 0.99)
        yield size, size * max(1, rate / (1 - rate)) <= tolerance
        previous = size
