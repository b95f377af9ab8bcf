"""Solves a linear problem again, for a new load, without assembling its residual."""

import numpy as np

from fem.nonlinear.steps import Linearisation

_BACKWARD_ERROR = 1e-12
_MOST_SUBSTITUTIONS = 4
_LEAST_GAIN = 1e-2  # of one substitution; old factors that do worse are left to GMRES


class Repetition:
    """A back-substitution with the factors at hand, checked and if need be refined by the matrix at hand.

    The system must be affine.
    """

    def __init__(self, linear: Linearisation) -> None:
        self._linear, self._weighted = linear, -1
        self._origin = linear.origin
        self._starts = np.array([part.start for part in linear.free_parts if part.stop > part.start], int)

    def solve(self) -> float | None:
        """The relative size of the step; or None, with the unknowns as they were, if this way does not serve.

        The first solve with a matrix is Newton's, which finds out whether its conditioning allows a solution.
        """
        system, solver = self._linear.system, self._linear.solver
        if not (solver.factorisations and system.is_assembled):
            return None
        matrix, numbering = system.jacobian(), system.numbering
        if self._weighted != system.assemblies:
            self._weighted, self._weights = system.assemblies, 1 / matrix.magnitudes(np.ones(matrix.pattern.size))
        base, load = system.residual_at_rest(self._origin)
        x, residual, before = np.zeros(len(load)), load, np.inf
        for refinements in range(_MOST_SUBSTITUTIONS):
            x -= solver.precondition(residual)
            product, magnitudes = matrix.products(x)
            residual = product + load
            error = self._backward_error(residual, magnitudes)
            if error <= _BACKWARD_ERROR:
                state = base + system.expand(x)
                change, sizes = numbering.norms(state - numbering.read()), numbering.norms(state - self._origin)
                numbering.write(state)
                solver.note_refinements(refinements)
                return float((change / np.maximum(np.maximum(sizes, change), np.finfo(float).tiny)).max())
            if not error < _LEAST_GAIN * before:
                break
            before = error
        return None

    def _backward_error(self, residual: np.ndarray, magnitudes: np.ndarray) -> float:
        """The worst of the fields' equations, so that their units do not matter."""
        left, terms = (np.maximum.reduceat(np.abs(v) * self._weights, self._starts) for v in (residual, magnitudes))
        with np.errstate(all="ignore"):
            return float((left / np.maximum(terms, np.finfo(float).tiny)).max())
