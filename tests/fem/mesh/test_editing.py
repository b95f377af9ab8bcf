import numpy as np
import pytest
from mesh_samples import shapes, tag_measures, unstructured

from fem.errors import InputError
from fem.mesh.editing import retag, submesh, transform
from fem.mesh.generators import box
from fem.mesh.refine import refine


@pytest.mark.parametrize("dim", [2, 3])
def test_submesh_by_function_mask_or_indices(dim):
    mesh = retag(box(4, dim=dim), cells={"low": lambda x: x[1] < 0.25, "far": lambda x: x[0] > 0.75})
    mask = mesh.centroids[:, 0] < 0.5
    for keep in (lambda x: x[0] < 0.5, mask, np.flatnonzero(mask)[::-1]):
        part = submesh(mesh, keep, "cut")
        np.testing.assert_array_equal(part.centroids, mesh.centroids[mask])
        halves = dict.fromkeys(["bottom", "top", "front", "back"][: 2 * dim - 2], 0.5)
        assert tag_measures(part) == pytest.approx({"left": 1, "cut": 1} | halves)
        assert list(part.cell_tags) == ["low"]
        np.testing.assert_array_equal(part.cell_tags["low"], np.flatnonzero(part.centroids[:, 1] < 0.25))


def test_submesh_adds_to_an_existing_tag():
    assert tag_measures(submesh(box(2), lambda x: x[0] < 0.5, "left"))["left"] == pytest.approx(2)


def test_retag_adds_replaces_and_removes():
    mesh = retag(box(4), {7: lambda x: x[0] < 0.25, "top": lambda x: (x[1] == 1) & (x[0] < 0.5), "right": None})
    mesh = retag(mesh, {"middle": lambda x: x[0] == 0.5}, interior=True)
    assert tag_measures(mesh) == pytest.approx({"left": 1, "bottom": 1, "top": 0.5, "7": 1.5, "middle": 1})


def test_transform_may_mirror():
    mesh = transform(box(3), lambda x: [-2 * x[0], x[1]])
    assert tag_measures(mesh) == pytest.approx({"left": 1, "right": 1, "bottom": 2, "top": 2})
    assert (mesh.points[mesh.facets[mesh.facet_tags["right"]], 0] == -2).all()


@pytest.mark.parametrize("dim", [2, 3])
def test_bisection_continues_after_editing(dim):
    mesh = refine(unstructured(dim, 0), range(10), times=2)
    expected = refine(mesh, range(len(mesh.cells)))
    edited = transform(retag(mesh, {"wall": None}), lambda x: -x)
    assert shapes(transform(refine(edited, range(len(mesh.cells))), lambda x: -x)) == shapes(expected)
    part = submesh(mesh, range(5, len(mesh.cells)))
    midpoints = [{*map(tuple, m.points.tolist())} for m in (refine(part, range(len(part.cells))), expected)]
    assert midpoints[0] <= midpoints[1]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda mesh: submesh(mesh, lambda x: x[0] > 2), "selects no cell"),
        (lambda mesh: submesh(mesh, lambda x: x > 0.5), "one boolean for each"),
        (lambda mesh: submesh(mesh, lambda x: x[0] - 0.5), "one boolean for each"),
        (lambda mesh: retag(mesh, {"middle": lambda x: x[0] == 0.5}), "interior=True"),
        (lambda mesh: retag(mesh, {"inlet": "left"}), "function of x"),
        (lambda mesh: retag(mesh, lambda x: x[0] < 1), "must map tags"),
        (lambda mesh: retag(mesh, cells={"rock": None}), "no cell tag 'rock'"),
        (lambda mesh: transform(mesh, lambda x: x[0]), "shape of its argument"),
        (lambda mesh: transform(mesh, lambda x: x + np.nan), "not finite"),
        (lambda mesh: transform(mesh, lambda x: [abs(x[0] - 0.5), x[1]]), "inverts 4 of 8"),
        (lambda mesh: transform(mesh, lambda x: [x[0], 0]), "flattens"),
    ],
)
def test_bad_input(edit, message):
    with pytest.raises(InputError, match=message):
        edit(box(2))
