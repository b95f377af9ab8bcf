"""Programs as users wrote them for release 0.2.0, with public names only. They stand for theirs, so never edit them."""

import copy
import dataclasses
from collections.abc import Callable

import numpy as np

import estimators
import fem
import problems
from fem import ds, dx, grad
from problems import Flow, Outflow, ScalarFlux, ScalarOutflow, ScalarValue, Transport, Velocity, goals

X = [0.3, 0.6]
CHANNEL = {"left": Velocity(lambda x: [6 * x[1] * (1 - x[1]), 0]), "right": Outflow(), ...: Velocity(0)}
WARM_TOP = {"left": ScalarValue(300), "top": ScalarValue(301), "right": ScalarOutflow(), ...: ScalarFlux(0)}
HEATED = Flow(
    viscosity=lambda T: 0.1 * np.exp(300 - T),
    force=lambda T: [0, T - 300],
    boundary=CHANNEL,
    scalars={"T": Transport(diffusivity=0.1, boundary=WARM_TOP)},
)
SETTLING = Flow(
    viscosity=1,
    force=lambda T: [0, -T],
    boundary=Velocity(0),
    scalars={"T": Transport(diffusivity=1e-3, drift=lambda T: [0, -T * (1 - T)], boundary=ScalarFlux(0))},
)
CONVECTION = problems.Boussinesq(boundary=CHANNEL, scalar_boundary=WARM_TOP, buoyancy=[0, 0.01])


class Heat(estimators.Problem):
    def discretise(self, mesh, order):
        (u, v), clock = fem.unknown(mesh, "P", order), estimators.Clock()
        form = ((clock.rate(u) + u**3) * v + grad(u) @ grad(v)) * dx + fem.fixed_value(u, 1 + clock.time, ds("left"))
        return estimators.Scheme({"u": u}, form, {"jump": estimators.terms.normal_jump(grad(u))}, clock=clock)


def of_a_flow(solution):
    fields = [np.ravel(solution[name].at(X)) for name in solution if name in ("u", "p", "T", "phi")]
    return [*np.concatenate(fields), *problems.force(solution, "top"), problems.scalar_flux(solution, "top")]


@dataclasses.dataclass
class Run:
    """`further` are the options that take it on from where it was stored."""

    driver: Callable
    problem: estimators.Problem
    mesh: fem.Mesh
    options: dict
    further: dict
    figures: Callable = of_a_flow

    def __call__(self, **options):
        return self.driver(self.problem, self.mesh, **self.options | options)


def bulging():
    return fem.curve(fem.box(2), {"bottom": lambda x: np.array([x[0], -0.05 * np.sin(2 * np.pi * x[0])])}, 2)


def steps(**options):
    return {"end": 0.2, "frames": 1} | options, {"end": 0.4}


RUNS = {
    "flow": Run(estimators.adapt, HEATED, bulging(), {"levels": 2, "refine": "none"}, {"levels": 3}),
    "goal": Run(estimators.adapt, HEATED, fem.box(2), {"levels": 1, "goal": goals.at("T", X)}, {"levels": 2}),
    "limited": Run(estimators.evolve, SETTLING, fem.box((1, 4)), *steps(step=0.1, initial={"T": 0.1})),
    "following": Run(estimators.evolve, HEATED, fem.box(2), *steps(order=0, step=0.1, max_dofs=400)),
    "paper-in-time": Run(estimators.evolve, CONVECTION, fem.box(1), *steps(step=0.1)),
    "clock": Run(estimators.evolve, Heat(), fem.box(2), *steps(), lambda solution: [solution["u"].at(X)]),
}


def a_flow_that_needs_continuation():
    solution = Flow(viscosity=1 / 2000, boundary={"top": Velocity([1, 0]), ...: Velocity(0)}).solve(fem.box(4), 2)
    return [*solution["u"].at(X), *problems.force(solution, "bottom")]


def a_layer_that_turns_over():
    walls = {"bottom": ScalarValue(1), "top": ScalarValue(0), ...: ScalarFlux(0)}
    heat = {"T": Transport(diffusivity=1, boundary=walls)}
    return of_a_flow(
        Flow(viscosity=1, force=lambda T: [0, 1e4 * T], boundary=Velocity(0), scalars=heat).solve(fem.box(4))
    )


def a_power_law_by_options():
    seconds, seen = {}, []
    melt = Flow(viscosity=lambda shear_rate: shear_rate**-0.5, boundary=CHANNEL)
    solution = melt.solve(fem.box(2), solver="superlu", step_tolerance=1e-8, on_step=seen.append, seconds=seconds)
    return [solution["p"].at(X), float(seen == solution.steps), len(seconds)]


def the_scheme_of_a_flow_by_hand():
    walls = {"left": ScalarFlux(1), "right": ScalarFlux(-1), ...: ScalarFlux(0)}
    flow = Flow(viscosity=1, boundary=Velocity(0), scalars={"T": Transport(diffusivity=2, boundary=walls)})
    scheme = flow.discretise(fem.box(2), 1)
    fem.solve(scheme.form, scheme.unknowns)
    return [scheme.unknowns["T"].at(X)]


def a_subclass_of_flow_in_time():
    class Warmed(Flow):
        def discretise(self, mesh, order):
            scheme = super().discretise(mesh, order)
            return dataclasses.replace(scheme, derived={"twice": 2 * scheme.unknowns["T"]})

    heat = {"T": Transport(diffusivity=1, source=lambda t: t, boundary=ScalarFlux(0))}
    run = estimators.evolve(Warmed(viscosity=1, boundary=Velocity(0), scalars=heat), fem.box(1), end=1, step=0.5)
    return [copy.deepcopy(run.solution)["twice"].at(X), run.solution.time]


def a_strategy_of_ones_own():
    calls = []

    class Patient(Heat):
        def discretise(self, mesh, order):
            def strategy(form, unknowns, **options):
                calls.append(options["degree"])
                return fem.solve(form, unknowns, **options | {"method": "chord"})

            return dataclasses.replace(super().discretise(mesh, order), strategy=strategy)

    return [Patient().solve(fem.box(2))["u"].at(X), *calls]


def goals_combined():
    goal = 2 * goals.force("top", [1, 0]) - goals.integral(lambda u, T: u[0] * T) / 300 + goals.scalar_flux("top")
    history = estimators.adapt(HEATED, fem.box(2), goal=goal + goals.flow_rate("right"), levels=1)
    return [history.column(name)[-1] for name in ("goal", "goal_error", "goal_bound")]


def a_continuation():
    seen = []
    flow = estimators.continuation(
        lambda reynolds: problems.NavierStokes(viscosity=1 / reynolds, boundary=CHANNEL),
        fem.box(2),
        start=1,
        stop=8,
        on_solution=lambda reynolds, _: seen.append(reynolds),
    )
    return [*seen, *flow["u"].at(X)]


def a_solver_in_a_loop():
    (u, v), load, found = fem.unknown(fem.box(2), "P", 2), fem.Constant(0.0), []
    form = (grad(u) @ grad(v) + (fem.lagged(u**2) * u - load) * v) * dx + fem.fixed_value(u, 0, ds("left"))
    for method in "newton", "picard", "chord":
        with fem.Solver(form, {"u": u}, method=method) as solver:
            for load.value in 1, 2:
                solver.solve(step_tolerance=1e-9)
                found.append(u.at(X))
            found += [float(solver.factorisations > 0), float(solver.factor_bytes > 0), len(solver.seconds)]
    return [*found, *fem.eigenvalues(form, u * v * dx, {"u": u}, count=3)[0]]


PROGRAMS = {
    program.__name__: program
    for program in (
        a_flow_that_needs_continuation,
        a_layer_that_turns_over,
        a_power_law_by_options,
        the_scheme_of_a_flow_by_hand,
        a_subclass_of_flow_in_time,
        a_strategy_of_ones_own,
        goals_combined,
        a_continuation,
        a_solver_in_a_loop,
    )
}
