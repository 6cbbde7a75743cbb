"""Footprints against Shapely."""

import numpy as np
import pytest
import shapely
from shapely.affinity import rotate, translate

from bsmpc_gym.world.conventions import EGO_LENGTH, EGO_WIDTH
from bsmpc_gym.world.footprint import Footprint, ego_off_road, half_extents, overlap
from bsmpc_gym.world.road import Road


def polygon(x, y, yaw, length, width):
    box = shapely.box(-length / 2, -width / 2, length / 2, width / 2)
    return translate(rotate(box, yaw, use_radians=True), x, y)


def random_footprints(count, seed):
    rows = np.random.default_rng(seed).uniform([-5, -4, -4, 0.5, 0.5], [5, 4, 4, 12, 3], (count, 5))
    return [Footprint(*row) for row in rows.tolist()]


def test_overlap_agrees_with_shapely():
    pairs = list(zip(random_footprints(1500, 0), random_footprints(1500, 1), strict=True))
    expected = [polygon(*a).intersects(polygon(*b)) for a, b in pairs]
    assert 0.3 < np.mean(expected) < 0.7
    assert [overlap(a, b) for a, b in pairs] == expected


def test_cars_that_only_touch_do_not_overlap():
    assert not overlap(Footprint(0.0, 0.0, 0.0, 4.0, 2.0), Footprint(4.0, 0.0, 0.0, 4.0, 2.0))


def test_half_extents_are_those_of_the_bounding_box():
    for _, _, yaw, length, width in random_footprints(50, 2):
        np.testing.assert_allclose(half_extents(length, width, yaw), polygon(0, 0, yaw, length, width).bounds[2:])


@pytest.mark.parametrize("curvature", [0.01, -0.03])
def test_off_road_agrees_with_the_corners_distance_from_the_centre_of_a_ring_road(curvature):
    lanes, radius = Road(lanes=2, lane_width=4.0, curvature=curvature).build().lanes, 1 / curvature
    verdicts = []
    for d, heading in np.random.default_rng(0).uniform([-3, -0.6], [7, 0.6], (500, 2)):
        x, y = polygon(0, d, heading, EGO_LENGTH, EGO_WIDTH).exterior.xy
        corners = radius - np.sign(radius) * np.hypot(x, np.subtract(y, radius))
        outside = max(-2 - corners.min(), corners.max() - 6)
        if abs(outside) > 0.02:
            assert ego_off_road(lanes, 0.0, d, heading) == (outside > 0)
            verdicts.append(outside > 0)
    assert 0.2 < np.mean(verdicts) < 0.8
