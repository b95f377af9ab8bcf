"""The paths of particles that a vector field carries."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fem.elements.polynomials import multi_indices, orthonormal
from fem.elements.quadrature import onto_entity, quadrature
from fem.errors import InputError, point_text
from fem.fields import tracing
from fem.fields.expression import Expression, mesh_of, scalars
from fem.fields.field import Field
from fem.fields.sampling import sampling_degree
from fem.mesh import bernstein
from fem.mesh.geometry import control_points, first_sides, positions
from fem.mesh.locate import locate
from fem.mesh.mesh import Mesh
from fem.runtime.threads import parallel_map
from fem.spaces.batches import FacetBatch, Rule
from fem.spaces.space import Space
from fem.symbolic.program import Program

_AT_ONCE = 64  # particles
_FIRST_ROOM = 500_000  # for their points; if they have more, they are followed again
_MOST_POINTS = 30_000_000  # of all paths, which then take about 3 GB
_MOST_STEPS = 1_000_000  # of one path
_NO_FLUX = 1e-12  # of a cell's greatest; through a facet with less, only rounding errors pass
_HIGHEST_DEGREE = 6  # of a curved cell's determinant times its porosity, which sets a path's pace but not its shape
_CANDIDATES = 16  # places to choose from, for each particle that enters


class Segments(NamedTuple):
    """Straight pieces of paths: their starts and ends (m, dim), the ages there (m, 2), and whose they are (m,)."""

    starts: np.ndarray
    ends: np.ndarray
    ages: np.ndarray
    owners: np.ndarray

    @property
    def speeds(self) -> np.ndarray:
        return np.linalg.norm(self.ends - self.starts, axis=1) / np.ptp(self.ages, axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """The paths of n particles.

    Attributes
    ----------
    mesh : Mesh
    points : list of ndarray, each of shape (points, dim)
        A path that crosses a periodic side goes on from the opposite one, so all points lie in the mesh.
    ages : list of ndarray, each of shape (points,)
        The time since the start. It is the same at the two points on opposite periodic sides.
    exits : list of str or None
        The tag that each left by, which is "boundary" where there is no tag; None for one that is still inside.
    """

    mesh: Mesh
    points: list[np.ndarray]
    ages: list[np.ndarray]
    exits: list[str | None]

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        counts = [f"{self.exits.count(tag)} left by {tag!r}" for tag in dict.fromkeys(self.exits) if tag]
        return f"<Paths of {len(self)} particles: {', '.join([*counts, f'{self.exits.count(None)} inside'])}>"

    @property
    def ends(self) -> np.ndarray:
        """The last point of each, shape (n, dim)."""
        return np.array([points[-1] for points in self.points])

    @property
    def times(self) -> np.ndarray:
        """How long each was followed: until it left, or for the whole duration; shape (n,)."""
        return np.array([ages[-1] for ages in self.ages])

    @property
    def displacements(self) -> np.ndarray:
        """From the start of each to its end, with all the periods that it has passed; shape (n, dim)."""
        starts, ends, _, owners = self.segments()
        return np.column_stack([np.bincount(owners, steps, len(self)) for steps in (ends - starts).T])

    def segments(self) -> Segments:
        """The straight pieces of all the paths."""
        x, ages = np.concatenate(self.points), np.concatenate(self.ages)
        owners = np.repeat(np.arange(len(self)), [len(points) for points in self.points])
        first = np.flatnonzero((np.diff(owners) == 0) & (np.diff(ages) != 0))
        return Segments(x[first], x[first + 1], np.column_stack([ages[first], ages[first + 1]]), owners[first])

    def plot(self, ax: Any = None, *, colorbar: bool = True, **style: Any) -> Any:
        """Draw them in the mesh's outline, coloured by their speed unless a `color` is given; return the axes."""
        from fem.plot.lines import plot_paths

        return plot_paths(self, ax, colorbar, style)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write them to a ``.vtu`` file for ParaView, as lines with their "age", "speed" and "particle"."""
        from fem.formats.paraview import write_paths

        write_paths(path, self)


@cache
def _monomials(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Those about the centroid: how each follows from an earlier one, and the orthonormal polynomials in them."""
    powers, points = multi_indices(dim, degree), quadrature(dim, 2 * degree)[0]
    factors = np.zeros((len(powers), 2), np.int64)
    for row, power in zip(factors[1:], np.array(powers[1:]).reshape(-1, dim), strict=True):
        axis = power.argmax()
        row[:] = powers.index(tuple(power - np.eye(dim, dtype=int)[axis])), axis + 1
    values = ((points[:, None] - 1 / (dim + 1)) ** np.array(powers)).prod(axis=2)
    return factors, np.linalg.lstsq(values, orthonormal(degree, points).T, rcond=None)[0].T


def _volumes(mesh: Mesh, porosity: Expression | None) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """b, the fluid in a unit of the reference cell: its degree, and the last three of the kernel's tables."""
    varies = 0 if porosity is None else sampling_degree(porosity)
    degree = min(mesh.dim * (mesh.geometric_order - 1) * mesh.is_curved + 2 * varies, _HIGHEST_DEGREE)
    points, weights = quadrature(mesh.dim, 2 * degree)
    values, curved = np.abs(mesh.determinants)[:, None].repeat(len(points), axis=1), np.flatnonzero(mesh.curved_cells)
    if len(curved):
        control = control_points(mesh, curved)
        values[curved] = np.abs(bernstein.determinants(mesh.geometric_order, control, bernstein.barycentric(points)))
    if porosity is not None:
        values *= np.where((shares := porosity.in_cells(points)) > 0, shares, 1)
    b = values @ (orthonormal(degree, points) * weights).T @ _monomials(mesh.dim, degree)[1]
    uniform = np.ptp(values, axis=1) <= 1e-14 * values[:, 0]
    b[uniform, 0] = values[uniform, 0]
    return degree, b, np.where(uniform, 1, b.shape[1]), values.min(axis=1) / 2


def _tables(fluxes: Sequence[Expression], porosity: Expression | None, duration: float) -> tuple[tuple, np.ndarray]:
    """The kernel's `tables` and `neighbours`."""
    mesh = mesh_of(fluxes[-1])
    # Its normal component is continuous, so the cells agree on where a particle crosses.
    space = Space(mesh, "BDM", max(sampling_degree(fluxes[-1]), 1))
    element = space.element
    dofs = np.stack([Field(space).interpolate(flux).coefficients[space.cell_dofs] for flux in fluxes], axis=1)
    sizes = np.abs(dofs).max(axis=1)
    passing = np.column_stack([sizes[:, own].max(axis=1) for own in element.on_facet])
    sides = np.arange(mesh.cell_facets.size).reshape(mesh.cell_facets.shape)
    neighbours = mesh.facet_sides[mesh.cell_facets].sum(axis=2) - sides
    neighbours[passing <= _NO_FLUX * sizes.max(axis=1, keepdims=True)] = tracing.CLOSED

    dofs[:, 1:] = (dofs[:, 1:] - dofs[:, :1]) / (abs(duration) or 1)
    dofs *= np.sign(duration * mesh.determinants)[:, None, None]
    a = np.tensordot(dofs, element.expansion() @ _monomials(mesh.dim, element.degree)[1], 1)
    degree, *volumes = _volumes(mesh, porosity)
    return (_monomials(mesh.dim, max(degree, element.degree))[0], a, *volumes), neighbours


def _tags(mesh: Mesh, sides: np.ndarray) -> list[str | None]:
    """The smallest tag of each side's facet; None where the number is negative."""
    names = np.full(len(mesh.facets), "boundary", object)
    for tag, facets in sorted(mesh.facet_tags.items(), key=lambda item: -len(item[1])):
        names[facets] = tag
    return np.where(sides >= 0, names[mesh.cell_facets.ravel()[sides]], np.array(None)).tolist()


def trace(
    fluxes: Sequence[Expression],
    starts: np.ndarray,
    duration: float,
    porosity: Expression | None = None,
    whole: bool = True,
) -> Paths:
    """Follow particles from `starts` (n, dim) with the velocity flux / `porosity`; backwards for a negative `duration`.

    There is one flux, or two between which it changes linearly. Unless they are `whole`, the paths have few points.
    """
    mesh = mesh_of(fluxes[-1])
    tables, neighbours = _tables(fluxes, porosity, duration)
    seams = (mesh.cut_open.facet_cells[mesh.cut_open.cell_facets, 1] < 0) & (neighbours >= 0)
    cells, reference, _ = locate(mesh, starts)
    inside, exits = bernstein.barycentric(reference), np.empty(len(starts), np.int64)
    most = min(_MOST_STEPS, _MOST_POINTS // len(starts) if whole else _MOST_STEPS)

    def follow(first: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        own, rows, count = slice(first, first + _AT_ONCE), np.empty((0, 0)), _FIRST_ROOM
        arguments = tables, neighbours, seams, cells[own], inside[own], float(abs(duration)), most, whole, exits[own]
        while count > len(rows):
            count = tracing.follow(*arguments, rows := np.empty((count, mesh.dim + 4)))
        rows = rows[:count]
        if (stuck := exits[own] == tracing.TOO_LONG).any():
            raise InputError(
                f"The particle from {point_text(starts[own][stuck][0])} is still under way after {most} steps, at the "
                f"time {rows[rows[:, 0] == stuck.argmax(), 2].max():.3g}. Give a shorter duration, or fewer starts."
            )
        hosts, weights = rows[:, 1].astype(np.int64), rows[:, None, 3:]
        x, curved = (weights @ mesh.points[mesh.cells[hosts]])[:, 0], mesh.curved_cells[hosts]
        x[curved] = positions(mesh, hosts[curved], weights[curved])[:, 0]
        return x, np.sign(duration) * rows[:, 2], np.bincount(rows[:, 0].astype(np.int64))

    x, ages, counts = map(np.concatenate, zip(*parallel_map(follow, range(0, len(starts), _AT_ONCE)), strict=True))
    cuts = np.cumsum(counts)[:-1]
    return Paths(mesh, np.split(x, cuts), np.split(ages, cuts), _tags(mesh, exits))


def spread_over(density: Expression, facets: np.ndarray, count: int) -> np.ndarray:
    """Points (count, dim) on `facets` that each stand for the same share of a `density`; none if that is zero."""
    mesh, program = mesh_of(density), Program(scalars(density))
    parts = int(np.ceil((_CANDIDATES * count / max(len(facets), 1)) ** (1 / (mesh.dim - 1)))) + 1
    # The centroids of the equal parts of a facet. In a triangle, some of those stand on their tips.
    lattices = [(bernstein.lattice(mesh.dim - 1, parts - k) + k / mesh.dim) / parts for k in range(1, mesh.dim)]
    within = np.vstack(lattices)[:, 1:]
    within = within[np.lexsort(within.T)]
    x, weights = np.empty((len(facets), len(within), mesh.dim)), np.empty((len(facets), len(within)))
    local = first_sides(mesh, facets)[1]
    for facet in np.unique(local).tolist():
        rule = Rule(onto_entity(within, mesh.dim, facet), np.empty(0), facet)
        batch = FacetBatch(mesh, facets[own := local == facet], rule, None)
        x[own], weights[own] = batch.x.T, (program.stacked(batch)[0] * batch.densities).T
    if not weights.any():
        return np.empty((0, mesh.dim))
    # On a surface, equal strides would fall in with the rows of the lattice.
    shifts = 0.5 if mesh.dim == 2 else np.random.default_rng(0).random(count)
    sums = np.cumsum(weights)
    return x.reshape(-1, mesh.dim)[np.searchsorted(sums, (np.arange(count) + shifts) / count * sums[-1])]
