"""The ranks of a run under ``mpiexec``, and what they do together. In an ordinary process all of this does nothing.

Every rank runs the same script. Before each exchange the ranks meet and say what they have come for. A rank that has
failed, or is ending, goes to the next meeting to say that instead, so that none is ever left waiting.
"""

import atexit
import os
import pickle
import sys
import time
import traceback
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import Any, TypeVar

import numpy as np

from fem.errors import InputError, SolveError

Result = TypeVar("Result")

INSTALL = (
    "Install MUMPS and MPI (on Debian or Ubuntu, `apt-get install libmumps-dev openmpi-bin`), and then "
    "`pip install '.[mpi]'` in a clone of mixfem."
)
_FAILED, _ENDED = -1, -2

_world: Any = None  # the communicator, while there are several ranks
_here = 1
_ended: int | None = None  # a rank that has ended, after which there are no more meetings


def size() -> int:
    """The number of ranks."""
    return 1 if _world is None else _world.size


def rank() -> int:
    return 0 if _world is None else _world.rank


def ranks_here() -> int:
    """The number of ranks on this machine."""
    return 1 if _world is None else _here


def is_whole() -> bool:
    """Whether no rank is known to have ended."""
    return _world is None or _ended is None


def communicator() -> Any:
    """That of all the ranks, or of this process alone. It needs mpi4py."""
    from mpi4py import MPI

    return MPI.COMM_SELF if _world is None else _world


def meet(purpose: str) -> None:
    """Wait for all the ranks, and raise the error of any that has failed."""
    if _world is None:
        return
    codes = None if _ended is not None else _exchange(zlib.crc32(purpose.encode()))
    if codes is not None and (codes == _FAILED).any():
        raise _first_error(codes, None)
    if codes is None or _ended is not None:
        raise _known(SolveError(f"Rank {_ended} has ended, so the other ranks cannot go on."))
    if (codes != codes[0]).any():
        raise _known(
            InputError(
                "The ranks are doing different things. All must make the same calls with the same data, so seed any "
                "random numbers; or set MIXFEM_MPI=0 to give each process a problem of its own."
            )
        )


@contextmanager
def together() -> Iterator[None]:
    """If the block raises on any rank, it raises the same kind of error on all."""
    try:
        yield
    except BaseException as error:
        if _world is None or _ended is not None or getattr(error, "_on_all_ranks", False):
            raise
        first = _first_error(_exchange(_FAILED), error)
        if first is error:
            raise
        raise first from error
    meet("end of a block")


def total(array: np.ndarray) -> np.ndarray:
    """Overwrite a contiguous `array` with its sum over the ranks, which is the same on all to the last bit."""
    if _world is not None:
        from mpi4py import MPI

        meet(f"sum {array.shape}")
        # Allreduce may round differently on each rank.
        _world.Reduce(*((array, None) if rank() else (MPI.IN_PLACE, array)))
        _world.Bcast(array)
    return array


def broadcast(array: np.ndarray) -> np.ndarray:
    """Overwrite a contiguous `array` with the first rank's."""
    if _world is not None:
        meet(f"broadcast {array.shape}")
        _world.Bcast(array)
    return array


def swap(parcels: list[Result]) -> list[Result]:
    """Send each rank its own of the `parcels`, and get one from each."""
    meet("swap")
    return parcels if _world is None else _world.alltoall(parcels)


@contextmanager
def alone() -> Iterator[None]:
    """Inside the block this rank works as if there were no others."""
    global _world
    world, _world = _world, None
    try:
        yield
    finally:
        _world = world


def on_first_rank(work: Callable[[], Result]) -> Result:
    """Let the first rank do `work` as if it were alone, and hand its result or its error to all."""
    if _world is None:
        return work()
    result = None
    with together():
        if rank() == 0:
            with alone():
                result = pickle.dumps(work())
    return pickle.loads(_world.bcast(result))


def _exchange(code: int) -> np.ndarray:
    """Every rank's code. MPI's own waiting would keep a core busy, so this sleeps."""
    global _ended
    mine, codes = np.array([code], np.int64), np.empty(size(), np.int64)
    request, start = _world.Iallgather(mine, codes), time.perf_counter()
    while not request.Test():
        if (waited := time.perf_counter() - start) > 1e-4:
            time.sleep(min(waited / 20, 0.01))
    if (codes == _ENDED).any():
        _ended = int(np.argmax(codes == _ENDED))
    return codes


def _known(error: BaseException) -> BaseException:
    error._on_all_ranks = True  # type: ignore[attr-defined]
    return error


def _first_error(codes: np.ndarray, own: BaseException | None) -> BaseException:
    """The error of the first rank that failed, or this rank's `own` if that is of the same kind."""
    source = int(np.argmax(codes == _FAILED))
    error, trace = _world.bcast(_portable(own) if own is not None and rank() == source else None, source)
    if own is not None and (rank() == source or type(own) is type(error)):
        return _known(own)
    error.add_note(f"It was raised on rank {source}:\n{trace}")
    return _known(error)


def _portable(error: BaseException) -> tuple[BaseException, str]:
    """A copy without the attributes, which may hold whole solutions, and the traceback as text."""
    try:
        copy = pickle.loads(pickle.dumps(type(error)(*error.__reduce__()[1])))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    return copy, "".join(traceback.format_exception(error)).rstrip()


def _uncaught(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """Print an error that ends this rank, unless the first rank prints one."""
    told = getattr(error, "_on_all_ranks", False)
    if _world is not None and not told and _ended is None:
        codes = _exchange(_FAILED)
        _first_error(codes, error)
        told = codes[0] != _ENDED
    if rank() == 0 or not told:
        traceback.print_exception(kind, error, trace, file=sys.__stderr__ if rank() else None)


def _leave() -> None:
    if _world is not None and _ended is None and ((codes := _exchange(_ENDED)) == _FAILED).any():
        _first_error(codes, None)


def _forget() -> None:
    global _world
    _world = None


def _join() -> None:
    """Join the other ranks, if an MPI launcher started several."""
    global _world, _here
    launched = os.environ.get("OMPI_COMM_WORLD_SIZE") or os.environ.get("PMI_SIZE")
    if os.environ.get("MIXFEM_MPI") == "0" or launched == "1" or not (launched or "PMIX_RANK" in os.environ):
        return
    os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        if launched:
            warnings.warn(f"Without mpi4py each of the {launched} ranks does all the work. {INSTALL}", stacklevel=2)
        return
    if MPI.COMM_WORLD.size == 1:
        return
    _world = MPI.COMM_WORLD.Dup()
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    others = _world.Split_type(MPI.COMM_TYPE_SHARED).allgather(cores)
    _here, rivals = len(others), sum(bool(cores & other) for other in others)
    os.environ.setdefault("MIXFEM_THREADS", str(max(1, len(cores) // rivals)))
    # The processes that a rank starts inherit the launcher's variables, but are no ranks.
    os.environ["MIXFEM_MPI"] = "0"
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_forget)
    sys.excepthook = _uncaught
    atexit.register(_leave)
    if rank():
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115


_join()
