"""Solves the equations of a weak form, once or many times."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

from fem.fields.field import Field
from fem.forms.form import Form
from fem.nonlinear.iteration import in_blocks, iterate, seconds_of


class Solver:
    """Solves `form` = 0 again and again, keeping the ordering, the constant blocks and the factors.

    Between solves, any `Constant` in the form and the coefficients of any field may change; only what depends on them
    is assembled again. The arguments are those of `solve`. A ``with`` block, or `close`, frees the factors.
    """

    def __init__(
        self,
        form: Form,
        unknowns: Mapping[str, Field],
        *,
        method: str = "newton",
        blocks: Sequence[Sequence[str]] | None = None,
        degree: int | None = None,
        solver: str | None = None,
    ) -> None:
        self._method, self._blocks = method, in_blocks(form, unknowns, method, blocks, degree, solver)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self.close()

    def close(self) -> None:
        """Free the factors. Several MPI ranks must call this together."""
        for part in self._blocks:
            part.solver.close()

    @property
    def seconds(self) -> dict[str, float]:
        """The linear solver's time so far for "ordering", "factorisation" and "iteration"."""
        return seconds_of(self._blocks)

    @property
    def factorisations(self) -> int:
        """How many there have been."""
        return sum(part.solver.factorisations for part in self._blocks)

    @property
    def factor_bytes(self) -> int:
        """The memory that the present factors take."""
        return sum(part.solver.factor_bytes for part in self._blocks)

    def solve(
        self,
        *,
        step_tolerance: float | None = None,
        max_steps: int | None = None,
        on_step: Callable[[float], None] | None = None,
    ) -> list[float]:
        """Solve from the unknowns' present coefficients. The arguments, result and errors are those of `fem.solve`."""
        return iterate(self._blocks, self._method, step_tolerance, max_steps, on_step)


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
    method : {"newton", "picard", "chord"}
        The last keeps the factors of one Jacobian for as long as they serve, which suits a `Solver` in a long series.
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
    with Solver(form, unknowns, method=method, blocks=blocks, degree=degree, solver=solver) as once:
        steps = once.solve(step_tolerance=step_tolerance, max_steps=max_steps, on_step=on_step)
    if seconds is not None:
        seconds.update(once.seconds)
    return steps
