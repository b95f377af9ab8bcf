"""The models, their boundary conditions and laws, and the examples."""

from problems import examples, laws
from problems.conditions import Outflow, ScalarFlux, ScalarOutflow, ScalarValue, Traction, Velocity
from problems.functionals import flow_rate, force, scalar_flux
from problems.model import Model
from problems.models.banach import BanachBoussinesq, BanachOberbeck, Scalar
from problems.models.boussinesq import Boussinesq
from problems.models.forchheimer import BrinkmanForchheimer
from problems.models.navier_stokes import NavierStokes
from problems.models.sedimentation import Sedimentation
from problems.scales import Scales

__all__ = [
    "BanachBoussinesq",
    "BanachOberbeck",
    "Boussinesq",
    "BrinkmanForchheimer",
    "Model",
    "NavierStokes",
    "Outflow",
    "Scalar",
    "ScalarFlux",
    "ScalarOutflow",
    "ScalarValue",
    "Scales",
    "Sedimentation",
    "Traction",
    "Velocity",
    "examples",
    "flow_rate",
    "force",
    "laws",
    "scalar_flux",
]
