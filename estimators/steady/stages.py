"""Solves for a steady state block by block, each by its own route."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

import fem
from estimators.scheme import Scheme, one_after_another
from estimators.steady.onset import Loop
from estimators.steady.route import BUDGET, Route
from fem.errors import BadValueError, warn
from fem.forms.numbering import Numbering
from fem.nonlinear.attempts import Attempts
from fem.nonlinear.iteration import defaults, in_blocks

_SKETCHING, _SKETCHY = 100, 0.1  # the most Newton steps for a first guess, and its tolerance


def reach(
    scheme: Scheme,
    doubts: list[str],
    start: Callable[[], None] | None = None,
    *,
    degree: int,
    method: str = "newton",
    step_tolerance: float | None = None,
    max_steps: int | None = None,
    solver: str | None = None,
    on_step: Callable[[float], None] | None = None,
    seconds: dict[str, float] | None = None,
) -> list[float]:
    """`fem.solve` by a scheme's dynamics. `doubts` gains reasons why the result may not be the state that one sees.

    If the unknowns are at rest, `start` may give them better values.
    """
    steps: list[float] = []
    spent: Counter[str] = Counter()
    budget = BUDGET + (method != "newton") * defaults(method).steps if max_steps is None else max_steps
    stages = one_after_another(scheme)
    sought = [not _at_rest(unknowns) for _, unknowns, _ in stages]
    start = None if any(sought) or max_steps is not None else start
    for (form, unknowns, blocks), given in zip(stages, sought, strict=True):
        prepare = partial(in_blocks, form, unknowns, blocks=blocks, degree=degree, solver=solver)
        with closing(Attempts(prepare, budget, on_step)) as attempt:
            if start and not steps:
                attempt.get_ready(method)  # so that a refusal comes at once
                start()
            loop = partial(Loop, form, unknowns, degree=degree, solver=solver)
            doubts += Route(scheme, form, unknowns, attempt, step_tolerance).run(method, loop, given)
        steps += attempt.steps
        spent.update(attempt.seconds)
    if seconds is not None:
        seconds.update(spent)
    return steps


@dataclass(frozen=True)
class RouteOf:
    """The route of a `scheme` as a `Scheme.strategy`. Release 0.2.0 gave `Flow` one, which programs may call."""

    scheme: Scheme

    def __call__(self, form: fem.Form, unknowns: Mapping, *, blocks: Sequence = (), **options: Any) -> list[float]:
        doubts: list[str] = []
        steps = reach(replace(self.scheme, form=form, unknowns=unknowns, blocks=blocks), doubts, **options)
        if doubts:
            warn(" ".join(doubts), fem.AccuracyWarning)
        return steps


def sketch(scheme: Scheme, degree: int, solver: str | None) -> list[str]:
    """Solve roughly for the first of a scheme's stages, and name its unknowns; none if that fails."""
    form, unknowns, blocks = one_after_another(scheme)[0]
    with suppress(fem.SolveError, BadValueError):
        first = replace(scheme, form=form, unknowns=unknowns, blocks=blocks)
        reach(first, [], degree=degree, step_tolerance=_SKETCHY, max_steps=_SKETCHING, solver=solver)
        return list(unknowns)
    return []


def _at_rest(unknowns: Mapping[str, fem.Field]) -> bool:
    state = Numbering(list(unknowns.values()))
    return np.array_equal(state.read(), state.origin())
