"""Keeps a nonlinear law from seeing values of a scalar that the exact solution never takes."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from fem.fields.constant import Constant
from fem.fields.expression import Expression, finest_mesh, from_scalars, scalars
from fem.fields.operators import depends_on, slope
from fem.symbolic.graph import node, substitute

State = Mapping[str, Expression]

_FAR = 1e300  # stands for no end
# Of the scalar's range. Laws are changed only this close to its ends, where √c would have no slope.
NARROW = 1e-6


class Window:
    """The range of a scalar within which its laws hold. It is open, and changes nothing, until it is closed.

    Attributes
    ----------
    given : pair of float
        The least and the greatest of the scalar's boundary values.
    share : Constant
        Within this share of the range from each end, a source follows its chord. Continuation lowers it to `NARROW`,
        so all windows of a scheme have the same one.
    holds_a_law, holds_a_source : bool
        Whether any nonlinear law looks through it, and whether a source does.
    """

    def __init__(self, given: Sequence[float], share: Constant) -> None:
        self.given, self.share = given, share
        self._ends = Constant([-_FAR, _FAR, 0.0])
        self.holds_a_law = self.holds_a_source = False

    @property
    def ends(self) -> tuple[float, float, float]:
        """The low end, the high one, and the width of the range, which is zero if the window is open."""
        return tuple(self._ends.value.tolist())

    def close(self, low: float, high: float, width: float) -> None:
        self._ends.value = [max(low, -_FAR), min(high, _FAR), width]

    def open(self) -> None:
        self.close(-np.inf, np.inf, 0.0)

    def _inside(self, phi: Expression, is_source: bool) -> Expression:
        (low, high, width), share = self._ends, self.share if is_source else NARROW
        self.holds_a_law, self.holds_a_source = True, self.holds_a_source or is_source
        return np.clip(phi, low + share * width, high - share * width)  # type: ignore[return-value]

    def _nearer_end(self, phi: Expression, inside: Expression) -> Expression:
        return np.where(phi < inside, self._ends[0], np.where(phi > inside, self._ends[1], inside))  # type: ignore[return-value]


def windows_for(given: Mapping[str, Sequence[float]]) -> dict[str, Window]:
    """From the range of each scalar's boundary values."""
    share = Constant(NARROW)
    return {name: Window(values, share) for name, values in given.items()}


def within_windows(
    law: Callable[[State], Expression], state: State, windows: Mapping[str, Window], is_source: bool
) -> Expression:
    """A `law` at a `state`. If it is nonlinear, the scalars that it depends on are kept within their `windows`.

    Beyond them a coefficient is constant, so that it keeps its sign. A source goes on along its chord, so that it
    drives the scalars back.
    """
    if not windows:
        return law(state)
    # The law is traced once, with symbols that stand for the scalars.
    symbols = {name: Constant(0.0) for name in windows}
    formula = law({**state, **symbols})

    def at(values: State) -> Expression:
        given = {scalars(symbol)[0]: scalars(values[name])[0] for name, symbol in symbols.items()}
        parts = substitute(scalars(formula), lambda symbol: given.get(node(symbol)))
        return from_scalars(parts, formula.shape, finest_mesh([formula, *(state[name] for name in windows)]))

    if not any(depends_on(slope(formula, symbol), *symbols.values()) for symbol in symbols.values()):
        return at(state)
    inside = {name: window._inside(state[name], is_source) for name, window in windows.items()}
    whole = within = at(inside)
    for name, window in windows.items() if is_source else ():
        phi, edge = state[name], inside[name]
        end = window._nearer_end(phi, edge)
        whole = whole + np.where(end != edge, (at({**inside, name: end}) - within) / (end - edge) * (phi - edge), 0)
    return whole
