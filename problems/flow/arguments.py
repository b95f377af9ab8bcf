"""What a user states about a flow."""

import keyword
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

import fem
from problems.conditions import Conditions

_TAKEN = [
    "x",
    "t",
    "shear_rate",
    "u",
    "p",
    "vorticity",
    "viscosity",
    "cauchy_stress",
    "stream_function",
    "u_bubble",
    "flow_rate",
    "force",
    "flow",
    "transport",
    "total",
    "energy",
    "residual",
    "cells",
    "dofs",
    "h",
    "iterations",
    "goal",
    "goal_error",
    "momentum",
    "mass",
    "stress",
]


@dataclass(frozen=True, kw_only=True, eq=False)
class Transport:
    """A scalar φ of a `Flow`, such as a temperature, with S ∂φ/∂t + c u·∇φ + div(d - K∇φ) = s.

    Parameters
    ----------
    diffusivity : scalar or tensor
        K: a conductivity, if `capacity` is ρ c_p. It may be zero.
    capacity : scalar
        c ≥ 0, the factor of what the fluid carries. With K = c = 0 and a `storage`, the scalar does not move.
    storage : scalar, optional
        S ≥ 0; by default c times the porosity.
    drift : vector
        d, a further flux, such as that of settling. `laws.HinderedSettling` points down the last axis.
    source : scalar
        s, what is made in unit volume and time. Reactions belong here.
    boundary : condition, or dict of conditions by facet tag
        `ScalarValue`, `ScalarFlux`, `ScalarOutflow` or `ScalarExchange`. A scalar that does not move needs none.
    """

    diffusivity: Any
    capacity: Any = 1.0
    storage: Any = None
    drift: Any = 0.0
    source: Any = 0.0
    boundary: Conditions = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Arguments:
    """The arguments of `Flow`, which documents them."""

    viscosity: Any
    density: Any = 1.0
    porosity: Any = None
    darcy: Any = 0.0
    forchheimer: Any = 0.0
    power: float = 3.0
    force: Any = 0.0
    source: Any = 0.0
    boundary: Conditions = None
    scalars: Mapping[str, Transport] = field(default_factory=dict)
    solid: Any = ()
    axisymmetric: bool = False
    swirl: bool = False
    strain: str = "symmetric"
    exact: Mapping[str, Any] | None = None
    weights: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.power, Real) and 2 <= float(self.power) < np.inf):
            raise fem.InputError(f"power is {self.power!r}; the drag F |u|^(power - 2) u needs 2 or more, usually 3.")
        if self.strain not in ("symmetric", "gradient"):
            raise fem.InputError(f"strain is {self.strain!r}; choose from symmetric, gradient.")
        if self.swirl and not self.axisymmetric:
            raise fem.InputError(
                "swirl=True is the motion round the axis of a body of revolution: add axisymmetric=True."
            )
        if not isinstance(self.scalars, Mapping) or not all(isinstance(s, Transport) for s in self.scalars.values()):
            raise fem.InputError('scalars must be a dict of Transport by name, as in {"T": Transport(diffusivity=1)}.')
        taken = [*_TAKEN, *["swirl"] * self.swirl]
        for name in self.scalars:
            if not str(name).isidentifier() or keyword.iskeyword(name) or name in taken or name.endswith("_trace"):
                raise fem.InputError(
                    f"A scalar cannot be called {name!r}. Its name stands for it in functions, as in lambda T: ..., so "
                    f"choose a Python name other than {', '.join(taken)}."
                )
        keys = ["u", "p", *self.scalars]
        if self.exact is not None and (not isinstance(self.exact, Mapping) or set(self.exact) != set(keys)):
            raise fem.InputError(f"exact must be a dict with just the keys {keys}.")
