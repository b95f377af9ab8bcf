"""What the command leaves in its output folder beside the stored levels: tables, plots and ParaView files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import fem
from estimators import History, load_history
from estimators.storage import level_path, stored_levels
from fem.distributed import on_first_rank
from fem.files import atomic_path

# Each format's writer and file suffix.
FORMATS: dict[str, tuple[Callable[[History], str], str]] = {
    "table": (str, "txt"),
    "json": (History.to_json, "json"),
    "csv": (History.to_csv, "csv"),
    "latex": (History.to_latex, "tex"),
}


def table(history: History, format: str) -> str:
    return FORMATS[format][0](history).rstrip("\n") + "\n"


def write_level(history: History, folder: Path) -> None:
    """The last level's ParaView file, and the collection and the tables so far."""
    on_first_rank(lambda: _write_level(history, folder))


def write_all(history: History, folder: Path) -> None:
    """The same with the plots, at the end of a run."""
    on_first_rank(lambda: _write_all(history, folder))


def _write_level(history: History, folder: Path) -> None:
    files = {number: level_path(folder, number).with_suffix(".vtu") for number in stored_levels(folder)}
    for number, file in files.items():
        # An earlier level lacks its file if the run was killed just after storing it.
        if not file.exists():
            level = history if number == len(history) else load_history(file.with_suffix(".npz"))
            assert level.solution
            level.solution.write(file, level.estimate)
    fem.write_collection(folder / "levels.pvd", list(files.values()))
    for format, (_, suffix) in FORMATS.items():
        with atomic_path(folder / f"table.{suffix}") as temporary:
            temporary.write_text(table(history, format), encoding="utf-8")


def _write_all(history: History, folder: Path) -> None:
    from matplotlib.figure import Figure

    _write_level(history, folder)
    solution = history.solution
    assert solution
    subjects: dict[str, Any] = {"convergence": history, "mesh": solution.mesh, "indicators": history.estimate}
    subjects |= {name: solution[name] for name in solution if name in ("u", "p") or name.rstrip("0123456789") == "phi"}
    for name, subject in subjects.items():
        figure = Figure(layout="constrained")
        subject.plot(ax=figure.add_subplot(projection="3d" if history.dim == 3 and subject is not history else None))
        with atomic_path(folder / f"plot-{name}.png") as temporary:
            figure.savefig(temporary, dpi=150)
