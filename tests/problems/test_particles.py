"""Pathlines and residence times."""

import meshio
import numpy as np
import pytest
from flow_samples import driven, halved, round_annulus
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm

import estimators
import fem
from fem.fields.paths import trace
from problems import Flow, FlowRate, Outflow, Slip, Velocity, pathlines, residence_times


@pytest.fixture(scope="module")
def channel():
    return Flow(viscosity=1, boundary=driven(12)).solve(fem.box(4), 1)


def test_particles_cross_a_channel(channel):
    paths = pathlines(channel, [[0, 0.25], [0, 0.5], [0, 1e-4], [0.3, 0], [1, 0.5]], duration=10)
    assert paths.times == approx([8 / 9, 2 / 3, 10, 10, 0], rel=1e-8, abs=1e-9)
    assert paths.exits == ["right", "right", None, None, "right"]
    assert paths.ends == approx(np.array([[1, 0.25], [1, 0.5], [6e-3 * 0.9999, 1e-4], [0.3, 0], [1, 0.5]]), abs=1e-8)
    assert paths.points[0][:, 0] == approx(9 / 8 * paths.ages[0], abs=1e-8)
    back = pathlines(channel, [0.6, 0.5], -3)
    assert (back.exits, back.times) == (["left"], approx([-0.4]))
    assert repr(paths) == "<Paths of 5 particles: 3 left by 'right', 2 inside>"


@given(st.sampled_from([2, 3]), st.integers(0, 10**6))
def test_a_linear_field_has_the_exponential_of_its_matrix(dim, seed):
    random = np.random.default_rng(seed)
    mesh = fem.box(4, -np.ones(dim), np.ones(dim))
    matrix, starts = random.uniform(-1, 1, (dim, dim)), np.vstack([random.uniform(-1, 1, (5, dim)), mesh.points[::7]])
    paths = trace([fem.coefficient(mesh, matrix) @ fem.coordinates(mesh)], starts, 2.0)
    assert paths.ends == approx(
        np.array([expm(t * matrix) @ x for t, x in zip(paths.times, starts, strict=True)]), abs=1e-6
    )
    left = np.array([tag is not None for tag in paths.exits])
    assert abs(paths.ends[left]).max(axis=1) == approx(1)
    assert paths.times[~left] == approx(2)


def test_on_curved_cells_a_particle_goes_round():
    turning = Flow(viscosity=1, density=0, boundary=Velocity(lambda x: [-x[1], x[0]])).solve(round_annulus(2, 16), 3)
    starts = np.array([[1.01, 0], [0, 1.5], [-1.99, 0]])
    paths = pathlines(turning, starts, 6 * np.pi)
    assert paths.exits == [None] * 3
    assert paths.ends == approx(starts, abs=2e-3)
    assert np.ptp(np.hypot(*paths.points[2].T)) < 2e-4


def test_the_stream_function_stays_the_same_along_a_path():
    lid = Flow(viscosity=0.01, boundary={"top": Velocity([1, 0]), ...: Velocity(0)}).solve(fem.box(6), 2)
    paths = pathlines(lid, np.random.default_rng(0).random((30, 2)), 50)
    assert paths.exits == [None] * 30
    assert max(np.ptp(lid["stream_function"].at(points)) for points in paths.points) < 1e-6


def test_in_a_body_of_revolution_a_path_closes_too():
    walls = {"right": Velocity([0, 1]), ...: Velocity(0)}
    ring = Flow(viscosity=1, axisymmetric=True, boundary=walls).solve(fem.box(6), 1)
    psi = ring["stream_function"].at(pathlines(ring, [0.55, 0.45], 50).points[0])
    assert np.ptp(psi) < 1e-3 * abs(psi).mean()


@pytest.mark.parametrize("dim", [2, 3])
def test_across_periodic_sides_and_faster_in_the_pores(dim):
    mesh = fem.periodic(fem.box(3, dim=dim), ("left", "right"))
    bed = Flow(viscosity=1, darcy=1, porosity=0.4, boundary={"left": FlowRate(1), ...: Slip()}).solve(mesh, 0)
    paths = pathlines(bed, [[0.2, 0.4, 0.7][:dim]], 1)
    assert paths.ends[0] == approx([0.7, 0.4, 0.7][:dim])
    assert paths.displacements[0] == approx([2.5, 0, 0][:dim], abs=1e-8)
    assert pathlines(bed, "left", 1, count=5).displacements[:, 0] == approx(2.5)


def test_residence_times_in_a_pipe():
    walls = {"bottom": FlowRate(np.pi), "top": Outflow(), "right": Velocity(0)}
    times = residence_times(Flow(viscosity=1, axisymmetric=True, boundary=walls).solve(fem.box(2), 1), "bottom")
    t = np.array([0.6, 1, 2, 5])
    assert np.searchsorted(times, t) / len(times) == approx(1 - 1 / (4 * t**2), abs=1e-3)


def test_the_mean_residence_time_is_the_volume_of_the_pores_over_the_flow():
    walls = {"left": FlowRate(2), "right": Outflow(), ...: Slip()}
    bed = Flow(
        viscosity=1e-3,
        density=0,
        darcy=lambda x: 1 + 3 * x[1] * x[0] + x[2],
        porosity=lambda x: 0.3 + 0.2 * x[0],
        boundary=walls,
    )
    assert residence_times(bed.solve(fem.box(2, dim=3), 1), "left").mean() == approx(0.2, rel=1e-3)


def test_in_a_run_in_time(tmp_path):
    problem = Flow(viscosity=1, boundary=Velocity(lambda t: [t, 0.2]))
    run = estimators.evolve(problem, fem.box(2), 0, end=1, initial={"u": [0, 0.2]}, output=tmp_path, frames=4)
    paths = pathlines(run, [[0.1, 0.1], [0.92, 0.1]])
    assert paths.ends == approx(np.array([[0.6, 0.3], [1, 0.18]]), abs=1e-6)
    assert (paths.times, paths.exits) == (approx([1, 0.4]), [None, "right"])
    assert pathlines(run, [0.6, 0.3], -0.5).ends[0] == approx([0.225, 0.2], abs=1e-6)
    with pytest.raises(fem.InputError, match="cover only 1"):
        pathlines(run, [0.1, 0.1], 2)
    with pytest.raises(fem.InputError, match="stored no frames"):
        pathlines(estimators.evolve(problem, fem.box(1), 0, end=1, steps=1), [0.1, 0.1])


def test_a_file_for_paraview(channel, tmp_path):
    pathlines(channel, "left", count=4).write(tmp_path / "paths.vtu")
    lines = meshio.read(tmp_path / "paths.vtu")
    x, y, _ = lines.points.T
    assert x == approx(6 * y * (1 - y) * lines.point_data["age"], abs=1e-8)
    assert set(lines.cell_data["particle"][0]) == {0, 1, 2, 3}


@pytest.mark.parametrize(
    "starts, duration, message",
    [
        ([[0.5, 0.7], [1.1, 0.7]], 1, r"1 of the 2 starts lie outside the fluid"),
        ([[0.5, 0.2]], 1, "outside the fluid"),
        ([[0.5, 0.7, 0]], 1, "shape"),
        ([], 1, "no starts"),
        ("right", 1, "No fluid enters"),
        ("top", 1, "No fluid enters"),
        ([[0.5, 0.7]], np.inf, "finite"),
    ],
)
def test_what_makes_no_sense(starts, duration, message):
    solution = Flow(viscosity=1, solid="low", boundary=driven(12)).solve(halved(fem.box(2), axis=1), 1)
    assert pathlines(solution, [0.3, 0.5], 1).ends[0] == approx([0.3, 0.5])
    with pytest.raises(fem.InputError, match=message):
        pathlines(solution, starts, duration)
