"""Measures the time and each rank's peak memory of MUMPS solves under mpiexec, and estimates larger problems.

    python benchmarks/distributed.py [W2 W4] [--ranks 1 2 4]

Each rank has one thread. The time is `seconds.solve`: Newton from zero, with spaces, ordering and assembly. The memory
is the peak resident size of a rank's whole process, and "analysis" is by how much that size rises during MUMPS's
analysis. Needs Linux. Exits with 1 if the ranks disagree or the memory target is missed.
"""

import argparse
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

WORKLOADS = {"W2": ("forchheimer", 3, 0, 16), "W4": ("banach-boussinesq", 3, 2, 4)}
TARGET = 0.45  # the largest of 4 ranks, over one rank


def peak() -> int:
    """The most bytes that have been resident."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def one_rank(model: str, dim: int, order: int, divisions: int) -> None:
    """What every rank runs. The first one prints a JSON line."""
    from mpi4py import MPI

    import fem
    from fem.linear import memory, mumps
    from problems import examples

    statistics, close = {}, fem.Solver.close

    def note_and_close(solver: fem.Solver) -> None:
        statistics["factor_bytes"] = solver.factor_bytes
        close(solver)

    earlier, call = [0], mumps._call

    def call_and_note(instance: object, job: int) -> int:
        if job != mumps._ANALYSE:
            return call(instance, job)
        earlier.append(peak())
        memory.return_freed()
        Path("/proc/self/clear_refs").write_text("5")  # the peak begins anew
        before, status = peak(), call(instance, job)
        statistics["analysis"] = MPI.COMM_WORLD.allgather(peak() - before)
        return status

    fem.Solver.close, mumps._call = note_and_close, call_and_note
    example = examples.get(f"{model}/verify", dim=dim, divisions=divisions)
    (level,) = example.run(order, levels=1, solver="mumps")
    peaks = MPI.COMM_WORLD.allgather(max(peak(), *earlier))
    record = {"dofs": level.dofs, "seconds": level.seconds["solve"], "error": level.errors["u"], "peaks": peaks}
    print(json.dumps(record | statistics))


def measured(ranks: int, *workload: object) -> dict:
    settings = {
        "MIXFEM_THREADS": "1",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
    }
    command = ["mpiexec", "-n", str(ranks), sys.executable, __file__, "--rank-of", json.dumps(workload)]
    done = subprocess.run(command, env=os.environ | settings, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles: str) -> None:
    row(*titles)
    row(*["---"] * len(titles))


def estimates(name: str, largest: dict) -> None:
    """In 3D, nested dissection leaves a n + b n^(4/3) bytes of factors; two sizes give a and b."""
    *problem, divisions = WORKLOADS[name]
    records = [measured(1, *problem, divisions // 2), largest]
    dofs, factors = (np.array([record[key] for record in records], float) for key in ("dofs", "factor_bytes"))
    powers = np.array([1, 4 / 3])
    weights = np.linalg.solve(dofs[:, None] ** powers, factors)
    for size in (1e7, 1e8):
        gigabytes = weights @ size**powers / 1e9
        row(name, f"{size / 1e6:.0f} million", f"{float(f'{gigabytes:.2g}'):,.0f}", f"{np.ceil(gigabytes / 128):.0f}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS), metavar="|".join(WORKLOADS))
    parser.add_argument("--ranks", nargs="+", type=int, default=[1, 2, 4])
    parser.add_argument("--rank-of", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.rank_of:
        one_rank(*arguments.rank_of)
        return 0
    firsts, fine = {}, True
    header(
        "", "dofs", "ranks", "seconds", "factors, GB", "peak GB of each rank", "largest over one rank's", "analysis, MB"
    )
    for name in arguments.workloads:
        for ranks in sorted({1, *arguments.ranks}):
            record = measured(ranks, *WORKLOADS[name])
            first = firsts.setdefault(name, record)
            share = max(record["peaks"]) / first["peaks"][0]
            peaks = ", ".join(f"{peak / 1e9:.2f}" for peak in record["peaks"])
            factors = f"{record['factor_bytes'] / 1e9:.2f}"
            analysis = ", ".join(f"{rise / 1e6:.0f}" for rise in record["analysis"])
            row(
                name, f"{record['dofs']:,}", ranks, f"{record['seconds']:.1f}", factors, peaks, f"{share:.1%}", analysis
            )
            fine &= abs(record["error"] / first["error"] - 1) < 1e-6 and (ranks != 4 or share <= TARGET)
    print("\nEstimates, from the factors' sizes at two mesh sizes:\n")
    header("", "dofs", "factors, GB", "machines of 256 GB, with half of each for the factors")
    for name, first in firsts.items():
        estimates(name, first)
    return 0 if fine else 1


if __name__ == "__main__":
    sys.exit(main())
