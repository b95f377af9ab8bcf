"""The code in the manual runs and prints what the manual says, and the manual covers what the packages export."""

import contextlib
import io
import re
import shlex
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import gmsh_samples
import matplotlib.pyplot as plt
import pytest

import estimators
import fem
import problems
from problems.command.arguments import main

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"(?:Save this[^`\n]* as `([^`]+)`:\n\n)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
# These install things or run the checks themselves. .ci/run does the same, in an environment of its own.
SET_UP = "python3", ".", "pip", "apt-get", "pytest", "sphinx-build"


def name_of(page):
    return str(page.relative_to(ROOT))


def text_of(page):
    return page.read_text(encoding="utf-8")


def run_command(command, request):
    program, *arguments = shlex.split(command.removeprefix(".venv/bin/"), comments=True)
    if program == "mixfem":
        assert main(arguments) == 0
    elif program == "gmsh":
        script = "import gmsh, sys; gmsh.initialize(sys.argv, run=True); gmsh.finalize()"
        subprocess.run([sys.executable, "-c", script, *arguments], check=True)
    elif program == "mpiexec":
        _, ranks, _, *options = arguments
        status, _, messages = request.getfixturevalue("mpiexec")(ranks, ".", "-m", "problems", *options)
        assert status == 0, messages
    else:
        assert program in SET_UP, f"nothing runs {command!r}"


def run_blocks(page, request):
    """Yields each block of text, with what the block before it has printed."""
    namespace, printed = {}, ""
    for file, language, block in BLOCK.findall(text_of(page)):
        if language == "text":
            yield block, printed
            continue
        with contextlib.redirect_stdout(io.StringIO()) as output:
            if file:
                Path(file).write_text(block, encoding="utf-8")
            elif language == "python":
                exec(compile(block, page.name, "exec"), namespace)
            else:
                assert language == "sh", f"nothing runs this block of {language!r}"
                for command in re.split(r" && |\n", block.strip()):
                    run_command(command, request)
        printed = output.getvalue()
        plt.close("all")


def agrees(stated, printed):
    """The same words, and numbers to their last digit or to 0.5%: another version of Gmsh makes another mesh."""
    words, others = (re.sub(NUMBER, " # ", text).split() for text in (stated, printed))
    return words == others and all(
        float(found) == pytest.approx(float(number), rel=5e-3, abs=1.01 * 10.0 ** Decimal(number).as_tuple().exponent)
        for number, found in zip(re.findall(NUMBER, stated), re.findall(NUMBER, printed), strict=True)
    )


def test_an_output_must_have_the_stated_words_and_numbers():
    assert agrees("drop: 0.093 Pa", "drop:  0.094 Pa")
    assert not agrees("drop: 0.093 Pa", "drop: 0.095 Pa") and not agrees("within: True", "within: False")


@pytest.mark.slow
@pytest.mark.filterwarnings("error::fem.AccuracyWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if "```" in text_of(page)], ids=name_of)
def test_the_blocks_run_and_print_what_is_stated(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    with gmsh_samples.available() if "gmsh" in text_of(page) else contextlib.nullcontext():
        for stated, printed in run_blocks(page, request):
            assert agrees(stated, printed), printed


def prose_of(page):
    return re.sub(r"```.*?```|\$\$.*?\$\$", "", text_of(page), flags=re.DOTALL)


def links_of(page):
    targets = re.findall(r"\]\(([^)]+)\)", re.sub(r"`[^`]*`", "", prose_of(page)))
    parts = [target.partition("#") for target in targets if "://" not in target]
    return [((page.parent / file).resolve() if file else page, anchor) for file, _, anchor in parts]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    links = links_of(page)
    assert [file for file, _ in links if not file.exists()] == []
    assert [(file.name, anchor) for file, anchor in links if anchor and anchor not in anchors_of(file)] == []


def test_every_page_and_picture_is_reached():
    listed = {file for name in ("index.md", "course.md") for file, _ in links_of(DOCS / name)}
    assert {*PAGES[1:], *ROOT.glob("notebooks/*.ipynb")} - listed == {DOCS / "index.md"}
    assert set(DOCS.glob("images/*")) <= {file for page in PAGES for file, _ in links_of(page)}


def test_the_code_points_to_pages_that_exist():
    files = [
        file for folder in ("fem", "estimators", "problems", "benchmarks") for file in ROOT.glob(f"{folder}/**/*.py")
    ]
    named = {name for file in files for name in re.findall(r"docs/[\w/-]+\.md", text_of(file))}
    assert named and [name for name in named if not (ROOT / name).exists()] == []


@pytest.mark.parametrize(
    "package", [fem, estimators, estimators.terms, problems, problems.goals, problems.laws, problems.examples]
)
def test_public_names_are_documented(package):
    page = text_of(DOCS / "reference" / f"api-{package.__name__.partition('.')[0]}.md")
    listed = " ".join(re.findall(r"^Names: (.*?)\.$", page, re.DOTALL | re.MULTILINE))
    assert [name for name in package.__all__ if f"`{package.__name__}.{name}`" not in listed] == []
    assert [name for name in package.__all__ if not getattr(package, name).__doc__] == []
