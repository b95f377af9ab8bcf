"""The sedimentation and Banach examples: rates where the solution is known, and physics where it is not."""

import re
import warnings

import numpy as np
import pytest

import estimators
import fem
from problems import examples, flow_rate, scalar_flux

pytestmark = pytest.mark.filterwarnings("error::fem.AccuracyWarning")
slow = pytest.mark.slow


def fitted_rate(history, name, levels):
    dofs, values = (np.log(history.column(column)[-levels:]) for column in ("dofs", name))
    return -history.dim * np.polyfit(dofs, values, 1)[0]


def test_sedimentation_l_shape_agrees_with_fenics():
    history = examples.get("sedimentation/l-shape", divisions=64).run(levels=1)
    assert history[0].dofs == 28291
    errors = [history[0].errors[name] for name in ("sigma", "u", "phi")]
    assert errors == pytest.approx([17.39, 0.1725, 0.00946], rel=1e-3)
    assert history.effectivities("helmholtz")[0] == pytest.approx(0.9862, rel=1e-3)
    assert history.effectivities("direct")[0] == pytest.approx(1.0026, rel=1e-3)


@pytest.mark.parametrize("radius", [2.5e-3, 0.05])
def test_the_vessel_resolves_its_discs(radius):
    mesh = examples.get("sedimentation/inclined-walls", divisions=8, radius=radius).mesh
    assert mesh.cell_measures.sum() == pytest.approx(3 * (2.82 - 3 / np.tan(np.radians(80))))
    assert mesh.cell_measures[mesh.tagged_cells("discs")].sum() == pytest.approx(20 * np.pi * radius**2, rel=0.15)


@pytest.mark.parametrize(
    "name, parameter",
    [
        ("sedimentation/inclined-walls", "radius"),
        ("sedimentation/inclined-walls", "time_step"),
        ("sedimentation/clarifier", "mu0"),
        ("banach-boussinesq/cavity-3d", "rayleigh"),
    ],
)
def test_parameters_must_be_positive(name, parameter):
    with pytest.raises(fem.InputError, match=f"{parameter} is 0"):
        examples.get(name, **{parameter: 0})


@slow
@pytest.mark.parametrize(
    "name, max_dofs, rate",
    [
        ("sedimentation/l-shape", 20_000, 1),
        ("banach-boussinesq/l-shape", 80_000, 3),
        ("banach-oberbeck/truncated-cube", 400_000, 3),
    ],
)
def test_adaptive_rate_and_steady_effectivity(name, max_dofs, rate):
    history = examples.get(name).run(max_dofs=max_dofs)
    assert fitted_rate(history, "total", 3) > 0.9 * rate
    effectivities = history.effectivities()[-4:]
    assert effectivities.max() < 1.25 * effectivities.min()


@slow
@pytest.mark.parametrize(
    "name", [name for name in examples.names() if re.match("forchheimer/|(?!flow/).*/verify", name)]
)
def test_the_other_examples_converge_without_a_warning(name):
    """The rest run here and among the benchmarks. A mesh coarser than the default's last one would warn sooner."""
    history = examples.get(name).run(**{"levels": 2} if "/verify" in name else {"max_dofs": 50_000})
    assert history.column(history.estimator)[-1] < history.column(history.estimator)[0]


@slow
def test_solids_sink_between_inclined_walls():
    example = examples.get("sedimentation/inclined-walls")
    with pytest.warns(fem.AccuracyWarning, match="loses mass"):
        history = example.run()
    assert history.column("phi_min").min() > 0 and history.column("phi_max").max() < 0.8
    assert abs(history.column("solids_defect")).max() < 1e-8

    def height(phi):
        return fem.integrate(phi * fem.coordinates(phi.mesh)[1]) / fem.integrate(phi)

    # Settling alone would lower them by under 0.01 in this time, so this takes the plumes.
    assert height(history.solution["phi"]) < height(fem.coefficient(example.mesh, example.problem.previous)) - 0.05


@slow
def test_a_step_between_inclined_walls_converges():
    example = examples.get("sedimentation/inclined-walls")
    with warnings.catch_warnings(action="ignore", category=fem.AccuracyWarning):  # its mass is looked at below
        history = example.run(update=None, levels=5, fraction=0.8)
    assert history.column("direct")[-1] < history.column("direct")[0] / 2
    assert abs(history.column("net_outflow")[-1]) < abs(history.column("net_outflow")[0]) / 2


@slow
def test_the_transport_weight_moves_the_refinement_to_the_layer():
    def share_in_layer(**weights):
        example = examples.get("sedimentation/inclined-walls", **weights)
        with pytest.warns(fem.AccuracyWarning, match="loses mass"):  # the first mesh is yet to be adapted
            solution = example.problem.solve(example.mesh, 0, initial={"phi": example.problem.previous})
        marked = estimators.mark(estimators.estimate(solution, "direct"))
        return np.mean(example.mesh.centroids[marked, 1] > 2.3)

    assert share_in_layer(transport_weight=5000, flow_weight=0.1) > share_in_layer()


@slow
def test_clarifier():
    history = examples.get("sedimentation/clarifier").run()
    solution = history.solution
    estimator = history.column("helmholtz")
    assert (np.diff(estimator) < 0).all() and estimator[3] < 0.9**3 * estimator[0]
    assert history.column("phi_min").min() > -0.002 and history.column("phi_max").max() < 0.95
    assert abs(history.column("solids_defect")).max() < 1e-6
    assert flow_rate(solution, "feed") == pytest.approx(-np.pi * 1.5**2 * 1.25e-2, rel=1e-3)
    for name in ("net_outflow", "divergence"):
        assert abs(history.column(name)).max() < 0.025 * abs(flow_rate(solution, "feed"))
    mean = history.column("solids")[-1] / solution.mesh.cell_measures.sum()
    assert history.column("phi_underflow")[-1] > 10 * mean
    # At the overflow the solids settle faster than the fluid rises, so the outflow condition lets a trace of them in.
    phi, overflow = solution["phi"], scalar_flux(solution, "overflow")
    rising = phi * (solution["u"][2] - 2.2e-3 * (1 - phi / 0.95) ** 2)
    assert overflow == pytest.approx(fem.integrate(rising, fem.ds("overflow")), rel=1e-3)
    assert 0 < -overflow < scalar_flux(solution, "underflow")


@slow
def test_order_one_closes_the_balance_of_the_clarifiers_fluid():
    history = examples.get("sedimentation/clarifier", divisions=8).run(1, levels=1)
    for name in ("net_outflow", "divergence"):
        assert abs(history[0].quantities[name]) < 0.005 * np.pi * 1.5**2 * 1.25e-2


@slow
def test_channel():
    history = examples.get("banach-oberbeck/channel").run()
    assert (np.diff(history.column("helmholtz")) < 0).all()
    assert fitted_rate(history, "helmholtz", 3) > 1.8
    for name in ("mass_defect", "heat_defect", "solute_defect"):
        assert abs(history.column(name)[-1]) < 0.01
    assert flow_rate(history.solution, "inlet") == pytest.approx(-1 / 6)
    for name in ("phi1", "phi2"):
        values = history.solution[name].at(history.solution.scheme.mesh.centroids)
        assert values.min() > -0.02 and values.max() < 1.02


@slow
def test_the_cube_heated_from_below_convects():
    history = examples.get("banach-boussinesq/cavity-3d").run()
    assert (np.diff(history.column("helmholtz")) < 0).all()
    bottom, top = history.column("nusselt_bottom")[-1], history.column("nusselt_top")[-1]
    assert top > 3  # conduction gives 1
    assert bottom == pytest.approx(top, rel=0.01)
    assert history.solution.problem.buoyancy == [0, 0, 5e4]
    # Warm fluid rises: the heat that the flow carries is the Nusselt number less conduction's 1.
    carried = fem.integrate(history.solution["u"][2] * history.solution["phi"])
    assert 1 + carried == pytest.approx(top, rel=0.02)
