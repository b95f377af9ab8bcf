"""A scalar's conditions on interior tags: contact resistances, and sheets that release it."""

from typing import Any, NamedTuple

import numpy as np

import fem
from estimators.internal import checked
from fem import Expression
from problems.conditions import ScalarExchange, ScalarFlux, ScalarValue, is_zero_flux
from problems.flow.data import Data, State
from problems.functionals import marked

Conditions = list[tuple[np.ndarray, Any, str]]


class Sheet(NamedTuple):
    """Interior facets that release `supply` by unit area."""

    facets: np.ndarray
    supply: Expression
    condition: Any


def set_apart(name: str, conditions: Conditions, mesh: fem.Mesh) -> tuple[Conditions, Conditions]:
    """The values and the conditions on the boundary; and the others."""
    usual, inner = [], []
    for facets, condition, place in conditions:
        inside = (mesh.facet_cells[facets, 1] >= 0) & (not isinstance(condition, ScalarValue))
        usual += [] if inside.all() else [(facets[~inside], condition, place)]
        if not inside.any():
            continue
        inner.append((facets[inside], condition, place))
        start = f"In the boundary of {name}, {inside.sum()} facets of {place} lie inside the domain, where"
        if is_zero_flux(condition):
            raise fem.InputError(
                f"{start} a ScalarFlux is a source, and zero does nothing. An insulating sheet is ScalarExchange(0), "
                "and periodic sides need no condition."
            )
        if isinstance(condition, ScalarExchange) and condition.value is not None:
            raise fem.InputError(
                f"{start} a ScalarExchange is between the two sides. Leave out the ambient value for a contact "
                f"resistance 1/h, or give ScalarFlux(lambda {name}: h * (ambient - {name})) for a cooled sheet."
            )
    return usual, inner


class Interfaces:
    """Those of the scalar `name`, from its `conditions` on interior facets.

    Attributes
    ----------
    sheets : list of Sheet
    contacts : ndarray of int
        The facets with a resistance.
    """

    def __init__(self, name: str, conditions: Conditions, data: Data, state: State) -> None:
        mesh, self.sheets, self.contacts = data.domain.mesh, list[Sheet](), np.empty(0, int)
        self._marks = self._h = fem.coefficient(mesh, 0.0)
        for facets, condition, place in conditions:
            label = f"the {type(condition).__name__} of {name} on {place}"
            if isinstance(condition, ScalarFlux):
                supply = data(condition.value, (), label, state, facets=facets, is_source=True)
                self.sheets.append(Sheet(facets, supply, condition))
                continue
            marks, label = marked(mesh, facets)[0], f"the h of {label}"
            h: Any = np.where(marks, data(condition.h, (), label, state, facets=facets), 0)
            self._marks, self._h = self._marks + marks, self._h + checked(h, label, "non-negative")
            self.contacts = np.append(self.contacts, facets)

    def openness(self, transfer: Expression, crossing: Expression) -> Any:
        """The share of a cell's numerical flux that passes, if the `transfer` of its penalty meets a resistance.

        It is Nitsche's method for a Robin condition (Juntunen and Stenberg, Math. Comp. 78, 2009), which holds for any
        h. Each side has half of the resistance; or less, if fluid is `crossing`, so that h is still the conductance.
        """
        if not len(self.contacts):
            return 1.0
        conductance = self._h + np.sqrt(self._h * (self._h + abs(crossing)))
        return np.where(self._marks, conductance / (conductance + transfer), 1)

    @property
    def insulating(self) -> Expression:
        """One where h = 0, so that the value on the facet belongs to neither side."""
        return self._marks * np.where(self._h > 0, 0, 1)
