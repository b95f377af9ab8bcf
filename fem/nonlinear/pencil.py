"""The matrices of forms, and the solves with A - σM from which the eigenvalues of A x = λ M x are found."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fem.errors import InputError
from fem.fields.constant import Constant
from fem.fields.field import Field, restored
from fem.forms.form import Form, beside, selected
from fem.forms.system import System, default_degree
from fem.linear import LinearSolver
from fem.linear.doubled import doubled
from fem.runtime.distributed import alone

_ROUNDING = 1e-10  # of a sum that should vanish, beside its terms
_BALANCING = 3  # products, after which the fields have the proportions that they have in the leading modes


class NoMassError(InputError):
    """M is zero."""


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


class Pencil:
    """A and M are the Jacobians of `a` and `m` at the present coefficients, and solves have a relative `accuracy`.

    An iteration sees only the dofs that have mass, in a scale that does not depend on their units: `scaled` vectors.

    Attributes
    ----------
    mass : sparse array, shape (dofs, dofs)
    shift : complex
        σ. It is real unless it has an imaginary part.
    """

    def __init__(
        self, a: Form, m: Form, unknowns: Mapping[str, Field], degree: int, solver: str | None, accuracy: float
    ) -> None:
        self._unknowns, self._degree, self._solver, self._accuracy = unknowns, degree, solver, accuracy
        self._fields, self._real_part, self._inertia = list(unknowns.values()), Constant(0.0), beside(m, a + m)
        self._form = a + 0 * m - self._real_part * self._inertia
        self._systems: dict[bool, tuple[System, LinearSolver]] = {}  # with a shift, and without
        self._complex: LinearSolver | None = None
        with restored(self._fields):
            self._plain = System(self._form, self._fields, degree)
        self.slices = dict(zip(unknowns, self._plain.numbering.slices, strict=True))
        self.refresh()

    def refresh(self) -> None:
        """Catch up with the coefficients and the data. A shift must be set again."""
        with restored(self._fields):
            self.mass = mass = linearise(self._inertia, self._unknowns, degree=self._degree)[0]
        levels, varying = self._plain.levels, self._plain.free.copy()
        self._heavy = {part.condition: modes for part in levels if _has_mass(mass, modes := part.modes(len(varying)))}
        self._project = _without(mass, list(self._heavy.values()))
        for level in levels:
            varying[level.pinned] = True
        self._weights = np.sqrt(abs(mass).sum(axis=0)) * varying
        self._active = np.flatnonzero(self._weights)
        if not len(self._active):
            raise NoMassError("The second form does not depend on any free dof. Give a mass term, such as u * v * dx.")

    @property
    def size(self) -> int:
        """That of a scaled vector."""
        return len(self._active)

    def close(self) -> None:
        """Free the factors."""
        for _, linear in self._systems.values():
            linear.close()
        if self._complex:
            self._complex.close()

    def set_shift(self, shift: complex) -> None:
        """The first product then factorises A - σM."""
        self.shift, is_regular = shift if shift.imag else shift.real, bool(shift and self._heavy)
        with restored(self._fields):
            if is_regular not in self._systems:  # a shift leaves no freedom in a level that has mass
                kept = selected(self._form, lambda part: part not in self._heavy)
                system = System(kept, self._fields, self._degree) if is_regular else self._plain
                self._systems[is_regular] = system, LinearSolver(system.pattern, self._solver, layout=system.layout)
            self._system, self._linear = self._systems[is_regular]
            self._linear.release()
            if self._complex:
                self._complex.close()
            # The matrix is linear in σ, so its imaginary part is the difference between two real shifts.
            beyond = self._matrix(shift.real + shift.imag).entries.copy() if shift.imag else None
            matrix = self._matrix(shift.real)
        if beyond is not None:
            matrix = doubled(matrix, beyond - matrix.entries)
            direct = None if self._solver == "two-level" else self._solver
            self._linear = self._complex = LinearSolver(matrix.whole_pattern, direct)
        self._linear.update(matrix)

    def _matrix(self, shift: float) -> Any:
        self._real_part.value = shift
        self._system.refresh()
        return self._system.jacobian()

    def diffusive_rate(self) -> float:
        """The typical ratio of the diagonals of A and M, which is about the rate on the scale of a cell."""
        with restored(self._fields):
            self._real_part.value = 0
            self._plain.refresh()
            diagonal = self._plain.jacobian().diagonal_of(np.arange(len(self._plain.pattern.dofs)))
        mass = self.mass.diagonal()[self._plain.free]
        ratios = abs(diagonal[mass != 0] / mass[mass != 0])
        return float(np.median(ratios[ratios > 0])) if ratios.any() else 1.0

    def scaled(self, x: np.ndarray) -> np.ndarray:
        return (self._weights * x)[self._active]

    def weighted(self, x: np.ndarray) -> np.ndarray:
        """Its product with another vector is that of the two when they are scaled."""
        return self._weights**2 * x

    def response(self, scaled: np.ndarray) -> np.ndarray:
        """(A - σM)⁻¹ M x with all its dofs, for the x of a `scaled` vector."""
        x = np.zeros(len(self._weights), scaled.dtype)
        x[self._active] = scaled / self._weights[self._active]
        load = self.mass @ self._project(x)
        parts = [self._system.restrict(part.copy()) for part in (load.real, load.imag)]
        if self.shift.imag:
            parts = np.split(self._solve(np.concatenate(parts)), 2)
        else:
            parts = [self._solve(part) for part in parts[: 1 + np.iscomplexobj(load)]]
        real, *imaginary = map(self._system.expand, parts)
        return self._project(real + 1j * imaginary[0] if imaginary else real)

    def _solve(self, load: np.ndarray) -> np.ndarray:
        before = self._linear.iterations
        solution = self._linear.solve(load, self._accuracy)
        self._linear.note_refinements(self._linear.iterations - before)
        return solution

    def __call__(self, scaled: np.ndarray) -> np.ndarray:
        """The operator whose eigenvalues are 1 / (λ - σ)."""
        return self.scaled(self.response(scaled))

    def balance(self) -> None:
        """Scale the fields alike, whatever their units, so that a residual tells of all of them."""
        fields = np.searchsorted([part.stop for part in self.slices.values()], self._active, side="right")
        vector = np.random.default_rng(0).standard_normal(self.size)
        for _ in range(_BALANCING * (np.ptp(fields) > 0)):
            sizes = np.sqrt(np.bincount(fields, abs(vector := self(vector)) ** 2))
            factors = 1 / np.where(sizes > 0, sizes, 1)[fields]
            vector *= factors
            self._weights[self._active] *= factors

    def normalised(self, x: np.ndarray) -> np.ndarray:
        """With |xᴴ M x| = 1, and real and positive where it has the most mass."""
        x = x / x[abs(self.mass @ x).argmax()]
        return x / (np.sqrt(abs(x.conj() @ (self.mass @ x))) or 1)

    def as_fields(self, x: np.ndarray) -> dict[str, Field]:
        return {name: Field(self._unknowns[name].space, x[part]) for name, part in self.slices.items()}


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
