import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fem
from fem.mesh.composite import composite


@given(st.integers(1, 3), st.integers(0, 6), st.integers(1, 5), st.lists(st.floats(-1, 1), min_size=3, max_size=3))
def test_a_composite_rule_keeps_its_degree(dim, degree, divisions, direction):
    found, expected = (
        weights @ (1 + points @ direction[:dim]) ** degree
        for points, weights in (composite(dim, degree, divisions), fem.quadrature(dim, degree))
    )
    assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_its_parts_follow_a_step(dim):
    points, weights = composite(dim, 1, 5)
    assert weights @ (points[:, 0] > 0.4) == pytest.approx(0.6**dim)
    assert len(np.unique(points.round(12), axis=0)) == 5**dim
