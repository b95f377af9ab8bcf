"""A speed workload on the papers' own stack: FEniCS, MUMPS, and a multiplier for the mean.

    python3 fenics_peer.py MODEL DIM ORDER N

Solves the model's `verify` example by Newton from zero to a relative step of 1e-6, and prints one JSON line. `seconds`
covers assembly and linear solves; the peak memory is read before the error is computed. The first run compiles forms.
"""

import json
import os
import resource
import sys

import fenics_models as models
from box_meshes import box


def main(model, dim, order, divisions):
    record, solve = {}, models.Case.solve

    def timed_solve(case, *args):
        solve(case, *args, tol=1e-6)
        record.update(
            dofs=case.W.dim(),
            iterations=case.iterations,
            seconds=sum(case.seconds.values()),
            linear_solver_seconds=case.seconds["solve"],
            peak_mb=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        )

    def first_velocity_norm(norm):
        """Report and leave at the velocity error: the other norms and the estimators would take minutes."""

        def measured(case, field, *args):
            if field.ufl_shape != (dim,):
                return 0.0
            print(json.dumps({**record, "error_u": norm(case, field, *args)}), flush=True)
            os._exit(0)

        return measured

    models.Case.solve = timed_solve
    if model.startswith("banach"):
        models.Case.norm = first_velocity_norm(models.Case.norm)
    else:
        models.Case.hdiv, models.Case.h1 = lambda case, field: 0.0, first_velocity_norm(models.Case.h1)
    models.verification(model, box(divisions, dim), order, False, q_form=2 * order + 4, q_norm=2 * order + 8)


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
