"""The reasons to doubt a flow's solution: it is not resolved, or it is not the flow that was meant."""

from collections.abc import Mapping

import numpy as np

import fem
from estimators.internal import find_rows, point_text, rounded_facets
from fem import ds, magnitude, tr
from problems.conditions import is_zero_flux
from problems.flow.domain import sums_by
from problems.flow.momentum import Momentum
from problems.flow.sizes import flow_energy
from problems.flow.transport import Balance

# Reynolds numbers beyond which a flow is turbulent. The first is that of a duct, by its hydraulic diameter. The second
# is by the thickness of the wall's layer, and is that of a flat plate where U x / ν = 5·10⁵.
_DUCT, _LAYER = 4000, 1300
# That thickness over the hydraulic diameter. It is 1/12 to 1/3 in developed flows; far more means a rigid motion.
_FILLING, _UNSHEARED = 1 / 40, 2.0
_SLIDING = 1e-6  # of the speed: what a wall lets through by rounding
_DAMMED = 1e-2  # the Péclet number at which a scalar begins to pile up before an outlet


def symptoms(flow: Momentum, balances: list[Balance], far_off: Mapping[str, float]) -> list[str]:
    """A sentence for each, given the relative errors that are `far_off`. A cause comes before what it causes."""
    dammed = {balance.name: dammed_outlet(balance, balance.name in far_off) for balance in balances}
    rough = [f"{unresolved(name, error)}." for name, error in far_off.items()]
    remedy = ["Use estimators.adapt with more dofs, a finer mesh or a higher order."] if rough else []
    return list(filter(None, [slips_on_a_polygon(flow), *dammed.values(), turbulence(flow), *rough, *remedy]))


def unresolved(name: str, error: float, when: str = "") -> str:
    """The start of a sentence on an equation's relative `error`."""
    what, size = "the velocity" if name == "flow" else name, f"{error:.0%}" if error < 1 else "over 100%"
    return f"The mesh does not resolve {what}{when}: its estimated error is {size} in energy"


def turbulence(flow: Momentum) -> str:
    """Why a steady flow would be turbulent, or ""."""
    domain, mesh, labels, (mu, rho, *_) = flow.domain, flow.domain.mesh, flow.compartments, flow.laws
    if flow.exact or flow.shift.value:
        return ""
    r, u, shear = domain.r, flow.fields.u.cell, flow.fields.squared_shear
    parts = r * np.stack([1 + 0 * r, rho, u @ u, shear, mu * shear, flow_energy(flow, u, u)])
    volume, mass, speeds, shears, viscous, dissipation = sums_by(labels, parts, domain.dx, 2 * domain.degree).T

    def areas(facets: np.ndarray) -> np.ndarray:
        """Of their sides towards the fluid, by compartment."""
        radii = 2 * np.pi * mesh.points[mesh.facets[facets], 0].mean(axis=1) if domain.axisymmetric else 1
        sides = mesh.facet_cells[facets]
        wet = np.append(domain.fluid, False)[sides] * (radii * mesh.facet_measures[facets])[:, None]
        return np.bincount(labels[sides].ravel(), wet.ravel(), len(volume))

    walls = _impermeable(flow, np.sqrt(speeds.sum() / (volume.sum() or 1)))
    wall, other = areas(walls), areas(np.setdiff1d(mesh.boundary_facets, walls))
    with np.errstate(all="ignore"):
        diameter, layer = 4 * volume / wall, speeds / volume * wall / shears
        per_length = mass / volume * np.sqrt(speeds / volume) / (viscous / shears)
        sheared = (wall > 0) & (layer < _UNSHEARED * diameter) & (viscous > dissipation / 2)
        in_duct = sheared & ((layer > _FILLING * diameter) | (wall > 2 * other)) & (per_length * diameter > _DUCT)
        in_layer = sheared & (per_length * layer > _LAYER)
    for found, lengths, name, limit in (
        (in_duct, diameter, "hydraulic diameter", _DUCT),
        (in_layer, layer, "wall layer's thickness", _LAYER),
    ):
        if found.any():
            part = found.argmax()
            return (
                f"The real flow is probably turbulent: its Reynolds number is {(per_length * lengths)[part]:.3g} by "
                f"the {name} {lengths[part]:.3g}, and the limit is about {limit}. This solution is laminar, so its "
                "pressure drop and heat transfer may be far too low. Check the units, or give an eddy viscosity."
            )
    return ""


def _impermeable(flow: Momentum, speed: float) -> np.ndarray:
    """The facets with a given velocity that is not mainly through them, in a flow of about this `speed`."""
    mesh, u = flow.domain.mesh, flow.fields.stream
    facets = np.concatenate([np.empty(0, int), *(wall.facets for wall in flow.walls)])
    outer = ds(indices=facets[mesh.facet_cells[facets, 1] < 0])
    parts = fem.Field(fem.Space(mesh, "facet", 0, "vector"))
    parts.interpolate([abs(u.cell @ flow.domain.n), *[magnitude(u.trace)] * (mesh.dim - 1)], outer)
    across, along = parts.coefficients.reshape(mesh.dim, -1)[:2]
    return facets[(across <= along + _SLIDING * speed)[facets]]


def dammed_outlet(balance: Balance, suspect: bool) -> str:
    """Why an outlet with no flux of the scalar is a mistake, or "".

    A membrane is just that. So one that was named by its tag counts only if the result is `suspect` anyway.
    """
    domain, laws, u = balance.domain, balance.laws, balance.flow.fields.stream.cell
    for facets, _, condition, place in () if balance.flow.exact else balance.passages:
        if is_zero_flux(condition) and (suspect or place == "the boundary"):
            parts = [balance.crossing, laws.c * magnitude(u), tr(laws.K) / domain.dim / domain.length]
            leaving, speed, diffusing = fem.integrate(parts, ds(indices=facets), per_cell=True).T
            if (dammed := leaving > _SLIDING * speed + _DAMMED * diffusing).any():
                x = point_text(domain.mesh.centroids[(leaving * dammed).argmax()])
                return (
                    f"Fluid leaves near x = {x}, but ScalarFlux(0) on {place} holds back all of {balance.name}, which "
                    "piles up there. Give an outlet ScalarOutflow(); or, if it is a membrane, name it by its own tag."
                )
    return ""


def slips_on_a_polygon(flow: Momentum) -> str:
    """Why a `Slip` on straight facets that stand for a curve misleads, or "". It is Babuška's paradox."""
    mesh, slipping = flow.domain.mesh, [opening.facets for opening in flow.openings if opening.slips]
    if not slipping or not len(rounded := mesh.cut_open.facets[rounded_facets(mesh)]):
        return ""
    facets = np.concatenate(slipping)
    if not len(facets := facets[find_rows(rounded, mesh.facets[facets]) >= 0]):
        return ""
    mu, drag = flow.domain.mean([flow.laws.mu, fem.tr(flow.laws.alpha)])
    extent = mesh.facet_measures[facets].sum() ** (1 / (mesh.dim - 1))
    if drag * extent**2 > 1e6 * mu:  # Darcy's flow has no shear to get wrong
        return ""
    x = point_text(mesh.points[mesh.facets[facets[0]]].mean(axis=0))
    return (
        f"The Slip near x = {x} lies on straight facets that seem to stand for a curve. Their corners brake the "
        "fluid, and refining does not cure that. Curve the wall with fem.curve, or read_mesh(..., curved=True)."
    )
