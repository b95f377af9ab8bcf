"""The errors of sedimentation/inclined-walls after two pseudo-time steps, against a reference solution of order 1.

    python benchmarks/inclined_walls.py [--max-dofs N] [--reference-dofs N] [--weights TRANSPORT FLOW] [--kappa2 K]

Every row takes both steps on its own mesh, so all rows approximate the same solution.
"""

import argparse
from collections.abc import Iterator

import numpy as np

import estimators
import fem
from estimators import Estimate, Solution
from fem import div, grad
from problems import examples

# One over the largest drag. The paper's much smaller κ₂ hardly holds div σ in place around the discs.
FIRM_KAPPA2 = 0.01


def after_two_steps(
    order: int, refine: str, max_dofs: int, weights: tuple[float, float], kappa2: float | None
) -> Iterator[tuple[Solution, Estimate]]:
    """The second step on finer and finer meshes, up to the first that has `max_dofs` or more."""
    example = examples.get("sedimentation/inclined-walls", transport_weight=weights[0], flow_weight=weights[1])
    problem = example.problem.replace(kappa=example.problem.kappa | ({2: kappa2} if kappa2 else {}))
    mesh, first, second = example.mesh, {"phi": problem.previous}, None
    while True:
        first = problem.solve(mesh, order, initial=first)
        second = problem.replace(previous=first["phi"]).solve(mesh, order, initial=second or first)
        estimate = estimators.estimate(second, "direct")
        yield second, estimate
        if second.dofs >= max_dofs:
            return
        if refine == "uniform":
            mesh = fem.refine(mesh, np.arange(len(mesh.cells)))
        else:
            mesh = fem.refine(mesh, estimators.mark(estimate, fraction=0.8))


def errors(solution: Solution, reference: Solution) -> dict[str, float]:
    sigma, u, phi, gradient = (reference[name] - solution[name] for name in ("sigma", "u", "phi", "gradient"))
    parts = [sigma, div(sigma), u, grad(u), phi, grad(phi), gradient]
    squares = fem.integrate([fem.inner(part, part) for part in parts], degree=4)
    chosen = {"sigma": squares[:2], "u": squares[2:4], "phi": squares[4:6], "total": squares[:6], "quasi": squares[1:]}
    return {name: np.sqrt(values.sum()) for name, values in chosen.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--max-dofs", type=int, default=80_000, help="the tables end with the first row beyond this")
    parser.add_argument("--reference-dofs", type=int, default=500_000)
    parser.add_argument("--weights", type=float, nargs=2, action="append", metavar=("TRANSPORT", "FLOW"))
    parser.add_argument("--kappa2", type=float, help="in place of the paper's 2.38e-6")
    arguments = parser.parse_args()

    # The weight makes the reference resolve φ as well as the flow.
    for reference, estimate in after_two_steps(1, "adaptive", arguments.reference_dofs, (100, 1), FIRM_KAPPA2):
        print(f"order 1: {reference.dofs} dofs, estimator {estimate.value:.3g}", flush=True)
    runs = [("uniform", (1, 1))] + [("adaptive", weights) for weights in arguments.weights or [(1, 1), (5000, 0.1)]]
    for refine, weights in runs:
        print(f"\n{refine}, weights {weights}")
        print("    dofs     sigma         u       phi     total  rate    direct  quasi-eff")
        last = None
        for solution, estimate in after_two_steps(0, refine, arguments.max_dofs, weights, arguments.kappa2):
            e = errors(solution, reference)
            rate = -2 * np.log(e["total"] / last[1]) / np.log(solution.dofs / last[0]) if last else np.nan
            columns = "".join(f"{e[name]:10.3e}" for name in ("sigma", "u", "phi", "total"))
            effectivity = e["quasi"] / estimate.value
            print(f"{solution.dofs:8}{columns}{rate:6.2f}{estimate.value:10.3e}{effectivity:11.3f}", flush=True)
            last = solution.dofs, e["total"]


if __name__ == "__main__":
    main()
