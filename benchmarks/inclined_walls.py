"""The errors of sedimentation/inclined-walls after two pseudo-time steps, against a reference solution of order 1.

    python benchmarks/inclined_walls.py [--max-dofs N] [--reference-dofs N] [--weights TRANSPORT FLOW]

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


def after_two_steps(
    example: examples.Example, order: int, refine: str, max_dofs: int
) -> Iterator[tuple[Solution, Estimate]]:
    """The second step on finer and finer meshes, up to the first that has `max_dofs` or more."""
    mesh, first, second = example.mesh, {"phi": example.problem.previous}, None
    while True:
        first = example.problem.solve(mesh, order, initial=first)
        second = example.problem.replace(previous=first["phi"]).solve(mesh, order, initial=second or first)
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
    parser.add_argument("--reference-dofs", type=int, default=220_000)
    parser.add_argument("--weights", type=float, nargs=2, action="append", metavar=("TRANSPORT", "FLOW"))
    arguments = parser.parse_args()

    def example(transport: float = 1, flow: float = 1) -> examples.Example:
        return examples.get("sedimentation/inclined-walls", transport_weight=transport, flow_weight=flow)

    # The weight makes the reference resolve φ as well as the flow.
    for reference, estimate in after_two_steps(example(100), 1, "adaptive", arguments.reference_dofs):
        print(f"order 1: {reference.dofs} dofs, estimator {estimate.value:.3g}", flush=True)
    runs = [("uniform", (1, 1))] + [("adaptive", weights) for weights in arguments.weights or [(1, 1), (5000, 0.1)]]
    for refine, weights in runs:
        print(f"\n{refine}, weights {weights}")
        print("    dofs     sigma         u       phi     total  rate    direct  quasi-eff")
        last = None
        for solution, estimate in after_two_steps(example(*weights), 0, refine, arguments.max_dofs):
            e = errors(solution, reference)
            rate = -2 * np.log(e["total"] / last[1]) / np.log(solution.dofs / last[0]) if last else np.nan
            columns = "".join(f"{e[name]:10.3e}" for name in ("sigma", "u", "phi", "total"))
            effectivity = e["quasi"] / estimate.value
            print(f"{solution.dofs:8}{columns}{rate:6.2f}{estimate.value:10.3e}{effectivity:11.3f}", flush=True)
            last = solution.dofs, e["total"]


if __name__ == "__main__":
    main()
