"""The norms in which errors are measured."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil

import fem


@dataclass(frozen=True, eq=False)
class Norm:
    """A sum of L^p norms that is yet to be computed. Make one with `norm`, and add them with ``+``."""

    _parts: tuple[tuple[fem.Expression, float], ...] = ()

    def __add__(self, other: Norm) -> Norm:
        return Norm(self._parts + other._parts)


def norm(*expressions: fem.Expression, exponent: float = 2) -> Norm:
    """(Σ ∫ |e|^exponent)^(1/exponent) over the `expressions`; so ``norm(e, grad(e))`` is the H¹ norm."""
    return Norm(((sum(fem.inner(e, e) ** (exponent / 2) for e in expressions), exponent),))  # type: ignore[arg-type]


def evaluate_norms(norms: Mapping[str, Norm], degree: int, least_degree: int) -> dict[str, float]:
    """All of `norms`, of errors that are like polynomials of `degree`. Those with one quadrature share the work."""
    by_degree = defaultdict(list)
    for name, value in norms.items():
        for integrand, p in value._parts:
            by_degree[max(least_degree, ceil(p) * degree + 2, 2 * degree + 4)].append((name, integrand, p))
    values = dict.fromkeys(norms, 0.0)
    for rule_degree, parts in by_degree.items():
        integrals = fem.integrate([integrand for _, integrand, _ in parts], degree=rule_degree)
        for (name, _, p), integral in zip(parts, integrals, strict=True):
            values[name] += float(integral ** (1 / p))
    return values
