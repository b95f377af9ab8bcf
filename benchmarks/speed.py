"""Times the four speed workloads beside FEniCS and NGSolve, or the targets that have no peer.

    python benchmarks/speed.py [W1 W2 W3 W4] [--runs 3] [--fenics PYTHON] [--ngsolve PYTHON]
    python benchmarks/speed.py classics cube first-example scaling growth large-2d large-3d large-banach
    python benchmarks/speed.py shedding [--beside COMMAND]

Every run is a fresh process, after a small one that fills the compilers' caches. Tables are printed in Markdown. The
exit status is 1 if a peer's error in u differs from ours by more than 1%. Run it on an idle machine.
"""

import argparse
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

HERE = Path(__file__).resolve().parent
WORKLOADS = {
    "W1": ("forchheimer", 2, 1, 128),
    "W2": ("forchheimer", 3, 0, 16),
    "W3": ("banach-boussinesq", 2, 2, 32),
    "W4": ("banach-boussinesq", 3, 2, 4),
}
LARGE = {
    "large-2d": ("navier-stokes/verify", 2, 1, 209),
    "large-3d": ("forchheimer/l-shape-3d", 3, 0, 44),
    "large-banach": ("banach-oberbeck/truncated-cube", 3, 2, 10, 10, 14),
}
OTHERS = "classics", "cube", "first-example", "scaling", "growth", "shedding"
BEST = "NGSolve at its best"
PEERS = {"FEniCS": ("fenics_peer.py", "dolfin"), "NGSolve": ("ngsolve_peer.py", "ngsolve")}
# The quantity, its true value, the options of our example, and the order and cell size of the peer.
CLASSICS = {
    "cylinder": ("drag", 5.57953523384, [], [6, 0.1]),
    "cavity": ("nusselt", 8.8252016, ["--levels", 2], [5, 0.1]),
}
CUBE = 4.3370  # its Nusselt number at Ra = 1e5
LIFT = 0.47795  # of the vortex street, by John (2004)
_SHEDDING = """import json, problems.examples
run = problems.examples.get("flow/shedding").run({})
print(json.dumps(dict(dofs=run.solution.dofs, lift=run.peak("lift")[1])))"""


def measured(command: list, **options: object) -> dict:
    """The JSON object on the last line that a command prints."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def ours(example: str, dim: int, order: int, *divisions: int) -> dict:
    return measured([sys.executable, HERE / "one_solve.py", example, dim, order, *divisions])


def medians(records: list[dict]) -> dict:
    return {key: median(record[key] for record in records) for key in records[0]}


def table(titles: list[str], rows: list[list]) -> None:
    for row in [titles, ["---"] * len(titles), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def installed_peers(pythons: dict[str, str]) -> dict[str, list]:
    found = {}
    for name, (script, module) in PEERS.items():
        try:
            subprocess.run([pythons[name], "-c", f"import {module}"], check=True, capture_output=True)
            found[name] = [pythons[name], HERE / "peers" / script]
        except (OSError, subprocess.CalledProcessError):
            print(f"Skipping {name}: {pythons[name]} cannot import {module}; see --{name.lower()}.\n")
    return found


def side_by_side(names: list[str], runs: int, peers: dict[str, list]) -> bool:
    rows, phases, agree = [], [], True
    for name in names:
        model, dim, order, divisions = WORKLOADS[name]
        commands = {"mixfem": [sys.executable, HERE / "one_solve.py", f"{model}/verify"]}
        commands |= {peer: [*command, model] for peer, command in peers.items()}
        commands |= {BEST: [*peers["NGSolve"], "--best", model]} if "NGSolve" in peers else {}
        records = {program: [] for program in commands}
        ours(f"{model}/verify", dim, order, divisions)  # large factors have kernels of their own
        for size in [2] + [divisions] * runs:
            for program, command in commands.items():
                if program == BEST and size == 2:  # it keeps no cache
                    continue
                records[program].append(measured([*command, dim, order, size]))
                print(name, program, json.dumps(records[program][-1]), file=sys.stderr, flush=True)
        results = {program: medians(found[-runs:]) for program, found in records.items()}
        us = results["mixfem"]
        for program, r in results.items():
            agree &= abs(r["error_u"] / us["error_u"] - 1) <= 0.01
            figures = f"{r['seconds']:.1f}", f"{r['seconds'] / us['seconds']:.1f}", f"{r['peak_mb'] / 1024:.2f}"
            rows.append([name, program, *figures, int(r["iterations"]), f"{r['error_u']:.4e}"])
        parts = [f"{us[key]:.2f}" for key in ("assembly", "ordering", "factorisation", "iteration")]
        shares = [f"{us[key]:.2f} ({us[key] / us['seconds']:.0%})" for key in ("estimate", "refine")]
        phases.append([name, f"{us['dofs']:,.0f}", *parts, *shares, f"{us['errors']:.2f}"])
    table(["", "program", "seconds", "× mixfem", "peak GB", "steps", "error in u"], rows)
    table(
        [
            "",
            "dofs",
            "set-up and assembly",
            "ordering",
            "factorising",
            "iterating",
            "estimators",
            "refinement",
            "errors",
        ],
        phases,
    )
    return agree


def in_turns(runs: int, programs: dict[str, Callable[[], dict]], quantity: str, exact: float) -> list[list]:
    """A row of medians for each program. A first round fills the caches, and does not count."""
    rounds = [{program: run() for program, run in programs.items()} for _ in range(1 + runs)][1:]
    found = {program: medians([records[program] for records in rounds]) for program in programs}
    return [
        [program, f"{r['dofs']:,.0f}", f"{r['seconds']:.2f}", f"{abs(r[quantity] / exact - 1):.1e}"]
        for program, r in found.items()
    ]


def example_levels(name: str, *options: object) -> dict:
    command = [sys.executable, "-m", "problems", "run", f"flow/{name}", "--format", "json", *options]
    levels = json.loads(subprocess.run(list(map(str, command)), capture_output=True, check=True).stdout)["levels"]
    seconds = sum(sum(level["seconds"].values()) for level in levels)
    return {"seconds": seconds, "dofs": levels[-1]["dofs"], **levels[-1]["quantities"]}


def classics(runs: int, ngsolve: str) -> None:
    """An example's seconds are those of all levels; the others' go from the shape to the result. None has imports."""
    rows, plain = [], [sys.executable, HERE / "plain_mesh.py"]
    for name, (quantity, exact, options, theirs) in CLASSICS.items():
        programs = {
            "the example": partial(example_levels, name, *options),
            "a plain mesh": partial(measured, [*plain, name]),
            "a plain mesh, k = 4": partial(measured, [*plain, name, 4]),
            "NGSolve": partial(measured, [ngsolve, HERE / "peers" / "ngsolve_classics.py", name, *theirs]),
        }
        rows += [[name, *row] for row in in_turns(runs, programs, quantity, exact)]
    table(["", "program", "dofs", "seconds", "relative error"], rows)


def cube(runs: int, ngsolve: str) -> None:
    programs = {
        "mixfem": partial(measured, [sys.executable, HERE / "heated_cube.py", 3, 4]),
        "NGSolve": partial(measured, [ngsolve, HERE / "peers" / "ngsolve_cube.py", 5, 4]),
    }
    table(["program", "dofs", "seconds", "relative error"], in_turns(runs, programs, "nusselt", CUBE))


def shedding(runs: int, beside: str | None) -> None:
    """Our seconds are those of the whole process. The other program takes turns with it."""
    records: dict[str, list] = {"mixfem": []} | ({"peer": []} if beside else {})
    measured([sys.executable, "-c", _SHEDDING.format("end=0.5")])
    for _ in range(runs):
        start = time.perf_counter()
        found = measured([sys.executable, "-c", _SHEDDING.format("")])
        records["mixfem"].append(found | {"seconds": time.perf_counter() - start})
        if beside:
            records["peer"].append(measured(shlex.split(beside)))
    print(records, file=sys.stderr)
    rows = [
        [program, f"{r['dofs']:,.0f}", f"{r['seconds']:.1f}", f"{r['lift'] / LIFT - 1:.2%}"]
        for program, r in ((program, medians(found)) for program, found in records.items())
    ]
    table(["program", "dofs", "seconds", "error of the greatest lift"], rows)


def growth() -> None:
    rows = []
    for name, sizes in {"flow-3d": (4, 9), "evolve": (16, 51)}.items():
        small, large = [measured([sys.executable, HERE / "one_flow.py", name, n]) for n in (2, *sizes)][1:]
        keys = {"dofs": ",.0f", "seconds": ".1f", "peak_mb": ",.0f"}
        rows += [[name, *(format(r[key], spec) for key, spec in keys.items())] for r in (small, large)]
        rows += [["ratio", *(f"{large[key] / small[key]:.1f}" for key in keys)]]
    table(["", "dofs", "seconds", "peak MB"], rows)


def first_example(runs: int) -> None:
    code = re.search(r"```python\n(.*?)```", (HERE.parent / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(1 + runs):
            start = time.perf_counter()
            environment = os.environ | {"NUMBA_CACHE_DIR": folder, "MIXFEM_COMPILE": "0"}
            subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, cwd=folder, env=environment)
            seconds.append(time.perf_counter() - start)
    print(f"The README's example: {seconds[0]:.1f} s after installing, then {median(seconds[1:]):.2f} s.\n")


def scaling(runs: int) -> None:
    ours("forchheimer/verify", 2, 1, 2)
    small, large = (medians([ours("forchheimer/verify", 2, 1, n) for _ in range(runs)]) for n in (80, 254))
    keys = {"dofs": ",.0f", "seconds": ".1f", "peak_mb": ",.0f"}
    rows = [[f"N = {n}", *(format(r[key], spec) for key, spec in keys.items())] for n, r in ((80, small), (254, large))]
    table(["", "dofs", "seconds", "peak MB"], [*rows, ["ratio", *(f"{large[key] / small[key]:.1f}" for key in keys)]])


def large(names: list[str]) -> None:
    rows = []
    for name in names:
        r = ours(*LARGE[name])
        total = r["seconds"] + r["estimate"] + r["errors"]
        rows.append(
            [
                *LARGE[name][:3],
                LARGE[name][3:],
                f"{r['dofs']:,}",
                f"{r['seconds']:.0f}",
                f"{total:.0f}",
                f"{r['peak_mb'] / 1024:.1f}",
            ]
        )
        print(name, json.dumps(r), file=sys.stderr, flush=True)
    table(["example", "dim", "k", "N", "dofs", "solve, s", "with estimators and errors, s", "peak GB"], rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--fenics", default="python3", metavar="PYTHON", help="an interpreter that has dolfin")
    parser.add_argument("--ngsolve", default=sys.executable, metavar="PYTHON", help="one that has ngsolve and mkl")
    parser.add_argument("--beside", metavar="COMMAND", help="prints JSON with the street's dofs, lift and seconds")
    arguments = parser.parse_args()
    if unknown := set(arguments.what) - {*WORKLOADS, *LARGE, *OTHERS}:
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    agree = True
    os.environ["MIXFEM_COMPILE"] = "1"  # so that the small runs do fill the caches
    if names := [name for name in arguments.what if name in WORKLOADS]:
        peers = installed_peers({"FEniCS": arguments.fenics, "NGSolve": arguments.ngsolve})
        agree = side_by_side(names, arguments.runs, peers)
    if "shedding" in arguments.what:
        shedding(arguments.runs, arguments.beside)
    if "first-example" in arguments.what:
        first_example(arguments.runs)
    if "classics" in arguments.what:
        classics(arguments.runs, arguments.ngsolve)
    if "cube" in arguments.what:
        cube(arguments.runs, arguments.ngsolve)
    if "growth" in arguments.what:
        growth()
    if "scaling" in arguments.what:
        scaling(arguments.runs)
    if names := [name for name in arguments.what if name in LARGE]:
        large(names)
    return int(not agree)


if __name__ == "__main__":
    sys.exit(main())
