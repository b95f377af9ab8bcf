"""Round walls, thin layers and slivers: the answer is right, or the user is told why it is not."""

import re

import gmsh_samples
import numpy as np
import pytest
from gmsh_samples import RADIUS, meshed, onto_pipe
from mesh_samples import on_circle, onto_sphere, polygon, ring
from pytest import approx

import estimators
import fem
from problems import Flow, Outflow, ScalarValue, Transport, Velocity, flow_rate, goals

pytestmark = pytest.mark.filterwarnings("error::fem.AccuracyWarning")
slow = pytest.mark.slow
POISEUILLE = np.pi * RADIUS**4 * 0.01 / (8e-3 * 6 * RADIUS)
HEATED = Flow(
    viscosity=1, boundary=Velocity(0), scalars={"T": Transport(diffusivity=1, source=4, boundary=ScalarValue(0))}
)


def water(inlet):
    return Flow(viscosity=1e-3, density=1e3, boundary={"in": inlet, "out": Outflow(), "wall": Velocity(0)})


def size(field):
    return np.sqrt(fem.integrate(fem.inner(field, field)))


def disc(sides, pieces=1):
    return fem.refine_uniformly(polygon(on_circle(sides), pieces))


@pytest.mark.parametrize("sides", [8, 14, 30])
def test_the_stated_effect_of_straight_facets_is_near_the_true_one(sides):
    with pytest.warns(fem.AccuracyWarning, match=r"stand for a curve.*fem.curve\(mesh, 'wall'\)") as caught:
        content = fem.integrate(HEATED.solve(disc(sides), 2)["T"])
    stated = float(re.search(r"about ([\d.]+)%", str(caught[0].message))[1]) / 100
    assert stated == approx(1 - content / (np.pi / 2), rel=0.25)


@pytest.mark.parametrize(
    "run",
    [
        lambda mesh: estimators.adapt(HEATED, mesh, levels=4),
        lambda mesh: estimators.adapt(HEATED, mesh, levels=2, refine="uniform"),
        lambda mesh: estimators.adapt(HEATED, mesh, levels=2, goal=goals.integral(lambda T: T)),
        lambda mesh: estimators.evolve(HEATED, mesh, end=1, step=0.05),
    ],
    ids=["adaptive", "uniform", "goal", "evolve"],
)
def test_every_kind_of_run_tells_of_them_and_the_remedies_work(run):
    mesh = polygon(on_circle(10))
    with pytest.warns(fem.AccuracyWarning, match="stand for a curve"):
        run(mesh)
    assert fem.integrate(run(fem.curve(mesh, "wall")).solution["T"]) == approx(np.pi / 2, rel=5e-3)
    run(fem.curve(mesh, {"wall": lambda x: x}))


@pytest.mark.parametrize("goal", [None, goals.integral(lambda T: T)], ids=["energy", "goal"])
def test_no_tolerance_is_claimed_that_the_shape_cannot_give(goal):
    mesh = polygon(on_circle(48))  # it errs by 0.6%
    assert estimators.adapt(HEATED, mesh, 2, tolerance=0.05).stopped_by == "tolerance"
    with pytest.warns(fem.AccuracyWarning, match="does not allow the tolerance 0.005"):
        assert estimators.adapt(HEATED, mesh, 2, tolerance=0.005, goal=goal).stopped_by == "geometry"


def test_a_goal_whose_wall_is_snapped_meets_its_tolerance_quietly():
    options = {"goal": goals.integral(lambda T: T), "tolerance": 0.02, "snap": {"wall": onto_sphere()}}
    history = estimators.adapt(HEATED, polygon(on_circle(10)), 2, **options)
    assert history.stopped_by == "tolerance" and history.column("goal")[-1] == approx(np.pi / 2, abs=0.02)


@pytest.mark.slow
def test_no_tolerance_is_claimed_that_the_curves_of_a_file_cannot_give():
    mesh = meshed(gmsh_samples.disc, order=2)
    with pytest.warns(fem.AccuracyWarning, match="does not allow.*only come close") as caught:
        history = estimators.adapt(HEATED, mesh, 3, tolerance=1e-5)
    error = 1 - fem.integrate(history.solution["T"]) / (np.pi / 2)
    stated = float(re.search(r"about ([\d.e-]+)%", str(caught[0].message))[1]) / 100
    assert history.stopped_by == "geometry" and stated == approx(error, rel=0.3)
    assert estimators.adapt(HEATED, fem.curve(mesh, "wall"), 3, tolerance=1e-5).stopped_by == "tolerance"


@pytest.mark.parametrize(("sides", "pieces"), [(5, 1), (6, 1), (8, 2), (12, 2), (64, 1)])
def test_real_polygons_and_fine_circles_are_quiet(sides, pieces):
    estimators.adapt(HEATED, disc(sides, pieces), 2, levels=2)


def test_a_polygon_that_the_mesher_was_given_needs_its_true_shape():
    mesh = polygon(on_circle(16), 2)
    with pytest.warns(fem.AccuracyWarning, match=r"fem.curve\(mesh, \{'wall': projection\}\)"):
        HEATED.solve(mesh, 2)
    assert fem.integrate(HEATED.solve(fem.curve(mesh, {"wall": onto_sphere()}), 2)["T"]) == approx(np.pi / 2, rel=1e-4)


def test_the_warning_respects_the_weights():
    narrow = Transport(diffusivity=1e-4, source=lambda T: 1 - T, boundary=ScalarValue(0))
    flow = HEATED.replace(scalars={"T": narrow})
    with pytest.warns(fem.AccuracyWarning, match="does not resolve T"):
        flow.solve(fem.box(2))
    for weights in ({"T": 0}, {"transport": 1e-6}, dict.fromkeys(["T_balance", "T_jump", "T_trace"], 0)):
        flow.replace(weights=weights).solve(fem.box(2))


@pytest.mark.slow
def test_a_straight_pipe_is_warned_of_and_a_hexagonal_duct_is_not():
    with pytest.warns(fem.AccuracyWarning, match="stand for a curve"):
        water(Outflow(pressure=1e-4)).solve(meshed(gmsh_samples.pipe))
    duct = water(Outflow(pressure=1e-4)).solve(meshed(gmsh_samples.hexagonal_duct), 2)
    # Shah and London (1978) give f Re = 15.054.
    expected = 1e-4 / (4 * RADIUS) * 1.5 * np.sqrt(3) * RADIUS**2 * 3 * RADIUS**2 / (2 * 15.054 * 1e-3)
    assert flow_rate(duct, "out") == approx(expected, rel=5e-3, abs=0)


@slow
@pytest.mark.parametrize(
    "curved",
    [
        lambda: meshed(gmsh_samples.pipe, order=2),
        lambda: fem.curve(meshed(gmsh_samples.pipe), "wall"),
        lambda: fem.curve(meshed(gmsh_samples.pipe, 0.0035), {"wall": onto_pipe}, 3),
    ],
    ids=["file", "recovered", "projected"],
)
def test_a_pipe_gives_poiseuilles_discharge(curved):
    assert flow_rate(water(Outflow(pressure=0.01)).solve(curved(), 2), "out") == approx(POISEUILLE, rel=1e-3, abs=0)


@slow
def test_a_long_pipe_with_four_facets_round_it_is_mended_as_the_warning_advises():
    mesh, flow = meshed(gmsh_samples.long_pipe), water(Outflow(pressure=1e-3))
    with pytest.warns(fem.AccuracyWarning, match=r"fem.curve\(mesh, 'wall'\)"):
        assert flow_rate(flow.solve(mesh), "out") < 0.5 * 0.03 * POISEUILLE
    assert flow_rate(flow.solve(fem.curve(mesh, "wall")), "out") == approx(0.03 * POISEUILLE, rel=0.05, abs=0)


@pytest.mark.parametrize(
    ("speed", "order"), [(0.006, 1), pytest.param(0.06, 1, marks=slow), pytest.param(0.06, 2, marks=slow)]
)
def test_the_estimate_on_curved_tetrahedra_is_near_the_error(speed, order):
    def exact(x):
        return [0, 0, speed * (1 - (x[0] ** 2 + x[1] ** 2) / RADIUS**2)]

    mesh = meshed(gmsh_samples.pipe, order=2)
    history, u = estimators.adapt(water(Velocity(exact)), mesh, order, levels=1), fem.coefficient(mesh, exact)
    error = size(fem.grad(history.solution["u"] - u)) / size(fem.grad(u))
    assert 1 / 3 < history.column("residual")[0] / error < 3


@slow
def test_a_coarse_bend_is_solved_in_few_steps_and_knows_its_error():
    mesh = meshed(gmsh_samples.bend, order=2)
    first, second = (water(Outflow(pressure=0.2)).solve(mesh, order) for order in (1, 2))
    found, error = estimators.estimate(first), size(fem.grad(first["u"] - second["u"])) / size(fem.grad(second["u"]))
    assert len(first.steps) < 12 and 1 / 2 < found.value / error < 2
    assert found.indicators.max() ** 2 < 0.2 * (found.indicators**2).sum()


def test_layers_resolve_suction_at_a_flat_wall():
    mesh = fem.periodic(fem.layers(fem.box(4), "bottom", thinnest=2e-5), ("left", "right"))
    u = Flow(viscosity=1e-4, boundary={"bottom": Velocity([0, -1]), "top": Velocity([1, -1])}).solve(mesh, 3)["u"]
    assert len(mesh.cells) < 300 and u.at([0.4, 1e-4])[0] == approx(1 - np.exp(-1), rel=2e-3)


def test_adapting_improves_the_layers_of_a_turning_porous_cylinder():
    """Caps, or a wall that moves, make the error grow a hundredfold here."""

    def exact(x):
        r = np.hypot(x[0], x[1])
        return [(-x[0] / r - r**-1999.0 * x[1]) / r, (-x[1] / r + r**-1999.0 * x[0]) / r]

    def error(solution):
        u = fem.coefficient(solution.mesh, exact)
        return {"error": size(fem.grad(solution["u"] - u)) / size(fem.grad(u))}

    mesh = fem.layers(fem.curve(ring(), ["inner", "outer"]), "inner", thinnest=1e-4)
    errors = estimators.adapt(Flow(viscosity=5e-4, boundary=Velocity(exact)), mesh, 2, levels=3, quantities=error)
    first, second, third = errors.column("error")
    assert first < 0.02 and second < first / 2 and third < second


def with_sliver(dim, height):
    """A box in which one cell is cut round a point just above a facet."""
    box = fem.box(3 if dim == 2 else 2, dim=dim)
    corners, others = box.cells[4], np.delete(box.cells, 4, axis=0)
    point = np.r_[height, np.full(dim, (1 - height) / dim)] @ box.points[corners]
    parts = np.where(np.eye(dim + 1, dtype=bool), len(box.points), corners)
    tags = {"right": box.facets[box.facet_tags["right"]]}
    return fem.Mesh(np.r_[box.points, [point]], np.r_[others, parts], tags), point


def parabola(x):
    return [4 * x[1] * (1 - x[1]), *0 * x[1:]]


CHANNEL = Flow(viscosity=0.02, boundary={"right": Outflow(), ...: Velocity(parabola)})


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("height", [1e-4, 1e-5, 1e-6, 1e-9])
def test_a_sliver_is_solved_or_named_with_its_place(dim, height):
    mesh, point = with_sliver(dim, height)
    try:
        u = CHANNEL.solve(mesh)["u"]
    except fem.SolveError as error:
        place = re.search(r"sliver at x = \(([^)]*)\)", str(error))[1]
        assert np.array(place.split(","), float) == approx(point, abs=1e-4)
        assert height < 1e-4 and len(error.steps) < 60 and "too coarse" not in str(error)
    else:
        assert size(u - fem.coefficient(mesh, parabola)) < 1e-4


def test_a_run_in_time_does_not_crawl_past_a_sliver():
    with pytest.raises(fem.SolveError, match="sliver at x"):
        estimators.evolve(CHANNEL, with_sliver(2, 1e-7)[0], end=2)
