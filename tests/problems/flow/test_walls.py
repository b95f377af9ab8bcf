"""The shear and the scalars' fluxes as fields on the walls."""

import pickle

import meshio
import numpy as np
import pytest
from flow_samples import annulus, halved, heated, parabola, round_annulus
from pytest import approx

import estimators
import fem
import problems
from problems import Flow, Outflow, ScalarValue, Transport, Velocity, goals

CHANNEL = {"left": Velocity(parabola), "right": Outflow(), ...: Velocity(0)}
TURNING = {"inner": Velocity(lambda x: [-x[1], x[0]]), "outer": Velocity(0)}


@pytest.fixture(scope="module")
def channel():
    return Flow(viscosity=2, boundary=CHANNEL, scalars=heated(1, 0)).solve(fem.box(3), 1)


def test_the_shear_in_a_channel(channel):
    shear = channel["wall_shear"]
    assert fem.integrate(shear, fem.ds("bottom")) == approx([12, 0], abs=1e-7)
    assert shear.at([[0.4, 0], [0.7, 1]]) == approx(np.array([[12, 0]] * 2), abs=1e-7)
    assert shear[0].along((0.1, 0), (1, 0), 7)[1] == approx(12)
    assert np.isnan((shear[0] / channel["viscosity"]).along((0.5, 0), (0.5, 1), 5)[1]).tolist() == [0, 1, 1, 1, 0]
    assert problems.mean(channel, lambda wall_shear: fem.magnitude(wall_shear), ("top", "bottom")) == approx(12)
    with pytest.raises(fem.InputError, match="not on the walls"):
        shear.at([0.5, 0.01])
    with pytest.raises(fem.InputError, match="only walls"):
        problems.mean(channel, "wall_shear", "right")
    assert "wall_shear" not in list(channel)


@pytest.mark.parametrize("tag, carried", [("left", -1), ("right", 0), ("top", 0)])
def test_a_flux_adds_up_to_what_leaves_beside_the_fluid(channel, tag, carried):
    assert fem.integrate(channel["T_flux"], fem.ds(tag)) + carried == approx(
        problems.scalar_flux(channel, tag), abs=1e-6
    )


def test_a_trace_has_values_on_its_facets(channel):
    assert channel["T_trace"].at([[0, 0.4], [1, 0.2]]) == approx([1, 0])
    with pytest.raises(fem.InputError, match="not on the facets"):
        channel["T_trace"].at([0.1, 0.25])


@pytest.mark.parametrize("dim", [2, 3])
def test_on_a_solid_they_are_those_of_the_fluid(dim):
    heat = Transport(diffusivity=3, boundary=ScalarValue(lambda x: x[1]))
    sliding = Velocity(lambda x: [2 * x[1] - 1, 0, 0][:dim])
    mesh = halved(fem.box(2, dim=dim), axis=1)
    solution = Flow(viscosity=2, solid="low", boundary=sliding, scalars={"T": heat}).solve(mesh, 0)
    point = [0.3, 0.5, 0.6][:dim]
    assert solution["wall_shear"].at(point) == approx([4, 0, 0][:dim], abs=1e-8)
    assert solution["T_flux"].at(point) == approx(3, rel=1e-6)


def test_a_thin_wall_takes_the_shear_of_both_sides():
    walls = {"left": problems.FlowRate(1), "right": Outflow(), ("top", "bottom", "middle"): Velocity(0)}
    problem, mesh = Flow(viscosity=1, boundary=walls), halved(fem.box(2), axis=1)
    solution = problem.solve(mesh, 1)
    assert solution["wall_shear"].at([0.3, 0.5]) == approx([24, 0], abs=1e-8)
    assert fem.integrate(solution["wall_shear"], fem.ds("middle")) == approx(
        problems.force(solution, "middle"), abs=1e-8
    )


@pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
@pytest.mark.parametrize("mesh, accuracy", [(round_annulus(2, 16), 2e-3), (annulus(2, 48), 0.3)])
def test_a_point_on_the_true_circle_finds_its_wall(mesh, accuracy):
    shear, angles = Flow(viscosity=0.5, boundary=TURNING).solve(mesh, 2)["wall_shear"], np.linspace(0, 6, 40)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    for radius, expected in (1, 4 / 3), (2, 1 / 3):
        assert np.median(fem.magnitude(shear).at(radius * circle)) == approx(expected, rel=accuracy)
    with pytest.raises(fem.InputError):
        shear.at([1.3, 0])


def test_they_are_stored_and_keep_their_constants(tmp_path):
    mu = fem.Constant(2.0)
    solution = Flow(viscosity=mu, boundary=CHANNEL).solve(fem.box(2), 1)
    mu.value = 5.0
    assert solution["wall_shear"].at([0.3, 0])[0] == approx(12)
    solution.save(tmp_path / "a.npz")
    for again in estimators.load_solution(tmp_path / "a.npz"), pickle.loads(pickle.dumps(solution)):
        assert again["wall_shear"].at([0.3, 0])[0] == approx(12)


@pytest.mark.parametrize("tag, factor", [("bottom", 1), ("middle", 2)])
def test_as_a_goal(tag, factor):
    walls = {"left": Outflow(pressure=100), "right": Outflow(), ("top", "bottom", "middle"): Velocity(0)}
    goal = goals.mean(lambda wall_shear: fem.magnitude(wall_shear), tag)
    history = estimators.adapt(
        Flow(viscosity=1, darcy=100, boundary=walls), halved(fem.box(4), 1), 1, goal=goal, levels=1
    )
    error = factor * 10 * np.tanh(2.5) - history.column("goal")[-1]
    assert history.column("goal_error")[-1] == approx(abs(error), rel=0.1)


@pytest.mark.parametrize("dim", [2, 3])
def test_files_for_paraview(tmp_path, dim):
    sliding = Velocity(lambda x: [x[1], 0, 0][:dim])
    solution = Flow(viscosity=2, boundary=sliding).solve(fem.box(2, dim=dim), 0)
    solution.write(tmp_path / "walls.vtu", walls=True)
    walls = meshio.read(tmp_path / "walls.vtu")
    ((_, corners),) = walls.cells_dict.items()
    x, shear = walls.points[corners], walls.point_data["wall_shear"][corners]
    assert len(x) == len(solution.mesh.boundary_facets)
    assert shear[(x[:, :, 1] == 0).all(axis=1)].reshape(-1, 3) - [2, 0, 0] == approx(0, abs=1e-8)
    normals = np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0] if dim == 3 else [0, 0, 1])
    assert ((normals * (x.mean(axis=1) - 0.5)).sum(axis=1) > 0).all()

    fem.write_vtu(tmp_path / "both.vtu", {name: solution[name] for name in ("u", "p", "wall_shear")})
    both = meshio.read(tmp_path / "both.vtu")
    assert both.point_data["u"][:, 0] == approx(both.points[:, 1], abs=1e-9)
    assert np.isnan(both.point_data["wall_shear"][:, 0]).sum() == solution.mesh.cells.size
