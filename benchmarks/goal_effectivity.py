"""The estimated error of a goal over its true one, level by level, from coarse meshes.

python benchmarks/goal_effectivity.py
"""

import warnings

import numpy as np

import estimators
import fem
from problems import examples, goals
from problems.examples.verification import problem_for


def cases() -> dict:
    """The problem, the first mesh, the order, the goal, its true value and the most dofs."""
    cylinder, cavity = examples.get("flow/cylinder"), examples.get("flow/cavity")
    # Nabh (1998) gives the forces. The published Nusselt number has too few digits, so a run at k = 5 stands in.
    heat = goals.scalar_flux("right")
    reference = estimators.adapt(
        cavity.problem, cavity.mesh, 5, goal=heat, levels=4, fraction=0.8, quantities=cavity.options["quantities"]
    )
    watts = reference.column("goal")[-1] / (nusselt := reference.column("nusselt")[-1])
    print(f"The cavity's reference: {nusselt:.8f} ± {reference.column('goal_error')[-1] / watts:.0e}\n")
    cube, point = problem_for("navier-stokes", 3).as_flow(), (0.3, 0.4, 0.55)
    exact = fem.coefficient(fem.box(1, dim=3), cube.exact["u"]).at(point)[1]
    return {
        "drag": (cylinder.problem, cylinder.mesh, 2, goals.force("cylinder", [500, 0]), 5.57953523384, 40_000),
        "lift": (cylinder.problem, cylinder.mesh, 2, goals.force("cylinder", [0, 500]), 0.010618948146, 40_000),
        "Nusselt number": (cavity.problem, cavity.mesh, 2, heat / watts, nusselt, 30_000),
        "point value in 3D": (cube, fem.box(3, dim=3), 1, goals.at("u", point, 1), exact, 45_000),
    }


def main() -> None:
    warnings.simplefilter("ignore", fem.AccuracyWarning)
    found = cases()
    print("| goal | k | dofs | error | median of the ratios | their range |\n" + "| --- " * 6 + "|")
    for name, (problem, mesh, order, goal, exact, dofs) in found.items():
        history = estimators.adapt(problem, mesh, order, goal=goal, max_dofs=dofs)
        errors, dofs = exact - history.column("goal"), history.column("dofs")
        spans = f"{dofs[0]:,} to {dofs[-1]:,} | {abs(errors[0]):.0e} to {abs(errors[-1]):.0e}"
        ratios = np.array([level.terms["goal"] for level in history]) / errors
        summary = f"{np.median(ratios):.2f} | {ratios.min():.2f} to {ratios.max():.2f}"
        print(f"| {name} | {order} | {spans} | {summary} |", flush=True)
        if not (history.column("goal_bound") >= abs(errors)).all():
            print(f"The bound of {name} is below its error on a level.")


if __name__ == "__main__":
    main()
