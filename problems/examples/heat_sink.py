"""A heat sink in a duct, from a Gmsh file and in SI units, with most kinds of condition and region at once."""

import numpy as np

import fem
from estimators import Solution
from estimators.internal import require_positive
from problems.conditions import Outflow, ScalarExchange, ScalarFlux, ScalarOutflow, ScalarValue, Slip, Velocity
from problems.examples.example import Example, shipped_mesh
from problems.flow import Flow, Transport
from problems.functionals import flow_rate, scalar_flux
from problems.means import mean

ROOM = 293.15
MEANINGS = {
    "air_flow": "the air that passes, in m^3/s for a metre of depth",
    "chip": "the chip's mean temperature, in K",
    "from_fins": "the heat that the fins give to the air, in W for a metre of depth",
    "to_air": "the heat that leaves with the air, which should be the same",
    "to_room": "the rest of the chip's heat, which leaves through its back",
}


def heat_sink(pressure: float = 0.2, power: float = 30, mesh: fem.Mesh | None = None) -> Example:
    """A fan blows air over a finned sink on a chip; gives the chip's temperature and the heat balance."""
    require_positive(pressure=pressure, power=power)
    mesh = mesh or shipped_mesh("heat-sink")
    chip, viscosity = mesh.cell_measures[mesh.tagged_cells("chip")].sum(), 1.8e-5
    heat = Transport(
        diffusivity={"sink": 200, "chip": 10, ...: 0.026},
        capacity=1.2 * 1005,
        source={"chip": power / chip, ...: 0},
        boundary={
            "inlet": ScalarValue(ROOM),
            "outlet": ScalarOutflow(),
            "back": ScalarExchange(10, ROOM),
            ...: ScalarFlux(0),
        },
    )
    air = Flow(
        viscosity=viscosity,
        density=1.2,
        darcy={"filter": viscosity / np.array([2e-7, 2e-9]) * np.eye(2), ...: 0},  # a honeycomb, open along x
        solid=("sink", "chip"),
        boundary={
            "inlet": Outflow(pressure=pressure),
            "outlet": Outflow(),
            "symmetry": Slip(),
            ("floor", "baffles"): Velocity(0),
        },
        scalars={"T": heat},
    )

    def quantities(solution: Solution) -> dict[str, float]:
        return {
            "air_flow": flow_rate(solution, "outlet"),
            "chip": mean(solution, "T", fem.dx("chip")),
            "from_fins": scalar_flux(solution, "fins", direction="air"),
            "to_air": scalar_flux(solution, ("inlet", "outlet")),
            "to_room": scalar_flux(solution, "back"),
        }

    return Example(air, mesh, 2, {"max_dofs": 100_000, "fraction": 0.8, "quantities": quantities}, meanings=MEANINGS)


EXAMPLES = {"heat-sink": heat_sink}
