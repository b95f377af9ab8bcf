"""The residual estimator of a flow, and the norms that it bounds.

The weights stay right when drag or convection dominates (Verfürth, SIAM J. Numer. Anal. 43, 2005), and the momentum
residual enters by its curl, which does not see a gradient in f (Lederer, Merdon and Schöberl, Numer. Math. 142, 2019).
Each equation is measured against its own solution's size, so all of it is the same in any units.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

import fem
from estimators import Norm, norm
from estimators.internal import DifferencesWarning, as_expression, computed, depends_on, is_zero, slope, survey_of
from estimators.terms import Term, residual
from fem import Expression, average, dK, dS, ds, grad, inner, jump, magnitude, tangential
from problems.flow.contacts import flow_contacts, scalar_contacts
from problems.flow.jumps import focus
from problems.flow.missed import missed_by_flow, missed_by_scalar
from problems.flow.momentum import Momentum
from problems.flow.sizes import flow_energy, flow_sizes, flow_weights, levelling, scalar_sizes, scalar_weights
from problems.flow.transport import Balance

# Beyond this relative error in energy, a result is far from resolved.
FAR_OFF = 0.3
# In time a solution has at least these shares of the change in one stage, and of the largest size that it has had. So
# one that is uniform, or passes through zero, or has died away, is not measured against its rounding errors.
_OF_A_STAGE, _OF_THE_PAST = 0.03, 0.01
# On the squared terms. It centres the effectivities on one.
_SCALE = 1 / 4


class Equation(NamedTuple):
    """An equation's terms; and its solution's squared size, as a function of that solution, and its energy."""

    terms: dict[str, Term]
    size: Callable[[Expression], float]
    unknown: Expression
    energy: Expression


def _along_streams(e: Expression, u: Expression, carried: Expression, h: Expression) -> Expression:
    """The part of the error that upwinding controls."""
    change = grad(e) @ u[: grad(e).shape[-1]]
    return carried * h * inner(change, change) / np.maximum(u @ u, 1e-300)


def _projected(flow: Momentum, value: Expression) -> Expression:
    """On the cells' polynomials. What that leaves out is part of the error, but its derivatives are far larger."""
    if value.shape not in ((), (dim := flow.domain.dim,), (dim, dim)):
        return as_expression([_projected(flow, part) for part in value])
    if is_zero(value):
        return value
    space = fem.Space(flow.domain.mesh, "DG", flow.domain.degree, ("scalar", "vector", "tensor")[value.ndim])
    return computed(space, value, lambda: fem.Field(space).interpolate(value).coefficients)


def _flow_terms(flow: Momentum, weight: Expression) -> dict[str, Term]:
    domain, u, laws, mesh = flow.domain, flow.fields.u, flow.laws, flow.domain.mesh
    n, h, dim = domain.n, domain.h, domain.dim
    mu, drag, inertia = flow_weights(flow, u.cell)
    drag = drag + laws.mass * flow.shift
    # What resists a motion on the scale h; and the same across a facet, where a thinner layer may form.
    stiffness, layer = mu + inertia * h + drag * h**2, mu / h + np.sqrt(mu * drag)
    # Viscosity resists an eddy by its least width. That matters for the terms with a curl, and their high powers of h.
    in_cell, on_facet = (stiffness + mu * (domain.thinness**power - 1) for power in (4, 3))
    # The Piola map gives u ripples on curved cells, and a law of the shear rate may give the stress a kink.
    w = _projected(flow, u.cell) if mesh.is_curved else u.cell
    whole = stress = flow.stress(mu, w)
    if depends_on(mu, flow.fields.least_shear):
        stress = _projected(flow, stress)
    R = laws.f + flow.load + domain.div(stress) - flow.reaction(laws, w, w, flow.rate)
    traction, ripples = domain.applied(stress, n), u.cell - w
    within = residual(fem.curl(R[:dim]), domain.dx, weight=weight * h**4 / in_cell / 4)
    if domain.swirl:  # no pressure acts round the axis
        within += residual(R[2], domain.dx, weight=weight * (h / domain.distortion) ** 2 / stiffness)
    if stress is not whole:
        within += residual(whole - stress, domain.dx, weight=weight / mu)
    if w is not u.cell:
        within += residual(grad(ripples), domain.dx, weight=weight * (mu + inertia * h))
        within += residual(ripples, domain.dx, weight=weight * drag)

    # On a facet, p less the normal viscous stress is continuous, so the part of ∇p along it drops out here.
    def unbalanced(traction: Expression) -> Expression:
        return tangential(R[:dim] - grad(domain.normal @ traction))

    inside, passed = dS(indices=flow.open_facets), traction + flow.at_jumps
    along = residual(jump(unbalanced(passed)), inside, weight=average(weight * h**3) / average(on_facet) / 2)
    shear = residual(jump(domain.tangential(passed)), inside, weight=average(weight) / average(layer + inertia) / 2)
    for opening in flow.openings:
        on = ds(indices=opening.facets)
        shear += residual(domain.tangential(traction - opening.traction), on, weight=weight / (layer + inertia))
        if not opening.slips:
            along += residual(unbalanced(traction - opening.traction), on, weight=weight * h**3 / on_facet)
    gaps = residual(u.gap, domain.dK, weight=weight * (layer + laws.inertia * abs(u.cell @ domain.normal)))
    for facets, value, _ in flow.walls:
        outer = ds(indices=facets[mesh.facet_cells[facets, 1] < 0])
        gaps += residual(u.on_facets - value, outer, weight=weight * stiffness / h)
    return {
        "momentum": within,
        "momentum_jump": along.weighted(1 / 4),
        "stress_jump": shear,
        "trace": gaps,
        "mass": residual(u.expansion / domain.r - laws.q, domain.dx, weight=weight * stiffness),
    }


def _scalar_terms(balance: Balance, weight: Expression) -> dict[str, Term]:
    domain, phi, laws, u, name = balance.domain, balance.phi, balance.laws, balance.flow.fields.stream, balance.name
    mesh, n, h = domain.mesh, domain.n, domain.h
    K, reaction, speed = scalar_weights(balance, u.cell)
    reaction = reaction + laws.S * balance.flow.shift
    stiffness, layer = K + speed * h + reaction * h**2, n @ laws.K @ n / h + balance.least + np.sqrt(K * reaction)
    flux = (laws.d - laws.K @ grad(phi.cell)) @ n

    sheets, across = balance.interfaces.sheets, average(weight) / average(layer + speed) / 2
    named = np.concatenate(
        [mesh.boundary_facets, balance.interfaces.contacts, *(part[0] for part in (*balance.walls, *sheets))]
    )
    jumps = residual(jump(flux), dS(indices=np.setdiff1d(np.arange(len(mesh.facets)), named)), weight=across)
    for facets, supply, _ in sheets:
        jumps += residual(jump(flux) + supply, dS(indices=facets), weight=across)
    for facets, outflow, *_ in balance.passages:
        jumps += residual(flux - outflow, ds(indices=facets), weight=weight / (layer + speed))
    crossing = abs(balance.crossing) + abs(slope(laws.d, phi.cell) @ n)
    gaps = Term() if balance.is_immobile else residual(balance.gap, dK, weight=weight * (layer + crossing))
    for facets, value, _ in balance.walls:
        gaps += residual(phi.trace - value, ds(indices=facets[mesh.facet_cells[facets, 1] < 0]), weight=weight * layer)
    R = balance.residual(laws, phi.cell, u.carrier, balance.storing)
    return {
        f"{name}_balance": residual(R, weight=weight * (h / domain.distortion) ** 2 / stiffness),
        f"{name}_jump": jumps,
        f"{name}_trace": gaps,
    }


class Estimator:
    """The terms of all the equations, with the weights that make them relative."""

    def __init__(self, flow: Momentum, balances: list[Balance], form: fem.Form) -> None:
        self._flow, self._balances, self._form, self._given = flow, balances, form, flow.given.weights or {}
        self.largest: dict[str, float] = {}  # of each equation's squared sizes in a run
        parts = [f"{balance.name}_{kind}" for balance in balances for kind in ("balance", "jump", "trace")]
        self.names = ["momentum", "momentum_jump", "stress_jump", "trace", "mass", *parts]
        known = ["flow", "transport", *(balance.name for balance in balances), *self.names]
        for key, weight in self._given.items():
            if key not in known or not 0 <= weight < np.inf:
                raise fem.InputError(f"weights has {key!r}: {weight!r}; give numbers ≥ 0 for {', '.join(known)}.")

    @cached_property
    def equations(self) -> dict[str, Equation]:
        with warnings.catch_warnings(action="ignore", category=DifferencesWarning):  # a few digits do here
            return {"flow": self._of_flow(), **{balance.name: self._of_scalar(balance) for balance in self._balances}}

    def _weight(
        self, weight: Expression, labels: np.ndarray, cells: Any, sizes: Callable[[], np.ndarray]
    ) -> Expression:
        """That of an equation's terms, where `labels` tell the separate parts of its `cells`."""
        flow = self._flow
        if flow.exact or len(np.unique(labels[cells])) < 2:
            return _SCALE * weight
        state = as_expression([magnitude(flow.fields.u.cell), *(phi.cell for phi in flow.fields.phi.values())])
        return _SCALE * weight * levelling(flow.domain, labels, sizes, state)

    def _corrected(self, value: Expression) -> Expression:
        """With the true means of the data. Those of a manufactured solution are as smooth as it is."""
        flow, degree = self._flow, max(field.space.element.degree for field in self._flow.fields.unknowns.values())
        return value if flow.exact else survey_of(self._form, flow.domain.mesh, 2 * degree + 2).corrected(value)

    def _of_flow(self) -> Equation:
        flow, domain, u = self._flow, self._flow.domain, self._flow.fields.u.cell
        focused = domain.r * focus(domain, flow.walls)
        sizes = partial(flow_sizes, flow, self._balances, focused)
        weight = self._weight(focused, flow.compartments, domain.fluid, partial(sizes, u))
        terms = _flow_terms(flow, weight)
        terms["momentum"] += missed_by_flow(flow, self._corrected, weight)
        terms["trace"] += flow_contacts(flow, weight)
        return Equation(terms, lambda u: float(sizes(u).sum()), u, focused * flow_energy(flow, u, u))

    def _of_scalar(self, balance: Balance) -> Equation:
        domain, phi = balance.domain, balance.phi.cell
        focused = domain.r * focus(domain, balance.walls)
        sizes = partial(scalar_sizes, balance, focused)
        weight = self._weight(focused, domain.mesh.pieces, ..., partial(sizes, phi))
        terms = _scalar_terms(balance, weight)
        terms[f"{balance.name}_balance"] += missed_by_scalar(balance, self._corrected, weight)
        terms[f"{balance.name}_trace"] += scalar_contacts(balance, weight)
        energy = focused * (grad(phi) @ balance.laws.K @ grad(phi))
        return Equation(terms, lambda phi: float(sizes(phi).sum()), phi, energy)

    def terms(self) -> dict[str, Term]:
        return {name: term for equation in self.equations.values() for name, term in equation.terms.items()}

    def _factor(self, name: str, term: str) -> float:
        """The user's, on a `term` of an equation."""
        return (
            self._given.get(name, 1)
            * self._given.get(term, 1)
            * (1 if name == "flow" else self._given.get("transport", 1))
        )

    def weights(self, totals: Mapping[str, float]) -> dict[str, float]:
        found = dict[str, float]()
        for name, (terms, size, unknown, _) in self.equations.items():
            whole = size(unknown) or 1
            found |= {term: self._factor(name, term) / whole for term in terms}
        return found

    def energies(self) -> list[Expression]:
        return [energy / (size(unknown) or 1) for _, size, unknown, energy in self.equations.values()]

    def squares(self, totals: Mapping[str, float]) -> dict[str, tuple[float, float]]:
        """Of the error and the size, for "flow" and for the scalars."""
        flow, found = self._flow, {}
        sizes = {name: size(unknown) for name, (_, size, unknown, _) in self.equations.items()}
        changes = dict.fromkeys(sizes, 0.0)
        if shift := flow.shift.value:
            parts = [b.storing**2 / np.where(b.laws.S > 0, b.laws.S, np.inf) for b in self._balances]
            means = flow.domain.mean([flow.laws.mass * (flow.rate @ flow.rate), *parts])
            changes = dict(zip(sizes, (means * flow.domain.volume / shift).tolist(), strict=True))
        for name, part in self.equations.items():
            error = sum(self._factor(name, term) * totals[term] for term in part.terms)
            found[name] = error, sizes[name] + _OF_A_STAGE**2 * changes[name]
        return found

    def far_off(self, totals: Mapping[str, float]) -> dict[str, float]:
        """The relative errors that are large."""
        errors = {
            name: np.sqrt(error / (max(size, _OF_THE_PAST**2 * self.largest.get(name, 0)) or 1))
            for name, (error, size) in self.squares(totals).items()
        }
        return {name: error for name, error in errors.items() if error > FAR_OFF}

    def errors(self) -> dict[str, Norm]:
        """In L² by name; in "energy"; and the "total" of the relative errors in energy, which the estimator bounds."""
        flow, exact, domain = self._flow, self._flow.exact, self._flow.domain
        u, root, fluid = exact["u"], np.sqrt(domain.r), fem.cell_values(domain.mesh, domain.fluid)
        e, e_p = u - flow.fields.u.cell, exact["p"] - flow.fields.p
        e_p -= (
            fem.cell_values(domain.mesh, flow.closed[flow.compartments])
            * fem.mean(fluid * domain.r * e_p)
            / fem.mean(fluid * domain.r)
        )
        streams = _along_streams(e, u, flow_weights(flow, u)[2], domain.h)
        energies = {"flow": (fluid * (flow_energy(flow, e, u) + streams), u)}
        errors = {"u": norm(root * e), "p": norm(fluid * root * e_p)}
        for balance in self._balances:
            phi, (_, reaction, speed) = exact[balance.name], scalar_weights(balance, u[: domain.dim])
            e = phi - balance.phi.cell
            energy = grad(e) @ balance.laws.K @ grad(e) + reaction * e**2 + _along_streams(e, u, speed, domain.h)
            errors[balance.name], energies[balance.name] = norm(root * e), (energy, phi)
        total = sum(energy / (self.equations[name].size(field) or 1) for name, (energy, field) in energies.items())
        return errors | {
            "total": norm(root * np.sqrt(total)),
            "energy": norm(root * np.sqrt(sum(e for e, _ in energies.values()))),
        }
