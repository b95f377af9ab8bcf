"""Runs Newton's, Picard's or the chord method until it converges."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from fem.errors import InputError, SingularError, SolveError
from fem.fields.field import Field
from fem.forms.form import Form
from fem.forms.system import default_degree
from fem.mesh.slivers import sliver_in
from fem.nonlinear.affine import solve_again
from fem.nonlinear.chord import chord_steps
from fem.nonlinear.equations import Equations
from fem.nonlinear.newton import newton_steps
from fem.nonlinear.picard import picard_steps
from fem.runtime.distributed import together
from fem.runtime.progress import report, showing_progress


class Stop(NamedTuple):
    tolerance: float
    steps: int


_METHODS = {"newton": Stop(1e-6, 40), "picard": Stop(1e-7, 200), "chord": Stop(1e-7, 60)}
LEAST_DAMPING = 1e-8  # of Newton's step, below which it has surely stalled

_ADVICE = (
    "Start closer to the solution, by continuation from a milder problem (more viscosity, less forcing); "
    "or refine the mesh; or allow more steps."
)


def defaults(method: str) -> Stop:
    if method not in _METHODS:
        raise InputError(f"There is no method {method!r}; choose from {', '.join(_METHODS)}.")
    return _METHODS[method]


def in_blocks(
    form: Form, unknowns: Mapping[str, Field], method: str, blocks: Any, degree: int | None, solver: str | None
) -> list[Equations]:
    """What a `method` solves one after the other. The arguments are those of `fem.solve`."""
    defaults(method)
    degree = default_degree(form, unknowns) if degree is None else degree
    groups = blocks if blocks and method == "picard" else [list(unknowns)]
    if sorted(name for group in groups for name in group) != sorted(unknowns):
        raise InputError(f"The blocks {groups} must name each of the unknowns {list(unknowns)} once.")
    with together():
        return [
            Equations(form, {n: unknowns[n] for n in group}, degree, solver, method == "picard") for group in groups
        ]


def seconds_of(blocks: Sequence[Equations]) -> dict[str, float]:
    """The time of their linear solvers, by phase."""
    return {phase: sum(block.solver.seconds[phase] for block in blocks) for phase in blocks[0].solver.seconds}


def _steps(blocks: Sequence[Equations], method: str, tolerance: float, damping: float) -> Iterator[tuple[float, bool]]:
    for block in blocks:
        block.begin(tolerance, nearby=method == "chord")
    if len(blocks) == 1 and (size := solve_again(blocks[0])) is not None:
        return iter([(size, True)])
    if method == "picard":
        return picard_steps(blocks, tolerance)
    return (chord_steps if method == "chord" else newton_steps)(blocks[0], tolerance, damping)


def iterate(
    blocks: Sequence[Equations],
    method: str,
    tolerance: float | None,
    limit: int | None,
    on_step: Callable[[float], None] | None,
    least_damping: float = LEAST_DAMPING,
) -> list[float]:
    """The relative size of each step, from the unknowns' present coefficients to a solution; or a `SolveError`."""
    tolerance = defaults(method).tolerance if tolerance is None else tolerance
    limit = defaults(method).steps if limit is None else limit
    if not 0 < tolerance < 1 or limit < 1:
        raise InputError("step_tolerance must lie between 0 and 1, and max_steps must be 1 or more.")
    steps: list[float] = []
    try:
        with together(), showing_progress():
            for size, converged in _steps(blocks, method, tolerance, least_damping):
                steps.append(size)
                report(step=f"{method.title()} step {len(steps)} changed {size:.0e}")
                if on_step:
                    on_step(size)
                if converged:
                    break
                if len(steps) >= limit:
                    raise SolveError(f"{method.title()}'s method did not converge in {limit} steps.")
    except SolveError as error:
        if type(error) in (SolveError, SingularError):
            advice = sliver_in(blocks[0].numbering.mesh) or _ADVICE * (type(error) is SolveError)
            last = f" The last relative steps were {', '.join(f'{s:.1e}' for s in steps[-4:])}." if steps else ""
            error.args = (f"{error}{last} {advice}".rstrip(),)
        error.steps, error.iterate = steps, {name: f for block in blocks for name, f in block.unknowns.items()}
        blocks[0].solved = False
        raise
    blocks[0].solved = True
    return steps
