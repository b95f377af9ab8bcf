import numpy as np

from fem.linear.krylov import Deflation, Effort, Gmres


def test_modes_that_the_factors_miss_are_found_only_once():
    rng = np.random.default_rng(0)
    modes = np.linalg.qr(rng.normal(size=(200, 3)))[0]
    matrix = np.eye(200) + modes * [3, -0.8, 9] @ modes.T + 1e-7 * rng.normal(size=(200, 200))
    cycles = []

    def products(v, count=2):
        return np.array([matrix @ v, abs(matrix) @ abs(v)])[:count]

    def iterations(substitute):
        x = rng.normal(size=200)
        gmres, start = Gmres(Effort()), substitute(matrix @ x)
        found, converged = gmres.solve(
            products, substitute, matrix @ x, 1e-4, 20, start, note=lambda *c: cycles.append(c)
        )
        assert converged and np.linalg.norm(found - x) < 1e-4 * np.linalg.norm(x)
        return gmres.iterations

    assert iterations(np.array) == 4
    assert iterations(Deflation(*cycles[0])) == 1
