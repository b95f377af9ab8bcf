"""A solute breaks through a column of adsorbent, in SI units."""

import numpy as np

import fem
from estimators import Solution
from estimators.internal import require_positive
from problems.conditions import FlowRate, Outflow, ScalarFlux, ScalarOutflow, Slip
from problems.examples.example import Example
from problems.flow import Flow, Transport
from problems.means import bulk, pressure_drop

VISCOSITY, DENSITY, DIFFUSIVITY = 1e-3, 1e3, 1e-9
RADIUS, LENGTH, GRAIN, POROSITY = 0.025, 0.2, 2e-3, 0.4
DISPERSIVITY = 2 * GRAIN
PARTITION, UPTAKE = 3.0, 0.02  # what the grains hold in equilibrium, by volume of bed; and the rate at which they do
# Ergun's law (Chem. Eng. Prog. 48, 1952, 89-94).
DARCY = 150 * VISCOSITY * (1 - POROSITY) ** 2 / (POROSITY**3 * GRAIN**2)
FORCHHEIMER = 1.75 * DENSITY * (1 - POROSITY) / (POROSITY**3 * GRAIN)


def dispersion(speed: float) -> float:
    return POROSITY * DIFFUSIVITY + DISPERSIVITY * speed


def breakthrough(t: float, speed: float) -> float:
    """The exact share of the feed's concentration at the outlet, from the column's response to each frequency."""
    peclet, stay = speed * LENGTH / dispersion(speed), POROSITY * LENGTH / speed
    # The response has died out long before the last frequency, and repeats only after a thousand mean passages.
    spacing = 2 * np.pi / (1000 * ((1 + PARTITION / POROSITY) * stay + 1 / UPTAKE))
    omega = spacing * (np.arange(int(2 * peclet / stay / spacing)) + 0.5)
    held = 1j * omega * (POROSITY + PARTITION * UPTAKE / (UPTAKE + 1j * omega))
    a = np.sqrt(1 + 4 * held * LENGTH / (speed * peclet))
    response = 4 * a * np.exp((1 - a) * peclet / 2) / ((1 + a) ** 2 - (1 - a) ** 2 * np.exp(-a * peclet))
    return float(2 / np.pi * spacing * (response.real * np.sin(omega * t) / omega).sum())


def packed_bed(flow_rate: float = 2e-6, divisions: int = 24) -> Example:
    """A solute breaks through a column of adsorbent; gives the outlet's concentration beside the exact one."""
    require_positive(flow_rate=flow_rate)
    speed = flow_rate / (np.pi * RADIUS**2)

    def uptake(c: np.ndarray, q: np.ndarray) -> np.ndarray:
        return UPTAKE * (PARTITION * c - q)

    ends = {"bottom": ScalarFlux(speed), "top": ScalarOutflow(), ...: ScalarFlux(0)}
    column = Flow(
        viscosity=VISCOSITY,
        density=DENSITY,
        porosity=POROSITY,
        darcy=DARCY,
        forchheimer=FORCHHEIMER,
        axisymmetric=True,
        boundary={"bottom": FlowRate(flow_rate), "top": Outflow(), "right": Slip()},
        scalars={
            "c": Transport(diffusivity=dispersion, source=lambda c, q: -uptake(c, q), boundary=ends),
            "q": Transport(diffusivity=0, capacity=0, storage=1, source=uptake),
        },
    )

    def quantities(solution: Solution) -> dict[str, float]:
        return {
            "outlet": bulk(solution, "top", "c"),
            "exact": breakthrough(solution.time, speed),
            "over_ergun": pressure_drop(solution, "bottom", "top") / ((DARCY + FORCHHEIMER * speed) * speed * LENGTH),
        }

    end = 2.5 * (POROSITY + PARTITION) * LENGTH / speed
    options = {"end": end, "initial": {"u": [0, speed], "c": 0, "q": 0}, "quantities": quantities}
    return Example(column, fem.box((2, divisions), upper=(RADIUS, LENGTH)), 2, options)


EXAMPLES = {"packed-bed": packed_bed}
