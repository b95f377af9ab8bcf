"""A problem together with the mesh and the settings that it is run with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import fem
from estimators import History, Problem, adapt

_LIMITS = ("levels", "max_dofs", "tolerance")


@dataclass(frozen=True, eq=False)
class Example:
    """A ready-made run.

    Attributes
    ----------
    problem : Problem
    mesh : Mesh
    order : int
    options : dict
        Its default arguments for `estimators.adapt`.
    start : callable, optional
        Finds the first level's starting values from (mesh, order, solver=...), for example by continuation.
    name : str
    """

    problem: Problem
    mesh: fem.Mesh
    order: int
    options: Mapping[str, Any] = field(default_factory=dict)
    start: Callable[..., Any] | None = None
    name: str = ""

    def run(self, order: int | None = None, **options: Any) -> History:
        """Run it, with `options` of `estimators.adapt` in place of its own. A limit given here replaces all of its."""
        order = self.order if order is None else order
        dropped = ["fraction"] if options.get("marking") not in (None, self.options.get("marking", "doerfler")) else []
        if any(options.get(limit) is not None for limit in _LIMITS):
            # Time steps go on whatever the mesh does, so only their own number replaces them.
            dropped += ["tolerance"] if "update" in self.options else _LIMITS
        chosen = {key: value for key, value in self.options.items() if key not in dropped} | options
        if self.start and "initial" not in options:
            chosen["initial"] = partial(self.start, self.mesh, order, solver=chosen.get("solver"))
        return adapt(self.problem, self.mesh, order, **{"name": self.name, **chosen})
