import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem import Mesh, MeshError, box, refine

POINTS, CELLS = [[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]]
both_dimensions = pytest.mark.parametrize("dim", [2, 3])
placements = given(
    scale=st.sampled_from([1e-9, 1e-6, 1, 1e3, 1e7]), shift=st.sampled_from([0, 1e6]), seed=st.integers(0, 99)
)


def placed(points, scale, shift, seed):
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(points.shape[1],) * 2))[0]
    return scale * (points @ rotation + shift)


def cut(grid, where):
    """Give the cells above y = 1/2 their own copies of those vertices on that plane that satisfy `where`."""
    doubled = (grid.points[:, 1] == 0.5) & where(grid.points)
    moved = doubled[grid.cells] & (grid.centroids[:, 1:2] > 0.5)
    return np.vstack([grid.points, grid.points]), grid.cells + len(grid.points) * moved


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.transpose(POINTS), CELLS), r"shape \(2, 4\)"),
        ((POINTS, []), "at least one"),
        ((POINTS, [[0, 1, 2, 3]]), "quadrilaterals"),
        ((POINTS, [[0, 1, 2], [0, 1, 2, 3]]), "differ in length"),
        ((POINTS, [[0, 1, 2.5]]), "integer"),
        ((POINTS, [[0, 1, np.nan]]), "integer"),
        ((POINTS, np.add(CELLS, 1)), "index 4.*count from 0"),
        ((POINTS, np.subtract(CELLS, 1)), "index -1"),
        ((np.multiply(POINTS, 1j), CELLS), "real numbers"),
        (([*POINTS[:3], [0, np.inf]], CELLS), "not finite"),
        (([[0, 0, 0], [1, 0, 0], [0, 1, 1e-6]], [[0, 1, 2]]), "surface in 3D"),
        ((POINTS, [[0, 1, 1]]), "degenerate"),
        ((POINTS, [*CELLS, [2, 1, 0]]), "duplicate"),
        (([*POINTS, [-1, 2]], [*CELLS, [0, 2, 4]]), "has 3 cells"),
        ((POINTS, [[0, 1, 2], [0, 1, 3]]), "folded"),
        ((POINTS, CELLS, {"a": [[1, 3]]}), r"'a'.*\(1, 0\), \(0, 1\).*no facet"),
        (([*POINTS, [5, 5]], CELLS, {"a": [[2, 4]]}), r"\(5, 5\).*no facet"),
        ((POINTS, CELLS, {"a": [[0, -1]]}), "index -1"),
        ((POINTS, CELLS, {"a": [0, 1, 2, 3]}), "row of 2 vertices"),
        ((POINTS, CELLS, {"a": []}), "names no facet"),
        ((POINTS, CELLS, {1: [0, 1], "1": [1, 2]}), "same as text"),
        ((POINTS, CELLS, None, {"a": [2]}), "'a'.*index 2"),
        ((POINTS, CELLS, None, np.array([1, 2])), "must be a dict"),
    ],
)
def test_wrong_arrays(arguments, cause):
    with pytest.raises(MeshError, match=cause):
        Mesh(*arguments)


def test_unused_points_and_a_constant_z_are_dropped():
    points = [[7, 7, 7], *([x, y, 5] for x, y in POINTS)]
    mesh = Mesh(points, np.add(CELLS, 1.0), {"right": [[2, 3]]})
    assert mesh.points.tolist() == POINTS
    assert mesh.points[mesh.facets[mesh.facet_tags["right"]]].tolist() == [[[1, 0], [1, 1]]]


@both_dimensions
@placements
def test_graded_and_thin_cells_pass_anywhere(dim, scale, shift, seed):
    grid = box([4] * dim)
    graded = np.array([0, 1e-6, 1e-4, 1e-2, 1])[np.rint(4 * grid.points).astype(int)]
    for points in (graded, grid.points * [1, 1, 1e-6][-dim:]):
        assert len(Mesh(placed(points, scale, shift, seed), grid.cells).cells) == len(grid.cells)


@both_dimensions
@placements
def test_a_flat_cell_is_found_anywhere(dim, scale, shift, seed):
    corners = np.vstack([np.eye(dim), np.full(dim, 1 / dim)])
    collinear = np.outer(np.arange(dim + 1) / 3, np.ones(dim))
    for points in (corners, collinear):
        with pytest.raises(MeshError, match="degenerate"):
            Mesh(placed(points, scale, shift, seed), [range(dim + 1)])


@both_dimensions
@placements
def test_a_hanging_node_is_found_anywhere(dim, scale, shift, seed):
    grid, rng = box([3] * dim), np.random.default_rng(seed)
    facet = rng.choice(np.flatnonzero(grid.facet_cells[:, 1] >= 0))
    cell, ends = grid.facet_cells[facet, 0], rng.choice(grid.facets[facet], 2, replace=False)
    halves = [np.where(grid.cells[cell] == end, len(grid.points), grid.cells[cell]) for end in ends]
    points = np.vstack([grid.points, [0.3, 0.7] @ grid.points[ends]]).round(6)
    with pytest.raises(MeshError, match="hanging node"):
        Mesh(placed(points, scale, shift, seed), np.vstack([np.delete(grid.cells, cell, axis=0), *halves]))


def test_cubes_that_split_their_common_side_differently():
    grid = box([3, 3, 3])
    cells, centre = grid.cells.copy(), (np.abs(grid.centroids - 0.5) < 1 / 6).all(axis=1)
    mirrored = np.abs(grid.points[:, None] - ([1, 0, 0] + grid.points * [-1, 1, 1])).sum(axis=2).argmin(axis=1)
    cells[centre] = mirrored[cells[centre]]
    with pytest.raises(MeshError, match="divided differently"):
        Mesh(grid.points, cells)


@both_dimensions
@placements
def test_a_slit_passes_but_unmerged_halves_do_not(dim, scale, shift, seed):
    grid = box([4] * dim)
    slit = Mesh(*cut(grid, lambda x: x[:, 0] > 0.25))
    assert slit.facet_measures[slit.boundary_facets].sum() == pytest.approx(2 * dim + 1.5)
    uneven = refine(slit, np.flatnonzero(slit.centroids[:, 1] > 0.5)[seed % 5 :: 5], times=dim)
    for mesh in (slit, uneven):
        assert len(Mesh(placed(mesh.points, scale, shift, seed), mesh.cells).points) == len(mesh.points)
    points, cells = cut(grid, lambda x: x[:, 0] >= 0)
    with pytest.raises(MeshError, match="unmerged vertices"):
        Mesh(placed(points, scale, shift, seed), cells)


@both_dimensions
def test_separate_pieces_pass_unless_they_touch_or_overlap(dim):
    first, second = box([2] * dim), box([3] * dim)

    def joined(points):
        return Mesh(np.vstack([first.points, points]), np.vstack([first.cells, second.cells + len(first.points)]))

    for offset in (1.001 * np.eye(dim)[0], np.ones(dim)):
        assert joined(second.points + offset).pieces.max() == 1
    with pytest.raises(MeshError, match="touch"):
        joined(second.points + np.eye(dim)[0])
    with pytest.raises(MeshError, match="overlap"):
        joined(0.3 + 0.1 * second.points)
