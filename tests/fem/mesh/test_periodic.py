"""Periodic sides, checked by counting, by matching coordinates, and by fields that must be continuous across them."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_samples import SIDES, assert_periodic, onto_wave, wavy_channel

import fem

both_dimensions = pytest.mark.parametrize("dim", [2, 3])


def shuffled_box(dim, seed):
    """Sheared, with its vertices shaken alike on opposite sides, and numbered at random."""
    rng, grid = np.random.default_rng(seed), fem.box(5 - dim, dim=dim)
    phases = rng.uniform(0, 6, (dim, 1))
    grid = fem.transform(grid, lambda x: x + 0.03 * np.sin(2 * np.pi * x[::-1] + phases) + 0.2 * np.eye(dim, k=1) @ x)
    numbers = rng.permutation(len(grid.points))
    tags = {tag: numbers[grid.facets[facets]] for tag, facets in grid.facet_tags.items()}
    return fem.Mesh(grid.points[np.argsort(numbers)], rng.permutation(numbers[grid.cells]), tags)


@both_dimensions
@pytest.mark.parametrize("divisions", [2, 3])
def test_a_torus_has_no_boundary_and_the_dofs_of_its_lattice(dim, divisions):
    torus = fem.periodic(fem.box(divisions, dim=dim), *SIDES[:dim])
    assert torus.is_periodic and not len(torus.boundary_facets)
    assert sum((-1) ** d * len(torus.entities(d)[0]) for d in range(dim + 1)) == 0
    for order in (1, 2, 3):
        assert fem.Space(torus, "P", order).size == (order * divisions) ** dim


@both_dimensions
def test_the_sides_keep_their_tags_and_the_first_side_comes_first(dim):
    box = fem.box(2, dim=dim)
    mesh = fem.periodic(box, ("right", "left"))
    assert not box.is_periodic
    np.testing.assert_array_equal(mesh.facet_tags["left"], mesh.facet_tags["right"])
    first, second = mesh.centroids[mesh.facet_cells[mesh.facet_tags["left"]], 0].T
    assert first.min() > 0.5 > second.max()
    assert mesh.facet_measures[mesh.boundary_facets].sum() == pytest.approx(2 * dim - 2)


@both_dimensions
@settings(max_examples=6)
@given(seed=st.integers(0, 999), directions=st.integers(1, 3))
def test_the_sides_stay_matched_whatever_is_refined(dim, seed, directions):
    rng, pairs = np.random.default_rng(seed), SIDES[: min(directions, dim)]
    mesh = fem.periodic(shuffled_box(dim, seed), *pairs)
    for _ in range(3):
        mesh = fem.refine(mesh, rng.choice(len(mesh.cells), 2), times=int(rng.integers(1, 3)))
        assert_periodic(mesh, pairs)
    assert mesh.cell_measures.sum() == pytest.approx(shuffled_box(dim, seed).cell_measures.sum())


@both_dimensions
@pytest.mark.parametrize(
    "change",
    [
        fem.refine_uniformly,
        fem.barycentric_split,
        lambda mesh: fem.transform(mesh, lambda x: -2 * x[::-1]),
        lambda mesh: fem.retag(mesh, cells={"some": lambda x: x[0] < 0.5}),
        lambda mesh: pickle.loads(pickle.dumps(mesh)),
    ],
)
def test_other_changes_keep_the_sides_joined(dim, change):
    assert_periodic(change(fem.periodic(shuffled_box(dim, 1), *SIDES[:dim])), SIDES[:dim])


@both_dimensions
@pytest.mark.parametrize(("family", "order"), [("P", 3), ("RT", 1), ("BDM", 2)])
def test_any_field_is_continuous_across_the_seams(dim, family, order):
    mesh = fem.refine(fem.periodic(shuffled_box(dim, 2), *SIDES[:dim]), [0, 1])
    space, flat = fem.Space(mesh, family, order), mesh.cut_open
    field = fem.Field(space, np.random.default_rng(0).normal(size=space.size))
    for near, far in SIDES[:dim]:
        corners, others = (flat.points[flat.facets[flat.facet_tags[side]]] for side in (near, far))
        shift = others.mean(axis=(0, 1)) - corners.mean(axis=(0, 1))
        x = np.array([0.3, 0.7] if dim == 2 else [0.2, 0.3, 0.5]) @ corners
        gaps = field.at(x) - field.at(x + shift)
        if family != "P":
            normals = np.linalg.svd(corners[:, 1:] - corners[:, :1])[2][:, -1]
            gaps = (gaps * normals).sum(axis=1)
        assert np.abs(gaps).max() < 1e-10 * np.abs(field.at(x)).max()


@pytest.mark.parametrize(("dim", "sizes"), [(2, (4, 8)), (3, (3, 6))])
def test_a_periodic_problem_converges_without_any_condition(dim, sizes):
    errors = []
    for divisions in sizes:
        mesh = fem.periodic(fem.box(divisions, dim=dim), *SIDES[:dim])
        x, (u, v) = fem.coordinates(mesh), fem.unknown(mesh, "P", 2)
        exact = np.sin(2 * np.pi * x[0] + 1) + np.cos(2 * np.pi * x[dim - 1] + 2)
        fem.solve((fem.grad(u) @ fem.grad(v) + (u - (1 + 4 * np.pi**2) * exact) * v) * fem.dx, {"u": u})
        errors.append(np.sqrt(fem.integrate((u - exact) ** 2)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.25)


def test_a_submesh_opens_the_seam_where_it_has_lost_one_side():
    mesh = fem.periodic(fem.box(4), SIDES[0])
    part = fem.submesh(mesh, lambda x: (x[0] > 0.25) | (x[1] > 0.5))
    assert part.is_periodic
    assert part.facet_measures[part.facet_tags["notch"]].sum() == pytest.approx(0.75 + 0.5)
    assert part.facet_measures[part.boundary_facets].sum() == pytest.approx(1.75 + 1.25)


def test_a_periodic_section_gives_a_periodic_pipe():
    pipe = fem.revolve(fem.periodic(fem.box(2), SIDES[1]), 6)
    np.testing.assert_array_equal(pipe.boundary_facets, pipe.facet_tags["right"])
    assert pipe.facet_measures[pipe.facet_tags["top"]].sum() == pytest.approx(1.5 * np.sqrt(3))


def test_sides_written_with_six_digits_are_made_to_match():
    noise = np.random.default_rng(0).uniform(-1e-6, 1e-6, (2, 16))
    assert_periodic(fem.periodic(fem.transform(fem.box(3), lambda x: x + noise), *SIDES[:2]), SIDES[:2])


@both_dimensions
def test_curving_and_joining_commute(dim):
    joined_first = wavy_channel(dim, 3)
    curved = fem.curve(joined_first.cut_open._replace(_curvature=None), {"top": onto_wave}, 3)
    curved_first = fem.periodic(curved, *SIDES[:dim:2])
    np.testing.assert_allclose(curved_first.cell_measures, joined_first.cell_measures, rtol=1e-9)
    assert_periodic(fem.refine(curved_first, np.arange(8), times=2), SIDES[:dim:2])


@both_dimensions
def test_the_joined_sides_may_be_curved_themselves(dim):
    def onto(side):
        return lambda x: np.array([side + 0.05 * np.sin(2 * np.pi * x[1]), *x[1:]])

    mesh = fem.curve(fem.periodic(fem.box(2, dim=dim), SIDES[0]), {"left": onto(0), "right": onto(1)}, 4)
    mesh = fem.refine(mesh, np.arange(len(mesh.cells) // 2), times=dim)
    assert_periodic(mesh, SIDES[:1])
    x = fem.coordinates(mesh)
    assert fem.integrate(x[0] * np.sin(2 * np.pi * x[1]), degree=12) == pytest.approx(0.025, rel=1e-3)


@both_dimensions
def test_a_vertex_without_a_partner_is_located(dim):
    def moved(x):
        return x + 0.1 * np.eye(dim)[:, 1:2] * np.isclose(x.T, [1, 0.5, 0.5][:dim]).all(axis=1)

    with pytest.raises(fem.MeshError, match=r"'left' and 'right' do not match.*such as \(1, 0.6"):
        fem.periodic(fem.transform(fem.box(2, dim=dim), moved), SIDES[0])


def test_other_diagonals_on_matching_vertices_are_located():
    half = fem.box((1, 2, 2), upper=(0.5, 1, 1))
    points = np.vstack([half.points, half.points * [1, -1, 1] + [0.5, 1, 0]])
    # Two slabs that do not touch, the second mirrored, so that its squares are cut the other way.
    points[len(half.points) :, 0] += 0.5
    near, far = (half.facets[half.facet_tags[side]] for side in SIDES[0])
    mesh = fem.Mesh(points, np.vstack([half.cells, half.cells + 18]), {"left": near, "right": far + 18})
    with pytest.raises(fem.MeshError, match=r"matching vertices but different facets, as at \(0, "):
        fem.periodic(mesh, SIDES[0])


@pytest.mark.parametrize(
    ("mesh", "pairs", "message"),
    [
        (fem.box(2), ["left", "right"], "in pairs"),
        (fem.box(2), [], "in pairs"),
        (fem.box(2), [("left", "rihgt")], "no facet tag 'rihgt'"),
        (fem.box(2), [("left", "left")], "share facets"),
        (fem.box(2), [("left", "top")], "do not match"),
        (fem.box(2), [SIDES[0], SIDES[0]], "joined already"),
        (fem.box((1, 2)), [SIDES[0]], "two cells across"),
    ],
)
def test_wrong_sides_are_refused(mesh, pairs, message):
    with pytest.raises(fem.InputError, match=message):
        fem.periodic(mesh, *pairs)


@pytest.mark.parametrize(
    "change",
    [
        lambda mesh: fem.transform(mesh, lambda x: [x[0], x[1] * (1 + x[0])]),
        lambda mesh: fem.curve(mesh, {"left": lambda x: [0.05 * np.sin(2 * np.pi * x[1]), x[1]]}, 2),
        lambda mesh: fem.refine_uniformly(mesh, snap={"left": lambda x: [0.05 * np.sin(2 * np.pi * x[1]), x[1]]}),
    ],
)
def test_moving_one_side_alone_is_refused(change):
    with pytest.raises(fem.MeshError, match=r"do not match by a shift: the facets at \(.* and \(1, "):
        change(fem.periodic(fem.box(2), SIDES[0]))
