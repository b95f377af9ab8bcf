"""The boundary data of one balance law, in the shapes that weak forms and estimators need."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import fem
from estimators.terms import Term, normal_residual
from fem import Expression, Measure
from problems.conditions import Conditions, assign


class State(NamedTuple):
    """A transported quantity, its flux, and the convective part that the flux has subtracted from the diffusive."""

    value: Expression
    flux: Expression
    convected: Expression


class Boundary:
    """Conditions of three `kinds` on a `state`: they give its value, its normal flux, or the diffusive part of that.

    Attributes
    ----------
    values : list of (Measure, Expression)
        Where the value is given, and the datum.
    residuals : list of (Measure, Expression)
        Where a flux is given, and the discrete flux less the datum.
    anchored, open : ndarray of bool, shape (pieces,)
        Whether each connected piece of the mesh has a value given somewhere, and a flux.
    """

    def __init__(self, conditions: Conditions, kinds: tuple, name: str, state: State, exact: State | None) -> None:
        assert state.value.mesh
        self.state, self.mesh, self.n = state, state.value.mesh, fem.normal(state.value.mesh)
        self.values: list[tuple[Measure, Expression]] = []
        self.residuals: list[tuple[Measure, Expression]] = []
        self.anchored, self.open = np.zeros((2, self.mesh.pieces.max() + 1), bool)
        value_kind, flux_kind, _ = kinds
        if conditions is None and exact:
            conditions = value_kind()

        for facets, condition, place in assign(conditions, self.mesh, kinds, name):
            gives_value = isinstance(condition, value_kind)

            def observed(
                s: State, gives_value: bool = gives_value, whole: bool = isinstance(condition, flux_kind)
            ) -> Expression:
                return s.value if gives_value else (s.flux if whole else s.flux + s.convected) @ self.n

            label = f"the {type(condition).__name__} on {place}"
            if condition.value is None and exact:
                datum = observed(exact)
            else:
                given = 0 if condition.value is None else condition.value
                datum = fem.coefficient(self.mesh, given, state.value.shape, name=label, facets=facets)
            if (pressure := getattr(condition, "pressure", None)) is not None:
                datum = datum - fem.coefficient(self.mesh, pressure, (), name=label, facets=facets) * self.n
            (self.anchored if gives_value else self.open)[self.mesh.pieces[self.mesh.facet_cells[facets, 0]]] = True
            if gives_value:
                self.values.append((fem.ds(indices=facets), datum))
            else:
                self.residuals.append((fem.ds(indices=facets), observed(state) - datum))

    def fixes_constants(self, absorption: Expression | None) -> bool:
        """Whether each piece of the mesh has a value given, or else a term `absorption` × value in its equation."""
        if self.anchored.all() or absorption is None:
            return bool(self.anchored.all())
        absorbed = np.bincount(self.mesh.pieces, fem.integrate(fem.magnitude(absorption), degree=2, per_cell=True))
        return bool((self.anchored | (absorbed > 0)).all())

    def integral(self, integrand: Callable[[Expression], Expression]) -> fem.Form:
        """The integral of a function of the datum, over the part where the value is given."""
        return sum((integrand(datum) * on for on, datum in self.values), fem.Form())

    def flux_conditions(self) -> fem.Form:
        """The essential conditions on a flux that is an unknown."""
        flux = self.state.flux
        assert isinstance(flux, fem.Field)
        return sum((fem.normal_condition(flux, residual, on) for on, residual in self.residuals), fem.Form())

    def value_term(self, kind: Callable[..., Term], field: Expression, factor: float = 1) -> Term:
        """`kind` of (field, factor × datum, measure), over the part where the value is given."""
        return sum((kind(field, factor * datum, on) for on, datum in self.values), Term())

    def flux_term(self) -> Term:
        """Σ h_e ‖residual‖² over the part where a flux is given."""
        return sum((normal_residual(residual, on) for on, residual in self.residuals), Term())

    def traces(self, facets: np.ndarray) -> Iterator[tuple[np.ndarray, Expression]]:
        """`facets` in parts, each with the best value there: the datum where there is one, else the discrete value."""
        for on, datum in self.values:
            yield np.intersect1d(facets, on.members(self.mesh)), datum
            facets = np.setdiff1d(facets, on.members(self.mesh))
        yield facets, self.state.value
