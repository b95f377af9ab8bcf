"""A run in time sees all its data, and knows the error that its steps have made together."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, exp, pi, sin
from pytest import approx

import estimators
import fem
from estimators import evolve
from fem import ds, dx, grad
from problems import Flow, Outflow, ScalarFlux, ScalarOutflow, ScalarValue, Slip, Transport, Velocity, flow_rate

pytestmark = pytest.mark.filterwarnings("error::fem.AccuracyWarning")


def insulated(source=0, **more):
    heat = Transport(**{"diffusivity": 1, "source": source, "boundary": ScalarFlux(0)} | more)
    return Flow(viscosity=1, boundary=Velocity(0), scalars={"T": heat})


def heat_of(source, end, **options):
    return fem.integrate(evolve(insulated(source), fem.box(2), 1, end=end, initial={"T": 0}, **options).solution["T"])


class Pair(estimators.Problem):
    """z = a + ib with dz/dt = λz."""

    def __init__(self, rate):
        self.rate = rate

    def discretise(self, mesh, order):
        (a, v), (b, w), clock = fem.unknown(mesh, "DG", 0), fem.unknown(mesh, "DG", 0), estimators.Clock()
        re, im = self.rate.real, self.rate.imag
        form = ((clock.rate(a) - re * a + im * b) * v + (clock.rate(b) - im * a - re * b) * w) * dx
        return estimators.Scheme({"a": a, "b": b}, form, clock=clock)


def swing(rate, end, **options):
    """The run, and its true error."""
    both = lambda solution: {name: fem.integrate(solution[name]) for name in "ab"}  # noqa: E731
    run = evolve(Pair(rate), fem.box(1), end=end, initial={"a": 1, "b": 0}, quantities=both, **options)
    exact = exp(rate * run.times)
    errors = abs(run.column("a") - exact.real).max() / abs(exact.real - 1).max()
    return run, max(errors, abs(run.column("b") - exact.imag).max() / abs(exact.imag).max())


@pytest.mark.parametrize(
    ("source", "end", "total"),
    [
        (lambda t: exp(-t), 1e4, 1),
        (lambda t: np.interp(t, [40, 40.5, 41], [0, 20, 0]), 100, 10),
        (lambda t: 1.0 if (t - 0.3) % 1 < 0.1 else 0.0, 5, 0.5),
        (lambda t: exp(-(((t - 700) / 2) ** 2)), 3600, 2 * np.sqrt(pi)),
        (lambda x, t: 2 * x[0] * exp(-((t - 50 - x[1]) ** 2)), 100, np.sqrt(pi)),
    ],
    ids=["on at the start", "a pulse", "a duty cycle", "a bell", "a passing wave"],
)
def test_no_part_of_a_source_is_stepped_over(source, end, total):
    assert heat_of(source, end) == approx(total, rel=2e-3)


def test_a_narrow_source_is_warned_of_although_it_is_on_only_for_a_moment():
    spot = lambda x, t: exp(-((x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2) / 0.01**2) * (7.3 < t < 7.4)  # noqa: E731
    with pytest.warns(fem.AccuracyWarning, match="too coarse for the source"):
        heat_of(spot, 10)


def test_the_faint_tail_before_a_pulse_takes_few_steps():
    run = evolve(insulated(lambda t: exp(-((t - 25) ** 2))), fem.box(1), 0, end=50, initial={"T": 0})
    assert len(run) < 80 and fem.integrate(run.solution["T"]) == approx(np.sqrt(pi), rel=1e-4)


def test_steps_end_on_the_corners_of_a_table():
    times, values = [0, 1.3, 2.9, 3.1, 7.7, 10], [0, 3, -1, 4, 0, 2]
    run = evolve(insulated(lambda t: np.interp(t, times, values)), fem.box(1), 0, end=10, initial={"T": 0})
    assert set(times) <= set(run.times)
    assert fem.integrate(run.solution["T"]) == approx(np.diff(times) @ np.add(values[1:], values[:-1]) / 2, rel=1e-9)


def test_a_fixed_step_is_divided_for_the_data_but_keeps_its_rows():
    run = evolve(insulated(lambda t: 1.0 * (2.3 < t < 2.4)), fem.box(1), 0, end=4, step=1, initial={"T": 0})
    assert run.times.tolist() == [0, 1, 2, 3, 4]
    assert fem.integrate(run.solution["T"]) == approx(0.1, rel=1e-9)


@settings(max_examples=5)
@given(st.lists(st.floats(0.01, 0.99), min_size=1, max_size=3), st.sampled_from([1e-6, 1.0, 3e7]))
def test_steps_end_on_jumps_and_on_given_times_in_any_units(shares, end):
    jump, *others = end * np.round(shares, 4)
    run = evolve(insulated(lambda t: (t > jump) / end), fem.box(1), 0, end=end, at=others, initial={"T": 0})
    assert {jump, *others} <= set(run.times)
    assert fem.integrate(run.solution["T"]) == approx(1 - jump / end, rel=1e-9)


def test_a_valve_that_opens_briefly():
    ends = {"left": Outflow(pressure=lambda t: 3.0 * (60 < t < 61)), "right": Outflow(), ...: Slip()}
    run = evolve(Flow(viscosity=1, boundary=ends), fem.box(1), 0, end=1e3)
    assert flow_rate(run.solution, "right") == approx(3, rel=1e-6)


def test_a_fixed_value_of_ones_own_model_is_scanned():
    class Rod(estimators.Problem):
        def discretise(self, mesh, order):
            (u, v), clock = fem.unknown(mesh, "P", order), estimators.Clock()
            wall = np.where(abs(clock.time - 71) < 0.25, 1.0, 0.0)
            form = (clock.rate(u) * v + 50 * grad(u) @ grad(v)) * dx + fem.fixed_value(u, wall, ds)
            return estimators.Scheme({"u": u}, form, clock=clock)

    run = evolve(Rod(), fem.box(2), end=100, tolerance=1e-3, quantities=lambda s: {"u": s["u"].at([0.5, 0.5])})
    assert run.column("u").max() == approx(1, abs=1e-2)


@pytest.mark.parametrize("rate", [1j, -0.1 + 1j, 0.1 + 1j])
@pytest.mark.parametrize("options", [{"step": 0.2}, {"tolerance": 1e-4}, {"tolerance": 1e-6}], ids=str)
def test_the_runs_error_is_known_within_a_factor_of_two(rate, options):
    run, error = swing(rate, 20, **options)
    assert error / 2 < run.error < 2 * error


def test_errors_that_add_up_are_told():
    with pytest.warns(fem.AccuracyWarning, match="too long for the whole run"):
        run, error = swing(1j, 40 * pi, step=0.7)
    assert run.column("step_error")[2:].max() < 0.01 and error > 0.5


@pytest.mark.parametrize("accuracy", [1e-2, 1e-5])
def test_an_accuracy_is_met_and_only_the_last_try_is_seen(accuracy, tmp_path):
    seen = []
    run, error = swing(1j, 10 * pi, accuracy=accuracy, on_time=lambda sofar: seen.append(sofar.times[-1]))
    assert accuracy / 30 < error < accuracy and run.error <= accuracy
    assert seen == run.times.tolist()


def test_smooth_steps_are_of_fourth_order():
    few, many = (len(swing(1j, 20 * pi, tolerance=tolerance)[0]) for tolerance in (1e-5, 1e-5 / 16))
    assert many / few == approx(2, rel=0.12)


def test_a_peak_that_was_smeared_out_and_has_left_is_told():
    walls = {"left": ScalarValue(0), "right": ScalarOutflow(), ...: ScalarFlux(0)}
    plug = Flow(viscosity=1, boundary=Velocity([1, 0]), scalars={"T": Transport(diffusivity=1e-9, boundary=walls)})
    peak = {"u": [1, 0], "T": lambda x: exp(-(((x[0] - 0.25) / 0.04) ** 2))}
    with pytest.warns(fem.AccuracyWarning, match="does not resolve T during the run"):
        evolve(plug, fem.box((8, 1), upper=(1, 0.1)), 1, end=2, initial=peak, tolerance=1e-3)


def test_a_uniform_scalar_and_a_flow_that_turns_raise_no_alarm():
    heated = insulated(1e3, diffusivity=10, capacity=lambda T: 1e3 + 10 * (T - 300))
    assert evolve(heated, fem.box(2), end=150, initial={"T": 300}).solution["T"].at([0.5, 0.5]) == approx(400)
    ends = {"left": Velocity(lambda t: [0.5 * sin(2 * pi * t), 0]), "right": Outflow(), ...: Slip()}
    run = evolve(Flow(viscosity=1e-2, boundary=ends), fem.box((8, 1), upper=(1, 0.1)), end=1)
    assert run.solution["u"].at([0.5, 0.05]) == approx([0, 0], abs=1e-9)


def tracer(speed=1.0):
    walls = {"left": ScalarValue(2), "right": ScalarOutflow(), ...: ScalarFlux(0)}
    ends = {"left": Velocity([speed, 0]), "right": Outflow(), ...: Slip()}
    return Flow(viscosity=1, boundary=ends, scalars={"c": Transport(diffusivity=0.2, boundary=walls)})


def test_a_bed_that_starts_full_is_told():
    with pytest.warns(fem.AccuracyWarning, match="starts full"):
        evolve(tracer(), fem.box((4, 1)), end=1, steps=1)
    assert evolve(tracer(), fem.box((4, 1)), end=1, steps=1, initial={"c": 2}).solution["c"].at([0.5, 0.5]) == approx(2)


def test_a_sudden_start_of_a_plug_flow_leaves_no_eddy():
    u = evolve(tracer(), fem.box((4, 1)), 2, end=1e-3, steps=1, initial={"c": 2}).solution["u"]
    assert fem.integrate(fem.magnitude(u - np.array([1, 0]))) < 1e-7


def test_a_steady_flow_is_not_stepped_until_its_data_change(monkeypatch):
    from estimators.drivers.stages import Stages

    speed, blocks, solve = fem.Constant(1.0), [], Stages.solve
    monkeypatch.setattr(Stages, "solve", lambda self, *a: blocks.append(len(self.blocks)) or solve(self, *a))

    def double(sofar):
        speed.value = 2.0 if sofar.times[-1] >= 0.5 else 1.0

    run = evolve(tracer(speed), fem.box((8, 1)), 2, end=1, at=[0.5], initial={"c": 0}, on_time=double, tolerance=1e-3)
    assert blocks.count(1) > 3 * blocks.count(2) > 0
    assert flow_rate(run.solution, "right") == approx(2)


def resumed(source, folder, end, **options):
    given = {"end": end, "initial": {"T": 0}, "output": folder, "frames": 2, "resume": True}
    return evolve(insulated(source), fem.box(1), 0, **given | options)


@pytest.mark.slow
def test_a_run_resumes_only_with_the_same_past(tmp_path):
    resumed(lambda t: 1.0 if t < 0.5 else 0.0, tmp_path, 1)
    for other in (lambda t: 5.0 if t < 0.5 else 0.0, lambda t: 1.0 if t < 0.4 else 0.0):
        with pytest.raises(fem.InputError, match="the source of T differs at earlier times"):
            resumed(other, tmp_path, 2)
    run = resumed(lambda t: 1.0 if t < 0.5 else 3.0 * (t > 1.5), tmp_path, 2, accuracy=1e-3)
    assert run.budgets["T"].source[-1] == approx(2) == run.budgets["T"].stored[-1]
    stored = estimators.load_evolution(tmp_path)
    assert stored.error == run.error and stored.budgets["T"].rows == run.budgets["T"].rows


@pytest.mark.slow
def test_a_series_keeps_its_times_after_frames_were_deleted(tmp_path):
    resumed(1, tmp_path, 1, step=0.25, at=[0.1])
    for file in tmp_path.glob("frame-002.*"):
        file.unlink()
    resumed(1, tmp_path, 2, step=0.25)
    listed = re.findall(r'timestep="(.*?)" file="(.*?)\.vtu"', (tmp_path / "frames.pvd").read_text())
    assert [float(time) for time, _ in listed] == [0, 0.1, 1, 2]
    assert [estimators.load_evolution(tmp_path / f"{name}.npz").times[-1] for _, name in listed] == [0, 0.1, 1, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": [2]}, "at must hold times from 0 to end"),
        ({"at": "soon"}, "at must hold times"),
        ({"accuracy": 1e-3, "step": 0.1}, "not both"),
        ({"accuracy": 5}, "relative"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(fem.InputError, match=message):
        evolve(insulated(lambda t: cos(t)), fem.box(1), end=1, **options)


def test_a_model_of_ones_own_conserves_its_content():
    class Store(estimators.Problem):
        def discretise(self, mesh, order):
            (u, v), clock = fem.unknown(mesh, "DG", 0), estimators.Clock()
            form = (clock.rate(u, u + 5 * np.tanh(20 * (u - 1))) - 1) * v * dx
            return estimators.Scheme({"u": u}, form, clock=clock)

    assert evolve(Store(), fem.box(1), end=12, step=4).solution["u"].at([0.3, 0.4]) == approx(2, rel=1e-6)
