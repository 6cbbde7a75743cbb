"""From the map and the road frame to pixels. The road runs from left to right, whatever its heading on the map."""

import numpy as np
import pygame

from bsmpc_gym.rendering.frames.outlines import BEHIND, LEVEL, Projection, length_in_view, town_centre
from bsmpc_gym.world.conventions import YAW, Array, Floats, S, Y
from bsmpc_gym.world.lanes import curvature_at, edge_at
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario

SHOULDER = 0.45  # m of asphalt outside the outer lines
VERGE_ROOM = 60  # px on each side of the road, for labels
LEAST_SCALE = 4.0  # px/m; a road that does not fit at this scale is cut off, and the camera follows the ego across
LEEWAY = 0.36  # of the height, by which the ego may be off the middle
WIDEST_TURN = 0.7  # rad of the road ahead that the camera aims along
TOWN_VIEW = (115.0, 30.0)  # m that a picture of a town is at least wide and high
TOWN_AHEAD = 30.0  # m of the route that it centres on
TOWN_HEIGHTS = (0.36, 0.27)  # of its width, for one agent and for each of several


class Camera(Projection):
    """Follows the ego at one scale for both axes."""

    def __init__(self, scenario: Scenario, snapshot: Snapshot, rect: pygame.Rect, zoom: float) -> None:
        self.roadway, self.rect = scenario.roadway_of(snapshot), rect
        self._ego_s, self.in_town = float(snapshot.ego[S]), snapshot.town is not None
        if self.in_town:
            self._look_at_town(snapshot, zoom)
        else:
            self._look_along_road(scenario, snapshot, zoom)
        self.stretch = self.s_at(-0.35), min(self.s_at(1.4), self.roadway.end)  # the s that may be in view

    def _look_at_town(self, snapshot: Snapshot, zoom: float) -> None:
        """It turns only after the ego has, so that a junction stands still while the ego comes up to it."""
        self.scale = zoom * float(np.divide(self.rect.size, TOWN_VIEW).min())  # px/m
        self.reach, self._ego_place = self.rect.width / self.scale, 0.5
        super().__init__(self.roadway, LEVEL + np.array([self._ego_s, 0]), (self.scale, -self.scale))
        ego = self.from_map(snapshot.ego_pose[:YAW])
        centre = self.from_map(town_centre(self.roadway, self._ego_s, TOWN_AHEAD))
        leeway = LEEWAY * np.array(self.rect.size)
        self._shift += self.rect.center - np.clip(centre, ego - leeway, ego + leeway)

    def _look_along_road(self, scenario: Scenario, snapshot: Snapshot, zoom: float) -> None:
        rect, length = self.rect, length_in_view(scenario)
        across = max((rect.height - VERGE_ROOM) / _road_width(scenario), LEAST_SCALE)
        self.scale = zoom * min(rect.width / length, across)
        self.reach = rect.width / self.scale  # m
        self._ego_place = BEHIND / length  # a share of the width, from the left
        super().__init__(scenario.roadway, middle := self._middle_ahead(), (self.scale, -self.scale))
        (ego_x, ego_y), heights = self.from_map(snapshot.ego_pose[:YAW]), self.from_road(middle)[:, Y]
        centre = np.clip(
            (heights.min() + heights.max()) / 2, ego_y - LEEWAY * rect.height, ego_y + LEEWAY * rect.height
        )
        self._shift += (rect.left + self._ego_place * rect.width - ego_x, rect.centery - centre)

    def in_view(self, pixels: Floats) -> Array:
        """The indices of those of (n, 2) pixels that are."""
        return np.flatnonzero(((pixels > self.rect.topleft) & (pixels < self.rect.bottomright)).all(axis=1))

    def s_at(self, share: float) -> float:
        """The ``s`` at this share of the picture's width, where the road is straight."""
        return self._ego_s + (share - self._ego_place) * self.reach

    def nearest_in_view(self, s: float) -> float:
        if not self.in_town:
            return min(max(s, self.s_at(0.01)), self.s_at(0.99))
        way = np.linspace(self._ego_s, s, 100)
        return float(way[self.in_view(self.from_road(np.outer(way, (1, 0)))).max(initial=0)])

    def sides(self, s: float) -> tuple[float, float]:
        """The ``d`` of the road's right and left side."""
        return edge_at(self.roadway.lanes, 0, s), edge_at(self.roadway.lanes, -1, s)

    def _middle_ahead(self) -> Floats:
        """Points (s, d) along the road's middle, averaged so that a lane's end does not jolt the view."""
        ahead = np.linspace(0, (1 - self._ego_place) * self.reach, 24)
        bend = np.mean([abs(curvature_at(self.roadway.lanes, self._ego_s + metres)) for metres in ahead])
        places = self._ego_s + ahead / max(bend * ahead[-1] / WIDEST_TURN, 1)
        return np.column_stack([places, np.full(len(places), np.mean([self.sides(s) for s in places]))])


def road_height(scenario: Scenario, width: int, count: int = 1) -> int:
    """Pixels that show the whole width of the road, with room for labels and for bends."""
    if scenario.is_town:
        return int(TOWN_HEIGHTS[count > 1] * width)
    length = length_in_view(scenario)
    sag = np.abs(scenario.roadway.lanes.curvature).mean() * length**2 / 8
    return int(np.clip((_road_width(scenario) + sag) * width / length + 2 * VERGE_ROOM, 160, 0.33 * width))


def _road_width(scenario: Scenario) -> float:
    return float(np.ptp(scenario.roadway.lanes.edges, axis=1).max())
