"""Whether small disturbances of a steady solution grow."""

from collections.abc import Mapping
from contextlib import closing
from numbers import Complex

import numpy as np

import fem
from estimators.clock import Moment, is_running, mass_form, moving, set_moment
from estimators.dynamics import now
from estimators.problem import converge, discretise, for_time
from estimators.scheme import Scheme
from estimators.solution import Solution, as_solved
from estimators.storage.results import StoredProblem
from fem.errors import warn
from fem.fields.field import dofs_of
from fem.nonlinear.eigenvalues import nearest_pairs, with_conjugates
from fem.nonlinear.pencil import NoMassError, Pencil
from fem.nonlinear.rightmost import Mode, rightmost
from fem.runtime.distributed import together
from fem.runtime.progress import showing_progress

_TOLERANCE, _ACCURACY = 1e-8, 1e-10  # of a mode's residual, and of the solves
_OF_A_CELL = 1e-3  # of the rate on a cell's scale: where a search begins if the model declares no time scale

NO_RATES = (
    "Nothing in this problem has a rate of change, so no disturbance can grow or decay. Give a Flow a density above "
    "zero, or a model of your own its time derivatives, with an estimators.Clock."
)


def hold_still(scheme: Scheme, shift: float = 0.0) -> None:
    """Let the pasts be the present, so that all rates vanish, and only the Jacobian gains `shift` times the mass."""
    set_moment(scheme, Moment(0.0, shift, {name: field.coefficients for name, field in moving(scheme).items()}))


def pencil_of(solution: Solution, solver: str | None, accuracy: float) -> Pencil:
    """Its eigenvalues are the rates λ of the disturbances that go as exp(λt)."""
    scheme = solution.scheme
    if not moving(scheme):
        raise NoMassError(NO_RATES)
    hold_still(scheme)
    try:
        return Pencil(scheme.form, -mass_form(scheme), scheme.unknowns, solution.quadrature, solver, accuracy)
    except NoMassError:
        raise NoMassError(NO_RATES) from None


def usual_rate(scheme: Scheme, pencil: Pencil) -> float:
    """A first guess of the size of the leading rates."""
    rates = [now(scheme.dynamics.growth), *(1 / now(scale) for scale in scheme.dynamics.time_scales.values())]
    return max(rates) or _OF_A_CELL * pencil.diffusive_rate()


def shown_fields(scheme: Scheme, fields: Mapping[str, fem.Field]) -> dict[str, fem.Field]:
    """Those of a mode that have values in cells, and are no mere helpers of the scheme."""
    hidden = [name for name, f in scheme.unknowns.items() if f.space.element.facets_only or dofs_of(f).minor]
    return {name: field for name, field in fields.items() if name not in hidden}


def _require_steady(solution: Solution) -> None:
    if not isinstance(solution, Solution):
        raise fem.InputError(f"Expected a steady solution, but got {type(solution).__name__}. Solve the problem first.")
    if isinstance(solution.problem, StoredProblem):
        raise fem.InputError("This solution was loaded without its problem; pass the problem when you load it.")
    if is_running(solution.scheme):
        raise fem.InputError("This solution is a step in time. Solve for the steady state, with it as `initial`.")


def _in_time(solution: Solution, solver: str | None) -> Solution:
    """The same solution of the problem that `evolve` would step."""
    if (problem := for_time(solution.problem)) is solution.problem:
        return solution
    other = discretise(problem, solution.mesh, max(solution.order, 1), None)
    return converge(other, solution, solver=solver, as_it_is=True)


def stability(
    solution: Solution, count: int = 4, *, near: complex | None = None, solver: str | None = None
) -> tuple[np.ndarray, list[dict[str, fem.Field]]]:
    """The rates λ at which small disturbances of a steady solution grow, as exp(λt), and their shapes.

    The solution is stable if all real parts are negative. An imaginary part is an angular frequency. Only disturbances
    that the mesh can hold are tested: those of a plane flow are plane, and those of a body of revolution are symmetric.
    A solution of a paper's model is tested as one of its `as_flow()`.

    Parameters
    ----------
    solution : Solution
    count : int
    near : complex, optional
        Gives the rates nearest to this one, or to its conjugate, in place of those with the greatest real parts.
    solver : str, optional
        As for `solve`.

    Returns
    -------
    rates : ndarray of complex, shape (count,)
        The greatest real part first. Of a conjugate pair, the positive imaginary part comes first.
    modes : list of dict of str to Field
        For each rate its fields, such as "u" and "p". A pair has the real and then the imaginary part of the mode of
        its first rate; these are the disturbance at two times, a quarter of a period apart.
    """
    if not isinstance(count, int | np.integer) or count < 1:
        raise fem.InputError(f"count is {count!r}; give a whole number from 1.")
    if near is not None and not (isinstance(near, Complex) and np.isfinite(complex(near))):
        raise fem.InputError(f"near is {near!r}; give a finite rate, such as 0.1 + 2j, or leave it out.")
    _require_steady(solution)
    with as_solved(solution), showing_progress(), together():
        steady = _in_time(solution, solver)
        with closing(pencil_of(steady, solver, _ACCURACY)) as pencil:
            pairs = _leading(steady, pencil, count) if near is None else nearest_pairs(pencil, complex(near), count)
    rates, modes = with_conjugates(pencil, sorted(pairs, key=lambda pair: -pair[0].real))
    return rates[:count].astype(complex), [shown_fields(steady.scheme, mode) for mode in modes[:count]]


def _leading(solution: Solution, pencil: Pencil, count: int) -> list[Mode]:
    modes, _, doubts = rightmost(pencil, count, usual_rate(solution.scheme, pencil), _TOLERANCE)
    if (found := sum(1 + bool(mode.value.imag) for mode in modes)) < count:
        raise fem.SolveError(
            f"Only {found} of {count} rates converged. Ask for fewer, or say where they lie by `near`."
        )
    if doubts:
        warn(
            f"A further rate near {doubts[0]:.3g} did not converge, so these may not be the greatest. Ask for that one "
            "with `near`.",
            fem.AccuracyWarning,
        )
    return modes
