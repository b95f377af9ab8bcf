"""Scalars that do not diffuse, everywhere or in places, and those that do not move at all."""

import numpy as np

import fem
from estimators.internal import at_centres, is_zero
from fem import Expression
from problems.flow.arguments import Transport
from problems.flow.data import Data
from problems.flow.domain import Domain
from problems.flow.fields import Fields

# Of what the flow could carry across a facet. Without diffusion, this sets the value on one that it runs along.
_LEAST_TRANSFER = 1e-8


def may_not_diffuse(name: str, scalar: Transport, data: Data) -> bool:
    """Whether the diffusivity vanishes somewhere, or goes with the velocity, which may. Any other must be positive."""
    label = f"the diffusivity of {name}"
    if (needs := data.needs(scalar.diffusivity, label, name)) - {"x"}:
        return bool(needs & ({"u", "speed", "swirl"} - data.windows.keys()))
    K = data(scalar.diffusivity, (data.domain.dim,) * 2, label, own=name)
    return bool((at_centres(fem.det(K)) == 0).any())


def is_immobile(name: str, scalar: Transport, data: Data) -> bool:
    """Whether it neither diffuses, nor drifts, nor goes with the fluid."""
    dim, label = data.domain.dim, f"a coefficient of {name}"
    parts = (scalar.capacity, ()), (scalar.diffusivity, (dim, dim)), (scalar.drift, (dim,))
    return all(not callable(part) and _vanishes(part, shape, label, data) for part, shape in parts)


def _vanishes(value: object, shape: tuple[int, ...], label: str, data: Data) -> bool:
    try:
        return is_zero(data(value, shape, label))
    except fem.InputError:  # it is a law; or it is wrong, which will show under its own name
        return False


def least_transfer(domain: Domain, fields: Fields, capacity: Expression) -> Expression:
    """Between a cell and a facet, for each unit of the gap. It is positive at rest too."""
    return _LEAST_TRANSFER * capacity * (np.abs(fields.stream.cell).sum() + fields.typical_shear * domain.h)
