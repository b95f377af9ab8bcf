"""The norms in which errors are measured."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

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


def evaluate_norms(norms: Mapping[str, Norm], degree: int) -> dict[str, float]:
    """All of `norms` in one pass over the mesh, so that they share the work."""
    integrands = [integrand for value in norms.values() for integrand, _ in value._parts]
    integrals = iter(fem.integrate(integrands, degree=degree) if integrands else [])
    return {name: float(sum(next(integrals) ** (1 / p) for _, p in value._parts)) for name, value in norms.items()}
