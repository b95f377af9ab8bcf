"""`Flow` with its defaults, against exact solutions."""

import numpy as np
import pytest
from flow_samples import annulus, driven, halved, heated, parabola, size
from pytest import approx

import estimators
import fem
from problems import (
    Flow,
    Outflow,
    ScalarExchange,
    ScalarFlux,
    ScalarOutflow,
    ScalarValue,
    Slip,
    Traction,
    Transport,
    Velocity,
    flow_rate,
    force,
    laws,
    scalar_flux,
)

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("error::fem.AccuracyWarning")


@pytest.mark.parametrize("dim, order", [(2, 0), (2, 1), (3, 0), pytest.param(3, 1, marks=slow)])
def test_a_fluid_at_rest_stays_at_rest(dim, order):
    flow = Flow(viscosity=1e-6, force=lambda x: [0] * (dim - 1) + [9.81 * x[-1] ** 3], boundary=Velocity(0))
    assert size(flow.solve(fem.box(6 - dim, dim=dim), order)["u"]) < 1e-8


@pytest.mark.parametrize("reynolds", [1, pytest.param(1000, marks=slow)])
def test_a_channel_driven_by_pressure(reynolds):
    solution = Flow(viscosity=1 / reynolds, boundary=driven(48 / reynolds)).solve(fem.box((16, 4), upper=(4, 1)), 1)
    assert flow_rate(solution, "right") == approx(1, rel=1e-6)


def test_a_flow_may_be_faint_beside_its_weight():
    def speed(tilt):
        weight = lambda x: [0, -9810 * (1 + tilt * x[0] / 0.05)]  # noqa: E731
        water = Flow(viscosity=1e-3, density=1e3, force=weight, boundary=Velocity(0))
        return water.solve(fem.box(4, upper=0.05))["u"].at([0.01, 0.025])[1] / tilt

    # The flow is linear in the tilt, which rounding knows to 1e-16.
    assert [speed(tilt) for tilt in (2e-13, 5e-13, 1e-12, 3e-12)] == approx([speed(1e-9)] * 4, rel=0.02)


@slow
def test_a_square_duct():
    solution = Flow(viscosity=1, density=5, boundary=driven(200)).solve(fem.box((2, 4, 4), upper=(2, 1, 1)), 2)
    assert flow_rate(solution, "right") == approx(3.51443, rel=3e-3)


@pytest.mark.parametrize("order, permeability", [(0, 1e-9), (1, 1e-15)])
def test_water_through_sand_in_si_units(order, permeability):
    flow = Flow(viscosity=1e-3, density=1e3, darcy=1e-3 / permeability, boundary=driven(1e-6 / permeability))
    assert flow_rate(flow.solve(fem.box(8), order), "right") == approx(1e-3, rel=1e-3)


@slow
@pytest.mark.parametrize("darcy_number", [1e-2, 1e-4, 1e-6, 1e-8])
def test_a_brinkman_channel(darcy_number):
    layer = np.sqrt(darcy_number)
    flow = Flow(viscosity=1, density=0, darcy=1 / darcy_number, boundary=driven(1 / darcy_number))
    assert flow_rate(flow.solve(fem.box(16), 1), "right") == approx(1 - 2 * layer * np.tanh(0.5 / layer), rel=5e-3)


@slow
@pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
def test_a_heated_channel_in_kelvin():
    walls = {"left": ScalarValue(293), "right": ScalarOutflow(), ...: ScalarValue(303)}
    flow = Flow(
        viscosity=0.1,
        boundary={"left": Velocity(parabola), "right": Outflow(), ...: Velocity(0)},
        scalars={"T": Transport(diffusivity=1e-3, boundary=walls)},
    )
    solution = flow.solve(fem.box((40, 8), upper=(10, 1)), 1)
    assert scalar_flux(solution, "right") - 293 == approx(1.319, rel=0.02)


@slow
def test_a_thinning_fluid_between_turning_cylinders():
    walls = {"inner": Velocity(lambda x: [-x[1], x[0]]), "outer": Velocity(0)}
    solution = Flow(viscosity=lambda shear_rate: shear_rate**-0.5, boundary=walls).solve(annulus(6, 96), 1)
    assert solution["u"].at([1.5, 0])[1] == approx(1.5 * (1.5**-4 - 2**-4) / (1 - 2**-4), rel=0.01)


@pytest.mark.parametrize("index", [0.5, pytest.param(0.25, marks=slow), pytest.param(1.5, marks=slow)])
def test_a_power_law_in_a_channel(index):
    flow = Flow(viscosity=lambda shear_rate: shear_rate ** (index - 1), boundary=driven(1))
    rate = 2 * index / (2 * index + 1) * 0.5 ** (2 + 1 / index)
    assert flow_rate(flow.solve(fem.box(8), 2), "right") == approx(rate, rel=5e-3)


@pytest.mark.parametrize("method", ["picard", "chord"])
def test_a_power_law_has_its_own_scale_of_shear_by_every_method(method):
    flow = Flow(viscosity=lambda shear_rate: shear_rate**-0.5, boundary=driven(1e-3))
    assert flow_rate(flow.solve(fem.box(4), 2, method=method), "right") == approx(1e-6 / 32, rel=5e-3)


@slow
def test_a_rounded_yield_stress_gives_the_flow_of_a_bingham_fluid():
    flow = Flow(viscosity=lambda shear_rate: 0.1 + 10 / np.sqrt(shear_rate**2 + 0.5**2), boundary=driven(50))
    plug = 10 / 25  # the yield stress over the wall's
    rate = 50 / (12 * 0.1) * (1 - 1.5 * plug + 0.5 * plug**3)
    assert flow_rate(flow.solve(fem.box(16), 2), "right") == approx(rate, rel=5e-3)


def test_forchheimers_law_between_slipping_walls():
    flow = Flow(viscosity=1, darcy=2, forchheimer=5, boundary={**driven(2 * 3 + 5 * 3**2), ...: Slip()})
    assert flow_rate(flow.solve(fem.box(2), 0), "right") == approx(3)


@slow
def test_a_plug_inlet_adapts_to_the_developed_profile():
    flow = Flow(viscosity=0.05, boundary={"left": Velocity([1, 0]), "right": Outflow(), ...: Velocity(0)})
    solution = estimators.adapt(flow, fem.box((12, 2), upper=(6, 1)), 1, max_dofs=15_000).solution
    assert flow_rate(solution, "right") == approx(1, rel=1e-9)
    assert solution["u"].at([5.5, 0.5])[0] == approx(1.5, rel=1e-3)
    at_corners = np.hypot(solution.mesh.centroids[:, 0], 0.5 - abs(solution.mesh.centroids[:, 1] - 0.5)) < 0.01
    assert at_corners.mean() < 0.25


def layer_heated_from_below(rayleigh):
    walls = {"bottom": ScalarValue(1), "top": ScalarValue(0), ...: ScalarFlux(0)}
    scalars = {"T": Transport(diffusivity=1, boundary=walls)}
    return Flow(viscosity=0.71, force=lambda T: [0, 0.71 * rayleigh * T], boundary=Velocity(0), scalars=scalars)


@pytest.mark.parametrize("method", ["newton", "picard", "chord"])
@pytest.mark.parametrize("rayleigh, nusselt", [(2400, 1), (1e4, 2.158)])  # Ouertatani et al. (2008); onset at 2585
def test_a_layer_heated_from_below_turns_over_above_the_onset(rayleigh, nusselt, method):
    solution = layer_heated_from_below(rayleigh).solve(fem.box(5), 2, method=method)
    assert scalar_flux(solution, "top") == approx(nusselt, rel=2e-3)


@slow
@pytest.mark.parametrize("cells, order", [(5, 2), (4, 3), (8, 2)])
def test_rolls_that_may_lie_anywhere_in_a_periodic_layer(cells, order):
    layer = fem.periodic(fem.box((2 * cells, cells), upper=(2.016, 1)), ("left", "right"))
    solutions = [layer_heated_from_below(rayleigh).solve(layer, order) for rayleigh in (1690, 1730, 2500)]
    below, above, far = (scalar_flux(solution, "top") / 2.016 - 1 for solution in solutions)
    assert below == approx(0, abs=1e-9)
    # Schlüter, Lortz and Busse (1965) give the slope at the onset.
    slope = 1 / (0.69942 - 0.00472 / 0.71 + 0.00832 / 0.71**2)
    assert above == approx(slope * (1 - 1707.76 / 1730), rel=0.05)
    assert far == approx(slope * (1 - 1707.76 / 2500), rel=0.1)


@slow
def test_settling_balances_diffusion():
    walls = {"bottom": ScalarValue(0.4), ...: ScalarFlux(0)}
    solids = Transport(diffusivity=0.2, drift=lambda c: [0, -c * (1 - c)], boundary=walls)
    solution = Flow(viscosity=1, boundary=Velocity(0), scalars={"c": solids}).solve(fem.box((2, 8)), 2)
    assert solution["c"].at([0.3, 0.45]) == approx(1 / (1 + 1.5 * np.exp(5 * 0.45)), rel=1e-3)


def test_a_ready_made_law_is_the_function_of_its_name():
    law = laws.Carreau(3, 4, 1)
    ready, named = (
        flow_rate(Flow(viscosity=viscosity, boundary=driven(40)).solve(fem.box((2, 4)), 1), "right")
        for viscosity in (law, lambda shear_rate: 3 + 4 / np.sqrt(1 + shear_rate**2))
    )
    assert ready == approx(named)


def test_the_derived_fields_of_a_channel():
    solution = Flow(viscosity=2, boundary=driven(24)).solve(fem.box(2), 1)
    x = [0.25, 0.1]
    assert [solution[name].at(x) for name in ("vorticity", "shear_rate", "viscosity")] == approx([-4.8, 4.8, 2])
    assert solution["cauchy_stress"].at(x) == approx(np.array([[-18, 9.6], [9.6, -18]]))
    assert solution["stream_function"].at([0.3, 1]) - solution["stream_function"].at([0.8, 0]) == approx(1)


@pytest.mark.parametrize("strain", ["symmetric", "gradient"])
def test_a_traction_is_the_cauchy_stress(strain):
    walls = {"top": Traction([3, -5]), "left": Traction([5, -3]), "right": Traction([-5, 3]), "bottom": Velocity(0)}
    solution = Flow(viscosity=2, boundary=walls, strain=strain).solve(fem.box(2), 0)
    assert solution["u"].at([0.3, 0.8]) == approx([1.2, 0], abs=1e-9)
    assert force(solution, "bottom") == approx([3, -5])


def test_a_free_surface():
    solution = Flow(viscosity=1, boundary={**driven(12), "top": Slip()}).solve(fem.box(2), 1)
    assert flow_rate(solution, "right") == approx(4)
    assert force(solution, "bottom")[0] == approx(12)


def test_a_wall_that_exchanges_heat_with_its_surroundings():
    walls = {"left": ScalarValue(400), "right": ScalarExchange(10, 300), ...: ScalarFlux(0)}
    flow = Flow(viscosity=1, boundary=Velocity(0), scalars={"T": Transport(diffusivity=2, boundary=walls)})
    assert scalar_flux(flow.solve(fem.box(2), 0), "right") == approx(100 / (1 / 10 + 1 / 2))


def test_a_solid_conducts_and_does_not_flow():
    walls = {"bottom": ScalarValue(1), "top": ScalarValue(0), ...: ScalarOutflow()}
    scalars = {"T": Transport(diffusivity={"low": 100, "high": 1}, boundary=walls)}
    solution = Flow(viscosity=1, solid="low", boundary=driven(12), scalars=scalars).solve(halved(fem.box(4), 1), 1)
    assert flow_rate(solution, "right") == approx(0.125)
    assert scalar_flux(solution, "top") == approx(1 / (0.5 / 100 + 0.5))
    assert force(solution, "middle") == approx([3, -6])
    assert solution["u"].at([0.4, 0.2]) == approx([0, 0])


def test_a_drag_that_is_a_tensor():
    flow = Flow(viscosity=1, darcy=[[2e6, 1e6], [1e6, 3e6]], boundary=Outflow(pressure=lambda x: -1e6 * x[0]))
    assert flow.solve(fem.box(2), 0)["u"].at([0.3, 0.6]) == approx([0.6, -0.2])


def test_a_periodic_channel_after_refinement():
    mesh = fem.refine(fem.periodic(fem.box(4), ("left", "right")), [0, 1])
    solution = Flow(viscosity=1, force=[12, 0], boundary=Velocity(0)).solve(mesh, 1)
    assert fem.integrate(solution["u"]) == approx([1, 0], abs=1e-9)
    assert flow_rate(solution, "left", direction=[1, 0]) == approx(1)
    assert solution["stream_function"].at([0.1, 1]) - solution["stream_function"].at([0.9, 0]) == approx(1)


def test_a_thin_wall_inside():
    solution = Flow(viscosity=1, boundary={**driven(12), "middle": Velocity(0)}).solve(halved(fem.box(4), 1), 1)
    assert flow_rate(solution, "right") == approx(0.25)
    assert force(solution, "middle") == approx([6, 0], abs=1e-9)


def test_a_round_pipe_from_its_section():
    walls = {"bottom": Outflow(pressure=16), "top": Outflow(), "right": Velocity(0)}
    solution = Flow(viscosity=1, boundary=walls, axisymmetric=True).solve(fem.box((2, 4), upper=(0.5, 2)), 1)
    assert flow_rate(solution, "top") == approx(np.pi / 16)
    assert force(solution, "right") == approx([0, 16 * np.pi / 4])
    assert abs(solution["stream_function"].at([0.5, 1])) == approx(1 / 32)


def test_a_power_law_in_a_round_pipe_has_its_fields_on_the_axis():
    walls = {"bottom": Outflow(pressure=2), "top": Outflow(), "right": Velocity(0)}
    flow = Flow(viscosity=lambda shear_rate: shear_rate**-0.5, boundary=walls, axisymmetric=True)
    solution = flow.solve(fem.box((4, 2)), 2)
    assert flow_rate(solution, "top") == approx(np.pi / 5, rel=1e-3)
    assert solution["shear_rate"].at([[0, 0.3], [0.6, 0.3]]) == approx([0, 0.36], abs=0.01)


@pytest.mark.parametrize("strain", ["symmetric", "gradient"])
def test_a_stagnation_flow_stretches_circles_round_the_axis(strain):
    flow = Flow(
        viscosity=1, density=0, boundary=Velocity(lambda x: [x[0], -2 * x[1]]), axisymmetric=True, strain=strain
    )
    solution = flow.solve(fem.box(2), 0)
    assert solution["shear_rate"].at([[0, 0.3], [0.6, 0.3]]) ** 2 == approx([12 if strain == "symmetric" else 6] * 2)
    assert force(solution, "bottom") == approx([0, -4 * np.pi])


def adapted(length, speed, degree, zero):
    flow = Flow(
        viscosity=0.02 * length * speed,
        force=lambda T: [0, speed**2 / length * (T - zero) / degree],
        boundary=Velocity(0),
        scalars=heated(zero + degree, zero, 0.03 * length * speed),
    )
    skewed = fem.transform(fem.box(4), lambda x: [length * x[0] ** 1.3, length * x[1] ** 1.1])
    history = estimators.adapt(flow, skewed, 1, levels=3)
    return np.r_[history.estimate.indicators, scalar_flux(history.solution, "right") / (length * speed * degree)]


def test_units_change_neither_the_marking_nor_the_answer():
    plain = adapted(1, 1, 1, 0)
    assert adapted(1e-3, 1e-2, 40, 293) == approx(plain, rel=1e-5)
    assert adapted(1e3, 30, 1e-2, -5) == approx(plain, rel=1e-5)


def test_a_discharge_through_an_outflow_converges_at_twice_the_rate():
    """The adjoint is consistent there. Brinkman's profile carries (1 - tanh(a) / a) drop / α, with a = √α / 2."""
    bed = Flow(viscosity=1, density=0, darcy=16, boundary=driven(16))
    errors = [flow_rate(bed.solve(fem.box(n), 1), "right") - 1 + np.tanh(2) / 2 for n in (4, 8)]
    assert np.log2(errors[0] / errors[1]) > 3.7
