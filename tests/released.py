"""What a release offers, and the runs that it stored. Run as a script under that release, it writes their record."""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from released_programs import PROGRAMS, RUNS

import estimators
import fem
import problems
from problems import Outflow, Scalar, ScalarFlux, ScalarOutflow, ScalarValue, Velocity, command, laws

PACKAGES = [fem, estimators, estimators.terms, problems, problems.goals, problems.laws, problems.examples]
MODELS = ["forchheimer", "navier-stokes", "boussinesq", "sedimentation", "banach-boussinesq", "banach-oberbeck"]


def parameters(function):
    """Each one's name, kind and default."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    shown = {inspect.Parameter.empty: None, **{getattr(fem, name): name for name in ("dx", "ds", "dS")}}
    return [
        [p.name, p.kind.name, next((text for known, text in shown.items() if known is p.default), repr(p.default))]
        for p in found
        if not p.name.startswith("_")
    ]


def interface():
    """Every public name, with its parameters if it can be called."""
    found = {}
    for package in PACKAGES:
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = parameters(value) if callable(value) else []
            if inspect.isclass(value):
                fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
                for member in {*dir(value), *fields} - set(dir(Exception)):
                    if not member.startswith("_"):
                        method = getattr(value, member, None)
                        found[f"{path}.{member}"] = parameters(method) if inspect.isfunction(method) else []
    for name, build in problems.examples._builders().items():
        found |= {f"example {name} {key}": [] for key in ["", *inspect.signature(build).parameters]}
    for words in ([], ["run"], ["list"]):
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            command.main([*words, "--help"])
        found |= {
            " ".join(["mixfem", *words, flag]): [] for flag in re.findall(r"--[a-z][a-z-]*[a-z]", text.getvalue())
        }
    for model in MODELS:
        history = problems.examples.get(f"{model}/verify", divisions=1).run(levels=1)
        record = json.loads(history.to_json())
        found |= {f"json {key}": [] for key in record} | {f"field {model} {key}": [] for key in history.solution}
        for key, value in record["levels"][0].items():
            found |= {f"json {model} {key} {inner}": [] for inner in ["", *(value if isinstance(value, dict) else [])]}
    flow = RUNS["flow"].problem
    run = estimators.evolve(flow, fem.box(1), 0, end=1, step=1, quantities=lambda solution: {"one": 1})
    history = estimators.adapt(flow, fem.box(1), 0, levels=1, goal=problems.goals.flow_rate("right"))
    found |= {f"field flow {key}": [] for key in run.solution}
    found |= {f"term flow {key}": [] for key in estimators.estimate(history.solution).terms}
    for kind, result in ("evolve", run), ("goal", history):
        record = json.loads(result.to_json())
        found |= {f"json {kind} {key}": [] for key in record}
        for key, value in record["levels"][0].items():
            found |= {f"json {kind} {key} {inner}": [] for inner in ["", *(value if isinstance(value, dict) else [])]}
    return dict(sorted(found.items()))


def stored_problem(name, speed=1.0):
    """Functions, laws and numbers, with temperatures in kelvin."""
    flow = {"left": Velocity(lambda x: [speed * x[1] * (1 - x[1]), 0]), "right": Outflow(), ...: Velocity(0)}
    heat = {"left": ScalarValue(300), "top": ScalarValue(301), "right": ScalarOutflow(), ...: ScalarFlux(0)}
    coupled = {"boundary": flow, "buoyancy": [0, 0.01]}
    return {
        "forchheimer": problems.BrinkmanForchheimer(forchheimer=5, boundary=flow),
        "navier-stokes": problems.NavierStokes(viscosity=laws.Carreau(1, 1, 1.5), boundary=flow),
        "boussinesq": problems.Boussinesq(scalar_boundary=heat, **coupled),
        "sedimentation": problems.Sedimentation(
            settling_flux=lambda phi: phi * (1 - phi),
            reaction=10.0,
            previous=0.2,
            scalar_boundary=ScalarFlux(0),
            **coupled,
        ),
        "banach-boussinesq": problems.BanachBoussinesq(
            viscosity=lambda phi: np.exp(1 - phi / 300), scalar_boundary=heat, **coupled
        ),
        "banach-oberbeck": problems.BanachOberbeck(scalars=[Scalar(boundary=heat)], **coupled),
    }[name]


def stored_run(name, folder, problem=None, **options):
    problem = problem or stored_problem(name)
    if name == "sedimentation":
        options["update"] = lambda last: problem.replace(previous=last["phi"])
    return estimators.adapt(problem, fem.box(1), 1, output=folder, **{"levels": 2} | options)


if __name__ == "__main__":
    target, figures = Path(sys.argv[1]), {}
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items()]
    (target / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for model in MODELS:
        solution = stored_run(model, target / model).solution
        (target / model / ".lock").unlink()
        figures[model] = {
            name: function(solution.scheme.mesh.tagged_facets("top"))
            for name, function in solution.scheme.functionals.items()
        }
    for name, run in RUNS.items():
        figures[name] = run.figures(run(output=target / name).solution)
        (target / name / ".lock").unlink()
        with tempfile.TemporaryDirectory() as scratch:
            resumed = run(output=shutil.copytree(target / name, f"{scratch}/run"), resume=True, **run.further)
            figures[f"{name} resumed"] = run.figures(resumed.solution)
    RUNS["flow"]().solution.save(target / "solution.npz")
    RUNS["flow"]().save(target / "history.npz")
    for file in [*target.glob("*/*.vtu"), *target.glob("*/*.gif")]:
        file.unlink()
    figures |= {name: program() for name, program in PROGRAMS.items()}
    (target / "figures.json").write_text(json.dumps(figures, default=list, indent=1) + "\n")
