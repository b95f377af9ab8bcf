"""Steady answers are right, or loud, when the data are hard."""

import copy

import numpy as np
import pytest
from flow_samples import driven, halved, parabola
from numpy import pi
from pytest import approx
from scipy.integrate import quad

import estimators
import fem
import problems
from problems import Flow, Outflow, ScalarFlux, ScalarOutflow, ScalarValue, Slip, Transport, Velocity, goals
from problems import flow_rate as rate
from problems import scalar_flux as flux

pytestmark = pytest.mark.filterwarnings("error::fem.AccuracyWarning")
INSULATED = ScalarFlux(0)
STRIP = fem.box((16, 1), upper=(1, 1 / 16))
ACROSS = {"left": ScalarValue(1), "right": ScalarValue(0), ...: INSULATED}
PRESSED = {"left": Outflow(pressure=1), "right": Outflow(), ...: Slip()}


def loud(text):
    return pytest.warns(fem.AccuracyWarning, match=text)


def still(diffusivity=1, **transport):
    return Flow(viscosity=1, boundary=Velocity(0), scalars={"T": Transport(diffusivity=diffusivity, **transport)})


def slab(source, value=1, **more):
    return still(source=source, boundary={"left": ScalarValue(value), ...: INSULATED}, **more)


@pytest.mark.parametrize(
    ("source", "given", "spent"),
    [
        (lambda T: -10 * T / (T + 0.01), 1, 0),
        (lambda T: -10 * T / (T + 1e-8), 1, 0),
        (lambda T: -1e-8 * T / (T + 1e-11), 1e-9, 0),
        (lambda T: -10 * (T - 300) / (T - 299.99), 301, 300),
        (lambda T: -100 * T / (T + 0.01 + 3 * T * T), 1, 0),
        (lambda T: -100 * np.sqrt(T), 1, 0),
        (lambda T: -30 * T**0.2, 1, 0),
        (lambda T: 100 * np.sqrt(0.7 - T), 0, 0.7),
    ],
)
def test_a_reactant_runs_out_and_passes_no_pole(source, given, spent):
    """The uptake is the first integral of the equation."""
    uptake = np.sqrt(2 * abs(quad(source, spent, given, epsabs=0)[0]))
    solution = slab(source, given).solve(STRIP)
    assert abs(16 * flux(solution, "left")) == approx(uptake, rel=2e-3)
    assert abs(solution["T"].at([0.9, 0.03]) - spent) < 1e-3 * abs(given - spent)


def test_singular_laws_of_a_wall_and_of_a_coefficient():
    walls = {"left": ScalarValue(1), "right": ScalarFlux(lambda T: -10 * T / (T + 0.01)), ...: INSULATED}
    T = still(boundary=walls).solve(fem.box(2, dim=3))["T"].at([1, 0.5, 0.5])
    assert T > 0 and approx(10 * T / (T + 0.01)) == 1 - T
    drying = slab(lambda T: -100 * T, diffusivity=lambda T: 0.01 + np.sqrt(T)).solve(STRIP)
    assert -16 * flux(drying, "left") == approx(np.sqrt(200 * (0.005 + 0.4)), rel=1e-4)


def test_the_scarcer_of_two_reactants_runs_out():
    def used(share):
        source = lambda A, B: -share * 20 * A / (A + 0.01) * B / (B + 0.02)  # noqa: E731
        return Transport(diffusivity=1, source=source, boundary={"left": ScalarValue(1), ...: INSULATED})

    solution = Flow(viscosity=1, boundary=Velocity(0), scalars={"A": used(1), "B": used(2)}).solve(STRIP)
    assert [solution[name].at([0.9, 0.03]) for name in "AB"] == approx([0.5, 0], abs=1e-6)


def test_initial_values_still_lead_to_another_root():
    """A population that nothing feeds stays extinct, but one that has begun fills the strip."""
    growing = slab(lambda T: 4 * T * (1 - T), 0)
    assert growing.solve(STRIP)["T"].at([1, 0]) == approx(0, abs=1e-12)
    top = estimators.adapt(growing, STRIP, initial={"T": 0.4}, levels=2).solution["T"].at([1, 0])
    energy = lambda T: 2 * T**2 - 4 * T**3 / 3  # noqa: E731
    assert quad(lambda T: (2 * (energy(top) - energy(T))) ** -0.5, 0, top)[0] == approx(1, rel=1e-4)


def test_a_solution_keeps_the_range_of_its_laws(tmp_path):
    problem = slab(lambda T: -100 * np.sqrt(T))
    history = estimators.adapt(problem, STRIP, goal=goals.scalar_flux("left"), tolerance=1e-4)
    assert history.column("goal")[-1] == approx(-np.sqrt(400 / 3) / 16, abs=1e-4)
    history.solution.save(tmp_path / "first.npz")
    estimators.load_solution(tmp_path / "first.npz").save(tmp_path / "again.npz")
    for twin in copy.deepcopy(history.solution), estimators.load_solution(tmp_path / "again.npz", problem):
        assert estimators.estimate(twin).value == approx(estimators.estimate(history.solution).value)


def bell(width, centre):
    """Its integral is one."""
    scale = (pi * width**2) ** (len(centre) / 2)
    return lambda x: np.exp(-sum((x[i] - c) ** 2 for i, c in enumerate(centre)) / width**2) / scale


JET = {"left": Velocity(lambda x: [1 + 100.0 * (abs(x[1] - 0.4) < 0.005), 0]), "right": Outflow(), ...: Velocity(0)}


@pytest.mark.parametrize(
    ("problem", "dim", "name"),
    [
        (still(source=bell(0.002, (0.3, 0.6)), boundary=ScalarValue(300)), 2, "source of T near x = .0.3"),
        (still(source=bell(0.01, (0.3, 0.6, 0.45)), boundary=ScalarValue(300)), 3, "source of T"),
        (still(diffusivity=lambda x: 1 / (1 + bell(0.002, [0.37])(x)), boundary=ACROSS), 2, "diffusivity of T"),
        (still(boundary={**ACROSS, "top": ScalarFlux(bell(0.001, [0.3]))}), 2, "ScalarFlux of T on 'top'"),
        (Flow(viscosity=1, darcy=lambda x: 1 + 1e4 * (abs(x[0] - 0.37) < 0.002), boundary=PRESSED), 2, "Darcy"),
        (Flow(viscosity=1, boundary=JET), 2, "Velocity on 'left' near x = .0, 0.375.*50%"),
        (problems.NavierStokes(boundary=JET), 2, "Velocity on 'left'"),
    ],
)
def test_what_falls_between_the_points_is_named(problem, dim, name):
    with loud(f"too coarse for the {name}"):
        problem.solve(fem.box(6 - dim, dim=dim), 1)


def test_a_field_of_a_finer_mesh_is_sampled_too():
    source = fem.Field(fem.Space(fem.box(100), "P", 1)).interpolate(bell(0.01, (0.3, 0.6)))
    with loud("too coarse for the source"):
        still(source=source, boundary=ScalarValue(0)).solve(fem.box(3))


@pytest.mark.parametrize("limits", [{"tolerance": 0.1}, {"tolerance": 0.01, "goal": goals.scalar_flux(None)}])
def test_adapting_finds_a_narrow_source(limits):
    history = estimators.adapt(still(source=bell(0.004, (0.3, 0.6)), boundary=ScalarValue(300)), fem.box(4), **limits)
    assert flux(history.solution) == approx(1, abs=0.01)


def two_channels():
    """A thin wall parts "low" from "high"."""
    return fem.retag(halved(fem.box((2, 8), upper=(1, 1)), 1), facets={"out": lambda x: (x[0] > 0.99) & (x[1] < 0.5)})


@pytest.mark.parametrize("method", ["newton", "picard", "chord"])
def test_a_slow_channel_converges_beside_a_fast_one(method):
    ends = {("left", "right"): Outflow(), "middle": Velocity(0), ...: Slip()}
    drags = {"darcy": 1, "forchheimer": {"low": 1e4, "high": 0}}
    flow = Flow(viscosity=1e-12, density=0, force={"low": [1e4 + 1, 0], "high": [1e9, 0]}, boundary=ends, **drags)
    assert flow.solve(two_channels(), method=method)["u"].at([0.4, 0.1])[0] == approx(1, rel=1e-5)


def test_a_slow_channel_has_its_own_floor_of_shear_and_its_own_error():
    ends = {("left", "right"): Outflow(), "middle": Velocity(0), ...: Velocity(0)}
    melt = Flow(viscosity=lambda shear_rate: shear_rate**-0.5, force={"low": [1, 0], "high": [1e4, 0]}, boundary=ends)
    assert rate(melt.replace(density=0).solve(two_channels(), 2), "out") == approx(1 / 512, rel=1e-3)
    forces = {"low": lambda x: [np.sin(70 * x[1]), 0], "high": [1e9, 0]}
    with loud("does not resolve the velocity"):
        Flow(viscosity=1, density=0, force=forces, boundary=ends).solve(two_channels())


def stir(x):
    return 2 * pi**2 * np.array([np.sin(pi * x[0]) * np.cos(pi * x[1]), -np.cos(pi * x[0]) * np.sin(pi * x[1])])


def eddy(K):
    """T is the stream function, whatever the diffusivity."""
    source = lambda x: 2 * K * pi**2 * np.sin(pi * x[0]) * np.sin(pi * x[1])  # noqa: E731
    heat = Transport(diffusivity=K, source=source, boundary=ScalarValue(0))
    return Flow(viscosity=1, density=0, force=stir, boundary=Slip(), scalars={"T": heat})


def test_what_is_carried_round_does_not_hide_an_error():
    assert eddy(1e-4).solve(fem.box(8))["T"].at([0.5, 0.5]) == approx(1, abs=0.01)
    with loud("does not resolve T"):
        eddy(1e-8).solve(fem.box(8))
    with loud("does not resolve T"):
        estimators.adapt(eddy(1e-8), fem.box(8), goal=goals.flow_rate("left"), tolerance=1)
    with loud("does not resolve the velocity"):
        Flow(viscosity=1e-7, force=lambda x: 1e-7 * stir(x), boundary=Slip()).solve(fem.box(8))


def checkered(divisions, dim=2):
    return fem.retag(fem.box(divisions, dim=dim), cells={"a": lambda x: (x[0] - 0.5) * (x[1] - 0.5) > 0})


@pytest.mark.parametrize("dim", [2, 3])
def test_regions_that_touch_at_a_corner_are_told(dim):
    """The flux is the root of the contrast, by Keller and Dykhne's duality."""
    mesh = checkered(8 - 2 * dim, dim)
    assert flux(still({"a": 4, ...: 1}, boundary=ACROSS).solve(mesh, 2), "right") == approx(2, rel=0.02)
    with loud("does not resolve T"):
        still({"a": 1e4, ...: 1}, boundary=ACROSS).solve(mesh)
    with loud("does not resolve the velocity"):
        Flow(viscosity=1e-9, density=0, darcy={"a": 1e4, ...: 1}, boundary=PRESSED).solve(mesh)


def test_a_contrast_alone_raises_no_alarm():
    mesh = fem.retag(fem.box(8), cells={"a": lambda x: (abs(x - 0.5) < 0.25).all(axis=0)})
    assert flux(still({"a": 1e6, ...: 1}, boundary=ACROSS).solve(mesh), "right") == approx(np.sqrt(3), rel=3e-3)


def test_a_goals_bound_holds_where_a_higher_order_gains_little():
    board = still({"a": 100, ...: 1}, boundary=ACROSS)
    with loud("does not resolve T"):
        history = estimators.adapt(board, checkered(4), 2, goal=goals.scalar_flux("right"), levels=8)
    errors = abs(history.column("goal") - 10)
    assert (errors > 2.5 * history.column("goal_error")).all()
    assert (errors < history.column("goal_bound")).all()
    assert history.column("goal_bound")[-1] < 5 * errors[-1]


def pipe(speed):
    walls = {"bottom": Velocity([0, speed]), "top": Outflow(), "right": Velocity(0)}
    return Flow(viscosity=1e-3, density=1e3, axisymmetric=True, boundary=walls).solve(fem.box((6, 12), upper=(0.05, 1)))


def test_a_flow_that_would_be_turbulent_is_told():
    with loud(r"turbulent: its Reynolds number is 5\.\d+e\+04 by the hydraulic diameter 0.1,"):
        pipe(0.5)
    with loud("turbulent"):
        Flow(viscosity=1e-4, boundary=driven(12e-4)).solve(fem.box(2))
    assert rate(pipe(0.01), "top") == approx(0.01 * pi * 0.05**2)
    assert Flow(viscosity=1e-7, boundary=Velocity([1, 0.3])).solve(fem.box(2))["u"].at([0.4, 0.5]) == approx([1, 0.3])
    plug = {"left": Velocity([2, 0]), "right": Outflow(), ...: Velocity(0)}
    bed = Flow(viscosity=1.8e-5, density=1.2, darcy=1e4, boundary=plug).solve(fem.box(4))
    assert bed["p"].at([0.45, 0.4]) == approx(1.1e4, rel=1e-2)


def test_an_outlet_that_holds_a_scalar_back_is_named():
    def heated(speed, **outlet):
        heat = Transport(diffusivity=1, boundary={"left": ScalarValue(300), **outlet, ...: INSULATED})
        return Flow(viscosity=speed, boundary=Velocity([speed, 0]), scalars={"T": heat}).solve(fem.box(4))["T"]

    with loud("near x = .0.9.*ScalarOutflow"):
        heated(1)
    with loud("ScalarOutflow"):
        heated(100, right=INSULATED)
    assert heated(1, right=INSULATED).at([1, 0.5]) == approx(300 * np.e, rel=1e-3)  # a membrane
    assert heated(100, right=ScalarOutflow()).at([1, 0.5]) == approx(300)


@pytest.mark.parametrize(("stress", "order"), [(0.05, 2), (0.3, 1)])
def test_a_yield_stress_need_not_be_rounded(stress, order):
    """Against Buckingham's formula."""
    paste = Flow(viscosity=lambda shear_rate: 1 + stress / shear_rate, boundary=driven(1)).solve(fem.box(8), order)
    error = abs(rate(paste, "right") / ((1 - 3 * stress + 4 * stress**3) / 12) - 1)
    assert error < estimators.estimate(paste).value < 0.1


def test_a_solution_keeps_the_constants_and_fields_that_it_was_solved_with(tmp_path):
    mesh, speed = fem.box(2), fem.Constant(1.0)
    mu = fem.Field(fem.Space(mesh, "DG", 0)).interpolate(1.0)
    inlet = Velocity(lambda x: [speed * parabola(x)[0], 0])
    problem = Flow(viscosity=mu, boundary={"left": inlet, "right": Outflow(), ...: Velocity(0)})
    solution = problem.solve(mesh)
    stress = solution["cauchy_stress"]
    mu.interpolate(3.0)
    speed.value = 2
    solution.save(tmp_path / "before.npz")
    for twin in solution, copy.deepcopy(solution):
        assert problems.force(twin, "bottom")[0] == goals.force("bottom", [1, 0])(twin) == approx(6)
        assert stress.at([0.4, 0])[0, 1] == twin["cauchy_stress"].at([0.4, 0])[0, 1] == approx(6)
        assert estimators.estimate(twin).value < 1e-9
    assert problems.force(problem.solve(mesh), "bottom")[0] == approx(36)
    with pytest.raises(fem.InputError, match="another problem"):
        estimators.load_solution(tmp_path / "before.npz", problem)


def test_a_masked_value_is_no_number():
    mesh, table = fem.box(2), np.ma.masked_greater(np.arange(1.0, 9), 7)
    for source in (
        fem.cell_values(mesh, table),
        fem.Field(fem.Space(mesh, "DG", 0), table),
        lambda x: np.ma.masked_greater(x[0], 0.5),
        lambda x: np.interp(x[0], np.linspace(0, 1, 8), table),
        table[-1],
    ):
        with pytest.raises(fem.InputError, match="source of T is not finite.*masked"):
            slab(source).solve(mesh)
    assert flux(slab(fem.cell_values(mesh, table.filled(0))).solve(mesh)) == approx(28 / 8)


def test_an_integral_over_a_body_of_revolution_says_which_it_is():
    solution = pipe(0.001)
    assert goals.integral(lambda u: u[1], "top", revolved=True)(solution) == approx(rate(solution, "top"), rel=1e-9)
    assert goals.integral(lambda x: 1 + 0 * x[0], revolved=False)(solution) == approx(0.05)
    with loud("revolved=True"):
        assert goals.integral(lambda x: 1 + 0 * x[0])(solution) == approx(0.05)
