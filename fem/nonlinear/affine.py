"""Solves a linear problem again, for a new load, without assembling its residual."""

import numpy as np

from fem.nonlinear.equations import Equations

_BACKWARD_ERROR = 1e-12
_MOST_ROUNDS = 4
_LEAST_GAIN = 1e-2  # of one round; an old preconditioner that does worse is left to Newton's method


def solve_again(equations: Equations) -> float | None:
    """Iterative refinement. The relative size of the step; or None, with the unknowns as they were, if it cannot serve.

    The first solve with a matrix is Newton's, which finds out whether its conditioning allows a solution.
    """
    system, solver, numbering = equations.system, equations.solver, equations.numbering
    if not (
        equations.solved and system.is_affine and system.is_assembled and solver.is_direct and solver.factorisations
    ):
        return None
    base, load = system.residual_at_rest(equations.origin)
    x, residual, before = np.zeros(len(load)), load, np.inf
    for refinements in range(_MOST_ROUNDS if np.isfinite(load).all() else 0):
        x -= solver.solve(residual, _LEAST_GAIN, dated=True)
        product, magnitudes = system.jacobian().products(x)
        residual = product + load
        if (error := equations.backward_error(residual, magnitudes)) <= _BACKWARD_ERROR:
            state = base + system.expand(x)
            change, sizes = numbering.norms(state - numbering.read()), numbering.norms(state - equations.origin)
            numbering.write(state)
            solver.note_refinements(refinements)
            return float((change / np.maximum(np.maximum(sizes, change), np.finfo(float).tiny)).max())
        if not error < _LEAST_GAIN * before:
            break
        before = error
    return None
