import copy
import pickle

import numpy as np
import pytest

from fem import InputError, Mesh, box, refine

POINTS, CELLS = [[0, 0], [2, 0], [2, 1], [0, 1]], [[0, 1, 2], [3, 2, 0]]


def test_geometry_and_tags_of_a_rectangle():
    mesh = Mesh(POINTS, CELLS, {"bottom": [1, 0], 7: [[0, 2], [0, 1]]}, {"upper": [False, True]})
    assert mesh.cell_measures == pytest.approx([1, 1])
    assert mesh.facet_measures[mesh.boundary_facets].sum() == pytest.approx(6)
    assert mesh.facet_measures[mesh.tagged_facets(["bottom", 7])].sum() == pytest.approx(2 + 5**0.5)
    assert mesh.centroids[mesh.tagged_cells("upper")] == pytest.approx(np.array([[2, 2]]) / 3)
    with pytest.raises(InputError, match="no facet tag 'top'.*'bottom', '7'"):
        mesh.tagged_facets("top")


def test_a_mesh_neither_changes_nor_freezes_what_it_was_given():
    points, cells = np.array(POINTS, float), np.array(CELLS)
    mesh = Mesh(points, cells)
    points[:], cells[:] = 0, 0
    assert mesh.cell_measures.sum() == pytest.approx(2)
    with pytest.raises(ValueError, match="read-only"):
        mesh.points[0] = 1


def test_an_unchecked_mesh_keeps_its_points_and_builds_no_topology():
    mesh = Mesh([*POINTS, [9, 9]], CELLS, check=False)
    assert len(mesh.points) == 5 and not mesh._entities


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda mesh: pickle.loads(pickle.dumps(mesh))])
def test_a_copy_is_frozen_and_refines_like_the_original(duplicate):
    coarse = box([2, 1, 1])
    mesh = refine(Mesh(coarse.points * [1, 2, 3], coarse.cells, {"a": coarse.facets[:3]}, {"b": [1]}), [1])
    facets = mesh.facet_tags["a"]
    twin = duplicate(mesh)
    assert np.array_equal(twin.parents, mesh.parents) and np.array_equal(twin._bisection, mesh._bisection)
    assert np.array_equal(twin.facet_tags["a"], facets) and np.array_equal(twin.cell_tags["b"], mesh.cell_tags["b"])
    assert not any(array.flags.writeable for array in (twin.points, twin.cells, twin.parents, twin.cell_tags["b"]))
    assert np.array_equal(refine(twin, [0, 5], times=3).centroids, refine(mesh, [0, 5], times=3).centroids)
