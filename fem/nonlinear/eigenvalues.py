"""The eigenvalues of a pair of forms that lie nearest to a given one."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from numbers import Complex
from numbers import Integral as Whole

import numpy as np

from fem.errors import InputError, SingularError
from fem.fields.field import Field
from fem.forms.form import Form
from fem.forms.system import default_degree
from fem.linear.arnoldi import dominant_subspace
from fem.nonlinear.pencil import Pencil
from fem.runtime.distributed import together

_ACCURACY = 1e-11  # of the linear solves
_SYMMETRY = 1e-7
_REAL = 1e-7  # of a value's distance from a complex shift; a smaller imaginary part is rounding


def eigenvalues(
    a: Form,
    m: Form,
    unknowns: Mapping[str, Field],
    *,
    count: int = 6,
    near: complex = 0.0,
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
    near : float or complex
        It must not be an eigenvalue itself. A complex one gives the values nearest to it or to its conjugate, and takes
        four times the memory.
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
    if not isinstance(count, Whole) or count < 1 or not isinstance(near, Complex) or not np.isfinite(near):
        raise InputError(f"count must be a whole number from 1, and near a finite number; got {count!r} and {near!r}.")
    with together(), closing(Pencil(a, m, unknowns, least if degree is None else degree, solver, _ACCURACY)) as pencil:
        pairs = nearest_pairs(pencil, complex(near), count)
    return with_conjugates(pencil, sorted(pairs, key=lambda pair: pair[0].real))


def with_conjugates(pencil: Pencil, pairs: Iterable[tuple[complex, np.ndarray]]) -> tuple[np.ndarray, list[dict]]:
    """The values and the modes as `eigenvalues` gives them, from `pairs` that have only the upper of two conjugates."""
    values: list[complex] = []
    modes = []
    for value, vector in pairs:
        x = pencil.normalised(vector)
        values += [value, value.conjugate()] if value.imag else [value.real]
        modes += [x.real, x.imag] if value.imag else [x.real]
    return np.array(values), [pencil.as_fields(mode) for mode in modes]


def nearest_pairs(pencil: Pencil, near: complex, count: int) -> list[tuple[complex, np.ndarray]]:
    """Eigenvalues with their vectors. Of a conjugate pair it gives the upper one, which counts as two."""
    pencil.set_shift(complex(near.real, abs(near.imag)))
    try:
        basis = dominant_subspace(pencil, pencil.size, count, complex if near.imag else float)
    except SingularError as error:
        error.args = (f"{error} Or {pencil.shift:g} is an eigenvalue itself: give another value for `near`.",)
        raise
    if basis.shape[1] < count:
        raise InputError(
            f"Only {basis.shape[1]} eigenvalues can be told from infinity, but count is {count}. Ask for fewer or "
            "refine the mesh; or, if `near` is all but an eigenvalue, move it."
        )
    images = np.column_stack([pencil.response(column) for column in basis.T])
    operator = basis.conj().T @ np.column_stack([pencil.scaled(image) for image in images.T])
    inverses, vectors = _ritz_pairs(operator, images.conj().T @ (pencil.mass @ images))
    pairs: list[tuple[complex, np.ndarray]] = []
    taken = 0
    for i in np.argsort(-abs(inverses), kind="stable"):
        value = complex(pencil.shift + 1 / inverses[i])
        if near.imag and abs(value.imag) <= _REAL * abs(1 / inverses[i]):
            value = complex(value.real)
        if value.imag >= 0 and taken < count:
            pairs, taken = [*pairs, (value, images @ vectors[:, i])], taken + 1 + bool(value.imag)
    return pairs


def _ritz_pairs(operator: np.ndarray, gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenpairs of a small `operator`; real and orthogonal in `gram` if it is symmetric in that."""
    from scipy.linalg import eigh

    gram = gram * np.sign(gram.trace().real)
    if np.isrealobj(operator) and (gram.diagonal() > 0).all():
        units = gram.diagonal() ** -0.5
        pair = [units[:, None] * matrix * units for matrix in (gram @ operator, gram)]
        if all(abs(x - x.T).max() <= _SYMMETRY * abs(x).max() for x in pair) and np.linalg.eigvalsh(pair[1])[0] > 1e-8:
            values, vectors = eigh(*((x + x.T) / 2 for x in pair))
            return values, units[:, None] * vectors
    return np.linalg.eig(operator)
