"""Time and peak memory of read_mesh, checks included, on tagged boxes of growing size.

    python benchmarks/read_meshes.py [--dim 3] [--cells 500000 5000000] [--suffixes .msh .vtu]

Every write and read runs in a new process, so that the peak belongs to that read alone.
"""

import argparse
import math
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import fem


def write(path: Path, dim: int, cells: int) -> None:
    warnings.simplefilter("ignore")  # some formats turn names into numbers
    fem.box([math.ceil((cells / math.factorial(dim)) ** (1 / dim))] * dim).write(path)


def read(path: Path) -> tuple[int, float, float, float]:
    wall, processor = time.perf_counter(), time.process_time()
    mesh = fem.read_mesh(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return len(mesh.cells), time.perf_counter() - wall, time.process_time() - processor, peak / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--dim", type=int, choices=[2, 3], default=3)
    parser.add_argument("--cells", type=int, nargs="+", default=[500_000, 5_000_000])
    parser.add_argument("--suffixes", nargs="+", default=[".msh", ".vtu"])
    options = parser.parse_args()
    print("| file | cells | MB | seconds | processor seconds | peak GB |\n| --- | --- | --- | --- | --- | --- |")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for suffix in options.suffixes:
            for wanted in options.cells:
                with tempfile.TemporaryDirectory() as folder:
                    path = Path(folder, "box" + suffix)
                    pool.submit(write, path, options.dim, wanted).result()
                    cells, wall, processor, peak = pool.submit(read, path).result()
                    size = path.stat().st_size / 1e6
                print(f"| {suffix} | {cells:,} | {size:.0f} | {wall:.1f} | {processor:.1f} | {peak:.2f} |", flush=True)


if __name__ == "__main__":
    main()
