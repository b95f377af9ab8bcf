"""Runs independent pieces of work on all cores, each with a serial BLAS."""

import math
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from fem.errors import InputError
from fem.runtime import cgroups

Item = TypeVar("Item")
Result = TypeVar("Result")

_worker = threading.local()


def thread_count() -> int:
    """``MIXFEM_THREADS`` if it is set, else the cores that this process may run on, within its CPU quota."""
    setting = os.environ.get("MIXFEM_THREADS", "")
    if not setting:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return min([cores, *_quotas()])
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"MIXFEM_THREADS is {setting!r}; set it to a positive whole number, or unset it.")
    return int(setting)


@cache
def _quotas() -> list[int]:
    """The cores' worth of time, rounded up, that each control group allows. A container sees all the host's cores."""
    quotas = []
    for version, folder in cgroups.control_groups("cpu", cgroups.PROC, cgroups.CGROUPS):
        names = ["cpu.max"] if version == 2 else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        try:
            quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
        except (OSError, ValueError):  # no such group here, or the quota "max"
            continue
        if quota > 0:
            quotas.append(math.ceil(quota / period))
    return quotas


@cache
def _libraries(with_scipy: bool) -> list[Any]:
    """The BLAS that are loaded. Looking takes milliseconds, so it is done again only once SciPy has loaded its own."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Give the BLAS `count` threads inside the block."""
    before = [(library, library.num_threads) for library in _libraries("scipy.linalg._fblas" in sys.modules)]
    for library, _ in before:
        library.set_num_threads(count)
    try:
        yield
    finally:
        for library, old in before:
            library.set_num_threads(old)


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item], small: bool = False) -> list[Result]:
    """`work` of every item, in order. No thread outlives the call, so the process may fork afterwards.

    Work that is `small` stays on this thread, since others would only wait for the interpreter's lock.
    """
    items = list(items)
    if getattr(_worker, "busy", False):
        return [work(item) for item in items]
    count = 1 if small else min(thread_count(), len(items))
    with blas_threads(1):
        return [work(item) for item in items] if count <= 1 else _side_by_side(work, items, count)


def _side_by_side(work: Callable[[Item], Result], items: list[Item], count: int) -> list[Result]:
    """This thread is one of the `count`. After an error no more items are begun, and the first item's is raised."""
    waiting, results, errors = deque(enumerate(items)), dict[int, Result](), dict[int, BaseException]()

    def drain() -> None:
        _worker.busy = True
        while not errors:
            try:
                number, item = waiting.popleft()
            except IndexError:
                return
            try:
                results[number] = work(item)
            except BaseException as error:
                errors[number] = error

    helpers = [threading.Thread(target=drain) for _ in range(count - 1)]
    try:
        for helper in helpers:
            helper.start()
        drain()
    finally:
        _worker.busy = False
        waiting.clear()
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()
    try:
        if errors:
            raise errors[min(errors)]
    finally:
        errors.clear()  # their tracebacks would keep this frame, and all that the work held
    return [results[number] for number in range(len(items))]
