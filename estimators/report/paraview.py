"""A solution's file for ParaView."""

import os
from typing import Any

import numpy as np

import fem
from estimators.estimate import Estimate, estimate
from estimators.solution import Solution
from fem.fields.facets import is_on_facets


def write_solution(solution: Solution, path: str | os.PathLike[str], found: Estimate | None, **options: Any) -> None:
    if found is None and solution.scheme.terms:
        found = estimate(solution)
    fields = {name: solution[name] for name in solution}
    if found is not None:
        if not isinstance(found, Estimate) or not np.array_equal(found.mesh.centroids, solution.mesh.centroids):
            raise fem.InputError("estimate must be the Estimate of this solution, on its mesh; or leave it out.")
        by_cell = {"indicator": found.indicators} | {f"term_{name}": values for name, values in found.terms.items()}
        for name, values in by_cell.items():
            while name in fields:
                name += "_"
            fields[name] = fem.cell_values(solution.mesh, values)
    fem.write_vtu(path, fields, **options)


def write_walls(solution: Solution, path: str | os.PathLike[str], **options: Any) -> None:
    if not (fields := {name: solution[name] for name, value in solution.scheme.derived.items() if is_on_facets(value)}):
        raise fem.InputError("This solution has no fields on walls, as that of a Flow with walls has. Leave out walls.")
    fem.write_vtu(path, fields, **options)
