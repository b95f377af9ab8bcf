import sys
import tracemalloc
from types import SimpleNamespace

import psutil
import pytest

from fem.errors import InputError, OutOfMemoryError
from fem.linear import LinearSolver, memory


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({}, 8_192_000),
        ({"self/cgroup": "0::/a/b", "a/b/memory.max": "max", "a/b/memory.current": "10"}, 8_192_000),
        (
            {
                "self/cgroup": "0::/a/b",
                "a/memory.max": "5000",
                "a/memory.current": "3000",
                "a/memory.stat": "anon 2500\ninactive_file 500",
            },
            2500,
        ),
        (
            {
                "self/cgroup": "1:cpu:/\n4:memory:/not/mounted",
                "memory/memory.limit_in_bytes": "7000",
                "memory/memory.usage_in_bytes": "1000",
            },
            6000,
        ),
    ],
)
def test_the_tightest_limit_counts(tmp_path, monkeypatch, files, free):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.delenv("MIXFEM_MEMORY_GB", raising=False)
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=9_216_000, available=8_192_000))
    assert memory.free_bytes() == free


@pytest.mark.parametrize("system", ["macOS", "Windows"])
def test_a_system_without_proc_is_guarded_by_what_is_available(system, make, tmp_path, monkeypatch):
    monkeypatch.delenv("MIXFEM_MEMORY_GB", raising=False)
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=10**12, available=10**5))
    if system == "Windows":
        monkeypatch.setitem(sys.modules, "resource", None)
        monkeypatch.delattr("os.sysconf")
    with pytest.raises(OutOfMemoryError, match="0.0001 GB are free"):
        LinearSolver(make.coercive(make.box(3, 4), (3, 0, 3, 0)).pattern)


@pytest.mark.parametrize("setting", ["lots", "0", "-1", "nan"])
def test_a_bad_override_is_refused(monkeypatch, setting):
    monkeypatch.setenv("MIXFEM_MEMORY_GB", setting)
    with pytest.raises(InputError, match="MIXFEM_MEMORY_GB"):
        memory.free_bytes()


def test_the_prediction_is_close_to_what_is_allocated(make):
    matrix = make.coercive(make.box(3, 8), (3, 0, 3, 0))
    for traced in (False, True):  # the first round loads the kernels
        solver = LinearSolver(matrix.pattern)
        solver.update(matrix)
        if traced:
            tracemalloc.start()
        solver.rebuild()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 * peak < solver._preconditioner.needed_bytes < 1.5 * peak


@pytest.mark.parametrize(("kind", "free"), [("RLIMIT_AS", 904_000), ("RLIMIT_DATA", 3_976_000)])
def test_ulimit_counts_less_what_is_in_use(tmp_path, monkeypatch, kind, free):
    resource = pytest.importorskip("resource")
    (tmp_path / "self").mkdir()
    (tmp_path / "self/status").write_text("Name:\tpython\nGroups:\nVmSize:\t4000 kB\nVmData:\t1000 kB\n")
    monkeypatch.delenv("MIXFEM_MEMORY_GB", raising=False)
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    limits = {getattr(resource, kind): 5_000_000}
    monkeypatch.setattr(resource, "getrlimit", lambda which: (limits.get(which, resource.RLIM_INFINITY),) * 2)
    assert memory.free_bytes() == free
