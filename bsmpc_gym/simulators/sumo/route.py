"""The ego's route as one road, and SUMO's lane positions in its frame.

SUMO's cars move along lanes and across them; the shapes on its map are only drawn, and have kinks at junctions that
no car there feels. So ``s`` and ``d`` are SUMO's own distances, and the map gives only the road's smoothed bends.
"""

import math
from collections import defaultdict
from collections.abc import Container, Iterator
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import Array, Floats, X, Y
from bsmpc_gym.world.footprint import half_extents
from bsmpc_gym.world.frame import SPACING
from bsmpc_gym.world.lanes import Lanes, edge_at, tabulate
from bsmpc_gym.world.polyline import distances, points_at
from bsmpc_gym.world.road import MAX_LANES
from bsmpc_gym.world.roadway import Roadway

Plain: TypeAlias = dict[str, Any]  # as `server.Server` answers

BEND_SMOOTHING = 20.0  # m, one sigma; it leaves under a tenth of the ripple of a polyline with 50 m sides
FASTEST = 70.0  # m/s, the highest limit that a road can have
HAS_PRIORITY, ZIPPER = "M", "Z"  # states of a link; with any other, it gives way or has a light
SAME_WAY = 1.5  # rad from the road's direction, within which a vehicle is not oncoming or crossing


class Piece(NamedTuple):
    """One of SUMO's lanes, as a stretch of one of ours."""

    name: str
    number: int
    start: float  # m, the s at which it begins
    end: float
    d: float  # m, of its centre
    width: float
    speed_limit: float
    length: float  # m, by SUMO's count, which can differ between the lanes across a junction
    shape: Floats  # (points, 2) on SUMO's map

    def on_map(self, s: Floats) -> tuple[Floats, Floats]:
        """The (n, 2) points of its centre at these ``s``, and its yaw there."""
        along = distances(self.shape)
        wanted = np.clip((s - self.start) / (self.end - self.start), 0, 1) * along[-1]
        steps = np.diff(self.shape, axis=0)[np.searchsorted(along[1:-1], wanted)]
        return points_at(self.shape, wanted), np.arctan2(steps[:, Y], steps[:, X])


class NotPlainError(InputError):
    """The route is more than one carriageway on which the ego has priority, so it is driven as a town."""


class EgoRoute:
    """A network for left-hand traffic is mirrored, so that its slow lane is our lane 0 too.

    The road includes the lanes that are ``closable``: they may be shut now, but only for a time.
    """

    def __init__(self, survey: Plain, left_hand: bool, closable: Container[str]) -> None:
        self.edges: tuple[str, ...] = tuple(survey["route"])
        self._mirror = np.array([1.0, -1.0 if left_hand else 1.0])
        self.sections = _renumbered(self._lay_out(survey, closable))
        self._starts = np.array([section[0].start for section in self.sections])
        pieces = [(piece, -math.inf) for section in self.sections for piece in section] + self._feeders(survey)
        self._by_name: dict[str, list[tuple[Piece, float]]] = defaultdict(list)  # a route may come round again
        self._adjoining, marks = set(survey["adjoining"]), []
        for piece, counts_from in pieces:
            self._by_name[piece.name].append((piece, counts_from))
            self._adjoining.add(piece.name.rpartition("_")[0])
            if counts_from == -math.inf and (distances(piece.shape)[-1] > SPACING or not piece.name.startswith(":")):
                s = np.arange(piece.start, piece.end, 2 * SPACING)
                marks.append(np.column_stack([*piece.on_map(s), s, np.full(len(s), piece.d)]))
        self._marks = np.concatenate(marks)  # x, y, yaw, s and d
        self._tree, self._laps = KDTree(self._marks[:, :2]), max(map(len, self._by_name.values()))

    @cached_property
    def roadway(self) -> Roadway:
        """With every lane open, and the limits that the survey found."""
        end = self.sections[-1][0].end
        s = np.arange(0.0, max(end, 2 * SPACING), SPACING)
        yaws = np.full(len(s), np.nan)
        for section, here in zip(self.sections, self._samples_by_section(s), strict=True):
            if not section[0].name.startswith(":"):
                yaws[here] = section[0].on_map(s[here])[1]
        known = np.isfinite(yaws)
        yaws = np.interp(s, s[known], np.unwrap(yaws[known]))
        yaws = gaussian_filter1d(yaws, BEND_SMOOTHING / SPACING, mode="nearest")
        between = (yaws[1:] + yaws[:-1]) / 2
        steps = SPACING * np.column_stack([np.cos(between), np.sin(between)])
        points = np.cumsum([self.to_map(0.0, 0.0)[1] * self._mirror, *steps], axis=0)
        lanes = Lanes(0.0, SPACING, np.gradient(yaws, SPACING), *self._tabulate(self.sections, s))
        return Roadway(lanes, np.column_stack([points, yaws]), end)

    def with_lanes(self, sections: list[list[Piece]]) -> Roadway:
        """The road if its pieces had these limits, and ended where these do."""
        lanes = self.roadway.lanes
        edges, limits = self._tabulate(sections, np.arange(len(lanes.curvature), dtype=np.float64) * SPACING)
        return self.roadway._replace(lanes=lanes._replace(edges=edges, speed_limits=limits))

    def to_road(self, user: Plain, near: float) -> tuple[float, float, float] | None:
        """The s, d and heading of a road user's centre, for an ego at ``near``.

        None if it is on a road that does not meet ours, or is oncoming or crossing traffic that keeps off ours.
        """
        if pieces := [piece for piece, counts_from in self._by_name.get(user["lane"], ()) if near >= counts_from]:
            piece = min(pieces, key=lambda piece: max(piece.start - near, near - piece.end))
            front = piece.start + user["position"] / piece.length * (piece.end - piece.start)
            return front - user["length"] / 2, piece.d + user["offset"], 0.0
        if user["edge"] not in self._adjoining:
            return None
        s, d, heading = self._project(user, near)
        if abs(heading) < SAME_WAY or not user["is_traffic"]:
            return s, d, heading
        lanes, half_width = self.roadway.lanes, half_extents(user["length"], user["width"], heading)[1]
        return (s, d, heading) if edge_at(lanes, 0, s) - half_width < d < edge_at(lanes, -1, s) + half_width else None

    def to_map(self, s: float, d: float) -> tuple[str, Floats, float]:
        """The lane, the x and y, and the angle with which moveToXY puts a vehicle at a point of the road frame."""
        section = self.sections[int(np.searchsorted(self._starts[1:], s, side="right"))]
        piece = min(section, key=lambda piece: abs(d - piece.d) - piece.width / 2)
        (point,), (yaw,) = piece.on_map(np.array([s]))
        # moveToXY takes the map's left of a lane for its faster side, in left-hand traffic too.
        offset = np.clip(d - piece.d, -piece.width, piece.width) * self._mirror[Y]
        point = point + offset * np.array([-math.sin(yaw), math.cos(yaw)])
        return piece.name, point * self._mirror, (90 - math.degrees(yaw * self._mirror[Y])) % 360

    def _project(self, user: Plain, near: float) -> tuple[float, float, float]:
        """From the map to the road frame, by the nearest mark."""
        yaw = math.radians(90 - user["angle"]) * self._mirror[Y]
        centre = user["front"] * self._mirror - user["length"] / 2 * np.array([math.cos(yaw), math.sin(yaw)])
        away, indices = (np.atleast_1d(part) for part in self._tree.query(centre, self._laps))
        x, y, road_yaw, s, d = min(self._marks[indices[away < away[0] + SPACING]], key=lambda mark: abs(mark[3] - near))
        (east, north), cos, sin = centre - (x, y), math.cos(road_yaw), math.sin(road_yaw)
        return s + east * cos + north * sin, d + north * cos - east * sin, math.remainder(yaw - road_yaw, math.tau)

    def _samples_by_section(self, s: Floats) -> list[Array]:
        return np.split(np.arange(len(s)), np.searchsorted(s, self._starts[1:]))

    def _tabulate(self, sections: list[list[Piece]], s: Floats) -> tuple[Floats, Floats]:
        n_lanes = max(section[-1].number for section in sections) + 1
        if n_lanes > MAX_LANES:
            raise InputError(f"the route has {n_lanes} lanes, counting those that end, above the limit of {MAX_LANES}")
        rights, lefts, limits = np.full((3, len(s), n_lanes), np.nan)
        for section, here in zip(sections, self._samples_by_section(s), strict=True):
            end = max(piece.end for piece in section)
            for piece in section:
                cells = here if piece.end == end else here[s[here] < piece.end], piece.number
                rights[cells], lefts[cells] = piece.d - piece.width / 2, piece.d + piece.width / 2
                limits[cells] = min(piece.speed_limit, FASTEST)
        return tabulate(rights, lefts, limits)

    def _edge_sections(self) -> list[list[Piece]]:
        return [section for section in self.sections if not section[0].name.startswith(":")]

    def _feeders(self, survey: Plain) -> list[tuple[Piece, float]]:
        """The lanes that lead into a lane of ours where it begins, laid out behind it in a line.

        Each comes with the s from which the ego sees it so: at a ramp, the two roads are apart until they meet.
        """
        feeders, counts_from = [], -math.inf
        for section, lanes in zip(self._edge_sections(), survey["edges"], strict=True):
            upstream, laid = {lane["name"]: lane["upstream"] for lane in lanes}, set()
            for piece in reversed(section):  # where a lane forks, its left branch goes on
                for lane, start in _counted_back(upstream[piece.name], piece.start):
                    if lane["name"] not in laid:
                        laid.add(lane["name"])
                        feeder = self._piece(lane, piece.number, start, start + lane["length"], piece.d)
                        feeders.append((feeder, counts_from))
            counts_from = section[0].end
        return feeders

    def _lay_out(self, survey: Plain, closable: Container[str]) -> list[list[Piece]]:
        """The lanes of each edge and each junction, from right to left. Lanes that go on keep their number and d."""
        edges = [_open_lanes(name, lanes, closable) for name, lanes in zip(self.edges, survey["edges"], strict=True)]
        sections = [self._side_by_side(edges[0], 0.0, 0, 0, 0.0)]
        for junction, lanes in zip(survey["junctions"], edges[1:], strict=True):
            before, start = {piece.name: piece for piece in sections[-1]}, sections[-1][0].end
            places = {lane["name"]: index for index, lane in enumerate(lanes)}
            links = _through_links(junction, before, places)
            if all(link["via"] for link in links):
                end = start + float(np.mean([link["via"]["length"] for link in links]))
                vias = [(before[link["start"]], link["via"]) for link in links]
                sections.append(
                    [self._piece(via, old.number, start, end, old.d)._replace(width=old.width) for old, via in vias]
                )
                start = end
            middle = links[len(links) // 2]
            anchor = before[middle["start"]]
            sections.append(self._side_by_side(lanes, start, places[middle["end"]], anchor.number, anchor.d))
        return sections

    def _side_by_side(self, lanes: list[Plain], start: float, anchor: int, number: int, d: float) -> list[Piece]:
        """An edge's lanes, of which the one at index ``anchor`` has this number and this d."""
        widths = np.array([lane["width"] for lane in lanes])
        centres, end = np.cumsum(widths) - widths / 2, start + lanes[0]["length"]
        return [
            self._piece(lane, number + index - anchor, start, end, d + centres[index] - centres[anchor])
            for index, lane in enumerate(lanes)
        ]

    def _piece(self, lane: Plain, number: int, start: float, end: float, d: float) -> Piece:
        shape = np.array(lane["shape"]) * self._mirror
        return Piece(
            lane["name"], number, start, end, float(d), lane["width"], lane["speed_limit"], lane["length"], shape
        )


def _counted_back(lanes: list[Plain], s: float) -> Iterator[tuple[Plain, float]]:
    """Each of a chain of lanes that ends at ``s``, the last first, with the s at which it begins."""
    for lane in lanes:
        s -= lane["length"]
        yield lane, s


def _open_lanes(edge: str, lanes: list[Plain], closable: Container[str]) -> list[Plain]:
    """Without the pavements, bus lanes and shoulders at its sides."""
    indices = [index for index, lane in enumerate(lanes) if lane["is_open"] or lane["name"] in closable]
    if not indices and edge in closable:
        return lanes
    if not indices or indices[-1] - indices[0] >= len(indices):
        raise NotPlainError(f"on edge {edge!r}, the lanes that are open to the ego are not side by side")
    return lanes[indices[0] : indices[-1] + 1]


def _through_links(junction: Plain, before: dict[str, Piece], places: dict[str, int]) -> list[Plain]:
    """The links by which the most lanes go on side by side, from right to left. Any other lane ends here."""
    by_shift = defaultdict(list)
    for link in junction["links"]:
        if link["start"] in before and link["end"] in places:
            by_shift[places[link["end"]] - before[link["start"]].number].append(link)
    if not by_shift:
        raise InputError(f"at junction {junction['name']!r}, no lane that is open to the ego goes on along its route")
    # Of equals, the left lanes go on: on motorways, it is mostly the slow lane that begins or ends.
    links = max(
        by_shift.values(),
        key=lambda links: (_with_priority(links), before[links[-1]["start"]].number, places[links[-1]["end"]]),
    )
    has_hole = before[links[-1]["start"]].number - before[links[0]["start"]].number >= len(links)
    waits = any(
        link["must_wait"]
        and link["state"] not in (HAS_PRIORITY, ZIPPER)
        and link["start"] in before
        and link["end"] in places
        for link in junction["links"]
    )
    if has_hole or waits or _with_priority(links) < len(links):
        raise NotPlainError(f"junction {junction['name']!r} has rules of its own")
    return links


def _with_priority(links: list[Plain]) -> int:
    """How many need no rule of right of way."""
    return sum(
        not link["is_crossed"]
        and (link["state"] == HAS_PRIORITY or (link["state"] == ZIPPER and not link["is_joined"]))
        for link in links
    )


def _renumbered(sections: list[list[Piece]]) -> list[list[Piece]]:
    """The rightmost lane becomes lane 0, and the lane that runs longest becomes the reference line."""
    lengths: dict[float, float] = defaultdict(float)
    for piece in (piece for section in sections for piece in section):
        lengths[round(piece.d, 3)] += piece.end - piece.start
    first, d = min(section[0].number for section in sections), max(lengths, key=lengths.__getitem__)
    return [[piece._replace(number=piece.number - first, d=piece.d - d) for piece in section] for section in sections]
