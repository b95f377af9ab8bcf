"""A problem together with the mesh and the settings that it is run with."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fem
from estimators import Evolution, Problem, adapt, evolve

_LIMITS = ("levels", "max_dofs", "tolerance")
_PACES = ("step", "tolerance", "accuracy")
_NOT_IN_A_STUDY = {*_LIMITS, *_PACES, "refine", "estimator", "marking", "fraction", "end", "output", "resume"}
_ON_ITS_SHAPE = 1e-2  # of a facet's size; a mesh file may hold few digits


@dataclass(frozen=True, eq=False)
class Example:
    """A ready-made run.

    Attributes
    ----------
    problem : Problem
    mesh : Mesh
    order : int
    options : dict
        Its default arguments for `estimators.adapt`; or, if they have an `end`, for `estimators.evolve`.
    start : callable, optional
        Finds the first level's starting values from (mesh, order, solver=...), for example by continuation.
    name : str
    study : callable, optional
        What is run in place of `adapt`, from (mesh, order, **options); such as `estimators.branch` of a family.
    meanings : dict of str to str
        What its quantities are, with their units. The command prints these under its table.
    """

    problem: Problem
    mesh: fem.Mesh
    order: int
    options: Mapping[str, Any] = field(default_factory=dict)
    start: Callable[..., Any] | None = None
    name: str = ""
    study: Callable[..., Any] | None = None
    meanings: Mapping[str, str] = field(default_factory=dict)
    # What earlier releases ran in its place, such as a user's mesh unprepared. What they stored must still resume.
    _earlier: tuple["Example", ...] = field(default=(), repr=False)

    def run(self, order: int | None = None, **options: Any) -> Any:
        """Run it, with `options` of `estimators.adapt` in place of its own. A limit given here replaces all of its."""
        try:
            return self._run(self.order if order is None else order, dict(options))
        except fem.InputError:
            for earlier in self._earlier if options.get("resume") else ():
                with suppress(fem.InputError):
                    return earlier.run(order, **{"name": self.name, **options})
            raise

    def _run(self, order: int, options: dict[str, Any]) -> Any:
        if self.study:
            return self._study(order, options)
        if "end" in self.options:
            return self._evolve(order, options)
        if options.keys() & {"end", "step", "accuracy"}:
            raise fem.InputError(f"{self.name} is steady, so it takes no end and no step, nor an accuracy in time.")
        dropped = ["fraction"] if options.get("marking") not in (None, self.options.get("marking", "doerfler")) else []
        if any(options.get(limit) is not None for limit in _LIMITS):
            # Time steps go on whatever the mesh does, so only their own number replaces them.
            dropped += ["tolerance"] if "update" in self.options else _LIMITS
        chosen = {key: value for key, value in self.options.items() if key not in dropped} | options
        if self.start and "initial" not in options:
            chosen["initial"] = partial(self.start, self.mesh, order, solver=chosen.get("solver"))
        return adapt(self.problem, self.mesh, order, **{"name": self.name, **chosen})

    def _study(self, order: int, options: dict[str, Any]) -> Any:
        assert self.study
        if "levels" in options:
            options["max_points" if "stop" in self.options else "max_solves"] = options.pop("levels")
        given = {key: value for key, value in options.items() if value or key not in _NOT_IN_A_STUDY}
        if unknown := (given.keys() & _NOT_IN_A_STUDY) - self.options.keys():
            raise fem.InputError(
                f"{self.name} is a study on one mesh, where {', '.join(sorted(unknown))} has no meaning. Leave it out."
            )
        result = self.study(self.mesh, order, **{**self.options, **given})
        result.name = self.name
        return result

    def _evolve(self, order: int, options: dict[str, Any]) -> Evolution:
        if "levels" in options:
            options["steps"] = options.pop("levels")
        if unknown := options.keys() - inspect.signature(evolve).parameters.keys():
            raise fem.InputError(
                f"{self.name} runs in time, where {', '.join(sorted(unknown))} has no meaning. Leave it out."
            )
        paced = any(map(options.get, _PACES))
        own = {key: value for key, value in self.options.items() if not (paced and key in _PACES)}
        return evolve(self.problem, self.mesh, order, **{"name": self.name, **own, **options})


def shipped_mesh(name: str) -> fem.Mesh:
    """One of the Gmsh files that come with the examples."""
    return fem.read_mesh(Path(__file__).with_name("meshes") / f"{name}.msh")


def fitting(mesh: fem.Mesh, projections: Mapping[str, Callable]) -> dict[str, Callable]:
    """Those whose tags lie on them. A user's mesh may have another shape than the example's, and must then keep it."""
    found = {}
    for tag in (tag for tag in projections if tag in mesh.facet_tags):
        facets = mesh.facet_tags[tag]
        x = mesh.points[mesh.facets[facets].ravel()].T
        if np.abs(np.asarray(projections[tag](x)) - x).max() < _ON_ITS_SHAPE * mesh.facet_diameters[facets].max():
            found[tag] = projections[tag]
    return found


def with_images(half: fem.Mesh, apart: np.ndarray, beyond: np.ndarray) -> fem.Mesh:
    """With a copy of each cell and tag, in which the vertices that are `apart` from the mirror lie at `beyond`."""
    images = np.where(apart, len(apart) + np.cumsum(apart) - 1, np.arange(len(apart)))
    tags = {tag: np.r_[half.facets[facets], images[half.facets[facets]]] for tag, facets in half.facet_tags.items()}
    return fem.Mesh(np.r_[half.points, beyond], np.r_[half.cells, images[half.cells]], tags)


def graded_box(divisions: int, dim: int = 2, side: float = 1.0) -> fem.Mesh:
    """A square or a cube that is finer towards its walls."""
    return fem.transform(fem.box(divisions, dim=dim), lambda x: side * (1 - np.cos(np.pi * x)) / 2)
