"""The boundary conditions, and which facets each holds on.

A value is anything that `fem.coefficient` takes. Left out, it comes from the problem's exact solution if there is one,
and is zero otherwise.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import fem


@dataclass(frozen=True, eq=False)
class Condition:
    value: Any = None


class Velocity(Condition):
    """u = value. ``Velocity(0)`` is a wall."""


class Traction(Condition):
    """σn = value, for the model's pseudostress σ, which includes the convected momentum."""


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


class ScalarValue(Condition):
    """φ = value, for a temperature or a concentration."""


class ScalarFlux(Condition):
    """ρ·n = value, for the model's flux ρ, which points up the gradient: a positive value flows into the domain.

    ``ScalarFlux(0)`` is an insulated wall.
    """


class ScalarOutflow(Condition):
    """The diffusive part of ρ·n = value. With zero, the scalar leaves with the flow."""


Conditions = Condition | Mapping[Any, Condition] | None
FLOW = Velocity, Traction, Outflow
SCALAR = ScalarValue, ScalarFlux, ScalarOutflow


def assign(conditions: Conditions, mesh: fem.Mesh, kinds: tuple, name: str) -> list[tuple[np.ndarray, Condition, str]]:
    """Each condition with its facets and a phrase for its place, such that every boundary facet has just one."""
    by_tag: dict[Any, Any] = dict(conditions) if isinstance(conditions, Mapping) else {...: conditions}
    choices = ", ".join(kind.__name__ + "(...)" for kind in kinds)
    count = np.zeros(len(mesh.facets), int)
    found = []
    for key in sorted(by_tag, key=lambda key: key is ...):
        place = "the boundary" if key is ... else repr(key)
        if not isinstance(by_tag[key], kinds):
            raise fem.InputError(f"In {name}, {place} has {by_tag[key]!r}; give one of {choices}.")
        facets = mesh.boundary_facets[count[mesh.boundary_facets] == 0] if key is ... else mesh.tagged_facets(key)
        if inside := int((mesh.facet_cells[facets, 1] >= 0).sum()):
            raise fem.InputError(
                f"In {name}, {inside} facets of {place} lie inside the domain; name boundary tags only."
            )
        count[facets] += 1
        if len(facets):
            found.append((facets, by_tag[key], place))
    for wrong, fault, remedy in (
        (count > 1, "two conditions", "Name tags that do not overlap; the key ... stands for all remaining facets."),
        (
            (count == 0) & (mesh.facet_cells[:, 1] < 0),
            "no condition",
            "Add their tags, or the key ... for all the rest.",
        ),
    ):
        if wrong.any():
            tags = [tag for tag, facets in mesh.facet_tags.items() if wrong[facets].any()]
            x = ", ".join(f"{c:.6g}" for c in mesh.points[mesh.facets[wrong.argmax()]].mean(axis=0))
            tagged = f"with the tags {tags}" if tags else "without a tag"
            raise fem.InputError(f"In {name}, {wrong.sum()} facets {tagged} have {fault}, one at x = ({x}). {remedy}")
    return found
