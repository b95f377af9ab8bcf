"""A quadrature that is repeated on equal parts of the reference simplex."""

import numpy as np

from fem.mesh.quadrature import quadrature


def composite(dim: int, degree: int, divisions: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and weights of `quadrature` on each of `divisions`^dim parts."""
    points, weights = quadrature(dim, degree)
    # Sorting the coordinates folds the cube onto the simplex in which they rise, and one simplex of each small cube
    # onto a part of its own (Freudenthal's subdivision).
    corners = np.indices((divisions,) * dim).reshape(dim, -1).T
    rising = np.sort((corners[:, None] + np.cumsum(points, axis=1)).reshape(-1, dim) / divisions, axis=1)
    return np.diff(rising, axis=1, prepend=0), np.tile(weights, len(corners)) / len(corners)
