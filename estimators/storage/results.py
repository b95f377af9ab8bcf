"""Saves and loads solutions and histories. docs/reference/stored-format.md describes the lasting format."""

import copyreg
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

import fem
from estimators.clock import Clock, Moment, moment_of, set_moment
from estimators.dynamics import Dynamics, close_windows, closed_windows
from estimators.estimate import Estimate
from estimators.history import History, Level
from estimators.problem import Problem, StatedByArguments, as_stored, discretise
from estimators.scheme import Scheme
from estimators.solution import Solution, as_solved, note_inputs
from estimators.storage import archive
from estimators.storage.archive import FilePath
from estimators.storage.fingerprint import changed_arguments, describe, fingerprint, mismatches, samples
from estimators.storage.folder import numbered
from fem.errors import warn
from fem.fields.window import windows_for
from fem.forms.formulas import decode_formulas, encode_formulas
from fem.mesh.heritage import descend_from
from fem.mesh.packing import Arrays, Header, decode_mesh, encode_mesh, same_mesh
from fem.spaces.space import recipe_of


def _refuse(*_: Any) -> NoReturn:
    raise fem.InputError("This solution was loaded without its problem; pass the problem when you load it.")


@dataclass(frozen=True, eq=False)
class StoredProblem(Problem):
    """What a file knows of its problem."""

    arguments: dict[str, str]
    fingerprint: dict[str, list[float]]
    samples: dict[str, list[float]] | None = None

    def discretise(self, mesh: fem.Mesh, order: int) -> Scheme:
        _refuse()


class _Missing(Mapping):
    """The parts of a scheme that only the problem can give."""

    __getitem__ = __iter__ = _refuse

    def __len__(self) -> int:
        return 0


def encode_solution(solution: Solution, arrays: Arrays) -> Header:
    with as_solved(solution):
        return _encoded(solution, arrays)


def _encoded(solution: Solution, arrays: Arrays) -> Header:
    scheme, problem = solution.scheme, solution.problem
    if not isinstance(problem, StoredProblem):
        sampled = samples(problem, solution.mesh) if isinstance(problem, StatedByArguments) else None
        problem = StoredProblem(describe(problem), fingerprint(solution, solution.quadrature), sampled)
    arrays |= {f"unknowns/{i}": field.coefficients for i, field in enumerate(scheme.unknowns.values())}
    spaces = {name: field.space for name, field in scheme.unknowns.items()}
    clock: Header = {}
    if moment := moment_of(scheme):
        clock = {"clock": {"time": moment.time, "shift": moment.shift, "of_contents": list(moment.of_contents)}}
        for kind, parts in ("pasts", moment.pasts), ("cuts", moment.cuts):
            clock["clock"][kind] = list(parts)
            arrays |= {f"{kind}/{i}": part for i, part in enumerate(parts.values())}
    return {
        **clock,
        **({"windows": windows} if (windows := closed_windows(scheme.dynamics)) else {}),
        "problem": asdict(problem),
        "mesh": encode_mesh(solution.mesh, "mesh", arrays),
        "split": None if scheme.mesh is solution.mesh else encode_mesh(scheme.mesh, "split", arrays),
        "order": solution.order,
        "quadrature": solution.quadrature,
        "steps": solution.steps,
        "errors": solution.errors,
        "parameters": {name: float(value) for name, value in scheme.parameters.items()},
        "unknowns": {name: list(recipe_of(space)) for name, space in spaces.items()},
        "derived": encode_formulas(scheme.derived, scheme.unknowns, scheme.mesh, arrays),
    }


def decode_solution(header: Header, arrays: Arrays) -> Solution:
    mesh = fine = decode_mesh(header["mesh"], "mesh", arrays)
    if header["split"]:
        fine = decode_mesh(header["split"], "split", arrays)
        if fine.parents is not None:
            descend_from(fine, mesh, fine.parents)
    unknowns = {
        name: fem.Field(fem.Space(fine, *space), arrays[f"unknowns/{i}"])
        for i, (name, space) in enumerate(header["unknowns"].items())
    }
    derived = decode_formulas(header["derived"], unknowns, fine, arrays)
    scheme = Scheme(
        unknowns, fem.Form(), _Missing(), derived=derived, functionals=_Missing(), parameters=header["parameters"]
    )
    if clock := header.get("clock"):
        pasts, cuts = (
            {name: arrays[f"{kind}/{i}"] for i, name in enumerate(clock.get(kind, ()))} for kind in ("pasts", "cuts")
        )
        scheme = replace(scheme, clock=Clock())
        set_moment(scheme, Moment(clock["time"], clock["shift"], pasts, cuts, clock.get("of_contents", ())))
    if windows := header.get("windows"):
        scheme = replace(scheme, dynamics=Dynamics(windows=windows_for(dict.fromkeys(windows, (0, 0)))))
        close_windows(scheme.dynamics, windows)
    problem = StoredProblem(**header["problem"])
    solution = Solution(problem, mesh, header["order"], scheme, header["quadrature"], header["steps"])
    vars(solution)["errors"] = header["errors"]
    return solution


def _pickled(solution: Solution) -> tuple:
    """A problem holds functions, so another process gets what a file would hold."""
    arrays: Arrays = {}
    return decode_solution, (encode_solution(solution, arrays), arrays)


copyreg.pickle(Solution, _pickled)


def _objection(known: StoredProblem, stored: Solution, solution: Solution) -> str:
    """Why `solution`, with the stored coefficients, is not that of the `known` problem; "" if it is."""
    problem, names = solution.problem, mismatches(known.fingerprint, fingerprint(solution, stored.quadrature))
    if not names:
        return ""
    objection = f"a function or a field in the equations of {', '.join(names)} differs"
    if not isinstance(problem, StatedByArguments) or changed_arguments(known.arguments, problem):
        return objection
    found = samples(problem, stored.mesh)
    if known.samples is not None or not found:
        return objection if mismatches(known.samples or {}, found) else ""
    # Version 1 has no samples of the functions, but other parameters show that the scheme has changed.
    if solution.scheme.parameters == stored.scheme.parameters:
        return objection
    warn("The scheme has changed since this result was stored, so the problem's functions could not be compared.")
    return ""


def same_arguments(stored: Solution, problem: Problem) -> bool:
    """Whether the arguments of `problem` say all about it, and are those of a solution that was just loaded."""
    known = stored.problem
    if not isinstance(problem, StatedByArguments) or not isinstance(known, StoredProblem) or known.samples is None:
        return False
    return not changed_arguments(known.arguments, problem) and not mismatches(
        known.samples, samples(problem, stored.mesh)
    )


def with_problem(stored: Solution, problem: Problem, path: FilePath) -> Solution:
    """A solution that was loaded from `path`, on the scheme of `problem` once that is found to fit."""
    known = stored.problem
    assert isinstance(known, StoredProblem)

    def refusal(cause: str) -> fem.InputError:
        found = changed_arguments(known.arguments, problem)
        return fem.InputError(
            f"{os.fspath(path)} holds the solution of another problem: {'; '.join(found[:6]) or cause}. "
            "Give the problem that it was solved for."
        )

    def spaces(scheme: Scheme) -> dict[str, tuple]:
        return {name: recipe_of(f.space) for name, f in scheme.unknowns.items()}

    try:
        restated = as_stored(problem, stored.scheme.parameters)
        solution = discretise(restated, stored.mesh, stored.order, stored.quadrature, bool(stored.scheme.clock))
    except fem.InputError as error:
        if not isinstance(problem, Problem):
            raise
        raise refusal(str(error).rstrip(".")) from error
    if spaces(solution.scheme) != spaces(stored.scheme) or not same_mesh(solution.scheme.mesh, stored.scheme.mesh):
        raise refusal("the unknowns or their spaces differ")
    for name, field in solution.scheme.unknowns.items():
        field.coefficients = stored.scheme.unknowns[name].coefficients
    set_moment(solution.scheme, moment_of(stored.scheme))
    close_windows(solution.scheme.dynamics, closed_windows(stored.scheme.dynamics))
    if objection := _objection(known, stored, solution):
        raise refusal(objection)
    solution.steps.extend(stored.steps)
    return note_inputs(solution)


def encode_figures(history: History) -> Header:
    figures = {key: getattr(history, key) for key in ("name", "dim", "order", "estimator", "stopped_by")}
    return figures | {"levels": [asdict(level) for level in history]}


def encode_history(history: History) -> tuple[Header, Arrays]:
    arrays: Arrays = {}
    header: Header = {"history": encode_figures(history), "solution": None, "estimate": None}
    if history.solution:
        header["solution"] = encode_solution(history.solution, arrays)
        if found := history.estimate:
            header["estimate"] = {"name": found.name, "terms": list(found.terms), "estimators": found.estimators}
            arrays["estimate"] = np.array([found.indicators, *found.terms.values()])
    return header, arrays


def read_history(path: FilePath) -> tuple[History, Header]:
    """The history in one file, without its problem, and the file's header."""
    header, arrays = archive.read(path)
    if "history" not in header:
        raise fem.InputError(
            f"{os.fspath(path)} holds a solution and no history; open it with load_solution or load_evolution."
        )
    with archive.decoding(path):
        history = History(**header["history"] | {"levels": [Level(**level) for level in header["history"]["levels"]]})
        if header["solution"]:
            history.solution = decode_solution(header["solution"], arrays)
            if found := header["estimate"]:
                mesh = history.solution.mesh
                indicators, *terms = arrays["estimate"].reshape(-1, len(mesh.cells))
                by_name = dict(zip(found["terms"], terms, strict=True))
                history.estimate = Estimate(mesh, found["name"], indicators, by_name, found["estimators"])
    return history, header


def frame_path(folder: FilePath, number: int) -> Path:
    return Path(folder, f"frame-{number:03}.npz")


def frame_paths(folder: FilePath) -> list[Path]:
    """Those that a run in time has stored, in order."""
    return [frame_path(folder, number) for number in numbered(folder, "frame")]


def level_path(folder: FilePath, number: int) -> Path:
    return Path(folder, f"level-{number:03}.npz")


def stored_levels(folder: FilePath) -> list[int]:
    """The numbers of the levels in a run's folder, in order."""
    return numbered(folder, "level")


def last_file(path: FilePath) -> FilePath:
    """`path`, or the last level or frame if it is a run's folder."""
    if not os.path.isdir(path):
        return path
    if numbers := numbered(path, "frame"):
        return frame_path(path, numbers[-1])
    if not (numbers := stored_levels(path)):
        raise fem.InputError(f"The folder {os.fspath(path)} holds no stored level. Give a file, or a run's output.")
    return level_path(path, numbers[-1])


def save_solution(solution: Solution, path: FilePath) -> None:
    arrays: Arrays = {}
    archive.write(path, {"solution": encode_solution(solution, arrays)}, arrays)


def save_history(history: History, path: FilePath) -> None:
    archive.write(path, *encode_history(history))


def load_solution(path: FilePath, problem: Problem | None = None) -> Solution:
    """Load what `Solution.save` stored, or the last solution of a stored history or of a run's folder.

    Parameters
    ----------
    path : str or path-like
    problem : Problem, optional
        The problem that was solved, which no file can hold. Without it the fields evaluate, plot, and serve as
        `initial`; estimators, boundary functionals, and derived fields that call other functions than NumPy's need it.

    Raises
    ------
    fem.InputError
        If the file is damaged or from a newer version, or if `problem` is not the one that was solved.
    """
    path = last_file(path)
    header, arrays = archive.read(path)
    if not header.get("solution"):
        raise fem.InputError(f"{os.fspath(path)} holds no solution; open it with load_history.")
    with archive.decoding(path):
        solution = decode_solution(header["solution"], arrays)
    return solution if problem is None else with_problem(solution, problem, path)


def load_history(path: FilePath, problem: Problem | None = None) -> History:
    """Load what `History.save` stored, or the finished levels in the `output` folder of `adapt`.

    The arguments and errors are those of `load_solution`; `problem` is that of the last level.
    """
    path = last_file(path)
    history, _ = read_history(path)
    if problem is not None and history.solution:
        history.solution = with_problem(history.solution, problem, path)
    return history
