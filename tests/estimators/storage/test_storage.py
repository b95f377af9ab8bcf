import csv
import io
import json
import pickle
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from flows import MODELS, lowest_order, with_every_condition
from hypothesis import given, settings
from hypothesis import strategies as st

import estimators
import fem
import problems
from estimators import load_history, load_solution
from problems import Outflow, ScalarFlux, ScalarValue, Velocity

STORED = Path(__file__).parents[2] / "data" / "stored"
POINTS = np.random.default_rng(1).uniform(0.02, 0.98, (12, 3))


def channel(**changes):
    boundary = {"left": Velocity(lambda x: [x[1] * (1 - x[1]), 0]), "right": Outflow(), ...: Velocity(0)}
    arguments = {"darcy": {"röck": 30.0, ...: 1.0}, "viscosity": {"röck": 2.0, ...: 1.0}, "boundary": boundary}
    return problems.BrinkmanForchheimer(**arguments | changes)


def channel_mesh():
    return fem.retag(fem.box(2), cells={"röck": lambda x: x[0] > 0.5})


@pytest.fixture(scope="module")
def history():
    return estimators.adapt(
        channel(), channel_mesh(), 1, levels=3, quantities=lambda s: {"=u_1": s["u"].at([0.5, 0.5])[0]}
    )


@pytest.fixture(scope="module")
def stored(history, tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "history.npz"
    history.save(path)
    return path


def assert_same_fields(loaded, solution):
    assert list(loaded) == list(solution)
    points = POINTS[:, : solution.mesh.dim]
    for name in solution:
        expected = solution[name].at(points)
        np.testing.assert_allclose(loaded[name].at(points), expected, atol=1e-12 * abs(expected).max(), err_msg=name)


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        change(members)
        for name, data in members.items():
            new.writestr(name, data)
    return target


@pytest.mark.parametrize(("model", "dim"), [*((model, 2) for model in MODELS), ("forchheimer", 3)])
def test_a_solution_comes_back_with_or_without_its_problem(model, dim, tmp_path):
    solution = with_every_condition(model, dim).solve(fem.box(4 - dim, dim=dim), lowest_order(model, dim))
    solution.save(tmp_path / "a.npz")
    bare, whole = load_solution(tmp_path / "a.npz"), load_solution(tmp_path / "a.npz", with_every_condition(model, dim))
    for loaded in (bare, whole):
        assert_same_fields(loaded, solution)
        assert loaded.errors == pytest.approx(solution.errors, rel=1e-10)
        assert (loaded.steps, loaded.order, loaded.dofs) == (solution.steps, solution.order, solution.dofs)
    np.testing.assert_allclose(estimators.estimate(whole).indicators, estimators.estimate(solution).indicators, 1e-9)
    assert len(solution.problem.solve(bare.mesh, bare.order, initial=bare).steps) == 1 < len(solution.steps)


def test_a_history_comes_back(history, stored):
    for loaded in (load_history(stored), load_history(stored, channel())):
        assert (loaded.to_json(), str(loaded)) == (history.to_json(), str(history))
        assert_same_fields(loaded.solution, history.solution)
        np.testing.assert_array_equal(loaded.estimate.indicators, history.estimate.indicators)
        np.testing.assert_array_equal(loaded.estimate.terms["jump"], history.estimate.terms["jump"])
    assert problems.flow_rate(loaded.solution, "right") == pytest.approx(problems.flow_rate(history.solution, "right"))


def test_an_empty_history_comes_back(tmp_path):
    estimators.History("none", 2, 1, "direct").save(tmp_path / "h.npz")
    assert len(load_history(tmp_path / "h.npz")) == 0
    with pytest.raises(fem.InputError, match="holds no solution"):
        load_solution(tmp_path / "h.npz")


def test_what_was_loaded_without_its_problem_saves_again_and_plots(history, stored, tmp_path):
    from matplotlib.figure import Figure

    load_solution(stored).save(tmp_path / "again.npz")
    assert_same_fields(load_solution(tmp_path / "again.npz", channel()), history.solution)
    assert load_solution(tmp_path / "again.npz")["p"].plot(Figure().add_subplot()).has_data()
    with pytest.raises(fem.InputError, match="without its problem"):
        estimators.estimate(load_solution(stored))
    with pytest.raises(fem.InputError, match="without its problem"):
        problems.flow_rate(load_solution(stored), "right")
    with pytest.raises(fem.InputError, match="load_solution"):
        load_history(tmp_path / "again.npz")


@pytest.mark.parametrize("dim", [2, 3])
def test_the_mesh_keeps_its_tags_and_refines_as_it_would_have(dim, tmp_path):
    mesh = fem.transform(fem.box(1, dim=dim), lambda x: x + 0.4 * x[::-1] ** 2 * x[0])
    mesh = fem.refine(fem.retag(mesh, cells={"a/b <c>": lambda x: x[0] > 0.5}), [0], times=2)
    problems.BrinkmanForchheimer(boundary=Velocity(0)).solve(mesh, 0).save(tmp_path / "s.npz")
    ours, theirs = (fem.refine(m, range(len(m.cells)), times=2) for m in (load_solution(tmp_path / "s.npz").mesh, mesh))
    np.testing.assert_array_equal(ours.points[ours.cells], theirs.points[theirs.cells])
    np.testing.assert_equal(dict(ours.facet_tags), dict(theirs.facet_tags))
    np.testing.assert_equal(dict(ours.cell_tags), dict(theirs.cell_tags))


def test_a_derived_field_with_a_foreign_function_needs_the_problem(tmp_path):
    problem = channel(viscosity=lambda x: np.interp(x[0], [0, 1], [1, 2]))
    solution = problem.solve(channel_mesh(), 0)
    solution.save(tmp_path / "s.npz")
    assert list(load_solution(tmp_path / "s.npz")) == ["sigma", "u", "p"]
    assert_same_fields(load_solution(tmp_path / "s.npz", problem), solution)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (channel(forchheimer=1e-3), "forchheimer was 0 and is now 0.001"),
        (channel(darcy={"röck": 30.001, ...: 1.0}), r"darcy\['röck'\] was 30 and is now 30.001"),
        (channel(darcy={"sand": 1}), "sand"),
        (problems.NavierStokes(boundary=Velocity(0)), "the model was BrinkmanForchheimer and is now NavierStokes"),
        (
            channel(boundary=channel().boundary | {"left": Velocity(lambda x: [x[1] * (1 - x[1]) * 1.00001, 0])}),
            "a function or a field in the equations of",
        ),
    ],
)
def test_another_problem_is_refused(stored, problem, message):
    with pytest.raises(fem.InputError, match=f"history.npz holds the solution of another problem.*{message}"):
        load_history(stored, problem)


def test_the_same_problem_in_other_words_is_taken(history, stored):
    assert_same_fields(load_solution(stored, channel(darcy=lambda x: np.where(x[0] > 0.5, 30, 1))), history.solution)


def test_another_essential_value_is_refused(tmp_path):
    def problem(top):
        conditions = {"top": ScalarValue(lambda x: top * x[0]), ...: ScalarFlux(0)}
        return problems.Sedimentation(boundary=Velocity(0), scalar_boundary=conditions)

    problem(0.1).solve(fem.box(2), 0).save(tmp_path / "s.npz")
    assert load_solution(tmp_path / "s.npz", problem(0.1))["phi"].at([1, 1]) == pytest.approx(0.1)
    with pytest.raises(fem.InputError, match="equations of phi"):
        load_solution(tmp_path / "s.npz", problem(0.1001))


def test_a_failed_save_leaves_the_old_file(history, stored, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    before = stored.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(OSError, match="No space"):
        history.solution.save(stored)
    assert stored.read_bytes() == before
    assert list(stored.parent.iterdir()) == [stored]


@settings(max_examples=100)
@given(place=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7), cut=st.booleans())
def test_damage_is_found_or_is_harmless(history, stored, tmp_path_factory, place, bit, cut):
    data = bytearray(stored.read_bytes())
    at = int(place * len(data))
    data[at] ^= 1 << bit
    path = tmp_path_factory.getbasetemp() / "damaged.npz"
    path.write_bytes(data[:at] if cut else data)
    try:
        loaded = load_history(path)
    except fem.InputError as error:
        assert "damaged.npz is damaged" in str(error)
    else:
        assert loaded.to_json() == history.to_json()
        assert_same_fields(loaded.solution, history.solution)


def _npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("member", "change", "message"),
    [
        ("header.json", lambda data: data.replace(b'"version": 3', b'"version": 4'), "version 4.*Upgrade mixfem"),
        ("header.json", lambda data: b"[]", "damaged"),
        ("mesh/cells.npy", lambda data: _npy(np.load(io.BytesIO(data)) + 99), "damaged.*out of range"),
        ("mesh/bisection.npy", lambda data: _npy(np.load(io.BytesIO(data)) + 1), "damaged.*bisection"),
        ("unknowns/0.npy", lambda data: _npy(np.array([print], object)), "damaged.*plain numbers"),
        ("unknowns/0.npy", lambda data: data.replace(b",), }" + b" " * 12, b"0" * 12 + b",), }"), "damaged"),
    ],
)
def test_a_newer_or_inconsistent_file_is_refused(stored, tmp_path, member, change, message):
    path = rewritten(stored, tmp_path / "x.npz", lambda members: members.update({member: change(members[member])}))
    with pytest.raises(fem.InputError, match=f"x.npz.*{message}"):
        load_solution(path)


def test_a_missing_file_and_an_empty_folder_are_named(tmp_path):
    with pytest.raises(fem.InputError, match="Cannot read .*none.npz"):
        load_solution(tmp_path / "none.npz")
    with pytest.raises(fem.InputError, match="holds no stored level"):
        load_history(tmp_path)


def test_numpy_alone_reads_the_file(history, stored):
    with np.load(stored) as file:
        assert json.loads(file["header.json"])["version"] == 3
        np.testing.assert_array_equal(file["mesh/points"], history.solution.mesh.points)


def version_1_problem(model, dim):
    """Its solution is a polynomial that the stored spaces hold, so the files are checked against the formulas."""
    exact = {"u": lambda x: [x[1] + 2 * x[-1], 1 - x[0], x[0]][:dim], "p": lambda x: x[0] - 0.5}
    if model == "forchheimer":
        return problems.BrinkmanForchheimer(viscosity=2.0, exact=exact)
    return problems.BanachBoussinesq(buoyancy=[0, 1], exact=exact | {"phi": lambda x: 1 + x[0] - x[1]})


@pytest.mark.parametrize(
    ("name", "model", "dim"),
    [("history-2d", "banach", 2), ("solution-3d", "forchheimer", 3), ("run", "forchheimer", 2)],
)
def test_files_of_version_1_open(name, model, dim):
    path, problem, x = (
        STORED / f"v1-{name}{'' if name == 'run' else '.npz'}",
        version_1_problem(model, dim),
        POINTS[:, :dim],
    )
    for solution in (load_solution(path), load_solution(path, problem)):
        for field, function in problem.exact.items():
            np.testing.assert_allclose(solution[field].at(x).T, function(x.T), atol=1e-8)
    if dim == 2:
        assert load_history(path).column("cells").tolist() == {"run": [2, 8], "history-2d": [6]}[name]


def test_a_run_of_version_1_resumes(tmp_path):
    for file in (STORED / "v1-run").glob("*.npz"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    problem = version_1_problem("forchheimer", 2)
    history = estimators.adapt(problem, fem.box(1), 2, refine="uniform", levels=3, output=tmp_path, resume=True)
    assert history.column("cells").tolist() == [2, 8, 32]
    assert history[0] == load_history(STORED / "v1-run")[0]


def test_names_stay_text(history, tmp_path):
    assert next(csv.reader(io.StringIO(history.to_csv())))[-1] == "'=u_1"
    assert r"=u\_1" in history.to_latex()
    tag = '<a href="x">&amp;'
    mesh = fem.retag(channel_mesh(), cells={tag: lambda x: x[1] > 0.5})
    solution = channel(darcy=1, viscosity=1).solve(mesh, 0)
    solution.scheme.derived[tag + " p"] = solution["p"]
    solution.save(tmp_path / "s.npz")
    load_solution(tmp_path / "s.npz").write(tmp_path / "s.vtu")
    assert tag + " p" in {array.get("Name") for array in ElementTree.parse(tmp_path / "s.vtu").iter("DataArray")}
    assert tag in load_solution(tmp_path / "s.npz").mesh.cell_tags


def test_a_worker_can_return_a_history():
    history = problems.examples.get("banach-boussinesq/verify", divisions=1).run(levels=2)
    returned = pickle.loads(pickle.dumps(history))
    assert returned.levels == history.levels
    np.testing.assert_allclose(returned.solution["p"].at([0.3, 0.2]), history.solution["p"].at([0.3, 0.2]))
