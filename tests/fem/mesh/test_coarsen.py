"""Coarsening, checked as refinement is, with the two meshes in each other's places."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_samples import (
    SIDES,
    assert_periodic,
    assert_refines,
    ball,
    cored_ball,
    halved,
    shapes,
    tag_measures,
    unstructured,
    wavy_channel,
)

import fem
from fem.mesh.curving import evenness, orientations

both_dimensions = pytest.mark.parametrize("dim", [2, 3])
seeds = st.integers(0, 999)


def everywhere(mesh):
    return np.ones(len(mesh.cells), bool)


def refined(mesh, rng, rounds=3):
    for _ in range(rounds):
        mesh = fem.refine(mesh, rng.choice(len(mesh.cells), 3), times=int(rng.integers(1, 4)))
    return mesh


@both_dimensions
@settings(max_examples=8)
@given(seed=seeds)
def test_any_marks_leave_a_conforming_mesh_with_its_tags(dim, seed):
    rng = np.random.default_rng(seed)
    mesh = start = unstructured(dim, seed, 12)
    for _ in range(3):
        fine = refined(mesh, rng, 2)
        marked = rng.random(len(fine.cells)) < 0.93
        mesh = fem.coarsen(fine, marked, times=int(rng.integers(1, 4)))
        assert_refines(fine, mesh, mesh.destinations)
        assert (np.bincount(mesh.destinations)[mesh.destinations[~marked]] == 1).all()
    back = fem.coarsen(mesh, everywhere(mesh), times=99)
    np.testing.assert_array_equal(back.points, start.points)
    np.testing.assert_array_equal(back.cells, start.cells)
    assert tag_measures(back) == pytest.approx(tag_measures(start))


@both_dimensions
def test_each_call_undoes_one_generation(dim):
    meshes = [fem.box(1, dim=dim)]
    for _ in range(4):
        meshes.append(fem.refine(meshes[-1], everywhere(meshes[-1])))
    for times in range(6):
        assert shapes(fem.coarsen(meshes[-1], everywhere(meshes[-1]), times=times)) == shapes(meshes[max(4 - times, 0)])


@both_dimensions
def test_refinement_goes_on_as_if_the_undone_cuts_had_never_been(dim):
    start = unstructured(dim, 5, 10)
    fine = refined(start, np.random.default_rng(0))
    back = fem.coarsen(fine, everywhere(fine), times=99)
    assert shapes(fem.refine(back, everywhere(back), times=3)) == shapes(fem.refine(start, everywhere(start), times=3))


@both_dimensions
def test_a_mesh_follows_a_moving_spot_without_growing(dim):
    mesh, counts = fem.box(2, dim=dim), []
    for centre in (0.25, 0.75, 0.25, 0.75):
        for _ in range(2 * dim):
            near = np.linalg.norm(mesh.centroids - centre, axis=1) < 0.25
            mesh = fem.refine(mesh, near & (mesh.cell_diameters > 0.25))
        mesh = fem.coarsen(mesh, np.linalg.norm(mesh.centroids - centre, axis=1) > 0.3, times=99)
        counts.append(len(mesh.cells))
    assert counts[2:] == counts[:2]
    far, near = (mesh.cell_diameters[np.linalg.norm(mesh.centroids - c, axis=1).argmin()] for c in (0.1, 0.75))
    assert near <= 0.25 < far


@both_dimensions
def test_tags_made_after_refinement_are_not_merged_away(dim):
    start = fem.box(1, dim=dim)
    fine = halved(fem.refine(start, everywhere(start), times=2 * dim))
    fine = fem.retag(fine, {"patch": lambda x: (x[0] == 0) & (x[1] < 0.25)})
    coarse = fem.coarsen(fine, everywhere(fine), times=99)
    assert len(start.cells) < len(coarse.cells) < len(fine.cells)
    assert_refines(fine, coarse, coarse.destinations)


@both_dimensions
def test_a_part_of_a_refined_mesh_keeps_its_shape(dim):
    start = fem.box(1, dim=dim)
    part = fem.submesh(fem.refine(start, everywhere(start), times=2 * dim), lambda x: (x > 0.25).any(axis=0))
    coarse = fem.coarsen(part, everywhere(part), times=99)
    assert len(coarse.cells) < len(part.cells)
    assert_refines(part, coarse, coarse.destinations)


@pytest.mark.parametrize("mesh", [fem.box(2), fem.refine_uniformly(fem.box(1, dim=3))])
def test_only_bisections_are_undone(mesh):
    np.testing.assert_array_equal(fem.coarsen(mesh, everywhere(mesh)).cells, mesh.cells)


@both_dimensions
@settings(max_examples=6)
@given(seed=seeds, directions=st.integers(1, 3))
def test_periodic_sides_stay_matched(dim, seed, directions):
    rng, pairs = np.random.default_rng(seed), SIDES[: min(directions, dim)]
    mesh = start = fem.periodic(fem.box(2, dim=dim), *pairs)
    for _ in range(2):
        fine = refined(mesh, rng, 2)
        mesh = fem.coarsen(fine, rng.random(len(fine.cells)) < 0.93, times=2)
        assert_periodic(mesh, pairs)
        assert_refines(fine.cut_open, mesh.cut_open, mesh.destinations)
    assert shapes(fem.coarsen(mesh, everywhere(mesh), times=99)) == shapes(start)


@pytest.mark.parametrize(
    "start", [cored_ball(2, 5), ball(3, 3), wavy_channel(2, 4), wavy_channel(3, 2)], ids=lambda mesh: f"{mesh.dim}d"
)
@settings(max_examples=3)
@given(seed=seeds)
def test_curves_come_back(start, seed):
    rng = np.random.default_rng(seed)
    fine = refined(start, rng)
    some = fem.coarsen(fine, rng.random(len(fine.cells)) < 0.9)
    x = fem.coordinates(some)
    assert fem.integrate(fem.inner(fem.jump(x[1]), fem.jump(x[1])), fem.dS) < 1e-24
    back = fem.coarsen(some, everywhere(some), times=99)
    np.testing.assert_array_equal(back.points[back.cells], start.points[start.cells])
    # The coarse facets are fitted to the projection from another start, so they agree to the error of the curve.
    truth = fem.refine_uniformly(start).cell_measures.sum()
    assert abs(back.cell_measures.sum() - truth) <= 2 * abs(start.cell_measures.sum() - truth) + 1e-14
    assert back.is_periodic == start.is_periodic and back.geometric_order == start.geometric_order


@pytest.mark.parametrize(("start", "point"), [(cored_ball(2, 5), [0.15, 0.2]), (ball(3, 3, 1), [0.6, 0, 0.8])])
def test_curved_cells_are_as_well_shaped_as_before(start, point):
    mesh = start
    for _ in range(6 if start.dim == 2 else 2):
        mesh = fem.refine(mesh, np.linalg.norm(mesh.centroids - point, axis=1) < 0.8 * mesh.cell_diameters, times=2)
    for _ in range(14):
        mesh = fem.coarsen(mesh, everywhere(mesh))
    np.testing.assert_allclose(*(evenness(m, orientations(m)) for m in (mesh, start)), atol=0.05)


@both_dimensions
def test_a_field_that_both_meshes_hold_comes_back_exactly(dim):
    start = unstructured(dim, 3, 10)
    fine = refined(start, np.random.default_rng(1))
    space = fem.Space(start, "DG", 1)
    field = fem.Field(space, np.random.default_rng(2).normal(size=space.size))
    there = fem.Field(fem.Space(fine, "DG", 1)).interpolate(field)
    coarse = fem.coarsen(fine, everywhere(fine), times=99)
    back = fem.Field(fem.Space(coarse, "DG", 1)).interpolate(there)
    np.testing.assert_allclose(back.coefficients, field.coefficients, atol=1e-9)


@pytest.mark.parametrize(
    ("marked", "times", "message"),
    [([99], 1, "marked"), ([True], 1, "marked"), ([0], -1, "times"), ([0], 1.5, "times")],
)
def test_wrong_arguments_are_named(marked, times, message):
    with pytest.raises(fem.InputError, match=message):
        fem.coarsen(fem.box(2), marked, times=times)
