"""What is drawn, read from Matplotlib's artists and from the pixels."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import colormaps, pyplot, rcParams
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import fem
from fem.plot.views import Slice, areas

# Old versions of Matplotlib call deprecated names of their own dependencies.
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning", "ignore::DeprecationWarning")


def axes(projection=None):
    return FigureCanvasAgg(Figure(figsize=(3, 3))).figure.add_subplot(projection=projection)


def shown_values(ax, points):
    """The values from 0 to 1 that the pixels at `points` stand for."""
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    column, row = ax.transData.transform(points).astype(int).T
    scale = colormaps["viridis"](np.arange(256))[:, :3]
    return np.linalg.norm(pixels[row, column][:, None] - scale, axis=2).argmin(axis=1) / 255


def legend(ax):
    return [text.get_text().strip() for text in ax.get_legend().get_texts()]


def test_importing_does_not_load_matplotlib():
    subprocess.run([sys.executable, "-c", "import sys, problems; assert 'matplotlib' not in sys.modules"], check=True)


def test_pixels_show_high_order_and_jumps():
    mesh = fem.box(1)
    x = fem.coordinates(mesh)
    above = fem.cell_values(mesh, mesh.centroids[:, 1] > 0.5)
    field = fem.Field(fem.Space(mesh, "DG", 2)).interpolate(2 * x[0] * (1 - x[0]) + above / 2)
    points = np.array([[0.5, 0.47], [0.5, 0.53], [0.2, 0.9], [0.9, 0.2]])
    ax = field.plot(axes(), vmin=0, vmax=1, colorbar=False)
    assert np.allclose(shown_values(ax, points), [0.5, 1, 0.82, 0.18], atol=0.02)


@pytest.mark.parametrize("height, normal", [(0.3, 1), (0.5, 1), (0.5, -1), (0, 1), (0, -1), (1, 1)])
def test_a_slice_shows_the_values_in_its_plane(height, normal):
    x = fem.coordinates(fem.box(2, dim=3))
    plane = (0, height, 0), (0, normal, 0)
    ax = ((x[0] ** 2 + x[1] + 2 * x[2]) / 4).plot(axes(), plane=plane, vmin=0, vmax=1, colorbar=False)
    points = np.array([[0.1, 0.8], [0.7, 0.2], [0.9, 0.6]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "z")
    assert np.allclose(shown_values(ax, points), (points[:, 0] ** 2 + height + 2 * points[:, 1]) / 4, atol=0.02)


@settings(max_examples=30)
@given(st.integers(-2, 2), st.integers(-2, 2), st.sampled_from([0.5, 0.45]), st.sampled_from([1e-9, 1, 1e9]))
def test_a_slice_is_covered_once(a, b, height, scale):
    normal = np.array([a / 5, b / 5, 1])  # so the plane meets neither the top nor the bottom
    view = Slice(fem.box(2, 0, scale, dim=3), (np.array([0.5, 0.5, height]) * scale, normal), flat=True)
    assert areas(view.triangles()[0]).sum() / 2 / scale**2 == pytest.approx(np.linalg.norm(normal))
    perimeter = np.linalg.norm(np.diff(view.outline(), axis=1), axis=2).sum() / scale
    assert perimeter == pytest.approx(2 * np.hypot(1, normal[:2]).sum())


@pytest.mark.parametrize("normal", [1, -1])
def test_a_slice_along_a_step_includes_the_tread(normal):
    view = Slice(fem.truncated_cube(2), ((0, 0, 0.5), (0, 0, normal)), flat=True)
    assert areas(view.triangles()[0]).sum() / 2 == pytest.approx(1)


def test_arrows_are_the_field_and_stay_inside():
    x = fem.coordinates(fem.l_shape(2))
    arrows = fem.plot_field([-x[1], 2 * x[0]], axes(), kind="arrows").collections[0]
    assert np.allclose([arrows.U, arrows.V], [-arrows.Y, 2 * arrows.X])
    assert len(arrows.X) > 100 and not ((arrows.X > 0) & (arrows.Y > 0)).any()


def test_arrows_in_an_oblique_plane_lose_their_normal_part():
    x = fem.coordinates(fem.box(2, -1, 1, dim=3))
    normal = np.array([1.0, 2, 3])
    arrows = (x + normal).plot(axes(), kind="arrows", plane=(normal / 10, normal)).collections[0]
    assert len(arrows.X) > 100 and np.allclose([arrows.U, arrows.V], [arrows.X, arrows.Y])


def test_streamlines_of_a_rotation_are_circles():
    x = fem.coordinates(fem.box(2, (-2, -1), (2, 1)))
    lines = fem.plot_field([-x[1], x[0]], axes(), kind="streamlines", color="k", density=0.4).collections[0]
    spreads = [np.ptp(np.hypot(*line.T)) for line in lines.get_segments()]
    assert len(spreads) > 3 and max(spreads) < 0.02


@pytest.mark.parametrize("kind", ["colour", "arrows", "streamlines"])
def test_a_zero_field_can_be_drawn(kind):
    ax = fem.Field(fem.Space(fem.box(1), "RT", 0)).plot(axes(), kind=kind, log=True, subdivisions=2, density=0.3)
    ax.figure.canvas.draw()
    low, high = ax.figure.axes[1].get_ylim()
    assert low <= 0 < high


def test_scales_ignore_rounding_and_singular_points():
    mesh = fem.box(2)
    constant = fem.Field(fem.Space(mesh, "P", 3)).interpolate(5).plot(axes()).collections[0].norm
    assert (constant.vmin, constant.vmax) == pytest.approx((4.5, 5.5))
    singular = (1 / fem.magnitude(fem.coordinates(mesh))).plot(axes(), subdivisions=5, log=True)
    singular.figure.canvas.draw()
    assert singular.collections[0].norm.vmax == pytest.approx(10)


@pytest.mark.parametrize(
    "options, top",
    [({"subdivisions": 2}, 3**0.5), ({"plane": ((0, 0, 0.5), (0, 0, 1))}, 1.5), ({"kind": "arrows"}, 3**0.5 * 13 / 14)],
)
def test_a_tensor_or_vector_in_space_has_the_scale_of_its_magnitude(options, top):
    x = fem.coordinates(fem.box(1, dim=3))
    ax = (x if "kind" in options else fem.outer(x, np.array([0, 1, 0]))).plot(axes("3d"), **options)
    ax.figure.canvas.draw()
    assert ax.figure.axes[1].get_ylim()[1] == pytest.approx(top)


def test_a_mesh_shows_its_tags_whatever_their_names():
    box = fem.box(2)
    left = box.facets[box.facet_tags["left"]]
    mesh = fem.Mesh(box.points, box.cells, {"_in$^$": left}, {"rock": [0, 1]})
    ax = mesh.plot(axes(), highlight=[5, 5], lw=1)
    ax.figure.canvas.draw()
    assert legend(ax) == ["rock", r"_in\$^\$"]
    assert len(ax.collections[0].get_paths()) == 3
    assert np.nanmax(ax.lines[-1].get_xydata(), axis=0).tolist() == [0, 1]
    assert mesh.plot(axes(), tags=False).get_legend() is None


def test_a_3d_mesh_shows_the_tags_on_its_surface_or_slice():
    mesh = fem.box(2, dim=3)
    ax = mesh.plot(axes("3d"))
    ax.figure.canvas.draw()
    assert legend(ax) == list(mesh.facet_tags) and len(ax.collections[0].get_paths()) == 48
    assert legend(mesh.plot(axes(), plane=((0, 0, 0.3), (0, 0, 1)))) == ["left", "right", "bottom", "top"]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("family", ["P", "DG", "RT", "bubble", "facet-bubble", "P+bubble"])
def test_every_family_draws_its_basis_function(family, dim):
    element = fem.reference_element(family, dim, 1)
    ax = element.plot(-1, axes("3d" if dim == 3 else None))
    assert f"[{element.size - 1}]" in ax.get_title()
    if not element.is_vector and family != "DG":
        assert ax.collections[0].get_array().max() >= 0.8  # it is 1 at its node


def test_new_figures_leave_the_settings_alone():
    pyplot.close(pyplot.figure())
    before = dict(rcParams)
    grid = fem.reference_element("RT", 2, 0).plot()
    assert [ax.get_title().split("\n")[1] for ax in grid] == ["edge 1-2", "edge 0-2", "edge 0-1"]
    assert fem.box(1, dim=3).plot().name == "3d"
    pyplot.close("all")
    assert dict(rcParams) == before


def test_mistakes_are_named():
    x, y = fem.coordinates(fem.box(1)), fem.coordinates(fem.box(1, dim=3))
    for call, message in [
        (lambda: x.plot(kind="contour"), "choose from"),
        (lambda: x[0].plot(kind="arrows"), "need a vector"),
        (lambda: x.plot(plane=((0, 0, 0), (0, 0, 1))), "Only a 3D"),
        (lambda: x.plot(subdivisions=0), "subdivisions"),
        (lambda: x.plot(density=np.nan), "density"),
        (lambda: x.plot(axes("3d")), "flat"),
        (lambda: x.plot("arrows"), "Matplotlib axes"),
        (lambda: (x[0] - 1).plot(axes(), log=True), "negative"),
        (lambda: y.plot(axes()), "3D axes"),
        (lambda: y.plot(axes("3d"), kind="streamlines", plane=((0, 0, 0.5), (0, 0, 1))), "flat axes"),
        (lambda: x.plot(levels=3), "kind='contours'"),
        (lambda: x.plot(kind="contours", levels="many"), "levels"),
        (lambda: y.plot(plane=((0, 0, 2), (0, 0, 1))), "cuts no cell"),
        (lambda: y.plot(plane=((0, 0, 0), (1, 1, 1))), "cuts no cell"),
        (lambda: y.plot(plane=((0, 0, 0), (0, 0, 0))), "a point and a normal"),
        (lambda: y.plot(plane="z"), "a point and a normal"),
        (lambda: fem.plot_field(np.ones(2)), "cell_values"),
        (lambda: fem.plot_mesh(x), "Expected a mesh"),
        (lambda: x.mesh.plot(highlight=[2]), "highlight"),
        (lambda: fem.reference_element("P", 2, 1).plot(3), "0 to 2"),
        (lambda: fem.reference_element("P", 2, 1).plot(ax=axes()), "as many axes"),
    ]:
        with pytest.raises(fem.InputError, match=message):
            call()
