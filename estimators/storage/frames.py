"""The folder in which a run in time stores its frames, and from which it resumes."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import fem
from estimators.evolution import Budget, Evolution
from estimators.solution import Solution
from estimators.storage import archive, results
from estimators.storage.folder import Folder, digest, numbered
from fem.mesh.curves import restore_projections
from fem.mesh.packing import Header, could_have_begun_with
from fem.runtime.distributed import on_first_rank
from fem.runtime.files import write_text

_MESH = "the first mesh"


def stored_frames(folder: archive.FilePath) -> list[Path]:
    return [results.frame_path(folder, number) for number in numbered(folder, "frame")]


def _coefficients(solution: Solution) -> np.ndarray:
    return np.concatenate([field.coefficients for field in solution.scheme.unknowns.values()])


class Resumed(NamedTuple):
    """The arguments of `Frames.store`."""

    known: Header
    state: np.ndarray
    error: np.ndarray | None


class Frames(Folder):
    """Each frame is a solution with all the figures up to its time, and a file for ParaView."""

    def __init__(self, folder: archive.FilePath, resume: bool, first: Solution) -> None:
        """`first` holds the initial values on the given mesh."""
        super().__init__(folder, resume, "frame")
        self._first = first.mesh, first.problem, first.order
        self._start = {_MESH: digest(first.mesh.points[first.mesh.cells])}
        self._start |= {f"the initial {name}": digest(f.coefficients) for name, f in first.scheme.unknowns.items()}
        self._times: list[float] = []

    def store(self, run: Evolution, known: Header, state: np.ndarray, error: np.ndarray | None) -> None:
        """With what is `known` of its pace and its data, and with the present `error` of the coefficients.

        `state` is what the next step starts from, which a limiter may have left apart from the solution.
        """
        solution, arrays = run.solution, {f"figures/{i}": np.array(v) for i, v in enumerate(run.figures.values())}
        assert solution
        arrays |= {f"budgets/{i}": np.array(budget.rows) for i, budget in enumerate(run.budgets.values())}
        if not np.array_equal(state, _coefficients(solution)):
            arrays["state"] = state
        if error is not None:
            arrays["error"] = error
        path, self._times = results.frame_path(self._folder, len(self._times)), [*self._times, run.figures["t"][-1]]
        on_first_rank(lambda: fem.write_vtu(path.with_suffix(".vtu"), {name: solution[name] for name in solution}))
        evolution: Header = {"name": run.name, "columns": list(run.figures), "frames": self._times, "error": run.error}
        evolution |= {"start": self._start, "budgets": {name: b.tags for name, b in run.budgets.items()}, **known}
        archive.write(path, {"solution": results.encode_solution(solution, arrays), "evolution": evolution}, arrays)
        on_first_rank(lambda: self.replace("table.csv", lambda to: write_text(to, run.to_csv())))
        on_first_rank(lambda: self.replace("frames.pvd", self._write_series))

    def _write_series(self, path: Path) -> None:
        """Of the frames that the user has not deleted."""
        files = [results.frame_path(self._folder, number).with_suffix(".vtu") for number in range(len(self._times))]
        kept = [(file, time) for file, time in zip(files, self._times, strict=True) if file.exists()]
        fem.write_collection(path, *zip(*kept, strict=True))

    def restore(self, run: Evolution, end: float, changes: Callable[[Header, float], list[str]]) -> Resumed | None:
        """Fill in the stored figures and solution, if there are any.

        `changes` names the data that differed before a time, from what was known then.
        """
        if not self._stored:
            return None
        (mesh, problem, order), path = self._first, stored_frames(self._folder)[-1]
        stored, resumed = _read(path)
        header = resumed.known
        assert stored.solution
        self._refuse([f"order was {stored.order}, and is now {order}"] * (stored.order != order))
        self._refuse([f"it has already gone beyond end = {end:g}"] * bool(stored.times[-1] > end))
        restore_projections(stored.solution.mesh, mesh)
        changed = [
            key
            for key, (mean, size) in header["start"].items()
            if abs(self._start.get(key, [np.inf])[0] - mean) > 1e-10 * size
        ]
        # On a mesh that is now mended in another way, the initial values cannot be compared.
        if not (_MESH in changed and could_have_begun_with(stored.solution.mesh, mesh)):
            self._refuse([f"{key} differs" for key in changed[:1]])
        run.solution, run.figures = results.with_problem(stored.solution, problem, path), stored.figures
        self._refuse([f"{name} differs at earlier times" for name in changes(header, stored.times[-1])[:1]])
        self._times, run.budgets, run.error = header["frames"], stored.budgets, stored.error
        return resumed


def _read(path: archive.FilePath) -> tuple[Evolution, Resumed]:
    header, arrays = archive.read(path)
    if "evolution" not in header:
        raise fem.InputError(f"{os.fspath(path)} holds no run in time; open it with load_history or load_solution.")
    with archive.decoding(path):
        known, solution = header["evolution"], results.decode_solution(header["solution"], arrays)
        figures = {name: arrays[f"figures/{i}"].tolist() for i, name in enumerate(known["columns"])}
        run = Evolution(known["name"], solution.mesh.dim, solution.order, figures, solution)
        run.error, budgets = known.get("error", np.nan), enumerate(known.get("budgets", {}).items())
        run.budgets = {name: Budget(tags, arrays[f"budgets/{i}"].tolist()) for i, (name, tags) in budgets}
        return run, Resumed(known, arrays.get("state", _coefficients(solution)), arrays.get("error"))


def load_evolution(path: archive.FilePath, problem: Any = None) -> Evolution:
    """Load the run in the `output` folder of `evolve`, up to its last frame or to the one that `path` names.

    The arguments and errors are those of `load_solution`, which opens a single frame too.
    """
    file = results.last_file(path)
    run = _read(file)[0]
    run.folder = Path(file).parent
    if problem is not None and run.solution:
        run.solution = results.with_problem(run.solution, problem, file)
    return run
