"""Bounds on a problem's data, and the stabilisation parameters that follow from them."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

import fem
from problems.conditions import parts_of

Kappa = Mapping[int, float] | Sequence[float | None] | None


def length_unit(mesh: fem.Mesh) -> float:
    """The length that the papers take as one: 1 for a domain from 0.1 to 100 across, and otherwise its width.

    Without it the terms of a scheme would differ by more than double precision holds on a mesh in micrometres.
    """
    width = float(np.ptp(mesh.points, axis=0).max())
    return 1.0 if 0.1 <= width <= 100 else width


def sample(expression: fem.Expression) -> np.ndarray:
    """Values all over the mesh, shape (samples, *shape): near each cell's corners, or on a fine mesh at its centre."""
    mesh = expression.mesh
    assert mesh
    centre = np.full((1, mesh.dim), 1 / (mesh.dim + 1))
    corners = centre + 0.999 * (np.eye(mesh.dim + 1, mesh.dim) - centre)
    values = expression.in_cells(centre if len(mesh.cells) > 10_000 else np.vstack([centre, corners]))
    values = values.reshape(-1, *expression.shape)
    return values[:1] if (values == values[0]).all() else values


def tensor_bounds(tensor: fem.Expression) -> tuple[float, float]:
    """The least eigenvalue of the symmetric part, and the largest spectral norm."""
    values = sample(tensor)
    least = np.linalg.eigvalsh(values + values.swapaxes(1, 2)).min() / 2
    return float(least), float(np.sqrt(np.linalg.eigvalsh(values @ values.swapaxes(1, 2)).max()))


def stabilisation(given: Kappa, count: int, defaults: Callable[[], Sequence]) -> list:
    """κ₁, κ₂, ...: those that are `given`, by number or in order, and the `defaults` for the rest."""
    if not isinstance(given, Mapping | Sequence | np.ndarray | None):
        raise fem.InputError(f"kappa is {given!r}; give the parameters by number, as in kappa={{1: 0.5}}.")
    chosen = dict(given) if isinstance(given, Mapping) else dict(enumerate(() if given is None else given, 1))
    for number, value in chosen.items():
        if number not in range(1, count + 1):
            raise fem.InputError(f"kappa has an entry {number!r}, but this model's are numbered 1 to {count}.")
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < np.inf):
            raise fem.InputError(f"kappa {number} is {value!r}; it must be a positive number.")
    values = [chosen.get(number) for number in range(1, count + 1)]
    return [a or b for a, b in zip(values, defaults(), strict=True)] if None in values else values


def named(kappa: Sequence) -> dict[str, float]:
    """The stabilisation parameters for `Scheme.parameters`; the least value of one that varies in space."""
    return {f"kappa{i}": float(sample(k).min() if isinstance(k, fem.Expression) else k) for i, k in enumerate(kappa, 1)}


def law_bounds(law: Any, arguments: np.ndarray, name: str, *, monotone: bool = False) -> tuple[float, float]:
    """The range of a law μ, or of laws by region, on `arguments`; with `monotone`, that of μ + sμ' too."""
    values: list[np.ndarray] = []
    for part in parts_of(law):
        try:
            with np.errstate(all="ignore"):
                mu = np.broadcast_to(np.asarray(part(arguments) if callable(part) else part, float), arguments.shape)
        except Exception as error:
            raise fem.InputError(
                f"Could not find bounds on {name} from {arguments[0]:.3g} to {arguments[-1]:.3g}: {error}. "
                "Make it a NumPy function of a whole array on that range, or give viscosity_bounds."
            ) from error
        values += [mu, np.gradient(mu * arguments, arguments)] if monotone else [mu]
    found = np.array(values)
    if not (fine := np.isfinite(found) & (found > 0)).all():
        row, column = np.unravel_index(fine.argmin(), fine.shape)
        fault = "gives a stress μ(s) s that does not grow" if monotone and row % 2 else "is not positive and finite"
        raise fem.InputError(
            f"{name.capitalize()} {fault} at {arguments[column]:.6g}. Change the law, or if that value never occurs, "
            "give viscosity_bounds."
        )
    return float(found.min()), float(found.max())


def checked_bounds(bounds: Sequence[float]) -> tuple[float, float]:
    if np.shape(bounds) != (2,) or not 0 < bounds[0] <= bounds[1] < np.inf:
        raise fem.InputError(f"viscosity_bounds is {bounds!r}; give the least and the greatest value, both positive.")
    return bounds[0], bounds[1]
