"""The steady examples of `Flow`, from rest and with their defaults, against published values."""

import dataclasses

import numpy as np
import pytest
from pytest import approx

import fem
from problems import examples, flow_rate
from problems.command.arguments import main
from problems.examples.example import shipped_mesh

slow = pytest.mark.slow
BOTELLA_AND_PEYRET = {"psi_min": -0.118937, "u_min": -0.38857, "v_max": 0.37694, "v_min": -0.52708}


@slow
@pytest.mark.filterwarnings("error::fem.AccuracyWarning")
@pytest.mark.parametrize(
    "name, parameters, max_dofs, published, within",
    [
        ("lid-driven", {}, 35_000, BOTELLA_AND_PEYRET, 1e-3),
        ("lid-driven", {"reynolds": 5000}, 65_000, {"psi_min": -0.1222}, 2e-3),
        ("cavity", {}, 20_000, {"nusselt": 8.8252}, 1e-4),
        ("cavity", {"dim": 3}, 70_000, {"nusselt": 2.0542}, 2e-3),
        ("step", {}, 45_000, {"reattachment": 6.10}, 3e-3),
        ("porous-cavity", {}, 15_000, {"nusselt": 13.64}, 1e-3),
    ],
    ids=["lid", "lid-5000", "cavity", "cube", "step", "porous"],
)
def test_the_last_two_levels_agree_with_the_published_values(name, parameters, max_dofs, published, within):
    history = examples.get(f"flow/{name}", **parameters).run(max_dofs=max_dofs)
    for quantity, value in published.items():
        assert history.column(quantity)[-2:] == approx([value] * 2, rel=within), quantity


@slow
@pytest.mark.filterwarnings("error::fem.AccuracyWarning")
def test_the_driven_square_is_as_accurate_as_the_readme_says():
    assert examples.get("flow/lid-driven").run()[-1].quantities == approx(BOTELLA_AND_PEYRET, rel=1e-4)


@slow
def test_the_driven_cube_has_albensoeder_and_kuhlmanns_velocities():
    published = {"u_min": -0.2803833, "v_max": 0.2466511, "v_min": -0.4350186}
    assert examples.get("flow/driven-cube").run()[-1].quantities == approx(published, rel=5e-3)


@slow
def test_the_fractures_agree_with_the_papers_scheme():
    ours = examples.get("flow/fractures").run(levels=2)[-1].quantities
    theirs = examples.get("forchheimer/fractures").run(levels=2).solution
    assert ours["norm"] == approx(np.sqrt(fem.integrate(theirs["u"] @ theirs["u"])), rel=2e-3)
    assert ours["outflow"] == approx(flow_rate(theirs, ("right", "top")), rel=2e-3)


@slow
def test_the_heat_sink_settles_and_balances_its_heat():
    history = examples.get("flow/heat-sink").run(max_dofs=50_000)
    fins, air, room, chip = (history.column(name) for name in ("from_fins", "to_air", "to_room", "chip"))
    assert air == approx(fins, rel=1e-7) and air + room == approx(np.full(len(air), 30), rel=1e-7)
    assert chip[-1] == approx(chip[-2], abs=0.05)
    # The metal is at nearly one temperature, and its back is 48 mm long.
    assert room[-1] == approx(10 * 0.048 * (chip[-1] - 293.15), rel=0.02)


@slow
@pytest.mark.filterwarnings("error::fem.AccuracyWarning")
def test_the_friction_in_the_bend_is_whites():
    found = examples.get("flow/bend").run(levels=1)[0].quantities
    assert found["white"] == approx(1.246, abs=1e-3) and found["friction_ratio"] == approx(1.246, rel=0.02)


@pytest.mark.parametrize(
    ("name", "file"), [("cylinder", "cylinder-2d"), ("cylinder", "cylinder-3d"), ("shedding", "shedding-coarse")]
)
def test_a_users_mesh_is_prepared_as_the_examples_own(name, file):
    mesh = shipped_mesh(file)
    given, own = examples.get(f"flow/{name}", mesh=mesh).mesh, examples.get(f"flow/{name}", dim=mesh.dim).mesh
    assert given.is_curved and given.cell_measures == approx(own.cell_measures)


@pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
def test_a_run_that_was_stored_on_the_unprepared_mesh_resumes(tmp_path):
    mesh = shipped_mesh("cylinder-2d")
    example = examples.get("flow/cylinder", mesh=mesh)
    dataclasses.replace(example, mesh=mesh).run(0, levels=1, output=tmp_path)
    resumed = example.run(0, levels=2, output=tmp_path, resume=True)
    assert len(resumed) == 2 and not resumed.solution.mesh.is_curved
    with pytest.raises(fem.InputError, match="order"):
        example.run(1, levels=3, output=tmp_path, resume=True)


def test_a_users_mesh_keeps_a_shape_of_its_own():
    wide = fem.transform(shipped_mesh("cylinder-2d"), lambda x: 1.2 * x)
    mesh = examples.get("flow/cylinder", mesh=wide).mesh
    assert mesh.facet_measures[mesh.facet_tags["cylinder"]].sum() == approx(0.12 * np.pi)
    assert examples.get("navier-stokes/cylinder", mesh=wide).options["snap"] is None
    assert len(examples.get("banach-oberbeck/channel", mesh=shipped_mesh("channel")).options["snap"]) == 2


def test_the_command_draws_the_scalars(tmp_path):
    run = ["run", "flow/porous-cavity", "--set", "rayleigh=10", "--divisions", "2", "--levels", "1"]
    assert main([*run, "--output", str(tmp_path)]) == 0
    assert {"plot-u.png", "plot-p.png", "plot-T.png"} <= {file.name for file in tmp_path.iterdir()}


@slow
@pytest.mark.filterwarnings("error::fem.AccuracyWarning")
def test_the_packed_bed_has_the_exact_breakthrough():
    run = examples.get("flow/packed-bed").run()
    assert run.column("outlet") == approx(run.column("exact"), abs=2e-5)
    assert run.column("outlet")[-1] > 0.99
    assert run.column("over_ergun") == approx(1)


@slow
@pytest.mark.filterwarnings("error::fem.AccuracyWarning")
@pytest.mark.parametrize(
    "aspect, reynolds, bubbles, measured",
    [(1.5, 990, 0, (0.097, 0.21)), (1.5, 1290, 1, (0.068, 0.14)), (2.5, 1010, 0, (0.103, 0.46)), (2.5, 2200, 2, None)],
)
def test_the_vortex_breaks_down_as_published(aspect, reynolds, bubbles, measured):
    found = examples.get("flow/rotating-lid", reynolds=reynolds, aspect=aspect).run()[-1].quantities
    assert found["bubbles"] == bubbles
    assert measured is None or (found["peak"], found["peak_height"]) == approx(measured, rel=0.05)
