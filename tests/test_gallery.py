"""The gallery's entries converge as their theory says, and give the figures in its tables."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_bvp

import estimators
import fem

pytestmark = pytest.mark.slow
PAGE = (Path(__file__).parents[1] / "docs" / "how-to" / "gallery.md").read_text(encoding="utf-8")
ENTRIES = re.findall(r"^```python\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)[:5]


@pytest.fixture(scope="module")
def results():
    namespace = {}
    for entry in ENTRIES:
        exec(entry, namespace)
    return namespace


def assert_table(heading, rows):
    """Each figure of the section's table, after the first column, is that of `rows` to its last digit."""
    lines = re.findall(r"^\|[^|]*(\|.*)", PAGE.split(f"## {heading}")[1].split("\n## ")[0], re.MULTILINE)[2:]
    for line, row in zip(lines, rows, strict=True):
        printed = re.findall(r"[\d.]+", line)
        assert printed == [f"{x:.{len(text.partition('.')[2])}f}" for x, text in zip(row, printed, strict=True)]


def test_each_entry_is_short():
    assert max(entry.count("\n") for entry in ENTRIES) < 60


def test_elasticity(results):
    rates = {k: np.log2(coarse / fine) for k, (coarse, fine) in results["elastic"].items()}
    assert all(rates[k] == approx(k, abs=0.1) for k in (1, 2))
    assert_table("Elasticity", [np.c_[results["elastic"][k][1], rates[k]].ravel() for k in (1, 2)])


def test_stokes_darcy(results):
    history = results["coupled"]
    columns = np.array([history.column(name) for name in ("u", "p", "w", "r", "residual")]).T
    rates = np.log2(columns[-2] / columns[-1])
    assert rates.min() > 1.9
    assert_table("Stokes–Darcy", [*np.c_[columns, history.effectivities()], rates])


def test_brinkman(results):
    tables = [estimators.table(run, results["columns"], by="h") for run in results["brinkman"].values()]
    for table, run in zip(tables, results["brinkman"].values(), strict=True):
        rates = [table.column(f"rate({name})")[-1] for name in ("u", "omega", "p", "residual")]
        assert rates == approx([run.order + 1] * 4, abs=0.06)
        assert run.effectivities() == approx(run.effectivities()[-1], rel=0.07)
        assert float(estimators.norm(fem.div(run.solution["u"]))) < 1e-9
    assert_table("Brinkman", [[table.column(name)[-1] for name in results["columns"]] for table in tables])


def test_stokes_eigenvalues(results):
    spectra = results["spectra"]
    errors = spectra[:, :3] - [52.344691, 92.124394, 92.124394]
    assert np.log2(errors[-2] / errors[-1]) == approx(4, abs=0.2)
    steps = np.diff(spectra[:, :3], axis=0)
    assert_table("Stokes eigenvalues", [*spectra, np.log2(steps[0] / steps[1])])


def test_the_reactor_needs_its_declaration(results):
    class Undeclared(results["Reactor"]):
        def discretise(self, mesh, order):
            return dataclasses.replace(super().discretise(mesh, order), dynamics=estimators.Dynamics())

    x, inlet = np.linspace(0, 1, 200), results["burning"]["c"].at([0, 0])
    ode = solve_bvp(
        lambda x, y: [y[1], (y[1] - (1 - y[0]) * np.exp(4 * y[0])) / 0.1],
        lambda first, last: [first[0] - 0.1 * first[1], last[1]],
        x,
        np.array([1 - 0.6 * np.exp(-10 * x), 6 * np.exp(-10 * x)]),
        tol=1e-8,
        max_nodes=100_000,
    )
    assert ode.success and inlet == approx(ode.y[0, 0], abs=1e-5)
    assert_table("A reactor", [[inlet, results["ignition"](results["Reactor"]())]])
    assert results["ignition"](Undeclared()) == approx(1.03, abs=0.005)
    with pytest.raises(fem.SolveError, match="stalled"):
        Undeclared().solve(results["burning"].mesh, 3)
