"""The derivatives of functionals of a solution by the data of its equations, from one adjoint solve for each.

With equations R(x, θ) = 0 and the adjoint z of a functional J, the Lagrangian J - z·R has the derivative dJ/dθ while
x stays as it is. So no derivative takes a further solve.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fem.fields.expression import Expression, scalars
from fem.fields.field import Field, dofs_of
from fem.forms.constraints import Constraints
from fem.forms.form import Form
from fem.forms.gradient import Integrals, gradient
from fem.forms.integration import Integration
from fem.forms.numbering import Numbering
from fem.forms.slopes import Slopes, tested
from fem.forms.system import System
from fem.nonlinear.adjoint import transposed_solver
from fem.runtime.distributed import together
from fem.runtime.progress import report

_ACCURACY = 1e-9

Stage = tuple[Form, Mapping[str, Field]]


def total(integrals: Integrals, degree: int) -> float:
    return sum(Integration(*integral, degree, trusted=True)() for integral in integrals)


class Lagrangians:
    """Those of some `goals` at a solution. Each of the `stages` of its equations holds no unknown of a later one.

    The methods take the same equations and goals with other data, and with unknowns that hold the solution.

    Attributes
    ----------
    values : ndarray, shape (2, goals)
        With the data as they are; and the goals themselves.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        unknowns: Mapping[str, Field],
        goals: Sequence[Integrals],
        degree: int,
        solver: str | None,
    ) -> None:
        whole, self._degree = Numbering(list(unknowns.values())), degree
        self._adjoints, terms = np.zeros((len(goals), whole.size)), [list(goal) for goal in goals]
        self.values = np.tile([total(goal, degree) for goal in goals], (2, 1))
        for number, (form, own) in reversed(list(enumerate(stages))):
            numbering = Numbering(list(own.values()))
            loads = [gradient(integrals, numbering, degree) for integrals in terms]
            if not np.any(loads):
                continue
            report(step="the adjoint")
            with together():
                system = System(form, numbering.fields, degree)
                residual = numbering.gather(system.cell_residuals())
                with transposed_solver(system, solver) as linear:
                    found = np.array([system.expand(linear.solve(system.restrict(load), _ACCURACY)) for load in loads])
            self._adjoints[:, np.concatenate([np.r_[whole.slice_of(field)] for field in own.values()])] = found
            self.values[0] -= found @ residual
            for integrals, z in zip(terms, found, strict=True):
                integrals += tested(form, numbering, system.replaced, -z) if number else []

    def at(self, form: Form, unknowns: Mapping[str, Field], goals: Sequence[Integrals]) -> np.ndarray:
        """As `values`. The form's conditions are put into the unknowns."""
        with together():
            system = System(form, list(unknowns.values()), self._degree, linearised=False)
            residual = system.numbering.gather(system.cell_residuals())
        plain = np.array([total(goal, self._degree) for goal in goals])
        return np.array([plain - self._adjoints @ residual, plain])

    def slopes(
        self, form: Form, unknowns: Mapping[str, Field], goals: Sequence[Integrals], data: Sequence[Expression]
    ) -> list[np.ndarray]:
        """The derivatives by each of the `data`, which are constants and fields; shape (goals, its values)."""
        numbering, rows = Numbering(list(unknowns.values())), []
        constraints = Constraints(form, numbering, set(map(dofs_of, numbering.fields)))
        for goal, z in zip(goals, self._adjoints, strict=True):
            found, terms = Slopes([scalars(part)[0] for part in data]), [*goal]
            terms += tested(form, numbering, constraints.replaced, -z)
            found.add_integrals(numbering.mesh, terms, self._degree)
            if found.reads(constraints.formulas()):
                reactions = gradient(terms, numbering, self._degree)
                for level in constraints.levels:
                    level.balance(reactions)
                found.add_fixed_values(constraints, reactions)
            rows.append(found.totals)
        return [np.array(column) for column in zip(*rows, strict=True)]
