import ctypes

import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from fem.runtime import native, threads


def counts():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_every_blas_gets_its_threads_and_then_its_own_back():
    threads._libraries.cache_clear()  # other tests may have loaded a further BLAS, such as that of MUMPS
    with threadpool_limits(2, "blas"):
        before = counts()
        with pytest.raises(KeyError), threads.blas_threads(1):
            assert counts() <= {1}
            raise KeyError
        assert counts() == before


def test_kernels_find_a_blas_where_an_extension_shows_none_of_its_libraries(monkeypatch):
    """As on Windows."""
    from numba.extending import get_cython_function_address

    monkeypatch.setattr(ctypes, "CDLL", lambda *_, **__: object())
    assert native._address("dgemm") == get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
