"""Solves a problem on one mesh."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

import fem
from estimators.norms import evaluate_norms
from estimators.scheme import Problem, Scheme

if TYPE_CHECKING:
    from estimators.estimate import Estimate

# Beyond these, by dimension, the tables of basis products outgrow the memory.
MAX_ORDER = {2: 6, 3: 4}
MAX_QUADRATURE = {2: 100, 3: 40}


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A converged solution. ``solution["u"]`` is an unknown or a derived field, and iterating gives their names.

    Attributes
    ----------
    problem : Problem
    mesh : Mesh
        The one that was given. A model that splits it has its fields on `scheme.mesh`.
    order : int
    scheme : Scheme
    quadrature : int
        The degree that the forms were integrated with.
    steps : list of float
        The relative size of each Newton or Picard step.
    """

    problem: Problem
    mesh: fem.Mesh
    order: int
    scheme: Scheme
    quadrature: int
    steps: list[float] = field(default_factory=list)

    def __getitem__(self, name: str) -> Any:
        fields = {**self.scheme.unknowns, **self.scheme.derived}
        if name not in fields:
            raise KeyError(f"The solution has no field {name!r}; it has {', '.join(fields)}.")
        return fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter({**self.scheme.unknowns, **self.scheme.derived})

    def __repr__(self) -> str:
        return (
            f"<Solution of {type(self.problem).__name__}, order {self.order}, {self.dofs} dofs on "
            f"{len(self.mesh.cells)} cells; fields {', '.join(self)}>"
        )

    def __reduce__(self) -> tuple:
        # A problem holds functions, so another process gets what a file would hold.
        from estimators.storage import decode_solution, encode_solution

        arrays: dict = {}
        return decode_solution, (encode_solution(self, arrays), arrays)

    @property
    def dofs(self) -> int:
        """The number of coefficients of all the unknowns."""
        return self.scheme.dofs

    def write(self, path: str | os.PathLike[str], estimate: Estimate | None = None, **options: Any) -> None:
        """Write all unknowns and derived fields, the "indicator" and each "term_NAME" to a ``.vtu`` file for ParaView.

        The `estimate` is computed if it is not given and the model has one. The options are those of `fem.write_vtu`.
        """
        from estimators.plots import write_solution

        write_solution(self, path, estimate, **options)

    @cached_property
    def errors(self) -> dict[str, float]:
        """The model's error norms by name; empty without an exact solution."""
        return evaluate_norms(self.scheme.errors, _element_degree(self.scheme), self.quadrature)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the mesh and the fields in one file (``.npz``) for `load_solution`."""
        from estimators.storage import save_solution

        save_solution(self, path)


def _element_degree(scheme: Scheme) -> int:
    return max(unknown.space.element.degree for unknown in scheme.unknowns.values())


def discretise(problem: Problem, mesh: fem.Mesh, order: int | None, quadrature: int | None) -> Solution:
    """A solution that is yet to be solved for, after checking the arguments."""
    if not isinstance(problem, Problem) or not isinstance(mesh, fem.Mesh):
        raise fem.InputError(
            f"Expected a problem and then a mesh, but got {type(problem).__name__} and {type(mesh).__name__}. "
            "Read a mesh file with fem.read_mesh."
        )
    order = problem.default_order(mesh.dim) if order is None else order
    for name, value, limit in (("order", order, MAX_ORDER), ("quadrature degree", quadrature or 0, MAX_QUADRATURE)):
        if not isinstance(value, int | np.integer) or not 0 <= value <= limit[mesh.dim]:
            raise fem.InputError(
                f"The {name} is {value!r}; in {mesh.dim}D give a whole number from 0 to {limit[mesh.dim]}."
            )
    scheme = problem.discretise(mesh, int(order))
    return Solution(problem, mesh, int(order), scheme, max(int(quadrature or 0), 2 * _element_degree(scheme) + 2))


def converge(solution: Solution, initial: Solution | Mapping[str, Any] | None, **options: Any) -> Solution:
    """Solve for the unknowns of a fresh `solution`."""
    scheme = solution.scheme
    if isinstance(initial, Solution):
        initial = {name: initial[name] for name in initial if name in scheme.unknowns}
    for name, value in (initial or {}).items():
        if name not in scheme.unknowns:
            raise fem.InputError(f"There is no unknown {name!r} to start from; there are {', '.join(scheme.unknowns)}.")
        scheme.unknowns[name].interpolate(value)
    solution.steps.extend(
        fem.solve(scheme.form, scheme.unknowns, blocks=scheme.blocks, degree=solution.quadrature, **options)
    )
    return solution


def solve(
    problem: Problem,
    mesh: fem.Mesh,
    order: int | None = None,
    *,
    initial: Solution | Mapping[str, Any] | None = None,
    quadrature: int | None = None,
    **options: Any,
) -> Solution:
    """Solve a problem on one mesh.

    Parameters
    ----------
    problem : Problem
    mesh : Mesh
    order : int, optional
        k, from 0 to 6 in 2D and to 4 in 3D. The default is 1, or the lowest stable order if that is higher.
    initial : Solution, or dict of values by unknown, optional
        Where the iteration starts; by default zero. It may belong to another mesh or order.
    quadrature : int, optional
        The least degree for forms, errors and estimators. Without it, forms and estimators use 2k + 4.
    **options
        `method`, `solver`, `step_tolerance`, `max_steps`, `on_step` and `seconds` of `fem.solve`.

    Raises
    ------
    fem.InputError
        For a mistake in the problem.
    fem.SolveError
        If the iteration does not converge.
    """
    return converge(discretise(problem, mesh, order, quadrature), initial, **options)
