"""Nothing takes one application of the preconditioner for a solve, unless it has been found to be one."""

import numpy as np
import pytest
from pytest import approx

import estimators
import fem
from fem import ds, dx, grad
from fem.linear.frontal import Frontal


def roughen(monkeypatch):
    """Each entry of an application becomes 30 to 100 times too small."""
    apply, calls = Frontal.apply, []
    monkeypatch.setattr(
        Frontal, "apply", lambda self, b: calls.append(1) or apply(self, b) * (0.02 + 0.01 * np.sin(np.arange(len(b))))
    )
    return calls


class Heat(estimators.Problem):
    def discretise(self, mesh, order):
        (u, v), clock = fem.unknown(mesh, "P", order), estimators.Clock()
        form = (clock.rate(u) + np.exp(3 * u) - 50 * np.cos(3 * clock.time) ** 2) * v + grad(u) @ grad(v)
        return estimators.Scheme({"u": u}, form * dx + fem.fixed_value(u, 0, ds("left")), clock=clock)


@pytest.mark.parametrize("method", ["newton", "chord"])
def test_an_iteration_stops_at_the_same_solution(method, monkeypatch):
    good, calls = Heat().solve(fem.box(4), 2, method=method), roughen(monkeypatch)
    rough = Heat().solve(fem.box(4), 2, method=method)
    assert rough["u"].coefficients == approx(good["u"].coefficients, abs=2e-7)
    assert len(rough.steps) <= len(good.steps) + 2 < len(calls) / 3


def test_steps_in_time_see_the_same_errors(monkeypatch):
    good, calls = estimators.evolve(Heat(), fem.box(3), end=0.3, step=0.03), roughen(monkeypatch)
    rough = estimators.evolve(Heat(), fem.box(3), end=0.3, step=0.03)
    # In the first step the Jacobian changes so much that its age decides a quarter of the estimate.
    assert calls and rough.column("step_error")[2:] == approx(good.column("step_error")[2:], rel=0.05)
    assert rough.solution["u"].coefficients == approx(good.solution["u"].coefficients, abs=1e-5)


def test_a_linear_problem_is_solved_again(monkeypatch):
    (u, v), load, calls = fem.unknown(fem.box(4), "P", 2), fem.Constant(1), roughen(monkeypatch)
    with fem.Solver((grad(u) @ grad(v) - load * v) * dx + fem.fixed_value(u, 0, ds("left")), {"u": u}) as solver:
        for load.value in 1, 2, 5:
            solver.solve()
            assert calls and u.at([1, 0.5]) == approx(load.value / 2, rel=1e-9)
