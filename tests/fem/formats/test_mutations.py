"""A changed file gives a valid mesh or our own error: never another exception, output, or a stray warning."""

import subprocess
import sys
from pathlib import Path

import fuzzing
import pytest
from fuzzing import FILES, check_mutation, outcome
from hypothesis import given
from hypothesis import strategies as st

from fem import Mesh, box


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("mutations")


@pytest.mark.parametrize("name", FILES)
@given(seed=st.integers(0, 2**32))
def test_mutations(folder, name, seed):
    check_mutation(folder, name, seed)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on a process")
def test_many_mutations_under_caps_on_time_and_memory():
    root = Path(fuzzing.__file__).parents[1]
    done = subprocess.run([sys.executable, "-m", "tests.fuzzing", "100"], capture_output=True, text=True, cwd=root)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".vtk", ".xdmf", ".mesh", ".xml", ".vol", ".msh.gz"])
def test_a_truncated_file_is_never_taken_for_the_whole(suffix, tmp_path):
    grid, path = box(1), tmp_path / f"a{suffix}"
    Mesh(grid.points, grid.cells, {1: grid.facets[:2]}, {1: [0], 2: [1]}).write(path)
    data = path.read_bytes().rstrip()
    for length in [*range(0, len(data), 5), *range(len(data) - 5, len(data))]:
        path.write_bytes(data[:length])
        mesh, warned = outcome(path)
        assert mesh is None or warned, length
