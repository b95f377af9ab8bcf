"""On ordinary data the papers' models are right, or say that they are not."""

import copy
import warnings

import numpy as np
import pytest
from flow_samples import annulus
from flows import MODELS, lowest_order
from pytest import approx
from scipy.integrate import quad

import estimators
import fem
import problems
from problems import Outflow, ScalarExchange, ScalarFlux, ScalarOutflow, ScalarValue, Velocity, laws, scalar_flux
from problems.examples.verification import problem_for

pytestmark = pytest.mark.filterwarnings("error::fem.AccuracyWarning")
CHANNEL = {"left": Velocity(lambda x: [6 * x[1] * (1 - x[1]), 0]), "right": Outflow(), ...: Velocity(0)}


def driven(pressure):
    return {"left": Outflow(pressure=pressure), "right": Outflow(), ...: Velocity(0)}


def warm(model, zero):
    heat = {
        "left": ScalarFlux(lambda x: 6 * x[1] * (1 - x[1]) * (zero + 0.2) * (0.5 if "Banach" in model.__name__ else 1)),
        "top": ScalarValue(lambda x: zero + x[0] - 0.5),
        "right": ScalarOutflow(),
        ...: ScalarExchange(2, zero),
    }
    viscosity = 1.0 if model is problems.Boussinesq else lambda phi: np.exp((zero - phi) / 3)
    more = {"diffusion": 0.2} if model is problems.Sedimentation else {"diffusivity": 0.2}
    return model(
        viscosity=viscosity, buoyancy=[0, 3], force=[0, -3 * zero], boundary=CHANNEL, scalar_boundary=heat, **more
    )


@pytest.mark.parametrize("model", [problems.Boussinesq, problems.BanachBoussinesq, problems.Sedimentation])
def test_the_zero_of_a_scalar_changes_nothing(model):
    cold, hot = warm(model, 0), warm(model, 300)
    if model is problems.Sedimentation:
        cold, hot = (problem.replace(viscosity_bounds=(0.8, 1.2)) for problem in (cold, hot))
    a, b = cold.solve(fem.box(4), 1), hot.solve(fem.box(4), 1)
    point, share = [0.3, 0.6], 0.5 if "Banach" in model.__name__ else 1
    assert [*b["u"].at(point), b["phi"].at(point) - 300] == approx([*a["u"].at(point), a["phi"].at(point)], abs=1e-7)
    assert b["flux"].at(point) == approx(a["flux"].at(point) - share * 300 * a["u"].at(point), abs=1e-5)
    assert scalar_flux(b, "right") == approx(scalar_flux(a, "right") + 300 * problems.flow_rate(a, "right"))
    assert len(hot.solve(b.mesh, 1, initial=b).steps) == 1


@pytest.mark.parametrize(
    ("problem", "mesh", "order", "symptom"),
    [
        (problems.BrinkmanForchheimer(darcy=1e4, boundary=driven(1e4)), fem.box(16), 0, "misses its given boundary"),
        (
            problems.NavierStokes(viscosity=0.1, boundary=CHANNEL),
            fem.box(4),
            0,
            "fail to balance by 1[34]%: this scheme",
        ),
        (
            problems.NavierStokes(viscosity=1e-3, force=lambda x: [0, 9.81 * x[1] ** 3], boundary=Velocity(0)),
            fem.box(8),
            1,
            "gradient and the one in the stress",
        ),
        (
            problems.NavierStokes(viscosity=0.01, boundary=driven(0.48), scales=problems.Scales(velocity=1, length=1)),
            fem.box((16, 4), upper=(4, 1)),
            2,
            "error of the convective term",
        ),
        (
            problems.BanachBoussinesq(
                diffusivity=1e-4,
                buoyancy=0,
                boundary=CHANNEL,
                scalar_boundary={"left": ScalarValue(0), "right": ScalarValue(1), ...: ScalarFlux(0)},
            ),
            fem.box(3),
            1,
            "phi leaves the range",
        ),
    ],
)
def test_a_far_off_result_is_loud(problem, mesh, order, symptom):
    with pytest.warns(fem.AccuracyWarning, match=f"{symptom}.*as_flow") as caught:
        problem.solve(mesh, order)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("viscosity", [1, 0.1])
def test_a_pressure_that_the_error_of_the_stress_drowns_is_told(viscosity):
    """Between turning cylinders it rises by ∫ u²/r."""
    walls = {"inner": Velocity(lambda x: [-x[1], x[0]]), "outer": Velocity(0)}
    couette = problems.NavierStokes(viscosity=viscosity, boundary=walls)
    with pytest.warns(fem.AccuracyWarning, match="pressure's small variation"):
        couette.solve(annulus(6, 96), 0)
    p = couette.solve(annulus(8, 64), 1)["p"].at(np.outer([1.1, 1.9], [np.cos(0.3), np.sin(0.3)]))
    assert p[1] - p[0] == approx(quad(lambda r: ((4 / r - r) / 3) ** 2 / r, 1.1, 1.9)[0], rel=0.01)


def test_a_plug_through_a_bed_raises_no_alarm():
    plug = {"left": Velocity([1e-3, 0]), "right": Outflow(), ...: Velocity(0)}
    bed = problems.BrinkmanForchheimer(viscosity=1e-6, darcy=1e4, boundary=plug)
    assert bed.solve(fem.box((8, 4), upper=(0.2, 0.1)), 1)["p"].at([0.1, 0.05]) == approx(1, rel=1e-3)


def test_a_mesh_that_is_periodic_all_round_has_no_boundary_to_check():
    torus = fem.periodic(fem.periodic(fem.box(6), ("left", "right")), ("bottom", "top"))
    u = problems.BrinkmanForchheimer(force=lambda x: [1 + np.sin(2 * np.pi * x[1]), 0], boundary={}).solve(torus, 1)[
        "u"
    ]
    assert u.at([0.4, 0.3])[0] == approx(1 + np.sin(0.6 * np.pi) / (1 + 4 * np.pi**2), rel=1e-4)


def test_a_step_that_was_far_off_is_told_although_the_last_is_not():
    problem = problems.NavierStokes(viscosity=0.1, boundary=CHANNEL)
    with pytest.warns(fem.AccuracyWarning, match="Level 1, on which.*loses mass"):
        estimators.adapt(problem, fem.box(4), 0, refine="uniform", levels=3, update=lambda last: problem)


def test_a_stalled_solve_names_a_remedy_that_works():
    """Water in coarse sand, in SI units. Away from the walls, the drag alone balances the pressure's slope."""
    alpha, F = 1e3, 1.7e4
    problem = problems.BrinkmanForchheimer(viscosity=1e-6, darcy=alpha, forchheimer=F, boundary=driven(2))
    mesh = fem.box((10, 4), upper=(0.5, 0.2))
    with pytest.raises(fem.SolveError, match="as_flow"):
        problem.solve(mesh, 0)
    speed = problem.as_flow().solve(mesh)["u"].at([0.26, 0.11])[0]
    assert alpha * speed + F * speed**2 == approx(2 / 0.5, rel=0.01)


def test_the_check_is_the_same_in_any_units():
    def message(length, speed):
        inlet = Velocity(lambda x: [6 * speed * x[1] * (length - x[1]) / length**2, 0])
        scales = problems.Scales(velocity=speed, length=length)
        problem = problems.NavierStokes(
            viscosity=0.1 * speed * length, boundary=CHANNEL | {"left": inlet}, scales=scales
        )
        with pytest.warns(fem.AccuracyWarning) as caught:
            problem.solve(fem.box(3, upper=length), 0)
        return str(caught[0].message)

    assert message(1, 1) == message(1e-3, 50)


@pytest.mark.parametrize("model", [problems.NavierStokes, problems.BrinkmanForchheimer])
def test_rounding_error_is_no_symptom(model):
    assert model(force=[0, -9.81], boundary=Velocity(0)).solve(fem.box(3), 1)["u"].at([0.3, 0.4]) == approx([0, 0])
    assert model(boundary=Velocity([1, 2])).solve(fem.box(3), 1)["u"].at([0.3, 0.4]) == approx([1, 2])


def test_only_the_last_level_is_looked_at():
    problem = problems.NavierStokes(viscosity=0.1, boundary=CHANNEL)
    assert len(estimators.adapt(problem, fem.box(4), 0, refine="uniform", levels=3)) == 3
    estimators.adapt(problem, fem.box(16), 0, levels=1, initial=lambda: problem.solve(fem.box(4), 0))
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimators.adapt(problem, fem.box(2), 0, refine="uniform", levels=2)
        estimators.continuation(lambda mu: problem.replace(viscosity=mu), fem.box(4), 0, start=0.2, stop=0.1)
    assert [warning.category for warning in caught] == [fem.AccuracyWarning] * 2


def test_a_copy_keeps_its_problem_and_has_its_own_fields():
    history = estimators.adapt(problems.NavierStokes(boundary=CHANNEL), fem.box(4), 1, levels=1)
    twin, rate = copy.deepcopy(history), problems.flow_rate(history.solution, "right")
    history.solution["u"].interpolate(0)
    assert problems.flow_rate(twin.solution, "right") == rate == approx(1, rel=1e-2)
    assert estimators.estimate(twin.solution).value == approx(history.estimate.value)


def test_the_exponents_of_the_sedimentation_laws():
    assert laws.Crowding(2, 0.8, 2.5)(0.6) == approx(2 * 32)
    assert laws.HinderedSettling(2, 0.8, 4.5)(np.array([0.6, 0.9])) == approx([1.2 / 512, 0])


def rate(problem, order):
    history = estimators.adapt(problem, fem.box(8), order, refine="uniform", levels=2)
    assert history.effectivities()[1] == approx(history.effectivities()[0], rel=0.2)
    return history.rates()[-1] * np.log(history[1].dofs / history[0].dofs) / np.log(4)


@pytest.mark.parametrize("model", MODELS[2:5])
def test_an_exchange_converges(model):
    walls = {"top": ScalarExchange(lambda x: 1 + x[0]), "left": ScalarExchange(3), ...: ScalarFlux()}
    assert rate(problem_for(model, 2, None, walls), 1) > 1.85


@pytest.mark.parametrize("darcy", [[[5, 2], [2, 3]], lambda x: [[1 + x[0], 0], [0, 0]]])
@pytest.mark.parametrize("model", ["forchheimer", "banach-oberbeck"])
def test_a_tensor_drag_converges(model, darcy):
    order = lowest_order(model, 2)
    assert rate(problem_for(model, 2).replace(darcy=darcy), order) > order + 0.85


def test_a_tensor_drag_turns_the_flow():
    problem = problems.BrinkmanForchheimer(darcy=[[2, 1], [1, 3]], force=[1, 0], boundary=Outflow())
    assert problem.solve(fem.box(2), 1)["u"].at([0.3, 0.6]) == approx([0.6, -0.2])


@pytest.mark.parametrize("order", [0, 1])
def test_sedimentation_with_bdm(order):
    problem = problem_for("sedimentation", 2).replace(stress_family="BDM")
    assert rate(problem, order) > order + 0.85
    # A linear stress lies in BDM₁ but not in RT₀, so this tells the families apart.
    exact = {"u": lambda x: [x[1], x[0]], "p": lambda x: x[0] - x[1], "phi": lambda x: 0.1 + 0.1 * x[0]}
    linear = problems.Sedimentation(exact=exact, stress_family="BDM")
    assert linear.solve(fem.box(2), order).errors["total"] < 1e-10


def test_what_only_flow_can_state_points_to_it():
    mesh = fem.retag(fem.box(2), facets={"middle": lambda x: np.isclose(x[0], 0.5)}, interior=True)
    for boundary in (problems.Slip(), {"middle": Velocity(0), ...: Velocity(0)}):
        with pytest.raises(fem.InputError, match="problems.Flow"):
            problems.NavierStokes(boundary=boundary).solve(mesh)
