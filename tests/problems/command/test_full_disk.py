"""A disk that fills up while results are written."""

import errno
import os

import pytest

import estimators
import fem


@pytest.fixture
def full_after(monkeypatch):
    """Lets so many files through. The error of a write names no file."""

    def fill(count):
        left = iter(range(2 * count))  # a file is synced, and then its folder

        def sync(_):
            if next(left, None) is None:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        monkeypatch.setattr(os, "fsync", sync)

    return fill


@pytest.mark.parametrize("count", [1, 2, 4])
def test_the_error_names_the_file_and_the_remedy(count, full_after, mixfem, tmp_path):
    full_after(count)
    status, out, err = mixfem("run", "forchheimer/square", "--divisions", 2, "--levels", 2, "--output", tmp_path)
    assert status == 2 and "dofs" in out and "other programs" not in err
    assert "Free some space" in err and str(tmp_path) in err.splitlines()[-1]
    assert len(estimators.load_history(tmp_path / "level-001.npz")) == 1 and not list(tmp_path.glob(".*part*"))


def test_a_mesh_is_not_lost(full_after, tmp_path):
    fem.box(1).write(tmp_path / "a.msh")
    full_after(0)
    with pytest.raises(fem.MeshError, match="a.msh. .*Free some space, or choose another folder.$"):
        fem.box(2).write(tmp_path / "a.msh")
    assert len(fem.read_mesh(tmp_path / "a.msh").cells) == 2
