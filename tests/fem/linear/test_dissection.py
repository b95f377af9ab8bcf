import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem.linear.dissection import Dissection
from fem.mesh.mesh import Mesh


@given(dim=st.integers(2, 3), divisions=st.integers(1, 3), inner=st.sampled_from([0, 20, 130]), group=st.integers(1, 4))
def test_owners_and_borders_follow_their_definition(make, dim, divisions, inner, group):
    mesh = make.box(dim, divisions, pieces=2)
    groups = 7 * (np.arange(len(mesh.cells)) // group)
    pattern = make.pattern(mesh, [1] * dim + [inner], groups)
    tree = Dissection(pattern)
    assert sorted(tree.cells) == list(range(len(groups)))
    assert np.count_nonzero(np.diff(groups[tree.cells])) == len(set(groups)) - 1
    dofs = tree.numbers[pattern.dofs[tree.cells]]
    for node, (start, stop) in enumerate(tree.ranges):
        inside, outside = set(dofs[start:stop].flat), set(np.delete(dofs, slice(start, stop), axis=0).flat)
        assert list(tree.borders[tree.border_starts[node] : tree.border_starts[node + 1]]) == sorted(inside & outside)
        assert inside - outside == set(range(tree.own_starts[tree.firsts[node]], tree.own_starts[node + 1]))


def test_pieces_are_parted_for_nothing(make):
    tree = Dissection(make.pattern(make.box(2, 8, pieces=2), (1, 1, 0)))
    assert np.diff(tree.own_starts)[-1] == 0


@pytest.mark.parametrize("dim", [2, 3])
def test_cuts_stay_good_when_no_plane_follows_the_facets(make, dim):
    mesh = make.box(dim, {2: 48, 3: 10}[dim])
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    warped = Mesh((mesh.points + 0.2 * mesh.points[:, ::-1] ** 2) @ rotation, mesh.cells, check=False)
    straight, bent = (Dissection(make.pattern(m, [0] * (dim - 1) + [3])).costs()[1].sum() for m in (mesh, warped))
    assert bent < 1.5 * straight
