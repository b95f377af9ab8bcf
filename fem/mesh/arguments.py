"""Checks the selections and the functions of position that users hand to mesh operations."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem.errors import InputError, point_text

PointFunction = Callable[[np.ndarray], Any]


def selected_cells(selection: ArrayLike, count: int, name: str) -> np.ndarray:
    """The indices in a boolean mask, or in an array of indices, of `count` cells."""
    chosen = np.atleast_1d(np.asarray(selection))
    if chosen.dtype == bool:
        if chosen.shape != (count,):
            raise InputError(
                f"{name} is a mask of shape {chosen.shape}, but the mesh has {count} cells. Is it from another mesh?"
            )
        return np.flatnonzero(chosen)
    if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
        raise InputError(
            f"{name} must be a boolean mask or a list of cell indices, not {chosen.dtype} of shape {chosen.shape}."
        )
    if (wrong := chosen[(chosen < 0) | (chosen >= count)]).size:
        raise InputError(f"{name} holds the index {wrong[0]}, but the mesh has the cells 0 to {count - 1}.")
    return chosen.astype(np.int64)


def where_true(predicate: PointFunction, points: np.ndarray, name: str) -> np.ndarray:
    """The indices of the `points`, shape (n, dim), at which a predicate of x, shape (dim, n), holds."""
    if not callable(predicate):
        raise InputError(f"{name} must be a function of x, such as lambda x: x[0] < 0.5, not {predicate!r}.")
    holds = np.asarray(predicate(points.T.copy()))
    if holds.dtype != bool or holds.shape not in ((), (len(points),)):
        raise InputError(
            f"{name} must return one boolean for each column of x, as lambda x: x[0] < 0.5 does. For x of shape "
            f"{points.T.shape} it returned {holds.dtype} of shape {holds.shape}."
        )
    return np.flatnonzero(np.broadcast_to(holds, len(points)))


def moved_points(function: PointFunction, points: np.ndarray, name: str) -> np.ndarray:
    """The images of `points`, shape (n, dim), under a function of x, shape (dim, n)."""
    if not callable(function):
        raise InputError(f"{name} must be a function that takes x, shape (dim, n), and returns it moved.")
    result = function(points.T.copy())
    try:
        if isinstance(result, list | tuple):
            result = np.broadcast_arrays(*result)
        moved = np.asarray(result, float).T
    except (TypeError, ValueError):
        moved = np.empty(0)
    if moved.shape != points.shape:
        raise InputError(f"{name} must return coordinates in the shape of its argument, here {points.T.shape}.")
    if not (finite := np.isfinite(moved).all(axis=1)).all():
        raise InputError(f"{name} is not finite at {point_text(points[finite.argmin()])}. Define it there.")
    return moved
