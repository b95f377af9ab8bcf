from math import factorial, prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh_samples import exposed_measure, tag_measures

from fem.errors import InputError
from fem.mesh.generators import SIDES, box, l_shape, truncated_cube


@given(st.lists(st.integers(1, 4), min_size=2, max_size=3), st.sampled_from([1e-6, 1.0, 1e3]))
def test_box_has_its_cells_and_sides(divisions, scale):
    dim = len(divisions)
    lower, upper = scale * np.array([[-1.0, 0.3, 2.0], [0.7, 0.4, 5.0]])[:, :dim]
    mesh, volume = box(divisions, lower, upper), prod(upper - lower)
    assert len(mesh.cells) == factorial(dim) * prod(divisions)
    np.testing.assert_allclose(mesh.cell_measures, volume / len(mesh.cells))
    diagonals = mesh.points[mesh.cells[:, -1]] - mesh.points[mesh.cells[:, 0]]
    np.testing.assert_allclose(diagonals * divisions / (upper - lower), 1)
    areas = np.repeat(volume / (upper - lower), 2)
    np.testing.assert_allclose(list(tag_measures(mesh).values()), areas)
    np.testing.assert_allclose(exposed_measure(mesh), areas.sum())
    for number, side in enumerate(SIDES[: 2 * dim]):
        axis, end = divmod(number, 2)
        assert (mesh.points[mesh.facets[mesh.facet_tags[side]], axis] == (lower, upper)[end][axis]).all()


def test_box_takes_its_dimension_from_any_argument():
    assert box(1).dim == 2
    assert box(1, dim=3).dim == box((1, 1, 1)).dim == box(1, (0, 0, 0)).dim == box(1, upper=(1, 2, 3)).dim == 3


@pytest.mark.parametrize(
    ("mesh", "removed_lower", "removed_upper", "volume", "notch"),
    [
        (l_shape(4), 0, 1, 3, 2),
        (l_shape(2, 3), (0, 0, -1), 1, 6, 4),
        (l_shape(6, lower=0, corner=("left", "bottom")), 0, 0.5, 0.75, 1),
        (l_shape((2, 1, 2), 3, lower=(-0.5, 0, -0.5), upper=0.5, corner=("right", "back")), 0, 0.5, 0.375, 0.5),
        (truncated_cube(4), 0.5, 1, 0.875, 0.75),
        (truncated_cube(2, lower=-1), 0, 1, 7, 3),
    ],
)
def test_notched_domains(mesh, removed_lower, removed_upper, volume, notch):
    assert not ((mesh.centroids > removed_lower) & (mesh.centroids < removed_upper)).all(axis=1).any()
    assert mesh.cell_measures.sum() == pytest.approx(volume)
    assert tag_measures(mesh)["notch"] == pytest.approx(notch)
    assert sorted(np.concatenate(list(mesh.facet_tags.values()))) == sorted(mesh.boundary_facets)
    assert len(np.unique(mesh.cells)) == len(mesh.points)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: box(0), "positive whole"),
        (lambda: box(2.5), "positive whole"),
        (lambda: box((2,)), "2 or 3 dimensions"),
        (lambda: box((2, 2), dim=3), "do not fit dim=3"),
        (lambda: box(2, (0, 1), (1, 1)), "lower < upper"),
        (lambda: box(2, upper=np.inf), "finite"),
        (lambda: box(2, "a"), "Cannot read"),
        (lambda: box(100, 1e16, 1e16 + 4), "coincide"),
        (lambda: l_shape(3), "even"),
        (lambda: l_shape(2, corner=("left", "right")), "different axes"),
        (lambda: l_shape(2, corner=("left", "back")), "different axes"),
        (lambda: truncated_cube((2, 2, 1)), "z axis"),
        (lambda: truncated_cube(2, corner="top"), "3 sides"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()
