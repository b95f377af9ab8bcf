import json
import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import fem
import problems

ROOT = Path(fem.__file__).parents[1]
SOLVE = """
import fem, problems
problem = problems.BrinkmanForchheimer(force=lambda x: [x[1], 0], boundary=problems.Velocity(0))
solution = problem.solve(fem.box(4), 1)
"""


def speed(divisions=4):
    scope = {}
    exec(SOLVE.replace("box(4)", f"box({divisions})"), scope)
    return scope["solution"]["u"].at([0.3, 0.2]).tolist()


def python(script, folder, **variables):
    environment = {name: value for name, value in (os.environ | variables).items() if value is not None}
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_one_thread_and_many_agree(monkeypatch):
    import estimators

    example, runs = problems.examples.get("forchheimer/l-shape", divisions=32), []
    for threads in ("1", "5"):
        monkeypatch.setenv("MIXFEM_THREADS", threads)
        runs.append(estimators.adapt(example.problem, example.mesh, 1, levels=2))
    one, many = runs
    np.testing.assert_array_equal(one.solution.mesh.cells, many.solution.mesh.cells)
    np.testing.assert_allclose(one.column("total"), many.column("total"), 1e-9)
    np.testing.assert_allclose(one.column("helmholtz"), many.column("helmholtz"), 1e-9)


def test_a_batch_that_threads_share_gives_the_same_solution(monkeypatch):
    example = problems.examples.get("flow/cavity", divisions=4)
    monkeypatch.setenv("MIXFEM_THREADS", "3")
    whole = example.problem.solve(example.mesh, 2)["u"].coefficients
    monkeypatch.setattr("fem.forms.assembly._SHARED_FROM", 0)
    shared = example.problem.solve(example.mesh, 2)["u"].coefficients
    assert abs(shared - whole).max() < 1e-9 * abs(whole).max()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_worker_solves_after_its_parent(monkeypatch):
    monkeypatch.setenv("MIXFEM_THREADS", "3")
    expected = speed(36)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert pool.submit(eval, f"__import__('sys').modules[{__name__!r}].speed(36)").result(120) == pytest.approx(
            expected
        )


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on a process")
def test_a_limit_on_the_address_space_bounds_the_free_memory(tmp_path):
    script = """
import resource
from fem.linear.memory import free_bytes
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 10**8,) * 2)
print(free_bytes())
"""
    assert 5e7 < float(python(script, tmp_path, MIXFEM_MEMORY_GB=None)) <= 1e8


@pytest.mark.slow
def test_without_the_compiler_the_answers_are_the_same(tmp_path):
    script = """
import estimators, fem, problems
sides = {"left": problems.Outflow(pressure=30), "right": problems.Outflow(), "top": problems.Velocity([1, 0])}
flow = problems.Flow(viscosity=1, boundary=sides | {...: problems.Velocity(0)})
steady = estimators.adapt(flow, fem.box(2), 1, levels=2).solution
moving = estimators.evolve(flow, fem.box(2), 1, end=0.1, step=0.05).solution
print([*steady["u"].at([0.3, 0.2]).tolist(), *moving["u"].at([0.3, 0.2]).tolist()])
try:
    flow.solve(fem.box(2), solver="frontal")
except fem.InputError as error:
    print(error)
"""
    plain, compiled = (
        python(script, tmp_path, NUMBA_DISABLE_JIT=on, PYTHONWARNINGS="ignore").splitlines() for on in "10"
    )
    assert json.loads(plain[0]) == pytest.approx(json.loads(compiled[0]), rel=1e-6)
    assert "NUMBA_DISABLE_JIT" in plain[1] and len(compiled) == 1


@pytest.mark.slow
def test_a_spawned_worker_solves_after_its_parent(tmp_path):
    (tmp_path / "work.py").write_text(SOLVE + "def speed():\n    return solution['u'].at([0.3, 0.2]).tolist()\n")
    script = (
        "import multiprocessing, work\n"
        "with multiprocessing.get_context('spawn').Pool(1) as pool:\n"
        "    print(pool.apply_async(work.speed).get(200))"
    )
    assert json.loads(python(script, tmp_path)) == pytest.approx(speed(), rel=1e-10)


@pytest.mark.slow
def test_without_a_display_it_is_silent_and_leaves_global_state_alone(tmp_path):
    script = f"""
import os, pickle, random, sys, matplotlib, numpy
def state():
    settings = {{key: value for key, value in dict.items(matplotlib.rcParams) if key != "backend"}}
    return pickle.dumps([random.getstate(), numpy.random.get_state()]), numpy.geterr(), settings
before, variables, streams = state(), dict(os.environ), (sys.stdout, sys.stderr, sys.excepthook)
{SOLVE}
import estimators
history = estimators.adapt(problem.as_flow(), fem.box(4), 2, levels=2, output="run")
assert "mpi4py" not in sys.modules and "matplotlib.pyplot" not in sys.modules
history.solution.write("flow.vtu")
for subject in (history, history.estimate, history.solution.mesh, history.solution["u"]):
    subject.plot().figure.savefig("plot.png")
assert state() == before and (sys.stdout, sys.stderr, sys.excepthook) == streams
assert dict(os.environ) == variables
"""
    assert python(script, tmp_path, DISPLAY=None, WAYLAND_DISPLAY=None, MPLBACKEND=None) == ""
    assert (tmp_path / "plot.png").stat().st_size > 1000


@pytest.mark.slow
def test_a_read_only_install_with_no_writable_cache_solves(tmp_path):
    install = tmp_path / "install"
    for package in ("fem", "estimators", "problems"):
        shutil.copytree(ROOT / package, install / package, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not stop root, but nobody can make a folder where a file is.
    folders = [install, *(path for path in install.rglob("*") if path.is_dir())]
    for folder in folders:
        (folder / "__pycache__").touch()
        folder.chmod(0o555)
    before, nowhere = set(tmp_path.rglob("*")), str(install / "__pycache__" / "home")
    script = SOLVE + f"assert fem.__file__.startswith({str(install)!r})\nprint(solution['u'].at([0.3, 0.2]).tolist())"
    try:
        out = python(
            script, tmp_path, PYTHONPATH=str(install), HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR=None
        )
    finally:
        for folder in folders:
            folder.chmod(0o755)
    assert json.loads(out) == pytest.approx(speed(), rel=1e-10)
    assert set(tmp_path.rglob("*")) == before
