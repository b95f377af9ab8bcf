import numpy as np
import pytest
from pytest import approx

import estimators
import fem
from problems import Flow, FlowRate, Outflow, Velocity, pressure_drop


def peak(times, values):
    return estimators.Evolution("", 2, 1, {"t": list(times), "q": list(values)}).peak("q")


def test_a_smooth_peak_is_found_between_the_steps():
    times = np.cumsum(np.random.default_rng(0).uniform(0.1, 0.2, 20))
    assert np.sin(times).max() < 1 - 1e-4
    assert peak(times, np.sin(times)) == (approx(np.pi / 2, abs=1e-3), approx(1, abs=1e-5))


@pytest.mark.parametrize("after", [lambda t: 1 - 20 * (t - 1), lambda t: np.exp(1 - t) / 10], ids=["kink", "jump"])
def test_a_sharp_peak_is_not_overshot(after):
    times = np.array([0, 0.2, 0.4, 0.6, 0.8, 1, 1.05, 1.1, 1.2, 1.4, 1.8])
    assert peak(times, np.where(times <= 1, times, after(times))) == approx((1, 1))


@pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
def test_the_pressure_of_a_pump_peaks_as_it_is_turned_down():
    pump = FlowRate(lambda t: np.minimum(t, np.maximum(11 - 10 * t, 0)))
    slit = Flow(viscosity=1, density=0, boundary={"left": pump, "right": Outflow(), ...: Velocity(0)})
    drop = lambda solution: {"drop": pressure_drop(solution, "left", "right")}  # noqa: E731
    run = estimators.evolve(slit, fem.box(1), end=2, quantities=drop)
    assert run.peak("drop") == approx((1, 12), rel=1e-4)
