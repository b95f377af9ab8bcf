"""Pictures of a run in time."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import fem
from estimators.clock import moving
from estimators.evolution import Evolution
from estimators.solution import Solution
from estimators.storage.frames import stored_frames
from estimators.storage.results import load_solution
from fem.fields.sampling import at_centres
from fem.plot.canvas import axes_for, literal
from fem.runtime.files import atomic_path

_MILLISECONDS = 100  # of a frame


def plot_evolution(run: Evolution, columns: tuple[str, ...], ax: Any, **style: Any) -> Any:
    columns = columns or tuple(run.quantity_names) or ("step",)
    curves, ax = {name: run.column(name) for name in columns}, axes_for(ax, 2)
    for name, values in curves.items():
        ax.plot(run.times, values, **{"label": literal(name)} | style)
    ax.set(xlabel="t", ylabel=literal(columns[0]) if len(columns) == 1 else None)
    ax.grid(True, alpha=0.3)
    if len(columns) > 1:
        ax.legend(fontsize="small")
    return ax


def _subject(solution: Solution) -> str:
    shapes = {name: field.shape for name, field in moving(solution.scheme).items() if name in set(solution)}
    return min(shapes, key=lambda name: bool(shapes[name]))


def animate(run: Evolution, path: str | os.PathLike[str], name: str | None, **options: Any) -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    if run.folder is None or run.solution is None or Path(path).suffix.lower() != ".gif":
        raise fem.InputError(
            "An animation is a .gif of stored frames. Name such a file, and give evolve an output folder."
        )
    name, mesh = name or _subject(run.solution), run.solution.mesh
    shown = [(frame.time, frame[name]) for frame in map(load_solution, stored_frames(run.folder))]
    values = np.concatenate([at_centres(fem.magnitude(f) if f.shape else f) for _, f in shown])
    options = {"vmin": values.min(), "vmax": values.max(), "label": literal(name)} | options
    if mesh.dim == 3:
        options.setdefault("plane", ((mesh.points.min(axis=0) + mesh.points.max(axis=0)) / 2, (0, 1, 0)))
    width, *_, height = np.ptp(mesh.points, axis=0)

    def pictures() -> Iterator[Any]:
        while shown:
            time, field = shown.pop(0)  # which frees what the last picture needed
            figure = Figure((6.4, float(np.clip(1 + 4.6 * height / width, 2, 6))), 90, layout="constrained")
            field.plot(ax=figure.add_subplot(), **options).set_title(f"t = {time:.4g}")
            (canvas := FigureCanvasAgg(figure)).draw()
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])

    frames = pictures()
    with atomic_path(path) as temporary:
        next(frames).save(temporary, "GIF", save_all=True, append_images=frames, duration=_MILLISECONDS, loop=0)
