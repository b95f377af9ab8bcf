"""Keeps a scalar within the bounds that its equation has, after each step in time.

A bound need only hold where the scalar comes near it. Cells that pass it are scaled towards their means (Zhang and
Shu, J. Comput. Phys. 229, 2010), which keeps the content of each.
"""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

import fem
from estimators.clock import contents
from estimators.drivers.contents import fill
from estimators.ranges import BoundedScalar, first_zero
from estimators.scheme import Scheme
from fem.fields.field import ones
from fem.fields.operators import depends_on
from fem.forms.gradient import cell_moments

# Shares of the range. A smooth solution stays within the slack of its bounds, and is never touched. Cells that are
# beyond the reach of a bound cannot have broken it. A bound is found to the resolution.
_SLACK, _REACH, _RESOLUTION = 1e-3, 0.2, 1e-5
_ROUNDING = 1e-9  # of a value, and of the content that a step moves


class Limiter(BoundedScalar):
    """For one unknown of a `scheme`. It keeps the present bounds in `notes`, which outlast the mesh."""

    def __init__(self, scheme: Scheme, name: str, degree: int) -> None:
        assert scheme.clock
        super().__init__(scheme, name)
        self._scheme, self._degree = scheme, degree
        self._time, self._near = scheme.clock.time, fem.Field(fem.Space(scheme.mesh, "DG", 0))

    @cached_property
    def gains(self) -> list[tuple[fem.Expression, fem.Measure]]:
        """Only near the cells where a bound is at stake."""
        mesh, near = self.field.mesh, self._near
        gains = []
        for gain, over in self.dynamics.bounds[self.name].gains:
            one_sided = over.of_cells or (mesh.facet_cells[over.members(mesh), 1] < 0).all()
            gains.append((gain * (near if one_sided else fem.average(near)), over))
        return gains

    def _bound(
        self, old: float, extremes: np.ndarray, sign: int, times: Sequence[float], spread: float, volume: float
    ) -> float:
        """The tightest that holds from the `old` bound to the farthest of the cells' `extremes`; or else the latter."""
        farthest = sign * (sign * extremes).max()
        varying = any(depends_on(gain, self._time) for gain, _ in self.gains)
        # What a source did during the step may have moved on.
        self._near.coefficients = varying | (sign * (old - extremes) < _REACH * spread)
        try:
            for self._time.value in times if varying else times[-1:]:
                push = cache(partial(self.push, sign, _ROUNDING * spread * volume / np.ptp(times)))
                if old != farthest and push(old):
                    # From just inside, since a zero that was found for a shorter step may need finding again.
                    found = first_zero(push, old - sign * _RESOLUTION * spread, farthest, _RESOLUTION * spread)
                    old = farthest if found is None else found
        finally:
            self._time.value = times[-1]
        return float(old)

    def begin(self, notes: dict, initial: Mapping[str, Any]) -> None:
        """Take the bounds of the initial data, which their interpolant overshoots at a step."""
        given = fem.coefficient(self.field.mesh, initial.get(self.name, self.field))
        values = given.in_cells(np.vstack([self.points, self.field.space.element.points]))
        values = np.append(values, self.dynamics.bounds[self.name].interval)
        notes[self.name] = float(values.min()), float(values.max())
        self(notes, [0.0])

    def __call__(self, notes: dict, times: Sequence[float]) -> bool:
        """After a step through these `times`. It tells whether the next step is to start from the change."""
        field, mesh, (low, high) = self.field, self.field.mesh, notes[self.name]
        coefficients = field.coefficients.reshape(len(mesh.cells), -1)
        samples = self.samples()
        least, most = samples.min(axis=1), samples.max(axis=1)
        spread = max(high, most.max()) - min(low, least.min())
        slack = max(_SLACK * spread, _ROUNDING * max(abs(low), abs(high)))
        if least.min() >= low - slack and most.max() <= high + slack:
            return False
        moments = cell_moments(field.space, self.dynamics.capacities.get(self.name, 1.0), 2 * field.space.order + 2)
        one = ones(field.space)[: len(self.basis)]
        if not ((volumes := moments @ one) > 0).all():  # without a capacity it has no content to keep
            return False
        if least.min() < low - slack and np.ptp(times):
            low = self._bound(low, least, -1, times, spread, volumes.sum())
        if most.max() > high + slack and np.ptp(times):
            high = self._bound(high, most, 1, times, spread, volumes.sum())
        notes[self.name] = low, high
        if least.min() >= low - slack and most.max() <= high + slack:
            return False

        # With half the slack, so that the next step may well pass.
        means, low, high = (moments * coefficients).sum(axis=1) / volumes, low - slack / 2, high + slack / 2
        if not self.gains and not low <= (mean := np.average(means, weights=volumes)) <= high:
            raise fem.InputError(
                f"At t = {times[-1]:.6g} the mean of {self.name} is {mean:.6g}, which is beyond its bounds. Give its "
                "Bounds a wider interval, or the gains that move them."
            )
        targets = np.clip(means, low, high)
        surplus = volumes @ (means - targets)
        # What was cut off goes to the cells that are far from both bounds, which are those of the front.
        room = (targets - low) * (high - targets)
        targets += surplus * room / (volumes @ room or 1.0)
        with np.errstate(all="ignore"):
            scales = np.fmin(np.fmin((targets - low) / (means - least), (high - targets) / (most - means)), 1)
        varying = np.clip(scales, 0, 1)[:, None] * (coefficients - np.outer(means, one))
        content = contents(self._scheme).get(self.name)
        held = None if content is None else np.array([fem.integrate(content, degree=self._degree)])
        field.coefficients = (np.outer(targets, one) + varying).ravel()
        if held is not None:  # it is not linear in the scalar
            fill(self._scheme, self.name, self._degree, np.zeros(len(room), int), held, room)
        # Diffusion mends an overshoot by itself, and would take a flatter cell at a wall for a reason to add more.
        peclet = fem.integrate(fem.coefficient(mesh, self.dynamics.bounds[self.name].peclet), degree=2, per_cell=True)
        return bool((peclet > mesh.cell_measures)[(scales < 1) | (targets != means)].any())
