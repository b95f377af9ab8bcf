"""Given flow rates. Each has a Lagrange multiplier, which is the pressure on its tag, or the drop over a period."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

import fem
from estimators.internal import classes, is_constant
from fem import Expression, Measure
from problems.conditions import Conditions, FlowRate
from problems.flow.data import Data
from problems.flow.domain import BOUNDARY_DEGREE, Domain
from problems.flow.fields import Fields
from problems.functionals import tagged_sides


class Pump(NamedTuple):
    """`rate` enters through `facets`. Integrals over the side that it enters have the factor `weight`."""

    facets: np.ndarray
    rate: Expression
    pressure: fem.Field
    test: Expression
    weight: Expression
    over: Measure
    is_periodic: bool

    def form(self, domain: Domain, fields: Fields, sets_level: bool) -> fem.Form:
        """On the boundary, the pressure acts as that of an `Outflow` does. One that `sets_level` has it zero."""
        area = fem.integrate(self.weight, self.over)
        leaving = self.weight * (domain.r * fields.stream.cell @ domain.n + self.rate / area)
        form = (self.pressure if sets_level else leaving) * self.test * self.over
        if self.is_periodic:
            form += self.weight * domain.r * self.pressure * fields.v.cell @ domain.normal * self.over
        return form


def read_pump(
    condition: FlowRate, facets: np.ndarray, place: str, given: Conditions, data: Data, fields: Fields
) -> Pump:
    """`place` names one of the `given` conditions."""
    mesh, label = data.domain.mesh, f"the FlowRate on {place}"
    if data.needs(condition.value, label) - {"t"} or not is_constant(rate := data(condition.value, (), label)):
        raise fem.InputError(
            f"The FlowRate on {place} is the volume through all of it: give a number or a function of t."
        )
    tags = next((key for key in given if repr(key) == place), "boundary") if isinstance(given, Mapping) else "boundary"
    weight, over = fem.coefficient(mesh, 1.0), fem.ds(indices=facets)
    if is_periodic := bool((inside := mesh.facet_cells[facets, 1] >= 0).any()):
        own = mesh.cut_open.tagged_facets(tags)
        if (
            not inside.all()
            or (mesh.cut_open.facet_cells[own, 1] >= 0).any()
            or len(own) > len(mesh.tagged_facets(tags))
        ):
            raise fem.InputError(
                f"The FlowRate on {place} has facets inside the domain. Name a part of the boundary, or just the one "
                "periodic side through which the fluid enters."
            )
        weight, over = tagged_sides(mesh, tags)
    name = " ".join(["p on", *map(str, tags if isinstance(tags, tuple) else [tags])])
    return Pump(facets, rate, *fields.add_number(name), weight, over(degree=BOUNDARY_DEGREE), is_periodic)


class Circuits:
    """The compartments, joined where they share a pump's tag, and so its pressure.

    Attributes
    ----------
    labels : ndarray of int, shape (cells,)
    sealed : ndarray of bool, shape (circuits,)
        Those in which all that enters and leaves is given.
    pumps : list of (Pump, int)
        Those on the boundary, with their circuits.
    """

    def __init__(self, domain: Domain, compartments: np.ndarray, free: np.ndarray, pumps: Sequence[Pump]) -> None:
        """Through the facets `free` any volume may pass."""
        beside, outer = compartments[domain.mesh.facet_cells[:, 0]], [pump for pump in pumps if not pump.is_periodic]
        links = [np.broadcast_arrays(beside[pump.facets[0]], beside[pump.facets]) for pump in outer]
        joined = classes(compartments.max() + 1, *np.hstack(links)) if links else np.arange(compartments.max() + 1)
        self.labels, self.pumps = joined[compartments], [(pump, joined[beside[pump.facets[0]]]) for pump in outer]
        self.sealed = np.bincount(self.labels, domain.fluid) > 0
        self.sealed[joined[beside[free]]] = False

    def sets_level(self, pump: Pump) -> bool:
        """In a sealed circuit the last rate follows from the others, and its pressure is the zero of all."""
        last = {circuit: other for other, circuit in self.pumps if self.sealed[circuit]}
        return any(other is pump for other in last.values())
