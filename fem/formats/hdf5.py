"""Takes arrays out of HDF5 files, in which a few bytes can stand for a huge array."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import Any

import numpy as np

from fem.errors import MeshError
from fem.formats.limits import Allowance
from fem.formats.scanning import damaged


@contextmanager
def opened(source: Any, what: str) -> Iterator[Any]:
    """The file at a path or in a stream. Whatever h5py raises in the block means that `what` is damaged."""
    try:
        import h5py
    except ImportError:
        raise MeshError("Its data in HDF5 needs the package h5py. Run `pip install h5py`.") from None
    try:
        with h5py.File(source, "r", locking=False) as file:
            yield file
    except MeshError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise damaged(f"{what} cannot be read ({error})") from error


def values(dataset: Any, allowance: Allowance) -> np.ndarray:
    """The array, if the allowance has room for it: numbers become 8 bytes wide, and a chunk is inflated whole."""
    size = max(dataset.size or 0, prod(dataset.chunks or ()))
    allowance.spend(size * max(8, dataset.dtype.itemsize), "arrays in HDF5")
    return np.asarray(dataset[()])
