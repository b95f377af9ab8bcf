"""The notebooks run from top to bottom, draw their pictures, and print the numbers that their text quotes.

A file `notebooks/N-name.ipynb` is checked with no entry here. It is stored with its output, by
`python -m tests.notebooks`. It begins with its title and goals, then has the cell that installs mixfem, and ends with:

1. "## Results to compare with", in prose. Settings and formulas go between dollar signs; any other number is a result.
2. Code that prints each of those results, to at least its digits, and asserts on them.
3. "## Exercises".
"""

import base64
import io
import json
import re
from decimal import Decimal

import matplotlib.pyplot as plt
import pytest

from tests.notebooks import FOLDER, NOTEBOOKS, executed

NUMBER = r"(?<![\w.])(\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)(?!\w)"
DRAWS = r"\.plot\(|plt\.subplots\(|plt\.figure\("
# Runs in the kernel before the notebook does, since a finished picture no longer tells its panels apart.
WATCH_PANELS = """
def _watch_panels():
    import sys
    from matplotlib.axes import Axes

    def draw(ax, renderer, draw=Axes.draw):
        if ax.axison and not (ax.has_data() or ax.texts):
            print(f"Warning: the panel {ax.get_title()!r} is empty.", file=sys.stderr)
        return draw(ax, renderer)

    Axes.draw = draw

_watch_panels()
"""


def unprinted(prose, output):
    """The figures in `prose` that no number in `output` rounds to. Signs are ignored; 0.42 counts as 42 %."""
    printed = [float(number.replace(",", "")) for number in re.findall(NUMBER, output)]
    prose = re.sub(r"\$.*?\$|`.*?`|\]\(.*?\)|[Nn]otebook \d+", "", prose)
    missing = []
    for number, percent in re.findall(NUMBER + r"(\s?%)?", prose):
        figure = Decimal(number.replace(",", ""))
        # Only with a thousands separator do trailing zeros stand for rounding.
        last_place = 10.0 ** (figure.normalize() if "," in number else figure).as_tuple().exponent
        values = printed + [100 * value for value in printed if percent]
        if not any(abs(value - float(figure)) <= 0.51 * last_place for value in values):
            missing.append(number)
    return missing


def text_of(cell):
    texts = [out.get("text") or out.get("data", {}).get("text/plain", "") for out in cell.get("outputs", [])]
    return "\n".join(map("".join, texts))


def pictures_of(cell):
    encoded = [output.get("data", {}).get("image/png") for output in cell.get("outputs", [])]
    return [plt.imread(io.BytesIO(base64.b64decode(png))) for png in encoded if png]


def test_a_figure_must_be_printed_to_its_last_digit():
    prose = "At $k = 7$, as in notebook 3, it is 7.86 with 87,000 dofs and 10 levels: 42 % of 1.2e-3."
    assert unprinted(prose, "[7.8612 87302 10] 0.4204 0.00118") == []
    assert unprinted(prose, "[7.8712 88302 11] 0.4304 0.00128") == ["7.86", "87,000", "10", "42", "1.2e-3"]


def test_each_has_a_number_of_its_own():
    numbers = [int(name.split("-")[0]) for name in NOTEBOOKS]
    assert len(set(numbers)) == len(numbers) >= 6


def source_of(cell):
    return "".join(cell["source"])


def assert_sound_output(cells):
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert all(cell["execution_count"] for cell in code)
    assert not [
        out for cell in code for out in cell["outputs"] if out.get("name") == "stderr" and "Warning" in str(out)
    ]
    assert not [text_of(cell) for cell in code if re.search(r"\b(nan|inf)\b(?!-)", text_of(cell))]

    # What a function draws appears where it is called.
    drawing = [cell for cell in code if re.search(DRAWS, re.sub(r"(?m)^def .*\n(( .*)?\n?)*", "", source_of(cell)))]
    assert [source_of(cell) for cell in drawing if not pictures_of(cell)] == []
    pictures = [picture for cell in code for picture in pictures_of(cell)]
    assert pictures and all((picture != picture[0, 0]).any(axis=-1).mean() > 0.01 for picture in pictures)

    *_, results, checks, _ = cells
    assert unprinted(source_of(results).split("## Results to compare with")[1], text_of(checks)) == [], text_of(checks)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_is_stored_with_its_goals_its_output_and_its_exercises(name):
    cells = json.loads((FOLDER / name).read_text(encoding="utf-8"))["cells"]
    first, install, *_, checks, exercises = map(source_of, cells)
    assert "**Goals.**" in first and "New here" in first and "%pip install" in install
    assert "assert " in checks and exercises.startswith("## Exercises")
    assert_sound_output(cells)


@pytest.mark.slow
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_runs_and_gives_its_pictures_and_results(name, tmp_path):
    pytest.importorskip("nbclient"), pytest.importorskip("ipykernel")
    notebook = executed(name, tmp_path, WATCH_PANELS)
    (tmp_path / name).write_text(json.dumps(notebook), encoding="utf-8")  # to look at after a failure
    assert_sound_output(notebook.cells)
