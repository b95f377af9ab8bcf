"""The dofs that a form's conditions fix, and their values."""

from collections.abc import Iterator

import numpy as np

from fem.errors import InputError
from fem.fields.coefficients import coefficient
from fem.fields.expression import scalars
from fem.fields.field import dofs_of, interpolation
from fem.forms.form import FixedLevel, FixedValue, Form, Integral
from fem.forms.level import FreeLevel
from fem.forms.numbering import Numbering
from fem.spaces.interpolation import Interpolation
from fem.symbolic.graph import Scalar
from fem.symbolic.program import Watch


class Constraints:
    """The conditions of a `form` on the fields of a `numbering`; `unknowns` are the dofs of all that is solved for.

    Attributes
    ----------
    free, replaced : ndarray of bool, shape (dofs,)
        Which dofs are solved for, and which have their equation from a `normal_condition`.
    levels : list of FreeLevel
    """

    def __init__(self, form: Form, numbering: Numbering, unknowns: set) -> None:
        self._numbering = numbering
        self.free, self.replaced = np.ones(numbering.size, bool), np.zeros(numbering.size, bool)
        self.levels: list[FreeLevel] = []
        self._given = []
        for part in form._parts:
            if isinstance(part, FixedValue) and numbering.holds(part.field):
                if not len(facets := part.measure.members(numbering.mesh)):
                    continue
                value = coefficient(numbering.mesh, part.value, part.field.shape, name="a fixed value", facets=facets)
                dofs = numbering.on_facets(part.field, part.measure, part.copies)
                if not len(dofs) and (support := part.field.space.support):
                    raise InputError(
                        f"A fixed_value is on facets where its field, which lives on {support}, has no degrees of "
                        "freedom. Name facets that touch it."
                    )
                self._given.append((part, value, dofs))
                self.free[dofs] = False
            elif isinstance(part, FixedLevel) and numbering.holds(part.field):
                self.levels.append(FreeLevel(part, numbering))
                self.free[self.levels[-1].pinned] = False
            elif isinstance(part, Integral) and part.replaces is not None and numbering.holds(part.replaces):
                self.replaced[numbering.on_facets(part.replaces, part.measure)] = True
        self._watches = [Watch(scalars(value)) for _, value, _ in self._given]
        if any(unknowns.intersection(watch.inputs) for watch in self._watches):
            raise InputError(
                "A fixed_value depends on an unknown, but it is interpolated before the solve. Solve for that unknown "
                "first, or put the condition into the form, by a penalty or a multiplier."
            )
        self._fixed = np.unique(np.concatenate([np.empty(0, int), *(dofs for *_, dofs in self._given)]))
        self._values = np.empty(0)
        self._ready: dict[int, Interpolation] = {}
        self._interpolants = [np.empty(0)] * len(self._given)

    def formulas(self) -> list[Scalar]:
        """Those of all the fixed values."""
        return [root for _, value, _ in self._given for root in scalars(value)]

    def transposed(self, weights: np.ndarray) -> Iterator[tuple[list[Scalar], Iterator]]:
        """For the sum of the fixed coefficients by `weights`: each value's formulas, and `Interpolation.transposed`."""
        left = weights.copy()
        for part, value, dofs in reversed(self._given):  # a later value replaces an earlier one
            own, ready = np.zeros(len(left)), interpolation(part.field, value, part.measure)
            own[dofs] = left[dofs]
            left[dofs] = 0
            yield ready.roots, ready.transposed(own[self._numbering.slice_of(part.field)])

    def with_values(self, state: np.ndarray) -> np.ndarray:
        """A copy of `state` with the fixed values, as they were last imposed, and with the levels."""
        state = state.copy()
        state[self._fixed] = self._values
        for level in self.levels:
            level.shift(state)
        return state

    def impose(self) -> bool:
        """Put the values and the levels into the fields, and tell whether the values are new."""
        numbering, state = self._numbering, self._numbering.read()
        if new := any(watch.changed() for watch in self._watches):
            for i, (part, value, dofs) in enumerate(self._given):
                if self._watches[i].changed():
                    if i not in self._ready:  # only data that have inputs will be needed again
                        self._ready[i] = interpolation(part.field, value, part.measure, bool(self._watches[i].inputs))
                    values = self._ready[i](dofs_of(part.field).values)
                    self._interpolants[i] = values[dofs - numbering.slice_of(part.field).start]
                    self._watches[i].note()
                state[dofs] = self._interpolants[i]
            self._values = state[self._fixed]
        numbering.write(self.with_values(state))
        return new
