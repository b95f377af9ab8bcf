"""What the command tells someone who has not seen it before."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import estimators
from problems import examples

STEADY = ["run", "flow/heat-sink", "--order", "0", "--levels", "1"]
pytestmark = pytest.mark.filterwarnings("ignore::fem.AccuracyWarning")


@pytest.mark.parametrize(
    "command, own",
    [
        (STEADY, []),
        (["run", "forchheimer/square", "--divisions", 2, "--levels", 1], []),
        (["run", "flow/cylinder", "--order", 0, "--levels", 1], ["drag", "lift", "pressure_difference"]),
        (["run", "flow/packed-bed", "--levels", 1], ["outlet", "exact", "over_ergun"]),
    ],
    ids=["estimate", "errors", "goal", "time"],
)
def test_the_key_explains_each_column_and_no_other(mixfem, command, own):
    status, out, err = mixfem(*command)
    explained = {
        name for line in err.split("\n\n")[-1].strip().splitlines() for name in line.split("  ")[0].split(", ")
    }
    assert status == 0 and explained == set(out.splitlines()[0].split()) - set(own)


def test_the_estimate_keeps_its_stored_name(mixfem):
    table, text, record = (mixfem(*STEADY, "--format", name)[1] for name in ("table", "csv", "json"))
    assert "estimate" in table.split() and "residual" not in table
    assert "residual" in text.split(",") and list(json.loads(record)["levels"][0]["estimators"]) == ["residual"]


def test_the_printed_heading_names_a_column_unless_a_quantity_has_taken_it():
    example = examples.get("flow/lid-driven", reynolds=1, divisions=2)
    history = example.run(0, levels=2)
    assert np.array_equal(history.column("estimate"), history.column("residual"))
    assert estimators.table(history, ["rate(estimate)"]).column("rate(residual)")[1] == history.rates("residual")[1]
    taken = example.run(0, levels=1, quantities=lambda solution: {"estimate": 7.0})
    assert taken.column("estimate") == [7] and "residual" in str(taken)


@pytest.mark.slow
def test_compiling_is_told_of_until_the_kernels_are_stored(tmp_path):
    fresh = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "problems", *STEADY]
    first, second = (subprocess.run(command, env=fresh, capture_output=True, text=True, check=True) for _ in range(2))
    assert first.stderr.startswith("compiling kernel 1;") and "compiling" not in second.stderr + first.stdout
