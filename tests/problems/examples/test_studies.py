"""The studies beside their published values."""

import json

import numpy as np
import pytest
from pytest import approx

import fem
from problems import examples
from problems.command import main

pytestmark = pytest.mark.filterwarnings("error::fem.AccuracyWarning")


@pytest.mark.slow
def test_the_onset_of_shedding():  # Sipp and Lebedev (2007)
    (event,) = examples.get("study/shedding").run(start=45, stop=48, step=1).events
    assert (event.kind, event.parameter, event.frequency) == ("hopf", approx(46.6, abs=0.1), approx(0.117, abs=5e-4))


def test_taylor_vortices():  # Recktenwald, Lücke and Müller (1993)
    (event,) = examples.get("study/taylor-vortices").run(start=60, stop=75, step=1).events
    assert (event.kind, event.parameter) == ("bifurcation", approx(68.19, abs=0.005))


@pytest.mark.slow
def test_the_expansion_of_fearn_mullin_and_cliffe():
    """They have 40.45, by half the inlet's height."""
    (event,) = examples.get("study/expansion", ratio=3).run().events
    assert (event.kind, event.parameter / 2) == ("bifurcation", approx(40.45, rel=0.01))


@pytest.mark.slow
def test_a_jet_turns_to_either_side():
    example = examples.get("study/expansion")
    (event,) = example.run(start=200, stop=230, step=1).events
    assert event.parameter == approx(216, rel=0.01)  # Drikakis (1997)
    halves = [example.run(start=200, stop=230, step=0.5, initial=event, side=side) for side in (1, -1)]
    up, down = (half.column("sideways")[-1] for half in halves)
    assert up == approx(-down, rel=1e-4) and abs(up) > 1e-3
    assert not any(half.column("unstable").any() for half in halves)


@pytest.mark.slow
def test_the_pipe_bend_is_a_straight_channel():
    best = examples.get("study/pipe-bend").run()
    fluid = best.parameters["fluid"]
    assert fem.integrate(fluid) == approx(0.08 * np.pi, rel=1e-3)
    assert best.value == approx(10.01, rel=0.02)  # Borrvall and Petersson (2003), on as many squares
    assert fluid.at([[0.05, 0.8], [0.25, 0.63], [0.45, 0.43], [0.63, 0.25], [0.81, 0.05]]) == approx(1)
    assert fluid.at([[0.57, 0.58], [0.25, 0.3], [0.9, 0.9]]) == approx(0)  # the first is on the quarter circle


@pytest.mark.slow
def test_the_coefficients_of_the_fractured_rock():
    found = examples.get("study/fractures").run()
    for name, true in {"darcy_rock": 1000, "forchheimer_rock": 1, "forchheimer_fracture": 10}.items():
        assert abs(found.parameters[name] - true) < 2 * found.standard_errors[name] < 0.3 * true


def test_the_command_runs_a_study(tmp_path, capsys):
    run = ["run", "study/taylor-vortices", "--divisions", "2", "--order", "1"]
    assert main([*run, "--levels", "3", "--format", "json", "--output", str(tmp_path / "new")]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["parameter"], printed["stopped_by"], len(printed["levels"])) == ("Re", "points", 3)
    assert {"table.csv", "plot-branch.png", "solution.vtu"} <= {file.name for file in (tmp_path / "new").iterdir()}
    assert main([*run, "--max-dofs", "1e4"]) == 2
    assert "max_dofs has no meaning" in capsys.readouterr().err
