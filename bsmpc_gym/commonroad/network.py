"""The lanelets as a graph."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from commonroad.scenario.lanelet import LaneletNetwork

from bsmpc_gym.commonroad.signs import Signs, speed_limit
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import Floats, X, Y
from bsmpc_gym.world.polyline import distances, points_at

NOT_FOR_DRIVING = {"SHOULDER", "BORDER", "SIDEWALK", "CROSSWALK", "BICYCLE_LANE", "BUS_STOP", "PARKING", "RESTRICTED"}
MAX_COORDINATE = 1e8  # m
TURN_STEP = 0.02  # rad
CORNER_TURN, CORNER_LENGTH = math.radians(55), 45.0  # a corner turns so far within so many metres


@dataclass(eq=False)
class Lanelet:
    """A piece of one lane. Its bounds are (points, 2) polylines in the direction of travel."""

    id: int
    right: Floats
    left: Floats
    speed_limit: float  # m/s; NaN without a sign
    for_driving: bool
    has_traffic_light: bool
    beside_oncoming: bool
    successors: list["Lanelet"] = field(default_factory=list, repr=False)
    predecessors: list["Lanelet"] = field(default_factory=list, repr=False)
    neighbours: list["Lanelet"] = field(default_factory=list, repr=False)  # in the same direction

    @cached_property
    def centre(self) -> shapely.LineString:
        return shapely.LineString((self.right + self.left) / 2)

    @cached_property
    def area(self) -> shapely.Geometry:
        return shapely.make_valid(shapely.Polygon([*self.right, *self.left[::-1]]))

    @cached_property
    def yaws(self) -> Floats:
        """The direction of the centre line, about every 5 m."""
        steps = np.diff(resample(self.centre, 5.0), axis=0)
        return np.unwrap(np.arctan2(steps[:, Y], steps[:, X]))

    @property
    def is_corner(self) -> bool:
        return bool(np.ptp(self.yaws) > CORNER_TURN and self.centre.length < CORNER_LENGTH)

    @property
    def row(self) -> list["Lanelet"]:
        """This lanelet, and all that lane changes lead to."""
        return closure([self], lambda lanelet: lanelet.neighbours)

    @property
    def merges_with(self) -> list["Lanelet"]:
        """The lanelets that end where this one does, itself among them."""
        return [other for after in self.successors for other in after.predecessors]

    @property
    def in_junction(self) -> bool:
        """Whether it follows a traffic light, or it or a lanelet with the same start or end turns a corner."""
        siblings = {other for before in self.predecessors for other in before.successors}
        if self.centre.length < CORNER_LENGTH:  # a long lanelet only leads up to what happens at its end
            siblings.update(self.merges_with)
        after_light = any(before.has_traffic_light for before in self.predecessors)
        return after_light or (len(siblings) > 1 and any(other.is_corner for other in siblings))

    def turn_after(self, before: "Lanelet | None") -> int:
        """How far it turns, counting a kink where it leaves ``before``, in steps too coarse for noise to matter."""
        return int(np.ptp(np.unwrap([*(before.yaws[-1:] if before else []), *self.yaws])) / TURN_STEP)

    def misalignment(self, point: shapely.Point, yaw: float) -> float:
        """The angle between ``yaw`` and the lanelet's direction at a point, 0 to pi."""
        index = int(self.centre.project(point, normalized=True) * len(self.yaws))
        return abs(math.remainder(yaw - self.yaws[min(index, len(self.yaws) - 1)], math.tau))


def resample(line: shapely.LineString, spacing: float) -> Floats:
    """(points, 2) evenly along a line, both ends included, at most ``spacing`` apart."""
    length = distances(corners := shapely.get_coordinates(line))[-1]
    return points_at(corners, np.linspace(0, length, max(math.ceil(length / spacing), 1) + 1))


def closure(seeds: Iterable[Lanelet], links: Callable[[Lanelet], Iterable[Lanelet]]) -> list[Lanelet]:
    """The seeds and everything that following ``links`` leads to, nearest first."""
    found = list(seeds)
    seen = set(found)
    for lanelet in found:
        for other in links(lanelet):
            if other not in seen:
                seen.add(other)
                found.append(other)
    return found


def read_lanelets(network: LaneletNetwork, signs: Signs) -> list[Lanelet]:
    """The map's lanelets, with every link in both directions. Links to missing lanelets are dropped."""
    if not network.lanelets:
        raise InputError("the file has no lanelets")
    by_id = {given.lanelet_id: _read_lanelet(given, signs) for given in network.lanelets}
    follows, touches = set(), set()
    for given in network.lanelets:
        own = given.lanelet_id
        follows |= {(own, after) for after in given.successor} | {(before, own) for before in given.predecessor}
        touches |= {pair for other, same in _sides(given) if same for pair in [(own, other), (other, own)]}
    for before, after in sorted(pair for pair in follows if set(pair) <= by_id.keys()):
        by_id[before].successors.append(by_id[after])
        by_id[after].predecessors.append(by_id[before])
    for own, other in sorted(pair for pair in touches if set(pair) <= by_id.keys()):
        by_id[own].neighbours.append(by_id[other])
    return list(by_id.values())


def _read_lanelet(given: Any, signs: Signs) -> Lanelet:
    right, left = given.right_vertices[:, :2].astype(float), given.left_vertices[:, :2].astype(float)
    if not np.abs([right, left]).max() < MAX_COORDINATE:
        raise InputError(f"lanelet {given.lanelet_id} has a point that is not finite, or beyond {MAX_COORDINATE:g} m")
    if not shapely.LinearRing([*right, *left[::-1]]).is_ccw:  # the Scenario Designer's maps for left-hand traffic
        right, left = left, right
    try:
        limit = speed_limit(signs[given.lanelet_id])
    except InputError as error:
        raise InputError(f"lanelet {given.lanelet_id}: {error}") from None
    return Lanelet(
        id=given.lanelet_id,
        right=right,
        left=left,
        speed_limit=limit,
        for_driving=not any(kind.name in NOT_FOR_DRIVING for kind in given.lanelet_type),
        has_traffic_light=bool(given.traffic_lights),
        beside_oncoming=any(other is not None and not same for other, same in _sides(given)),
    )


def _sides(given: Any) -> list[tuple[int | None, bool]]:
    """The id of the lanelet on each side, and whether that has the same direction."""
    return [(given.adj_left, given.adj_left_same_direction), (given.adj_right, given.adj_right_same_direction)]
