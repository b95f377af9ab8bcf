"""What a scalar stores in time is what its sources and fluxes give it, whatever its capacity."""

import numpy as np
import pytest
from numpy import exp, pi
from pytest import approx
from scipy.optimize import brentq
from scipy.special import erf, erfc

import fem
from estimators import evolve
from problems import (
    Flow,
    Outflow,
    ScalarExchange,
    ScalarFlux,
    ScalarOutflow,
    ScalarValue,
    Slip,
    Transport,
    Velocity,
    scalar_flux,
)

slow, rough = pytest.mark.slow, pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
quiet = pytest.mark.filterwarnings("error::fem.AccuracyWarning")


def still(axisymmetric=False, **heat):
    scalars = {"T": Transport(**{"diffusivity": 1, "boundary": ScalarFlux(0)} | heat)}
    return Flow(viscosity=1, boundary=Velocity(0), scalars=scalars, axisymmetric=axisymmetric)


def closes(budget, share=1e-6):
    return abs(budget.stored - budget.source + budget.outflow()).max() < share * abs(budget.stored).max()


def wax(T):
    """Melting takes 2e8 J/m³."""
    return 2e6 + 1e8 * (abs(T - 320) < 1)


@pytest.mark.parametrize(
    "capacity",
    [
        wax,
        lambda T: np.interp(T, [319, 320, 321], [2e6, 2.02e8, 2e6]),
        lambda T: 2e6 + 2e8 / 0.05 / np.sqrt(pi) * exp(-(((T - 320) / 0.05) ** 2)),
    ],
    ids=["box", "table", "narrow bell"],
)
@quiet
@pytest.mark.parametrize("step", [None, 1000])
def test_latent_heat_is_not_stepped_over(capacity, step):
    run = evolve(still(source=1e5, capacity=capacity), fem.box(1, upper=0.01), end=3000, initial={"T": 300}, step=step)
    assert run.solution["T"].at([0.005, 0.005]) == approx(350, abs=1e-3)
    assert run.budgets["T"].stored == approx(10 * run.times, rel=1e-5, abs=1e-5)


@quiet
@slow
def test_a_melting_slab_follows_stefans_solution():
    """Neumann's solution with both phases, for paraffin: Carslaw and Jaeger (1959), §11.2."""
    k, c, latent, wall, melting, first, end = 0.2, 2e6, 1.6e8, 350, 320, 300, 3600
    root = brentq(
        lambda s: (
            c * exp(-(s**2)) * ((wall - melting) / erf(s) - (melting - first) / erfc(s)) - latent * s * np.sqrt(pi)
        ),
        0.01,
        2,
    )
    depth = 2 * np.sqrt(k / c * end)
    slab = still(
        diffusivity=k,
        capacity=lambda T: c + latent * (abs(T - melting) < 0.5),
        boundary={"left": ScalarValue(wall), ...: ScalarFlux(0)},
    )
    mesh = fem.transform(fem.box((60, 1)), lambda x: [0.1 * x[0] ** 2, 0.001 * x[1]])
    run = evolve(slab, mesh, end=end, initial={"T": first}, tolerance=1e-3)
    points, T = run.solution["T"].along((0, 5e-4), (0.03, 5e-4), 3001)
    taken = (wall - melting) * c * depth / np.sqrt(pi) / erf(root) * 0.001
    assert points[melting < T, 0].max() == approx(root * depth, rel=0.01)
    assert -run.budgets["T"].outflow("left")[-1] == approx(taken, rel=0.005)
    assert closes(run.budgets["T"], 1e-4)


@rough
@pytest.mark.parametrize("kind", ["axisymmetric", "regions", pytest.param("3D", marks=slow)])
def test_the_enthalpy_is_kept_in_a_body_of_any_kind(kind):
    mesh = fem.box(2, upper=0.002, dim=2 + (kind == "3D"))
    mesh = fem.Mesh(mesh.points, mesh.cells, cell_tags={"wax": np.flatnonzero(mesh.centroids[:, 0] < 0.001)})
    capacity = {"wax": wax, ...: 2e6} if kind == "regions" else wax
    source = lambda x, t: (2e8 if kind == "regions" else 3e8) / 100 * (t < 100) * x[1] / 0.001  # noqa: E731
    body = still(kind == "axisymmetric", capacity=capacity, source=source)
    run = evolve(body, mesh, end=500, initial={"T": 300}, tolerance=1e-2)
    assert run.solution["T"].at(mesh.centroids) == approx(350, abs=0.01)
    assert closes(run.budgets["T"], 1e-4)


def melt_in_a_channel(**heat):
    ends = {"left": Velocity([1e-3, 0]), "right": Outflow(), ...: Slip()}
    walls = {"left": ScalarFlux(0), "right": ScalarOutflow(), ...: ScalarFlux(0)} | heat.pop("boundary")
    return Flow(viscosity=1, boundary=ends, scalars={"T": Transport(capacity=wax, boundary=walls, **heat)})


@rough
@pytest.mark.slow
def test_a_stream_carries_its_latent_heat_steadily_and_in_time():
    """It takes up 3e8 J/m³ on its way."""
    flow = melt_in_a_channel(
        diffusivity=50, source=lambda x: 1e6 * (abs(x[0] - 0.5) < 0.15), boundary={"left": ScalarValue(300)}
    )
    mesh = fem.box((20, 1), upper=(1, 0.05))
    run = evolve(flow, mesh, end=3000, initial={"T": 300}, tolerance=1e-2)
    for solution in (flow.solve(mesh), run.solution):
        assert solution["T"].at([0.99, 0.02]) == approx(350, abs=0.1)
        assert scalar_flux(solution) == approx(1e6 * 0.3 * 0.05, rel=2e-3)
    assert closes(run.budgets["T"], 1e-3)


@rough
@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("max_dofs", [None, pytest.param(1500, marks=slow)])
def test_the_integral_of_a_walls_flux_is_the_change_in_content(order, max_dofs):
    """The limiter flattens the cell beside the wall, which the wall refills early in the next step."""
    walls = {"left": ScalarValue(1), "right": ScalarOutflow(), "top": ScalarExchange(0.05, 0), ...: ScalarFlux(0)}
    flow = Flow(viscosity=1, boundary=Velocity([1, 0]), scalars={"T": Transport(diffusivity=1e-3, boundary=walls)})
    content = lambda solution: {"content": fem.integrate(solution["T"])}  # noqa: E731
    options = {"initial": {"T": 0}, "quantities": content, "tolerance": 1e-2, "max_dofs": max_dofs}
    run = evolve(flow, fem.box((6, 1)), order, end=1, **options)
    budget = run.budgets["T"]
    assert -sum(map(budget.outflow, budget.tags)) == approx(run.column("content") - run.column("content")[0], abs=1e-6)
    assert budget.outflow("left")[-1] < -0.99 and budget.outflow("top")[-1] > 0 and closes(budget)
    with pytest.raises(fem.InputError, match="no tag 'inlet'"):
        budget.outflow("inlet")


def test_a_capacity_that_hides_a_peak_is_told():
    """One that also depends on the time belongs to no content."""
    capacity = lambda T, t: wax(T) + 1e-3 * t  # noqa: E731
    with pytest.warns(fem.AccuracyWarning, match="budget of T does not close"):
        evolve(still(source=1e5, capacity=capacity), fem.box(1), end=3000, initial={"T": 300}, step=290)


def test_a_hot_spot_keeps_its_content_and_is_told():
    spot = lambda x: exp(-((x[0] - 0.41) ** 2 + (x[1] - 0.37) ** 2) / 0.01**2) / (pi * 0.01**2)  # noqa: E731
    with pytest.warns(fem.AccuracyWarning, match="too coarse for the initial T"):
        run = evolve(still(diffusivity=0.01), fem.box(4), end=10, initial={"T": spot}, steps=2)
    assert fem.integrate(run.solution["T"]) == approx(1, rel=1e-3)


@rough
@pytest.mark.parametrize("order", [0, 1, pytest.param(2, marks=slow)])
def test_a_settling_scalar_passes_its_bounds_by_about_a_thousandth(order):
    column = still(diffusivity=1e-4, drift=lambda T: [0, -(T - 273) * (274 - T)])
    points = np.array([[0, 0], [1, 0], [0, 1], [0.5, 0], [0, 0.5], [0.5, 0.5]])
    beyond = lambda solution: {"beyond": abs(solution["T"].in_cells(points) - 273.5).max() - 0.5}  # noqa: E731
    mesh = fem.box((1, 10), upper=(0.1, 1))
    run = evolve(column, mesh, order, end=1, step=0.05, initial={"T": 273.3}, quantities=beyond)
    assert 0 < run.column("beyond").max() < 1.2e-3
