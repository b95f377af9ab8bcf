"""Turns a form's `hybrid` declarations into the layout of patches and the coarse space of the two-level solver."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np

from fem.elements.element import Element
from fem.fields.field import Field
from fem.forms.form import Form, Hybrid
from fem.forms.numbering import Numbering
from fem.forms.shares import cell_ranks
from fem.linear.layout import CoarseSpace, Layout
from fem.mesh.geometry import least_heights
from fem.mesh.mesh import Mesh
from fem.mesh.topology import classes, sub_simplices
from fem.spaces.interpolation import facet_moments
from fem.spaces.space import Space

_THIN = 3  # an edge this many times shorter than the other two of a triangle lies across a layer


def declared(form: Form, numbering: Numbering) -> list[Hybrid]:
    """The declarations for the fields of a `numbering`; none unless each has exactly one, and one pressure at most.

    An unknown of the family "R" needs none.
    """
    parts = [part for part in form._parts if isinstance(part, Hybrid) and numbering.holds(part.field)]
    named = sorted(id(field) for part in parts for field in part.fields)
    whole = named == sorted(id(field) for field in numbering.fields if not field.space.element.is_global)
    return parts if whole and sum(part.pressure is not None for part in parts) <= 1 else []


def layout_of(parts: Sequence[Hybrid], numbering: Numbering, free: np.ndarray, replaced: np.ndarray) -> Layout:
    """`free` and `replaced` are those of the constraints."""
    mesh, quantities = numbering.mesh, np.zeros(numbering.cell_dofs.shape[1], int)
    for number, part in enumerate(parts):
        for field in part.fields:
            quantities[numbering.columns(field)] = number
    on_facet = np.hstack([_on_facet(numbering, field) for part in parts for field in part.on_facets])
    # The first function of an orthonormal basis is the constant.
    pressures = [np.r_[numbering.columns(part.pressure)] for part in parts if part.pressure is not None]
    pressure = np.concatenate([np.empty(0, int), *pressures])
    coarse = _coarse_space(parts, numbering, pressure[:1], free, replaced)
    shared = [np.r_[numbering.columns(field)] for field in numbering.fields if field.space.element.is_global]
    return Layout(
        mesh.cell_facets,
        mesh.facet_sides,
        _patches(mesh),
        _stretch(mesh),
        on_facet,
        pressure,
        quantities,
        cell_ranks(mesh),
        coarse,
        np.concatenate([np.empty(0, int), *shared]),
    )


def _stretch(mesh: Mesh) -> float:
    """A thin cell among thick ones does less harm than a stack of them, so the worst tenth count for less."""
    ratios = mesh.cell_diameters / least_heights(mesh)
    return float(max(np.quantile(ratios, 0.9), ratios.max() ** 0.75))


def _patches(mesh: Mesh) -> np.ndarray:
    """A patch is the facets round a ridge, which is an edge or in 2D a vertex. The shape is (facets, dim).

    Ridges that lie side by side across a thin cell share one patch, which so runs through a whole stack of layers.
    """
    dim, corners = mesh.dim, mesh.points[mesh.cells]
    local, (ridges, of_cells) = sub_simplices(dim, dim - 2).tolist(), mesh.entities(dim - 2)
    pairs = []
    for a, b, c in ((*pair, c) for pair in combinations(range(dim + 1), 2) for c in range(dim + 1) if c not in pair):
        across, *along = (np.linalg.norm(corners[:, i] - corners[:, j], axis=1) for i, j in ((a, b), (a, c), (b, c)))
        twins = [local.index(sorted([end, c][: dim - 1])) for end in (a, b)]
        pairs.append(of_cells[_THIN * across < np.minimum(*along)][:, twins])
    cells, sides = np.divmod(mesh.facet_sides[:, 0], dim + 1)
    beside = np.array([[side not in ridge for ridge in local] for side in range(dim + 1)])
    return classes(len(ridges), *np.concatenate(pairs).T)[of_cells[cells][beside[sides]].reshape(-1, dim)]


def _on_facet(numbering: Numbering, field: Field) -> np.ndarray:
    """A field's local dofs on each side, copy after copy, shape (sides, dofs)."""
    on_facet = np.tile(field.space.element.on_facet, field.space.copies)
    return numbering.columns(field).start + np.nonzero(on_facet)[1].reshape(len(on_facet), -1)


def _coarse_space(
    parts: Sequence[Hybrid], numbering: Numbering, kept: np.ndarray, free: np.ndarray, replaced: np.ndarray
) -> CoarseSpace:
    """Continuous functions of a low degree; for a velocity also each facet's flux, and each cell's mean pressure.

    That pair is stable, as Bernardi and Raugel's is (Math. Comp. 44, 1985), and balances the mass of every cell.
    """
    mesh, sides = numbering.mesh, np.arange(numbering.mesh.dim + 1)[:, None]
    # Beside cubics, quadratics are cheap and halve the iterations. In 2D a wall would leave some of them no dofs.
    space = Space(mesh, "P", 2 if mesh.dim == 3 and min(part.trace.space.order for part in parts) >= 3 else 1)
    corners, of_sides = space.cell_dofs, np.nonzero(space.element.on_facet)[1].reshape(len(sides), -1)
    functions: list[tuple[np.ndarray, np.ndarray]] = []  # their entities in each cell, and which entities have one
    on_facet = []

    def add(entities: np.ndarray, present: np.ndarray, local: np.ndarray) -> None:
        on_facet.append(sum(known.shape[1] for known, _ in functions) + local)
        functions.append((entities, present))

    for part in parts:
        dofs = numbering.cell_dofs[:, np.hstack([_on_facet(numbering, field) for field in part.on_facets])]
        on_wall = np.zeros(space.size, bool)
        on_wall[corners[:, of_sides][~(free & ~replaced)[dofs].any(axis=2)]] = True
        for _ in range(mesh.dim ** len(part.field.shape)):
            add(corners, ~on_wall, of_sides)
        if part.field.space.element.is_vector:
            passable = np.zeros(len(mesh.facets), bool)
            passable[mesh.cell_facets] = free[dofs[:, :, 0]]
            add(mesh.cell_facets, passable, sides)
    for column in kept:
        add(np.arange(len(mesh.cells))[:, None], free[numbering.cell_dofs[:, column]], sides[:, :0])

    firsts = np.cumsum([0, *(present.sum() for _, present in functions)])
    numbers = [
        np.where(present, first + np.cumsum(present) - 1, -1)[entities]
        for first, (entities, present) in zip(firsts, functions, strict=False)
    ]
    return CoarseSpace(
        np.hstack(numbers), np.hstack(on_facet), space.order, partial(_coarse_values, parts, space.element)
    )


def _coarse_values(parts: Sequence[Hybrid], scalars: Element) -> np.ndarray:
    """Those of the `CoarseSpace`. A facet's first dof of a velocity is its flux."""
    blocks = [[facet_moments(field.space, scalars) for field in part.on_facets] for part in parts]
    rows = sum(moments.shape[1] for block in blocks for moments in block)
    columns = [
        block[0].shape[2] + part.field.space.element.is_vector for part, block in zip(parts, blocks, strict=True)
    ]
    values, row = np.zeros((len(blocks[0][0]), rows, sum(columns))), 0
    for block, count, end in zip(blocks, columns, np.cumsum(columns), strict=True):
        values[:, row, end - count + block[0].shape[2] : end] = 1
        for moments in block:
            values[:, row : row + moments.shape[1], end - count : end - count + moments.shape[2]] = moments
            row += moments.shape[1]
    return values
