"""The folder in which a run stores its levels, and from which it resumes."""

import errno
import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from types import TracebackType
from typing import IO, Any, Self

import numpy as np

import fem
from estimators import archive, storage
from estimators.estimate import estimate
from estimators.fingerprint import describe, differences
from estimators.history import History
from estimators.solution import Solution
from fem.distributed import on_first_rank

# All that a run or the command writes there.
_OURS = ("level-[0-9]*.npz", "level-[0-9]*.vtu", "levels.pvd", "table.*", "plot-*.png")


def describe_snap(snap: Mapping[Any, Callable] | None, mesh: fem.Mesh) -> dict[str, list[float]]:
    """For each tag, one weighted mean of where its function puts the facets' centres, and the size of the mesh."""
    from fem.mesh.arguments import moved_points

    found = {}
    for tag, function in snap.items() if isinstance(snap, Mapping) else ():
        if len(centres := mesh.points[mesh.facets[mesh.tagged_facets(tag)]].mean(axis=1)):
            moved = moved_points(function, centres, f"snap[{tag!r}]").ravel()
            found[str(tag)] = [float(np.mean(moved * np.sin(np.arange(1, 1 + len(moved))))), float(abs(moved).max())]
    return found


def _lock(file: IO) -> bool:
    """Whether this process got the lock. The system lifts it when the process ends, however that happens."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some network file systems have no locks.
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


class Output:
    """A run's folder, which is this run's alone inside a ``with`` block.

    Each level's file holds the whole history up to that level, so there is no index to keep in step with the files.
    """

    def __init__(self, folder: archive.FilePath, resume: bool, settings: archive.Header, snap: archive.Header) -> None:
        self._folder, self._resume = Path(folder), resume
        self._run = {"settings": {key: describe(value, key)[key] for key, value in settings.items()}, "snap": snap}
        self._lock: IO | None = None
        self._stored: list[int] = []

    def __enter__(self) -> Self:
        try:
            self._stored = on_first_rank(self._claim)
        except BaseException:
            self.__exit__(None, None, None)
            raise
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._lock:
            self._lock.close()

    def _claim(self) -> list[int]:
        folder = self._folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = open(folder / ".lock", "a")  # noqa: SIM115
        except OSError as error:
            raise fem.InputError(f"Cannot store a run in {folder}: {error.strerror}. Choose another folder.") from error
        if not _lock(self._lock):
            raise fem.InputError(f"Another run is writing to {folder}. Wait for it, or choose another folder.")
        stored = storage.stored_levels(folder)
        if stored and not self._resume:
            raise fem.InputError(
                f"{folder} already holds a run. Resume it (--resume, or resume=True), or choose another folder."
            )
        if not stored and (taken := sorted(path.name for pattern in _OURS for path in folder.glob(pattern))):
            raise fem.InputError(f"A run would overwrite {taken[0]} in {folder}. Choose another folder.")
        for leftover in folder.glob(".level-*.part.*"):
            leftover.unlink()
        return stored

    def store(self, history: History) -> None:
        header, arrays = storage.encode_history(history)
        archive.write(storage.level_path(self._folder, len(history)), header | self._run, arrays)

    def finish(self, history: History) -> None:
        """Note in the last level why the run stopped."""

        def rewrite() -> None:
            path = storage.level_path(self._folder, len(history))
            header, arrays = archive.read(path)
            archive.write(path, header | {"history": storage.encode_figures(history)}, arrays)

        on_first_rank(rewrite)

    def restore(self, first: Solution, update: Callable[[Solution], Any] | None, **limits: Any) -> History | None:
        """The stored levels, if there are any, provided that a run which begins with `first` would reach them."""
        if not self._stored:
            return None
        last = self._stored[-1]
        history, header = self._read(last, "Or delete that file, to resume from the level before it.")
        self._refuse(differences(header.get("settings", {}), self._run["settings"]))
        start = self._solution(1, history)
        if not archive.same_mesh(start.mesh, first.mesh):
            self._refuse([f"the first mesh was {start.mesh}, and is now another, {first.mesh}"])
        old, new = header["snap"], self._run["snap"]
        moved = [t for t in old | new if t not in old or t not in new or abs(old[t][0] - new[t][0]) > 1e-12 * old[t][1]]
        self._refuse([f"snap differs on {tag!r}" for tag in moved])
        self._refuse(_passed_limits(history, **limits))

        # Each time step's problem comes from the solution before it, so all are gone through again, without solving.
        solution = None
        for number in range(1, last + 1) if update else [last]:
            stored = start if number == 1 else self._solution(number, history)
            problem = update(solution) if update and solution else first.problem
            if solution:
                stored = _linked(stored, solution.mesh)
            solution = storage.with_problem(stored, problem, storage.level_path(self._folder, number))
        assert solution
        history.solution, history.estimate, history.stopped_by = solution, estimate(solution, history.estimator), ""
        self._refuse(_changed_figures(history))
        history[-1].seconds["refine"] = 0.0
        return history

    def _read(self, number: int, remedy: str = "Resuming needs this level too.") -> tuple[History, archive.Header]:
        try:
            return storage.read_history(storage.level_path(self._folder, number))
        except fem.InputError as error:
            raise fem.InputError(f"{error} {remedy}") from error

    def _solution(self, number: int, last: History) -> Solution:
        solution = (last if number == len(last) else self._read(number)[0]).solution
        assert solution
        return solution

    def _refuse(self, reasons: list[str]) -> None:
        if reasons:
            raise fem.InputError(
                f"Cannot resume the run in {os.fspath(self._folder)}: {'; '.join(reasons)}. Give what it was started "
                "with, or choose another folder."
            )


def _linked(stored: Solution, before: fem.Mesh) -> Solution:
    """`stored` with its mesh tied to the one `before` it as in the run, so that fields carry over alike."""
    mesh = stored.mesh
    if len(mesh.cells) == len(before.cells):
        return Solution(stored.problem, before, stored.order, stored.scheme, stored.quadrature, stored.steps)
    assert mesh.parents is not None
    mesh._descend_from(before, mesh.parents)
    return stored


def _passed_limits(history: History, levels: int | None, max_dofs: int | None, tolerance: float | None) -> list[str]:
    dofs, values = history.column("dofs"), history.column(history.estimator)
    passed = {
        f"levels = {levels}": levels is not None and len(history) > levels,
        f"max_dofs = {max_dofs}": max_dofs is not None and dofs.max() > max(max_dofs, dofs[0]),
        f"tolerance = {tolerance}": tolerance is not None and (values[:-1] <= tolerance).any(),
    }
    return [f"its {len(history)} levels already go beyond {limit}" for limit, beyond in passed.items() if beyond]


def _changed_figures(history: History) -> list[str]:
    """What the equations do not show: other weights in the estimators, or another exact solution."""
    solution, found = history.solution, history.estimate
    assert solution and found
    old, new = history[-1].estimators | history[-1].errors, found.estimators | solution.errors
    rounding = 1e-10 * max(np.abs(field.coefficients).max() for field in solution.scheme.unknowns.values())
    changed = [key for key in old | new if not np.isclose(old.get(key, np.nan), new.get(key, np.nan), 1e-7, rounding)]
    return differences(*({key: f"{side[key]:.8g}" for key in changed[:3] if key in side} for side in (old, new)))
