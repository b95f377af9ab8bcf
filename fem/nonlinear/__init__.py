"""Solves the equations of a weak form."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack

from fem.distributed import together
from fem.errors import InputError, SolveError
from fem.field import Field
from fem.forms import Form
from fem.nonlinear.newton import newton_steps
from fem.nonlinear.picard import picard_steps
from fem.nonlinear.steps import Linearisation
from fem.system import System

# The default tolerance and number of steps of each method.
_METHODS = {"newton": (1e-6, 40), "picard": (1e-7, 200)}

_ADVICE = (
    "Start closer to the solution, by continuation from a milder problem (more viscosity, less forcing); "
    "or refine the mesh; or allow more steps."
)


def solve(
    form: Form,
    unknowns: Mapping[str, Field],
    *,
    method: str = "newton",
    blocks: Sequence[Sequence[str]] | None = None,
    degree: int | None = None,
    step_tolerance: float | None = None,
    max_steps: int | None = None,
    solver: str | None = None,
    on_step: Callable[[float], None] | None = None,
    seconds: dict[str, float] | None = None,
) -> list[float]:
    """Solve `form` = 0 for the `unknowns`, starting from their present coefficients and leaving the result in them.

    Parameters
    ----------
    form : Form
    unknowns : dict of str to Field
    method : {"newton", "picard"}
    blocks : list of lists of str, optional
        For Picard's iteration, the unknowns that are solved for together, in order; by default all at once.
    degree : int, optional
        Of the quadrature; by default twice that of the elements, plus two.
    step_tolerance : float, optional
        Stop when no field changes by more than this fraction of its size: 1e-6 for Newton, 1e-7 for Picard.
    max_steps : int, optional
        40 for Newton, 200 for Picard.
    solver : str, optional
        The linear solver, one of `fem.SOLVERS`.
    on_step : callable, optional
        Called with the relative size of each step.
    seconds : dict, optional
        Receives the linear solver's time for "ordering", "factorisation" and "iteration".

    Returns
    -------
    list of float
        The relative size of each step.

    Raises
    ------
    SolveError
        If the iteration does not converge. It carries the steps and the last iterate.
    """
    if method not in _METHODS:
        raise InputError(f"There is no method {method!r}; choose from {', '.join(_METHODS)}.")
    tolerance = _METHODS[method][0] if step_tolerance is None else step_tolerance
    limit = _METHODS[method][1] if max_steps is None else max_steps
    if not 0 < tolerance < 1 or limit < 1:
        raise InputError("step_tolerance must lie between 0 and 1, and max_steps must be 1 or more.")
    groups = blocks if blocks and method == "picard" else [list(unknowns)]
    if sorted(name for group in groups for name in group) != sorted(unknowns):
        raise InputError(f"The blocks {groups} must name each of the unknowns {list(unknowns)} once.")
    if degree is None:
        degree = 2 * max(field.space.element.degree for field in unknowns.values()) + 2
    steps: list[float] = []
    try:
        with ExitStack() as stack, together():
            systems = [
                System(form, [unknowns[name] for name in group], degree, lag=method == "picard") for group in groups
            ]
            linear = [Linearisation(system, solver, tolerance) for system in systems]
            for part in linear:
                stack.callback(part.solver.close)
            for size, converged in (
                newton_steps(linear[0], tolerance) if method == "newton" else picard_steps(linear, tolerance)
            ):
                steps.append(size)
                if on_step:
                    on_step(size)
                if converged:
                    break
                if len(steps) >= limit:
                    raise SolveError(f"{method.title()}'s method did not converge in {limit} steps.")
    except SolveError as error:
        if type(error) is SolveError:
            last = f" The last relative steps were {', '.join(f'{s:.1e}' for s in steps[-4:])}." if steps else ""
            error.args = (f"{error}{last} {_ADVICE}",)
        error.steps, error.iterate = steps, dict(unknowns)
        raise
    if seconds is not None:
        seconds.update(
            {phase: sum(part.solver.seconds[phase] for part in linear) for phase in linear[0].solver.seconds}
        )
    return steps
