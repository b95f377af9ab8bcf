"""The solution of a problem on one mesh."""

from __future__ import annotations

import os
import pickle
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import fem
from estimators.clock import is_running, moment_of, set_moment
from estimators.dynamics import close_windows, closed_windows
from estimators.norms import evaluate_norms
from estimators.scheme import Scheme, posed
from fem.fields.facets import is_on_facets
from fem.forms.form import holds
from fem.forms.inputs import Inputs
from fem.forms.numbering import Numbering

if TYPE_CHECKING:
    from estimators.estimate import Estimate
    from estimators.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A converged solution. ``solution["u"]`` is an unknown or a derived field, and iterating gives their names.

    Fields on facets have no values in cells, so iterating leaves them out. A solution keeps the values that each
    `fem.Constant` and each given field had when it was solved, so these may be changed for the next solve.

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
    _doubts: list[str] = field(default_factory=list)  # what the way to it has shown
    _inputs: Inputs | None = None

    def __getitem__(self, name: str) -> Any:
        fields = {**self.scheme.unknowns, **self.scheme.derived}
        if name not in fields:
            raise KeyError(f"The solution has no field {name!r}; it has {', '.join(fields)}.")
        return self._inputs.frozen(fields[name]) if self._inputs and name in self.scheme.derived else fields[name]

    def __iter__(self) -> Iterator[str]:
        fields = {**self.scheme.unknowns, **self.scheme.derived}
        return iter([name for name, value in fields.items() if not is_on_facets(value)])

    def __repr__(self) -> str:
        return (
            f"<Solution of {type(self.problem).__name__}, order {self.order}, {self.dofs} dofs on "
            f"{len(self.mesh.cells)} cells; fields {', '.join(self)}>"
        )

    def __copy__(self) -> Solution:
        return replace(self)

    def __deepcopy__(self, memo: dict) -> Solution:
        """With fields of its own. The problem and the mesh never change, so they are shared."""
        if not holds(self.scheme.form, *self.scheme.unknowns.values()):  # it was loaded without its problem
            return pickle.loads(pickle.dumps(self))
        with as_solved(self):
            scheme = posed(self.problem.discretise(self.mesh, self.order), is_running(self.scheme))
            for name, unknown in scheme.unknowns.items():
                unknown.coefficients = self.scheme.unknowns[name].coefficients
            set_moment(scheme, moment_of(self.scheme))
            close_windows(scheme.dynamics, closed_windows(self.scheme.dynamics))
            return note_inputs(replace(self, scheme=scheme, steps=list(self.steps)))

    @property
    def time(self) -> float:
        """t, which is zero for a steady solution."""
        return self.scheme.clock.time.value if self.scheme.clock else 0.0

    @property
    def dofs(self) -> int:
        """The number of coefficients of all the unknowns."""
        return self.scheme.dofs

    def write(
        self, path: str | os.PathLike[str], estimate: Estimate | None = None, *, walls: bool = False, **options: Any
    ) -> None:
        """Write all unknowns and derived fields, the "indicator" and each "term_NAME" to a ``.vtu`` file for ParaView.

        The `estimate` is computed if it is not given and the model has one. With `walls`, the file has the derived
        fields on facets instead, such as "wall_shear". The options are those of `fem.write_vtu`.
        """
        from estimators.report.paraview import write_solution, write_walls

        if walls:
            write_walls(self, path, **options)
        else:
            write_solution(self, path, estimate, **options)

    @cached_property
    def errors(self) -> dict[str, float]:
        """The model's error norms by name; empty without an exact solution."""
        with as_solved(self):
            return evaluate_norms(self.scheme.errors, self.scheme.degree, self.quadrature)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the mesh and the fields in one file (``.npz``) for `load_solution`."""
        from estimators.storage.results import save_solution

        save_solution(self, path)


def state_of(solution: Solution) -> Numbering:
    """What reads and writes all its unknowns as one vector."""
    return Numbering(list(solution.scheme.unknowns.values()))


def note_inputs(solution: Solution) -> Solution:
    """Make a `solution` keep the present values of the constants and the data fields in its equations."""
    scheme = solution.scheme
    object.__setattr__(solution, "_inputs", Inputs(scheme.form, list(scheme.unknowns.values())))
    return solution


def as_solved(solution: Solution) -> AbstractContextManager[None]:
    """Meanwhile the constants and the data fields have the values that a `solution` was solved with."""
    return solution._inputs.restored() if solution._inputs else nullcontext()
