"""Refuses a flow that has no solution, or many, and names the cause."""

from functools import partial
from itertools import combinations

import numpy as np

import fem
from estimators.internal import FixedLevel, classes, depends_on, is_zero, on_facets
from fem import Expression, dK, ds
from problems.conditions import Outflow, Pseudoflux, ScalarExchange, ScalarFlux
from problems.flow.domain import BOUNDARY_DEGREE, sums_by
from problems.flow.momentum import Momentum
from problems.flow.transport import Balance

# An imbalance below this share of the gross flux is taken for a polygonal boundary's doing, and is spread evenly.
_IMBALANCE = 1e-3


def _parts(net: float, gross: float) -> np.ndarray:
    """The positive and the negative part of a flux, without the dust of rounding."""
    return abs(np.round([1 + net / gross, 1 - net / gross], 9)) * gross / 2


def checks(flow: Momentum, balances: list[Balance]) -> tuple[list, list, list]:
    """Those before a steady solve, after it, and after each step in time. What holds for all is checked now."""
    steady, stepwise = [partial(_require_steady_state, balance) for balance in balances], []
    solved = [partial(_require_steady_state, balance, solved=True) for balance in balances if _is_coupled(balance)]
    rates = [pump.rate for pump, _ in flow.circuits.pumps]
    given = [part for part in (flow.laws.q, *(wall.value for wall in flow.walls), *rates) if not is_zero(part)]
    if flow.circuits.sealed.any() and given:
        if any(depends_on(part, *flow.fields.unknowns.values()) for part in given):
            raise fem.InputError(
                "A Velocity or the source depends on the solution in a part of the domain that is closed all round, "
                "so nothing keeps the mass in balance. Make an outlet an Outflow()."
            )
        if any(depends_on(part, flow.data.time) for part in given):
            stepwise.append(partial(_require_balance, flow))
            steady.insert(0, partial(_require_balance, flow, {}))
        else:
            _require_balance(flow, {})
    if not is_zero(flow.laws.rho):  # inertia holds it in time
        return [partial(_require_restraint, flow), *steady], solved, stepwise
    _require_restraint(flow)
    return steady, solved, stepwise


def _require_balance(flow: Momentum, notes: dict) -> None:
    """What flows into a closed part must flow out. `notes` keep the largest flow, the measure for data near zero."""
    domain, q, moving = flow.domain, flow.laws.q, [wall for wall in flow.walls if not is_zero(wall.value)]
    labels, sealed = flow.circuits.labels, flow.circuits.sealed
    pumped = np.zeros((len(sealed), 2))
    for pump, circuit in flow.circuits.pumps:
        pumped[circuit] += domain.mean([-pump.rate, abs(pump.rate)])

    def totals(degree: int) -> np.ndarray:
        u, cells = fem.Field(flow.fields.unknowns["u"].space), np.empty(0, int)
        for facets, value, _ in moving:
            u.interpolate(value[: domain.dim], ds(indices=facets, degree=degree))
            cells = np.union1d(cells, domain.mesh.facet_cells[facets])
        through, near = domain.r * u @ domain.n, dK(indices=cells[cells >= 0])
        sums = pumped + sums_by(labels, np.stack([through, abs(through)]), near, 8)
        return (sums + sums_by(labels, domain.r * np.stack([-q, abs(q)]), domain.dx, degree // 3)).T

    net, gross = totals(BOUNDARY_DEGREE)
    # A wall that slides lets rounding errors through.
    points = fem.quadrature(domain.dim - 1, 6)[0]
    speeds = [abs(on_facets(domain.r * wall.value, wall.facets, points)).max(axis=(1, 2)) for wall in moving]
    noise = 1e-9 * sum(
        speed @ domain.mesh.facet_measures[wall.facets] for speed, wall in zip(speeds, moving, strict=True)
    )
    earlier = notes.get("largest flow", 0.0)
    notes["largest flow"] = max(earlier, float(gross[sealed].max()))
    allowed = _IMBALANCE * np.maximum(gross, _IMBALANCE * earlier) + noise
    if not (sealed & (abs(net) > allowed)).any():
        return
    # Data that the facets do not resolve, such as a step, get the benefit of the quadrature's doubt.
    finer = [totals(degree)[0] for degree in (2 * BOUNDARY_DEGREE, 3 * BOUNDARY_DEGREE)]
    wrong = sealed & (abs(finer[-1]) > allowed + 3 * np.ptp([net, *finer], axis=0))
    if not wrong.any():
        return
    leaves, enters = _parts(net[wrong][0], gross[wrong][0])
    when = f"at t = {time:.6g}, " if (time := flow.data.time.value) else ""
    cause = "Every opening has a given flow" if flow.pumps else "The fluid is enclosed"
    raise fem.InputError(
        f"{cause}, but {when}{enters:.6g} flows in and {leaves:.6g} flows out, sources "
        "included: a net flux that no incompressible flow has. Balance the two, or make the outlet an Outflow()."
    )


def _rigid_motions(flow: Momentum, cells: np.ndarray) -> Expression:
    """Those that cost no dissipation in these `cells`, shape (motions, components)."""
    domain, mesh = flow.domain, flow.domain.mesh
    if domain.axisymmetric:
        return fem.coefficient(
            mesh, [[0, 1, 0], [0, 0, domain.radius / np.ptp(mesh.points)]] if domain.swirl else [[0, 1]]
        )
    centres = mesh.centroids[cells]
    x = (fem.coordinates(mesh) - np.average(centres, 0, mesh.cell_measures[cells])) / (np.ptp(centres) or 1)
    axes = domain.identity
    turns = flow.symmetric and not any(isinstance(opening.condition, Outflow) for opening in flow.openings)
    rotations = [x[a] * axes[b] - x[b] * axes[a] for a, b in combinations(range(mesh.dim), 2)]
    return fem.coefficient(mesh, [*axes, *(rotations if turns and not mesh.is_periodic else [])])


def _require_restraint(flow: Momentum) -> None:
    """Something must keep each part of the fluid from moving as a rigid body."""
    domain, mesh, labels = flow.domain, flow.domain.mesh, flow.compartments
    loose = np.bincount(labels, domain.fluid) > 0
    if depends_on(flow.laws.f, flow.fields.u.cell) or depends_on(flow.laws.alpha, flow.fields.u.cell):
        return  # only the solution can tell
    held = [part.facets for parts in (flow.walls, flow.pumps) for part in parts]
    held += [opening.facets for opening in flow.openings if opening.slips and opening.condition.length is not None]
    cells = mesh.facet_cells[np.concatenate([np.empty(0, int), *held])]
    loose[labels[cells[cells >= 0]]] = False
    for label in np.flatnonzero(loose):
        inside = labels == label
        motions, within = _rigid_motions(flow, inside), fem.dx(indices=inside)
        if fem.integrate(flow.laws.F, within, degree=2) > 0:
            continue
        drag = fem.integrate(motions @ flow.laws.alpha @ motions.T, within, degree=4)
        values, vectors = np.linalg.eigh(drag + drag.T)
        if not len(free := vectors.T[values <= 1e-12 * values.max()]):
            continue
        slipping = np.concatenate([np.empty(0, int), *(opening.facets for opening in flow.openings if opening.slips)])
        on, motions = ds(indices=slipping[inside[mesh.facet_cells[slipping, 0]]]), free @ motions
        through = fem.outer(motions @ domain.normal, motions @ domain.normal)
        whole, sizes = fem.integrate([through, motions @ motions.T], on, degree=4 if not mesh.is_curved else 12)
        if len(on.members(mesh)):
            values, vectors = np.linalg.eig(np.linalg.pinv(sizes) @ whole)
            share, motion = abs(values).min(), vectors[:, abs(values).argmin()].real
            # A drawn circle resists turning only by its flaws: the motion has no net flux through any facet.
            net = fem.Field(fem.Space(mesh, "facet", 0)).interpolate(motion @ motions @ domain.normal, on(degree=12))
            centred = fem.integrate(net**2, on)
            if share > 1e-9 and not (share < 0.06 and centred < 0.7 * motion @ whole @ motion):
                continue
        raise fem.InputError(
            "Nothing holds the fluid in place, so the steady solution is not unique: it can slide or turn as a rigid "
            "body. Give a Velocity or a Slip(length) on some part of the boundary, or a drag."
        )


def _is_crossed(flow: Momentum, pieces: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Whether fluid may cross any of `facets`, for each of the cells' `pieces`."""
    domain, mesh = flow.domain, flow.domain.mesh
    crossed = np.zeros(pieces.max() + 1, bool)
    for opening in flow.openings:
        crossed[pieces[mesh.facet_cells[np.intersect1d(opening.facets, facets), 0]]] |= not opening.slips
    for wall in flow.walls:
        on = ds(indices=np.intersect1d(wall.facets, facets))
        net, speed = fem.integrate([wall.value @ domain.normal, fem.magnitude(wall.value)], on, per_cell=True).T
        crossed[pieces[abs(net) > 1e-6 * speed]] = True
    return crossed


def _free_pieces(balance: Balance, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those on which nothing fixes a steady scalar's level, and those of them that fluid enters or leaves."""
    mesh, flow, name, cell = balance.domain.mesh, balance.flow, balance.name, balance.phi.cell
    free = np.full(pieces.max() + 1, not depends_on(balance.laws.s, cell))
    cooled = [sheet for sheet in balance.interfaces.sheets if name in balance.data.needs(sheet.condition.value)]
    for facets, *_ in (*balance.walls, *cooled):
        free[pieces[np.setdiff1d(mesh.facet_cells[facets], [-1])]] = False
    whole: list[np.ndarray] = [np.empty(0, int)]
    diffusive: list[np.ndarray] = [np.empty(0, int)]
    for facets, _, condition, _ in balance.passages:
        exchanges = isinstance(condition, ScalarExchange) and not (np.isscalar(condition.h) and condition.h == 0)
        if exchanges or name in balance.data.needs(condition.value):
            free[pieces[mesh.facet_cells[facets, 0]]] = False
        (whole if isinstance(condition, ScalarFlux | Pseudoflux) else diffusive).append(facets)
    if not free.any():
        return free, free

    enters, leaves = (_is_crossed(flow, pieces, np.concatenate(facets)) for facets in (whole, diffusive))
    if depends_on(balance.laws.d, cell):  # the drift then crosses the boundary as the fluid does
        enters, leaves = enters | (len(whole) > 1 and len(diffusive) > 1), leaves | (len(diffusive) > 1)
    free &= ~(enters & (leaves | (not is_zero(flow.laws.q))))
    return free, free & (enters | leaves)


def scalar_level(balance: Balance) -> fem.Form:
    """Mean zero for a steady scalar on the pieces where it has fluxes all round."""
    free, unknowns = _free_pieces(balance, balance.domain.mesh.pieces)[0], balance.flow.fields.unknowns
    cell, trace = unknowns[balance.name], unknowns[f"{balance.name}_trace"]
    return fem.Form((FixedLevel(cell, 1.0, free, None, (trace,), balance.domain.r, steady=True),) if free.any() else ())


def _supplies(balance: Balance) -> list[tuple[Expression, fem.Measure]]:
    on_facets = [(-part.outflow, part.facets) for part in balance.passages]
    on_facets += [(sheet.supply, sheet.facets) for sheet in balance.interfaces.sheets]
    return [(balance.laws.s, fem.dx), *((supply, ds(indices=facets)) for supply, facets in on_facets)]


def _is_coupled(balance: Balance) -> bool:
    """Whether what it is given depends on the solution, so that its balance is known only then."""
    data = [balance.given.source, *(part.condition.value for part in balance.passages)]
    data += [sheet.condition.value for sheet in balance.interfaces.sheets]
    return any(balance.data.needs(value, own=balance.name) - {"x", "t", balance.name} for value in data)


def _require_contact(balance: Balance, free: np.ndarray) -> None:
    """Insulating sheets must not leave a part with a level of its own. The `free` pieces of the mesh have one each."""
    mesh, contacts = balance.domain.mesh, np.setdiff1d(balance.interfaces.contacts, balance.flow.open_facets)
    if not len(contacts):
        return
    insulating = on_facets(balance.interfaces.insulating, contacts, fem.quadrature(mesh.dim - 1, 4)[0]).all(axis=1)
    joined = np.delete(mesh.facet_cells, np.r_[mesh.boundary_facets, contacts[insulating]], axis=0)
    if _free_pieces(balance, classes(len(mesh.cells), *joined.T))[0].sum() > free.sum():
        raise fem.InputError(
            f"A ScalarExchange with h = 0 cuts off a part in which nothing fixes the level of {balance.name}, so there "
            "is no steady state, or there are many. Give a positive h, or follow it in time with estimators.evolve."
        )


def _require_steady_state(balance: Balance, solved: bool = False) -> None:
    domain, mesh, flow, name = balance.domain, balance.domain.mesh, balance.flow, balance.name
    free, crossed = _free_pieces(balance, mesh.pieces)
    _require_contact(balance, free)
    if not free.any() or (flow.exact and not crossed.any()):
        return
    if balance.is_immobile:
        raise fem.InputError(
            f"{name} does not move and its source does not depend on it, so it has no steady state. Follow it in time "
            "with estimators.evolve."
        )
    if crossed.any():
        raise fem.InputError(
            f"Fluid crosses the boundary, but nothing fixes the level of {name}. Give a ScalarValue or a ScalarFlux "
            "where it comes in, and a ScalarOutflow where it leaves."
        )
    if _is_coupled(balance) and not solved:
        return
    supplies = _supplies(balance)
    if is_zero(flow.laws.q):
        net, gross = sum(sums_by(mesh.pieces, domain.r * np.stack([s, abs(s)]), over, 12) for s, over in supplies).T  # type: ignore[union-attr]
        if (wrong := free & (abs(net) > _IMBALANCE * gross)).any():
            gained, lost = _parts(net[wrong][0], gross[wrong][0])
            raise fem.InputError(
                f"{name} has fluxes all round, but {gained:.6g} comes in and {lost:.6g} goes "
                "out, sources included, so there is no steady state. Balance the two, give a ScalarValue or a "
                "ScalarExchange somewhere, or follow it in time with estimators.evolve."
            )
    else:
        raise fem.InputError(
            f"Nothing fixes the level of {name}: the source's fluid brings the value that it finds. Give a ScalarValue "
            f"somewhere, or a source of {name} that depends on it, such as q c ({name}_in - {name}) at a well."
        )
