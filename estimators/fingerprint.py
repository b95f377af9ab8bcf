"""Tells whether a problem is the one that a stored solution solved, although its functions cannot be stored."""

import dataclasses
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

import fem
from estimators.solution import Solution
from fem.forms import FixedValue, Integral
from fem.symbolic.expression import from_scalars, scalars
from fem.symbolic.graph import Scalar, apply, node, substitute, walk
from fem.symbolic.symbols import Quantity

# Of the sum of the sizes of all terms, so far above rounding error.
_TOLERANCE = 1e-11


def _probe(space: fem.Space) -> fem.Field:
    """A smooth field with no symmetry. Stored files depend on it, so it never changes."""
    mesh = space.mesh
    x = (fem.coordinates(mesh) - mesh.points.min(axis=0)) / np.ptp(mesh.points, axis=0)
    k = np.arange(1.0, 1 + np.prod(space.shape)).reshape(space.shape)
    phase = k + sum(np.sqrt(k + 2 + 3 * axis) * x[axis] for axis in range(mesh.dim))
    return fem.Field(space).interpolate(np.sin(phase))


def _magnitude(root: Scalar) -> Scalar:
    """The value that `root` would have if nothing in its sums and products cancelled."""
    sizes: dict[Scalar, Scalar] = {}

    def size(value: Scalar) -> Scalar:
        return sizes[value] if value in sizes else apply(np.absolute, value)

    for current in walk([root]):
        if current.op in (np.add, np.subtract, np.multiply):
            sizes[current] = apply(np.multiply if current.op is np.multiply else np.add, *map(size, current.args))
    return size(root)


def fingerprint(solution: Solution) -> dict[str, list[float]]:
    """For each unknown, its equations and fixed values tested with one probe, and the size of the terms in that."""
    scheme = solution.scheme
    probes = {field._dofs: _probe(field.space) for field in scheme.unknowns.values()}

    def tested(integrand: Scalar, dofs: Any) -> Scalar:
        def replacement(symbol: Any) -> Scalar | None:
            if not (isinstance(symbol, Quantity) and symbol.test):
                return None
            return (
                node(dataclasses.replace(symbol, dofs=probes[dofs]._dofs, test=False)) if symbol.dofs is dofs else 0.0
            )

        return substitute([integrand], replacement)[0]

    integrands: dict[fem.Measure, Scalar] = {}
    roots: dict[fem.Measure, dict[Any, Scalar]] = {}
    for part in scheme.form._parts:
        if isinstance(part, Integral):
            integrands[part.measure] = integrands.get(part.measure, 0.0) + scalars(part.integrand)[0]
    for measure, integrand in integrands.items():
        roots[measure] = {dofs: tested(integrand, dofs) for dofs in probes}
    for part in scheme.form._parts:
        if isinstance(part, FixedValue) and (dofs := part.field._dofs) in probes:
            value = fem.Field(part.field.space).interpolate(part.value, part.measure)
            sums = roots.setdefault(part.measure, dict.fromkeys(probes, 0.0))
            sums[dofs] += scalars(fem.inner(part.field - value, probes[dofs]))[0]
    totals = np.zeros((len(probes), 2))
    for measure, sums in roots.items():
        pairs = [value for root in sums.values() for value in (root, _magnitude(root))]
        totals += fem.integrate(from_scalars(pairs, totals.shape, scheme.mesh), measure, degree=solution.quadrature)
    return dict(zip(scheme.unknowns, totals.tolist(), strict=True))


def mismatches(stored: Mapping[str, list[float]], found: Mapping[str, list[float]]) -> list[str]:
    """The unknowns whose equations differ."""
    return [name for name, (value, size) in stored.items() if not abs(found[name][0] - value) <= _TOLERANCE * size]


def describe(value: Any, name: str = "") -> dict[str, str]:
    """A problem's arguments as text, by their path. It only serves to say what differs."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        parts = {f"{name}.{key}".lstrip("."): part for key, part in vars(value).items() if not key.startswith("_")}
        own = {name or "the model": type(value).__name__}
    elif isinstance(value, Mapping):
        parts, own = {f"{name}[{'...' if key is ... else repr(key)}]": part for key, part in value.items()}, {}
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim and value.size <= 9):
        parts, own = {f"{name}[{i}]": part for i, part in enumerate(value)}, {}
    elif isinstance(value, Real | str | None):
        return {name: f"{float(value):.15g}" if isinstance(value, Real) else repr(value)}
    else:
        return {name or "the model": "a function" if name and callable(value) else type(value).__name__}
    return own | {path: text for key, part in parts.items() for path, text in describe(part, key).items()}


def differences(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    pairs = {key: (stored.get(key, "absent"), given.get(key, "absent")) for key in {**stored, **given}}
    return [f"{key} was {old} and is now {new}" for key, (old, new) in pairs.items() if old != new]
