"""Watches a flow through a run in time: whether the mesh resolves it all along, and whether it began as was meant."""

from collections.abc import Callable, Mapping

import numpy as np

import fem
from estimators.internal import warn
from problems.flow.estimator import FAR_OFF, Estimator
from problems.flow.momentum import Momentum
from problems.flow.symptoms import unresolved
from problems.flow.transport import Balance

_SMEARED = 0.15  # against what is stored; a peak has then lost about a sixth of its height
_CROSSING = 1e-3  # of the speed on a wall: less is what a polygon or rounding lets through


def watch(
    flow: Momentum,
    balances: list[Balance],
    estimator: Estimator,
    totals: Callable[[], Mapping[str, float]],
    notes: dict,
) -> list[str]:
    """The error in energy of a run is ∫ η² dt, against ∫ size² dt and the most that has been stored.

    So a layer that is too thin only for a moment does not count, and a peak that is smeared out on its way does.
    """
    for balance in balances:
        _tell_of_a_full_start(balance, notes)
    time, sums, found = flow.data.time.value, notes.setdefault("energies", {}), []
    span, notes["watched"] = time - notes.get("watched", 0.0), time
    stored = _stored(flow, balances)
    for name, (error, size) in estimator.squares(totals()).items():
        own = sums.setdefault(name, dict.fromkeys(("error", "size", "stored", "largest", "worst", "when"), 0.0))
        own |= {"error": own["error"] + span * error, "size": own["size"] + span * size}
        own |= {"stored": max(own["stored"], stored[name]), "largest": max(own["largest"], size)}
        own |= {"worst": span * error, "when": time} if span * error > own["worst"] else {}
        estimator.largest[name] = own["largest"]
        if own["error"] > FAR_OFF**2 * own["size"] + _SMEARED**2 * own["stored"] > 0:
            share = np.sqrt(own["error"] / (own["size"] + own["stored"]))
            found.append(f"{unresolved(name, share, ' during the run')}, much of it from about t = {own['when']:.3g}.")
    return [*found, "Use a finer mesh, a higher order, or max_dofs."] if found else []


def _stored(flow: Momentum, balances: list[Balance]) -> dict[str, float]:
    """The kinetic energy, and its like for each scalar's distance from its mean."""
    domain, u = flow.domain, flow.fields.u.cell
    parts = {b.name: b.laws.S * (b.phi.cell - domain.mean(b.phi.cell)) ** 2 for b in balances}
    parts["flow"] = flow.laws.mass * (u @ u)
    return dict(zip(parts, (domain.volume / 2 * domain.mean(list(parts.values()))).tolist(), strict=True))


def _tell_of_a_full_start(balance: Balance, notes: dict) -> None:
    """A scalar without initial values starts in the middle of its given ones, which may be just the inlet's."""
    (low, high), name, u = balance.data.windows[balance.name].given, balance.name, balance.flow.fields.stream.cell
    if name in notes.get("given", [name]) or not low == high != 0:
        return
    outer = np.intersect1d(
        balance.domain.mesh.boundary_facets, np.concatenate([[], *(w.facets for w in balance.walls)])
    )
    entering, speed = fem.integrate(
        [np.maximum(-u @ balance.domain.n, 0), fem.magnitude(u)], fem.ds(indices=outer.astype(int))
    )
    if entering > _CROSSING * speed:
        notes["given"].append(name)
        warn(
            f"{name} has no initial value, so it starts at its inlet's, {low:g}, everywhere: the domain starts full. "
            f"Give initial={{{name!r}: 0}} for an empty one, or initial={{{name!r}: {low:g}}} if that is meant.",
            fem.AccuracyWarning,
        )
