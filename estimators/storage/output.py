"""The folder in which a run stores its levels, and from which it resumes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import fem
from estimators.estimate import Estimate
from estimators.history import History, Level
from estimators.solution import Solution
from estimators.storage import archive, results
from estimators.storage.fingerprint import describe, differences
from estimators.storage.folder import Folder, digest
from fem.mesh.arguments import moved_points
from fem.mesh.curves import restore_projections
from fem.mesh.heritage import descend_from
from fem.mesh.packing import Header, could_have_begun_with, same_mesh
from fem.runtime.distributed import on_first_rank

# Settings whose defaults, the library's or an example's, may differ from one release to the next.
_TUNED = ("estimator", "marking", "fraction", "quadrature")


def _describe_snap(snap: Mapping[Any, Callable] | None, mesh: fem.Mesh) -> dict[str, list[float]]:
    """For each tag, one weighted mean of where its function puts the facets' centres, and the size of the mesh."""
    found = {}
    for tag, function in snap.items() if isinstance(snap, Mapping) else ():
        if len(centres := mesh.points[mesh.facets[mesh.tagged_facets(tag)]].mean(axis=1)):
            found[str(tag)] = digest(moved_points(function, centres, f"snap[{tag!r}]"))
    return found


class Output(Folder):
    """Each level's file holds the whole history up to that level, so there is no index to keep in step."""

    def __init__(
        self,
        folder: archive.FilePath,
        resume: bool,
        history: History,
        first: Solution,
        given: Mapping[str, Any],
        snap: Mapping[Any, Callable] | None,
    ) -> None:
        super().__init__(folder, resume, "level")
        settings = {
            "the name": history.name,
            "order": history.order,
            "estimator": history.estimator,
            "quadrature": first.quadrature,
            "method": given.get("method", "newton"),
            **{
                key: given.get(key)
                for key in ["refine", "marking", "fraction", "step_tolerance", "update", "quantities"]
            },
        }
        if given.get("goal"):
            settings["goal"] = str(given["goal"])
        self._snap = snap
        described = {key: describe(value, key)[key] for key, value in settings.items()}
        self._run: Header = {"settings": described, "snap": _describe_snap(snap, first.mesh)}

    def note_retry(self) -> None:
        """The first solve failed, and the given mesh was refined uniformly."""
        self._run["retries"] = self._run.get("retries", 0) + 1

    def store(self, history: History) -> None:
        header, arrays = results.encode_history(history)
        archive.write(results.level_path(self._folder, len(history)), header | self._run, arrays)

    def finish(self, history: History) -> None:
        """Note in the last level why the run stopped."""

        def rewrite() -> None:
            path = results.level_path(self._folder, len(history))
            header, arrays = archive.read(path)
            archive.write(path, header | {"history": results.encode_figures(history)}, arrays)

        on_first_rank(rewrite)

    def restore(
        self,
        into: History,
        first: Solution,
        update: Callable[[Solution], Any] | None,
        passed_limits: Callable[[History], list[str]],
        assess: Callable[[Solution, str, list[Level]], Estimate],
    ) -> bool:
        """Fill in the stored levels, if there are any, provided that a run which begins with `first` reaches them."""
        if not self._stored:
            return False
        last = self._stored[-1]
        history, header = self._read(last, "Or delete that file, to resume from the level before it.")
        same_release = header["written_by"] == fem.__version__
        settings = header.get("settings", {})
        tuned = {} if same_release else {key: self._run["settings"][key] for key in _TUNED}
        self._refuse(differences(settings | tuned, self._run["settings"]))
        self._run["settings"]["estimator"] = settings["estimator"]
        start = self._solution(1, history)
        mesh = first.mesh
        for _ in range(header.get("retries", 0)):
            mesh = fem.refine_uniformly(mesh, snap=self._snap)
            self.note_retry()
        if not same_mesh(start.mesh, mesh) and not could_have_begun_with(start.mesh, mesh):
            self._refuse([f"the first mesh was {start.mesh}, and is now another, {first.mesh}"])
        old, new = header["snap"], self._run["snap"]
        moved = [t for t in old | new if t not in old or t not in new or abs(old[t][0] - new[t][0]) > 1e-12 * old[t][1]]
        self._refuse([f"snap differs on {tag!r}" for tag in moved])
        self._refuse(passed_limits(history))

        # Each time step's problem comes from the solution before it, so all are gone through again, without solving.
        solution = None
        for number in range(1, last + 1) if update else [last]:
            stored = start if number == 1 else self._solution(number, history)
            restore_projections(stored.mesh, first.mesh)
            problem = update(solution) if update and solution else first.problem
            if solution:
                stored = _linked(stored, solution.mesh)
            solution = results.with_problem(stored, problem, results.level_path(self._folder, number))
        assert solution
        history.solution, history.stopped_by = solution, ""
        history.estimate = assess(solution, history.estimator, history.levels[:-1])
        if same_release and not results.same_arguments(stored, problem):
            self._refuse(_changed_figures(history))
        history[-1].seconds["refine"] = 0.0
        vars(into).update(vars(history))
        return True

    def _read(self, number: int, remedy: str = "Resuming needs this level too.") -> tuple[History, Header]:
        try:
            return results.read_history(results.level_path(self._folder, number))
        except fem.InputError as error:
            raise fem.InputError(f"{error} {remedy}") from error

    def _solution(self, number: int, last: History) -> Solution:
        solution = (last if number == len(last) else self._read(number)[0]).solution
        assert solution
        return solution


def _linked(stored: Solution, before: fem.Mesh) -> Solution:
    """`stored` with its mesh tied to the one `before` it as in the run, so that fields carry over alike."""
    mesh = stored.mesh
    if len(mesh.cells) == len(before.cells):
        return Solution(stored.problem, before, stored.order, stored.scheme, stored.quadrature, stored.steps)
    assert mesh.parents is not None
    descend_from(mesh, before, mesh.parents)
    return stored


def _changed_figures(history: History) -> list[str]:
    """What the equations do not show: other weights in the estimators, or another exact solution."""
    solution, found = history.solution, history.estimate
    assert solution and found
    old, new = history[-1].estimators | history[-1].errors, found.estimators | solution.errors
    rounding = 1e-10 * max(np.abs(field.coefficients).max() for field in solution.scheme.unknowns.values())
    changed = [key for key in old | new if not np.isclose(old.get(key, np.nan), new.get(key, np.nan), 1e-7, rounding)]
    return differences(*({key: f"{side[key]:.8g}" for key in changed[:3] if key in side} for side in (old, new)))
