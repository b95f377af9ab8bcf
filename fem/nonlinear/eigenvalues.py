"""A form's matrix, and the eigenvalues of a pair of forms."""

from collections.abc import Callable, Mapping
from contextlib import closing
from numbers import Integral as Whole
from numbers import Real
from typing import Any

import numpy as np

from fem.errors import InputError, SingularError
from fem.fields.field import Field, restored
from fem.forms.form import Form, beside, selected
from fem.forms.system import System, default_degree
from fem.linear import LinearSolver
from fem.linear.arnoldi import dominant_subspace
from fem.runtime.distributed import alone, together

_ACCURACY = 1e-11  # of the linear solves
_ROUNDING = 1e-10  # of a sum that should vanish, beside its terms
_SYMMETRY = 1e-7


def linearise(form: Form, unknowns: Mapping[str, Field], *, degree: int | None = None) -> tuple[Any, np.ndarray]:
    """The Jacobian and the residual of a form at the unknowns' present coefficients.

    Rows and columns are the coefficients of the `unknowns`, one field after the other. A field's test function need not
    be in the form. The form's conditions are first put into the unknowns, as in a solve. Each dof that they fix has the
    row and the column of the identity, and no residual; a `fixed_level` fixes one dof.

    Parameters
    ----------
    form : Form
    unknowns : dict of str to Field
    degree : int, optional
        Of the quadrature, as for `solve`.

    Returns
    -------
    matrix : scipy.sparse.csr_array, shape (dofs, dofs)
    residual : ndarray, shape (dofs,)
    """
    from scipy.sparse import csr_array

    least = default_degree(form, unknowns)
    with alone():  # every rank gets the whole matrix
        system = System(form, list(unknowns.values()), least if degree is None else degree, complete=False)
        residual = np.zeros(system.numbering.size)
        residual[system.free] = system.residual()
        inner = system.jacobian().to_sparse().tocoo()
    free, fixed = np.flatnonzero(system.free), np.flatnonzero(~system.free)
    places = np.r_[free[inner.row], fixed], np.r_[free[inner.col], fixed]
    return csr_array((np.r_[inner.data, np.ones(len(fixed))], places), shape=(len(residual),) * 2), residual


def eigenvalues(
    a: Form,
    m: Form,
    unknowns: Mapping[str, Field],
    *,
    count: int = 6,
    near: float = 0.0,
    degree: int | None = None,
    solver: str | None = None,
) -> tuple[np.ndarray, list[dict[str, Field]]]:
    """The `count` values λ nearest to `near` for which A x = λ M x, with A and M the Jacobians of `a` and `m`.

    They are taken at the unknowns' present coefficients, which do not change. M may be singular, and neither need be
    symmetric. The modes vanish where a `fixed_value` holds, and a `fixed_level` leaves out the mode that it names.

    Parameters
    ----------
    a, m : Form
    unknowns : dict of str to Field
    count : int
    near : float
        It must not be an eigenvalue itself.
    degree, solver : optional
        As for `solve`.

    Returns
    -------
    values : ndarray, shape (count,)
        Ascending, each as often as it occurs. If any is complex they ascend by their real parts, and there is one more
        where `count` would split a conjugate pair.
    modes : list of dict of str to Field
        With |xᴴ M x| = 1, and orthogonal in M if the problem is symmetric. A conjugate pair has the real and then the
        imaginary part of the mode of its first value.

    Raises
    ------
    SolveError
        If A - `near` M is singular, or the iteration does not converge.
    """
    least = max(default_degree(a, unknowns), default_degree(m, unknowns))
    degree = least if degree is None else degree
    if not isinstance(count, Whole) or count < 1 or not isinstance(near, Real) or not np.isfinite(near):
        raise InputError(f"count must be a whole number from 1, and near a real number; got {count!r} and {near!r}.")
    fields = list(unknowns.values())
    with restored(fields), together():
        inertia = beside(m, a + m)
        pencil = a + 0 * m - near * inertia
        system = System(pencil, fields, degree)
        mass = linearise(inertia, unknowns, degree=degree)[0]
        heavy = {
            level.condition: modes for level in system.levels if _has_mass(mass, modes := level.modes(mass.shape[0]))
        }
        if heavy and near:  # the shift has made them regular
            system = System(selected(pencil, lambda part: part not in heavy), fields, degree)
        matrix = system.jacobian()
    project = _without(mass, list(heavy.values()))
    varying = system.free.copy()
    for level in system.levels:
        varying[level.pinned] = True
    # The iteration sees only the dofs that have mass, and in a scale that does not depend on their units.
    weights = np.sqrt(abs(mass).sum(axis=0)) * varying
    if not len(active := np.flatnonzero(weights)):
        raise InputError("The second form does not depend on any free dof. Give a mass term, such as u * v * dx.")

    with closing(LinearSolver(system.pattern, solver, layout=system.layout)) as linear, together():
        linear.update(matrix)

        def response(scaled: np.ndarray) -> np.ndarray:
            x = np.zeros(len(weights))
            x[active] = scaled / weights[active]
            return project(system.expand(linear.solve(system.restrict(mass @ project(x)), _ACCURACY)))

        try:
            basis = dominant_subspace(lambda x: (weights * response(x))[active], len(active), count)
        except SingularError as error:
            error.args = (f"{error} Or {near:g} is an eigenvalue itself: give another value for `near`.",)
            raise
        if basis.shape[1] < count:
            raise InputError(
                f"Only {basis.shape[1]} eigenvalues can be told from infinity, but count is {count}. Ask for fewer or "
                "refine the mesh; or, if `near` is all but an eigenvalue, move it."
            )
        images = np.column_stack([response(column) for column in basis.T])
    inverses, vectors = _ritz_pairs(basis.T @ (weights[:, None] * images)[active], images.T @ (mass @ images))
    values, modes = _chosen(inverses, images @ vectors, count, near, mass)
    slices = dict(zip(unknowns, system.numbering.slices, strict=True))
    return values, [{name: Field(unknowns[name].space, mode[part]) for name, part in slices.items()} for mode in modes]


def _has_mass(mass: Any, modes: Any) -> bool:
    return bool(abs(modes.T @ mass @ modes).sum() > _ROUNDING * (abs(modes).T @ abs(mass) @ abs(modes)).sum())


def _without(mass: Any, groups: list) -> Callable[[np.ndarray], np.ndarray]:
    """The projection along the columns of `groups` on what is orthogonal to them in `mass`, as the other modes are."""
    from scipy.sparse import hstack

    if not groups:
        return lambda x: x
    modes = hstack(groups).tocsr()
    moments = modes.T @ mass
    inverse = np.linalg.pinv((moments @ modes).toarray())
    return lambda x: x - modes @ (inverse @ (moments @ x))


def _ritz_pairs(operator: np.ndarray, gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenpairs of a small `operator`; real and orthogonal in `gram` if it is symmetric in that."""
    from scipy.linalg import eigh

    gram = gram * np.sign(gram.trace())
    if (gram.diagonal() > 0).all():
        units = gram.diagonal() ** -0.5
        pair = [units[:, None] * matrix * units for matrix in (gram @ operator, gram)]
        if all(abs(x - x.T).max() <= _SYMMETRY * abs(x).max() for x in pair) and np.linalg.eigvalsh(pair[1])[0] > 1e-8:
            values, vectors = eigh(*((x + x.T) / 2 for x in pair))
            return values, units[:, None] * vectors
    return np.linalg.eig(operator)


def _chosen(inverses: np.ndarray, vectors: np.ndarray, count: int, near: float, mass: Any) -> tuple[np.ndarray, list]:
    """The values with the `count` largest `inverses` of λ - `near` in ascending order, and their real modes."""
    upper = np.flatnonzero(inverses.imag <= 0)  # one of each conjugate pair
    upper = upper[np.argsort(-abs(inverses[upper]), kind="stable")]
    upper = upper[: np.searchsorted(np.cumsum(1 + (inverses[upper].imag < 0)), count) + 1]
    values, modes = [], []
    for i in sorted(upper, key=lambda i: (1 / inverses[i]).real):
        value, x = near + 1 / inverses[i], vectors[:, i]
        x = x / x[abs(mass @ x).argmax()]
        x = x / (np.sqrt(abs(x.conj() @ (mass @ x))) or 1)
        values += [value, value.conjugate()] if value.imag else [value.real]
        modes += [x.real, x.imag] if value.imag else [x.real]
    return np.array(values), modes
