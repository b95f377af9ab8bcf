"""A scalar's content, and how it is kept when the scalar is interpolated or limited."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import fem
from estimators.clock import contents, moving
from estimators.scheme import Scheme
from estimators.solution import Solution
from fem.errors import point_text
from fem.fields.field import ones
from fem.fields.operators import depends_on, slope
from fem.forms.gradient import cell_moments
from fem.forms.probing import with_value
from fem.forms.survey import true_means

_ROUNDING, _TRIES = 1e-13, 80  # of a content; and of Newton's method with bisection, to find it
_LOST = 1e-3  # of what initial values hold beside their mean: the interpolant may miss so much, and stay as it is
_UNRESOLVED = 0.5  # of their distance from their mean


def scalars_of(scheme: Scheme) -> list[str]:
    """The unknowns that have a content."""
    return [name for name, f in moving(scheme).items() if not (f.shape or f.space.element.facets_only)]


def content_of(scheme: Scheme, name: str) -> fem.Expression:
    """By volume. Where a capacity depends on the scalar and the clock knows no content, the scalar must do."""
    field, capacity = scheme.unknowns[name], fem.coefficient(scheme.mesh, scheme.dynamics.capacities.get(name, 1.0))
    return contents(scheme).get(name, field if depends_on(capacity, field) else capacity * field)


def fill(scheme: Scheme, name: str, degree: int, groups: np.ndarray, wanted: np.ndarray, shares: Any = 1.0) -> None:
    """Add to a scalar the multiple of `shares` that gives each group of cells the `wanted` content.

    `groups` and `shares` have the shape (cells,).
    """
    field, content = scheme.unknowns[name], content_of(scheme, name)
    space, start, one = field.space, field.coefficients, ones(field.space)
    local = shares * np.append(one, 0)[space.cell_dofs].T
    added, low, high = (np.full(len(wanted), value) for value in (0.0, -np.inf, np.inf))
    for count in range(_TRIES):
        found = fem.integrate([content, abs(content)], degree=degree, per_cell=True)
        lacking, sizes = wanted - np.bincount(groups, found[:, 0]), np.bincount(groups, found[:, 1])
        if (abs(lacking) <= _ROUNDING * sizes).all():
            return
        rooms = np.bincount(groups, (cell_moments(space, slope(content, field), degree) * local.T).sum(axis=1))
        if not (open_groups := (rooms > 0) & (abs(lacking) > _ROUNDING * sizes)).any():
            return
        low, high = np.where(lacking > 0, added, low), np.where(lacking < 0, added, high)
        with np.errstate(all="ignore"):
            newton, middle = added + lacking / rooms, (low + high) / 2
        halving = np.isfinite(middle) & ((newton <= low) | (newton >= high) | (count % 4 == 3))
        added = np.where(open_groups, np.where(halving, middle, newton), added)
        change = np.zeros(space.size + 1)  # the last is for cells where it does not live
        change[space.cell_dofs] = (added[groups] * local).T
        field.coefficients = start + change[:-1]


def keep_initial_contents(solution: Solution, initial: Mapping[str, Any]) -> list[str]:
    """Give the scalars the contents of their `initial` values. It gives a sentence for each that the mesh blurs."""
    scheme, degree, doubts = solution.scheme, solution.quadrature, []
    for name in (name for name in scalars_of(scheme) if name in initial and not scheme.unknowns[name].space.support):
        field, content = scheme.unknowns[name], content_of(scheme, name)
        given, sizes = fem.coefficient(scheme.mesh, initial[name]), scheme.mesh.cell_measures
        if (means := true_means(with_value(content, field, given), degree)) is None:
            continue
        found = fem.integrate(content, degree=degree, per_cell=True)
        held = fem.integrate(with_value(content, field, fem.mean(field)), degree=degree, per_cell=True)
        if (
            abs(means * sizes - found).sum()
            <= _LOST * abs(means * sizes - held).sum() + 1e3 * _ROUNDING * abs(found).sum()
        ):
            continue
        groups = np.arange(len(sizes)) if field.space.family == "DG" else scheme.mesh.pieces
        fill(scheme, name, degree, groups, np.bincount(groups, means * sizes))
        squares = [true_means((given - other) ** 2, degree) for other in (field, fem.mean(field))]
        if squares[0] is not None and (missed := squares[0] @ sizes) > _UNRESOLVED**2 * (whole := squares[1] @ sizes):
            x = point_text(scheme.mesh.centroids[(squares[0] * sizes).argmax()])
            doubts.append(
                f"The mesh is too coarse for the initial {name} near x = {x}: it keeps the content, but errs by "
                f"{np.sqrt(missed / whole):.0%} in the shape. Refine it there, or let it follow with max_dofs."
            )
    return doubts
