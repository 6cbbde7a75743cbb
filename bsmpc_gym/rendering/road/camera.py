"""From the map and the road frame to pixels. The road runs from left to right, whatever its heading on the map."""

import numpy as np
import pygame

from bsmpc_gym.rendering.frames.outlines import BEHIND, Projection, length_in_view
from bsmpc_gym.world.conventions import YAW, Array, Floats, S, Y
from bsmpc_gym.world.lanes import curvature_at, edge_at
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario

SHOULDER = 0.45  # m of asphalt outside the outer lines
VERGE_ROOM = 60  # px on each side of the road, for labels
LEAST_SCALE = 4.0  # px/m; a road that does not fit at this scale is cut off, and the camera follows the ego across
LEEWAY = 0.36  # of the height, by which the ego may be off the middle
WIDEST_TURN = 0.7  # rad of the road ahead that the camera aims along


class Camera(Projection):
    """Follows the ego at one scale for both axes."""

    def __init__(self, scenario: Scenario, snapshot: Snapshot, rect: pygame.Rect, zoom: float) -> None:
        self.roadway, self.rect = scenario.roadway, rect
        across = max((rect.height - VERGE_ROOM) / _road_width(scenario), LEAST_SCALE)
        length = length_in_view(scenario)
        self.scale = zoom * min(rect.width / length, across)  # px/m
        self.reach = rect.width / self.scale  # m
        self._ego_s, self._ego_place = float(snapshot.ego[S]), BEHIND / length  # a share of the width, from the left

        super().__init__(scenario.roadway, middle := self._middle_ahead(), (self.scale, -self.scale))
        (ego_x, ego_y), heights = self.from_map(snapshot.ego_pose[:YAW]), self.from_road(middle)[:, Y]
        centre = np.clip(
            (heights.min() + heights.max()) / 2, ego_y - LEEWAY * rect.height, ego_y + LEEWAY * rect.height
        )
        self._shift += (rect.left + self._ego_place * rect.width - ego_x, rect.centery - centre)
        self.stretch = self.s_at(-0.35), min(self.s_at(1.4), self.roadway.end)  # the s that may be in view

    def in_view(self, pixels: Floats) -> Array:
        """The indices of those of (n, 2) pixels that are."""
        return np.flatnonzero(((pixels > self.rect.topleft) & (pixels < self.rect.bottomright)).all(axis=1))

    def s_at(self, share: float) -> float:
        """The ``s`` at this share of the picture's width, where the road is straight."""
        return self._ego_s + (share - self._ego_place) * self.reach

    def nearest_in_view(self, s: float) -> float:
        return min(max(s, self.s_at(0.01)), self.s_at(0.99))

    def sides(self, s: float) -> tuple[float, float]:
        """The ``d`` of the road's right and left side."""
        return edge_at(self.roadway.lanes, 0, s), edge_at(self.roadway.lanes, -1, s)

    def _middle_ahead(self) -> Floats:
        """Points (s, d) along the road's middle, averaged so that a lane's end does not jolt the view."""
        ahead = np.linspace(0, (1 - self._ego_place) * self.reach, 24)
        bend = np.mean([abs(curvature_at(self.roadway.lanes, self._ego_s + metres)) for metres in ahead])
        places = self._ego_s + ahead / max(bend * ahead[-1] / WIDEST_TURN, 1)
        return np.column_stack([places, np.full(len(places), np.mean([self.sides(s) for s in places]))])


def road_height(scenario: Scenario, width: int) -> int:
    """Pixels that show the whole width of the road, with room for labels and for bends."""
    length = length_in_view(scenario)
    sag = np.abs(scenario.roadway.lanes.curvature).mean() * length**2 / 8
    return int(np.clip((_road_width(scenario) + sag) * width / length + 2 * VERGE_ROOM, 160, 0.33 * width))


def _road_width(scenario: Scenario) -> float:
    return float(np.ptp(scenario.roadway.lanes.edges, axis=1).max())
