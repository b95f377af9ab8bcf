"""When an adaptive run stops."""

from dataclasses import asdict, dataclass

import numpy as np

import fem
from estimators.history import History
from fem.errors import require_positive


def _errors(history: History) -> np.ndarray:
    """What a tolerance applies to. For a goal it is the bound, since the estimate may be low."""
    return history.column("goal_bound" if "goal_bound" in history[0].estimators else history.estimator)


@dataclass(frozen=True)
class Limits:
    """The most solves, the most dofs after the first level, and the estimated error that is small enough."""

    levels: int | None
    max_dofs: int | None
    tolerance: float | None

    def check(self, endless: bool) -> None:
        """`endless` tells that neither the dofs nor the error can be counted on to end the run."""
        if all(limit is None for limit in asdict(self).values()):
            raise fem.InputError("Say when to stop: give levels, max_dofs or tolerance.")
        if self.levels is None and endless:
            raise fem.InputError("A run that steps in time, or does not refine, needs levels to tell it when to stop.")
        require_positive(**{name: limit for name, limit in asdict(self).items() if limit not in (None, np.inf)})

    def reached(self, history: History) -> str:
        """The limit that the last level has met, or ""."""
        if self.tolerance is not None and _errors(history)[-1] <= self.tolerance:
            return "tolerance"
        return "levels" if self.levels is not None and len(history) >= self.levels else ""

    def admit(self, dofs: int) -> bool:
        return self.max_dofs is None or dofs <= self.max_dofs

    def bar(self, dofs: int, exact: bool) -> str:
        """Why the next level is not to be solved, or ""."""
        return "exact" if exact else "" if self.admit(dofs) else "max_dofs"

    def passed(self, history: History) -> list[str]:
        """Why a run with these limits would not have come as far as a stored `history`."""
        dofs, errors = history.column("dofs"), _errors(history)
        beyond = {
            f"levels = {self.levels}": self.levels is not None and len(history) > self.levels,
            f"max_dofs = {self.max_dofs}": dofs.max() > dofs[0] and not self.admit(dofs.max()),
            f"tolerance = {self.tolerance}": self.tolerance is not None and (errors[:-1] <= self.tolerance).any(),
        }
        return [f"its {len(history)} levels already go beyond {limit}" for limit, wrong in beyond.items() if wrong]
