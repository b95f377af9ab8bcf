"""The kinds of term that residual error estimators are made of. All are the same in 2D and 3D.

G is a field that approximates a gradient, G_τ its part along a facet, and h_K and h_e are longest edges.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import fem
from fem import Expression, Measure

__all__ = [
    "Term",
    "curl",
    "jump",
    "normal_jump",
    "normal_residual",
    "oscillation",
    "residual",
    "tangent",
    "trace",
    "trace_gradient",
]


@dataclass(frozen=True, eq=False)
class Term:
    """A sum of integrals of weight × |r|^exponent, which gives one number for each cell. Terms add with ``+``.

    ``Term()`` is zero. Make others with the functions of this module.
    """

    _integrals: tuple[tuple[Expression, Measure], ...] = ()
    exponent: float = 2

    def __add__(self, other: Term) -> Term:
        if not (self._integrals and other._integrals):
            return self if self._integrals else other
        if self.exponent != other.exponent:
            raise fem.InputError("Terms with different exponents cannot be added; give each its own name.")
        return Term(self._integrals + other._integrals, self.exponent)

    def weighted(self, factor: float, power: float = 0) -> Term:
        """This term with the further weight factor × h^power, where h is h_K in cells and h_e on facets."""
        return Term(
            tuple(
                (factor * (_h_cell if over.kind == "cells" else _h_facet)(integrand) ** power * integrand, over)
                for integrand, over in self._integrals
            ),
            self.exponent,
        )


def residual(r: Expression, over: Measure = fem.dx, *, weight: Any = 1, exponent: float = 2) -> Term:
    """∫ weight |r|^exponent over each cell, or over its facets in `over`. The other kinds are cases of this one."""
    return Term(((weight * fem.inner(r, r) ** (exponent / 2), over),), exponent)


def _h_cell(a: Expression) -> Expression:
    return fem.cell_size(a.mesh)  # type: ignore[arg-type]


def _h_facet(a: Expression) -> Expression:
    return fem.facet_size(a.mesh)  # type: ignore[arg-type]


def curl(G: Expression) -> Term:
    """h_K² ‖curl G‖² on each cell, row by row."""
    return residual(fem.curl(G), weight=_h_cell(G) ** 2)


def jump(G: Expression) -> Term:
    """Σ h_e ‖[G_τ]‖² over a cell's interior facets."""
    return residual(fem.tangential(fem.jump(G)), fem.dS, weight=_h_facet(G))


def normal_jump(flux: Expression) -> Term:
    """Σ h_e ‖[flux · n]‖² over a cell's interior facets."""
    return normal_residual(fem.jump(flux) @ fem.normal(flux.mesh), fem.dS)  # type: ignore[arg-type]


def normal_residual(r: Expression, over: Measure) -> Term:
    """Σ h_e ‖r‖² over a cell's facets in `over`, for the residual r of a traction or a flux."""
    return residual(r, over, weight=_h_facet(r))


def tangent(G: Expression, datum: Expression, over: Measure) -> Term:
    """Σ h_e ‖(G - ∇datum)_τ‖² over a cell's facets in `over`."""
    return residual(fem.tangential(G - fem.grad(datum)), over, weight=_h_facet(G))


def trace(field: Expression, datum: Expression, over: Measure) -> Term:
    """Σ ‖datum - field‖² over a cell's facets in `over`."""
    return residual(datum - field, over)


def trace_gradient(field: Expression, datum: Expression, over: Measure) -> Term:
    """Σ ‖∇(datum - field)_τ‖² over a cell's facets in `over`."""
    return residual(fem.tangential(fem.grad(datum - field)), over)


def oscillation(f: Expression, order: int) -> Term:
    """‖f - P_k f‖² on each cell, with P_k the L² projection."""
    return residual(f - fem.cellwise_projection(f, order))


def integrals_of(term: Term) -> tuple[tuple[Expression, Measure], ...]:
    return term._integrals
