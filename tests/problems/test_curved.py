"""Spaces and models on curved cells: their rates, their conservation, and their values up to the curve."""

import numpy as np
import pytest
from flows import MODELS, lowest_order
from mesh_samples import ball, cored_ball, onto_sphere, wavy_channel

import estimators
import fem
import problems
from problems import ScalarValue, Velocity
from problems.examples.verification import first_scalar, pressure, problem_for, velocity

slow = pytest.mark.slow


def size(expression, weight=1):
    return np.sqrt(fem.integrate(weight * fem.inner(expression, expression), degree=14))


def small_ball(dim, order, refinements):
    """Off the origin, so that no symmetry helps."""
    return fem.transform(ball(dim, order, refinements), lambda x: 0.3 + x / 2)


def rates(history):
    return {name: np.log2(history[-2].errors[name] / error) for name, error in history[-1].errors.items()}


@pytest.mark.parametrize(
    ("dim", "family", "order", "degree"),
    [(2, "P", 3, 3), (2, "P", 6, 6), (2, "DG", 5, 5), (2, "RT", 0, 0), (2, "RT", 5, 5), (2, "BDM", 6, 6)]
    + [pytest.param(3, *space, marks=slow) for space in [("P", 3, 3), ("DG", 2, 2), ("RT", 2, 2), ("BDM", 3, 3)]],
)
def test_every_space_has_its_full_rate_on_the_curved_cells_alone(dim, family, order, degree):
    # They are few, so in a norm over the whole domain they could lose half an order unseen.
    mesh, errors = fem.refine_uniformly(ball(dim, {2: 6, 3: 3}[dim], 1)), []
    for _ in range(2):
        x, space = fem.coordinates(mesh), fem.Space(mesh, family, order)
        exact = np.sin(x[0] + 2 * x[dim - 1] + 1)
        exact = exact * np.arange(1.0, dim + 1) + np.exp(x) if space.shape else exact
        error, curved = fem.Field(space).interpolate(exact) - exact, fem.cell_values(mesh, mesh.curved_cells)
        derivative = fem.div(error) if space.shape else fem.grad(error)
        errors.append([size(part, curved / fem.integrate(curved)) for part in (error, derivative)])
        mesh = fem.refine_uniformly(mesh)
    assert np.log2(np.divide(*errors)) == pytest.approx([degree + 1, degree + (family == "RT")], abs=0.4)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("family", "order"), [("P", 3), ("RT", 1), ("BDM", 2)])
def test_any_field_obeys_gauss_across_curved_facets(dim, family, order):
    mesh = fem.barycentric_split(ball(dim, 3))
    space, x, n = fem.Space(mesh, family, order, "vector"), fem.coordinates(mesh), fem.normal(mesh)
    u, weight = fem.Field(space, np.random.default_rng(0).normal(size=space.size)), 1 + x[0] * x[1]
    inside = fem.integrate(fem.div(weight * u), degree=16)
    assert inside == pytest.approx(fem.integrate(weight * u @ n, fem.ds, degree=16), rel=1e-10)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_divergence_of_the_normal_is_the_curvature(dim):
    mesh = fem.transform(ball(dim, 5, 4 - dim), lambda x: 2 * x)
    error = fem.div(fem.normal(mesh)) - (dim - 1) / 2
    assert fem.integrate(error**2, fem.ds) < 1e-4 * fem.integrate(fem.coefficient(mesh, 1.0), fem.ds)


@pytest.mark.parametrize(
    ("model", "dim", "order", "refinements"),
    [("forchheimer", 2, 2, 2), ("boussinesq", 2, 2, 2), ("sedimentation", 2, 2, 2)]
    + [pytest.param(model, 2, 5, 2, marks=slow) for model in MODELS]
    + [pytest.param(model, 3, max(1, lowest_order(model, 3)), 1, marks=slow) for model in MODELS],
)
def test_the_papers_models_have_their_full_rate(model, dim, order, refinements):
    problem = problem_for(model, dim)
    if model == "navier-stokes":
        # The example's law has narrow peaks where ∇u vanishes, which only far finer meshes resolve.
        problem = problem.replace(viscosity=lambda s: 3 + 1 / (1 + s**2 / 400), viscosity_bounds=(2.8, 4))
    mesh = small_ball(dim, min(order + 2, {2: 6, 3: 3}[dim]), refinements)
    if (dim, order) == (3, 2):  # the whole ball, once split, is too large, so take one pole of a finer one
        mesh = fem.submesh(fem.refine_uniformly(mesh), lambda x: (x > 0.3).all(axis=0) & (x[0] > 0.62))
    history = estimators.adapt(problem, mesh, order, refine="uniform", levels=2)
    assert rates(history)["total"] > order + 0.7
    assert history.effectivities()[1] == pytest.approx(history.effectivities()[0], rel=0.25)


@pytest.mark.parametrize(
    ("dim", "order", "geometry"),
    [(2, 1, 3), pytest.param(2, 5, 6, marks=slow), pytest.param(3, 2, 3, marks=slow)],
)
def test_flow_has_its_full_rate_and_no_divergence(dim, order, geometry):
    exact = {"u": velocity, "p": pressure, "T": first_scalar}
    flow = problems.Flow(viscosity=1, scalars={"T": problems.Transport(diffusivity=1)}, exact=exact)
    history = estimators.adapt(flow, small_ball(dim, geometry, 4 - dim), order, refine="uniform", levels=2)
    found = rates(history)
    assert [found["u"], found["T"], found["p"]] == pytest.approx([order + 2, order + 2, order + 1], abs=0.35)
    assert history.effectivities()[1] == pytest.approx(history.effectivities()[0], rel=0.2)
    assert size(fem.div(history.solution["u"])) < 1e-11


def test_flow_converges_on_the_true_circle_only_if_the_cells_follow_it():
    """The data hold on the circle alone, so here the error of the geometry counts."""
    flow, errors = (
        problems.Flow(viscosity=1, force=lambda x: [-8 * x[1], 8 * x[0]], density=0, boundary=Velocity(0)),
        {},
    )
    for geometry in (1, 4):
        for refinements in (1, 2):
            u = flow.solve(ball(2, geometry, refinements), 2)["u"]
            exact = fem.coefficient(u.mesh, lambda x: np.array([-x[1], x[0]]) * (1 - x[0] ** 2 - x[1] ** 2))
            errors[geometry, refinements] = size(u - exact)
    assert np.log2(errors[1, 1] / errors[1, 2]) == pytest.approx(2, abs=0.3)
    assert np.log2(errors[4, 1] / errors[4, 2]) > 3.7


def test_a_gradient_moves_only_the_pressure_on_curved_cells():
    flow = problems.Flow(viscosity=1e-3, density=0, force=lambda x: [3 * x[0] ** 2, 1], boundary=Velocity(0))
    assert size(flow.solve(ball(2, 3, 1), 2)["u"]) < 1e-9


def test_a_scalar_has_its_full_rate_across_a_curved_interface():
    """With a unit source, T falls by r² / 4κ on both sides, and has a kink between them."""
    heat = problems.Transport(diffusivity={"core": 0.1, ...: 1}, source=1, boundary=ScalarValue(0))
    flow = problems.Flow(viscosity=1, boundary=Velocity(0), scalars={"T": heat})
    mesh, errors = fem.refine_uniformly(cored_ball(2, 4)), []
    for _ in range(2):
        r2, core = fem.inner(*2 * [fem.coordinates(mesh)]), fem.coefficient(mesh, {"core": 1, ...: 0})
        errors.append(size(flow.solve(mesh, 2)["T"] - (1 - r2) / 4 - core * 9 * (1 / 16 - r2) / 4))
        mesh = fem.refine_uniformly(mesh)
    assert np.log2(errors[0] / errors[1]) > 3.7


def test_a_periodic_wavy_channel_carries_one_flow_rate_and_its_walls_bear_the_force():
    flow = problems.Flow(viscosity=0.1, force=[1, 0], boundary={("top", "bottom"): Velocity(0)})
    coarse, solution = (flow.solve(wavy_channel(2, 4, divisions), 2) for divisions in (4, 8))
    # As div u = 0, the flow rate is the same through every section, and so is its mean over the unit length.
    assert problems.flow_rate(solution, "left", direction=[1, 0]) == pytest.approx(
        fem.integrate(solution["u"][0]), rel=1e-10
    )
    before, after = (abs(problems.force(s, ["top", "bottom"])[0] - 1) for s in (coarse, solution))
    assert after < before / 8 < 1e-5


@pytest.mark.parametrize("dim", [2, 3])
def test_point_values_reach_beyond_the_chords(dim):
    mesh = ball(dim, 3, 1)
    x = fem.coordinates(mesh)
    # The space holds the coordinates, so the values are exact.
    field = fem.Field(fem.Space(mesh, "P", 3)).interpolate(x[0] - 2 * x[1])
    points = np.linspace(0.95, 1, 30)[:, None] * onto_sphere()(np.random.default_rng(0).normal(size=(dim, 30))).T
    np.testing.assert_allclose(field.at(points), points[:, 0] - 2 * points[:, 1], atol=1e-12)
    np.testing.assert_allclose(fem.grad(field).at(points), np.tile([1, -2, 0][:dim], (30, 1)), atol=1e-11)
    with pytest.raises(fem.InputError, match="outside"):
        field.at(1.05 * points[-1])
