"""Smooth walls that are recovered from a mesh alone, held against the measures of the true shapes."""

import pickle

import gmsh_samples
import numpy as np
import pytest
from gmsh_samples import RADIUS, VOLUMES, meshed
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_samples import assert_watertight, on_circle, polygon, polyhedral_ball, ring
from pytest import approx

import fem


@settings(max_examples=10)
@given(seed=st.integers(0, 999), scale=st.sampled_from([1e-6, 1.0, 1e6]))
def test_an_ellipse_is_found_at_any_place_and_size(seed, scale):
    rng = np.random.default_rng(seed)
    angles = 2 * np.pi * (np.arange(16) + rng.uniform(-0.2, 0.2, 16)) / 16
    matrix, shift = scale * np.linalg.qr(rng.normal(size=(2, 2)))[0] * [1, 1.5], scale * rng.normal(0, 10, (2, 1))
    mesh = fem.transform(polygon(np.c_[np.cos(angles), np.sin(angles)]), lambda x: matrix @ x + shift)
    mesh = fem.refine_uniformly(fem.curve(mesh, "wall"))
    x = np.linalg.solve(matrix, mesh.points[mesh.facets[mesh.boundary_facets].ravel()].T - shift)
    assert np.hypot(*x) == approx(1, abs=1e-7)
    assert mesh.cell_measures.sum() / scale**2 == approx(1.5 * np.pi, rel=1e-6)


def test_a_free_curve_is_found_ever_better():
    def error(count):
        x = on_circle(count)
        mesh = fem.curve(polygon(x * (1 + 0.1 * np.cos(3 * np.arctan2(*x.T[::-1])))[:, None]), "wall")
        assert fem.refine_uniformly(mesh).cell_measures.sum() == approx(mesh.cell_measures.sum(), rel=1e-9)
        return abs(mesh.cell_measures.sum() / (1.005 * np.pi) - 1)

    assert error(30) < 5e-4 and error(60) < error(30) / 8  # straight cells miss 8e-3, and gain a factor of four


def test_corners_stay_sharp():
    arc = on_circle(24)[:13]
    mesh = fem.curve(polygon(arc - [0, 0.4]), "wall")
    assert mesh.cell_measures.sum() == approx(np.pi / 2, rel=1e-6)
    assert mesh.facet_measures[mesh.boundary_facets].sum() == approx(np.pi + 2, rel=1e-6)


@pytest.mark.parametrize(("sides", "pieces"), [(4, 1), (6, 1), (8, 2), (12, 3)])
def test_a_real_polygon_stays_as_it_is(sides, pieces):
    assert not fem.curve(polygon(on_circle(sides), pieces), "wall").is_curved


def test_only_the_named_tags_are_curved():
    mesh = fem.curve(ring(), "outer")
    assert mesh.cell_measures.sum() == approx(4 * np.pi - 3, rel=1e-6)
    assert fem.curve(mesh, "inner").cell_measures.sum() == approx(3 * np.pi, rel=1e-6)


def test_a_border_between_tags_stays_a_kink():
    """Two arcs meet at only 29°, where a single curve would round them off."""
    angles = np.linspace(0.25, np.pi - 0.25, 9)[:-1]
    upper = np.c_[np.cos(angles), np.sin(angles) - np.sin(0.25)]
    lens = fem.retag(polygon(np.r_[upper, -upper]), {"upper": lambda x: x[1] > 0, "lower": lambda x: x[1] < 0})
    assert fem.curve(lens, ["upper", "lower"]).cell_measures.sum() == approx(np.pi - 0.5 - np.sin(0.5), rel=1e-6)


def test_an_interface():
    mesh = fem.retag(ring(12, 2), cells={"core": lambda x: np.hypot(*x) < 1.45})
    mesh = fem.retag(mesh, {"middle": lambda x: np.isclose(np.hypot(*x), 1.5 * np.cos(np.pi / 12))}, interior=True)
    mesh = fem.curve(mesh, ["inner", "middle"])
    assert mesh.cell_measures[mesh.cell_tags["core"]].sum() == approx(1.25 * np.pi, rel=1e-6)


def test_a_sphere_is_followed_by_refinement_even_after_pickling():
    mesh = fem.refine_uniformly(pickle.loads(pickle.dumps(fem.curve(polyhedral_ball(3, 2), "wall"))))
    assert np.linalg.norm(mesh.points[mesh.facets[mesh.boundary_facets]], axis=2) == approx(1, abs=1e-9)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("part", "within"),
    [
        (gmsh_samples.pipe, 1e-5),
        (gmsh_samples.junction, 5e-5),
        (gmsh_samples.nozzle, 5e-5),
        (gmsh_samples.long_pipe, 2e-4),
        (gmsh_samples.bend, 5e-5),
        (gmsh_samples.hexagonal_duct, 1e-12),
    ],
)
def test_parts_with_gmshs_defaults(part, within, order):
    mesh = fem.transform(fem.curve(meshed(part, order=order), "wall"), lambda x: x / RADIUS)
    assert mesh.cell_measures.sum() * RADIUS**3 == approx(VOLUMES[part], rel=within, abs=0)
    assert fem.integrate(fem.coordinates(mesh)[2] ** 2, fem.ds("in")) < 1e-24
    assert_watertight(mesh)


@pytest.mark.slow
def test_refinement_follows_the_torus_of_a_bend():
    mesh = fem.refine_uniformly(fem.curve(meshed(gmsh_samples.bend), "wall"))
    x, y, z = mesh.points[np.unique(mesh.facets[mesh.facet_tags["wall"]])].T / RADIUS
    turning = (z > 4) & (x < 3)
    assert turning.sum() > 50 and np.hypot(np.hypot(x - 3, z - 4) - 3, y)[turning] == approx(1, abs=1e-6)


def test_a_wall_that_was_refined_while_straight_is_refused():
    with pytest.raises(fem.InputError, match="near x = .* refined while it was straight.*Curve the mesh before"):
        fem.curve(fem.refine_uniformly(ring()), "inner")
