"""The values of an expression at given points."""

import numpy as np
from numpy.typing import ArrayLike

from fem.batches import Batch, Rule, Scattered, chunks
from fem.errors import InputError
from fem.symbolic.expression import Expression, mesh_of, scalars
from fem.symbolic.program import Program
from fem.threads import parallel_map


def _rows(points: ArrayLike, dim: int) -> np.ndarray:
    rows = np.atleast_2d(np.asarray(points, float))
    if rows.ndim != 2 or rows.shape[1] != dim or not np.isfinite(rows).all():
        raise InputError(f"Points must be finite and have the shape (n, {dim}) or ({dim},); got {np.shape(points)}.")
    return rows


def at_points(expression: Expression, points: ArrayLike, *, allow_outside: bool = False) -> np.ndarray:
    from fem.mesh.locate import locate

    mesh = mesh_of(expression)
    rows = _rows(points, mesh.dim)
    cells, _, outside = locate(mesh, rows)
    if outside.any() and not allow_outside:
        raise InputError(
            f"{outside.sum()} of the {len(rows)} points lie outside the mesh, the first at "
            f"{rows[outside.argmax()].tolist()}. Give points inside the domain or on its boundary."
        )
    program = Program(scalars(expression))
    values = np.full((len(rows), len(scalars(expression))), np.nan)

    def fill(part: np.ndarray) -> None:
        values[part] = program.stacked(Scattered(mesh, cells[part], rows[part].T))[:, 0].T

    parallel_map(fill, chunks(np.flatnonzero(~outside), 1))
    return values.reshape(np.shape(points)[:-1] + expression.shape)[()]


def in_cells(expression: Expression, reference_points: ArrayLike, cells: ArrayLike | None) -> np.ndarray:
    mesh = mesh_of(expression)
    points = _rows(reference_points, mesh.dim)
    rule = Rule(points, np.empty(0))
    chosen = np.arange(len(mesh.cells))[slice(None) if cells is None else np.asarray(cells)]
    program = Program(scalars(expression))
    values = np.empty((len(chosen), len(points), len(scalars(expression))))

    def fill(part: np.ndarray) -> None:
        values[part] = program.stacked(Batch(mesh, chosen[part], rule)).T

    parallel_map(fill, chunks(np.arange(len(chosen)), len(points)))
    return values.reshape(values.shape[:2] + expression.shape)
