"""The sizes of a flow's solution, against which its errors are measured. Each separate part has its own."""

from collections.abc import Callable

import numpy as np

import fem
from estimators.internal import computed, depends_on, made_uniform, slope
from fem import Expression, ds, grad, inner, magnitude, tr
from problems.flow.domain import Domain, sums_by
from problems.flow.momentum import Momentum
from problems.flow.transport import Balance

# A solution's size has this share of what it carries, beside what it dissipates: a rigid motion dissipates nothing.
_CARRIED = 1e-3
# Relative rounding errors in the force and in a scalar stay well below this.
_NOISE = 1e-11
_SOLVED = 1e-6  # and so does what Newton's method leaves of a reaction's balance
# A buoyant flow that is slower than this share of diffusion and drift moves nothing, and counts as rest.
_STILL = 1e-2
# Work against a yield stress does not hold the flow to its value, so it counts only up to so many times the rest.
_PLASTIC = 3.0


def flow_weights(flow: Momentum, u: Expression) -> tuple[Expression, Expression, Expression]:
    """The viscosity, the drag and the inertia ρ|u|."""
    laws, speed = flow.laws, magnitude(u)
    return laws.mu, tr(laws.alpha) / len(u) + laws.F * speed ** (flow.given.power - 2), laws.inertia * speed


def scalar_weights(balance: Balance, u: Expression) -> tuple[Expression, Expression, Expression]:
    """The diffusivity, the reaction and the speed c|u| + |∂d/∂φ|."""
    (_, c, d, s, S), phi, clock = balance.laws, balance.phi.cell, balance.clock
    # What neither moves nor reacts has no other scale than the run's.
    reaction = abs(slope(s, phi)) + balance.is_immobile * S * clock.running / clock.duration
    return balance.diffusivity, reaction, c * magnitude(u) + magnitude(slope(d, phi))


def flow_energy(flow: Momentum, e: Expression, u: Expression) -> Expression:
    """The dissipation of e, in a flow with the velocity u."""
    laws, domain = flow.laws, flow.domain
    viscous = inner(flow.stress(laws.mu, e), domain.grad(e))
    return viscous + e @ laws.alpha @ e + laws.F * magnitude(u) ** (flow.given.power - 2) * (e @ e)


def _tangent_viscosity(flow: Momentum) -> Expression:
    """The slope of the stress by the shear rate, to a few digits; and a small share of the viscosity at least."""
    state, mu, step = flow.fields.in_cells, flow.laws.mu, 1e-3
    faster = flow.laws_at({**state, "shear_rate": (1 + step) * state["shear_rate"]}).mu
    return np.maximum(((1 + step) * faster - mu) / step, step * mu)  # type: ignore[return-value]


def _by_part(
    flow: Momentum, labels: np.ndarray, over: fem.Measure, held: Expression, carried: Expression, passing: Expression
) -> np.ndarray:
    """What is `held`, and a share of what is `carried`, shape (parts,).

    What a steady flow only carries round and round is no measure: it is as large as diffusion lets it grow, so an error
    in diffusion changes all of it. So it counts only as far as it is `passing` through the boundary.
    """
    domain, degree = flow.domain, 2 * flow.domain.degree
    held_sums, carried_sums = sums_by(labels, np.stack([held, _CARRIED * carried / domain.length]), over, degree).T
    if flow.shift.value or flow.exact or (carried_sums <= held_sums).all():
        return held_sums + carried_sums
    return held_sums + np.minimum(carried_sums, held_sums + sums_by(labels, passing, ds, degree))


def flow_sizes(flow: Momentum, balances: list[Balance], weight: Expression, u: Expression) -> np.ndarray:
    """The squared size of a velocity in each compartment."""
    domain, laws = flow.domain, flow.laws
    mu, drag, inertia = flow_weights(flow, u)
    resistance = drag + mu / domain.length**2
    # The harmonic mean, since a stiff plug or inclusion that moves along is no measure of what resists the flow.
    inverse, volume = fem.integrate([1 / mu, 1], domain.dx, degree=domain.degree)
    size = flow_energy(flow, u, u) + _CARRIED * volume / (inverse or 1) / domain.length**2 * (u @ u)
    if depends_on(mu, flow.fields.least_shear) and not flow.exact:
        size -= np.maximum(mu - _PLASTIC * _tangent_viscosity(flow), 0) * flow.fields.squared_shear
    size += _NOISE**2 * (laws.f @ laws.f + (flow.fields.p / domain.length) ** 2 + resistance**2 * (u @ u)) / resistance
    for balance in balances:
        if depends_on(laws.f, balance.phi.cell):
            drifting = magnitude(slope(balance.laws.d, balance.phi.cell))
            spreading = tr(balance.laws.K) / domain.dim / domain.length + drifting
            speed = _STILL * spreading / np.maximum(balance.laws.c, 1e-300)
            size += resistance * np.where(balance.laws.c > 0, speed, 0) ** 2
    # A wall that moves hands the fluid its speed as an inlet does, but one that lets it slip does not.
    driven = np.zeros(len(domain.mesh.facets))
    for facets in [*(wall.facets for wall in flow.walls), *(part.facets for part in flow.openings if not part.slips)]:
        driven[facets] = 1
    carried = weight * inertia * (u @ u)
    passing = carried * fem.Field(fem.Space(domain.mesh, "facet", 0), driven)
    return _by_part(flow, flow.compartments, domain.dx, weight * size, carried, passing)


def scalar_sizes(balance: Balance, weight: Expression, phi: Expression) -> np.ndarray:
    """The squared size of a scalar in each piece of the mesh."""
    domain, u, own, pieces = (
        balance.domain,
        balance.flow.fields.stream.cell,
        balance.phi.cell,
        balance.domain.mesh.pieces,
    )
    (K, reaction, speed), laws = scalar_weights(balance, u), balance.laws
    content, volume = sums_by(pieces, np.stack([domain.r * phi, domain.r]), fem.dx, 2 * domain.degree).T
    mean = fem.cell_values(domain.mesh, (content / volume)[pieces])
    reacting = reaction * (phi - mean) ** 2
    if balance.data.windows[balance.name].holds_a_source and not balance.flow.exact:
        # Where a reactant has run out, the law's slope is far above its chord's.
        reacting = np.minimum(reacting, abs((laws.s - made_uniform(laws.s, [own], mean)) * (phi - mean)))  # type: ignore[list-item]
    size = grad(phi) @ laws.K @ grad(phi) + reacting
    size += reaction * (_SOLVED * (phi - balance.data.levels[balance.name])) ** 2
    size += (K / domain.length**2 + speed / domain.length) * (100 * _NOISE * phi) ** 2
    spread, crossing = weight * (phi - mean) ** 2, abs(laws.c * u @ domain.n) + abs(slope(laws.d, own) @ domain.n)
    return _by_part(balance.flow, pieces, fem.dx, weight * size, speed * spread, crossing * spread)


def levelling(domain: Domain, labels: np.ndarray, sizes: Callable[[], np.ndarray], source: Expression) -> Expression:
    """The size of the whole over that of each cell's part, so that a slow part counts as much as a fast one."""

    def factors() -> np.ndarray:
        found = sizes()
        return ((found.sum() or 1) / np.maximum(found, _NOISE**2 * (found.sum() or 1)))[labels]

    return computed(fem.Space(domain.mesh, "DG", 0), source, factors)
