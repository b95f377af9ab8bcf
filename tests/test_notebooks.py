"""The notebooks run from top to bottom. Each ends with asserts on the results that it quotes."""

import json
import shutil
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(path.name for path in FOLDER.glob("*.ipynb"))


def test_there_are_six():
    assert [name[0] for name in NOTEBOOKS] == list("123456")


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_is_stored_without_outputs_and_ends_with_results_and_exercises(name):
    cells = json.loads((FOLDER / name).read_text(encoding="utf-8"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    first, *_, results, checks, exercises = ("".join(cell["source"]) for cell in cells)
    assert "New here" in first and "## Results to compare with" in results
    assert "assert " in checks and exercises.startswith("## Exercises")


@pytest.mark.slow
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_runs(name, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    pytest.importorskip("ipykernel")
    # A kernel of our own, since the installed "python3" may belong to another interpreter.
    kernel = tmp_path / "kernels" / "under-test"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "test", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    folder = shutil.copytree(FOLDER, tmp_path / "notebooks")

    notebook = nbformat.read(folder / name, as_version=4)
    nbclient.execute(notebook, cwd=str(folder), kernel_name=kernel.name, timeout=600)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if output.get("name") == "stderr" and "Warning" in output.text]
