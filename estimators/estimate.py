"""Evaluates a solution's estimator terms and combines them into indicators and estimators."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import fem
from estimators.problem import StatedByArguments
from estimators.scheme import Estimator, Scheme
from estimators.solution import Solution, as_solved
from estimators.terms import integrals_of
from fem.errors import point_text
from fem.forms.integration import Integration


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """An a posteriori error estimate.

    Attributes
    ----------
    mesh : Mesh
    name : str
        The chosen estimator.
    indicators : ndarray, shape (cells,)
        Its value η_K on each cell. Where the model splits the mesh, a cell has the sum of its children's.
    terms : dict of str to ndarray of shape (cells,)
        Each term on each cell, unweighted and before any root is taken.
    estimators : dict of str to float
        The global values of all the model's estimators.
    quantities : dict of str to float
        For the estimate of a goal, its value.
    """

    mesh: fem.Mesh
    name: str
    indicators: np.ndarray
    terms: dict[str, np.ndarray]
    estimators: dict[str, float]
    quantities: dict[str, float] = field(default_factory=dict)

    @property
    def value(self) -> float:
        """The global value of the chosen estimator."""
        return self.estimators[self.name]

    def plot(self, term: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Draw the `indicators`, or one of the `terms`, on a logarithmic scale, and return the Matplotlib axes.

        The options are those of `fem.plot_field`, such as `plane`, `edges` and `log`.
        """
        from estimators.report.plots import plot_estimate

        return plot_estimate(self, term, ax, **options)

    def __repr__(self) -> str:
        return (
            f"<Estimate {self.name} = {self.value:.4e} on {len(self.indicators)} cells; terms {', '.join(self.terms)}>"
        )


def _estimators(scheme: Scheme) -> Mapping[str, Estimator]:
    return scheme.estimators or {"residual": list(scheme.terms)}


def choose_estimator(scheme: Scheme, name: str | None) -> str:
    known = _estimators(scheme)
    if not scheme.terms:
        raise fem.InputError("This model has no error estimator; give its Scheme some terms.")
    if name is not None and name not in known:
        raise fem.InputError(f"This model has no estimator {name!r}; choose from {', '.join(known)}.")
    return name or next(iter(known))


def _terms_by_cell(scheme: Scheme, degree: int, trusted: bool = True) -> dict[str, np.ndarray]:
    """One pass for each measure, so that terms share the fields and formulas that they have in common."""
    by_measure = defaultdict(list)
    for name, term in scheme.terms.items():
        for integrand, measure in integrals_of(term):
            by_measure[measure].append((name, integrand))
    values = {name: np.zeros(len(scheme.mesh.cells)) for name in scheme.terms}
    for measure, items in by_measure.items():
        shares = Integration([integrand for _, integrand in items], measure, degree, trusted=trusted)(per_cell=True)
        for (name, _), share in zip(items, shares.T, strict=True):
            if not np.isfinite(share).all():
                raise fem.InputError(
                    f"The estimator term {name!r} is not finite near x = "
                    f"{point_text(scheme.mesh.centroids[np.isfinite(share).argmin()])}. Give data with derivatives "
                    "there."
                )
            values[name] += share
    return values


def term_totals(scheme: Scheme, degree: int) -> dict[str, float]:
    """Each term's sum over all cells."""
    return {name: float(values.sum()) for name, values in _terms_by_cell(scheme, degree).items()}


def _combine(scheme: Scheme, weights: Any, values: Mapping[str, Any]) -> Any:
    """The sum over the exponents p of (Σ weight × term)^(1/p)."""
    sums: dict[float, Any] = defaultdict(float)
    for name, weight in (weights if isinstance(weights, Mapping) else dict.fromkeys(weights, 1.0)).items():
        if name not in values:
            raise fem.InputError(f"An estimator names the term {name!r}, but there are only {', '.join(values)}.")
        sums[scheme.terms[name].exponent] += weight * values[name]
    return sum(total ** (1 / exponent) for exponent, total in sums.items())


def on_given_mesh(solution: Solution, values: np.ndarray) -> np.ndarray:
    """Where the model splits the mesh, the sums of `values` over each cell's children."""
    parents = None if solution.scheme.mesh is solution.mesh else solution.scheme.mesh.parents
    return values if parents is None else np.bincount(parents, values, len(solution.mesh.cells))


def estimate(solution: Solution, estimator: str | None = None) -> Estimate:
    """Estimate the error of a solution, with indicators from the named `estimator` or from the model's first."""
    scheme, mesh = solution.scheme, solution.mesh
    chosen, known = choose_estimator(scheme, estimator), _estimators(scheme)
    with as_solved(solution):
        terms = _terms_by_cell(scheme, solution.quadrature, trusted=isinstance(solution.problem, StatedByArguments))
        totals = {name: float(values.sum()) for name, values in terms.items()}
        known = {name: weights(totals) if callable(weights) else weights for name, weights in known.items()}

    return Estimate(
        mesh,
        chosen,
        on_given_mesh(solution, _combine(scheme, known[chosen], terms)),
        {name: on_given_mesh(solution, values) for name, values in terms.items()},
        {name: _combine(scheme, definition, totals) for name, definition in known.items()},
    )
