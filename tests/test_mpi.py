import json
import os
import sys

import mpi_cases
import pytest

import fem

pytestmark = pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")
CASES = mpi_cases.__file__
RUN = ["-m", "problems", "run", "forchheimer/l-shape", "--order", "0", "--levels", "3", "--format", "json"]


@pytest.fixture(scope="module")
def expected(mpiexec, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("serial"))
        return mpi_cases.results()


@pytest.fixture(scope="module")
def inside(mpiexec, tmp_path_factory):
    (disk := tmp_path_factory.mktemp("inside") / "disk").mkdir()
    status, out, err = mpiexec(2, disk.parent, CASES, "inside", MUMPS_OOC_TMPDIR=str(disk))
    assert status == 0, err
    return json.loads(out)


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [(1, "mumps"), (2,), (3, "mumps")], ids=["1", "2", "3"])
def test_ranks_give_the_default_solvers_results(mpiexec, expected, tmp_path, arguments):
    status, out, err = mpiexec(arguments[0], tmp_path, CASES, "results", *arguments[1:])
    assert (status, err) == (0, "")
    assert json.loads(out) == {name: [pytest.approx(row, rel=1e-7) for row in rows] for name, rows in expected.items()}
    assert {path.name for path in tmp_path.iterdir()} == {"run", "flow.vtu", "mesh.msh", "flow.npz"}


@pytest.mark.slow
def test_flows_curves_goals_and_runs_in_time_are_the_same_on_two_ranks(mpiexec, tmp_path, monkeypatch):
    (one := tmp_path / "one").mkdir()
    (two := tmp_path / "two").mkdir()
    status, out, err = mpiexec(2, two, CASES, "flows")
    assert (status, err) == (0, "")
    monkeypatch.chdir(one)
    alone = mpi_cases.flows()
    # A step's error is a small difference of solutions, so its rounding is absolute.
    assert json.loads(out) == {name: [pytest.approx(row, 1e-7, 1e-10) for row in rows] for name, rows in alone.items()}
    assert len({row["cells"] for row in alone["following"]}) > 1
    assert alone["unstable"][-1]["step"] < 0.01  # it would begin with 0.05
    assert sorted(os.listdir(two / "frames")) == sorted(os.listdir(one / "frames"))


@pytest.mark.slow
def test_studies_are_the_same_on_two_ranks(mpiexec, tmp_path):
    status, out, err = mpiexec(2, tmp_path, CASES, "studies")
    assert (status, err) == (0, "")
    assert json.loads(out) == pytest.approx(mpi_cases.studies(), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_two_level_solver_is_shared_out_and_gives_one_ranks_figures(mpiexec, tmp_path, ranks):
    status, out, err = mpiexec(ranks, tmp_path, CASES, "iterated")
    assert (status, err) == (0, "")
    together, alone = json.loads(out), mpi_cases.iterated()
    assert together["figures"] == pytest.approx(alone["figures"], rel=1e-5) and together["coarse"] == "mumps"
    assert together["shares"] == pytest.approx({key: count / ranks for key, count in alone["shares"].items()}, rel=0.3)


@pytest.mark.slow
def test_the_analysis_is_by_blocks(inside):
    assert inside["block width"] == 3


@pytest.mark.slow
def test_cells_and_threads_are_shared_out(inside):
    assert inside["cells"] == [36, 36]
    assert sum(inside["threads"]) <= max(2, os.cpu_count())


@pytest.mark.slow
def test_one_analysis_serves_all_factorisations(inside):
    start, analysis, *factorisations, end = (job for job, _ in inside["newton"])
    assert (start, analysis, set(factorisations), end) == (-1, 1, {2}, -2)
    assert len(factorisations) > 1


@pytest.mark.slow
def test_a_small_workspace_is_enlarged(inside):
    statuses = [status for job, status in inside["tight"] if job == 2]
    assert statuses[0] in (-8, -9) and statuses[-1] == 0
    assert [job for job, _ in inside["tight substitution"]][:4] == [-1, 1, 2, 2]


@pytest.mark.slow
def test_out_of_core_factors_are_on_disk_until_the_solve_ends(inside):
    files, left = inside["disk"]
    assert files > 0 and left == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "kind", "message"),
    [
        ("nan", "BadValueError", "The force is not finite at x ="),
        ("callback", "ZeroDivisionError", "mine"),
        ("singular", "SingularError", "singular"),
        ("serial solver", "InputError", "several MPI ranks"),
        ("different", "InputError", "doing different things"),
        ("folder", "MeshError", "no/such/folder.msh"),
        ("-10", "SingularError", "singular"),
        ("-13", "OutOfMemoryError", "INFOG(1) = -13"),
        ("-53", "_MumpsError", "INFOG(1) = -53"),
        ("-90", "OutOfMemoryError", "MUMPS_OOC_TMPDIR"),
        ("memory", "OutOfMemoryError", "mumps-out-of-core"),
    ],
)
def test_an_error_reaches_every_rank_and_the_script_can_go_on(inside, case, kind, message):
    assert inside[case][0] == [kind, kind]
    assert message in inside[case][1]
    assert inside["afterwards"] < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "message"), [("nan", "not finite"), ("raises", "outside the library"), ("exits", "Rank 1 has ended")]
)
def test_a_rank_that_fails_or_leaves_ends_all(mpiexec, tmp_path, case, message):
    status, out, err = mpiexec(2, tmp_path, CASES, case)
    assert (status, out) == (1, "")
    assert message in err


@pytest.mark.slow
def test_the_command_prints_and_writes_once(mpiexec, tmp_path):
    status, out, err = mpiexec(2, tmp_path, *RUN, "--output", "run")
    assert status == 0, err
    assert out == (tmp_path / "run" / "table.json").read_text()
    *levels, warning = err.splitlines()  # three levels leave the mesh too coarse
    assert [line.split(":")[0] for line in levels] == ["level 1", "level 2", "level 3"] and "far off" in warning
    status, out, err = mpiexec(2, tmp_path, *RUN, "--output", "run")
    assert (status, out, err.count("already holds a run")) == (2, "", 1)


def test_without_the_extra_the_solver_says_how_to_install_it(monkeypatch, capsys):
    from problems.command.arguments import main

    fem.linear.mumps._library.cache_clear()  # another test may have loaded it
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    assert main([*RUN[2:], "--solver", "mumps"]) == 2
    assert "pip install '.[mpi]'" in capsys.readouterr().err
