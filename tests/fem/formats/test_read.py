import codecs
import gzip
import json
import os
import shutil
import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest

from fem import InputError, Mesh, MeshError, box, read_mesh

DATA = Path(__file__).parent / "data"
# For each tag, its measure and the mean of x over it.
INLET, MID, ENDS, LEFT, RIGHT, BOTH = (1, 0), (1, 1), (2, 1), (1, 0.5), (1, 1.5), (2, 1)
NUMBERED, HALVES = {"1": INLET, "2": MID}, {"1": LEFT, "2": RIGHT}
EXPECTED = {
    "gmsh-[24]*.msh": ({"inlet": INLET, "mid": MID, "7": ENDS}, {"roché dure": LEFT, "2": BOTH}),
    "gmsh.mesh": ({"4": INLET, "2": MID, "6": (1, 2)}, HALVES),
    "gmsh*.inp": (
        {"inlet": INLET, "mid": MID, "PhysicalLine7": ENDS, "Line4": INLET, "Line2": MID, "Line6": (1, 2)},
        {"roché_dure": LEFT, "PhysicalSurface2": BOTH, "Surface1": LEFT, "Surface2": RIGHT},
    ),
    "vtk*": ({"1": INLET, "-2": MID, "7": (1, 2)}, HALVES),
    "dolfin.x*": (NUMBERED, HALVES),
    "by-text.inp": ({"inlet": INLET, "mid": MID}, {"left": LEFT, "right": RIGHT, "left, right": BOTH}),
    "by-text.bdf": ({"left": INLET, "2": MID}, {"left": LEFT, "2": RIGHT}),
    "by-text.unv": ({"inlet": INLET, "mid": MID}, {"left": LEFT, "all of it": BOTH}),
    "by-text-gmsh*": ({"entrée": INLET, "2": MID}, {"left": LEFT}),
    "by-text-tetgen.ele": (NUMBERED, {"0.5": LEFT, "2": RIGHT}),
    "by-text-[fmp]*": (NUMBERED, {"0": LEFT, "2": RIGHT}),
    "by-text-dolfinx.xdmf": (NUMBERED, {"2": RIGHT}),
}
SAMPLES = {path.name: tags for pattern, tags in EXPECTED.items() for path in sorted(DATA.glob(pattern))}
TEXT = [
    name for name in SAMPLES if not any(word in name for word in ("binary", "raw", "second", "dolfin.xml", "tetgen"))
]


def summary(mesh):
    def moments(tags, measures, simplices):
        x = mesh.points[simplices, 0].mean(axis=1)
        return {
            tag: (round(measures[i].sum(), 9), round(np.average(x[i], weights=measures[i]), 9))
            for tag, i in tags.items()
        }

    return (
        moments(mesh.facet_tags, mesh.facet_measures, mesh.facets),
        moments(mesh.cell_tags, mesh.cell_measures, mesh.cells),
    )


def edited(folder, name, *changes):
    data = (DATA / name).read_bytes()
    for old, new in changes:
        assert old in data
        data = data.replace(old, new, 1)
    (folder / name).write_bytes(data)
    return folder / name


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_have_their_tags_and_nothing_is_printed(name, capfd):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mesh = read_mesh(DATA / name)
    assert summary(mesh) == SAMPLES[name]
    assert (len(mesh.points), mesh.cell_measures.sum()) == ({2: 6, 3: 12}[mesh.dim], pytest.approx(2))
    expected = ["curved=True"] * ("second" in name) + ["'pt'"] * name.startswith("gmsh-")
    assert len(caught) == len(expected)
    assert all(words in str(w.message) and w.filename == __file__ for words, w in zip(expected, caught, strict=True))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("dim", [2, 3])
def test_netgen_names_and_the_numbers_of_unnamed_parts(dim):
    facets, cells = summary(read_mesh(DATA / f"netgen-{dim}d.vol"))
    assert (facets.pop("inlet"), facets.pop("mid")) == (INLET, MID)
    assert facets.pop("default")[0] == len(facets) == {2: 5, 3: 9}[dim]
    assert list(cells.values()) == [LEFT, RIGHT]


@pytest.mark.parametrize(
    "recode",
    [
        lambda data: codecs.BOM_UTF8 + data.replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"\n", b"\r"),
        lambda data: data.replace(b"\n", b" \t\n").rstrip(),
        lambda data: data.decode().encode("utf-16"),
        gzip.compress,
    ],
    ids=["windows", "old-mac", "spaces", "utf-16", "gzip"],
)
@pytest.mark.filterwarnings("ignore:.*'pt'")
def test_encodings_line_ends_and_upper_case_suffixes(recode, tmp_path):
    for name in TEXT:
        (tmp_path / name.upper()).write_bytes(recode((DATA / name).read_bytes()))
        assert summary(read_mesh(tmp_path / name.upper())) == SAMPLES[name], name


@pytest.mark.filterwarnings("ignore:.*'pt'")
def test_a_name_in_a_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        mesh = read_mesh(edited(tmp_path, "gmsh-2.2.msh", ("é".encode(), b"\xe9")))
    assert "roché dure" in mesh.cell_tags


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {}),
        ("a.vtu", {"compression": None}),
        ("a.vtk", {"binary": False}),
        ("a.vtk", {"file_format": "vtk42"}),
        ("a.xdmf", {}),
        ("a.xdmf", {"data_format": "XML"}),
        ("a.xdmf", {"data_format": "Binary"}),
        ("a.mesh", {}),
        ("a.meshb", {}),
        ("a.med", {}),
    ],
)
def test_files_written_by_meshio(dim, name, options, tmp_path):
    mesh = box([2] + [1] * (dim - 1), upper=[2] + [1] * (dim - 1))
    facets = np.concatenate([mesh.facets[(mesh.points[mesh.facets, 0] == x).all(axis=1)] for x in (0, 1)])
    labels = [1 + (mesh.centroids[:, 0] > 1), 1 + mesh.points[facets[:, 0], 0].astype(int)]
    blocks = list(zip(["line", "triangle", "tetra"][dim - 2 : dim][::-1], [mesh.cells, facets], strict=True))
    file = meshio.Mesh(mesh.points, blocks, cell_data={"cell_tags": labels})
    file.cell_tags = {1: ["1"], 2: ["2"]}
    meshio.write(tmp_path / name, file, **options)
    assert summary(read_mesh(tmp_path / name)) == (NUMBERED, HALVES)


def test_a_damaged_hdf5_companion_is_named(tmp_path):
    mesh = box(2)
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(mesh.points, [("triangle", mesh.cells)]))
    (tmp_path / "a.h5").write_bytes((tmp_path / "a.h5").read_bytes()[:999])
    with pytest.raises(MeshError, match="a.xdmf.*truncated.*a.h5"):
        read_mesh(tmp_path / "a.xdmf")


def test_further_integer_arrays_become_tags_under_their_name(tmp_path):
    mesh, data = box(1), {"colour": [[4, 5]], "gmsh:geometrical": [[1, 2]], "gmsh:physical": [[0, 3]]}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(mesh.points, [("triangle", mesh.cells)], cell_data=data))
    tags = read_mesh(tmp_path / "a.vtu").cell_tags
    assert {tag: cells.tolist() for tag, cells in tags.items()} == {"3": [1], "colour=4": [0], "colour=5": [1]}


@pytest.mark.parametrize("early", [False, True])
def test_dolfin_companion_that_lists_facets_by_number(early, tmp_path):
    grid = box([8, 4], upper=[2, 1])
    Mesh(grid.points, grid.cells).write(tmp_path / "a.xml")
    edges = list(dict.fromkeys(e for a, b, c in np.sort(grid.cells).tolist() for e in ((b, c), (a, c), (a, b))))
    labels = [{(0, 0): 1, (1, 1): 2}.get(tuple(grid.points[e, 0]), 0) for e in (edges if early else sorted(edges))]
    rows = "".join(f'<entity index="{i}" value="{label}"/>' for i, label in enumerate(labels))
    companion = tmp_path / "a_facet_region.xml"
    companion.write_text(f'<dolfin><mesh_function dim="1" size="{len(edges)}">{rows}</mesh_function></dolfin>')
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert summary(read_mesh(tmp_path / "a.xml")) == (NUMBERED, {})
    assert len(caught) == early
    shutil.copy(DATA / "dolfin.xml", tmp_path / "a.xml")
    companion.write_text(companion.read_text().replace('dim="1"', 'dim="2"'))
    with pytest.raises(MeshError, match="a_facet_region.xml.*do not belong together"):
        read_mesh(tmp_path / "a.xml")


def test_abaqus_instances_are_placed_and_named_and_may_be_included(tmp_path):
    (tmp_path / "part.inp").write_bytes((DATA / "by-text.inp").read_bytes().partition(b"*Assembly")[0])
    (tmp_path / "job.inp").write_text(
        "*INCLUDE, INPUT=part.inp\n*Assembly\n*Instance, name=A, part=Box\n*End Instance\n"
        "*Instance, name=B, part=Box\n5, 0, 0\n5, 0, 0, 5, 0, 2, 90\n*End Instance\n"
        "*Surface, name=skin\nB.left,\n*End Assembly\n"
    )
    mesh = read_mesh(tmp_path / "job.inp")
    facets, cells = summary(mesh)
    assert cells == {"A.left": (1, -0.5), "A.right": (1, 0.5), "B.left": (1, 4.5), "B.right": (1, 4.5)}
    assert facets == {"A.inlet": (1, -1), "B.inlet": (1, 4.5), "skin": (3, 4.5)}
    assert mesh.centroids[mesh.cell_tags["B.left"], 1].mean() == pytest.approx(-0.5)


def test_abaqus_faces_of_a_tetrahedron(tmp_path):
    surfaces = "".join(f"*SURFACE, NAME=S{face}\n1, S{face}\n" for face in range(1, 5))
    nodes = "*NODE\n1,0,0,0\n2,1,0,0\n3,0,1,0\n4,0,0,1\n"
    (tmp_path / "a.inp").write_text(nodes + "*ELEMENT, TYPE=DC3D4\n1,1,2,3,4\n" + surfaces)
    mesh = read_mesh(tmp_path / "a.inp")
    corners = {tag: sorted(mesh.facets[facets[0]] + 1) for tag, facets in mesh.facet_tags.items()}
    assert corners == {"S1": [1, 2, 3], "S2": [1, 2, 4], "S3": [2, 3, 4], "S4": [1, 3, 4]}


HUGE = b"900000000000"
REFUSED = [
    ("by-text-gmsh-2.2.msh", b"7 2 0 5", b"7 3 0 7 5", "must overlap"),
    ("by-text-gmsh-2.2.msh", b"7 2 0 5", b"7 5 0 3 5 7 8 11 5", "no volume"),
    ("by-text-gmsh-2.2.msh", b"13 1 1 0", b"13 1 1 0.01", "surface in 3D"),
    ("by-text-gmsh-2.2.msh", b"13 1 1 0", b"13 1 nan 0", "not finite"),
    ("by-text-gmsh-2.2.msh", b"13 1 1 0", b"13 1 0,5 0", "'0,5' stands where a number"),
    ("by-text-gmsh-2.2.msh", b"13 1 1 0", b"13 0.5 0 0", "degenerate"),
    ("by-text-gmsh-2.2.msh", b"13 1 1 0", b"14 1 1 0", "node 13"),
    ("by-text-gmsh-2.2.msh", b"8 9 9 9", b"7 9 9 9", "node 7 is defined twice"),
    ("by-text-gmsh-2.2.msh", b"3 1 0 3 5", b"3 2 1 1 5 3 13", "duplicate"),
    ("by-text-gmsh-2.2.msh", b"1 1 1 1 3 11", b"1 1 1 1 3 7", "'entrée'.*no facet"),
    ("by-text-gmsh-2.2.msh", "entrée".encode(), b"2", "another group is named '2'"),
    ("by-text-gmsh-2.2.msh", b"2.2 0", b"3 0", "version 4.1 or 2.2"),
    ("by-text-gmsh-2.2.msh", b"$Nodes\n7", b"$Nodes\n" + HUGE, "announces"),
    ("by-text-gmsh-2.2.msh", b"$Elements\n7", b"$Elements\n" + HUGE, "announces"),
    ("gmsh-4.1-save-all.msh", b"$Entities\n6", b"$Entities\n" + HUGE, "announces"),
    ("by-text-freefem.msh", b"6 4 2", b"6 " + HUGE + b" 2", "announces"),
    ("by-text-medit.mesh", b"Triangles 4", b"Triangles " + HUGE, "announces"),
    ("by-text-medit.mesh", b"Quadrilaterals 0", b"Quadrilaterals 1 1 2 5 4 0", "duplicate"),
    ("by-text-medit.mesh", b"2 1 0\n", b"2 -Infinity 0\n", "not finite"),
    ("vtk-5.1.vtk", b"POINTS 6", b"POINTS " + HUGE, "announces"),
    ("vtk-5.1-binary.vtk", b"POINTS 6", b"POINTS " + HUGE, "announces"),
    ("vtk-5.1.vtk", b"UNSTRUCTURED_GRID", b"STRUCTURED_POINTS", "unstructured grid"),
    ("by-text-pieces.vtu", b'Points="4"', b'Points="' + HUGE + b'"', "entries"),
    ("by-text-pieces.vtu", b"5 3 69", b"5 3 99", "type 99"),
    ("by-text-dolfinx.xdmf", b'"6 2"', b'"' + HUGE + b' 2"', "entries"),
    ("by-text-dolfinx.xdmf", b'"XML">0 0 1 0 2 0 0 1 1 1 2 1', b'"HDF">gone.h5:/x', "gone.h5 is missing"),
    ("by-text-dolfinx.xdmf", b'"Triangle"', b'"Quadrilateral"', "quadrilaterals"),
    ("dolfin.xml", b'size="12"', b'size="' + HUGE + b'"', "announces"),
    ("dolfin.xml", b'"tetrahedron"', b'"interval"', "type interval"),
    ("netgen-2d.vol", b"points\n6", b"points\n" + HUGE, "announces"),
    ("by-text.inp", b"CPE3\n 12, 20, 30, 60\n 18, 20,", b"CPE4R\n 12, 20, 30, 60, 50\n 18, 20, 30,", "duplicate"),
    ("by-text.inp", b"*Step", b"*Ngen\n1, 5\n*Step", "NGEN"),
    ("by-text.inp", b"*Step", b"*Include, input=by-text.inp", "circular"),
    ("by-text.inp", b"*Step", b"*Include, input=gone.inp", "gone.inp.*missing"),
]


@pytest.mark.parametrize(("name", "old", "new", "cause"), REFUSED)
def test_refusals_name_the_file_and_the_cause(name, old, new, cause, tmp_path, capfd):
    with pytest.raises(MeshError, match=f"{name}.*{cause}"):
        read_mesh(edited(tmp_path, name, (old, new)))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.msh", b"", "empty"),
        ("a.vtu", b" \n", "empty"),
        ("a.msh", b"(0 Fluent)", "not recognised"),
        ("a.msh", b"version https://git-lfs", "LFS"),
        ("a.msh", b"$NOD\n0\n$ENDNOD", "version 1"),
        ("a.msh", b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n", "no triangles or tetrahedra"),
        ("a.vol.gz", gzip.compress(b"mesh3d\n" * 9, mtime=0)[:-9], "truncated"),
        ("a.med", b"text", "damaged"),
        ("a.meshb", b"\1\0\0\0", "damaged"),
    ],
)
def test_files_that_hold_no_mesh(name, data, cause, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(MeshError, match=f"{name}.*{cause}"):
        read_mesh(tmp_path / name)


def test_wrong_paths(tmp_path):
    for path in (tmp_path / "missing.msh", tmp_path):
        with pytest.raises(MeshError, match=f"{path.name}.*Check the path"):
            read_mesh(path)
    with pytest.raises(InputError, match="string or a Path"):
        read_mesh(3)


def test_checks_can_be_turned_off(tmp_path):
    (tmp_path / "a.msh").write_text("6 2 0\n0 0 0\n1 0 0\n0 1 0\n1 0 0\n0 1 0\n1 1 0\n1 2 3 0\n4 5 6 0\n")
    with pytest.raises(MeshError, match="unmerged"):
        read_mesh(tmp_path / "a.msh")
    assert len(read_mesh(tmp_path / "a.msh", check=False).boundary_facets) == 6


FOLDER = os.environ.get("MIXFEM_TEST_MESHES")


@pytest.mark.skipif(not FOLDER, reason="MIXFEM_TEST_MESHES does not name a folder of meshes with a manifest.json")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_files_of_other_projects_agree_with_their_manifest():
    cases = json.loads(Path(FOLDER, "manifest.json").read_text())
    assert cases
    for case in cases:
        if case["expect"] == "refuse":
            with pytest.raises(MeshError, match=case["file"]):
                read_mesh(Path(FOLDER, case["file"]))
            continue
        mesh = read_mesh(Path(FOLDER, case["file"]))
        found = {
            "dim": mesh.dim,
            "cells": len(mesh.cells),
            "vertices": len(mesh.points),
            "measure": pytest.approx(mesh.cell_measures.sum()),
            "boundary_measure": pytest.approx(mesh.facet_measures[mesh.boundary_facets].sum()),
            "facet_tags": {tag: len(facets) for tag, facets in mesh.facet_tags.items()},
            "cell_tags": {tag: len(cells) for tag, cells in mesh.cell_tags.items()},
        }
        assert found == {key: case[key] for key in found}, case["file"]
