import numpy as np
import pytest

from fem.errors import InputError
from fem.linear import CellMatrix, CellPattern, cell_matrix
from fem.linear.scaling import equilibrate


@pytest.mark.parametrize("threads", [1, 3])
def test_products_match_a_dense_matrix(make, monkeypatch, threads):
    monkeypatch.setenv("MIXFEM_THREADS", str(threads))
    monkeypatch.setattr(cell_matrix, "_ENTRIES_PER_THREAD", 1)
    rng = np.random.default_rng(0)
    pattern = make.mixed_poisson(make.box(3, 2), 3, closed=True).pattern
    matrix = CellMatrix(pattern, rng.normal(size=(48, 216)))
    x = rng.normal(size=pattern.size)
    np.testing.assert_allclose(matrix @ x, make.dense(matrix) @ x, atol=1e-13)
    np.testing.assert_allclose(matrix.magnitudes(x), make.dense(matrix, absolute=True) @ abs(x), rtol=1e-13)
    np.testing.assert_allclose(matrix.to_sparse().toarray(), make.dense(matrix), atol=1e-14)


def test_equilibration_undoes_wild_scales(make):
    matrix = make.coercive(make.box(2, 4), (1, 2, 1))
    rows, columns = 10 ** np.random.default_rng(0).uniform(-12, 12, (2, matrix.pattern.size))[:, matrix.pattern.dofs]
    matrix.entries[:] *= (rows[:, :, None] * columns[:, None, :]).reshape(matrix.entries.shape)
    rows, columns = equilibrate(matrix)
    scaled = rows[:, None] * make.dense(matrix, absolute=True) * columns
    sums = np.array([scaled.sum(axis=0), scaled.sum(axis=1)])
    assert 0.1 < sums.min() <= sums.max() < 10


def test_shapes_that_do_not_fit_are_refused(make):
    matrix = make.coercive(make.box(2, 1), (1, 0, 0))
    p = matrix.pattern
    with pytest.raises(InputError, match="shape"):
        matrix @ np.ones(5)
    with pytest.raises(InputError, match="shape"):
        CellMatrix(p, matrix.entries[:, 1:])
    with pytest.raises(InputError, match="between -1 and 2"):
        CellPattern(3, p.dofs, p.blocks, p.centroids, p.groups)
    with pytest.raises(InputError, match="blocks"):
        CellPattern(4, p.dofs, p.blocks + 1, p.centroids, p.groups)
    with pytest.raises(InputError, match="one group"):
        CellPattern(4, p.dofs, p.blocks, p.centroids, p.groups[1:])
