"""Programs and files of every release keep working."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import released
from pytest import approx
from released import MODELS, stored_problem, stored_run
from released_programs import PROGRAMS, RUNS, X

import estimators
import fem
from problems import Flow, ScalarFlux, ScalarValue, Transport, Velocity, scalar_flux
from problems.papers import forchheimer

RELEASES = FIRST, SECOND = [Path(__file__).parent / "data" / "released" / name for name in ("0.1.0", "0.2.0")]
FIGURES = {release: json.loads((release / "figures.json").read_text()) for release in RELEASES}
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
pytestmark = pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")


def breaks(old, new):
    """Whether a call that fits the `old` parameters could fail, or mean something else, with the `new`."""
    needed = [name for name, _, default in old if default is None]
    new = [type(p)([p[0], p[1], None]) if p[0] in needed else p for p in new]  # a default that is gained breaks nothing
    positional = [p for p in old if p[1].startswith("POSITIONAL")]
    added = [p for p in new if p[0] not in [name for name, *_ in old]]
    required = [name for name, kind, default in added if default is None and not kind.startswith("VAR")]
    return bool(new[: len(positional)] != positional or any(p not in new for p in old) or required)


def test_no_public_name_or_signature_has_gone_or_changed():
    new = released.interface()
    for old in (json.loads((release / "interface.json").read_text()) for release in RELEASES):
        assert [name for name in old if name not in new or breaks(old[name], new[name])] == []


def test_the_comparison_of_signatures_can_fail():
    old = released.parameters(lambda a, b=1, *, c=2: 0)
    assert not breaks(old, released.parameters(lambda a, b=1, d=0, *, e=3, c=2: 0))
    for new in (lambda b, a: 0, lambda a, b=2, *, c=2: 0, lambda a, b=1: 0, lambda a, b=1, *, c=2, d: 0):
        assert breaks(old, released.parameters(new))


@every_release
@pytest.mark.parametrize("model", MODELS)
def test_a_released_run_opens_is_accepted_and_resumes(release, model, tmp_path):
    folder = shutil.copytree(release / model, tmp_path / "run")
    bare = estimators.load_history(folder)
    whole = stored_run(model, folder, resume=True).solution
    for name in bare.solution:
        assert whole[name].at([0.3, 0.6]) == approx(bare.solution[name].at([0.3, 0.6]), rel=1e-9, abs=1e-9)
    for name, value in FIGURES[release][model].items():
        assert whole.scheme.functionals[name](whole.scheme.mesh.tagged_facets("top")) == approx(value, abs=1e-9)
    resumed = stored_run(model, folder, resume=True, levels=3)
    assert [level.estimators for level in resumed][:2] == [level.estimators for level in bare]
    assert resumed[2].dofs > bare[1].dofs and len(str(resumed).splitlines()) == 4


@pytest.mark.parametrize("model", MODELS)
def test_a_released_run_refuses_another_function(model):
    with pytest.raises(fem.InputError, match="another problem"):
        estimators.load_solution(FIRST / model / "level-001.npz", stored_problem(model, speed=1.001))


def test_runs_outlive_a_change_of_the_scheme(tmp_path, monkeypatch):
    old, new = shutil.copytree(FIRST / "forchheimer", tmp_path / "old"), tmp_path / "new"
    before = stored_run("forchheimer", new).solution
    monkeypatch.setattr(forchheimer, "length_unit", lambda mesh: 0.1)
    after = stored_problem("forchheimer").solve(before.mesh, 1)
    assert not np.allclose(after["u"].coefficients, before["u"].coefficients, atol=1e-4)
    with pytest.warns(UserWarning, match="functions could not be compared"):
        assert len(stored_run("forchheimer", old, resume=True, levels=3, fraction=0.7)) == 3
    with pytest.raises(fem.InputError, match="a function or a field"):
        estimators.load_solution(new, stored_problem("forchheimer", speed=1.001))
    assert len(stored_run("forchheimer", new, resume=True, levels=3)) == 3


# Factors on released figures that were wrong. A goal's bound on the first level often did not hold.
CORRECTED = {"goals_combined": [1, 1, 5]}


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS)
def test_a_released_program_gives_its_figures(name):
    assert PROGRAMS[name]() == approx(np.multiply(FIGURES[SECOND][name], CORRECTED.get(name, 1)), rel=1e-6, abs=1e-9)


def test_the_strategy_of_a_flow_serves_a_scheme_of_ones_own():
    heat = Transport(diffusivity=1, boundary={"bottom": ScalarValue(1), "top": ScalarValue(0), ...: ScalarFlux(0)})
    layer = Flow(viscosity=1, force=lambda T: [0, 1e4 * T], boundary=Velocity(0), scalars={"T": heat})

    class Borrowed(estimators.Problem):
        def discretise(self, mesh, order):
            s = layer.discretise(mesh, order)
            return estimators.Scheme(
                s.unknowns, s.form, blocks=s.blocks, functionals=s.functionals, strategy=s.strategy
            )

    nusselt = scalar_flux(Borrowed().solve(fem.box(3)), "top")
    assert nusselt == approx(scalar_flux(layer.solve(fem.box(3)), "top")) and nusselt > 2


@pytest.mark.parametrize("name", RUNS)
def test_each_kind_of_run_opens_is_accepted_and_resumes(name, tmp_path):
    run, folder = RUNS[name], shutil.copytree(SECOND / name, tmp_path / "run")
    bare, whole = estimators.load_solution(folder), estimators.load_solution(folder, run.problem)
    assert run.figures(whole) == approx(FIGURES[SECOND][name], rel=1e-9, abs=1e-9)
    for field in bare:
        assert bare[field].at(X) == approx(whole[field].at(X), rel=1e-9, abs=1e-9)
    resumed = run(output=folder, resume=True, **run.further).solution
    assert run.figures(resumed) == approx(FIGURES[SECOND][f"{name} resumed"], rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("file", ["solution.npz", "history.npz"])
def test_a_released_file_opens_with_its_problem_and_no_other(file):
    run = RUNS["flow"]
    assert run.figures(estimators.load_solution(SECOND / file, run.problem)) == approx(FIGURES[SECOND]["flow"])
    with pytest.raises(fem.InputError, match="density was 1 and is now 2"):
        estimators.load_solution(SECOND / file, run.problem.replace(density=2))
