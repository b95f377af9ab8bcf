"""Small files that stand for huge ones. Each is refused in a process whose memory and processor time are capped."""

import base64
import gzip
import io
import shutil
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest

import fem

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on a process")
MEGABYTE = 2**20
CAPPED = """
import resource, sys, warnings, estimators, fem, h5py, meshio, scipy.spatial
warnings.simplefilter("ignore")
try:
    import netCDF4
except ImportError:
    pass
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 400 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))  # far above the need, so that only a runaway meets it
for path in sys.argv[1:]:
    try:
        print(estimators.load_solution(path) if path.endswith(".npz") else fem.read_mesh(path))
    except fem.InputError as error:
        print(error)
"""
TRIANGLE = "*NODE\n1, 0, 0\n2, 1, 0\n3, 0, 1\n*ELEMENT, TYPE=CPS3\n1, 1, 2, 3\n"


def deflated_zeros(megabytes):
    """A stream in zlib's format, made by repeating one block. It has no end, which no reader may come to."""
    stream = zlib.compressobj(9)
    first, further = (stream.compress(bytes(MEGABYTE)) + stream.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    return first + further * (megabytes - 1)


def vtu(path, announced):
    block = deflated_zeros(700)
    text = b"".join(map(base64.b64encode, [np.array([1, announced, 0, len(block)], "<u4").tobytes(), block]))
    path.write_bytes(
        b'<VTKFile compressor="vtkZLibDataCompressor"><UnstructuredGrid><Piece NumberOfPoints="3" NumberOfCells="1">'
        b'<Points><DataArray type="Float64" format="binary">%s</DataArray></Points></Piece></UnstructuredGrid>'
        b"</VTKFile>" % text
    )


def zipped_blanks(path):
    path.write_bytes(gzip.compress(b"$MeshFormat\n") + gzip.compress(b" " * MEGABYTE) * 600)


def sparse_array(path):
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        file.create_dataset("x", (10**9, 3), "f8", chunks=(1000, 3))[0] = 1
    item = '<DataItem Dimensions="1000000000 3" Format="HDF">sparse.h5:/x</DataItem>'
    grid = f'<Topology Type="Triangle">{item}</Topology><Geometry>{item}</Geometry>'
    path.write_text(f"<Xdmf><Domain><Grid>{grid}</Grid></Domain></Xdmf>")


def sparse_med(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("ENS_MAA/mesh/NOE/COO", (10**9,), "f8", chunks=(1000,)).attrs["NBR"] = 10**9 // 2


def sparse_exodus(path):
    with pytest.importorskip("netCDF4").Dataset(path, "w") as file:
        for name, size in {"num_dim": 3, "num_nodes": 10**9, "num_el_blk": 1}.items():
            file.createDimension(name, size)
        file.createVariable("coord", "f8", ("num_dim", "num_nodes"), chunksizes=(1, 1000))


def fanning_includes(path):
    for depth in range(4):
        path.with_name(f"{depth}.inp").write_text(f"*INCLUDE, INPUT={depth + 1}.inp\n" * 200)
    path.with_name("4.inp").write_text("*NSET, NSET=a\n1\n")
    path.write_text(TRIANGLE + "*INCLUDE, INPUT=0.inp\n")


def zipped_include(path):
    path.with_name("big.inc").write_bytes(gzip.compress(b"*HEADING\n" + b"x" * 30 * MEGABYTE))
    path.write_text(TRIANGLE + "*INCLUDE, INPUT=big.inc\n" * 50)


def zipped(text):
    return lambda path: path.write_bytes(gzip.compress((TRIANGLE + text).encode()))


def many_instances(path):
    nodes = "".join(f"{n}, 0, 0\n" for n in range(4, 10**4))
    instances = "".join(f"*INSTANCE, NAME=i{n}, PART=p\n*END INSTANCE\n" for n in range(5000))
    path.write_text(f"*PART, NAME=p\n{TRIANGLE}*NODE\n{nodes}*END PART\n{instances}")


def nested_entities(path):
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    path.write_text(f'<!DOCTYPE Xdmf [<!ENTITY e0 "0 ">{entities}]><Xdmf>&e10;</Xdmf>')


def xdmf(topology):
    return lambda path: path.write_text(f"<Xdmf><Domain><Grid>{topology}</Grid></Domain></Xdmf>")


def unused_member(path):
    shutil.copy(Path(__file__).parents[2] / "data/stored/v1-solution-3d.npz", path)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "u1", "fortran_order": False, "shape": (450 * MEGABYTE,)})
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as file,
        file.open("unused.npy", "w") as member,
    ):
        member.writelines([header.getvalue(), *[bytes(MEGABYTE)] * 450])


CASES = {
    "more-than-announced.vtu": (lambda path: vtu(path, 72), "does not hold the 72 bytes"),
    "as-announced.vtu": (lambda path: vtu(path, 700 * MEGABYTE), "limit"),
    "blanks.msh.gz": (zipped_blanks, "limit"),
    "sparse.xdmf": (sparse_array, "limit"),
    "sparse.med": (sparse_med, "limit"),
    "sparse.e": (sparse_exodus, "limit"),
    "includes.inp": (fanning_includes, "limit"),
    "zipped-include.inp": (zipped_include, "limit"),
    "keywords.inp.gz": (zipped("*A\n" * 10**7), "limit"),
    "fewer-keywords.inp.gz": (zipped("*A\n" * 10**5), "limit"),
    "names.inp.gz": (zipped("*ELSET, ELSET=a\n1\n*ELSET, ELSET=b\n" + "a," * 10**7), "limit"),
    "instances.inp": (many_instances, "limit"),
    "groups.unv": (
        lambda path: path.write_bytes(gzip.compress(b"    -1\n2467\n" + b"1 0\na\n" * 10**5 + b"    -1\n")),
        "limit",
    ),
    "entities.xdmf": (nested_entities, "limit"),
    "pointer.xdmf": (xdmf(f'<Topology Reference="/Xdmf{"/Domain" * 10**5}"/>'), "a reference has"),
    "axes.xdmf": (
        xdmf(f'<Topology Type="Triangle"><DataItem Dimensions="{"34 " * 600_000}"/></Topology>'),
        "600000 dimensions",
    ),
    "word.inp.gz": (zipped("*STEP, " + "x" * 2 * 10**7), "1 triangle"),
    "commas.inp": (lambda path: path.write_text(TRIANGLE + "*NODE\n" + "," * 10**6 + "\n"), "1 triangle"),
    "keyword.inp": (lambda path: path.write_text(TRIANGLE + "*STEP" + "," * 10**6 + "\n"), "1 triangle"),
    "ranges.inp": (lambda path: path.write_text(TRIANGLE + "*ELSET, ELSET=a, GEN" + "\n," * 10**6), "1 triangle"),
    "result.npz": (unused_member, "limit"),
}


@pytest.mark.slow
def test_small_files_cost_little(tmp_path):
    for name, (make, _) in CASES.items():
        make(tmp_path / name)
    assert max(path.stat().st_size for path in tmp_path.iterdir()) < 3 * MEGABYTE
    done = subprocess.run([sys.executable, "-c", CAPPED, *CASES], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    for line, (name, (_, expected)) in zip(done.stdout.splitlines(), CASES.items(), strict=True):
        assert expected in line, name


@pytest.mark.parametrize("suffix", [".msh.gz", ".xml.gz", ".vtu"])
def test_a_regular_mesh_is_far_from_the_limit(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr("fem.formats.limits.SMALL", 2**14)
    monkeypatch.setattr("fem.formats.limits.GROWTH", 30)
    grid = fem.box(10, dim=3)
    fem.Mesh(grid.points, grid.cells).write(tmp_path / f"a{suffix}")
    assert len(fem.read_mesh(tmp_path / f"a{suffix}").cells) == 6 * 10**3
