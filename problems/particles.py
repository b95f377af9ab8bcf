"""Particles that go with the fluid: their paths, and how long they stay."""

from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np

import fem
from estimators import Evolution, Solution, load_solution
from estimators.internal import Paths, at_centres, frame_paths, locate, point_text, spread_over, trace
from problems.means import fluid_share, mean_flux, volume_weight

__all__ = ["Paths", "pathlines", "residence_times"]

# The default durations: in the times that the mean speed takes across the mesh, and in mean residence times.
_CROSSINGS, _STAYS = 20, 1000


def _states(given: Solution | Evolution | Sequence[Solution]) -> list[Solution]:
    if isinstance(given, Evolution):
        if given.folder is None:
            raise fem.InputError(
                "This run has stored no frames. Give evolve a folder as output= and times as at=; or give run.solution "
                "for the streamlines at its end."
            )
        given = [load_solution(path) for path in frame_paths(given.folder)]
    states = list(given) if isinstance(given, Sequence) else [given]
    if not states or not all(isinstance(state, Solution) for state in states):
        raise fem.InputError("Give a solution, a run in time with stored frames, or a list of solutions in time.")
    if any(later.time <= earlier.time for earlier, later in pairwise(states)):
        raise fem.InputError("The solutions must follow one another in time. Give one alone for a steady flow.")
    if "u" not in states[0] or states[0]["u"].shape != (states[0].mesh.dim,):
        raise fem.InputError('Particles follow the velocity "u", which this solution does not have.')
    return states


def _flux(solution: Solution) -> fem.Expression:
    """In a body of revolution, that which conserves mass at every point; but u at the axis, where that is 0/0."""
    if "u_bubble" not in solution.scheme.unknowns:
        return solution["u"]
    mesh = solution.scheme.mesh
    radii = mesh.points[mesh.cells, 0]
    clear = fem.cell_values(mesh, radii.min(axis=1) > 1e-6 * radii.max(axis=1))
    return solution["u"] + clear * solution["u_bubble"] / np.where(clear, volume_weight(solution), 1)


def _entering(solution: Solution, tags: Any, count: Any) -> np.ndarray:
    if not isinstance(count, Integral) or int(count) < 1:
        raise fem.InputError(f"count is {count!r}; give the number of particles.")
    mesh, facets = solution.scheme.mesh, solution.scheme.mesh.tagged_facets(tags)
    leaving = volume_weight(solution) * solution["u"] @ fem.normal(mesh)
    # What passes a facet without fluid, or along a wall, is rounding error.
    least = 1e-10 * mean_flux(solution)
    density = abs(leaving) if (mesh.facet_cells[facets, 1] >= 0).any() else -leaving
    if not len(starts := spread_over((density > least) * density, facets, int(count))):
        raise fem.InputError(f"No fluid enters through {tags!r}. Name an inlet.")
    return starts


def _starts(solution: Solution, starts: Any, count: int) -> np.ndarray:
    mesh = solution.scheme.mesh
    if isinstance(starts, str | int) or (isinstance(starts, tuple | list) and starts and isinstance(starts[0], str)):
        return _entering(solution, starts, count)
    if not np.size(starts):
        raise fem.InputError("There are no starts. Give points, or the tag of an inlet.")
    cells, _, outside = locate(mesh, points := np.atleast_2d(starts))
    points = points.astype(float)
    if (share := fluid_share(solution)) is not None:
        fluid = at_centres(share)[:, 0] > 0
        if (in_solid := ~fluid[cells]).any():  # unless it is on its wall
            wet = fem.submesh(mesh, np.flatnonzero(fluid)) if fluid.any() else None
            outside[in_solid] |= wet is None or locate(wet, points[in_solid])[2]
    if outside.any():
        raise fem.InputError(
            f"{outside.sum()} of the {len(points)} starts lie outside the fluid, the first at "
            f"{point_text(points[outside.argmax()])}. Give points in the fluid or on its boundary, or an inlet's tag."
        )
    return points


def _checked_duration(duration: Any) -> float:
    if not isinstance(duration, Real) or not np.isfinite(float(duration)):
        raise fem.InputError(f"duration is {duration!r}; give a finite time, since a particle may never leave.")
    return float(duration)


def _in_time(states: list[Solution], starts: np.ndarray, duration: float, whole: bool) -> Paths:
    """From frame to frame, with a velocity that is linear in between."""
    span = abs(states[-1].time - states[0].time)
    if abs(duration) > span * (1 + 1e-9):
        raise fem.InputError(
            f"The duration is {duration:g}, but the solutions cover only {span:g}. Give a shorter one."
        )
    points, ages, exits = [[x[None]] for x in starts], [[np.zeros(1)] for _ in starts], np.full(len(starts), None)
    inside = np.arange(len(starts))
    for first, second in pairwise(states):
        age, step = first.time - states[0].time, second.time - first.time
        if (share := min((duration - age) / step, 1)) <= 0 or not len(inside):
            break
        earlier = _flux(first)
        fluxes = [earlier, share * _flux(second) + (1 - share) * earlier]
        part = trace(fluxes, starts, share * step, fluid_share(second), whole)
        for particle, x, since in zip(inside, part.points, part.ages, strict=True):
            points[particle].append(x[1:])
            ages[particle].append(age + since[1:])
        exits[inside], stays = part.exits, np.array([tag is None for tag in part.exits])
        inside, starts = inside[stays], part.ends[stays]
    mesh = states[0].scheme.mesh
    return Paths(mesh, list(map(np.concatenate, points)), list(map(np.concatenate, ages)), exits.tolist())


def _paths(states: list[Solution], starts: np.ndarray, duration: float, whole: bool) -> Paths:
    if len(states) > 1:
        return _in_time(states, starts, duration, whole)
    return trace([_flux(states[0])], starts, duration, fluid_share(states[0]), whole)


def _crossing_time(solution: Solution) -> float:
    mesh = solution.scheme.mesh
    speed = fem.integrate(fem.magnitude(solution["u"])) / mesh.cell_measures.sum()
    return float(np.linalg.norm(np.ptp(mesh.points, axis=0)) / speed) if speed else 1.0


def pathlines(
    solution: Solution | Evolution | Sequence[Solution], starts: Any, duration: float | None = None, *, count: int = 50
) -> Paths:
    """Follow particles that go with the fluid, until they leave it or the `duration` is over.

    In a bed they move with u/ε. In a body of revolution the paths are those in its section.

    Parameters
    ----------
    solution : Solution, Evolution, or list of Solution
        One solution is taken as steady, so the paths are its streamlines. Between the stored frames of a run, or the
        solutions of a list, the velocity changes linearly in time.
    starts : array_like of shape (n, dim), or facet tags
        On tags, `count` particles start, each with the same share of the flow that enters there.
    duration : float, optional
        If it is negative they go backwards, in a run from its end. The default is the whole run; in a steady flow it is
        twenty times what the mean speed takes across the mesh.
    count : int

    Returns
    -------
    Paths
        With `points`, `ends`, `times` and `exits`, and the methods `plot` and `write`.
    """
    states = _states(solution)
    if duration is None:
        duration = states[-1].time - states[0].time or _CROSSINGS * _crossing_time(states[0])
    states = states[::-1] if (duration := _checked_duration(duration)) < 0 else states
    return _paths(states, _starts(states[0], starts, count), duration, whole=True)


def residence_times(
    solution: Solution | Evolution | Sequence[Solution], inlet: Any, duration: float | None = None, *, count: int = 2000
) -> np.ndarray:
    """How long the fluid that enters through the tags `inlet` stays, without diffusion; sorted, shape (count,).

    Each time stands for the same share of the flow, so ``np.searchsorted(times, t) / count`` is the share F(t) that has
    left by the time t. Those that are still inside after the `duration` are infinite. By default that is the whole run,
    or in a steady flow a thousand mean residence times. The other arguments are those of `pathlines`.
    """
    states = _states(solution)
    first, starts = states[0], _entering(states[0], inlet, count)
    mesh, weight = first.scheme.mesh, volume_weight(first)
    if (mesh.facet_cells[mesh.tagged_facets(inlet), 1] >= 0).any():
        raise fem.InputError(f"{inlet!r} is not on the boundary. Name an inlet, or use pathlines from those facets.")
    if duration is None:
        inflow = fem.integrate(weight * np.maximum(-first["u"] @ fem.normal(mesh), 0), fem.ds)
        duration = states[-1].time - first.time or _STAYS * fem.integrate(weight) / inflow
    if _checked_duration(duration) <= 0:
        raise fem.InputError(f"duration is {duration!r}; give a positive time.")
    paths = _paths(states, starts, duration, whole=False)
    return np.sort(np.where([tag is None for tag in paths.exits], np.inf, paths.times))
