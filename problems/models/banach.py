"""Boussinesq-type flow in Banach spaces, after Gatica, Inzunza, Ruiz-Baier and Sandoval, CI²MA preprint 2021-20."""

import inspect
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import fem
from estimators import Norm, Scheme, norm, terms
from fem import Expression, Measure, dev, div, dx, grad, inner, lagged, outer, skew, sym
from problems.boundary import State
from problems.conditions import Conditions
from problems.flow import Flow
from problems.model import Model, source
from problems.transport import Transport


@dataclass(frozen=True, kw_only=True, eq=False)
class Scalar:
    """One transported scalar φ_j of `BanachOberbeck`, with -div(K_j∇φ_j) + u·∇φ_j = f_j.

    Parameters
    ----------
    diffusivity : scalar or tensor
        K_j, positive definite.
    expansion : scalar
        ϑ_j, its share in the buoyancy.
    boundary : condition, or dict of conditions by facet tag
        `ScalarValue`, `ScalarFlux` or `ScalarOutflow`.
    source : scalar, optional
        f_j.
    """

    diffusivity: Any = 1.0
    expansion: Any = 1.0
    boundary: Conditions = None
    source: Any = None


def _trace(field: Expression, datum: Expression, over: Measure) -> terms.Term:
    return terms.residual(datum - field, over, weight=fem.facet_size(field.mesh), exponent=4)  # type: ignore[arg-type]


def _takes_several(law: Any) -> bool:
    """Whether a viscosity law is one of all the scalars, rather than of the first."""
    if isinstance(law, Mapping):
        return any(map(_takes_several, law.values()))
    try:
        inspect.signature(law).bind(0)
    except (TypeError, ValueError) as error:
        return callable(law) and isinstance(error, TypeError)
    return False


@dataclass(frozen=True, kw_only=True, eq=False)
class _Banach(Model):
    viscosity: Any = 1.0
    buoyancy: Any

    def default_order(self, dim: int) -> int:
        """dim - 1, the lowest that is stable."""
        return dim - 1

    def _scheme(self, parent: fem.Mesh, order: int, darcy: Any, scalars: Mapping[str, Scalar]) -> Scheme:
        """`scalars` are by the suffix of their fields' names."""
        if order < parent.dim - 1:
            raise fem.InputError(
                f"The order is {order}, but in {parent.dim}D this scheme needs {parent.dim - 1} or more: below that, "
                "the barycentric split has too few divergence-free velocities for Korn's inequality and stability."
            )
        mesh = fem.barycentric_split(parent)
        u, v = fem.unknown(mesh, "DG", order, "vector")
        t, s = fem.unknown(mesh, "DG", order, "trace-free")
        sigma, tau = fem.unknown(mesh, "RT", order, "tensor")
        concentrations = {j: fem.unknown(mesh, "DG", order) for j in scalars}
        phis = [phi for phi, _ in concentrations.values()]
        gamma = fem.coefficient(mesh, darcy, (), name="the Darcy coefficient", sign="non-negative")
        g = fem.coefficient(mesh, self.buoyancy, u.shape, name="the buoyancy")
        n, identity, h = fem.normal(mesh), np.eye(mesh.dim), fem.cell_size(mesh)

        def mu(phis: Sequence[Expression]) -> Expression:
            arguments = phis if _takes_several(self.viscosity) else phis[:1]
            return fem.law(self.viscosity, *arguments, name="the viscosity", sign="positive")

        def lift(phis: Sequence[Expression]) -> Expression:
            shares = [fem.coefficient(mesh, scalar.expansion, (), name="the expansion") for scalar in scalars.values()]
            return inner(shares, phis) * g

        exact = load = None
        if known := self._exact(mesh, *(f"phi{j}" for j in scalars)):
            w, thetas = known["u"], [known[f"phi{j}"] for j in scalars]
            exact = State(w, 2 * mu(thetas) * sym(grad(w)) - outer(w, w) / 2 - known["p"] * identity, outer(w, w) / 2)
            load = gamma * w - div(exact.flux) + grad(w) @ w / 2 - lift(thetas)
        f = source(mesh, self.force, u.shape, "the force", load)
        convected = outer(u, lagged(u)) / 2
        flow = Flow(self.boundary, State(u, sigma, convected), exact, drag=gamma)

        m = gamma * u - div(sigma) + t @ lagged(u) / 2 - lift(phis) - f
        c = 2 * mu(phis) * sym(t) - dev(convected + sigma)
        form = (
            (m @ v + inner(c, s) - inner(tau, t) - u @ div(tau)) * dx
            + flow.integral(lambda u_D: (tau @ n) @ u_D)
            + flow.conditions()
        )
        unknowns, blocks = {"u": u, "t": t, "sigma": sigma}, []
        functionals = flow.functionals(1 / 2, lambda transposed: 0 * transposed, t)
        parts = defaultdict(
            terms.Term,
            {
                "momentum": terms.residual(m, exponent=4 / 3),
                "constitutive": terms.residual(c),
                **flow.helmholtz_terms(t),
                "gradient": terms.residual(t - grad(u), weight=h**4, exponent=4),
                "trace": flow.value_term(_trace, u),
            },
        )
        errors: dict[str, Norm] = defaultdict(Norm)
        if exact:
            e_u, e_sigma, e_div, e_p = flow.errors()
            errors["u"], errors["t"] = norm(e_u, exponent=4), norm(grad(w) - t)
            errors["sigma"] = norm(e_sigma) + norm(e_div, exponent=4 / 3)

        for j, scalar in scalars.items():
            phi, psi = concentrations[j]
            t_j, s_j = fem.unknown(mesh, "DG", order, "vector")
            rho, q = fem.unknown(mesh, "RT", order)
            K = fem.coefficient(mesh, scalar.diffusivity, t.shape, name=f"the diffusivity of phi{j}", sign="positive")
            exact_j = supply = None
            if known:
                theta = known[f"phi{j}"]
                exact_j = State(theta, K @ grad(theta) - theta * w / 2, theta * w / 2)
                supply = w @ grad(theta) / 2 - div(exact_j.flux)
                errors["phi"] += norm(theta - phi, exponent=4)
                errors["phi_gradient"] += norm(grad(theta) - t_j)
                errors["flux"] += norm(exact_j.flux - rho) + norm(div(exact_j.flux) - div(rho), exponent=4 / 3)
            place = f"the boundary of phi{j}" if j else "scalar_boundary"
            transport = Transport(scalar.boundary, place, State(phi, rho, phi * u / 2), exact_j)

            b_j = u @ t_j / 2 - div(rho) - source(mesh, scalar.source, (), f"the source of phi{j}", supply)
            c_j = K @ t_j - phi * u / 2 - rho
            form += (b_j * psi + c_j @ s_j - q @ t_j - phi * div(q)) * dx + transport.flux_conditions()
            form += transport.integral(partial(np.multiply, q @ n))
            for name, term in {
                "scalar_balance": terms.residual(b_j, exponent=4 / 3),
                "scalar_constitutive": terms.residual(c_j),
                **transport.helmholtz_terms(t_j),
                "scalar_gradient": terms.residual(t_j - grad(phi), weight=h**4, exponent=4),
                "scalar_trace": transport.value_term(_trace, phi),
            }.items():
                parts[name] += term
            fields = {f"phi{j}": phi, f"phi{j}_gradient": t_j, f"flux{j}": rho}
            unknowns |= fields
            blocks.append(list(fields))
            functionals[f"phi{j}"] = partial(transport.mixed_outflow, flow, 1 / 2)

        if exact:
            errors |= {"total": sum(errors.values(), Norm()), "p": norm(e_p)}
        stress = 2 * mu(phis) * sym(t) - flow.pressure * identity
        return Scheme(
            unknowns=unknowns,
            form=form,
            terms=dict(parts),
            estimators=self._estimators(list(parts), helmholtz=list(parts)),
            derived={"p": flow.pressure, "vorticity": skew(t), "viscosity": mu(phis), "cauchy_stress": stress},
            errors=dict(errors),
            blocks=[*blocks, ["u", "t", "sigma"]],
            functionals=functionals,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class BanachBoussinesq(_Banach):
    """-div(2μ(φ) sym ∇u) + (∇u)u + ∇p = φg + f, div u = 0 and -div(K∇φ) + u·∇φ = f_φ, without augmentation.

    The unknowns are u, t = ∇u, φ and "phi_gradient" in DG_k, and σ = 2μ sym t - u⊗u/2 - pI and the "flux"
    ρ = K∇φ - φu/2 in RT_k. They live on the barycentric split of the given mesh, and k must be at least dim - 1. The
    derived fields are "p", "vorticity", "viscosity" and "cauchy_stress".

    Parameters
    ----------
    viscosity : number, callable, or a dict of these by region
        μ as a NumPy function of φ.
    diffusivity, buoyancy, scalar_boundary, scalar_source
        As for `Boussinesq`.
    boundary, force, exact, weights
        As for every `Model`.
    """

    diffusivity: Any = 1.0
    scalar_boundary: Conditions = None
    scalar_source: Any = None

    def discretise(self, mesh: fem.Mesh, order: int) -> Scheme:
        """The scheme of order k on the barycentric split of `mesh`."""
        heat = Scalar(diffusivity=self.diffusivity, boundary=self.scalar_boundary, source=self.scalar_source)
        return self._scheme(mesh, order, 0.0, {"": heat})


@dataclass(frozen=True, kw_only=True, eq=False)
class BanachOberbeck(_Banach):
    """γu - div(2μ sym ∇u) + (∇u)u + ∇p = (ϑ·φ)g + f and div u = 0, with any number of transported scalars.

    It is the scheme of `BanachBoussinesq`. The scalars' fields are "phi1", "phi1_gradient", "flux1", "phi2" and so on.

    Parameters
    ----------
    viscosity : number, callable, or a dict of these by region
        μ as a NumPy function of the first scalar, or with one argument for each scalar.
    darcy : scalar
        γ ≥ 0.
    buoyancy : vector
        g.
    scalars : list of Scalar
    boundary, force, exact, weights
        As for every `Model`.
    """

    darcy: Any = 0.0
    scalars: Sequence[Scalar]

    def discretise(self, mesh: fem.Mesh, order: int) -> Scheme:
        """The scheme of order k on the barycentric split of `mesh`."""
        if not isinstance(self.scalars, Sequence) or {type(scalar) for scalar in self.scalars} != {Scalar}:
            raise fem.InputError("scalars must be a list of one or more Scalar(...).")
        return self._scheme(mesh, order, self.darcy, {str(j): scalar for j, scalar in enumerate(self.scalars, 1)})
