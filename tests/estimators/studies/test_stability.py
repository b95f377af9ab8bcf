"""Growth rates and branches."""

import json
import math

import numpy as np
import pytest
from flow_samples import heated, size
from matplotlib.figure import Figure
from pytest import approx
from scipy.special import jn_zeros

import estimators
import fem
import problems
from estimators import branch, stability
from fem.linear.solver import LinearSolver
from problems import Flow, ScalarFlux, ScalarValue, Slip, Transport, Velocity

pytestmark = pytest.mark.filterwarnings("error::fem.AccuracyWarning")


def still(scalars):
    return Flow(viscosity=1, density=0, boundary=Velocity(0), scalars=scalars)


def layer(Ra):
    heat = Transport(diffusivity=1, boundary={"bottom": ScalarValue(1), "top": ScalarValue(0)})
    return Flow(viscosity=1, force=lambda T: [0, Ra * T], boundary=Velocity(0), scalars={"T": heat})


def rolls():
    return fem.periodic(fem.box((6, 3), upper=(2 * np.pi / 3.117, 1)), ("left", "right"))


def brusselator(b, a=2.0):
    """At rest it has x = a and y = b / a, and starts to oscillate at b = 1 + a², with the angular frequency a."""
    first = Transport(diffusivity=1, source=lambda X, Y: a - (b + 1) * X + X**2 * Y, boundary=ScalarFlux(0))
    second = Transport(diffusivity=1, source=lambda X, Y: b * X - X**2 * Y, boundary=ScalarFlux(0))
    return still({"X": first, "Y": second})


@pytest.mark.parametrize("length, time", [(1, 1), (1e-4, 1e7)])
def test_a_fluid_at_rest_decays_by_the_stokes_eigenvalues(tmp_path, length, time):
    rest = Flow(viscosity=2 * length**2 / time, density=4, boundary=Velocity(0)).solve(fem.box(4, upper=length), 3)
    rates, modes = stability(rest, count=3)
    assert rates * time == approx(-0.5 * np.array([52.344691, 92.124394, 92.124394]), rel=5e-4)
    assert list(modes[0]) == ["u", "p"]
    assert 4 * size(modes[0]["u"]) ** 2 == approx(1)
    fem.write_vtu(tmp_path / "mode.vtu", modes[0])


@pytest.mark.parametrize("dim, solver", [(2, None), pytest.param(3, "two-level", marks=pytest.mark.slow)])
def test_multiple_rates_are_all_found_and_a_conserved_total_is_none(dim, solver):
    heat = {"T": Transport(diffusivity=2, capacity=4, boundary=ScalarFlux(0))}
    rates, _ = stability(still(heat).solve(fem.box(2, dim=dim), 2), count=dim + 1, solver=solver)
    assert rates == approx(-(np.pi**2) / 2 * np.array([*[1] * dim, 2]), rel=5e-3)


def test_a_fast_oscillation_that_grows_among_slow_modes_that_decay():
    spin = 1e3
    pair = {
        "X": Transport(diffusivity=1, source=lambda X, Y: 0.5 * X - spin * Y, boundary=ScalarFlux(0)),
        "Y": Transport(diffusivity=1, source=lambda X, Y: 0.5 * Y + spin * X, boundary=ScalarFlux(0)),
    }
    solution = still(pair | heated(0, 1, 1e-2)).solve(fem.box(2), 2)
    rates, modes = stability(solution, count=3)
    assert rates == approx([0.5 + spin * 1j, 0.5 - spin * 1j, -1e-2 * np.pi**2], rel=1e-3)
    assert rates[0].real == approx(0.5, rel=1e-3)
    assert modes[0]["X"].at([0.3, 0.3]) == approx(-modes[1]["Y"].at([0.3, 0.3]), abs=1e-5)
    assert stability(solution, 2, near=-9 - spin * 1j)[0] == approx(
        0.5 - np.pi**2 + spin * np.array([1j, -1j]), abs=0.02
    )


def test_the_swirl_in_a_pipe_decays_by_a_zero_of_a_bessel_function():
    walls = {"right": Velocity(0), ...: Slip()}
    rest = Flow(viscosity=1, axisymmetric=True, swirl=True, boundary=walls).solve(fem.box((3, 1), upper=(1, 0.3)), 3)
    assert stability(rest, 1)[0] == approx(-(jn_zeros(1, 1) ** 2), rel=1e-5)


@pytest.mark.slow
def test_the_growing_wave_of_a_channel():  # Orszag, J. Fluid Mech. 50 (1971)
    mesh = fem.transform(fem.box((8, 20)), lambda x: [2 * np.pi * x[0], -np.cos(np.pi * x[1])])
    flow = Flow(viscosity=1e-4, force=[2e-4, 0], boundary=Velocity(0))
    with pytest.warns(fem.AccuracyWarning, match="turbulent"):
        steady = flow.solve(fem.periodic(mesh, ("left", "right")), 4, initial={"u": lambda x: [1 - x[1] ** 2, 0]})
    rates = stability(steady, 3)[0]
    assert rates[0] == approx(0.00373967 + 0.23752649j, abs=1e-4)
    assert rates[2] == approx(-1e-4 * np.pi**2 / 4, rel=1e-3)


def test_a_papers_model_is_tested_as_a_flow():
    solution = problems.BrinkmanForchheimer(viscosity=1, darcy=10, forchheimer=1, boundary=Velocity(0)).solve(
        fem.box(4), 3
    )
    assert stability(solution, 1)[0] == approx([-62.344691], rel=1e-3)


def test_what_has_no_stability(tmp_path):
    creeping = Flow(viscosity=1, density=0, boundary=Velocity(0)).solve(fem.box(2), 1)
    creeping.save(tmp_path / "a.npz")
    moment = estimators.evolve(Flow(viscosity=1, boundary=Velocity(0)), fem.box(1), 0, end=1, steps=1).solution
    for arguments, message in [
        ((creeping,), "density above zero"),
        ((estimators.load_solution(tmp_path / "a.npz"),), "without its problem"),
        ((moment,), "step in time"),
        ((creeping.problem,), "Solve the problem first"),
        ((creeping, 0), "count"),
    ]:
        with pytest.raises(fem.InputError, match=message):
            stability(*arguments)


def middle(solution):
    return {"peak": solution["T"].at([0.5, 0.5])}


FOLD = 3.513830719  # of Bratu's problem on an interval


@pytest.mark.filterwarnings("error")
def test_a_fluid_at_rest_stays_so_where_the_linear_solver_mixes_the_fields(monkeypatch):
    """As the pivots of MUMPS sometimes do."""
    solve, rng, points = LinearSolver.solve, np.random.default_rng(0), []

    def mixing(*arguments, **options):
        x = solve(*arguments, **options)
        return x + 1e-16 * abs(x).max() * rng.normal(size=x.shape) * bool(points)

    def reactor(s):
        return still(heated(0, 0, source=lambda T: s * np.exp(T)))

    monkeypatch.setattr(LinearSolver, "solve", mixing)
    found = branch(reactor, fem.box((4, 1)), 3, start=3, stop=4, step=0.3, on_point=points.append)
    assert found.events[0].parameter == approx(3.51383, rel=1e-5) and not found.solution["u"].coefficients.any()


@pytest.mark.parametrize("number", [lambda s: s, math.fabs], ids=["constant", "number"])
@pytest.mark.slow
def test_a_branch_goes_round_its_fold(number):
    def reactor(s):
        return still(heated(0, 0, source=lambda T: number(s) * np.exp(T)))

    found = branch(reactor, fem.box((4, 1)), 3, start=3, stop=4, step=0.3, quantities=middle)
    assert [(event.kind, event.parameter) for event in found.events] == [("fold", approx(FOLD, rel=1e-6))]
    parameter, peak, unstable = (found.column(name) for name in ("parameter", "peak", "unstable"))
    assert parameter == approx(8 * np.arccosh(np.exp(peak / 2)) ** 2 * np.exp(-peak), rel=1e-3)
    assert (parameter[-1], found.stopped_by) == (3, "start")
    assert unstable.tolist() == (peak > middle(found.events[0].solution)["peak"]).tolist()
    lines = found.plot(ax=Figure().add_subplot()).lines
    assert [line.get_linestyle() for line in lines] == ["-", "--", "None"]
    assert json.loads(found.to_json())["events"][0]["kind"] == "fold"


@pytest.mark.slow
def test_a_branch_in_a_shape():
    reactor = still(heated(0, 0, source=lambda T: np.exp(T)))

    def sheared(L):
        return fem.transform(fem.box((4, 1)), lambda x: [L * x[0] + (L - 1.8) * x[1] * x[0] * (1 - x[0]), x[1]])

    (event,) = branch(reactor, sheared, 3, start=1.7, stop=2, step=0.3).events
    assert (event.kind, event.parameter) == ("fold", approx(np.sqrt(FOLD), rel=1e-5))
    assert event.solution["T"].at([event.parameter / 2, 0.5]) == approx(1.186842, rel=1e-3)


def test_the_onset_of_an_oscillation():
    found = branch(brusselator, fem.box(1), 0, start=4, stop=6, step=0.3, initial={"X": 2, "Y": 2})
    assert [(e.kind, e.parameter, e.frequency) for e in found.events] == [("hopf", approx(5), approx(1 / np.pi))]
    assert found.column("growth") == approx((found.column("parameter") - 5) / 2, abs=1e-4)


@pytest.mark.slow
def test_the_onset_of_convection_and_the_rolls_that_start_there():
    (onset,) = branch(layer, mesh := rolls(), 3, start=1500, stop=2000).events
    assert (onset.kind, onset.parameter) == ("bifurcation", approx(1707.762, rel=1e-4))  # Chandrasekhar (1961)

    def nusselt(solution):
        return {"Nu": problems.scalar_flux(solution, "top") * 3.117 / (2 * np.pi)}

    found = branch(layer, mesh, 3, start=1500, stop=2000, initial=onset, quantities=nusselt)
    assert (found.stopped_by, found.events, found.column("unstable").any()) == ("stop", [], False)
    assert found.column("Nu")[[0, -1]] == approx([1, 1.212], rel=1e-3)  # Clever and Busse (1974)


@pytest.mark.slow
def test_rolls_that_a_rough_mesh_pushes_along_stay_in_place():
    def rough(x):
        bend = 0.05 * np.sin(np.pi * x[1])
        return [2.016 * (x[0] + bend * np.sin(2 * np.pi * x[0] + 1)), x[1] + bend * np.sin(4 * np.pi * x[0])]

    mesh = fem.periodic(fem.transform(fem.box((8, 4)), rough), ("left", "right"))
    (onset,) = branch(layer, mesh, 2, start=1707, stop=1712, step=0.5).events
    new, solved = (branch(layer, mesh, 2, start=a, stop=4000, initial=b) for a, b in [(1500, onset), (3500, None)])
    assert (new.events, solved.events, new.column("unstable").any()) == ([], [], False)
    assert new.column("norm")[-1] == approx(solved.column("norm")[-1], rel=1e-3)


@pytest.mark.slow
def test_an_s_shaped_branch_down_to_a_solution_that_vanishes():
    def reactor(s):
        return still(heated(0, 0, source=lambda T: s * np.exp(T / (1 + 0.2 * T))))

    found = branch(reactor, fem.box((4, 1)), 3, start=6, stop=0)
    assert [event.kind for event in found.events] == ["fold", "fold"]
    assert (found.stopped_by, found.column("norm")[-1]) == ("stop", approx(0, abs=1e-9))
    assert [stability(event.solution, 1)[0][0] for event in found.events] == approx([0, 0], abs=1e-3)


def test_a_papers_model_is_followed_as_a_flow():
    def box(Ra):
        ends = {"bottom": ScalarValue(1), "top": ScalarValue(0), ...: ScalarFlux(0)}
        return problems.Boussinesq(buoyancy=[0, Ra], boundary=Velocity(0), scalar_boundary=ends)

    (onset,) = branch(box, fem.box(3), 3, start=2400, stop=2700, step=0.5).events
    assert onset.parameter == approx(2585.02, rel=1e-3)  # Gelfgat, J. Comput. Phys. 156 (1999)


class Buckling(estimators.Problem):
    """u'' + load u + skew u² - u³ = 0 at rest, with no clock or with one."""

    def __init__(self, load, skew, timed):
        self.load, self.skew, self.timed = load, skew, timed

    def discretise(self, mesh, order):
        (u, v), clock = fem.unknown(mesh, "P", order), estimators.Clock() if self.timed else None
        source = self.load * u + self.skew * u**2 - u**3 - (clock.rate(u) if clock else 0)
        form = (fem.grad(u) @ fem.grad(v) - source * v) * fem.dx + fem.fixed_value(u, 0, fem.ds("left", "right"))
        return estimators.Scheme({"u": u}, form, clock=clock)


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("skew", [0, 3])
def test_a_model_of_ones_own_branches_off_zero(timed, skew):
    mesh, options = fem.box((6, 1), upper=(1, 0.1)), {"quantities": lambda s: {"u": s["u"].at([0.5, 0.05])}}
    family = lambda load: Buckling(load, skew, timed)  # noqa: E731
    flat = branch(family, mesh, 3, start=5, stop=45, step=0.3)
    assert [(e.kind, e.parameter) for e in flat.events] == [
        ("bifurcation", approx(k * k * np.pi**2, rel=1e-4)) for k in (1, 2)
    ]
    assert np.array_equal(flat.column("unstable")[[0, -1]], [0, 2] if timed else [np.nan] * 2, equal_nan=True)
    halves = [
        branch(family, mesh, 3, start=5, stop=11, initial=flat.events[0], side=side, **options) for side in (1, -1)
    ]
    ends = sorted(half.column("u")[-1] for half in halves)
    # With one mode, u = a sin πx has load - π² + 8 skew a / 3π - 3a²/4 = 0.
    assert ends == approx(sorted(np.roots([-0.75, 8 * skew / (3 * np.pi), 11 - np.pi**2])), rel=0.03)
    assert [[event.kind for event in half.events] for half in halves] == [[], ["fold"] if skew else []]


def test_a_branch_that_ends_early_says_so():
    family = lambda load: Buckling(load, 0, True)  # noqa: E731
    with pytest.warns(UserWarning, match="max_points"):
        assert branch(family, fem.box(2), 2, start=1, stop=2, max_points=2).stopped_by == "points"
    with pytest.raises(fem.SolveError, match=r"cannot be followed beyond 1\.(5|49)") as caught:
        branch(lambda k: still(heated(0, 1, 1.5 - k)), fem.box(1), 0, start=1, stop=2)
    assert len(caught.value.history) > 2


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"family": lambda Ra, Pr: None}, "one parameter"),
        ({"mesh": lambda width: None}, "Ra and width"),
        ({"stop": 1}, "two different"),
        ({"quantities": lambda s: 1.0}, "numbers by name"),
    ],
)
def test_what_makes_no_sense(changes, message):
    with pytest.raises(fem.InputError, match=message):
        branch(**{"family": layer, "mesh": rolls(), "order": 0, "start": 1, "stop": 2} | changes)
