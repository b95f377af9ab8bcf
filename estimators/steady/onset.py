"""Tests whether a model's feedback makes a steady state unstable, as buoyancy does a layer heated from below."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np

import fem
from estimators.dynamics import Feedback, now
from fem.forms.form import beside
from fem.forms.probing import frozen
from fem.linear.arnoldi import arnoldi
from fem.nonlinear.equations import Equations

# Of the search. Fewer products than the least cannot vouch that no mode lies beyond those that they show.
_LEAST_PRODUCTS, _MOST_PRODUCTS, _LOOK_EVERY = 12, 100, 4
_ACCURACY, _CONVERGED = 1e-6, 1e-3  # of a product; and the residual of the gain, relative to it
# Shares of the gain: values above the first may overtake it, and an imaginary part below the second is no oscillation.
_RIVAL, _REAL = 0.9, 0.05


@dataclass
class Loop:
    """The map from a disturbance of the unknowns `names` to the one that it causes through the feedback alone.

    A real eigenvalue above one means that the state is unstable. That gain is Ra / Ra_c for a layer at rest.
    """

    form: fem.Form
    unknowns: Mapping[str, fem.Field]
    feedback: Feedback
    names: Sequence[str]
    degree: int
    solver: str | None

    def __post_init__(self) -> None:
        """A disturbance is measured by the amplitudes, so that units do not matter."""
        self.amplitudes = {name: now(self.feedback.amplitudes[name]) or 1.0 for name in self.names}
        self._units = np.concatenate(
            [np.full(f.space.size, self.amplitudes.get(n, 0)) for n, f in self.unknowns.items()]
        )
        self._own = np.flatnonzero(self._units)

    @contextmanager
    def _response(self) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
        """Gives the change of all unknowns for a disturbance."""
        terms = self.feedback.terms
        slopes = fem.linearise(beside(terms, self.form), self.unknowns, degree=self.degree)[0]
        opened = self.form - terms + frozen(terms, [self.unknowns[name] for name in self.names])
        equations = Equations(opened, self.unknowns, self.degree, self.solver)
        system, slopes, units = equations.system, slopes[:, self._own], self._units[self._own]
        with closing(equations.solver) as solver:
            solver.update(system.jacobian())
            yield lambda x: -system.expand(solver.solve(system.restrict(slopes @ (units * x)), _ACCURACY))

    def leading(self) -> tuple[float, np.ndarray]:
        """The greatest gain and its disturbance. The gain is zero if it is not real, or surely below one."""
        with self._response() as response:

            def renewed(x: np.ndarray) -> np.ndarray:
                return response(x)[self._own] / self._units[self._own]

            start = renewed(np.random.default_rng(0).standard_normal(len(self._own)))
            for values, residuals, weights, basis in arnoldi(renewed, start, _MOST_PRODUCTS, _LOOK_EVERY):
                gain = values[best := values.real.argmax()]
                highest = (values.real + 2 * residuals)[values.real > _RIVAL * gain.real].max(initial=0)
                if len(basis) >= _LEAST_PRODUCTS and highest < 1:
                    break
                if residuals[best] < _CONVERGED * abs(gain):
                    vector = weights[:, best] @ basis
                    steady = abs(gain.imag) < _REAL * abs(gain)
                    return gain.real * steady, (vector / vector[abs(vector).argmax()]).real
        return 0.0, start

    def mode(self, disturbance: np.ndarray) -> np.ndarray:
        """The coefficients of all unknowns that go with a disturbance, which reaches one of the amplitudes."""
        with self._response() as response:
            change = response(disturbance)
        return change / self.size(change)

    def size(self, change: np.ndarray) -> float:
        """The largest share of its amplitude by which an unknown's mean changes in a cell."""
        ends = np.cumsum([field.space.size for field in self.unknowns.values()])
        parts = dict(zip(self.unknowns, np.split(change, ends), strict=False))
        fields = [fem.Field(self.unknowns[name].space, parts[name] / size) for name, size in self.amplitudes.items()]
        return max(abs(fem.integrate(f, per_cell=True) / f.mesh.cell_measures).max() for f in fields)
