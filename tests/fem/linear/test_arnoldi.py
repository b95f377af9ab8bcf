"""The one search for eigenvalues, against dense algebra."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from fem.linear.arnoldi import dominant_subspace


@given(
    st.integers(0, 2**16), st.integers(1, 70), st.integers(1, 7), st.integers(1, 3), st.sampled_from([1e-20, 1, 1e20])
)
def test_the_largest_values_are_found_with_their_copies_and_conjugates(seed, size, count, copies, unit):
    matrix = unit * np.kron(np.eye(copies), np.random.default_rng(seed).standard_normal((size, size)))
    basis = dominant_subspace(lambda x: matrix @ x, len(matrix), count)
    found, expected = (np.sort(abs(np.linalg.eigvals(a / unit)))[-count:] for a in (basis.T @ matrix @ basis, matrix))
    assert found == approx(expected, rel=1e-7)
    assert basis.T @ basis == approx(np.eye(basis.shape[1]), abs=1e-9)


def test_null_values_are_left_out():
    for rank in 0, 3:
        assert dominant_subspace(lambda x, rank=rank: x * (np.arange(50) < rank), 50, 6).shape == (50, rank)
