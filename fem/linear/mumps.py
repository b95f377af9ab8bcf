"""MUMPS as a preconditioner, on one rank or many. Each rank hands it the entries of its own cells.

The numbers of controls, results and errors are those of the MUMPS users' guide, version 5.
"""

import ctypes
import os
import tempfile
import weakref
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from fem.errors import InputError, OutOfMemoryError, SolveError
from fem.linear.blocks import leanest_blocks
from fem.linear.cell_matrix import CellMatrix, CellPattern
from fem.linear.dissection import Dissection
from fem.linear.memory import return_freed
from fem.linear.preconditioner import Preconditioner, ZeroPivot
from fem.runtime import distributed
from fem.runtime.threads import thread_count

_START, _END, _ANALYSE, _FACTORISE, _SOLVE = -1, -2, 1, 2, 3
_CONTROLS = {
    **{1: 0, 2: 0, 3: 0, 4: 0},  # print nothing
    6: 0,  # no matching, which needs all the values on one rank
    7: 1,  # the ordering is given
    8: 0,  # the matrix comes scaled
    18: 3,  # each rank gives some entries, and those at one place are summed
}
_PIVOT_THRESHOLD = 1e-2
# Per cent more workspace than the analysis predicts. MUMPS touches what it is given, and only a saddle point, whose
# pivots are delayed, needs much.
_SPARE, _SPARE_FOR_SADDLE = 10, 25
_SINGULAR = (-6, -10)
_NO_MEMORY = (-5, -7, -13, -19)
_SMALL_WORKSPACE = (-8, -9, -11, -14, -17, -20)
_DISK = -90
_MOST_TRIES = 8


@cache
def _library() -> Any:
    try:
        import mpi4py.MPI  # noqa: F401
        from mumps import _dmumps
    except (ImportError, RuntimeError) as error:
        raise InputError(f"The solver 'mumps' is not installed ({error}). {distributed.INSTALL}") from error
    return _dmumps


def _call(instance: Any, job: int) -> int:
    """Run a job on all ranks, and return its status, which is the same on all."""
    instance.job = job
    _library().dmumps_c(instance)
    return instance.infog[0]


def _count(value: int) -> float:
    """MUMPS gives a large count as minus its millions."""
    return value if value >= 0 else -1e6 * value


class Mumps(Preconditioner):
    """Analyses once, by blocks in the order of the dissection. With `out_of_core` the factors go to files."""

    exact = distributed = True

    def __init__(self, pattern: CellPattern, tree: Dissection, out_of_core: bool = False) -> None:
        self.name = "mumps-out-of-core" if out_of_core else "mumps"
        # MUMPS may have a BLAS of its own.
        if set_threads := getattr(ctypes.CDLL(_library().__file__), "openblas_set_num_threads", None):
            set_threads(thread_count())
        self._size, self._out_of_core, local = pattern.size, out_of_core, pattern.places()
        # The analysis gathers a graph on the first rank. With ICNTL(15) it is that of the blocks.
        self._blocks = blocks = leanest_blocks(tree, len(pattern.dofs) * len(local[0]), distributed.size())
        self._shifted = np.setdiff1d(pattern.dofs[tree.tiny], [-1]).astype(np.int32)
        saddle = np.equal(*local).sum() < pattern.dofs.shape[1]
        self._controls = {14: _SPARE_FOR_SADDLE if saddle else _SPARE, 22: int(out_of_core)}
        self._controls[15] = -blocks.width if blocks.width > 1 else 0
        self._instance: Any = None
        self._end: Callable[[], Any]
        self._last: tuple = ()
        self._folder: tempfile.TemporaryDirectory | None = None
        self._analysed = False
        entries, operations = (part.sum() for part in tree.costs())
        self.cost = 5 + operations / (40 * entries + 1)
        self.needed_bytes, self.factor_bytes = 0.0, 0  # the analysis will tell

    def build(self, matrix: CellMatrix, scales: np.ndarray, shift: np.ndarray, free: float) -> None:
        if self._instance is None:
            self._start()
        instance, self._last = self._instance, (matrix, scales, shift, free)
        rows, columns, values = self._triplets(matrix, scales, shift)
        instance.nz_loc = len(values)
        instance.irn_loc, instance.jcn_loc, instance.a_loc = (array.ctypes.data for array in (rows, columns, values))
        if not self._analysed:
            order = np.arange(1, self._blocks.size + 1, dtype=np.int32)
            instance.perm_in = order.ctypes.data
            self._check(self._run(_ANALYSE))
            instance.perm_in = 0
            self._analysed = True
            # INFO(17) or INFO(15), the megabytes for this rank; the others on this machine need about as much.
            needed = 1e6 * instance.info[16 if self._out_of_core else 14] * distributed.ranks_here()
            if needed > free:
                raise self._shortage(
                    f"needs about {needed / 1e9:.3g} GB on this machine, but {free / 1e9:.3g} are free"
                )
        return_freed()
        self._check(self._factorise())
        instance.irn_loc = instance.jcn_loc = instance.a_loc = 0  # substitution does not need them
        self.factor_bytes = int(8 * _count(instance.infog[28]))

    def apply(self, rhs: np.ndarray) -> np.ndarray:
        for _ in range(_MOST_TRIES):
            x = np.zeros(self._blocks.size)
            x[self._blocks.places] = rhs
            self._instance.rhs = 0 if distributed.rank() else x.ctypes.data
            if (status := self._run(_SOLVE)) not in _SMALL_WORKSPACE:
                break
            self._enlarge()  # which takes effect in a factorisation only
            self.build(*self._last)
        self._check(status)
        return distributed.broadcast(x[self._blocks.places])

    def release(self) -> None:
        """The next factorisation replaces the factors, and keeps the analysis."""
        self.factor_bytes = 0

    def close(self) -> None:
        """Free all that MUMPS holds. The ranks must do so together, which the garbage collector would not."""
        if self._instance is not None and distributed.is_whole():
            distributed.meet("MUMPS ends")
            self._end()
        if self._folder:
            self._folder.cleanup()
        self._instance, self._folder, self._analysed, self._last = None, None, False, ()

    def _start(self) -> None:
        instance = _library().DMUMPS_STRUC_C()
        instance.par, instance.sym, instance.comm_fortran = 1, 0, distributed.communicator().py2f()
        if self._out_of_core:
            try:
                self._folder = tempfile.TemporaryDirectory(prefix="mixfem-", dir=os.environ.get("MUMPS_OOC_TMPDIR"))
            except OSError as error:
                raise InputError(f"MUMPS has no folder for its factors ({error}). Set MUMPS_OOC_TMPDIR.") from error
        distributed.meet("MUMPS starts")
        status = _call(instance, _START)
        self._instance = instance
        end = partial(_call, instance, _END)
        self._end = weakref.finalize(self, end) if distributed.size() == 1 else end
        self._check(status)
        for number, value in (_CONTROLS | self._controls).items():
            instance.icntl[number - 1] = value
        instance.cntl[0] = _PIVOT_THRESHOLD
        instance.n = self._blocks.size
        if self._folder:
            instance.ooc_tmpdir = os.fsencode(self._folder.name)

    def _triplets(self, matrix: CellMatrix, scales: np.ndarray, shift: np.ndarray) -> list[np.ndarray]:
        """This rank's scaled entries, counting from one. Zeros stay, so that all matrices fit one analysis."""
        shifted, gaps = (dofs[: 0 if distributed.rank() else None] for dofs in (self._shifted, self._blocks.gaps()))
        pattern, local, places = matrix.pattern, matrix.pattern.places(), self._blocks.places
        pieces = np.array_split(np.arange(len(pattern.dofs)), 1 + matrix.entries.size // 200_000)
        room = matrix.entries.size + len(shifted) + len(gaps)
        if room >= 2**31:
            raise self._shortage("cannot take more than 2³¹ entries from one rank")
        triplets, used = [np.empty(room, kind) for kind in (np.int32, np.int32, float)], 0

        def add(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> int:
            for array, part in zip(triplets, (rows + 1, columns + 1, values), strict=True):
                array[used : used + len(part)] = part
            return len(values)

        for cells in pieces:
            rows, columns = (pattern.dofs[cells].take(side, axis=1) for side in local)
            kept = (rows >= 0) & (columns >= 0)
            rows, columns = rows[kept], columns[kept]
            values = matrix.entries[cells][kept] * scales[0][rows] * scales[1][columns]
            used += add(places[rows], places[columns], values)
        used += add(places[shifted], places[shifted], shift[shifted])
        used += add(gaps, gaps, np.ones(len(gaps)))
        return [array[:used] for array in triplets]

    def _run(self, job: int) -> int:
        distributed.meet(f"MUMPS job {job}")
        return _call(self._instance, job)

    def _factorise(self) -> int:
        """Delayed pivots make the fronts larger than predicted; then it tries again with more room."""
        for _ in range(_MOST_TRIES):
            if (status := self._run(_FACTORISE)) not in _SMALL_WORKSPACE:
                break
            self._enlarge()
        return status

    def _enlarge(self) -> None:
        self._instance.icntl[13] = 2 * self._instance.icntl[13] + 20

    def _shortage(self, cause: str) -> OutOfMemoryError:
        other = "" if self._out_of_core else "use the solver 'mumps-out-of-core'; "
        return OutOfMemoryError(
            f"MUMPS {cause}, for {self._size:,} unknowns. Remedies: run on more machines; {other}or use a coarser "
            "mesh, a lower order or a smaller limit on the dofs."
        )

    def _check(self, status: int) -> None:
        if status >= 0:
            return
        codes = f"INFOG(1) = {status}, INFOG(2) = {self._instance.infog[1]}"
        if status in _SINGULAR:
            raise ZeroPivot
        if status in _NO_MEMORY + _SMALL_WORKSPACE:
            raise self._shortage(f"could not get the memory that it needs ({codes})")
        if status == _DISK:
            raise OutOfMemoryError(
                f"MUMPS could not write or read its factors ({codes}). Set MUMPS_OOC_TMPDIR to a disk with more room."
            )
        raise _MumpsError(f"MUMPS failed with {codes}, which its users' guide explains under 'Error diagnostics'.")


class _MumpsError(SolveError):
    """A failure that advice on Newton's method would not help with."""
