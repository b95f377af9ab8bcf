import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mesh_samples import assert_refines, exposed_measure, tag_measures, unstructured

import fem


@given(st.integers(0, 99), st.integers(3, 9))
def test_a_ring_has_the_measures_of_pappus(seed, sectors):
    section = fem.transform(unstructured(2, seed), lambda x: [x[0] + 2, x[1]])
    solid = fem.revolve(section, sectors)
    # A polygon with its corners at the radius r has the area r² × turn / 2.
    turn = sectors * np.sin(2 * np.pi / sectors)
    volumes = turn * section.centroids[:, 0] * section.cell_measures
    assert solid.cell_measures.sum() == pytest.approx(volumes.sum())
    for tag, cells in section.cell_tags.items():
        assert solid.cell_measures[solid.cell_tags[tag]].sum() == pytest.approx(volumes[cells].sum())
    areas = tag_measures(solid)
    for tag, facets in section.facet_tags.items():
        (r0, z0), (r1, z1) = section.points[section.facets[facets]].transpose(1, 2, 0)
        slant = np.hypot((r1 - r0) * np.cos(np.pi / sectors), z1 - z0)
        assert areas[tag] == pytest.approx((sectors * np.sin(np.pi / sectors) * (r0 + r1) * slant).sum())
    assert exposed_measure(solid) == pytest.approx(areas["wall"])


@pytest.mark.parametrize("offset", [0, 1e-15, -1e-15])
def test_a_section_on_the_axis_gives_a_solid_prism(offset):
    solid = fem.revolve(fem.box((3, 2), (offset, 0), (1, 5)), 4)
    assert solid.cell_measures.sum() == pytest.approx(10)
    assert tag_measures(solid) == pytest.approx({"bottom": 2, "top": 2, "right": 20 * np.sqrt(2)})
    assert exposed_measure(solid) == pytest.approx(4 + 20 * np.sqrt(2))
    finer = fem.refine(solid, [0, 7], times=3)
    assert_refines(finer, solid, finer.parents)


@pytest.mark.parametrize(
    "section, sectors, message",
    [
        (fem.box(1, dim=3), 8, "mesh of triangles"),
        ("tank.msh", 8, "mesh of triangles"),
        (fem.box(1), 2, "at least 3"),
        (fem.box(1), 8.0, "whole number"),
        (fem.box(2, -1, 1), 8, "x = -1, across the axis"),
    ],
)
def test_mistakes(section, sectors, message):
    with pytest.raises(fem.InputError, match=message):
        fem.revolve(section, sectors)
