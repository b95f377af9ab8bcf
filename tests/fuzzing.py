"""Reads seeded mutations of our sample meshes, under caps on time and memory. Each must give a mesh or a MeshError.

    python -m tests.fuzzing COUNT [FIRST_SEED]

It tries COUNT seeds on each sample, prints those that fail, and has the exit status 1 if any did. It needs Linux.
"""

import gzip
import re
import shutil
import sys
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from fem import MeshError, read_mesh

DATA = Path(__file__).parent / "fem" / "formats" / "data"
FILES = sorted(path.name for path in DATA.glob("[a-z]*") if path.suffix != ".e" or find_spec("netCDF4"))
SECONDS, MEGABYTES = 20, 1000  # of the processor for one file, and beyond what the imports take
WORDS = [*b'0 1 2 3 4 -1 0.5 nan 1e308 2147483647 x " , *'.split(), b"", b"9" * 30, b"\n"]


def mutated(data, rng, floods):
    """With a word, a line or a byte changed. One of the `floods` repeats a few of those, for some megabytes."""
    spans = [match.span() for match in re.finditer(rng.choice([r"[\w.+-]+", r".*\n", r"(?s)."]).encode(), data)]
    if not spans:
        return data
    own, other = rng.integers(len(spans), size=2)
    (start, end), last = spans[own], spans[min(own + rng.integers(6), len(spans) - 1)][1]
    if floods:
        return data[:start] + data[start:last] * (int(10 ** rng.uniform(5, 7.5)) // (last - start)) + data[start:]
    choices = [WORDS[rng.integers(len(WORDS))], data[slice(*spans[other])], data[start:end] * 2, rng.bytes(1), b""]
    return data[:start] + choices[rng.integers(len(choices))] + data[end:]


def outcome(path, **options):
    """The mesh or None, and whether there was a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            mesh = read_mesh(path, **options)
        except MeshError as error:
            assert path.name in str(error)
            mesh = None
    assert all(warning.category is UserWarning and path.name in str(warning.message) for warning in caught)
    return mesh, bool(caught)


def check_mutation(folder, name, seed, floods=False):
    rng, data = np.random.default_rng(seed), (DATA / name).read_bytes()
    for _ in range(1 if floods else rng.integers(1, 4)):
        data = mutated(data, rng, floods)
    companions = (
        ["dolfin.xml"] if "_region" in name else [other for other in FILES if "tetgen" in other] * ("tetgen" in name)
    )
    for other in companions:
        shutil.copy(DATA / other, folder)
    (folder / name).write_bytes(gzip.compress(data, 1) if floods else data)
    mesh, _ = outcome(folder / re.sub("_.*_region", "", name), curved="second" in name, periodic="periodic" in name)
    (folder / name).unlink()
    if mesh is not None:
        assert np.isfinite(mesh.points).all() and (mesh.cell_measures > 0).all()
        assert np.array_equal(np.unique(mesh.cells), np.arange(len(mesh.points)))
        assert np.bincount(mesh.cell_facets.ravel()).max() <= 2
        assert all(0 <= cells.min() <= cells.max() < len(mesh.cells) for cells in mesh.cell_tags.values())


def main(count, first=0):
    import resource
    import signal

    import h5py  # noqa: F401
    import scipy.spatial  # noqa: F401

    def give_up(*_):
        raise SystemExit(f"it took over {SECONDS} s")

    size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (size + MEGABYTES * 2**20,) * 2)
    signal.signal(signal.SIGPROF, give_up)
    failures = 0
    for name, seed in ((name, seed) for name in FILES for seed in range(first, first + count)):
        with tempfile.TemporaryDirectory() as folder:
            try:
                signal.setitimer(signal.ITIMER_PROF, SECONDS)
                check_mutation(Path(folder), name, seed, floods=seed % 20 == 0)
            except (Exception, SystemExit) as error:
                failures += 1
                print(f"{name}, seed {seed}: {error!r}"[:300], flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
