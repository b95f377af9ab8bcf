"""How much memory a factorisation may take."""

import ctypes
import os
from collections.abc import Iterator
from pathlib import Path

from fem.errors import InputError, OutOfMemoryError
from fem.runtime import cgroups

_PROC, _CGROUPS = cgroups.PROC, cgroups.CGROUPS
_CGROUP_FILES = {  # by version: the limit, the usage, and the prefix of the statistics
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    2: ("memory.max", "memory.current", ""),
}


def free_bytes() -> float:
    """``MIXFEM_MEMORY_GB`` if it is set, else what the machine, the control groups and ``ulimit`` leave."""
    setting = os.environ.get("MIXFEM_MEMORY_GB", "")
    if not setting:
        return min([_machine_bytes(), *_cgroup_bytes(), *_ulimit_bytes()])
    try:
        gigabytes = float(setting)
    except ValueError:
        gigabytes = 0.0
    if not gigabytes > 0:
        raise InputError(f"MIXFEM_MEMORY_GB is {setting!r}; set it to a positive number of gigabytes, or unset it.")
    return gigabytes * 1e9


def shortage(name: str, size: int, needed: float, free: float) -> OutOfMemoryError:
    """The error for a factorisation that does not fit."""
    other = "" if name in ("frontal", "two-level") else "use the solver 'frontal', which needs less; "
    return OutOfMemoryError(
        f"The solver {name!r} needs about {needed / 1e9:.3g} GB for {size:,} unknowns, but {free / 1e9:.3g} GB are "
        f"free. Remedies: {other}use a coarser mesh, a lower order or a smaller limit on the dofs; close other "
        "programs; or set MIXFEM_MEMORY_GB to the gigabytes that the solver may take."
    )


def require(name: str, size: int, needed: float) -> float:
    """Raise OutOfMemoryError unless `needed` bytes are free; return how many are."""
    free = free_bytes()
    if needed > free:
        raise shortage(name, size, needed, free)
    return free


def return_freed() -> None:
    """glibc keeps what many small arrays have freed, and large ones cannot use it."""
    if os.name == "posix" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _figures(path: Path) -> dict[str, int]:
    """The lines "name number" of a file; none if it cannot be read."""
    try:
        rows = map(str.split, path.read_text(errors="replace").splitlines())
    except OSError:
        return {}
    return {words[0]: int(words[1]) for words in rows if words[1:] and words[1].isdecimal()}


def _machine_bytes() -> float:
    import psutil

    return float(psutil.virtual_memory().available)


def _cgroup_bytes() -> Iterator[float]:
    """What is left under each limit on this process's control group and its ancestors, version 1 or 2."""
    for version, folder in cgroups.control_groups("memory", _PROC, _CGROUPS):
        limit, usage, prefix = _CGROUP_FILES[version]
        try:
            left = int((folder / limit).read_text()) - int((folder / usage).read_text())
        except (OSError, ValueError):  # no such group here, or the limit "max"
            continue
        cached = _figures(folder / "memory.stat")  # the file cache counts as used, but gives way
        yield left + cached.get(f"{prefix}inactive_file", 0) + cached.get(f"{prefix}active_file", 0)


def _ulimit_bytes() -> Iterator[float]:
    """What is left under ``ulimit -v`` and ``ulimit -d``."""
    try:
        import resource
    except ImportError:  # Windows
        return
    for kind, usage in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield max(0, limit - 1024 * _figures(_PROC / "self/status").get(usage, 0))
