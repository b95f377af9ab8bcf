"""Water in a bent pipe, from a Gmsh file with straight cells and in SI units."""

import numpy as np

import fem
from estimators import Solution
from estimators.internal import require_positive
from problems.conditions import Outflow, Velocity
from problems.examples.example import Example, shipped_mesh
from problems.flow import Flow
from problems.means import pressure_drop

VISCOSITY, DENSITY = 1e-3, 1e3
DIAMETER, RADIUS = 0.01, 0.08  # of the pipe, and of the bend's centre line
_DEVELOPED = {"at 90": np.radians(90), "at 160": np.radians(160)}  # sections of the bend


def white(dean: float) -> float:
    """The friction of developed flow in a curved pipe over that in a straight one, for Dean numbers up to 2000.

    It is White's fit to measurements (Proc. R. Soc. Lond. A 123, 1929, 645-663).
    """
    return 1 / (1 - max(1 - (11.6 / dean) ** 0.45, 0) ** (1 / 0.45))


def bend(reynolds: float = 200, mesh: fem.Mesh | None = None) -> Example:
    """Water in a pipe that turns through 180°; gives the pressure drop, and the friction beside White's."""
    require_positive(reynolds=reynolds)
    mesh, speed = fem.curve(mesh or shipped_mesh("bend"), "wall"), reynolds * VISCOSITY / (DENSITY * DIAMETER)
    inlet = Velocity(lambda x: [0, 0, 2 * speed * (1 - ((x[0] - RADIUS) ** 2 + x[1] ** 2) * 4 / DIAMETER**2)])
    water = Flow(
        viscosity=VISCOSITY, density=DENSITY, boundary={"inlet": inlet, "outlet": Outflow(), "wall": Velocity(0)}
    )

    def quantities(solution: Solution) -> dict[str, float]:
        found = {"pressure_drop": pressure_drop(solution, "inlet", "outlet")}
        if _DEVELOPED.keys() <= mesh.facet_tags.keys():
            (first, start), (second, end) = _DEVELOPED.items()
            poiseuille = 32 * VISCOSITY * speed / DIAMETER**2 * RADIUS * (end - start)
            found["friction_ratio"] = pressure_drop(solution, first, second) / poiseuille
            found["white"] = white(reynolds * np.sqrt(DIAMETER / (2 * RADIUS)))
        return found

    return Example(water, mesh, 2, {"levels": 2, "quantities": quantities})


EXAMPLES = {"bend": bend}
