import gc
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh_samples import unstructured
from scipy.optimize import nnls

from fem.errors import InputError
from fem.mesh.editing import transform
from fem.mesh.generators import box, l_shape
from fem.mesh.locate import locate
from fem.mesh.mesh import Mesh
from fem.mesh.refine import refine

both_dims = pytest.mark.parametrize("dim", [2, 3])


def mapped(mesh, cells, reference):
    return mesh.points[mesh.cells[cells, 0]] + np.einsum("nij,nj->ni", mesh.jacobians[cells], reference)


def assert_finds_a_point_in_every_cell(mesh, tolerance):
    cells = np.arange(len(mesh.cells))
    reference = np.random.default_rng(0).dirichlet([3] * (mesh.dim + 1), len(cells))[:, 1:]
    found, coordinates, outside = locate(mesh, mapped(mesh, cells, reference))
    np.testing.assert_array_equal(found, cells)
    np.testing.assert_allclose(coordinates, reference, atol=tolerance)
    assert not outside.any()


@given(st.sampled_from([2, 3]), st.integers(0, 999), st.sampled_from([1e-6, 1, 1e3]), st.sampled_from([0, 1e6]))
def test_any_scale_and_position(dim, seed, scale, shift):
    mesh = transform(unstructured(dim, seed), lambda x: (x + shift) * scale)
    assert_finds_a_point_in_every_cell(mesh, 1e-11 * (1 + shift))
    boundary = mesh.facets[mesh.boundary_facets]
    on_boundary = mesh.points[boundary].mean(axis=1)
    assert not locate(mesh, np.vstack([mesh.points, on_boundary]))[2].any()
    assert locate(mesh, on_boundary + 1e-5 * (on_boundary - mesh.points.mean(axis=0)))[2].all()


@both_dims
def test_graded_mesh(dim):
    mesh = l_shape(2, dim)
    for _ in range(24):
        mesh = refine(mesh, (mesh.points[mesh.cells] == 0).all(axis=2).any(axis=1), times=dim)
    assert mesh.cell_diameters.max() > 1e6 * mesh.cell_diameters.min()
    assert_finds_a_point_in_every_cell(mesh, 1e-12)
    assert locate(mesh, [[1e-12] * dim, [-1e-12] * dim])[2].tolist() == [True, False]


@both_dims
def test_many_points_around_a_notch(dim):
    mesh, points = l_shape(6, dim), np.random.default_rng(1).uniform(-1.2, 1.2, (40_000, dim))
    cells, reference, outside = locate(mesh, points)
    np.testing.assert_array_equal(outside, (np.abs(points) > 1).any(axis=1) | (points[:, :2] > 0).all(axis=1))
    np.testing.assert_allclose(mapped(mesh, cells, reference), points, atol=1e-13)
    np.testing.assert_array_equal(outside, (reference.min(axis=1) < 0) | (reference.sum(axis=1) > 1))


@both_dims
def test_a_point_outside_gets_the_nearest_cell(dim):
    def distance(corners):
        # Non-negative least squares over barycentric coordinates, whose sum a heavy row holds at one.
        return nnls(np.vstack([corners.T, np.full(dim + 1, 1e5)]), [0] * dim + [1e5])[1]

    mesh, points = unstructured(dim, 6, vertices=15), np.random.default_rng(2).normal(size=(40, dim))
    for point, cell in zip(points, locate(mesh, points)[0], strict=True):
        distances = [distance(corners - point) for corners in mesh.points[mesh.cells]]
        assert distances[cell] == pytest.approx(min(distances), abs=1e-7)


def test_extremes():
    triangle = Mesh([[0, 0], [0, 1], [1, 0]], [[0, 1, 2]])
    assert locate(triangle, [[0, 0], [1, 1], [1e200, 0]])[2].tolist() == [False, True, True]
    assert [part.shape for part in locate(triangle, [])] == [(0,), (0, 2), (0,)]


def test_the_search_tree_does_not_keep_its_mesh_alive():
    mesh = box(2)
    locate(mesh, [[0.5, 0.5]])
    reference = weakref.ref(mesh)
    del mesh
    gc.collect()
    assert reference() is None


@pytest.mark.parametrize(
    ("points", "message"),
    [([0.5, 0.5], "shape"), (np.zeros((2, 5)), "each row"), ([[0, 0], [np.nan, 0]], "Point 1"), ("a", "numbers")],
)
def test_bad_input(points, message):
    with pytest.raises(InputError, match=message):
        locate(box(2), points)
