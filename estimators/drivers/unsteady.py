"""The loop in time: step, estimate, remesh, record."""

import os
import sys
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import fem
from estimators.clock import moment_of, moving, set_moment
from estimators.drivers.pace import FIRST, Pace
from estimators.drivers.remeshing import Follower, transfer
from estimators.drivers.runge_kutta import State, Stepper
from estimators.drivers.steps import Quantities, handing_over, measured, require_folder
from estimators.estimate import Estimate, choose_estimator, estimate
from estimators.evolution import FORMATS, Evolution
from estimators.problem import Problem, discretise, start_from, warn_if_far_off
from estimators.solution import Solution, note_inputs
from estimators.storage.frames import Frames
from fem.errors import require_positive, warn
from fem.forms.numbering import Numbering
from fem.runtime.distributed import on_first_rank, rank
from fem.runtime.progress import showing_progress

_TOLERANCE = 1e-4
_INSTANT = 1e-6  # of a step
_ROUNDS = 12  # the most meshes that are tried for the first step
_FAR_OFF = 0.03  # the error of one fixed step


def evolve(
    problem: Problem,
    mesh: fem.Mesh,
    order: int | None = None,
    *,
    end: float,
    initial: Solution | Mapping[str, Any] | None = None,
    step: float | None = None,
    tolerance: float | None = None,
    max_dofs: int | None = None,
    steps: int | None = None,
    quantities: Quantities | None = None,
    on_time: Callable[[Evolution], None] | None = None,
    name: str | None = None,
    output: str | os.PathLike[str] | None = None,
    frames: int = 40,
    resume: bool = False,
    progress: bool | None = None,
    quadrature: int | None = None,
    solver: str | None = None,
    max_steps: int | None = None,
) -> Evolution:
    """Follow a problem in time from t = 0 to `end`, by an L-stable Runge-Kutta method of third order.

    Parameters
    ----------
    problem : Problem
        A `problems.Flow`, or any whose scheme has a `Clock`.
    mesh : Mesh
    order : int, optional
    end : float
    initial : Solution, or dict of values by unknown, optional
        By default the fluid is at rest, and each scalar is in the middle of its boundary values.
    step : float, optional
        A fixed step. Only one that fails is divided.
    tolerance : float, optional
        Or else the error allowed in each step, relative to the largest size that each unknown has had; 1e-4 by default.
    max_dofs : int, optional
        With it the mesh follows the solution, by refinement and coarsening.
    steps : int, optional
        Stop after so many, even before `end`.
    quantities : callable, optional
        Gives numbers to record, by name, from each solution. The next step overwrites that; `copy.deepcopy` keeps it.
    on_time : callable, optional
        Called with the result so far, at t = 0 and after each step.
    name : str, optional
    output : str or path-like, optional
        A folder for the frames, their ParaView series ``frames.pvd``, ``table.csv`` and ``animation.gif``.
    frames : int
        About how many to store, evenly in time.
    resume : bool
        Go on from the last frame in `output`, if any. The problem, mesh, order and initial values must be as before.
    progress : bool, optional
        Whether to show a bar; by default on a terminal only.
    quadrature, solver, max_steps
        As for `solve`.

    Raises
    ------
    fem.SolveError, KeyboardInterrupt
        Whatever ends a run early has the `Evolution` so far in its attribute `history`.
    """
    from tqdm import tqdm

    optional = {"step": step, "tolerance": tolerance, "max_dofs": max_dofs, "steps": steps, "frames": frames}
    require_positive(end=end, **{key: value for key, value in optional.items() if value is not None})
    if step and tolerance:
        raise fem.InputError("Give a fixed step or a tolerance, not both.")
    if not 1e-11 <= (tolerance or _TOLERANCE) < 1:
        raise fem.InputError("The tolerance is relative, so give one from 1e-11 to below 1.")
    require_folder(resume, output)
    solution = _first(problem, mesh, order, quadrature, initial, adapting=max_dofs is not None)
    result = Evolution(name or type(problem).__name__, mesh.dim, solution.order, folder=output and Path(output))  # type: ignore[arg-type]
    pace = Pace(float(end), step, tolerance or _TOLERANCE, step or FIRST * end)
    folder = None if output is None else Frames(output, resume, solution)
    run = _Run(result, pace, folder, end / frames, quantities, on_time, {"solver": solver, "max_steps": max_steps})
    follower = None if max_dofs is None else Follower(max_dofs)
    hidden = True if rank() else None if progress is None else not progress
    bar = tqdm(
        total=end, bar_format="t = {n:.4g} {bar} {elapsed}<{remaining}", leave=False, disable=hidden, file=sys.stderr
    )

    with folder or nullcontext(), handing_over(result), bar, showing_progress(False), run:
        state, moved = run.resume() or run.begin(solution, initial, follower), None
        while state.time < end and len(result) <= (steps or np.inf):
            reached = pace.advance(run.stepper, state, controlled=not moved)
            found = estimate(run.stepper.solution) if follower else None
            if follower and found and follower.is_due(found) and (moved := run.move(state, found, follower)):
                state, pace.length = moved, step or reached.time - state.time  # and the same step is taken again
                continue
            moved = None
            run.record(state := reached, found, last=state.time == end or len(result) == steps)
            bar.update(state.time - bar.n)
        result.stopped_by = "end" if state.time == end else "steps"
        run.finish()
    return result


def _first(
    problem: Problem, mesh: fem.Mesh, order: int | None, quadrature: Any, initial: Any, adapting: bool
) -> Solution:
    """With the initial values."""
    solution = discretise(problem, mesh, order, quadrature, in_time=True)
    if not moving(solution.scheme):
        raise fem.InputError(f"{type(problem).__name__} has no time derivatives. Write them with an estimators.Clock.")
    if adapting:
        choose_estimator(solution.scheme, None)
    start_from(solution, initial, guess=False)
    return solution


@dataclass
class _Run:
    """What all steps of a run share. A ``with`` block frees the factors."""

    result: Evolution
    pace: Pace
    folder: Frames | None
    frame_time: float
    quantities: Quantities | None
    on_time: Callable[[Evolution], None] | None
    options: dict[str, Any]
    stepper: Stepper = field(init=False)

    def __enter__(self) -> None:
        self._recorded: tuple[Solution, np.ndarray, Any] | None = None

    def __exit__(self, kind: type | None, *error: Any) -> None:
        if kind and self._recorded:  # the fields hold an unfinished step
            solution, values, moment = self._recorded
            set_moment(solution.scheme, moment)
            Numbering(list(solution.scheme.unknowns.values())).write(values)
        self._free_factors()

    def _free_factors(self) -> None:
        if "stepper" in vars(self):
            self.stepper.equations.solver.close()

    def _use(self, solution: Solution) -> Stepper:
        self._free_factors()
        self.stepper = Stepper(solution, self.pace.accuracy, self.options)
        return self.stepper

    def _start(self, solution: Solution, initial: Any) -> State:
        """One instant brings the initial values to the constraints, and the next finds the pressure."""
        stepper, instant = self._use(solution), _INSTANT * self.pace.length
        self.pace.begin(stepper, {name: initial[name] for name in initial or ()})
        return stepper.settle(stepper.settle(0.0, instant).time, instant)

    def begin(self, solution: Solution, initial: Any, follower: Follower | None) -> State:
        """The state at t = 0, on a mesh that suits the first step."""
        found, length = None, self.pace.length
        for _ in range(_ROUNDS if follower else 0):
            assert follower
            start = self._start(solution, initial)
            self.pace.advance(self.stepper, start, controlled=False)
            found, self.pace.length = estimate(solution), length
            pair, before = follower.better_mesh(solution, found), len(solution.mesh.cells)
            solution = _first(
                solution.problem, pair[1] if pair else solution.mesh, solution.order, solution.quadrature, initial, True
            )
            if len(solution.mesh.cells) < 1.1 * before:
                break
        state = self._start(solution, initial)
        for limiter in self.stepper.limiters:  # in a long run, even an instant may overshoot
            limiter(self.pace.notes, [0.0, state.time])
        self.record(state._replace(time=0.0), found, last=True)
        return state

    def resume(self) -> State | None:
        if not self.folder or (found := self.folder.restore(self.result, self.pace.end)) is None:
            return None
        stored, values = found
        vars(self.pace).update({key: stored[key] for key in ("levels", "sizes", "notes")})
        self.pace.length = self.pace.fixed or stored["length"]
        assert self.result.solution
        self._use(self.result.solution)
        return State(float(self.result.times[-1]), values)

    def move(self, state: State, found: Estimate, follower: Follower) -> State | None:
        """`state` on a better mesh, if there is one."""
        old, numbering = self.stepper.solution, self.stepper.numbering
        if not (pair := follower.better_mesh(old, found)):
            return None
        new = discretise(old.problem, pair[1], old.order, old.quadrature, in_time=True)
        numbering.write(state.values)
        new.scheme.clock.time.value = old.scheme.clock.time.value = state.time  # type: ignore[union-attr]
        transfer(old, pair[0], new)
        return self._use(new).settle(state.time, _INSTANT * self.pace.length)

    def record(self, state: State, found: Estimate | None, last: bool) -> None:
        """Add a row of figures, and store a frame if one is due."""
        result, stepper, solution = self.result, self.stepper, replace(self.stepper.solution)
        before = result.figures["t"][-1] if len(result) else 0.0
        ours = state.time, state.time - before, len(solution.mesh.cells), solution.dofs, stepper.iterations
        row: dict[str, Any] = dict(zip(FORMATS, (*ours, self.pace.error * bool(state.time)), strict=True))
        further = {"estimator": found.value} if found else {}
        further |= {f"error_{name}": error for name, error in solution.errors.items()}
        first = {name: 0.0 for name in result.figures if name not in FORMATS} if len(result) else None
        if taken := row.keys() & (given := measured(solution, self.quantities, first, further)):
            raise fem.InputError(f"quantities gives {taken.pop()!r}, which is one of the run's own columns. Rename it.")
        for name, value in (row | given).items():
            result.figures.setdefault(name, []).append(value)
        result.solution, stepper.iterations = solution, 0
        self._recorded = solution, stepper.numbering.read(), moment_of(solution.scheme)
        frames = np.floor(np.array([before, state.time]) / self.frame_time + 1e-9)
        if self.folder and (last or frames[1] > frames[0]):
            self.folder.store(result, asdict(self.pace), state.values)
        if self.on_time:
            self.on_time(result)

    def finish(self) -> None:
        result, folder = self.result, self.folder
        assert result.solution
        if folder:
            on_first_rank(lambda: folder.replace("animation.gif", result.animate))
        # Initial values that do not fit the boundary make the first steps rough, but that is damped at once.
        errors = result.column("step_error")
        if self.pace.fixed and (worst := errors[3 * (len(errors) > 6) :].max()) > _FAR_OFF:
            warn(
                f"The step {self.pace.fixed:g} is too long: one step errs by about {worst:.0%}. Shorten it, or leave "
                "it out, so that the steps are chosen by their errors.",
                fem.AccuracyWarning,
            )
        if self.pace.missed:
            warn(
                f"The solution is unstable, and the step {self.pace.fixed:g} is too long to follow what grows in it. "
                f"Give one below {0.3 / self.pace.missed:.2g}, or leave it out.",
                fem.AccuracyWarning,
            )
        warn_if_far_off(note_inputs(result.solution))
