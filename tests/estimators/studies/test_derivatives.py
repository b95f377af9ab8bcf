"""Derivatives of goals: against exact ones, and by the remainders of Taylor's formula."""

import math

import numpy as np
import pytest
from flow_samples import driven, halved, heated, round_annulus
from flows import MODELS, lowest_order
from pytest import approx

import estimators
import fem
from estimators import Goal, sensitivity
from problems import Flow, FlowRate, Outflow, ScalarExchange, ScalarFlux, ScalarValue, Transport, Velocity, goals
from problems.examples.verification import problem_for

pytestmark = pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
DISCHARGE = goals.flow_rate("right")


def channel(mu, drop):
    return Flow(viscosity=mu, density=1e3, boundary=driven(drop))


def assert_taylor(family, parameters, mesh, order, goal, step=1e-3, **options):
    """In a random direction, what is left beside the linear part falls as the square of the step."""
    found, random = sensitivity(family, parameters, mesh, order, goal=goal, **options), np.random.default_rng(1)
    values = {name: getattr(value, "coefficients", value) for name, value in parameters.items()}
    direction = {name: random.uniform(0.3, 1, np.shape(v)) * np.abs(v).max() for name, v in values.items()}
    slope = sum(np.sum(found.gradient[name] * direction[name]) for name in values)

    def remainder(h):
        moved = {name: values[name] + h * direction[name] for name in values}
        moved = {n: fem.Field(parameters[n].space, v) if np.ndim(v) else float(v) for n, v in moved.items()}
        return sensitivity(family, moved, mesh, order, goal=goal, **options).value - found.value - h * slope

    long, short = remainder(step), remainder(step / 8)
    assert abs(slope) * step > 3 * abs(long) > 0
    assert long / short == approx(64, rel=0.1)


def test_a_coefficient_a_boundary_value_and_a_shape():
    at = {"mu": 1e-3, "drop": 2.0, "height": 1e-3}
    found = sensitivity(channel, at, lambda height: fem.box(3, upper=(0.01, height)), 1, goal=DISCHARGE)
    rate = 2e-9 / (12 * 1e-3 * 0.01)
    assert found.value == approx(rate)
    assert found.gradient == approx({"mu": -rate / 1e-3, "drop": rate / 2, "height": 3 * rate / 1e-3}, rel=1e-6)


@pytest.mark.parametrize(
    "viscosity",
    [lambda a: math.exp(a), lambda a: np.exp(a), lambda a: np.exp(getattr(a, "value", a)), lambda a: 1 + max(a, -1)],
    ids=["math", "numpy", "behind its back", "comparison"],
)
def test_whatever_a_family_does_with_a_number_that_is_zero(viscosity):
    found = sensitivity(lambda a: channel(viscosity(a), 12), {"a": 0}, fem.box(2), 1, goal=DISCHARGE)
    assert found.gradient["a"] == approx(-1, rel=1e-6)


def test_a_number_at_the_end_of_its_range():
    family = lambda drag: Flow(viscosity=1, darcy=float(drag), boundary=driven(12))  # noqa: E731
    assert sensitivity(family, {"drag": 0}, fem.box(2), 1, goal=DISCHARGE).gradient["drag"] == approx(-0.1, rel=1e-5)


def everything(mu, q, lid, hot, h, lift):
    ends = {"left": ScalarValue(hot), "top": ScalarExchange(h, 0), ...: ScalarValue(lambda x: hot * x[1] * (1 - x[0]))}
    walls = {"left": FlowRate(q), "right": Outflow(), "top": Velocity(lambda x: [lid * x[0], 0, 0][: len(x)])}
    return Flow(
        viscosity=lambda T: mu * np.exp(-T / 4),
        force=lambda x, T: [0, lift * T, 0][: len(x)],
        boundary=walls | {...: Velocity(0)},
        scalars={"T": Transport(diffusivity=0.5, boundary=ends)},
    )


AT = {"mu": 0.3, "q": 1.0, "lid": 2.0, "hot": 1.5, "h": 3.0, "lift": 4.0}


@pytest.mark.parametrize(
    "goal",
    [
        goals.force("top", [1, 0]) + goals.scalar_flux("left", "T"),
        goals.bulk("right") + 0.1 * goals.pressure_drop("left", "right"),
        lambda h: h * goals.mean(lambda wall_shear: wall_shear[0] ** 2, "bottom") + goals.at("T", [0.3, 0.6]),
    ],
    ids=["fluxes", "means", "walls"],
)
def test_six_numbers_in_a_coupled_flow(goal):
    assert_taylor(everything, AT, fem.box(3), 1, goal)


@pytest.mark.slow
def test_the_same_in_3d_with_the_two_level_solver():
    assert_taylor(everything, AT, fem.box(2, dim=3), 1, goals.scalar_flux("left", "T"), solver="two-level")


def test_a_scalar_that_follows_the_flow():
    def family(drop, hot):
        return Flow(viscosity=1, boundary=driven(drop), scalars=heated(hot, 0, 0.3))

    assert_taylor(family, {"drop": 12.0, "hot": 2.0}, fem.box(3), 1, goals.mean("T"))


def test_a_shape_with_curved_cells_whose_vertices_change_their_order():
    ring = round_annulus(2, 8)

    def mesh(shear, size):
        return fem.transform(ring, lambda x: [size * x[0] + (shear - 1) * x[1], x[1]])

    def family(rate):
        walls = {"inner": Velocity(0), "outer": Velocity(lambda x: [rate * (1 + x[1]), 0])}
        return Flow(viscosity=1, boundary=walls)

    goal = goals.force("inner", [1, 1]) + 100 * goals.at("p", [0.2, 1.4])
    assert_taylor(family, {"shear": 1.0, "size": 1.0, "rate": 1.0}, mesh, 2, goal)


def test_many_shapes_at_once():
    """The discharge is drop h³ / (12 μ length), here with h = a b and length = c d."""
    at = {"a": 2.0, "b": 0.5, "c": 0.25, "d": 4.0}
    found = sensitivity(channel(10, 120), at, lambda a, b, c, d: fem.box(2, upper=(c * d, a * b)), 1, goal=DISCHARGE)
    assert found.gradient == approx({"a": 1.5, "b": 6, "c": -4, "d": -0.25}, rel=1e-6)


def test_a_point_that_lies_on_a_vertex_of_a_moving_mesh():
    rod = Flow(viscosity=1, boundary=Velocity(0), scalars=heated(0, 0, source=lambda x: 12 * x[0] ** 2))
    found = sensitivity(rod, {"L": 1.0}, lambda L: fem.box(8, upper=(L, 1)), 1, goal=goals.at("T", [0.5, 0.5]))
    assert found.gradient["L"] == approx(1.5, rel=0.02)  # T = L³x - x⁴


@pytest.mark.parametrize("family, order, own_mesh", [("DG", 0, False), ("P", 2, False), ("P", 1, True)])
def test_a_field_in_a_coefficient_a_boundary_value_and_the_goal(family, order, own_mesh):
    mesh = round_annulus(2, 8)
    field = fem.unknown(fem.box(3, -2.1, 2.1) if own_mesh else mesh, family, order)[0].interpolate(lambda x: 3 + x[0])

    def problem(a, mu):
        turning = Velocity(a * fem.coefficient(mesh, lambda x: [-x[1], x[0]]))
        return Flow(viscosity=mu, darcy=a**2, boundary={"inner": turning, "outer": Outflow()})

    before = field.coefficients.copy()
    assert_taylor(problem, {"a": field, "mu": 2.0}, mesh, 1, lambda a: goals.integral(lambda u: a * (u @ u)))
    assert (field.coefficients == before).all()


def test_the_derivative_by_a_drag_is_the_square_of_the_speed():
    drag = fem.unknown(mesh := fem.box(4), "DG", 0)[0]
    family = lambda drag: Flow(viscosity=1, density=0, darcy=drag, boundary=driven(12))  # noqa: E731
    found = sensitivity(family, {"drag": drag}, mesh, 1, goal=DISCHARGE)
    u = found.solution["u"]
    assert found.gradient["drag"] == approx(-fem.integrate(u @ u, per_cell=True) / 12)


@pytest.mark.parametrize("model", [pytest.param(m, marks=pytest.mark.slow) if i else m for i, m in enumerate(MODELS)])
def test_the_papers_models(model):
    base = problem_for(model, 2, {"right": Outflow(), ...: Velocity()}, {"top": ScalarFlux(), ...: ScalarValue()})

    def family(push, speed):
        walls = {"right": Outflow(0), "left": Velocity(lambda x: [speed * x[1], 0]), ...: Velocity(0)}
        return base.replace(force=lambda x: [push * x[1], push], boundary=walls)

    def mesh(shear):
        return fem.transform(fem.box(2), lambda x: [x[0] + (shear - 1) * x[1], x[1]])

    at = {"push": 2.0, "speed": 0.5, "shear": 1.0}
    assert_taylor(
        family, at, mesh, lowest_order(model, 2), goals.integral(lambda u, p: u @ u + p), step_tolerance=1e-10
    )


def test_a_model_of_ones_own_with_a_level_and_jumps():
    class Diffusion(estimators.Problem):
        def __init__(self, k):
            self.k = k

        def discretise(self, mesh, order):
            (u, v), n = fem.unknown(mesh, "DG", order), fem.normal(mesh)
            k, penalty = fem.coefficient(mesh, self.k), 20 / fem.facet_size(mesh)
            form = (k * fem.grad(u) @ fem.grad(v) - (fem.coordinates(mesh)[0] - 0.5) * v) * fem.dx
            form += (fem.average(k) * penalty * fem.jump(u) - fem.average(k * fem.grad(u)) @ n) * fem.jump(v) * fem.dS
            form -= fem.average(k * fem.grad(v)) @ n * fem.jump(u) * fem.dS
            return estimators.Scheme({"u": u}, form + fem.fixed_level(u))

    k = fem.unknown(mesh := fem.box(3), "DG", 0)[0].interpolate(lambda x: 1 + x[0] * x[1])
    assert_taylor(Diffusion, {"k": k}, mesh, 2, goals.at("u", [0.2, 0.3]))


def by_its_coefficients(drag):
    return Flow(viscosity=1, darcy=fem.cell_values(drag.mesh, drag.coefficients), boundary=driven(12))


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"parameters": {"mu": 1, "dorp": 1}}, "has the parameter 'drop'"),
        ({"parameters": {"mu": 1, "drop": 1, "rho": 1}}, "Nothing takes the parameter 'rho'"),
        ({"parameters": {"mu": "1", "drop": 1}}, "finite number"),
        ({"family": lambda mu, drop: None}, "must return a problem"),
        ({"mesh": lambda height: fem.box(2)}, "mesh function has the parameter 'height'"),
        ({"mesh": lambda mu: fem.box(2 if mu <= 1 else 3)}, "changes its cells"),
        ({"mesh": lambda mu: halved(fem.box(2)) if mu > 1 else fem.box(2)}, "changes its cells or tags"),
        ({"goal": lambda solution: 1.0}, "no derivative"),
        ({"goal": Goal(lambda s: [], "peak", lambda s: s["u"].at([0.5, 0.5])[0])}, "no derivative"),
        ({"goal": goals.at("stream_function", [0.3, 0.4])}, "no derivative"),
        ({"goal": goals.integral(lambda u: (u[0] > 0.1) * u[0]), "mesh": fem.box(8)}, "no derivative"),
        (
            {"family": by_its_coefficients, "parameters": {"drag": fem.Field(fem.Space(fem.box(2), "DG", 0), [9] * 8)}},
            "no derivative",
        ),
    ],
)
def test_what_makes_no_sense(changes, message):
    arguments = {"family": channel, "parameters": {"mu": 1, "drop": 1}, "mesh": fem.box(2), "goal": DISCHARGE}
    with pytest.raises(fem.InputError, match=message):
        sensitivity(**arguments | changes, order=1)
