"""What a flow declares to the solvers: its hard terms, time scales, buoyancy, bounds and checks."""

from functools import cache, partial

import numpy as np

import fem
from estimators import Bounds, Dynamics, Feedback
from estimators.internal import Deferred, depends_on, is_zero, slope
from fem import ds, grad, magnitude, tr
from problems.flow import posedness
from problems.flow.momentum import Momentum
from problems.flow.symptoms import dammed_outlet
from problems.flow.transport import Balance

# A state is slow, and is tested for stability, below these Péclet numbers: if it was found from rest, or was sought.
_SLOW = {False: 10.0, True: 1.0}
_TOP_HEAVY = 1e-3  # the least share of the stratification that counts as unstable


def declare(flow: Momentum, balances: list[Balance]) -> Dynamics:
    fields, domain, by_name = flow.fields, flow.domain, {balance.name: balance for balance in balances}
    buoyant = [balance for balance in balances if depends_on(flow.laws.f, balance.phi.cell)]
    buoyancy = -domain.r * flow.laws.f @ fields.v.carrier * domain.dx
    amplitudes = {balance.name: partial(_spread, balance) for balance in buoyant}
    diffusing = {} if is_zero(flow.laws.rho) else {"u": (flow.laws.mu, flow.laws.mass)}
    diffusing |= {balance.name: (tr(balance.laws.K), balance.laws.S) for balance in balances}
    growth = cache(partial(_squared_growth, flow, balances))
    steady_checks, solved_checks, step_checks = posedness.checks(flow, balances)
    capacities = {name: domain.r * balance.laws.S for name, balance in by_name.items()}
    return Dynamics(
        strength=flow.convection,
        smoothing=(fields.least_shear, partial(_shear_scale, flow)) if "shear_rate" in flow.data.used else None,
        time_scales={name: partial(_time_scale, flow, *pair) for name, pair in diffusing.items()},
        lowest_order=0,
        feedback=Feedback(buoyancy, amplitudes, "buoyancy", partial(_top_heavy, buoyant)) if buoyant else None,
        growth=lambda: float(np.sqrt(fem.integrate(growth(), domain.dx, degree=domain.degree) / domain.volume)),
        bounds=Deferred(list(by_name), lambda: {name: _bounds(balance) for name, balance in by_name.items()}),
        windows={name: window for name, window in flow.data.windows.items() if window.holds_a_law},
        capacities=capacities | ({"swirl": domain.r * domain.radius} if domain.swirl else {}),
        accounts=Deferred(list(by_name), lambda: {name: balance.account() for name, balance in by_name.items()}),
        steady_checks=steady_checks,
        solved_checks=solved_checks,
        step_checks=step_checks,
        describe=partial(_numbers, flow, balances),
    )


def _shear_scale(flow: Momentum) -> float:
    """The geometric mean over the compartments, which changes if any of them does."""
    return float(np.exp(np.log(np.unique(flow.fields.typical_shear.coefficients)).mean()))


def _spread(balance: Balance) -> float:
    return float(np.ptp(fem.integrate(balance.phi.cell, per_cell=True) / balance.domain.mesh.cell_measures))


def _time_scale(flow: Momentum, conductance: fem.Expression, capacity: fem.Expression) -> float:
    """That of convection or of diffusion across the domain, whichever is shorter."""
    domain = flow.domain
    speed, conducted, held = domain.mean([magnitude(flow.fields.u.cell), conductance, capacity])
    rate = max(speed / domain.length, conducted / (held or np.inf) / domain.length**2)
    return 1 / rate if rate else np.inf


def _peclet(balance: Balance) -> float:
    domain, speed = balance.domain, magnitude(balance.flow.fields.stream.cell)
    return domain.mean(balance.laws.c * speed / balance.diffusivity) * domain.length


def _numbers(flow: Momentum, balances: list[Balance]) -> str:
    """A sentence on the last state; none if the laws have no values there."""
    domain = flow.domain
    try:
        reynolds = domain.mean(flow.laws.rho * magnitude(flow.fields.u.cell) / flow.laws.mu) * domain.length
        numbers = [f"a Reynolds number of {reynolds:.3g}"]
        numbers += [f"a Péclet number of {_peclet(balance):.3g} for {balance.name}" for balance in balances]
        causes = [dammed_outlet(balance, suspect=True) for balance in balances]
    except fem.InputError:
        return ""
    state = f"Its last state has {' and '.join(numbers)}, by the mean speed and the length {domain.length:.3g}."
    return " ".join(filter(None, [state, *causes]))


def _top_heavy(buoyant: list[Balance], sought: bool) -> list[str]:
    """The scalars that are slow, and that somewhere have the heavier fluid above."""
    found = []
    for balance in buoyant:
        lift = slope(balance.flow.laws.f[: balance.domain.dim], balance.phi.cell) @ grad(balance.phi.cell)
        unstable, whole = balance.domain.mean([np.maximum(-lift, 0), abs(lift)])
        found += [balance.name] if unstable > _TOP_HEAVY * whole and _peclet(balance) < _SLOW[sought] else []
    return found


def _squared_growth(flow: Momentum, balances: list[Balance]) -> fem.Expression:
    """Of about the rate at which shear or buoyancy could make a disturbance grow; zero if diffusion prevents that."""
    domain, (mu, _, alpha, _, f, *_), rho = flow.domain, flow.laws, flow.laws.mass
    shear = np.sqrt(flow.fields.squared_shear)
    # The weakest damping is that of the largest eddy, with a wave number near π over the domain's width.
    squared_wave = (np.pi / domain.length) ** 2
    resistance = tr(alpha) / len(alpha) + mu * squared_wave
    rate = np.where(rho * shear > 3 * resistance, shear, 0)
    for balance in balances:
        phi, (K, *_, S) = balance.phi.cell, balance.laws
        drive = magnitude(slope(f, phi)) * magnitude(grad(phi))
        growth = drive / (resistance + np.sqrt(rho * drive))
        rate = rate + np.where(S * growth > tr(K) / domain.dim * squared_wave / 4, growth, 0)
    return domain.r * rate**2


def _bounds(balance: Balance) -> Bounds:
    domain, phi, (_, c, drift, s, _) = balance.domain, balance.phi, balance.laws
    d, n = balance.on_sides.d, domain.n
    gains = [(s - domain.div(drift), fem.dx)]
    gains += [(d @ n - outflow, ds(indices=facets)) for facets, outflow, *_ in balance.passages]
    gains += [(sheet.supply, ds(indices=sheet.facets)) for sheet in balance.interfaces.sheets]
    conductance = tr(balance.on_sides.K) / fem.cell_height(domain.mesh) + abs(balance.crossing)
    for facets, value, _ in balance.walls:
        inner = (domain.mesh.facet_cells[facets, 1] >= 0).any()
        gains += [((fem.average(conductance) if inner else conductance) * (value - phi.trace), ds(indices=facets))]
    gains += [] if is_zero(d) else [(fem.jump(d) @ n, fem.dS)]
    speed = c * magnitude(balance.flow.fields.stream.cell) + magnitude(slope(drift, phi.cell))
    return Bounds(
        gains=[(domain.r * gain, over) for gain, over in gains], peclet=speed * domain.h / balance.diffusivity
    )
