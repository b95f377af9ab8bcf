"""The arguments that all the models take, with manufactured solutions and weighted estimators."""

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

import fem
from estimators.internal import Estimator, StatedByArguments, as_stored, for_time
from problems.conditions import Conditions, parts_of
from problems.flow import Flow
from problems.papers.parameters import sample
from problems.papers.translation import conditions, of_x
from problems.papers.transport import level_of


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(StatedByArguments):
    """A flow problem with one of the papers' schemes. Coefficients and data are anything that `fem.coefficient` takes.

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

    def as_flow(self) -> Flow:
        """The `Flow` with this problem's equations, data and exact solution."""
        raise fem.InputError(f"{type(self).__name__} does not say what it is as a Flow; give it a method as_flow.")

    def _flow(self, share: float, **arguments: Any) -> Flow:
        """With the `share` of u⊗u in the pseudostress, and what only the model knows."""
        exact = self.exact and {name: of_x(value) for name, value in self.exact.items()}
        common = {"strain": "gradient", "force": of_x(self.force), "boundary": conditions(self.boundary, share)}
        return Flow(**common | arguments, exact=exact)

    def _level(self, scalar: str, bounds: tuple[float, float]) -> float:
        """What a scalar is measured from. A stored result keeps the level that it was solved with."""
        if (parameters := vars(self).get("_stored_parameters")) is not None:
            return parameters.get(f"{scalar}_level", 0.0)
        return level_of(*bounds, self.exact is not None)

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


for_time.register(Model, lambda model: model.as_flow())


@as_stored.register
def _with_stored_levels(model: Model, parameters: Mapping[str, float]) -> Model:
    stored = copy.copy(model)
    object.__setattr__(stored, "_stored_parameters", parameters)
    return stored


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


def darcy_coefficient(mesh: fem.Mesh, given: Any) -> fem.Expression:
    """α ≥ 0, as a scalar unless a tensor was given for some region."""
    name, parts = "the Darcy coefficient", parts_of(given)
    is_tensor = any(fem.coefficient(mesh, part, name=name).ndim == 2 for part in parts)
    return fem.coefficient(mesh, given, (mesh.dim,) * 2 * is_tensor, name=name, sign="non-negative")


def times(coefficient: fem.Expression, vector: fem.Expression) -> fem.Expression:
    """A scalar or a tensor times a vector."""
    return coefficient @ vector if coefficient.ndim else coefficient * vector


def levels(**by_scalar: float) -> dict[str, float]:
    """The scalars' levels for `Scheme.parameters`."""
    return {f"{name}_level": level for name, level in by_scalar.items() if level}


def without(names: Mapping[str, Any], *unwanted: str) -> list[str]:
    return [name for name in names if name not in unwanted]
