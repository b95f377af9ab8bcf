"""No files import each other in a circle, or reach into another room. import-linter holds the order of the rooms."""

import ast
import graphlib
import re
from collections import defaultdict
from functools import cache
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("fem", "estimators", "problems")
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                names = [alias.name] if isinstance(node, ast.Import) else [f"{node.module}.{alias.name}", node.module]
                yield from [name for name in names if name in TREES][:1]


def test_there_are_no_circles():
    order = graphlib.TopologicalSorter({name: set(imported(tree.body)) for name, tree in TREES.items()})
    assert set(order.static_order()) == set(TREES)


def test_only_plot_animate_write_and_save_import_inside():
    functions = [node for tree in TREES.values() for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    assert {function.name for function in functions if any(imported(ast.walk(function)))} == {
        "plot",
        "animate",
        "write",
        "save",
    }


@cache
def room_of(module):
    """Its folder; or for a file at the top of a package, its row in the tables of docs/architecture.md."""
    package, name, *_ = [*module.split("."), "__init__"]
    if (ROOT / package / name).is_dir() or name.startswith("__"):
        return package, name
    table = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8").split(f"| in `{package}`")[1]
    (row,) = re.findall(rf"^\|([^|]*`{name}\.py`[^|]*)\|", table.split("\n\n")[0], re.MULTILINE)
    return package, row


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def members(cls):
    """The names that a class defines, and those that its methods set on `self`."""
    for node in cls.body:
        if isinstance(node, ast.FunctionDef):
            yield node.name
        for target in [node.target] if isinstance(node, ast.AnnAssign) else getattr(node, "targets", ()):
            yield from (name.id for name in ast.walk(target) if isinstance(name, ast.Name))
    for node in ast.walk(cls):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            yield node.attr


def trespasses(trees):
    """Private names that a module imports, reads, writes or overrides, although they belong to another room."""
    nodes = [(module, room_of(module), node) for module, tree in trees.items() for node in ast.walk(tree)]
    owners, classes = defaultdict(set), defaultdict(list)
    for _, room, node in nodes:
        if isinstance(node, ast.ClassDef):
            classes[node.name].append((room, own := set(filter(is_private, members(node)))))
            for name in own:
                owners[name].add(room)
    for module, room, node in nodes:
        names = []
        if isinstance(node, ast.ImportFrom) and node.module in trees and room_of(node.module) != room:
            names = [alias.name for alias in node.names if is_private(alias.name)]
        elif isinstance(node, ast.ClassDef):
            bases = [found for base in node.bases for found in classes[ast.unparse(base).split(".")[-1]]]
            names = [name for place, own in bases if place != room for name in own.intersection(members(node))]
        elif isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in ("_replace", "_asdict"):
            foreign = ast.unparse(node.value).split(".")[0] in PACKAGES or owners[node.attr]
            names = [node.attr] if foreign and room not in owners[node.attr] else []
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("getattr", "setattr", "__setattr__")):
            named = [argument.value for argument in node.args[1:2] if isinstance(argument, ast.Constant)]
            names = [name for name in named if owners[name] and room not in owners[name]]
        yield from (f"{module}: {name}" for name in names)


def test_no_room_uses_the_private_names_of_another():
    assert list(trespasses(TREES)) == []


def test_a_trespass_is_found():
    code = """
from estimators.drivers.pace import _JUMP
class Mine(fem.Mesh):
    def _joined(self): return clock._pasts, getattr(mesh, "_seams")
"""
    owners = {name: TREES[name] for name in ("estimators.drivers.pace", "estimators.clock", "fem.mesh.mesh")}
    found = trespasses(owners | {"problems.flow.new": ast.parse(code)})
    assert sorted(line.split()[1] for line in found) == ["_JUMP", "_joined", "_pasts", "_seams"]


def test_problems_use_only_public_names_and_those_of_the_internal_module():
    used = set()
    for node in (node for name, tree in TREES.items() if name.startswith("problems") for node in ast.walk(tree)):
        if isinstance(node, ast.ImportFrom):
            used |= {(node.module, alias.name) for alias in node.names}
        elif isinstance(node, ast.Import):
            used |= {tuple(alias.name.rsplit(".", 1)) for alias in node.names if "." in alias.name}
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and not node.attr.endswith("__"):
            used.add(({"terms": "estimators.terms"}.get(node.value.id, node.value.id), node.attr))
    internal = {name for module, name in used if module == "estimators.internal"}
    assert internal == {name for name in vars(import_module("estimators.internal")) if not name.startswith("__")}
    public = {(m, name) for m in ("fem", "estimators", "estimators.terms") for name in import_module(m).__all__}
    below = {pair for pair in used if re.match(r"fem\b|estimators\b(?!\.internal)", pair[0])}
    assert below - public <= {("estimators", "items")}  # of a dict with that name
