"""Solves the implicit stages of steps in time, block by block, and tells how their solutions respond to a change."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

import fem
from estimators.clock import Moment, contents, kept_by_clock, moving, set_moment
from estimators.problem import converge
from estimators.scheme import one_after_another
from estimators.solution import Solution
from fem.errors import BadValueError
from fem.fields.expression import scalars
from fem.fields.field import ones
from fem.fields.operators import slope
from fem.forms.inputs import watch_of
from fem.forms.integration import Integration
from fem.forms.numbering import Numbering
from fem.nonlinear.equations import Equations
from fem.nonlinear.iteration import iterate
from fem.spaces.interpolation import Projection

_FINEST = 1e-10  # of the iteration's tolerances for the sake of a content
_LEAST_DAMPING = 1e-4  # of Newton's step; a shorter step in time does better than less


class Stage(NamedTuple):
    """Its rates are shift × (held - past), where `held` is what `Stages.held` gives at its solution `values`."""

    time: float
    shift: float
    past: np.ndarray
    values: np.ndarray
    held: np.ndarray

    @property
    def slope(self) -> np.ndarray:
        return self.shift * (self.held - self.past)


class Stages:
    """For the unknowns of a `solution`. Vectors hold the coefficients of all of them.

    Attributes
    ----------
    accuracy : float
        The nonlinear solver's tolerance.
    iterations : int
        Its iterations so far.
    moving : dict of str to slice
        Where the unknowns that have a rate are in a vector.
    blocks : list of Equations
        Those that are being solved. A first block that has come to rest is left out.
    """

    def __init__(self, solution: Solution, accuracy: float, options: dict[str, Any]) -> None:
        self.solution, self.scheme, self.unknowns = solution, (scheme := solution.scheme), scheme.unknowns
        self.accuracy, self._options, self.iterations = accuracy, options, 0
        self.numbering, degree = Numbering(list(self.unknowns.values())), solution.quadrature
        self.parts = dict(zip(self.unknowns, self.numbering.slices, strict=True))
        self.moving = {name: self.parts[name] for name in moving(scheme)}
        forms = one_after_another(scheme)
        self.blocks = self._all = [
            Equations(form, own, degree, options.get("solver"), "chord") for form, own, _ in forms
        ]
        self._shifts: dict[Equations, float] = {}  # that the factors are for
        self._contents = {
            name: Projection(self.unknowns[name].space, scalars(content), degree, repeated=True)
            for name, content in contents(scheme).items()
        }
        self._capacities: dict[str, tuple[Integration, Any, Any]] = {
            name: (Integration(slope(content, self.unknowns[name]), fem.dx, degree, repeated=True), np.inf, 0.0)
            for name, content in contents(scheme).items()
        }
        assert scheme.clock
        self._drivers = watch_of(forms[0][0], [*forms[0][1].values(), *kept_by_clock(scheme.clock)])
        self.may_rest = len(forms) > 1 and not self._drivers.reads(scalars(scheme.clock.time))

    def close(self) -> None:
        """Free the factors."""
        for block in self._all:
            block.solver.close()

    def rest(self) -> None:
        """Leave the first block as it is, until its data change."""
        self._all[0].solver.release()
        self._drivers.note()
        self.blocks, self._all[0].wear = self._all[1:], np.inf

    @property
    def is_resting(self) -> bool:
        return self.blocks is not self._all

    def wake(self) -> bool:
        """Whether a block that rested must be solved again."""
        if woken := self.is_resting and self._drivers.changed():
            self.blocks = self._all
        return woken

    def write(self, values: np.ndarray) -> None:
        """Into the fields that are being solved for. The others keep what has been computed from them."""
        for block in self.blocks:
            for name, field in block.unknowns.items():
                field.coefficients = values[self.parts[name]]

    def held(self) -> np.ndarray:
        """The unknowns' present coefficients; or those of the content's projection, for one that has a content."""
        values = self.numbering.read()
        for name, projection in self._contents.items():
            values[self.parts[name]] = projection()
        return values

    def set(self, time: float, shift: float, past: np.ndarray, cut: np.ndarray | None = None) -> None:
        """The clock."""
        cuts = {} if cut is None else {name: cut[part] for name, part in self.moving.items() if cut[part].any()}
        pasts = {name: past[part] for name, part in self.moving.items()}
        for name in pasts.keys() & self._all[0].unknowns.keys() if self.is_resting else ():
            pasts[name] = self.held()[self.parts[name]] if name in self._contents else self.unknowns[name].coefficients
        set_moment(self.scheme, Moment(time, shift, pasts, cuts, list(self._contents)))

    def measure_from(self, levels: Mapping[str, float]) -> None:
        """Give these `levels` to the scalars that have none, so that the iteration is blind to the zero of a scale."""
        for block in self._all:
            for name in levels.keys() & block.unknowns.keys():
                if not (origin := block.origin[block.numbering.slice_of(self.unknowns[name])]).any():
                    origin += levels[name] * ones(self.unknowns[name].space)

    def noise(self) -> dict[str, float]:
        """For each unknown, the norm of the coefficients below which the solver sees only rounding errors."""
        return {name: value for b in self._all for name, value in zip(b.unknowns, b.noise.tolist(), strict=True)}

    def _count(self, size: float) -> None:
        self.iterations += 1

    def _contrast(self, block: Equations) -> float:
        """A cell's greatest capacity so far over its least. An error in the scalar may be so much more in content."""
        contrast = 1.0
        for name in self._capacities.keys() & block.unknowns.keys():
            capacity, least, most = self._capacities[name]
            with suppress(BadValueError):
                found = capacity(per_cell=True) / self.scheme.mesh.cell_measures
                least, most = np.minimum(least, found), np.maximum(most, found)
            self._capacities[name] = capacity, least, most
            contrast = max(contrast, min(np.max(most / np.maximum(least, 1e-300)), 1 / _FINEST))
        return contrast

    def solve(self, time: float, shift: float, past: np.ndarray, guess: np.ndarray) -> Stage:
        self.set(time, shift, past)
        self.write(guess)
        for block in self.blocks:
            if shift != self._shifts.get(block):  # with other factors, an iterate would not conserve the scalars
                block.wear, self._shifts[block] = np.inf, shift
            most, before = self._options.get("max_steps"), 0.0
            while (contrast := self._contrast(block)) > 2 * before:
                accuracy, before = max(self.accuracy / contrast, min(self.accuracy, _FINEST)), contrast
                iterate([block], "chord", accuracy, most, self._count, _LEAST_DAMPING, everywhere=False)
        return Stage(time, shift, past, self.numbering.read(), self.held())

    def settle(self, time: float, instant: float) -> Stage:
        """Let the unknowns meet their constraints, by a step of backward Euler that is too short to do more."""
        values, past = self.numbering.read(), self.held()
        try:
            return self.solve(time + instant, 1 / instant, past, values)
        except fem.SolveError as error:
            if type(error) is not fem.SolveError:
                raise
        # What has no rate is a steady problem, which the model may know how to reach.
        self.write(values)
        converge(self.solution, None, **self._options)
        return Stage(time + instant, 1 / instant, past, self.numbering.read(), self.held())

    def renew(self, stage: Stage) -> None:
        """Factorise at a `stage`."""
        self.restore(stage)
        for block in self.blocks:
            block.system.refresh()
            block.renew()
            self._shifts[block] = stage.shift

    def restore(self, stage: Stage) -> None:
        self.write(stage.values)
        self.set(stage.time, stage.shift, stage.past)


class Response:
    """How a `stage` changes with its past, to the `accuracy` of a linear solve. It leaves the fields changed.

    That is (shift M + J)⁻¹ shift M, which leaves out what is stiff or constrained.
    """

    def __init__(self, stages: Stages, stage: Stage, accuracy: float) -> None:
        self._stages, self._stage, self._accuracy = stages, stage, accuracy
        stages.restore(stage)
        self._residuals = [self._residual(block) for block in stages.blocks]

    @staticmethod
    def _residual(block: Equations) -> np.ndarray:
        block.system.refresh()
        return block.system.residual()

    def __call__(self, push: np.ndarray, guess: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The change of the values and of what is held. With a `guess` of the first, old factors matter less."""
        stages, stage = self._stages, self._stage
        stages.set(stage.time, stage.shift, stage.past + push)
        stages.write(stage.values + guess)
        for block, before in zip(stages.blocks, self._residuals, strict=True):
            step = block.correction(self._residual(block) - before, self._accuracy)
            block.numbering.write(block.numbering.read() + step)
        return stages.numbering.read() - stage.values, stages.held() - stage.held

    def of_held(self, change: np.ndarray) -> np.ndarray:
        """What a `change` of the values does to what is held."""
        self._stages.write(self._stage.values + change)
        return self._stages.held() - self._stage.held
