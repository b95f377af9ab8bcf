"""Runs notebooks in this interpreter. As a script, it stores the output of those that are named, or of all."""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(path.name for path in FOLDER.glob("*.ipynb"))


def executed(name, scratch, prelude=""):
    """The notebook with its output, from a copy of its folder. The `prelude` runs in the kernel before it does."""
    import nbclient
    import nbformat

    # A kernel of our own, since the installed "python3" may belong to another interpreter.
    kernel = scratch / "kernels" / "under-test"
    kernel.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": command, "display_name": "test", "language": "python"}))
    folder = shutil.copytree(FOLDER, scratch / "notebooks")

    notebook = nbformat.read(folder / name, as_version=4)
    metadata = notebook.metadata.copy()
    notebook.cells[:0] = [nbformat.v4.new_code_cell(prelude)] * bool(prelude)
    with mock.patch.dict(os.environ, JUPYTER_PATH=str(scratch), IPYTHONDIR=str(scratch / "ipython")):
        os.environ.pop("MPLBACKEND", None)
        nbclient.execute(
            notebook, cwd=str(folder), kernel_name=kernel.name, timeout=600, record_timing=False, coalesce_streams=True
        )
    notebook.metadata = metadata
    return notebook


def store(name):
    import nbformat

    with tempfile.TemporaryDirectory() as scratch:
        nbformat.write(executed(name, Path(scratch)), FOLDER / name)


if __name__ == "__main__":
    for name in sys.argv[1:] or NOTEBOOKS:
        store(Path(name).name)
