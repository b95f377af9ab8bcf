"""The unknowns of a flow, and their test functions."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

import fem
from estimators.internal import as_expression, computed, dofs_of
from fem import Expression, div, grad, inner, sym
from problems.flow.domain import Domain, sums_by

# A shear rate is at least this share of the flow's own, so that a pure power law is finite and positive at rest.
LEAST_SHEAR = 1e-4
_AT_REST = 1e-13  # a compartment that shears less than this share of the whole has only its rounding errors
_LEAST_SPEED = 1e-50  # nothing in any units, but a law may divide by it


class Velocities(NamedTuple):
    """A velocity or its test function in the `cell`, in BDM_m, and its tangential `trace`, in P_m on the facets.

    `carrier` is the velocity that has no divergence at any point. It is `cell` itself, but in an axisymmetric body it
    has a small `bubble` / r beside that, because div(r u) is of a higher degree than div u.
    """

    cell: Expression
    trace: Expression
    carrier: Expression
    expansion: Expression  # r times the divergence of the carrier
    gap: Expression

    @classmethod
    def of(cls, domain: Domain, parts: Mapping[str, Expression]) -> "Velocities":
        """From the unknowns by name, or their like. If "swirl" is among them, that is a third component."""
        cell, trace = parts["u"], parts["u_trace"]
        carrier, expansion = cell, domain.r * div(cell) + grad(domain.r) @ cell
        if "u_bubble" in parts:
            carrier, expansion = cell + parts["u_bubble"] / domain.r, expansion + div(parts["u_bubble"])
        along = fem.tangential(cell)
        if "swirl" in parts:
            cell, carrier, along = (as_expression([*plane, parts["swirl"]]) for plane in (cell, carrier, along))
            trace = as_expression([*trace, parts["swirl_trace"]])
        return cls(cell, trace, carrier, expansion, along - trace)

    @property
    def on_facets(self) -> Expression:
        return self.cell - self.gap


class Scalars(NamedTuple):
    """A scalar or its test function in the `cell`, in DG_m, and its `trace`, in P_m on the facets."""

    cell: Expression
    trace: Expression

    @property
    def gap(self) -> Expression:
        return self.cell - self.trace


def squared_shear_rate(domain: Domain, u: Expression, strain: str) -> Expression:
    rate = sym(domain.grad(u)) if strain == "symmetric" else domain.grad(u)
    return (2 if strain == "symmetric" else 1) * inner(rate, rate)


def motion(domain: Domain, u: Expression, p: Expression) -> dict[str, Expression]:
    """What laws see of a velocity and a pressure."""
    state = {"u": u[: domain.dim], "speed": fem.lagged(np.sqrt(u @ u + _LEAST_SPEED**2)), "p": p}
    return state | ({"swirl": u[2]} if domain.swirl else {})


def _typical_shears(domain: Domain, squared: Expression, compartments: np.ndarray, span: fem.Constant) -> np.ndarray:
    """The root mean square of the shear rate in each cell's compartment, shape (cells,); at rest, 1 / `span`."""
    totals, volumes = sums_by(compartments, domain.r * np.stack([squared, 1]), domain.dx, 2 * domain.degree).T
    whole = totals.sum() / domain.volume or span.value**-2
    # As for the whole, solids count as parts that do not shear.
    means = totals / np.where(volumes, volumes, 1) * volumes.sum() / domain.volume
    return np.sqrt(np.where(means > _AT_REST**2 * whole, means, whole))[compartments]


class Fields:
    """u, p and the scalars `phi`, with the test functions v, q and `psi`. Each scalar starts at its level.

    Attributes
    ----------
    unknowns : dict of str to Field
    u, v : Velocities
        With the swirl, if there is one.
    stream : Velocities
        The part of u that lies in the mesh, and so carries the scalars.
    in_cells, on_sides, on_facets : State
        What laws see in a cell, on its side of a facet, and on the facet itself.
    strength : Constant
        Continuation raises it to one. It multiplies inertia, Forchheimer's drag, and what laws see of p beyond the
        `pressure_level`.
    least_shear : Constant
        The share of `typical_shear` that is added to the shear rate, in quadrature.
    compartments : ndarray of int, shape (cells,)
        Each has its own `typical_shear`. They are filled in once the walls are known.
    """

    def __init__(
        self, domain: Domain, levels: Mapping[str, float], strain: str, duration: fem.Constant, pressure_level: float
    ) -> None:
        mesh, m, self.strength, self._pressure_level = domain.mesh, domain.degree, fem.Constant(1.0), pressure_level
        pairs = {"u": fem.unknown(mesh, "BDM", m), "u_trace": fem.unknown(mesh, "facet", m, "tangential")}
        if domain.axisymmetric:
            pairs["u_bubble"] = fem.unknown(mesh, "RT-bubble", m)
        self.stream = Velocities.of(domain, {name: field for name, (field, _) in pairs.items()})
        if domain.swirl:
            pairs |= {"swirl": fem.unknown(mesh, "DG", m), "swirl_trace": fem.unknown(mesh, "facet", m)}
        self.u, self.v = (Velocities.of(domain, {name: pair[i] for name, pair in pairs.items()}) for i in range(2))
        self.p, self.q = pairs["p"] = fem.unknown(mesh, "DG", m if domain.axisymmetric else m - 1)
        self.of_flow = list(pairs)
        self.phi: dict[str, Scalars] = {}
        self.psi: dict[str, Scalars] = {}
        for name, level in levels.items():
            pairs[name] = fem.unknown(mesh, "DG", m, level=level or None)
            pairs[f"{name}_trace"] = fem.unknown(mesh, "facet", m, level=level or None)
            self.phi[name], self.psi[name] = map(Scalars, pairs[name], pairs[f"{name}_trace"])
        self.unknowns = {name: field for name, (field, _) in pairs.items()}
        for name in ("u_trace", "u_bubble") if domain.axisymmetric else ("u_trace",):
            dofs_of(self.unknowns[name]).minor = True
        self.tests = {name: test for name, (_, test) in pairs.items()}

        self.squared_shear = squared = squared_shear_rate(domain, self.u.cell, strain)
        self.compartments = compartments = np.zeros(len(mesh.cells), int)
        shears = partial(_typical_shears, domain, squared, compartments, duration)
        self.typical_shear = computed(fem.Space(mesh, "DG", 0), squared * duration, shears)
        self.least_shear = fem.Constant(LEAST_SHEAR)
        raised = squared + (self.least_shear * self.typical_shear) ** 2
        # A gap across a facet is shear too; with it the penalty's stress grows with the gap for any law.
        slipping = raised + inner(self.u.gap, self.u.gap) * domain.penalty / fem.cell_height(mesh)
        p = pressure_level + self.strength * (fem.lagged(self.p) - pressure_level)
        self.in_cells = {"shear_rate": fem.lagged(np.sqrt(raised)), **motion(domain, self.u.cell, p)}
        self.in_cells |= {name: phi.cell for name, phi in self.phi.items()}
        self.on_sides = self.in_cells | {"shear_rate": fem.lagged(np.sqrt(slipping))}
        self.on_facets = self.on_sides | motion(domain, self.u.on_facets, p)
        self.on_facets |= {name: phi.trace for name, phi in self.phi.items()}

    def start_pressure_at_its_level(self) -> None:
        """A law of the absolute pressure may have no value at zero."""
        dofs_of(self.p).origin = self.p.interpolate(self._pressure_level).coefficients

    def add_number(self, name: str) -> tuple[fem.Field, Expression]:
        """A further unknown of the flow that is one number, and its test function."""
        pair = self.unknowns[name], self.tests[name] = fem.unknown(self.p.mesh, "R", 0)
        dofs_of(pair[0]).minor = True
        self.of_flow.append(name)
        return pair
