"""The five schemes and their estimators in legacy FEniCS (Debian's python3-dolfin).

It shares no code with the library, and made the values in tests/data/reference.
"""

import time

import dolfin as df
import numpy as np
from box_meshes import alfeld
from ufl import (
    CellDiameter,
    FacetArea,
    FacetNormal,
    Identity,
    MaxFacetEdgeLength,
    SpatialCoordinate,
    as_matrix,
    as_vector,
    avg,
    cos,
    derivative,
    dev,
    div,
    dot,
    exp,
    grad,
    inner,
    inv,
    outer,
    pi,
    sin,
    sqrt,
    sym,
    tr,
)

df.set_log_level(40)
df.parameters["form_compiler"]["representation"] = "uflacs"


class Case:
    """A mesh with its measures, and the indicator terms that the estimators share."""

    def __init__(self, arrays, k, neumann=(), insulated=(), q_form=None, q_norm=None):
        pts, cells, fac, tags = arrays
        self.d = d = pts.shape[1]
        self.k, self.mesh = k, df.Mesh()
        ed = df.MeshEditor()
        ed.open(self.mesh, "triangle" if d == 2 else "tetrahedron", d, d)
        ed.init_vertices(len(pts))
        ed.init_cells(len(cells))
        for i, p in enumerate(pts):
            ed.add_vertex(i, p)
        for i, c in enumerate(cells):
            ed.add_cell(i, c.astype(np.uintp))
        ed.close()
        self.marks = df.MeshFunction("size_t", self.mesh, d - 1, 0)
        known = {tuple(sorted(f)): t for f, t in zip(fac.tolist(), tags.tolist(), strict=False)}
        self.mesh.init(d - 1, d)
        for f in df.facets(self.mesh):
            if f.exterior():
                self.marks[f] = known[tuple(sorted(f.entities(0).tolist()))]
        self.tags = sorted(set(tags.tolist()))
        self.neumann, self.insulated = tuple(neumann), tuple(insulated)
        self.dirichlet = tuple(t for t in self.tags if t not in neumann)
        self.fixed = tuple(t for t in self.tags if t not in insulated)
        self.x, self.n, self.I = SpatialCoordinate(self.mesh), FacetNormal(self.mesh), Identity(d)
        self.h = CellDiameter(self.mesh)
        self.he = FacetArea(self.mesh) if d == 2 else MaxFacetEdgeLength(self.mesh)
        q_form, q_norm = q_form or (14 if d == 2 else 10), q_norm or (24 if d == 2 else 14)

        def m(kind, q, **kw):
            return df.Measure(kind, domain=self.mesh, metadata={"quadrature_degree": q}, **kw)

        self.dx, self.ds = m("dx", q_form), m("ds", q_form, subdomain_data=self.marks)
        self.dX, self.dB, self.dS = m("dx", q_norm), m("ds", q_norm, subdomain_data=self.marks), m("dS", q_norm)
        self.volume = df.assemble(1 * self.dx)
        self.cell = self.mesh.ufl_cell()

    def RT(self):
        return df.FiniteElement("RT", self.cell, self.k + 1)

    def CG(self, n=None):
        return self.element("CG", self.k + 1, n)

    def DG(self, n=None):
        return self.element("DG", self.k, n)

    def element(self, family, degree, n):
        return df.VectorElement(family, self.cell, degree, dim=n) if n else df.FiniteElement(family, self.cell, degree)

    def space(self, elements):
        self.W = df.FunctionSpace(self.mesh, df.MixedElement(elements))
        self.w = df.Function(self.W)
        return list(df.split(self.w)), list(df.TestFunctions(self.W))

    def rows(self, parts):
        return as_matrix([[r[j] for j in range(self.d)] for r in parts])

    def traceless(self, c):
        d = self.d
        flat = [c[i] for i in range(d * d - 1)] + [-sum(c[i * d + i] for i in range(d - 1))]
        return as_matrix([flat[i * d : (i + 1) * d] for i in range(d)])

    def mean(self, f):
        return df.Constant(df.assemble(f * self.dX) / self.volume)

    def gauge(self, s):
        return s if self.neumann else s - self.mean(tr(s)) / self.d * self.I

    def level(self, p):
        return p if self.neumann else p - self.mean(p)

    def power(self, f, p=2, weight=1):
        return df.assemble(weight * (inner(f, f) if p == 2 else inner(f, f) ** (p / 2)) * self.dX)

    def norm(self, f, p=2):
        return self.power(f, p) ** (1 / p)

    def h1(self, f):
        return (self.power(f) + self.power(grad(f))) ** 0.5

    def hdiv(self, f):
        return (self.power(f) + self.power(div(f))) ** 0.5

    def on(self, tags, f):
        return df.assemble(f * self.dB(tags)) if tags else 0.0

    def tangential2(self, T, n):
        return inner(T, T) - inner(dot(T, n), dot(T, n))

    def curl(self, T):
        g = grad(T)
        rows = [g] if len(T.ufl_shape) == 1 else [g[i, :, :] for i in range(self.d)]
        return df.assemble(self.h**2 * sum(inner(r - r.T, r - r.T) for r in rows) / 2 * self.dX)

    def jump(self, T):
        return 2 * df.assemble(avg(self.he) * self.tangential2(T("+") - T("-"), self.n("+")) * self.dS)

    def tangent(self, T, exact, tags):
        return self.on(tags, self.he * self.tangential2(T - grad(exact), self.n))

    def trace(self, e, tags):
        return self.on(tags, inner(e, e))

    def trace_gradient(self, e, tags):
        return self.on(tags, self.tangential2(grad(e), self.n))

    def normal(self, e, tags):
        return self.on(tags, self.he * inner(dot(e, self.n), dot(e, self.n)))

    def solve(self, F, fluxes=(), values=(), gauge_dofs=None, tol=1e-10):
        """Newton from zero. `fluxes`: (subspace, exact field, tags), imposed by facet moments."""
        w, bcs = self.w, []
        for i, field, tags in fluxes:
            if not tags:
                continue
            a, b = df.split(df.TrialFunction(self.W))[i], df.TestFunctions(self.W)[i]
            M = df.as_backend_type(df.assemble(dot(a, self.n) * dot(b, self.n) * self.ds(tags))).mat()
            rhs = df.assemble(dot(field, self.n) * dot(b, self.n) * self.dB(tags)).get_local()
            mine = [df.DirichletBC(self.W.sub(i), df.Constant([0] * self.d), self.marks, t) for t in tags]
            dofs = np.array(sorted({j for bc in mine for j in bc.get_boundary_values()}), np.int32)
            vec = w.vector().get_local()
            vec[dofs] = np.linalg.solve(M.getValues(dofs, dofs), rhs[dofs])
            w.vector().set_local(vec)
            bcs += mine
        for i, field, tags in values:
            lift = np.array([field(p) for p in self.W.tabulate_dof_coordinates()])
            mine = [df.DirichletBC(self.W.sub(i), df.Constant(0), self.marks, t) for t in tags]
            dofs = sorted({j for bc in mine for j in bc.get_boundary_values()})
            vec = w.vector().get_local()
            vec[dofs] = lift[dofs]
            w.vector().set_local(vec)
            bcs += mine
        J, step = df.Form(derivative(F, w)), df.Function(self.W)
        F = df.Form(F)
        self.seconds = {"assemble": 0.0, "solve": 0.0}
        df.PETScOptions.set("mat_mumps_icntl_14", 200)
        for self.iterations in range(1, 40):
            t0 = time.perf_counter()
            A, b = df.assemble(J), df.assemble(F)
            for bc in bcs:
                bc.apply(A, b)
            t1 = time.perf_counter()
            df.solve(A, step.vector(), b, "mumps")
            self.seconds["assemble"] += t1 - t0
            self.seconds["solve"] += time.perf_counter() - t1
            w.vector().axpy(-1, step.vector())
            if step.vector().norm("l2") <= tol * w.vector().norm("l2"):
                return
        raise RuntimeError("Newton did not converge")

    def multiplier(self):
        return [] if self.neumann else [df.FiniteElement("R", self.cell, 0)]

    def constraint(self, z, y, s, tau):
        return 0 if self.neumann else z[-1] * tr(tau) + y[-1] * tr(s)

    def stress_bc(self, exact):
        return [(i, exact[i, :], self.neumann) for i in range(self.d)]

    def report(self, errors, total, terms, estimators):
        return {
            "cells": self.mesh.num_cells(),
            "dofs": self.W.dim() - len(self.multiplier()),
            "errors": {**errors, "total": total},
            "terms": terms,
            "estimators": estimators,
        }


def rss(*xs):
    return sum(x * x for x in xs) ** 0.5


def pick(terms, *names):
    return sum(terms[n] for n in names) ** 0.5


def forchheimer(c, ue, pe, nu=1.0, alpha=1.0, F=10.0, power=3.0):
    d, n, k1, k2 = c.d, c.n, nu, nu / 2
    z, y = c.space([c.RT()] * d + [c.CG(d)] + c.multiplier())
    s, u, tau, v = c.rows(z[:d]), z[d], c.rows(y[:d]), y[d]

    def drag(u):
        return F * (inner(u, u) + 1e-60) ** ((power - 2) / 2) * u

    pe = c.level(pe)
    se = nu * grad(ue) - outer(ue, ue) - pe * c.I
    f = alpha * ue + drag(ue) - div(se)
    G = dev(s + outer(u, u)) / nu
    form = (
        inner(G, tau)
        + dot(div(s) - drag(u) + f, div(tau)) / alpha
        + k1 * inner(grad(u) - G, grad(v))
        + c.constraint(z, y, s, tau)
    ) * c.dx
    if c.dirichlet:
        form += (k2 * dot(u - ue, v) - dot(tau * n, ue)) * c.ds(c.dirichlet)
    else:
        form += dot(alpha * u + drag(u) - div(s) - f, v) * c.dx
    c.solve(form, c.stress_bc(se))
    p = c.level(-tr(s + outer(u, u)) / d)
    e = {
        "sigma": c.hdiv(c.gauge(se) - s),
        "u": c.h1(ue - u),
        "p": c.norm(pe - p),
        "gradient": c.norm(grad(ue) - G),
        "vorticity": c.norm((grad(ue) - grad(ue).T - G + G.T) / 2),
        "cauchy_stress": c.norm(2 * nu * sym(grad(ue) - G) - (pe - p) * c.I),
    }
    t = {
        "gradient": c.power(grad(u) - G),
        "momentum": c.power(alpha * u + drag(u) - div(s) - f),
        "curl": c.curl(G),
        "jump": c.jump(G),
        "tangent": c.tangent(G, ue, c.dirichlet),
        "trace": c.trace(ue - u, c.dirichlet),
        "trace_gradient": c.trace_gradient(ue - u, c.dirichlet),
        "traction": c.normal(se - s, c.neumann),
    }
    both = ("gradient", "momentum", "trace", "traction")
    return c.report(
        e,
        rss(e["sigma"], e["u"]),
        t,
        {"helmholtz": pick(t, *both, "curl", "jump", "tangent"), "direct": pick(t, *both, "trace_gradient")},
    )


def navier_stokes(c, ue, pe, a0=3.0, a1=4.0, bounds=None):
    d, n = c.d, c.n
    m1, m2 = bounds or (a0, a0 + a1)
    L = max(m2, 2 * m2 - m1)
    k1 = k2 = m1 / L**2
    k3, k4 = m1 / 2, m1 / 4
    z, y = c.space([c.RT()] * d + [c.CG(d), c.DG(d * d - 1)] + c.multiplier())
    s, u, t, tau, v, r = c.rows(z[:d]), z[d], c.traceless(z[d + 1]), c.rows(y[:d]), y[d], c.traceless(y[d + 1])

    def law(t):
        return (a0 + a1 / sqrt(1 + inner(t, t))) * t

    pe = c.level(pe)
    se = law(grad(ue)) - outer(ue, ue) - pe * c.I
    f = -div(se)
    r1 = dev(s + outer(u, u)) - law(t)
    form = (
        inner(r1, k1 * tau - r)
        + inner(t, tau)
        + dot(u, div(tau))
        + dot(div(s) + f, k2 * div(tau) - v)
        + k3 * inner(grad(u) - t, grad(v))
        + c.constraint(z, y, s, tau)
    ) * c.dx
    form += (k4 * dot(u - ue, v) - dot(tau * n, ue)) * c.ds(c.dirichlet)
    c.solve(form, c.stress_bc(se))
    Q = df.FunctionSpace(c.mesh, c.DG(d))
    a, b, Pf = df.TrialFunction(Q), df.TestFunction(Q), df.Function(Q)
    df.LocalSolver(dot(a, b) * c.dx, dot(f, b) * c.dX).solve_local_rhs(Pf)
    e = {
        "t": c.norm(grad(ue) - t),
        "sigma": c.hdiv(c.gauge(se) - s),
        "u": c.h1(ue - u),
        "p": c.norm(pe - c.level(-tr(s + outer(u, u)) / d)),
    }
    T = {
        "constitutive": c.power(r1),
        "momentum": c.power(f + div(s)),
        "gradient": c.power(grad(u) - t),
        "oscillation": c.power(f - Pf),
        "curl": c.curl(t),
        "jump": c.jump(t),
        "tangent": c.tangent(t, ue, c.dirichlet),
        "trace": c.trace(ue - u, c.dirichlet),
        "trace_gradient": c.trace_gradient(ue - u, c.dirichlet),
        "traction": c.normal(se - s, c.neumann),
    }
    both = ("constitutive", "momentum", "gradient", "trace", "traction")
    return c.report(
        e,
        rss(e["t"], e["sigma"], e["u"]),
        T,
        {
            "helmholtz": pick(T, *both, "oscillation", "curl", "jump", "tangent"),
            "direct": pick(T, *both, "trace_gradient"),
        },
    )


def boussinesq(c, ue, pe, phie, K, kappa456, mu=0.5):
    d, n = c.d, c.n
    k1, k2, k3 = mu, 1.0, mu**2 / 2
    k4, k5, k6 = kappa456
    g = as_vector([0] * (d - 1) + [-1])
    z, y = c.space([c.RT()] * d + [c.CG(d), c.RT(), c.CG()] + c.multiplier())
    s, tau = c.rows(z[:d]), c.rows(y[:d])
    (u, rho, phi), (v, q, psi) = z[d : d + 3], y[d : d + 3]
    pe = c.level(pe)
    se, re = mu * grad(ue) - outer(ue, ue) - pe * c.I, K * grad(phie) - phie * ue
    f, src = -div(se) - phie * g, -div(re)
    S, H = dev(s + outer(u, u)), inv(K) * (rho + phi * u)
    form = (
        inner(S, tau)
        + mu * dot(u, div(tau))
        + dot(div(s) + phi * g + f, k2 * div(tau) - mu * v)
        + k1 * inner(mu * grad(u) - S, grad(v))
        + dot(H, q)
        + phi * div(q)
        + (div(rho) + src) * (k5 * div(q) - psi)
        + k4 * dot(grad(phi) - H, grad(psi))
        + c.constraint(z, y, s, tau)
    ) * c.dx
    form += (k3 * dot(u - ue, v) - mu * dot(tau * n, ue)) * c.ds(c.dirichlet)
    form += (k6 * (phi - phie) * psi - dot(q, n) * phie) * c.ds(c.fixed)
    c.solve(form, c.stress_bc(se) + [(d + 1, re, c.insulated)])
    e = {
        "sigma": c.hdiv(c.gauge(se) - s),
        "u": c.h1(ue - u),
        "flux": c.hdiv(re - rho),
        "phi": c.h1(phie - phi),
        "p": c.norm(pe - c.level(-tr(s + outer(u, u)) / d)),
    }
    T = {
        "gradient": c.power(mu * grad(u) - S),
        "momentum": c.power(div(s) + phi * g + f),
        "curl": c.curl(S),
        "jump": c.jump(S),
        "tangent": c.tangent(S, mu * ue, c.dirichlet),
        "trace": c.trace(ue - u, c.dirichlet),
        "traction": c.normal(se - s, c.neumann),
        "scalar_gradient": c.power(grad(phi) - H),
        "scalar_balance": c.power(div(rho) + src),
        "scalar_curl": c.curl(H),
        "scalar_jump": c.jump(H),
        "scalar_tangent": c.tangent(H, phie, c.fixed),
        "scalar_trace": c.trace(phie - phi, c.fixed),
        "scalar_flux": c.normal(re - rho, c.insulated),
    }
    return c.report(e, rss(e["sigma"], e["u"], e["flux"], e["phi"]), T, {"helmholtz": pick(T, *T)})


def sedimentation(c, ue, pe, phie, Kinv, beta, kappa, a=0.35, force=None):
    """`force` is the vector f of f*phi; None takes the whole momentum source as f*phi."""
    d, n, (k1, k2) = c.d, c.n, kappa
    down = as_vector([0] * (d - 1) + [-1])
    z, y = c.space([c.RT()] * d + [c.CG(d), c.CG()] + c.multiplier())
    s, u, phi, tau, v, psi = c.rows(z[:d]), z[d], z[d + 1], c.rows(y[:d]), y[d], y[d + 1]

    def mu(f):
        return (1 - a * f) ** -2

    def flux(f, u):
        return (f + (1 - a * f) ** 2) * grad(f) - f * u - a * f * (1 - a * f) ** 2 * down

    pe = c.level(pe)
    se = mu(phie) * grad(ue) - pe * c.I
    load = Kinv * ue - div(se)
    body = load / phie * phi if force is None else force * (phi - phie) + load
    src = beta * phie - div(flux(phie, ue))
    G, m, q = dev(s) / mu(phi), Kinv * u - div(s) - body, flux(phi, u)
    form = (
        inner(G, tau)
        + dot(u, div(tau))
        + dot(m, v - k2 * div(tau))
        + k1 * inner(grad(u) - G, grad(v))
        + dot(q, grad(psi))
        + (beta * phi - src) * psi
        + c.constraint(z, y, s, tau)
    ) * c.dx
    form -= dot(tau * n, ue) * c.ds(c.dirichlet)
    if c.insulated:
        form -= dot(flux(phie, ue), n) * psi * c.ds(c.insulated)
    c.solve(form, c.stress_bc(se), [(d + 1, lambda p: phie(tuple(p)), c.fixed)])
    e = {"sigma": c.hdiv(c.gauge(se) - s), "u": c.h1(ue - u), "phi": c.h1(phie - phi), "p": c.norm(pe + tr(s) / d)}
    e["quasi"] = rss(e["u"], e["phi"], c.norm(div(se - s)), c.norm(grad(ue) - G))
    T = {
        "momentum": c.power(m),
        "gradient": c.power(grad(u) - G),
        "curl": c.curl(G),
        "jump": c.jump(G),
        "tangent": c.tangent(G, ue, c.dirichlet),
        "trace": c.trace(ue - u, c.dirichlet),
        "trace_gradient": c.trace_gradient(ue - u, c.dirichlet),
        "traction": c.normal(se - s, c.neumann),
        "scalar_balance": c.power(src - beta * phi + div(q), weight=c.h**2),
        "scalar_jump": 2 * df.assemble(avg(c.he) * dot(q("+") - q("-"), n("+")) ** 2 * c.dS),
        "scalar_flux": c.normal(q - flux(phie, ue), c.insulated),
    }
    both = ("momentum", "gradient", "trace", "traction", "scalar_balance", "scalar_jump", "scalar_flux")
    return c.report(
        e,
        rss(e["sigma"], e["u"], e["phi"]),
        T,
        {"helmholtz": pick(T, *both, "curl", "jump", "tangent"), "direct": pick(T, *both, "trace_gradient")},
    )


def oberbeck(c, ue, pe, phies, Ks, theta, gamma):
    """The Banach-space scheme with len(phies) scalars; `c` is already barycentrically split."""
    d, n, N = c.d, c.n, len(phies)
    g = as_vector([0] * (d - 1) + [-1])
    z, y = c.space([c.RT()] * d + [c.DG(d), c.DG(d * d - 1)] + [c.RT(), c.DG(), c.DG(d)] * N + c.multiplier())
    s, u, t, tau, v, r = c.rows(z[:d]), z[d], c.traceless(z[d + 1]), c.rows(y[:d]), y[d], c.traceless(y[d + 1])
    at = [d + 2 + 3 * j for j in range(N)]
    phis = [z[i + 1] for i in at]

    def buoyancy(fs):
        return sum(a * f for a, f in zip(theta, fs, strict=False)) * g

    pe = c.level(pe)
    se = 2 * exp(-phies[0]) * sym(grad(ue)) - outer(ue, ue) / 2 - pe * c.I
    f = gamma * ue - div(se) + grad(ue) * ue / 2 - buoyancy(phies)
    m = gamma * u - div(s) + t * u / 2 - buoyancy(phis) - f
    law = 2 * exp(-phis[0]) * sym(t) - dev(outer(u, u) / 2 + s)
    form = (dot(m, v) + inner(law, r) - inner(tau, t) - dot(u, div(tau)) + c.constraint(z, y, s, tau)) * c.dx
    form += dot(tau * n, ue) * c.ds(c.dirichlet)
    bcs, scalars = c.stress_bc(se), []
    for i, phie, K in zip(at, phies, Ks, strict=False):
        (rho, phi, tt), (q, psi, rr) = z[i : i + 3], y[i : i + 3]
        re = K * grad(phie) - phie * ue / 2
        balance = -div(rho) + dot(u, tt) / 2 - (-div(re) + dot(ue, grad(phie)) / 2)
        fourier = K * tt - phi * u / 2 - rho
        form += (balance * psi + dot(fourier, rr) - dot(q, tt) - phi * div(q)) * c.dx + dot(q, n) * phie * c.ds(c.fixed)
        bcs.append((i, re, c.insulated))
        scalars.append((rho, phi, tt, phie, re, balance, fourier))
    c.solve(form, bcs)

    def hdiv(f):
        return c.norm(f) + c.norm(div(f), 4 / 3)

    e = {
        "u": c.norm(ue - u, 4),
        "t": c.norm(grad(ue) - t),
        "sigma": hdiv(c.gauge(se) - s),
        "phi": 0,
        "phi_gradient": 0,
        "flux": 0,
    }
    T = {
        "momentum": c.power(m, 4 / 3),
        "constitutive": c.power(law),
        "curl": c.curl(t),
        "jump": c.jump(t),
        "tangent": c.tangent(t, ue, c.dirichlet),
        "traction": c.normal(se - s, c.neumann),
        "gradient": c.power(t - grad(u), 4, c.h**4),
        "trace": c.on(c.dirichlet, c.he * inner(ue - u, ue - u) ** 2),
    }
    for rho, phi, tt, phie, re, balance, fourier in scalars:
        e["phi"] += c.norm(phie - phi, 4)
        e["phi_gradient"] += c.norm(grad(phie) - tt)
        e["flux"] += hdiv(re - rho)
        for name, value in {
            "balance": c.power(balance, 4 / 3),
            "constitutive": c.power(fourier),
            "curl": c.curl(tt),
            "jump": c.jump(tt),
            "tangent": c.tangent(tt, phie, c.fixed),
            "flux": c.normal(re - rho, c.insulated),
            "gradient": c.power(tt - grad(phi), 4, c.h**4),
            "trace": c.on(c.fixed, c.he * (phie - phi) ** 4),
        }.items():
            T["scalar_" + name] = T.get("scalar_" + name, 0) + value
    total = sum(e.values())
    e["p"] = c.norm(pe - c.level(-tr(s + outer(u, u) / 2) / d))
    low, high = ("momentum", "scalar_balance"), ("gradient", "trace", "scalar_gradient", "scalar_trace")
    value = (
        sum(T[x] for x in low) ** 0.75
        + pick(T, *[x for x in T if x not in low + high])
        + sum(T[x] for x in high) ** 0.25
    )
    return c.report(e, total, T, {"helmholtz": value})


def verification(model, arrays, k, mixed, **kw):
    """The `verify` and `verify-mixed` examples."""
    c = Case(alfeld(*arrays) if model.startswith("banach") else arrays, k, *(((2,), (4,)) if mixed else ()), **kw)
    x, d = c.x, c.d
    S, C = [sin(pi * x[i]) for i in range(d)], [cos(pi * x[i]) for i in range(d)]
    u = as_vector(
        [S[0] * C[1], -C[0] * S[1]] if d == 2 else [S[0] * C[1] * C[2], -2 * C[0] * S[1] * C[2], C[0] * C[1] * S[2]]
    )
    total = sum(x[i] for i in range(d))
    p = C[0] * exp(total - x[0])
    phi1, phi2 = 0.5 + 0.3 * sin(x[0] + 2 * total), exp(-dot(x, x))
    K = as_matrix([[exp(-x[i]) if i == j else x[i] / 10 for j in range(d)] for i in range(d)])
    run = {
        "forchheimer": lambda: forchheimer(c, u, p, nu=0.7, alpha=2.0, F=10.0, power=3.5),
        "navier-stokes": lambda: navier_stokes(c, u, p),
        "boussinesq": lambda: boussinesq(c, u, p, phi1, K, (0.2, 0.3, 0.4), mu=0.8),
        "sedimentation": lambda: sedimentation(
            c, u, p, phi1, 2.0, 0.35, (0.4, 0.1), force=as_vector([0] * (d - 1) + [-1])
        ),
        "banach-boussinesq": lambda: oberbeck(c, u, p, [phi1], [K], [1.0], 0.0),
        "banach-oberbeck": lambda: oberbeck(c, u, p, [phi1, phi2], [K, c.I], [1.0, 0.5], 1.0),
    }
    return c, run[model]()
