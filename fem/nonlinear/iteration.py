"""Runs Newton's, Picard's or the chord method until it converges."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fem.errors import (
    AccuracyWarning,
    BadValueError,
    InputError,
    OutOfMemoryError,
    SingularError,
    SolveError,
    point_text,
    warn,
)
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
_FINE = 1e-4  # a looser tolerance asks only for a rough solution
_DEPTH = 3  # of faint parts within faint parts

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
        return [Equations(form, {n: unknowns[n] for n in group}, degree, solver, method) for group in groups]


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


def _settle_faint_parts(blocks: Sequence[Equations], changes: list[np.ndarray], converge: Callable[[], list]) -> None:
    """Go on while the last `changes` are large somewhere. If that fails, the solution is still right elsewhere."""
    try:
        for _ in range(_DEPTH):
            faint = [block.single_out(change) for block, change in zip(blocks, changes, strict=True)]
            if not any(map(len, faint)):
                return
            states = [block.numbering.read() for block in blocks]
            changes = converge()
    except OutOfMemoryError:
        raise
    except (SolveError, BadValueError):
        for block, state in zip(blocks, states, strict=True):
            block.numbering.write(state)
        numbering, dofs = next((block.numbering, dofs) for block, dofs in zip(blocks, faint, strict=True) if len(dofs))
        x = numbering.mesh.centroids[np.isin(numbering.cell_dofs, dofs).sum(axis=1).argmax()]
        warn(
            f"The iteration converged, except near x = {point_text(x)}, where the solution is far smaller than "
            "elsewhere. If that part matters, solve it on a mesh of its own, or give `initial` values there.",
            AccuracyWarning,
        )
    finally:
        for block in blocks:
            block.measure_whole()


def iterate(
    blocks: Sequence[Equations],
    method: str,
    tolerance: float | None,
    limit: int | None,
    on_step: Callable[[float], None] | None,
    least_damping: float = LEAST_DAMPING,
    everywhere: bool = True,
) -> list[float]:
    """The relative size of each step, from the unknowns' present coefficients to a solution; or a `SolveError`.

    Unless it need not converge `everywhere`, it goes on where the fields are too faint to count in that size.
    """
    tolerance = defaults(method).tolerance if tolerance is None else tolerance
    limit = defaults(method).steps if limit is None else limit
    if not 0 < tolerance < 1 or limit < 1:
        raise InputError("step_tolerance must lie between 0 and 1, and max_steps must be 1 or more.")
    steps: list[float] = []

    def converge(most: int) -> list[np.ndarray]:
        """It gives each block's last step."""
        before = [block.numbering.read() for block in blocks]
        for count, (size, converged) in enumerate(_steps(blocks, method, tolerance, least_damping), 1):
            steps.append(size)
            report(step=f"{method.title()} step {len(steps)} changed {size:.0e}")
            if on_step:
                on_step(size)
            if converged:
                break
            if count >= most:
                raise SolveError(f"{method.title()}'s method did not converge in {most} steps.")
            before = [block.numbering.read() for block in blocks]
        return [block.numbering.read() - state for block, state in zip(blocks, before, strict=True)]

    try:
        with together(), showing_progress():
            changes = converge(limit)
            if everywhere and tolerance <= _FINE:
                _settle_faint_parts(blocks, changes, partial(converge, defaults(method).steps))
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
