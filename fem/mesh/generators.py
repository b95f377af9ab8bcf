"""Structured meshes of boxes, and of boxes with a corner removed."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from fem.errors import InputError
from fem.mesh.editing import retag, submesh, transform
from fem.mesh.mesh import Mesh

__all__ = ["box", "l_shape", "retag", "submesh", "transform", "truncated_cube"]

SIDES = ("left", "right", "bottom", "top", "front", "back")


def box(
    divisions: int | Sequence[int],
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    dim: int | None = None,
) -> Mesh:
    """A rectangle or a brick, made of small boxes that are each cut into dim! simplices around their main diagonal.

    Parameters
    ----------
    divisions : int, or one int for each axis
        The number of boxes along an axis.
    lower, upper : float, or one float for each axis
        The bounds, by default 0 and 1.
    dim : {2, 3}, optional
        By default the length of whichever argument has one entry for each axis, or else 2.

    Returns
    -------
    Mesh
        With the facet tags ``left`` and ``right`` (x), ``bottom`` and ``top`` (y), ``front`` and ``back`` (z).
    """
    return _kuhn_mesh(_grid_lines(divisions, 0.0 if lower is None else lower, 1.0 if upper is None else upper, dim))


def l_shape(
    divisions: int | Sequence[int],
    dim: int = 2,
    *,
    lower: ArrayLike = -1.0,
    upper: ArrayLike = 1.0,
    corner: Sequence[str] = ("right", "top"),
) -> Mesh:
    """A box without one quarter: by default (-1, 1)² without (0, 1)², and in 3D a prism over that shape.

    Parameters
    ----------
    divisions : int, or one int for each axis
        The number of boxes along an axis of the whole box. Even on the two axes that `corner` names.
    dim : {2, 3}
    lower, upper : float, or one float for each axis
        The bounds of the whole box.
    corner : two names of sides
        The sides that meet in the removed quarter.

    Returns
    -------
    Mesh
        With the facet tags of `box`, and ``notch`` on the re-entrant sides.
    """
    return _without_corner(_grid_lines(divisions, lower, upper, dim), corner, 2)


def truncated_cube(
    divisions: int | Sequence[int],
    *,
    lower: ArrayLike = 0.0,
    upper: ArrayLike = 1.0,
    corner: Sequence[str] = ("right", "top", "back"),
) -> Mesh:
    """A brick without one eighth: by default (0, 1)³ without (½, 1)³. ``lower=-1`` gives Fichera's corner.

    Parameters
    ----------
    divisions : int, or one int for each axis
        The even number of boxes along an axis of the whole brick.
    lower, upper : float, or one float for each axis
        The bounds of the whole brick.
    corner : three names of sides
        The sides that meet in the removed eighth.

    Returns
    -------
    Mesh
        With the facet tags of `box`, and ``notch`` on the re-entrant faces.
    """
    return _without_corner(_grid_lines(divisions, lower, upper, 3), corner, 3)


def _grid_lines(divisions: ArrayLike, lower: ArrayLike, upper: ArrayLike, dim: int | None) -> list[np.ndarray]:
    """The coordinates of the grid along each axis."""
    given = f"divisions={divisions!r}, lower={lower!r} and upper={upper!r}"
    try:
        counts, low, high = arguments = np.asarray(divisions), np.asarray(lower, float), np.asarray(upper, float)
    except (TypeError, ValueError):
        raise InputError(f"Cannot read {given}. Give each as a number, or as one number for each axis.") from None
    if dim is None:
        dim = next((len(argument) for argument in arguments if argument.ndim), 2)
    if not isinstance(dim, int | np.integer) or dim not in (2, 3):
        raise InputError(f"A mesh has 2 or 3 dimensions, not {dim!r}.")
    if any(argument.shape not in ((), (dim,)) for argument in arguments):
        raise InputError(f"{given} do not fit dim={dim}. Give each as a number, or as {dim} numbers.")
    if counts.dtype.kind not in "iu" or (counts < 1).any():
        raise InputError(f"divisions must be positive whole numbers, not {divisions!r}.")
    if not (np.isfinite(low) & np.isfinite(high) & (low < high)).all():
        raise InputError(f"The bounds must be finite, with lower < upper on every axis, not {lower!r} and {upper!r}.")
    lines = []
    for count, start, stop in zip(*(np.broadcast_to(argument, dim) for argument in arguments), strict=True):
        # Unlike linspace, this puts the middle of a symmetric interval at exactly zero.
        steps = np.arange(int(count) + 1)
        lines.append(start * (steps[::-1] / count) + stop * (steps / count))
        if (np.diff(lines[-1]) <= 0).any():
            raise InputError(f"With {given} grid lines coincide in floating point. Move the box towards the origin.")
    return lines


def _kuhn_cells(numbers: np.ndarray) -> np.ndarray:
    """The simplices of a grid of vertex numbers: one for each path along the axes through each box."""
    paths = []
    for axes in permutations(range(numbers.ndim)):
        window = [slice(None, -1)] * numbers.ndim
        paths.append(numbers[tuple(window)])
        for axis in axes:
            window[axis] = slice(1, None)
            paths.append(numbers[tuple(window)])
    return np.stack(paths, axis=-1).reshape(-1, numbers.ndim + 1)


def _kuhn_mesh(lines: list[np.ndarray]) -> Mesh:
    grid = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    points = grid.reshape(-1, len(lines))
    numbers = np.arange(len(points)).reshape(grid.shape[:-1])
    sides = (_kuhn_cells(np.moveaxis(numbers, axis, 0)[end]) for axis in range(len(lines)) for end in (0, -1))
    return Mesh(points, _kuhn_cells(numbers), dict(zip(SIDES, sides, strict=False)), check=False)


def _without_corner(lines: list[np.ndarray], corner: Sequence[str], side_count: int) -> Mesh:
    known = SIDES[: 2 * len(lines)]
    names = list(corner) if isinstance(corner, Sequence) else []
    ends = dict(divmod(known.index(name), 2) for name in names if name in known)
    if not len(names) == len(ends) == side_count:
        raise InputError(
            f"corner must name {side_count} sides on different axes out of {', '.join(known)}, such as "
            f"{known[1::2][:side_count]}, not {corner!r}."
        )
    for axis in ends:
        if (count := len(lines[axis]) - 1) % 2:
            raise InputError(
                f"The notch takes half of the {'xyz'[axis]} axis, so divisions must be even there, not {count}."
            )
    whole = _kuhn_mesh(lines)
    in_corner = [(whole.centroids[:, axis] > np.median(lines[axis])) == end for axis, end in ends.items()]
    return submesh(whole, ~np.all(in_corner, axis=0))
