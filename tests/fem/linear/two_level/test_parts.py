"""The parts of the two-level preconditioner, each against dense linear algebra or against its definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_samples import ball, unstructured
from pytest import approx
from scipy.linalg import null_space

import fem
from fem.forms.system import System
from fem.linear.two_level.banded import smooth_patches
from fem.linear.two_level.condensation import Condensation
from fem.linear.two_level.patches import Patches
from fem.linear.two_level.smoother import Smoother
from problems import Flow, Outflow, ScalarValue, Transport, Velocity

dims, seeds = st.sampled_from([2, 3]), st.integers(0, 1000)


def system_of(mesh, boundary, order=1):
    """A flow and a scalar that act on each other, at a state in motion."""
    heat = {"T": Transport(diffusivity=1, boundary=ScalarValue(0))}
    flow = Flow(viscosity=1, force=lambda T: [T] * mesh.dim, boundary=boundary, scalars=heat)
    scheme = flow.discretise(mesh, order)
    scheme.unknowns["u"].interpolate([1, 2, 3][: mesh.dim])
    scheme.unknowns["T"].interpolate(lambda x: x[0])
    return System(scheme.form, list(scheme.unknowns.values()), 2 * order + 4)


def patches_of(layout, order):
    return Patches(layout, np.ones(len(layout.patches), bool), order)


@settings(max_examples=8)
@given(dims, seeds)
def test_patches_cover_each_facet_within_their_bands_and_one_colour_shares_no_cell(dim, seed):
    mesh = unstructured(dim, seed, 80 // (dim - 1))
    layout = system_of(mesh, Velocity(0), 0).layout()
    patches = patches_of(layout, np.argsort(mesh.centroids[:, 0]))
    bands = patches.bands
    facets = mesh.cell_facets.ravel()[bands.sides[:, 0]]
    assert np.bincount(facets).tolist() == [len(set(numbers)) for numbers in layout.patches.tolist()]
    rows, sides, others = np.nonzero(bands.columns >= 0)
    columns = bands.columns[rows, sides, others]
    assert (facets[columns] == mesh.cell_facets[bands.sides[rows, sides] // (dim + 1), others]).all()
    assert (bands.first[rows] <= columns).all() and (columns < bands.stop[rows]).all()
    done = []
    for spans in patches.colours:
        sides = [bands.sides[bands.starts[start] : bands.starts[stop]] for start, stop in spans]
        cells = [set((part[part >= 0] // (dim + 1)).tolist()) for part in sides]
        assert sum(map(len, cells)) == len(set().union(*cells))
        done += [patch for span in spans for patch in range(*span)]
    assert sorted(done) == list(range(len(bands.counts)))


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_patch_runs_through_a_stack_of_thin_cells(dim):
    def heights(thickness):
        mesh = fem.box(5, dim=dim, upper=(1, thickness, 1)[:dim])
        patches, middles = system_of(mesh, Velocity(0), 0).layout().patches, mesh.points[mesh.facets, 1].mean(axis=1)
        return max(np.ptp(middles[(patches == patch).any(axis=1)]) for patch in np.unique(patches)) / thickness

    assert heights(1) < 0.3 and heights(0.01) == approx(1)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("order", [1, 2])
def test_the_coarse_functions_are_the_traces_of_continuous_ones(dim, order):
    system = system_of(ball(dim, 2), Outflow(), order)
    mesh, layout, fields = system.numbering.mesh, system.layout(), system.numbering.fields
    space = fem.Space(mesh, "P", layout.coarse.degree)
    parts = [fem.Field(space, values) for values in np.random.default_rng(0).normal(size=(dim + 1, space.size))]
    u = sum(part * axis for part, axis in zip(parts, np.eye(dim), strict=False))
    for field, value in zip(fields, (u, u, 0, parts[-1], parts[-1]), strict=True):
        field.interpolate(value)
    expected = system.numbering.scatter(system.numbering.read())[:, layout.on_facet]
    local = [part.coefficients[space.cell_dofs] for part in parts]
    weights = np.hstack([*local[:-1], np.zeros(mesh.cell_facets.shape), local[-1]])[:, layout.coarse.on_facet]
    found = np.einsum("csij,csj->csi", layout.coarse.values()[mesh.cell_facets], weights)
    assert found == approx(expected, abs=1e-10)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("stored", "computed", "within"),
    [(np.int16, np.float32, 2e-2), pytest.param(np.float64, np.float64, 1e-6, marks=pytest.mark.slow)],
)
def test_condensing_and_solving_on_a_patch_are_what_dense_matrices_give(dim, stored, computed, within):
    system = system_of(fem.box(2, dim=dim), {"right": Outflow(), ...: Velocity(0)})
    matrix, layout, rng = system.jacobian(), system.layout(), np.random.default_rng(0)
    dense, size, cells = matrix.to_sparse().toarray(), matrix.pattern.size, len(layout.facets)
    scales = np.append(1 / np.sqrt(np.where(dense.diagonal() > 0, dense.diagonal(), 1)), 0)
    dense *= np.outer(scales[:-1], scales[:-1])
    condensation = Condensation(matrix.pattern, layout, computed)
    condensation.begin(matrix.pattern)
    schur = condensation.eliminate(matrix, np.array([scales, scales]), slice(None))

    exact, (free,) = rng.normal(size=size), np.nonzero(condensation.dofs >= 0)
    rhs, outer = np.append(dense @ exact, 0).astype(computed), condensation.dofs[free]
    inner = np.setdiff1d(np.arange(size), outer)
    response = np.linalg.solve(dense[np.ix_(inner, inner)], dense[np.ix_(inner, outer)])
    condensed = np.zeros((len(condensation.dofs),) * 2)
    condensed[np.ix_(free, free)] = dense[np.ix_(outer, outer)] - dense[np.ix_(outer, inner)] @ response
    x = np.append(exact, 0)[condensation.dofs]
    assert condensation.reduce(rhs) == approx(condensed @ x, abs=1e-4)
    assert condensation.extend(x.astype(computed), rhs) == approx(exact, abs=1e-3)

    patches = patches_of(layout, np.arange(cells))
    smoother, bands, block = (
        Smoother(layout, patches, condensation.places, stored),
        patches.bands,
        layout.on_facet.shape[1],
    )
    smoother.begin()
    smoother.store(0, schur)
    smoother.factorise()
    pressures, load = condensation.places[:, -1], condensation.reduce(rhs)
    for patch in range(len(bands.counts)):
        facets = layout.facets.ravel()[bands.sides[bands.starts[patch] : bands.starts[patch + 1], 0]]
        own = np.intersect1d(block * facets[:, None] + np.arange(block), free)
        if not len(own):
            continue
        start = np.isin(np.arange(len(x)), free) * rng.normal(size=len(x)).astype(computed)
        found, expected = start.copy(), np.zeros(len(x))
        smooth_patches(patch, patch + 1, bands, smoother._cells, smoother._places, smoother._factors, load, found)
        balanced = null_space(condensed[np.ix_(pressures, own)], 1e-10)
        projected = balanced.T @ condensed[np.ix_(own, own)] @ balanced
        expected[own] = balanced @ np.linalg.solve(projected, balanced.T @ (load - condensed @ start)[own])
        assert found - start == approx(expected, abs=within * abs(expected).max())
