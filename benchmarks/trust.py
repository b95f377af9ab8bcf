"""How often a goal's bound holds, and how often a right answer is warned of, on hard problems with known answers.

python benchmarks/trust.py [problems of each kind] [seed]
"""

import os
import sys
import warnings
from collections.abc import Callable
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import estimators
import fem
from problems import Flow, Outflow, ScalarFlux, ScalarOutflow, ScalarValue, Slip, Transport, Velocity, goals

MOST_DOFS = 20_000
INSULATED = ScalarFlux(0)


class Case(NamedTuple):
    problem: Flow
    mesh: fem.Mesh
    goal: estimators.Goal
    exact: float


def still(**transport: Any) -> Flow:
    return Flow(viscosity=1, boundary=Velocity(0), scalars={"T": Transport(**transport)})


def square(random: Generator) -> fem.Mesh:
    return fem.box(2 * int(random.integers(1, 5)))


def bell(random: Generator, narrowest: float) -> tuple[float, float]:
    """A width, and a centre that keeps all of the bell within the unit interval."""
    return 10 ** random.uniform(np.log10(narrowest), np.log10(0.05)), random.uniform(0.25, 0.75)


def corner(random: Generator) -> Case:
    """The value of a harmonic function near the re-entrant corner, at which its gradient is infinite."""

    def exact(x: Any) -> Any:
        return np.hypot(x[0], x[1]) ** (2 / 3) * np.sin(2 / 3 * (np.arctan2(x[0] - x[1], -x[0] - x[1]) + 0.75 * np.pi))

    radius, angle = 10 ** random.uniform(-2.5, -0.2), random.uniform(0.6, 1.9) * np.pi
    point = radius * np.array([np.cos(angle), np.sin(angle)])
    mesh = fem.l_shape(2 * int(random.integers(1, 4)))
    return Case(still(diffusivity=1, boundary=ScalarValue(exact)), mesh, goals.at("T", point), exact(point))


def contrast(random: Generator) -> Case:
    """A checkerboard conducts as the geometric mean of its squares does, by Keller and Dykhne's duality."""
    ratio, regions = 10 ** random.uniform(0.3, 4), {"a": lambda x: (x[0] - 0.5) * (x[1] - 0.5) > 0}
    mesh = fem.retag(square(random), cells=regions)
    if random.random() < 0.5:
        ends = {"left": ScalarValue(1), "right": ScalarValue(0), ...: INSULATED}
        return Case(
            still(diffusivity={"a": ratio, ...: 1}, boundary=ends), mesh, goals.scalar_flux("right"), ratio**0.5
        )
    openings = {"left": Outflow(pressure=1), "right": Outflow(), ...: Slip()}
    rock = Flow(viscosity=1e-30, density=0, darcy={"a": ratio, ...: 1}, boundary=openings)
    return Case(rock, mesh, goals.flow_rate("right"), ratio**-0.5)


def layer(random: Generator) -> Case:
    """Thin layers of reaction, of drag and of convection."""
    k, kind = 10 ** random.uniform(0.7, 2.5), random.integers(3)
    if kind == 0:
        slab = still(diffusivity=1, source=lambda T: -(k**2) * T, boundary={"left": ScalarValue(1), ...: INSULATED})
        return Case(slab, square(random), goals.scalar_flux("left"), -k * np.tanh(k))
    if kind == 1:
        openings = {"left": Outflow(pressure=k**2), "right": Outflow(), ...: Velocity(0)}
        bed = Flow(viscosity=1, density=0, darcy=k**2, boundary=openings)
        return Case(bed, square(random), goals.flow_rate("right"), 1 - 2 / k * np.tanh(k / 2))
    heat = Transport(diffusivity=1 / k, boundary={"left": ScalarValue(0), "right": ScalarValue(1), ...: INSULATED})
    stream = Flow(viscosity=1, boundary=Velocity([1, 0]), scalars={"T": heat})
    return Case(stream, square(random), goals.integral(lambda T: T), 1 / k - 1 / np.expm1(k))


def narrow(random: Generator) -> Case:
    """A source, a jet, a heated patch and an insulating sheet, each far narrower than the first cells."""
    (width, a), b, kind = bell(random, 0.002), random.uniform(0.25, 0.75), random.integers(4)
    cooled = {("left", "right"): ScalarValue(0), ...: INSULATED}

    def along(s: Any) -> Any:
        return np.exp(-(((s - a) / width) ** 2)) / (np.sqrt(np.pi) * width)

    if kind == 0:  # by reciprocity, the share that leaves on the right is the mean of x
        plate = still(diffusivity=1, source=lambda x: along(x[0]) * along(x[1] - b + a), boundary=cooled)
        return Case(plate, square(random), goals.scalar_flux("right"), a)
    if kind == 1:
        jet = {"left": Velocity(lambda x: [1 + along(x[1]), 0]), "right": Outflow(), ...: Slip()}
        return Case(Flow(viscosity=1, density=0, boundary=jet), square(random), goals.flow_rate("right"), 2)
    if kind == 2:
        patch = still(diffusivity=1, boundary={"top": ScalarFlux(lambda x: along(x[0])), **cooled})
        return Case(patch, square(random), goals.scalar_flux("right"), a)
    ends = {"left": ScalarValue(1), "right": ScalarValue(0), ...: INSULATED}
    sheet = still(diffusivity=lambda x: 1 / (1 + along(x[0])), boundary=ends)
    return Case(sheet, square(random), goals.scalar_flux("right"), 1 / 2)


def uptake(random: Generator) -> Case:
    """Laws that are singular just outside the range, with a core that runs out. The uptake is the first integral."""
    rate, half = 10 ** random.uniform(1.5, 3), 10 ** random.uniform(-4, -1.5)
    laws = [(lambda T: -rate * T / (T + half), 1 - half * np.log1p(1 / half)), (lambda T: -rate * np.sqrt(T), 2 / 3)]
    law, integral = laws[random.integers(2)]
    slab = still(diffusivity=1, source=law, boundary={"left": ScalarValue(1), ...: ScalarOutflow()})
    return Case(slab, square(random), goals.scalar_flux("left"), -np.sqrt(2 * rate * integral))


KINDS: dict[str, Callable[[Generator], Case]] = {f.__name__: f for f in (corner, contrast, layer, narrow, uptake)}


class Outcome(NamedTuple):
    """The goal's true `error` and its `bound`, over the tolerance; the warnings; and whether the field is far off."""

    error: float
    bound: float
    warnings: list[str]
    far_off: bool


def is_far_off(solution: estimators.Solution) -> bool:
    """Whether its gradient differs by over 30% from that of a solution of higher order, which is adapted for it."""
    with warnings.catch_warnings(action="ignore"):
        limits = {"tolerance": 0.03, "max_dofs": 2 * MOST_DOFS, "levels": 30}
        better = estimators.adapt(solution.problem, solution.mesh, solution.order + 1, **limits).solution
    name = "T" if "T" in list(solution) else "u"
    exact, found = fem.grad(better[name]), fem.grad(solution[name])
    error, size = fem.integrate([fem.inner(exact - found, exact - found), fem.inner(exact, exact)])
    return bool(error > 0.3**2 * size)


def run(kind: str, seed: tuple[int, int]) -> Outcome:
    random = np.random.default_rng([*seed, list(KINDS).index(kind)])
    problem, mesh, goal, exact = KINDS[kind](random)
    order, tolerance = int(random.integers(1, 3)), abs(exact) * 10 ** random.uniform(-3.5, -1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fem.AccuracyWarning)
        history = estimators.adapt(problem, mesh, order, goal=goal, tolerance=tolerance, max_dofs=MOST_DOFS, levels=40)
    error, bound = abs(history.column("goal")[-1] - exact) / tolerance, history.column("goal_bound")[-1] / tolerance
    told = [str(warning.message) for warning in caught if warning.category is fem.AccuracyWarning]
    return Outcome(error, bound, told, bool(told) and error <= 1 and is_far_off(history.solution))


def row(name: str, outcomes: list[Outcome]) -> str:
    right, wrong = ([found for found in outcomes if (found.error <= 1) == side] for side in (True, False))
    wholly_right = [found for found in right if not found.far_off]
    counts = [
        (sum(found.error <= found.bound for found in outcomes), len(outcomes)),
        (sum(not found.warnings for found in wrong), len(wrong)),
        *((sum(bool(found.warnings) for found in group), len(group)) for group in (right, wholly_right)),
    ]
    return f"| {name} | " + " | ".join(f"{part} of {whole}" for part, whole in counts) + " |"


def main(each: int = 60, seed: int = 0) -> None:
    print(
        "| kind | the bound holds | wrong goals unwarned | right goals warned of | right goals and fields warned of |"
    )
    print("| --- " * 5 + "|")
    outcomes, os.environ["MIXFEM_THREADS"] = [], "1"  # the processes fill the cores
    with get_context("spawn").Pool() as pool:
        for kind in KINDS:
            outcomes += (found := pool.starmap(run, [(kind, (seed, i)) for i in range(each)], chunksize=1))
            print(row(kind, found), flush=True)
    print(row("all", outcomes))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
