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
from problems.conditions import Conditions
from problems.flow import Flow, Transport
from problems.papers.boundary import State
from problems.papers.model import Model, darcy_coefficient, levels, source, times
from problems.papers.momentum import Momentum
from problems.papers.symptoms import solve_or_advise, symptoms
from problems.papers.translation import as_traction, conditions, lifted, of, of_x
from problems.papers.transport import ScalarBalance, given_range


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
        `ScalarValue`, `ScalarFlux`, `ScalarOutflow` or `ScalarExchange`.
    source : scalar, optional
        f_j.
    """

    diffusivity: Any = 1.0
    expansion: Any = 1.0
    boundary: Conditions = None
    source: Any = None


def _trace(field: Expression, datum: Expression, over: Measure) -> terms.Term:
    return terms.residual(datum - field, over, weight=fem.facet_size(field.mesh), exponent=4)  # type: ignore[arg-type]


def _gradient(t: fem.Field, field: Expression) -> terms.Term:
    return terms.residual(t - grad(field), weight=fem.cell_size(t.mesh) ** 4, exponent=4)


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

    def _parts(self) -> tuple[Any, Mapping[str, Scalar]]:
        """γ, and the scalars by the suffix of their fields' names."""
        raise NotImplementedError

    def as_flow(self) -> Flow:
        """The `Flow` with these equations, data and exact solution."""
        darcy, scalars = self._parts()
        names = [f"phi{j}" for j in scalars]
        return self._flow(
            1 / 2,
            strain="symmetric",
            viscosity=of(self.viscosity, *(names if _takes_several(self.viscosity) else names[:1])),
            darcy=of_x(darcy),
            force=lifted(self.force, self.buoyancy, {f"phi{j}": scalar.expansion for j, scalar in scalars.items()}),
            boundary=conditions(self.boundary, 1 / 2, as_traction),
            scalars={
                name: Transport(
                    diffusivity=of_x(s.diffusivity), source=of_x(s.source), boundary=conditions(s.boundary, 1 / 2)
                )
                for name, s in zip(names, scalars.values(), strict=True)
            },
        )

    def discretise(self, mesh: fem.Mesh, order: int) -> Scheme:
        """The scheme of order k on the barycentric split of `mesh`."""
        darcy, scalars = self._parts()
        if order < mesh.dim - 1:
            raise fem.InputError(
                f"The order is {order}, but in {mesh.dim}D this scheme needs {mesh.dim - 1} or more: below that, "
                "the barycentric split has too few divergence-free velocities for Korn's inequality and stability."
            )
        mesh = fem.barycentric_split(mesh)
        known = self._exact(mesh, *(f"phi{j}" for j in scalars))
        phis, bounds = {}, {}
        for j, scalar in scalars.items():
            bounds[j] = given_range(scalar.boundary, mesh, [known[f"phi{j}"]] if known else [])
            phis[j] = fem.unknown(mesh, "DG", order, level=self._level(f"phi{j}", bounds[j]) or None)
        flow, momentum = self._momentum(mesh, order, darcy, scalars, [phi for phi, _ in phis.values()], known)
        balances, equations = [], [momentum]
        for j, scalar in scalars.items():
            balance, transport = _transport(
                j, scalar, *phis[j], self._level(f"phi{j}", bounds[j]), bounds[j], flow, known
            )
            balances.append(balance)
            equations.append(transport)

        parts: dict[str, terms.Term] = defaultdict(terms.Term)
        errors: dict[str, Norm] = defaultdict(Norm)
        for equation in equations:
            for name, term in equation.terms.items():
                parts[name] += term
            for name, error in equation.errors.items():
                errors[name] += error
        if known:
            apart = {name: errors.pop(name) for name in ("p", "phi_gradient_l4")}
            errors |= {"total": sum(errors.values(), Norm()), **apart}
        return Scheme(
            unknowns={name: field for equation in equations for name, field in equation.unknowns.items()},
            form=sum((equation.form for equation in equations), fem.Form()),
            terms=dict(parts),
            estimators=self._estimators(list(parts), helmholtz=list(parts)),
            derived={name: field for equation in equations for name, field in equation.derived.items()},
            errors=dict(errors),
            blocks=[list(equation.unknowns) for equation in (*equations[1:], momentum)],
            functionals={**momentum.functionals, **{balance.name: balance.mixed_outflow for balance in balances}},
            parameters=levels(**{balance.name: balance.level for balance in balances}),
            symptoms=momentum.symptoms and partial(momentum.symptoms, balances),
            strategy=solve_or_advise,
        )

    def _momentum(
        self,
        mesh: fem.Mesh,
        order: int,
        darcy: Any,
        scalars: Mapping[str, Scalar],
        phis: Sequence[Expression],
        known: Mapping[str, Expression],
    ) -> tuple[Momentum, Scheme]:
        """The equations of u, t and σ."""
        u, v = fem.unknown(mesh, "DG", order, "vector")
        t, s = fem.unknown(mesh, "DG", order, "trace-free")
        sigma, tau = fem.unknown(mesh, "RT", order, "tensor")
        gamma, g = darcy_coefficient(mesh, darcy), fem.coefficient(mesh, self.buoyancy, u.shape, name="the buoyancy")
        n, identity = fem.normal(mesh), np.eye(mesh.dim)

        def mu(phis: Sequence[Expression]) -> Expression:
            arguments = phis if _takes_several(self.viscosity) else phis[:1]
            return fem.law(self.viscosity, *arguments, name="the viscosity", sign="positive")

        def lift(phis: Sequence[Expression]) -> Expression:
            shares = [fem.coefficient(mesh, scalar.expansion, (), name="the expansion") for scalar in scalars.values()]
            return inner(shares, phis) * g

        exact = load = None
        if known:
            w, thetas = known["u"], [known[f"phi{j}"] for j in scalars]
            exact = State(w, 2 * mu(thetas) * sym(grad(w)) - outer(w, w) / 2 - known["p"] * identity, outer(w, w) / 2)
            load = times(gamma, w) - div(exact.flux) + grad(w) @ w / 2 - lift(thetas)
        f = source(mesh, self.force, u.shape, "the force", load)
        convected, viscosity = outer(u, lagged(u)) / 2, mu(phis)
        flow = Momentum(self.boundary, State(u, sigma, convected), exact, drag=gamma)

        m = times(gamma, u) - div(sigma) + t @ lagged(u) / 2 - lift(phis) - f
        c = 2 * viscosity * sym(t) - dev(convected + sigma)
        form = (
            (m @ v + inner(c, s) - inner(tau, t) - u @ div(tau)) * dx
            + flow.integral(lambda u_D: (tau @ n) @ u_D)
            + flow.conditions()
        )
        parts = {
            "momentum": terms.residual(m, exponent=4 / 3),
            "constitutive": terms.residual(c),
            **flow.helmholtz_terms(t),
            "gradient": _gradient(t, u),
            "trace": flow.value_term(_trace, u),
        }
        errors = {}
        if exact:
            e_u, e_sigma, e_div, e_p = flow.errors()
            errors = {
                "u": norm(e_u, exponent=4),
                "t": norm(grad(w) - t),
                "sigma": norm(e_sigma) + norm(e_div, exponent=4 / 3),
                "p": norm(e_p),
            }
        stress = 2 * viscosity * sym(t) - flow.pressure * identity
        return flow, Scheme(
            {"u": u, "t": t, "sigma": sigma},
            form,
            parts,
            derived={"p": flow.pressure, "vorticity": skew(t), "viscosity": viscosity, "cauchy_stress": stress},
            errors=errors,
            functionals=flow.functionals(1 / 2, lambda transposed: 0 * transposed, t),
            symptoms=partial(symptoms, flow, t, viscosity, lift(phis) + f - times(gamma, u)),
        )


def _transport(
    j: str,
    scalar: Scalar,
    whole_phi: fem.Field,
    psi: Expression,
    level: float,
    bounds: tuple[float, float],
    flow: Momentum,
    known: Mapping[str, Expression],
) -> tuple[ScalarBalance, Scheme]:
    """The equations of φ_j, its gradient t_j and its flux ρ_j."""
    mesh, order, u, phi = flow.mesh, whole_phi.space.order, flow.state.value, whole_phi - level
    t_j, s_j = fem.unknown(mesh, "DG", order, "vector")
    rho, q = fem.unknown(mesh, "RT", order)
    K = fem.coefficient(mesh, scalar.diffusivity, (mesh.dim,) * 2, name=f"the diffusivity of phi{j}", sign="positive")
    exact = supply = None
    errors = {}
    if known:
        w, theta = known["u"], known[f"phi{j}"] - level
        exact = State(theta, K @ grad(theta) - theta * w / 2, theta * w / 2)
        supply = w @ grad(theta) / 2 - div(exact.flux)
        errors = {
            "phi": norm(theta - phi, exponent=4),
            "phi_gradient": norm(grad(theta) - t_j),
            "flux": norm(exact.flux - rho) + norm(div(exact.flux) - div(rho), exponent=4 / 3),
            "phi_gradient_l4": norm(grad(theta) - t_j, exponent=4),
        }
    names, state = (f"phi{j}", f"the boundary of phi{j}" if j else "scalar_boundary"), State(phi, rho, phi * u / 2)
    limits = None if known or scalar.source is not None else bounds
    balance = ScalarBalance(scalar.boundary, names, state, exact, flow, level=level, share=1 / 2, bounds=limits)

    b_j = u @ t_j / 2 - div(rho) - source(mesh, scalar.source, (), f"the source of phi{j}", supply)
    c_j = K @ t_j - phi * u / 2 - rho
    form = (
        (b_j * psi + c_j @ s_j - q @ t_j - phi * div(q)) * dx
        + balance.integral(lambda phi_D: q @ flow.n * phi_D)
        + balance.flux_conditions()
    )
    parts = {
        "scalar_balance": terms.residual(b_j, exponent=4 / 3),
        "scalar_constitutive": terms.residual(c_j),
        **balance.helmholtz_terms(t_j),
        "scalar_gradient": _gradient(t_j, phi),
        "scalar_trace": balance.value_term(_trace, phi),
    }
    unknowns = {f"phi{j}": whole_phi, f"phi{j}_gradient": t_j, f"flux{j}": rho}
    derived = {f"flux{j}": balance.whole_flux()} if level else {}
    return balance, Scheme(unknowns, form, parts, derived=derived, errors=errors)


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

    def _parts(self) -> tuple[Any, Mapping[str, Scalar]]:
        heat = Scalar(diffusivity=self.diffusivity, boundary=self.scalar_boundary, source=self.scalar_source)
        return 0.0, {"": heat}


@dataclass(frozen=True, kw_only=True, eq=False)
class BanachOberbeck(_Banach):
    """γu - div(2μ sym ∇u) + (∇u)u + ∇p = (ϑ·φ)g + f and div u = 0, with any number of transported scalars.

    It is the scheme of `BanachBoussinesq`. The scalars' fields are "phi1", "phi1_gradient", "flux1", "phi2" and so on.

    Parameters
    ----------
    viscosity : number, callable, or a dict of these by region
        μ as a NumPy function of the first scalar, or with one argument for each scalar.
    darcy : scalar or tensor
        γ ≥ 0.
    buoyancy : vector
        g, the force on a unit of the scalar.
    scalars : list of Scalar
    boundary, force, exact, weights
        As for every `Model`.
    """

    darcy: Any = 0.0
    scalars: Sequence[Scalar]

    def _parts(self) -> tuple[Any, Mapping[str, Scalar]]:
        if not isinstance(self.scalars, Sequence) or {type(scalar) for scalar in self.scalars} != {Scalar}:
            raise fem.InputError("scalars must be a list of one or more Scalar(...).")
        return self.darcy, {str(j): scalar for j, scalar in enumerate(self.scalars, 1)}
