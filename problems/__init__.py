"""The models, their boundary conditions and laws, and the examples."""

from problems import examples, goals, laws
from problems.conditions import (
    FlowRate,
    Outflow,
    ScalarExchange,
    ScalarFlux,
    ScalarOutflow,
    ScalarValue,
    Slip,
    Traction,
    Velocity,
)
from problems.flow import Flow, Transport
from problems.functionals import flow_rate, force, scalar_flux, torque
from problems.means import bulk, mean, pressure_drop
from problems.papers import (
    BanachBoussinesq,
    BanachOberbeck,
    Boussinesq,
    BrinkmanForchheimer,
    Model,
    NavierStokes,
    Scalar,
    Scales,
    Sedimentation,
)
from problems.particles import Paths, pathlines, residence_times

__all__ = [
    "BanachBoussinesq",
    "BanachOberbeck",
    "Boussinesq",
    "BrinkmanForchheimer",
    "Flow",
    "FlowRate",
    "Model",
    "NavierStokes",
    "Outflow",
    "Paths",
    "Scalar",
    "ScalarExchange",
    "ScalarFlux",
    "ScalarOutflow",
    "ScalarValue",
    "Scales",
    "Sedimentation",
    "Slip",
    "Traction",
    "Transport",
    "Velocity",
    "bulk",
    "examples",
    "flow_rate",
    "force",
    "goals",
    "laws",
    "mean",
    "pathlines",
    "pressure_drop",
    "residence_times",
    "scalar_flux",
    "torque",
]
