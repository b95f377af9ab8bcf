"""Contours, paths, fields on facets, and the labels of slender bodies."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from pytest import approx

import fem

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning", "ignore::DeprecationWarning")
MIDDLE = (0, 0, 0.5), (0, 0, 1)


def axes(projection=None):
    return FigureCanvasAgg(Figure()).figure.add_subplot(projection=projection)


def segments(ax):
    ax.figure.canvas.draw()
    lines = ax.collections[0]
    return np.array(lines._segments3d if ax.name == "3d" else lines.get_segments())


@pytest.mark.parametrize("dim, plane", [(2, None), (3, MIDDLE)])
def test_contours_of_a_radius_are_arcs(dim, plane):
    x = fem.coordinates(fem.box(3, dim=dim))
    drawn = segments(np.hypot(x[0], x[1]).plot(axes(), kind="contours", levels=[0.3, 0.8], plane=plane))
    radii = np.linalg.norm(drawn, axis=2)
    assert np.minimum(abs(radii - 0.3), abs(radii - 0.8)).max() < 1e-4
    assert np.linalg.norm(drawn[:, 1] - drawn[:, 0], axis=1).sum() == approx(1.1 * np.pi / 2, rel=1e-3)


def test_contours_on_a_surface_have_round_levels():
    x = fem.coordinates(fem.box(2, dim=3))
    heights = segments((0.03 + x[2]).plot(axes("3d"), kind="contours", levels=4, color="k"))[..., 2]
    assert np.unique((heights + 0.03).round(6)) == approx([0.2, 0.4, 0.6, 0.8, 1.0])


@pytest.mark.parametrize("rise", [0, 1])
def test_streamlines_in_space_keep_their_radius(rise):
    x = fem.coordinates(fem.box(3, -np.ones(3), np.ones(3)))
    drawn = segments(fem.plot_field([-x[1], x[0], rise + 0 * x[2]], axes("3d"), kind="streamlines"))
    assert len(drawn) > 100
    assert np.ptp(np.hypot(drawn[..., 0], drawn[..., 1]), axis=1).max() < 1e-7


@pytest.mark.parametrize("dim, plane", [(2, None), (3, MIDDLE)])
def test_a_field_on_facets_is_a_line_in_a_flat_picture(dim, plane):
    field = fem.Field(fem.Space(fem.box(2, dim=dim), "DG", 1, on="top")).interpolate(lambda x: x[0])
    ax = field.plot(axes(), plane=plane, cmap="gray", vmin=0, vmax=1)
    drawn = segments(ax)
    assert drawn[..., 1] == approx(1)
    assert np.ptp(drawn[..., 0], axis=1).sum() == approx(1)
    assert ax.collections[0].get_colors()[:, 0] == approx(drawn[..., 0].mean(axis=1), abs=0.01)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_vector_on_facets(dim):
    field = fem.Field(fem.Space(fem.box(2, dim=dim), "DG", 1, "vector", on="top")).interpolate(lambda x: x)
    for kind in ("colour", "arrows"):
        ax = field.plot(axes("3d" if dim == 3 else None), kind=kind)
        ax.figure.canvas.draw()
        assert ax.figure.axes[1].get_ylim() == approx((1, np.sqrt(dim)), abs=0.05)
    with pytest.raises(fem.InputError, match="no streamlines"):
        field.plot(axes("3d" if dim == 3 else None), kind="streamlines")


@pytest.mark.parametrize("sides", [(1, 0.1, 0.02), (0.01, 0.01, 0.3), (0.05, 2, 0.05), (1, 1, 0.02), (1, 0.4, 0.4)])
def test_no_labels_overlap_on_a_slender_body(sides):
    ax = fem.box(1, -np.array(sides) / 2, np.array(sides) / 2).plot(axes("3d"), tags=False)
    ax.figure.canvas.draw()
    labels = [axis.label for axis in (ax.xaxis, ax.yaxis, ax.zaxis)]
    for axis, side in zip((ax.xaxis, ax.yaxis, ax.zaxis), sides, strict=True):
        labels += [tick.label1 for tick in axis.get_major_ticks() if abs(tick.get_loc()) <= side / 2]
    boxes = [label.get_window_extent() for label in labels]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
