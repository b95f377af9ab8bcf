"""Runs independent pieces of work on all cores, each with a serial BLAS."""

import ctypes
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from fem.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_worker = threading.local()


def thread_count() -> int:
    """The number of threads to use: ``MIXFEM_THREADS`` if it is set, else the cores that this process may run on."""
    setting = os.environ.get("MIXFEM_THREADS", "")
    if not setting:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"MIXFEM_THREADS is {setting!r}; set it to a positive whole number, or unset it.")
    return int(setting)


@cache
def _openblas_controls() -> list[tuple[Any, Any]]:
    """The (get, set) thread controls of the OpenBLAS behind NumPy and SciPy; none for another BLAS."""
    from numpy.linalg import _umath_linalg
    from scipy.linalg import cython_blas

    names = [f"{prefix}openblas_{{}}_num_threads{suffix}" for prefix in ("", "scipy_") for suffix in ("", "64_")]
    libraries = [ctypes.CDLL(module.__file__) for module in (_umath_linalg, cython_blas)]
    return [
        (getattr(library, name.format("get")), getattr(library, name.format("set")))
        for library in libraries
        for name in names
        if hasattr(library, name.format("get"))
    ]


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Give the BLAS `count` threads inside the block."""
    before = [(put, get()) for get, put in _openblas_controls()]
    for put, _ in before:
        put(count)
    try:
        yield
    finally:
        for put, old in before:
            put(old)


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` of every item, in order. No thread outlives the call, so the process may fork afterwards."""
    items = list(items)
    if getattr(_worker, "busy", False):
        return [work(item) for item in items]
    count = min(thread_count(), len(items))
    with blas_threads(1):
        if count <= 1:
            return [work(item) for item in items]
        pool = ThreadPoolExecutor(count, initializer=setattr, initargs=(_worker, "busy", True))
        try:
            return list(pool.map(work, items))
        finally:
            pool.shutdown(cancel_futures=True)
