"""The coordinate systems and the units of universal files."""

import numpy as np
import pytest
from pytest import approx

from fem import MeshError, read_mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CORNERS = np.array([[0, 0], [1, 0], [0, 1]])


def dataset(number, *lines):
    return "\n".join(["    -1", f"{number:6}", *lines, "    -1\n"])


def row(*values):
    return " ".join(f"{value:9}" for value in values)


def systems(*matrices, kind=0):
    lines = [[row(label, kind, 8), "", *(row(*x) for x in matrix)] for label, matrix in enumerate(matrices, 1)]
    return dataset(2420, row(1), "", *sum(lines, []))


@pytest.fixture
def points(tmp_path):
    def points(head, labels=(1, 1, 1)):
        nodes = [row(n + 1, labels[n], 1, 11) + "\n" + row(*x, 0) for n, x in enumerate(CORNERS)]
        text = head + dataset(2411, *nodes) + dataset(2412, row(1, 41, 2, 1, 7, 3), row(1, 2, 3))
        (tmp_path / "a.unv").write_text(text)
        return read_mesh(tmp_path / "a.unv").points

    return points


def test_each_point_is_in_its_own_system(points):
    head = systems(np.eye(4, 3), [*np.eye(3), [5, 0, 0]])
    assert points(head, (1, 2, 1)) == approx(np.array([[0, 0], [6, 0], [0, 1]]))


def test_the_rows_of_a_turned_system_are_its_axes(points):
    with pytest.warns(UserWarning, match="is turned"):
        found = points(systems([[0, 1, 0], [-1, 0, 0], [0, 0, 1], [5, 0, 0]]))
    assert found == approx(np.array([[5, 0], [5, 1], [4, 0]]))


def test_a_cylindrical_system_is_refused_only_if_it_is_used(points):
    assert points(head := systems(np.eye(4, 3), kind=1), (0, 0, 0)) == approx(CORNERS)
    with pytest.raises(MeshError, match="cylindrical"):
        points(head)


@pytest.mark.parametrize(("code", "factor", "told"), [(5, 1e3, "millimetre"), (7, 1, "inch"), (9, 50, "factor 50")])
def test_a_unit_is_told_and_not_applied(points, code, factor, told):
    assert points(dataset(164, f"{1:10}SI: Meter (newton)", row(1, 1, 1), row(273.15))) == approx(CORNERS)
    with pytest.warns(UserWarning, match=f"unit of length.*{told}"):
        assert points(dataset(164, f"{code:10}any", row(factor, 1, 1), row(273.15))) == approx(CORNERS)
