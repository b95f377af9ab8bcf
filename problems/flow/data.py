"""A flow's coefficients and boundary values as expressions. A function's parameter names say what it depends on."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

import fem
from estimators.internal import Window, as_expression, checked, converted, expression_from, joined, within_windows
from fem import Expression
from problems import laws
from problems.conditions import parts_of
from problems.flow.domain import Domain

# The values of "shear_rate", "u", "speed", "p", perhaps "swirl", and the scalars, by name.
State = Mapping[str, Expression]


@dataclass(frozen=True, eq=False)
class Formula:
    """A coefficient that a `rule` makes from the state and from `parts`, each a coefficient with its number of axes."""

    rule: Callable[..., Any]
    parts: list[tuple[Any, int]]
    scalars: tuple[str, ...]  # those that the rule itself uses


def _call(
    function: Callable[..., Any], parameters: list[tuple[str, str | None]], places: list[Any], values: Any
) -> Any:
    given = {name: values[place] for (name, _), place in zip(parameters, places, strict=True)}

    def call(given: Mapping[str, Any]) -> Any:
        positional = (given[name] for name, key in parameters if not key)
        return function(*positional, **{key: given[name] for name, key in parameters if key})

    try:
        return call(given)
    except (TypeError, ValueError):
        if not isinstance(times := given.get("t"), np.ndarray):
            raise
    # A function may take the time for a number, as `if`, `min` and `math.sin` do.
    if not len(changes := np.flatnonzero(np.diff(times)) + 1):
        return call(given | {"t": float(times.max(initial=0))})
    if len(given) == 1:
        one = (lambda t: function(t=t)) if parameters[0][1] else function
        return np.moveaxis(np.array([one(t) for t in times.tolist()]), 0, -1)
    groups = [slice(*ends) for ends in pairwise([0, *changes.tolist(), len(times)])]
    results = [call({key: v[..., own] for key, v in given.items()} | {"t": float(times[own.start])}) for own in groups]
    return joined(results, [own.stop - own.start for own in groups])


class Data:
    """Turns what a user gave into expressions of x, the time and a `State`."""

    def __init__(self, domain: Domain, time: fem.Constant, scalars: list[str]) -> None:
        self.domain, self.time, self._scalars = domain, time, scalars
        self.windows: dict[str, Window] = {}  # by scalar, once the boundary values are read
        self.used = set[str]()  # what laws have taken from the state

    @property
    def levels(self) -> dict[str, float]:
        """The middle of each scalar's given values, where it starts and from which its size is measured."""
        return {name: sum(window.given) / 2 for name, window in self.windows.items()}

    def _parameters(self, function: Any, name: str, own: str | None) -> list[tuple[str, str | None]]:
        """What each argument of a function is, and its keyword if it needs one."""
        known = [*dict.fromkeys(["x", "t", "shear_rate", *self._scalars, "u", "speed", "p"])]
        known += ["swirl"] * self.domain.swirl
        if isinstance(function, laws.Carreau | laws.Rational):
            return [("shear_rate", None)]
        if isinstance(function, laws.Crowding | laws.HinderedSettling | laws.Compression):
            if not (own or "phi" in known or len(self._scalars) == 1):
                raise fem.InputError(f"Say which scalar the law for {name} depends on, as in lambda c: law(c).")
            return [(own or ("phi" if "phi" in known else self._scalars[0]), None)]
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except ValueError:
            parameters = list(inspect.signature(lambda *arguments: 0).parameters.values())
        needed = [p for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
        if unknown := [p.name for p in needed if p.name not in known]:
            raise fem.InputError(
                f"The function given for {name} has the parameter {unknown[0]!r}. Its parameters' names say what it "
                f"depends on; choose from {', '.join(known)}, as in lambda x: ...."
            )
        return [(p.name, p.name if p.kind is p.KEYWORD_ONLY else None) for p in needed]

    def needs(self, value: Any, name: str = "a coefficient", own: str | None = None) -> set[str]:
        """The names of what `value` depends on."""
        if isinstance(value, Formula):
            return set(value.scalars).union(*(self.needs(part, name, own) for part, _ in value.parts))
        parts = parts_of(value)
        return {key for part in parts if callable(part) for key, _ in self._parameters(part, name, own)}

    def __call__(
        self,
        value: Any,
        shape: tuple[int, ...],
        name: str,
        state: State | None = None,
        *,
        sign: str | None = None,
        facets: np.ndarray | None = None,
        own: str | None = None,
        is_source: bool = False,
    ) -> Expression:
        """The arguments are those of `fem.coefficient`. The ready-made laws take the scalar `own`."""
        mesh, of_scalars = self.domain.mesh, self.needs(value, name, own).intersection(self._scalars)
        advice = ", or give `initial` values if it only fails where the scalars start" if of_scalars else ""
        if isinstance(value, Formula):
            parts = [self(part, (mesh.dim,) * rank, name, state, facets=facets, own=own) for part, rank in value.parts]
            value = value.rule(state, *parts)
        if isinstance(value, Mapping):
            value = {key: 0 if part is None else part for key, part in value.items()}
            if value and ... not in value and not own and not self.domain.fluid.all():
                named = np.concatenate([mesh.tagged_cells(key) for key in value])
                if np.isin(np.flatnonzero(self.domain.fluid), named).all():  # a solid needs no viscosity
                    value[...] = next(iter(value.values()))

        def traced(function: Any, x: np.ndarray) -> Expression:
            needed = self.needs(function, name, own)
            windows = {key: self.windows[key] for key in self._scalars if key in needed and key in (state or ())}
            law = partial(self._function, function, x, shape, name, own)
            return within_windows(law, state or {}, windows, is_source)

        return checked(converted(mesh, 0 if value is None else value, shape, name, facets, traced), name, sign, advice)

    def vector(self, value: Any, name: str, state: State | None = None, facets: np.ndarray | None = None) -> Expression:
        """One like the velocity. With swirl, its third component may be left out."""
        domain, read = self.domain, partial(self, value, name=name, state=state, facets=facets)
        try:
            return read(shape=(domain.components,))
        except fem.InputError as error:
            try:
                other = read(shape=(2 if domain.swirl else 3,))
            except fem.InputError:
                raise error from None
            if not domain.swirl:
                raise fem.InputError(
                    f"{error} A third component is the velocity round the axis of a body of revolution, which needs "
                    "axisymmetric=True and swirl=True."
                ) from None
            return domain.widened(other)

    def _function(
        self, function: Any, x: np.ndarray, shape: tuple[int, ...], name: str, own: str | None, state: State
    ) -> Expression:
        mesh, parameters = self.domain.mesh, self._parameters(function, name, own)
        if not parameters:
            return function()
        random = np.random.default_rng(0)
        inputs: list[Expression] = []
        samples: list[Any] = []
        places: list[Any] = []
        for key, _ in parameters:
            if key == "x":
                places.append(slice(len(inputs), len(inputs) + mesh.dim))
                inputs, samples = [*inputs, *fem.coordinates(mesh)], [*samples, *x]
                continue
            if key == "u" and key in state:
                places.append(slice(len(inputs), len(inputs) + mesh.dim))
                inputs, samples = [*inputs, *state[key]], [*samples, *random.random(x.shape)]
                continue
            if key != "t" and key not in state:
                raise fem.InputError(f"The function given for {name} cannot depend on {key}, only on x and t.")
            places.append(len(inputs))
            self.used.add(key)
            inputs.append(self.time if key == "t" else state[key])
            guesses = random.random(x.shape[1:])
            samples.append(np.full_like(guesses, guesses[0]) if key == "t" else self.levels.get(key, 0.0) + guesses)
        settles = isinstance(function, laws.HinderedSettling) and len(shape) == 1
        shapes = [()] if settles else [shape, ()] if len(shape) == 2 else [shape]
        only_x = [key for key, _ in parameters] == ["x"]
        found = expression_from(
            partial(_call, function, parameters, places),
            as_expression(inputs),
            np.array(samples),
            name,
            shapes,
            np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)]) if only_x else None,
        )
        return -found * self.domain.identity[-1] if settles else found
