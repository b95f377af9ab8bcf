"""Weak forms: sums of integrals that are linear in the test functions, and of the conditions that go with them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem.errors import InputError
from fem.field import Field, test_function
from fem.measures import Measure
from fem.symbolic.expression import Expression, as_expression
from fem.symbolic.operators import inner, normal


@dataclass(frozen=True, eq=False)
class Integral:
    """If `replaces` is set, the integral takes the place of that field's equations on the facets."""

    integrand: Expression
    measure: Measure
    replaces: Field | None = None


@dataclass(frozen=True, eq=False)
class FixedValue:
    field: Field
    value: Any
    measure: Measure


@dataclass(frozen=True, eq=False)
class FixedLevel:
    field: Field
    mode: Any
    pieces: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Form:
    """The left-hand side of a discrete problem F(unknowns; test functions) = 0.

    Write one as ``inner(grad(u), grad(v)) * dx - g * v * ds("wall")``, and add `fixed_value`, `normal_condition` and
    `fixed_level` to it. It may be nonlinear in the unknowns in any way.
    """

    _parts: tuple[Integral | FixedValue | FixedLevel, ...] = ()

    def __add__(self, other: Form | int) -> Form:
        if isinstance(other, Form):
            return Form(self._parts + other._parts)
        if isinstance(other, int) and other == 0:  # where sum() starts
            return self
        return NotImplemented

    __radd__ = __add__

    def __neg__(self) -> Form:
        return Form(
            tuple(Integral(-p.integrand, p.measure, p.replaces) if isinstance(p, Integral) else p for p in self._parts)
        )

    def __sub__(self, other: Form) -> Form:
        return self + -other


def integral(integrand: Any, measure: Measure) -> Form:
    integrand = as_expression(integrand)
    if integrand.shape:
        raise InputError(f"An integrand must be a scalar, but this one has the shape {integrand.shape}; use inner().")
    if measure.kind == "interior":
        raise InputError("A weak form cannot hold integrals over interior facets (dS); only dx and ds are assembled.")
    return Form((Integral(integrand, measure),))


def fixed_value(field: Field, value: Any, on: Measure) -> Form:
    """The essential condition `field` = `value` on facets such as ``ds("wall")``, imposed by interpolation."""
    if on.kind != "facets" or not field.space.element.on_facet.any():
        raise InputError("fixed_value needs facets, as in ds('wall'), and a field with degrees of freedom on them.")
    return Form((FixedValue(field, value, on),))


def normal_condition(field: Field, residual: Expression, on: Measure) -> Form:
    """Replace the equations of an "RT" field's dofs on boundary facets by ∫_e residual · λ = 0 for λ in P_k(e).

    With ``residual = sigma @ n - t`` this makes σn the L² projection of t. The residual may be nonlinear.
    """
    if on.kind != "facets" or not field.space.element.is_vector:
        raise InputError("normal_condition needs an 'RT' field and facets, as in ds('outlet').")
    return Form((Integral(inner(residual, test_function(field) @ normal(field.mesh)), on, field),))


def fixed_level(field: Field, mode: Any = 1.0, pieces: np.ndarray | None = None) -> Form:
    """The condition ∫ field · mode = 0, for a field that the equations fix only up to multiples of `mode`.

    Parameters
    ----------
    field : Field
    mode : array_like
        A constant that is a null vector of the Jacobian from both sides: 1 for a pressure, I for a pseudostress.
    pieces : ndarray of bool, shape (pieces,), optional
        The connected pieces of the mesh on which the level is free; by default all, each with its own level.
    """
    return Form((FixedLevel(field, mode, pieces),))
