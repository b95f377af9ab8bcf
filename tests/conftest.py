import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

# So that no test depends on what an earlier run has compiled.
os.environ.setdefault("MIXFEM_COMPILE", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")

# Open MPI's settings for a container with few cores; other launchers ignore them.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


@pytest.fixture
def mixfem(capsys):
    """Runs the command, and gives its status, its output and its messages."""
    from problems.command.arguments import main

    def run(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def mpiexec():
    """Runs Python on some ranks, and gives its status, its output and its messages."""
    if not (find_spec("mpi4py") and find_spec("mumps") and shutil.which("mpiexec")):
        (pytest.fail if os.environ.get("MIXFEM_REQUIRE_MPI") == "1" else pytest.skip)("needs the extra `mpi`")

    def run(ranks, folder, *arguments, **variables):
        environment = {name: value for name, value in os.environ.items() if name != "MIXFEM_THREADS"}
        environment["PYTHONPATH"] = str(Path(__file__).parents[1])  # or tests/fem would hide an editable install
        command = ["mpiexec", "-n", str(ranks), sys.executable, *arguments]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=folder, env=environment | OPEN_MPI | variables, text=True, **pipes) as job:
            try:
                out, err = job.communicate(timeout=400)
            finally:
                job.terminate()  # unlike a kill, this takes the ranks along
        return job.returncode, out, err

    return run
