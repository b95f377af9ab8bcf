"""Matrices for the tests of the linear solvers, made without the finite element code."""

from itertools import permutations, product

import numpy as np
import pytest

from fem.linear import CellMatrix, CellPattern
from fem.mesh.mesh import Mesh


class Matrices:
    @staticmethod
    def box(dim, divisions, grading=1.0, pieces=1):
        """Copies of a box side by side, in which the widths of the cells span the factor `grading`."""
        ticks = np.append(0, np.cumsum(np.geomspace(1, grading, divisions)))
        points = np.array(list(product(ticks / ticks[-1], repeat=dim)))
        strides = (divisions + 1) ** np.arange(dim)[::-1]
        corners = np.array(list(product(range(divisions), repeat=dim))) @ strides
        cells = np.vstack([corners[:, None] + np.append(0, np.cumsum(path)) for path in permutations(strides)])
        copies = range(pieces)
        points, cells = [points + 2 * k for k in copies], [cells + k * len(points) for k in copies]
        return Mesh(np.vstack(points), np.vstack(cells), check=False)

    @staticmethod
    def pattern(mesh, per_entity, groups=None):
        """One full block, for `per_entity[k]` dofs on each entity of dimension k."""
        columns, size = [], 0
        for dim, count in enumerate(per_entity):
            entities, of_cells = mesh.entities(dim)
            columns.append((size + count * of_cells[:, :, None] + np.arange(count)).reshape(len(of_cells), -1))
            size += count * len(entities)
        dofs = np.hstack(columns)
        groups = np.arange(len(dofs)) if groups is None else groups
        return CellPattern(size, dofs, np.array([[0, dofs.shape[1]] * 2]), mesh.centroids, groups)

    @classmethod
    def coercive(cls, mesh, per_entity, seed=0, groups=None):
        pattern = cls.pattern(mesh, per_entity, groups)
        cells, local = pattern.dofs.shape
        entries = np.random.default_rng(seed).normal(size=(cells, local, local)) + 3 * local**0.5 * np.eye(local)
        return CellMatrix(pattern, entries.reshape(cells, -1))

    @classmethod
    def mixed_poisson(cls, mesh, copies=1, resistance=1.0, closed=False):
        """Lumped lowest-order fluxes and cell pressures, mixed by a random matrix between `copies` of them.

        Every subdomain's interior is singular. So is the whole if it is `closed` to any flux.
        """
        full = cls.pattern(mesh, [0] * (mesh.dim - 1) + [copies, copies])
        cells, fluxes = len(mesh.cells), copies * (mesh.dim + 1)
        signs = np.where(mesh.facet_cells[mesh.cell_facets, 0] == np.arange(cells)[:, None], 1, -1)
        mixing = np.linalg.qr(np.random.default_rng(1).normal(size=(copies, copies)))[0]
        divergence = np.einsum("cf,ij->cifj", signs * mesh.facet_measures[mesh.cell_facets], mixing)
        divergence = divergence.reshape(cells, copies, fluxes)
        mass = (resistance * mesh.cell_measures)[:, None, None] * np.eye(fluxes)
        entries = np.hstack([part.reshape(cells, -1) for part in (mass, divergence.transpose(0, 2, 1), divergence)])
        free = np.ones(full.size, bool)
        free[copies * mesh.boundary_facets[:, None] + np.arange(copies)] = not closed
        dofs = np.where(free, np.cumsum(free) - 1, -1)[full.dofs]
        blocks = np.array([[0, fluxes, 0, fluxes], [0, fluxes, fluxes, copies], [fluxes, copies, 0, fluxes]])
        return CellMatrix(CellPattern(int(free.sum()), dofs, blocks, full.centroids, full.groups), entries)

    @staticmethod
    def dense(matrix, absolute=False):
        """Assembled in the plainest way."""
        result, start = np.zeros((matrix.pattern.size + 1,) * 2), 0
        entries, dofs = np.abs(matrix.entries) if absolute else matrix.entries, matrix.pattern.dofs
        for i, m, j, n in matrix.pattern.blocks:
            values = entries[:, start : start + m * n].reshape(-1, m, n)
            np.add.at(result, (dofs[:, i : i + m, None], dofs[:, None, j : j + n]), values)
            start += m * n
        return result[:-1, :-1]


@pytest.fixture(scope="session")
def make():
    return Matrices
