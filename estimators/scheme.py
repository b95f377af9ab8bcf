"""What a model hands to the solver and to the adaptive loop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

import fem
from estimators.norms import Norm
from estimators.terms import Term

if TYPE_CHECKING:
    from estimators.solution import Solution

Weights = Sequence[str] | Mapping[str, float]
Estimator = Weights | Callable[[Mapping[str, float]], Weights]


@dataclass(frozen=True, eq=False)
class Scheme:
    """A problem on one mesh: its unknowns, its equations, and what can be said about their solution.

    Attributes
    ----------
    unknowns : dict of str to Field
        All on the given mesh, or all on one split of it.
    form : Form
    terms : dict of str to Term
        The parts of the error estimators.
    estimators : dict
        For each estimator the names of its terms; or their weights by name; or a function that finds the weights from
        the terms' sums. The first is the default. Without any, "residual" holds all the terms.
    derived : dict of str to Expression
        Further fields, such as the pressure.
    errors : dict of str to Norm
        Where the exact solution is known. Effectivities use the one named "total".
    blocks : list of lists of str
        The unknowns that Picard's iteration solves for together.
    functionals : dict of str to callable
        Quantities on the boundary, each a function of an array of facet indices.
    parameters : dict of str to float
        Values that the model worked out, such as its stabilisation parameters.
    """

    unknowns: Mapping[str, fem.Field]
    form: fem.Form
    terms: Mapping[str, Term] = field(default_factory=dict)
    estimators: Mapping[str, Estimator] = field(default_factory=dict)
    derived: Mapping[str, fem.Expression] = field(default_factory=dict)
    errors: Mapping[str, Norm] = field(default_factory=dict)
    blocks: Sequence[Sequence[str]] = ()
    functionals: Mapping[str, Callable[[np.ndarray], Any]] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)

    @property
    def mesh(self) -> fem.Mesh:
        """The mesh that the unknowns live on."""
        return next(iter(self.unknowns.values())).mesh

    @property
    def dofs(self) -> int:
        """The number of coefficients of all the unknowns, constrained or not."""
        return sum(unknown.space.size for unknown in self.unknowns.values())


class Problem(ABC):
    """Physics with no mesh in it. To add a model, subclass this and write `discretise`."""

    @abstractmethod
    def discretise(self, mesh: fem.Mesh, order: int) -> Scheme:
        """The scheme of order k on `mesh`, with new unknowns."""

    def default_order(self, dim: int) -> int:
        """The order that is used when none is given."""
        return 1

    def solve(self, mesh: fem.Mesh, order: int | None = None, **options: Any) -> Solution:
        """The same as `estimators.solve` of this problem."""
        from estimators.solution import solve

        return solve(self, mesh, order, **options)
