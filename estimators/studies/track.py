"""A family of one parameter as the equations of a curve, with the rates of its disturbances."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

import fem
from estimators.clock import Clock
from estimators.dynamics import close_windows, closed_windows
from estimators.problem import converge, for_time
from estimators.solution import Solution, note_inputs, state_of
from estimators.studies.family import Family, take_over
from estimators.studies.stability import hold_still, pencil_of
from fem.fields.field import test_function
from fem.forms.system import System
from fem.nonlinear.equations import Equations
from fem.nonlinear.pencil import NoMassError, Pencil
from fem.runtime.distributed import together

_ACCURACY = 1e-8  # of the solves for modes
_SAME = 1e-9  # of the terms in a residual
_PROBE = 0.37  # the share of the way at which a constant is tested


def _with_some_mass(solution: Solution) -> Solution:
    """For equations without rates. Any mass shows where they are singular, though none tells what is stable."""
    scheme, clock = solution.scheme, Clock()
    inside = [field for field in scheme.unknowns.values() if not field.space.element.facets_only]
    form = scheme.form + sum(fem.inner(clock.rate(field), test_function(field)) for field in inside) * fem.dx
    return replace(solution, scheme=replace(scheme, form=form, clock=clock))


class Track:
    """The parameter goes from `start` to `stop` as a share goes from 0 to 1; by factors if both have one sign.

    Where a constant can stand for the parameter, one scheme serves for all its values. Or else each has its own.

    Attributes
    ----------
    has_rates : bool
        Whether the problem says how it changes in time, so that its stability is known.
    damping : float
        A small rate. Newton's method takes steps of its inverse in pseudo-time, so no Jacobian is quite singular.
    """

    def __init__(self, family: Family, start: float, stop: float, initial: Any) -> None:
        self._family, self._ends, (self._name,) = family, (start, stop), family.start
        self._solver, self.damping = family.options.get("solver"), 0.0
        first = family.pose(family.start, in_its_place=for_time)
        self.first = first if initial is True else converge(first, initial, as_it_is=bool(initial), **family.options)
        self.has_rates = True
        try:
            pencil_of(first, self._solver, _ACCURACY).close()
        except NoMassError:
            self.has_rates = False
        self._kept: dict[type, tuple[Solution, Any]] = {}
        self._constant, self._traced = fem.Constant(start), None
        if not family.shapes:
            with suppress(Exception):  # whatever a family does with what it takes for a number
                self._traced = self._trace()

    def parameter(self, share: float) -> float:
        start, stop = self._ends
        if share == 1:
            return stop
        return float(start * (stop / start) ** share if start * stop > 0 else start + share * (stop - start))

    def share(self, parameter: float) -> float:
        start, stop = self._ends
        with np.errstate(all="ignore"):
            ratio = np.log(parameter / start) / np.log(stop / start) if start * stop > 0 else np.nan
        return float(ratio if start * stop > 0 else (parameter - start) / (stop - start))

    def _pose(self, parameter: Any) -> Solution:
        with warnings.catch_warnings(action="ignore"):
            solution = self._family.pose({self._name: parameter}, self.first.mesh, for_time)
        close_windows(solution.scheme.dynamics, closed_windows(self.first.scheme.dynamics))
        return solution

    def _trace(self) -> Solution | None:
        """The scheme with a constant, if its equations are the family's own at another value too."""
        traced, plain = self._pose(self._constant), self._pose(value := self.parameter(_PROBE))
        self._constant.value, state = value, state_of(self.first).read()
        rough = state + 1e-3 * np.random.default_rng(0).random(len(state)) * (state - state_of(self.first).origin())
        rough += 1e-3 * np.random.default_rng(1).random(len(state)) * (not rough.any())
        (x, r), (y, s) = (self._residual(each, rough) for each in (traced, plain))
        same = all(np.abs(a - b).max() <= _SAME * np.abs(b).max() for a, b in ((x, y), (r, s)))
        return (traced if self.has_rates else _with_some_mass(traced)) if same else None

    def _at(self, state: np.ndarray, share: float) -> Solution:
        if self._traced:
            self._constant.value, solution = self.parameter(share), self._traced
        else:
            solution = self._pose(self.parameter(share))
            solution = solution if self.has_rates else _with_some_mass(solution)
        state_of(solution).write(state)
        hold_still(solution.scheme)
        return solution

    def _residual(self, solution: Solution, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        state_of(solution).write(state)
        with together():
            system = System(solution.scheme.form, state_of(solution).fields, solution.quadrature, linearised=False)
            return system.numbering.read(), system.residual()

    def _renewed(self, kind: type, solution: Solution, make: Any) -> Any:
        """What was made for the last scheme, if that is the same; and else a new one."""
        if (kept := self._kept.get(kind)) and kept[0] is solution:
            return kept[1]
        if kept:
            getattr(kept[1], "solver", kept[1]).close()
        self._kept[kind] = solution, make()
        return self._kept[kind][1]

    def _equations(self, solution: Solution) -> Equations:
        scheme = solution.scheme
        return self._renewed(
            Equations, solution, lambda: Equations(scheme.form, scheme.unknowns, solution.quadrature, self._solver)
        )

    def residual(self, state: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
        if not self._traced:
            return self._residual(self._at(state, share), state)
        system = self._equations(self._at(state, share)).system
        system.refresh()
        return system.numbering.read(), system.residual()

    def equations(self, state: np.ndarray, share: float) -> Equations:
        equations = self._equations(solution := self._at(state, share))
        equations.system.refresh()
        hold_still(solution.scheme, self.damping)
        return equations

    def pencil(self, z: np.ndarray) -> tuple[Solution, Pencil]:
        """At a point of the curve."""
        solution, is_old = self._at(z[:-1], z[-1]), Pencil in self._kept and self._traced
        pencil = self._renewed(Pencil, solution, lambda: pencil_of(solution, self._solver, _ACCURACY))
        if is_old:
            pencil.refresh()
        return solution, pencil

    def solution(self, z: np.ndarray) -> Solution:
        """One of the family's own problem, for the user."""
        solution = self._pose(value := self.parameter(z[-1]))
        state_of(solution).write(z[:-1])
        if not self._family.shapes:
            return note_inputs(solution)
        own = self._family.pose({self._name: value}, in_its_place=for_time)
        if take_over(own, solution):
            return note_inputs(own)
        return converge(own, solution, as_it_is=True, **self._family.options)

    def close(self) -> None:
        for _, kept in self._kept.values():
            getattr(kept, "solver", kept).close()
