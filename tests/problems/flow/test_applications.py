"""The cylinder's benchmarks and the settling examples, against published values and their own balances."""

import json

import numpy as np
import pytest
from pytest import approx

import fem
from problems import examples
from problems.command.arguments import main

slow = pytest.mark.slow


@pytest.mark.filterwarnings("error")
def test_the_cylinder_meets_its_figures_by_default():
    history = examples.get("flow/cylinder").run()
    assert history.stopped_by == "tolerance"
    assert history.column("drag")[-1] == approx(5.57953523384, rel=1e-6)
    assert history.column("lift")[-1] == approx(0.010618948, rel=1e-4)
    assert history.column("pressure_difference")[-1] == approx(0.11752017, rel=1e-4)


def test_the_mirrored_channel_has_its_volume_and_its_tags():
    mesh = examples.get("flow/cylinder", dim=3).mesh
    assert mesh.cell_measures.sum() == approx(0.205 * (2.5 * 0.41 - np.pi * 0.05**2), rel=1e-6)
    assert len(mesh.tagged_facets(list(mesh.facet_tags))) == len(mesh.boundary_facets)


@slow
def test_the_vortex_street_appears_by_default():
    """Long steps would damp it, and leave a lift of a hundredth. The values are John's (2004)."""
    run = examples.get("flow/shedding").run(end=6)
    assert run.peak("drag") == approx((3.93625, 2.950921575), rel=1e-3)
    assert run.peak("lift") == approx((5.693125, 0.47795), rel=5e-3)


@slow
def test_a_street_that_was_stored_on_the_finer_mesh_resumes(tmp_path):
    examples.get("flow/shedding", fine=True).run(end=0.02, step=0.0125, steps=1, output=tmp_path)
    run = examples.get("flow/shedding").run(end=0.02, output=tmp_path, resume=True)
    assert (run.order, run.name, run.times[1], run.times[-1]) == (4, "flow/shedding", 0.0125, 0.02)


@slow
@pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
def test_the_clarifier_reaches_a_steady_balance():
    run = examples.get("flow/clarifier").run(0, max_dofs=3000, tolerance=1e-2)
    feed, underflow, overflow = (run.column(tag)[-1] for tag in ("feed", "underflow", "overflow"))
    assert underflow + overflow == approx(-feed, rel=1e-3)
    assert underflow == approx(np.pi * 0.5**2 * 1.25e-3 * run.column("phi_underflow")[-1], rel=0.01)
    assert run.column("phi_min").min() > -0.002 and run.column("phi_max").max() < 0.95


@slow
@pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
def test_the_layer_sinks():
    run = examples.get("flow/inclined-walls", divisions=8, radius=0.1).run(end=8, max_dofs=8000, tolerance=1e-2)
    assert run.column("centre")[-1] < run.column("centre")[0] - 10 * 2.5e-3 * 8  # ten times what a grain settles
    assert run.column("phi_min").min() > -0.002 and run.column("phi_max").max() < 0.95


@slow
def test_the_command_runs_in_time_and_resumes(tmp_path, capsys):
    command = ["run", "flow/shedding", "--order", "0", "--end", "0.3", "--step", "0.1", "--output", str(tmp_path)]
    assert main([*command, "--levels", "1"]) == 0
    assert "greatest drag" in capsys.readouterr().out
    assert main([*command, "--resume", "--format", "json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["stopped_by"] == "end" and [level["t"] for level in record["levels"]] == approx([0, 0.1, 0.2, 0.3])
    assert {"animation.gif", "frames.pvd", "plot-u.png", "plot-lift-in-time.png"} <= {
        f.name for f in tmp_path.iterdir()
    }


@pytest.mark.parametrize(("name", "options"), [("flow/shedding", {"marking": "mean"}), ("flow/step", {"end": 1})])
def test_options_of_the_other_kind_of_run_are_refused(name, options):
    with pytest.raises(fem.InputError, match="in time|steady"):
        examples.get(name).run(**options)
