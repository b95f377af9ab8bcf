"""The six models with exact solutions, for the tests that hold for all of them."""

import numpy as np

import problems
from problems import Outflow, ScalarFlux, ScalarOutflow, ScalarValue, Traction, Velocity
from problems.examples.verification import problem_for

MODELS = ["forchheimer", "navier-stokes", "boussinesq", "sedimentation", "banach-boussinesq", "banach-oberbeck"]


def lowest_order(model, dim):
    return dim - 1 if model.startswith("banach") else 0


def with_every_condition(model, dim):
    """The verification problem with all six kinds of boundary condition."""
    boundary = {"right": Outflow(), "bottom": Traction(), ...: Velocity()}
    return problem_for(model, dim, boundary, {"top": ScalarFlux(), "right": ScalarOutflow(), ...: ScalarValue()})


def with_polynomial_solution(problem):
    """Linear u and scalars, so that with constant laws, or any law of ∇u, all fields are at most quadratic."""
    linear = {
        "u": lambda x: [0.3 * x[0] + x[-1] + 0.1, 0.5 * x[0] - 0.3 * x[1], 0.2 * x[0]][: len(x)],
        "p": lambda x: x[0] * x[1],
        "phi": lambda x: 0.2 + 0.3 * x[0] + 0.1 * x[-1],
        "phi1": lambda x: x[0] - x[-1],
        "phi2": lambda x: 2 + x[1],
    }
    problem = problem.replace(exact={name: linear[name] for name in problem.exact})
    K = lambda x: np.eye(len(x)) + np.triu(np.full((len(x), len(x)), 0.2))  # noqa: E731
    if isinstance(problem, problems.BanachOberbeck):
        return problem.replace(
            viscosity=0.8, scalars=[problems.Scalar(diffusivity=K, boundary=s.boundary) for s in problem.scalars]
        )
    if isinstance(problem, problems.Boussinesq | problems.BanachBoussinesq):
        return problem.replace(viscosity=0.8, diffusivity=K)
    if isinstance(problem, problems.Sedimentation):
        return problem.replace(viscosity=lambda phi: 1 + phi)
    return problem
