"""Saves and loads solutions and histories. docs/output.md describes the format, which is kept for ever."""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

import fem
from estimators import archive
from estimators.archive import Arrays, FilePath, Header
from estimators.estimate import Estimate
from estimators.fingerprint import describe, differences, fingerprint, mismatches
from estimators.formulas import decode_formulas, encode_formulas
from estimators.history import History, Level
from estimators.scheme import Problem, Scheme
from estimators.solution import Solution, discretise


def _refuse(*_: Any) -> NoReturn:
    raise fem.InputError("This solution was loaded without its problem; pass the problem when you load it.")


@dataclass(frozen=True, eq=False)
class StoredProblem(Problem):
    """What a file knows of its problem."""

    arguments: dict[str, str]
    fingerprint: dict[str, list[float]]

    def discretise(self, mesh: fem.Mesh, order: int) -> Scheme:
        _refuse()


class _Missing(Mapping):
    """The parts of a scheme that only the problem can give."""

    __getitem__ = __iter__ = _refuse

    def __len__(self) -> int:
        return 0


def encode_solution(solution: Solution, arrays: Arrays) -> Header:
    scheme, problem = solution.scheme, solution.problem
    if not isinstance(problem, StoredProblem):
        problem = StoredProblem(describe(problem), fingerprint(solution))
    arrays |= {f"unknowns/{i}": field.coefficients for i, field in enumerate(scheme.unknowns.values())}
    spaces = {name: field.space for name, field in scheme.unknowns.items()}
    return {
        "problem": asdict(problem),
        "mesh": archive.encode_mesh(solution.mesh, "mesh", arrays),
        "split": None if scheme.mesh is solution.mesh else archive.encode_mesh(scheme.mesh, "split", arrays),
        "order": solution.order,
        "quadrature": solution.quadrature,
        "steps": solution.steps,
        "errors": solution.errors,
        "parameters": {name: float(value) for name, value in scheme.parameters.items()},
        "unknowns": {name: [space.family, int(space.order), space.values] for name, space in spaces.items()},
        "derived": encode_formulas(scheme.derived, scheme.unknowns, scheme.mesh, arrays),
    }


def decode_solution(header: Header, arrays: Arrays) -> Solution:
    mesh = fine = archive.decode_mesh(header["mesh"], "mesh", arrays)
    if header["split"]:
        fine = archive.decode_mesh(header["split"], "split", arrays)
        if fine.parents is not None:
            fine._descend_from(mesh, fine.parents)
    unknowns = {
        name: fem.Field(fem.Space(fine, *space), arrays[f"unknowns/{i}"])
        for i, (name, space) in enumerate(header["unknowns"].items())
    }
    derived = decode_formulas(header["derived"], unknowns, fine, arrays)
    scheme = Scheme(
        unknowns, fem.Form(), _Missing(), derived=derived, functionals=_Missing(), parameters=header["parameters"]
    )
    problem = StoredProblem(**header["problem"])
    solution = Solution(problem, mesh, header["order"], scheme, header["quadrature"], header["steps"])
    vars(solution)["errors"] = header["errors"]
    return solution


def with_problem(stored: Solution, problem: Problem, path: FilePath) -> Solution:
    """A solution that was loaded from `path`, on the scheme of `problem` once that is found to fit."""
    known = stored.problem
    assert isinstance(known, StoredProblem)

    def refusal(cause: str) -> fem.InputError:
        found = differences(known.arguments, describe(problem))
        return fem.InputError(
            f"{os.fspath(path)} holds the solution of another problem: {'; '.join(found[:6]) or cause}. "
            "Give the problem that it was solved for."
        )

    def spaces(scheme: Scheme) -> dict[str, tuple]:
        return {name: (f.space.family, f.space.order, f.space.values) for name, f in scheme.unknowns.items()}

    try:
        solution = discretise(problem, stored.mesh, stored.order, stored.quadrature)
    except fem.InputError as error:
        if not isinstance(problem, Problem):
            raise
        raise refusal(str(error).rstrip(".")) from error
    if spaces(solution.scheme) != spaces(stored.scheme) or not archive.same_mesh(
        solution.scheme.mesh, stored.scheme.mesh
    ):
        raise refusal("the unknowns or their spaces differ")
    for name, field in solution.scheme.unknowns.items():
        field.coefficients = stored[name].coefficients
    if names := mismatches(known.fingerprint, fingerprint(solution)):
        raise refusal(f"a function or a field in the equations of {', '.join(names)} differs")
    solution.steps.extend(stored.steps)
    return solution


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
        raise fem.InputError(f"{os.fspath(path)} holds a solution and no history; open it with load_solution.")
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


def level_path(folder: FilePath, number: int) -> Path:
    return Path(folder, f"level-{number:03}.npz")


def stored_levels(folder: FilePath) -> list[int]:
    """The numbers of the levels in a run's folder, in order."""
    return sorted(int(found[1]) for name in os.listdir(folder) if (found := re.fullmatch(r"level-(\d+)\.npz", name)))


def _file(path: FilePath) -> FilePath:
    """`path`, or the last level if it is a run's folder."""
    if not os.path.isdir(path):
        return path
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
    path = _file(path)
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
    path = _file(path)
    history, _ = read_history(path)
    if problem is not None and history.solution:
        history.solution = with_problem(history.solution, problem, path)
    return history
