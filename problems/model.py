"""The arguments that all the models take, with manufactured solutions and weighted estimators."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

import fem
from estimators import Problem
from estimators.scheme import Estimator
from problems.conditions import Conditions
from problems.parameters import sample


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(Problem):
    """A flow problem. Coefficients and data are anything that `fem.coefficient` takes.

    Parameters
    ----------
    boundary : condition, or dict of conditions by facet tag
        `Velocity`, `Traction` or `Outflow`. A key may be a tuple of tags, or ``...`` for all remaining facets.
    force : vector, optional
        The body force f.
    exact : dict of callables, optional
        A manufactured solution: "u", "p" and each scalar, as NumPy functions of x. Sources and boundary values that are
        left out then follow from it, and errors are measured.
    weights : dict of str to float, optional
        Factors on the estimators' terms before roots are taken, by term name or for all of "flow" or "transport".
    """

    boundary: Conditions = None
    force: Any = None
    exact: Mapping[str, Any] | None = None
    weights: Mapping[str, float] | None = None

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed."""
        return dataclasses.replace(self, **changes)

    def _exact(self, mesh: fem.Mesh, *scalars: str) -> dict[str, fem.Expression]:
        """The manufactured u, p and `scalars`; empty without one."""
        if self.exact is None:
            return {}
        shapes = {"u": (mesh.dim,), "p": (), **dict.fromkeys(scalars, ())}
        if not isinstance(self.exact, Mapping) or set(self.exact) != set(shapes):
            raise fem.InputError(f"exact must be a dict with just the keys {list(shapes)}.")
        exact = {
            key: fem.coefficient(mesh, self.exact[key], shape, name=f"the exact {key}") for key, shape in shapes.items()
        }
        slopes = sample(fem.grad(exact["u"]))
        if (divergence := abs(np.trace(slopes, axis1=1, axis2=2)).max()) > 1e-4 * abs(slopes).max():
            raise fem.InputError(f"The exact u has a divergence of up to {divergence:.3g}; give one that has none.")
        return exact

    def _estimators(self, known: Sequence[str], **estimators: Sequence[str]) -> dict[str, Estimator]:
        """The `estimators` with this problem's weights; and with "direct", its non-local form "direct-half"."""
        given = self.weights or {}
        for key, weight in given.items():
            if key not in ("flow", "transport", *known) or not 0 <= weight < np.inf:
                raise fem.InputError(
                    f"weights has {key!r}: {weight!r}; give numbers ≥ 0 for flow, transport or {', '.join(known)}."
                )
        weights = {t: given.get(t, 1) * given.get("transport" if t.startswith("scalar_") else "flow", 1) for t in known}
        weighted = {name: {term: weights[term] for term in chosen} for name, chosen in estimators.items()}
        return {
            **weighted,
            **({"direct-half": partial(_half_norm, weighted["direct"])} if "direct" in weighted else {}),
        }


def _half_norm(direct: Mapping[str, float], totals: Mapping[str, float]) -> dict[str, float]:
    """Weights that turn ‖r‖₁² = trace + trace_gradient into ‖r‖₀ ‖r‖₁, the bound on the H^(1/2) norm squared."""
    ratio = np.sqrt(totals["trace"] / (totals["trace"] + totals["trace_gradient"])) if totals["trace"] else 0.0
    return {term: weight * (float(ratio) if term.startswith("trace") else 1) for term, weight in direct.items()}


def source(
    mesh: fem.Mesh, given: Any, shape: tuple[int, ...], name: str, exact: fem.Expression | None
) -> fem.Expression:
    """The source that was `given`; else the one that the exact solution needs; else zero."""
    if given is None and exact is not None:
        return exact
    return fem.coefficient(mesh, 0 if given is None else given, shape, name=name)


def without(names: Mapping[str, Any], *unwanted: str) -> list[str]:
    return [name for name in names if name not in unwanted]
