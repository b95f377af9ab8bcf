"""Checks a solution of the papers' schemes against what the exact one must satisfy. All measures are pure numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import fem
from fem import Expression, dx, grad, magnitude
from problems.papers.momentum import Momentum
from problems.papers.transport import ScalarBalance

# Beyond these shares the evidence is strong. Resolved flows, singular corners included, stay well below them.
_MASS, _BOUNDARY, _GRADIENT, _ENERGY, _INERTIA, _BOUNDS = 0.08, 0.35, 0.5, 0.3, 2.0, 0.15
# The second is for a pressure that is smaller than the viscous stress, so that no other symptom would show its error.
_PRESSURE, _FAINT_PRESSURE = 0.35, 0.15
# Under drag, a layer at a wall may be far thinner than the cells, and it costs nothing to miss it. So the gradient's
# defect is also measured against so many speeds over the domain's width, which is still small beside a spurious eddy's.
_PLUG = 10.0
# A viscous stress below this share of the whole stress is rounding error.
_NOISE = 1e-11
_MOST_CELLS = 4000
_OTHER_SCHEME = (
    "solve problem.as_flow(), whose scheme conserves mass "
    "and is not disturbed by a large pressure or strong convection."
)


def _share(part: float, whole: float) -> float:
    return part / whole if part else 0.0


def defects(flow: Momentum, G: Expression, viscosity: Expression, load: Expression) -> dict[str, float]:
    """The shares by which u misses its mass balance, its boundary values, and the gradient G in the stress.

    `load` is the force less the drag. Where no wall moves, the energy balance is measured too.
    """
    u, mesh, n = flow.state.value, flow.mesh, flow.n
    assert isinstance(u, fem.Field)
    degree = 2 * u.space.element.degree
    # An even sample of all sizes of cell. In L¹ the small cells at a singularity count for little.
    stride = 1 + len(mesh.cells) // _MOST_CELLS
    cells = np.argsort(mesh.cell_measures, kind="stable")[::-1][::stride]
    width, surface = float(np.ptp(mesh.points, axis=0).max()), mesh.facet_measures[mesh.boundary_facets].sum()
    length = 2 * mesh.cell_measures.sum() / surface if surface else width / 2
    plug = magnitude(u) * np.minimum(np.sqrt(flow.drag / viscosity), _PLUG / length)
    parts = [magnitude(u), magnitude(grad(u) - G), magnitude(grad(u)) + magnitude(G), plug, viscosity * magnitude(G)]
    speed, gap, slope, plugged, viscous, stress = fem.integrate(
        [*parts, magnitude(flow.state.flux)], dx(indices=cells), degree=degree
    )
    speed /= mesh.cell_measures[cells].sum()
    uniform = slope < 1e-6 * speed / width * mesh.cell_measures[cells].sum()
    if not uniform and viscous <= _NOISE * stress:
        return {}

    area = miss = given = net = gross = 0.0
    for on, u_D in flow.values:
        found = fem.integrate([magnitude(u - u_D), magnitude(u_D), u_D @ n, abs(u_D @ n)], on, degree=degree + 4)
        miss, given, net, gross = found + [miss, given, net, gross]
        area += mesh.facet_measures[on.members(mesh)].sum()
    for on, _ in flow.residuals:
        net, gross = fem.integrate([u @ n, abs(u @ n)], on, degree=degree) + [net, gross]
    # Where little passes through, what the fluid could carry across the domain is the measure.
    section = mesh.cell_measures.sum() / width
    return {
        "mass": _share(abs(net), max(gross / 2, speed * section / 4)) if flow.residuals else 0.0,
        "boundary": _share(miss, max(given, speed * area)),
        **(_energy_defects(flow, G, load, degree) if flow.residuals and not given and not uniform else {}),
        "gradient": 0.0 if uniform else _share(gap, slope + plugged),
        **({} if uniform else _pressure_defect(flow, G, viscosity, dx(indices=cells, degree=degree), length)),
    }


def _pressure_defect(flow: Momentum, G: Expression, viscosity: Expression, over: fem.Measure, length: float) -> dict:
    """The error of the viscous stress over the variation of a pressure that inertia makes, as on curved streamlines.

    The pressure is the stress's trace, so it errs by as much as the stress does, however small it is itself.
    """
    u, p = flow.state.value, flow.stress_pressure
    parts = [viscosity * magnitude(grad(u) - G), flow.inertia * length * magnitude(grad(u) @ u)]
    error, inertial, viscous, total, volume = fem.integrate([*parts, viscosity * magnitude(G), p, 1], over, degree=0)
    variation = fem.integrate(abs(p - total / volume), over, degree=0)
    name = "faint pressure" if variation < viscous else "pressure"
    return {name: _share(error, variation)} if 4 * inertial > variation and not flow.exact else {}


def _energy_defects(flow: Momentum, G: Expression, load: Expression, degree: int) -> dict[str, float]:
    """Of a flow that a pressure drives: the gap in its balance of power, and the most that inertia can hide in it."""
    u, stress = flow.state.value, flow.state.flux + flow.state.convected
    hidden = flow.inertia * (u @ u) * magnitude(grad(u) - G)
    *powers, doubt = fem.integrate([-fem.inner(stress, G), load @ u, hidden], degree=degree)
    # The ends of a channel cancel in the kinetic energy, and in a pressure that both have.
    parts = [(stress @ flow.n) @ u, -flow.inertia * (u @ u) * (u @ flow.n) / 2]
    powers += [*sum(fem.integrate(parts, on, degree=degree + 2) for on, _ in flow.residuals)]  # type: ignore[misc]
    return {"energy": _share(abs(sum(powers)), max(map(abs, powers))), "inertia": _share(doubt, max(map(abs, powers)))}


def symptoms(
    flow: Momentum, G: Expression, viscosity: Expression, load: Expression, scalars: Sequence[ScalarBalance] = ()
) -> list[str]:
    """A sentence for each defect that is beyond doubt, and then the remedy."""
    shares = defects(flow, G, viscosity, load)
    sentences = {
        "mass": (_MASS, "The flow rates through the boundary fail to balance by {:.0%}: this scheme loses mass."),
        "boundary": (_BOUNDARY, "The velocity misses its given boundary values by {:.0%} of the typical speed."),
        "energy": (_ENERGY, "The work done on the fluid and its dissipation fail to balance by {:.0%}."),
        "inertia": (_INERTIA, "The error of the convective term can do {:.1f} times the work that drives the flow."),
        "gradient": (_GRADIENT, "The velocity's gradient and the one in the stress differ by {:.0%} of their sum."),
        "pressure": (_PRESSURE, "The error of the stress is {:.0%} of the pressure's variation."),
        "faint pressure": (_FAINT_PRESSURE, "The error of the stress is {:.0%} of the pressure's small variation."),
    }
    found = [text.format(shares[name]) for name, (limit, text) in sentences.items() if shares.get(name, 0) > limit]
    for scalar in scalars:
        if (excess := scalar.excess()) > _BOUNDS:
            found.append(f"The scalar {scalar.name} leaves the range of its boundary values by {excess:.0%} of it.")
    remedy = f"The result is probably far off. Refine the mesh or raise the order; or {_OTHER_SCHEME}"
    return [*found, remedy] if found else []


def solve_or_advise(*arguments: Any, **options: Any) -> list[float]:
    """`fem.solve`. What makes these schemes inaccurate also stalls their iteration, so a failure names that remedy."""
    try:
        return fem.solve(*arguments, **options)
    except fem.SolveError as error:
        if type(error) is fem.SolveError:
            error.args = (f"{error} Or {_OTHER_SCHEME}",)
        raise
