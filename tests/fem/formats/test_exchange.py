"""Exodus, SU2, MED and TetGen, with their tags."""

import gzip
import shutil
import sys
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest

from fem import MeshError, box, read_mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
TETRAHEDRON = np.vstack([np.zeros(3), np.eye(3)])


def centres(mesh):
    """The centres of each tag's facets, and of each tag's cells."""
    return tuple(
        {tag: sorted(mesh.points[simplices[rows]].mean(axis=1).round(2).tolist()) for tag, rows in tags.items()}
        for tags, simplices in ((mesh.facet_tags, mesh.facets), (mesh.cell_tags, mesh.cells))
    )


def exodus(path, points, kind, blocks, sides, flavour="NETCDF3_64BIT_OFFSET", **more):
    """`blocks` and `sides` map a name, or a number, to rows of nodes, and to pairs of an element and its side."""
    with pytest.importorskip("netCDF4").Dataset(path, "w", format=flavour) as file:

        def put(name, values, *dimensions):
            values = np.asarray(values)
            dimensions = dimensions or [f"{name}_{axis}" for axis in range(values.ndim)]
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(name, "i4" if values.dtype.kind == "i" else values.dtype, dimensions)
            variable[:] = values
            return variable

        file.createDimension("num_dim", points.shape[1])
        file.createDimension("num_el_blk", len(blocks))
        for axis, x in zip("xyz", points.T, strict=False):
            put(f"coord{axis}", x.astype(float), "num_nodes")
        for prefix, groups in (("eb", blocks), ("ss", sides)):
            put(f"{prefix}_prop1", [key if isinstance(key, int) else 100 + n for n, key in enumerate(groups)])
            put(f"{prefix}_names", np.array([[key * isinstance(key, str) or ""] for key in groups], "S33").view("S1"))
        for place, nodes in enumerate(blocks.values(), 1):
            put(f"connect{place}", nodes).elem_type = kind
        for place, pairs in enumerate(sides.values(), 1):
            put(f"elem_ss{place}", [element for element, _ in pairs])
            put(f"side_ss{place}", [side for _, side in pairs])
        for name, values in more.items():
            put(name, values)
    return path


@pytest.mark.parametrize("flavour", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("shell", [False, True])
def test_exodus_blocks_and_side_sets(flavour, shell, tmp_path):
    points, kind, first = (np.pad(SQUARE, ((0, 0), (0, 1))), "TRISHELL3", 3) if shell else (SQUARE, "tri3", 1)
    blocks, sides = {"rock": [[1, 2, 3]], 7: [[1, 3, 4]]}, {"inlet": [(2, first + 2)], 4: [(1, first), (1, first + 1)]}
    results = {"name_elem_var": np.array([["heat"]], "S33").view("S1"), "vals_elem_var1eb1": [[0.5]]}
    assert centres(read_mesh(exodus(tmp_path / "a.e", points, kind, blocks, sides, flavour, **results))) == (
        {"inlet": [[0, 0.5]], "4": [[0.5, 0], [1, 0.5]]},
        {"rock": [[0.67, 0.33]], "7": [[0.33, 0.67]]},
    )


@pytest.mark.parametrize("kind", ["TETRA", "TETRA4", "TET4"])
def test_exodus_sides_of_a_tetrahedron_and_a_node_set(kind, tmp_path):
    sides = {side: [(1, side)] for side in range(1, 5)}
    path = exodus(tmp_path / "a.exo", TETRAHEDRON, kind, {1: [[1, 2, 3, 4]]}, sides, ns_prop1=[9], node_ns1=[1])
    with pytest.warns(UserWarning, match="node set '9'"):
        facets, _ = centres(read_mesh(path))
    assert facets == {"1": [[0.33, 0, 0.33]], "2": [[0.33] * 3], "3": [[0, 0.33, 0.33]], "4": [[0.33, 0.33, 0]]}


@pytest.mark.parametrize(
    ("kind", "corners", "expected"),
    [
        ("QUAD4", [0, 1, 2, 3], [[3, 0], [6, 3], [3, 6], [0, 3]]),
        ("PYRAMID5", [0, 1, 2, 3, 4], [[2, 0, 2], [4, 2, 2], [2, 4, 2], [0, 2, 2], [3, 3, 0]]),
        ("WEDGE6", [0, 1, 3, 4, 5, 7], [[3, 0, 3], [3, 3, 3], [0, 3, 3], [2, 2, 0], [2, 2, 6]]),
        ("HEX8", range(8), [[3, 0, 3], [6, 3, 3], [3, 6, 3], [0, 3, 3], [3, 3, 0], [3, 3, 6]]),
    ],
)
def test_exodus_sides_of_other_shapes(kind, corners, expected, tmp_path):
    points = np.array([[*x, z] for z in (0, 6) for x in 6 * SQUARE])[list(corners), : len(expected[0])]
    sides = {side: [(1, side)] for side in range(1, len(expected) + 1)}
    with pytest.warns(UserWarning, match="were split"):
        facets, _ = centres(read_mesh(exodus(tmp_path / "a.e", points, kind, {1: [range(1, len(points) + 1)]}, sides)))
    np.testing.assert_allclose([np.mean(x, axis=0) for x in facets.values()], expected)


IN_SPACE = np.pad(SQUARE, ((0, 0), (0, 1)))


@pytest.mark.parametrize("kind", ["TRI3", "TRISHELL3", "SHELL", "SHELL3"])
def test_exodus_faces_of_shells_are_no_edges_and_move_no_other_set(kind, tmp_path):
    sides = {10: [(1, 3)], 20: [(1, 1), (2, 1)]}
    with pytest.warns(UserWarning, match="No tag was made of the side set '20'"):
        mesh = read_mesh(exodus(tmp_path / "a.e", IN_SPACE, kind, {1: [[1, 2, 3], [1, 3, 4]]}, sides))
    assert centres(mesh)[0] == {"10": [[0.5, 0]]}


def test_exodus_sides_that_do_not_fit_their_elements(tmp_path):
    with pytest.warns(UserWarning, match="as in 2D"):
        read_mesh(exodus(tmp_path / "a.e", IN_SPACE, "TRI3", {1: [[1, 2, 3]]}, {1: [(1, 1), (1, 3)]}))
    for side in 0, 4:
        with pytest.raises(MeshError, match="a side that triangles do not have"):
            read_mesh(exodus(tmp_path / "a.e", SQUARE, "TRI3", {1: [[1, 2, 3]]}, {1: [(1, side)]}))


def test_exodus_blocks_and_sets_with_one_number_stay_apart(tmp_path):
    blocks, sides = {1: [[1, 2, 3], [1, 3, 4]], 2: [[1, 2]], 3: [[3, 4]]}, {2: [(2, 3)], 4: [(4, 1)]}
    path = exodus(tmp_path / "a.e", SQUARE, "TRI3", blocks, sides, els_prop1=[1], elem_els1=[2])
    with pytest.importorskip("netCDF4").Dataset(path, "r+") as file:
        file["connect2"].elem_type, file["connect3"].elem_type = "BAR2", "SHELL2"
    assert centres(read_mesh(path)) == (
        {"block=2": [[0.5, 0]], "2": [[0, 0.5]], "3": [[0.5, 1]], "4": [[0.5, 1]]},
        {"1": [[0.33, 0.67], [0.67, 0.33]], "set=1": [[0.33, 0.67]]},
    )


def test_exodus_files_that_cannot_be_used(tmp_path, monkeypatch):
    path = exodus(tmp_path / "a.e", SQUARE, "NSIDED", {1: [[1, 2, 3, 4]]}, {1: [(1, 1)]})
    with pytest.raises(MeshError, match="a.e. It holds elements of type NSIDED"):
        read_mesh(path)
    data = exodus(path, SQUARE, "TRI", {1: [[1, 2, 3], [1, 3, 4]]}, {1: [(1, 1)]}).read_bytes()
    for length in (20, len(data) - 4, len(data) - 20):
        path.write_bytes(data[:length])
        with pytest.raises(MeshError, match="a.e.*truncated"):
            read_mesh(path)
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(MeshError, match="pip install netCDF4"):
        read_mesh(path)


SU2 = """% a square
NDIME= 2
NELEM= 2
5 0 1 2 0
5 0 2 3 1
NPOIN= 4
0 0 0
1 0 1
1 1 2
0 1 3
NMARK= 3
MARKER_TAG= inlet
MARKER_ELEMS= 1
3 3 0
MARKER_TAG= unused
MARKER_ELEMS= 0
MARKER_TAG= 1
MARKER_ELEMS= 2
3 0 1
3 2 3
"""


def test_su2_markers_keep_their_names(tmp_path):
    (tmp_path / "a.su2").write_text(SU2)
    assert centres(read_mesh(tmp_path / "a.su2"))[0] == {"inlet": [[0, 0.5]], "1": [[0.5, 0], [0.5, 1]]}
    (tmp_path / "a.su2").write_text(SU2.removesuffix("3 2 3\n"))
    with pytest.raises(MeshError, match="truncated"):
        read_mesh(tmp_path / "a.su2")


@pytest.fixture
def med(tmp_path):
    """Gmsh wrote it with every element, so some families have no group."""
    return Path(shutil.copy(Path(__file__).parent / "data" / "gmsh-save-all.med", tmp_path))


def test_med_names_and_a_block_without_families(med):
    with pytest.warns(UserWarning, match="'pt'"):
        facets, cells = centres(read_mesh(med))
    assert (facets["inlet"], max(x for x, _ in cells["roché dure"]) < 1) == ([[0, 0.5]], True)
    with h5py.File(med, "r+") as file:
        (step,) = next(iter(file["ENS_MAA"].values())).values()
        del step["MAI/SE2/FAM"]
        file["CHA/a field that cannot be read"] = 0
    with pytest.warns(UserWarning, match="'pt'"):
        assert centres(read_mesh(med)) == ({}, cells)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda mesh, step: mesh.parent.copy(mesh, "second"), "2 meshes"),
        (lambda mesh, step: mesh.attrs.modify("REP", 1), "cylindrical"),
        (lambda mesh, step: step["MAI"].move("TR3", "POG"), "polygons"),
        (lambda mesh, step: step["MAI/TR3"].move("NOD", "DES"), "by their faces"),
    ],
)
def test_med_files_that_cannot_be_used(med, change, cause):
    with h5py.File(med, "r+") as file:
        change(mesh := next(iter(file["ENS_MAA"].values())), next(iter(mesh.values())))
    with pytest.raises(MeshError, match=cause):
        read_mesh(med)


@pytest.mark.parametrize("first", [0, 1])
def test_any_of_the_files_of_tetgen_stands_for_all(first, tmp_path):
    a, b, c, d = range(first, first + 4)
    (tmp_path / "m.1.node").write_text(f"# points\n4 3 0 0\n{a} 0 0 0\n{b} 1 0 0\n{c} 0 1 0\n{d} 0 0 1\n")
    (tmp_path / "m.1.ele").write_text(f"1 4 1\n{a} {a} {b} {c} {d} 6\n")
    (tmp_path / "m.1.face").write_text(f"1 1\n{a} {a} {b} {c} -2\n")
    for suffix in ("node", "ele", "face"):
        assert centres(read_mesh(tmp_path / f"m.1.{suffix}")) == ({"-2": [[0.33, 0.33, 0]]}, {"6": [[0.25] * 3]})
    (tmp_path / "m.1.ele").unlink()
    with pytest.raises(MeshError, match="m.1.ele is missing"):
        read_mesh(tmp_path / "m.1.node")


@pytest.mark.parametrize("name", ["a.meshb", "a.med", "a.vtu", "a.vtk", "a.msh", "a.e", "a.su2", "a.bdf"])
def test_files_written_by_meshio_read_under_gzip(name, tmp_path):
    if name == "a.e":
        pytest.importorskip("netCDF4")
    mesh = box(2, dim=3)
    file = meshio.Mesh(mesh.points, [("tetra", mesh.cells)])
    meshio.write(tmp_path / name, file, **({"file_format": "gmsh"} if name == "a.msh" else {}))
    (tmp_path / f"{name}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    again = read_mesh(tmp_path / f"{name}.gz")
    np.testing.assert_allclose(again.centroids, mesh.centroids)
