"""Nastran's cards, as its reference guide defines them. The sample by-text.bdf holds each way to write a field."""

import numpy as np
import pytest
from pytest import approx

import fem
from fem import MeshError, read_mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
POINTS = [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, -0.3), (1, 0.5), (0.5, 0.5)]
GRIDS = "".join(f"GRID,{n},,{x:.1f},{y:.1f}\n" for n, (x, y) in enumerate(POINTS, 1))


@pytest.fixture
def read(tmp_path):
    def read(cards, grids=GRIDS, **options):
        (tmp_path / "a.bdf").write_text(f"BEGIN BULK\n{grids}{cards}\nENDDATA\n")
        return read_mesh(tmp_path / "a.bdf", **options)

    return read


def test_a_blank_property_is_the_number_of_its_element(read):
    tags = read("CTRIA3,3,,1,2,3\nCTRIA3,4,8,1,3,4").cell_tags
    assert {tag: cells.tolist() for tag, cells in tags.items()} == {"3": [0], "8": [1]}
    assert not read("CTRIA3,3,,1,2,3\nCTRIA3,4,,1,3,4").cell_tags


def test_cells_keep_the_order_of_the_file(read):
    assert read("CTRIAR,9,1,1,2,3\nCTRIA3,4,2,1,3,4").cell_tags["1"].tolist() == [0]


@pytest.mark.parametrize(
    "card",
    [
        "CTRIA6,1,1,1,2,3,5,6,7,+\n+,30.",
        "CTRIAX6,1,1,1,5,2,6,3,7",
        "CPLSTN6,1,1,1,2,3,5,6,7",
        "CTRIA6*,1,1,1,2\n*,3,5,6,7\n*,30.",
    ],
)
def test_a_triangle_with_one_bulging_side(read, card):
    assert fem.integrate(fem.coefficient(read(card, curved=True), 1.0)) == approx(0.5 + 2 / 3 * 0.3)


def test_nodes_on_only_some_edges(read):
    with pytest.warns(UserWarning, match="only some of their edges"):
        assert read("CTRIA6,1,1,1,2,3,5").cell_measures == approx([0.5])


@pytest.mark.parametrize(
    "rest", [",7,8,9,10", ",+A\n+A,7,8,9,10", "\n,7,8,9,10", "\n        7       8       9       10"]
)
def test_a_card_that_goes_on(read, rest):
    x = np.eye(4, 3, -1)
    x = [*x, *((x[a] + x[b]) / 2 for a, b in [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)])]
    x[9] = x[9] + [0, 0.1, 0.1]
    grids = "".join(f"GRID,{n},,{a},{b},{c}\n" for n, (a, b, c) in enumerate(x, 1))
    mesh = read("CTETRA,1,1,1,2,3,4,5,6" + rest, grids, curved=True)
    assert fem.integrate(fem.coefficient(mesh, 1.0)) == approx(1 / 6 + 0.2 / 6)


def test_a_point_may_be_given_twice_but_not_in_two_places(read):
    assert len(read("GRID,1,,0.,0.\nCTRIA3,1,1,1,2,3").points) == 3
    with pytest.raises(MeshError, match="node 1 is defined twice"):
        read("GRID,1,,0.,2.\nCTRIA3,1,1,1,2,3")


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("GRID,8,4,0.,0.", "local coordinate"),
        ("GRDSET,,4", "local coordinate"),
        ("INCLUDE 'b'", "includes"),
        ("BEGIN SUPER=2", "superelements"),
        ("=,*1,=,*.5", "repeats cards"),
        ("CTRIA3,2,1,1,3", "lacks a corner"),
        ("CTRIA7,2,1,1,3,4", "type CTRIA7"),
        ("#CTRIA3,2,1,1,3,4", "neither begins a card"),
        ("GRID    8               1. 2.", "out of line"),
        (f"{'GRID*   8':72}*A\nPSHELL,1\n*A      3.", "does not follow its card"),
    ],
)
def test_what_is_refused(read, cards, cause):
    with pytest.raises(MeshError, match=cause):
        read("CTRIA3,1,1,1,2,3\n" + cards)
