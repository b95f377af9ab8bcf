"""Agreement with FEniCS on warped meshes."""

import json
from pathlib import Path

import numpy as np
import pytest

import estimators
import fem
from problems import examples

DATA = Path(__file__).parents[2] / "data" / "reference"
CASES = json.loads((DATA / "cases.json").read_text())


def label(case):
    return f"{case['example']}-{case['mesh']}-{case['order']}"


def tolerance(example, group, name):
    """A few times the measured gap. It is largest where an integrand is not smooth, so that two good rules differ."""
    if example.startswith("navier-stokes"):
        return {"t": 2e-4, "p": 5e-4, "jump": 1e-4, "curl": 1e-4, "tangent": 3e-4, "traction": 2e-5}.get(
            name, 1e-2 if name in ("momentum", "oscillation") else 5e-3
        )
    if example.startswith("banach"):
        rough = {
            "momentum": 1e-2,
            "scalar_balance": 1e-2,
            "sigma": 5e-3,
            "flux": 2e-3,
            "total": 4e-3,
            "helmholtz": 5e-4,
        }
        return rough.get(name, 6e-5 if name in ("u", "phi", "trace", "scalar_trace") else 3e-6)
    return {"forchheimer": 2e-5, "boussinesq": 2e-7, "sedimentation": 3e-6}[example.split("/")[0]]


def run(case, mesh=None, **options):
    mesh = mesh or fem.read_mesh(DATA / case["mesh"])
    return examples.get(case["example"], mesh=mesh).run(case["order"], levels=1, **options)[0]


def is_large(case):
    return "3d" in case["mesh"] and case["order"] > 1


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * is_large(case)) for case in CASES], ids=label
)
def test_agrees_with_fenics(case):
    level = run(case, quadrature=14)
    assert (level.cells, level.dofs) == (case["cells"], case["dofs"])
    for group in ("errors", "terms", "estimators"):
        floor = 1e-12 * max(case[group].values())
        for name, value in case[group].items():
            expected = pytest.approx(value, rel=tolerance(case["example"], group, name), abs=floor)
            assert getattr(level, group)[name] == expected, (group, name)


@pytest.mark.parametrize("case", [case for case in CASES if case["example"].startswith("forchheimer")], ids=label)
def test_the_default_quadrature_is_close(case):
    level = run(case)
    assert level.errors["total"] == pytest.approx(case["errors"]["total"], rel=0.02)
    assert {name: level.estimators[name] for name in case["estimators"]} == pytest.approx(case["estimators"], rel=0.02)


@pytest.mark.parametrize("file", ["warped-2d.msh", "warped-3d.msh"])
def test_renumbering_changes_nothing(file):
    mesh, random = fem.read_mesh(DATA / file), np.random.default_rng(0)
    order = random.permutation(len(mesh.points))
    new = np.argsort(order)
    cells = random.permuted(random.permutation(new[mesh.cells]), axis=1)
    shuffled = fem.Mesh(mesh.points[order], cells, {tag: new[mesh.facets[f]] for tag, f in mesh.facet_tags.items()})
    problem = examples.get("forchheimer/verify-mixed", mesh=mesh).problem
    for a, b in zip(*(estimators.adapt(problem, m, 1, levels=2) for m in (mesh, shuffled)), strict=True):
        assert a.errors | a.terms == pytest.approx(b.errors | b.terms, rel=1e-8)
