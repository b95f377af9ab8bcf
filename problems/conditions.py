"""The boundary conditions, and which facets each holds on.

A value is anything that `fem.coefficient` takes. Left out, it comes from the problem's exact solution if there is one,
and is zero otherwise.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import fem
from estimators.internal import point_text


@dataclass(frozen=True, eq=False)
class Condition:
    value: Any = None


class Velocity(Condition):
    """u = value. ``Velocity(0)`` is a wall."""


class Traction(Condition):
    """σn = value. In `Flow` σ is the Cauchy stress; in a paper's model it is that paper's pseudostress."""


@dataclass(frozen=True, eq=False)
class Slip:
    """u·n = 0 with no shear stress: a free surface or a plane of symmetry. It is a condition of `Flow` alone.

    Parameters
    ----------
    length : optional
        Navier's slip length: the shear stress is then -μ u / length.
    """

    length: Any = None


class Outflow(Condition):
    """(viscous stress - pI) n = value: zero lets the fluid leave freely, and -p₀n sets a pressure.

    Parameters
    ----------
    value : optional
    pressure : number or callable, optional
        p₀, which adds -p₀n to the value.
    """

    pressure: Any

    def __init__(self, value: Any = None, *, pressure: Any = None) -> None:
        super().__init__(0 if value is None and pressure is not None else value)
        object.__setattr__(self, "pressure", pressure)


class FlowRate(Condition):
    """The volume that enters in unit time, as a pump gives it. It is a condition of `Flow` alone.

    The value is a number or a function of t, and is negative at an outlet; `flow_rate` counts the other way. The
    pressure there is uniform and unknown, so the profile is the developed one. On a periodic side the unknown is the
    drop of the pressure over one period.
    """

    def __init__(self, value: Any) -> None:
        super().__init__(value)


class ScalarValue(Condition):
    """φ = value, for a temperature or a concentration."""


class ScalarFlux(Condition):
    """ρ·n = value, for the model's flux ρ, which points up the gradient: a positive value flows into the domain.

    `scalar_flux` counts the other way, outwards. ``ScalarFlux(0)`` is an insulated wall. On an interior tag of a `Flow`
    the value is released there by unit area, as by a heating foil.
    """


class ScalarOutflow(Condition):
    """The diffusive part of ρ·n = value. With zero, the scalar leaves with the flow."""


class ScalarExchange(Condition):
    """The inflow by diffusion is h (ambient - φ), as through a wall that loses heat to its surroundings.

    On an interior tag of a `Flow` the ambient is the other side, and is left out: 1/h is a contact resistance.

    Parameters
    ----------
    h : scalar
        The transfer coefficient, h ≥ 0.
    ambient : scalar, optional
    """

    h: Any

    def __init__(self, h: Any, ambient: Any = None) -> None:
        super().__init__(ambient)
        object.__setattr__(self, "h", h)


@dataclass(frozen=True, eq=False)
class Pseudoflux(Condition):
    """A paper's `Traction` or `ScalarFlux` in a `Flow`: the diffusive flux less a `share` of the convected one."""

    share: float = 1.0


Conditions = Condition | Slip | Mapping[Any, Condition | Slip] | None
FLOW = Velocity, Traction, Outflow
SCALAR = ScalarValue, ScalarFlux, ScalarOutflow, ScalarExchange


def placed(conditions: Conditions, mesh: fem.Mesh) -> Iterator[tuple[np.ndarray, Any, str]]:
    """Each condition with its facets and a phrase for its place. The key ``...`` comes last, and gets the rest."""
    by_tag: Mapping[Any, Any] = conditions if isinstance(conditions, Mapping) else {...: conditions}
    rest = mesh.boundary_facets
    for key in sorted(by_tag, key=lambda key: key is ...):
        facets = rest if key is ... else mesh.tagged_facets(key)
        rest = np.setdiff1d(rest, facets)
        yield facets, by_tag[key], "the boundary" if key is ... else repr(key)


def parts_of(given: Any) -> list:
    """The conditions or the values in a dict by tag; or the one that holds everywhere."""
    return list(given.values()) if isinstance(given, Mapping) else [given]


def is_zero_flux(condition: Any) -> bool:
    """Whether it is a `ScalarFlux` whose value is left out, or is the number zero."""
    return isinstance(condition, ScalarFlux) and (condition.value is None or np.array_equal(condition.value, 0))


def assign(
    conditions: Conditions, mesh: fem.Mesh, kinds: tuple, name: str, *, inner: tuple = (), ignored: Any = ()
) -> list[tuple[np.ndarray, Any, str]]:
    """The `placed` conditions, once every boundary facet is found to have just one.

    The `inner` kinds may stand on interior tags too. The `ignored` facets need no condition, and get none.
    """
    if conditions is None and np.isin(mesh.boundary_facets, ignored).all():  # as when it is periodic all round
        conditions = {}
    choices = ", ".join(kind.__name__ + "(...)" for kind in kinds if kind is not Pseudoflux)
    count = np.zeros(len(mesh.facets), int)
    found, needed = [], np.ones(len(mesh.facets), bool)
    needed[np.asarray(ignored, int)] = False
    for facets, condition, place in placed(conditions, mesh):
        if not isinstance(condition, kinds):
            ours = isinstance(condition, Slip | FlowRate)
            other = f" {type(condition).__name__} is a condition on the fluid of a problems.Flow." * ours
            raise fem.InputError(f"In {name}, {place} has {condition!r}; give one of {choices}.{other}")
        facets = facets[needed[facets]]
        if (inside := int((mesh.facet_cells[facets, 1] >= 0).sum())) and not isinstance(condition, inner):
            raise fem.InputError(
                f"In {name}, {inside} facets of {place} lie inside the domain; name boundary tags only. "
                "A thin wall inside is a Velocity in problems.Flow, and periodic sides need no condition."
            )
        count[facets] += 1
        if len(facets):
            found.append((facets, condition, place))
    for wrong, fault, remedy in (
        (count > 1, "two conditions", "Name tags that do not overlap; the key ... stands for all remaining facets."),
        (
            (count == 0) & needed & (mesh.facet_cells[:, 1] < 0),
            "no condition",
            "Add their tags, or the key ... for all the rest.",
        ),
    ):
        if wrong.any():
            tags = [tag for tag, facets in mesh.facet_tags.items() if wrong[facets].any()]
            x = point_text(mesh.points[mesh.facets[wrong.argmax()]].mean(axis=0))
            tagged = f"with the tags {tags}" if tags else "without a tag"
            raise fem.InputError(f"In {name}, {wrong.sum()} facets {tagged} have {fault}, one at x = {x}. {remedy}")
    return found
