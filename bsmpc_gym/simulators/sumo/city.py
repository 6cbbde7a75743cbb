"""The ego's route through SUMO's streets, as a course from each lane on which it may depart."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bsmpc_gym.simulators.sumo.inputs import Rules
from bsmpc_gym.simulators.sumo.streets import NetFile, Streets
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import EGO_LENGTH
from bsmpc_gym.world.lanes import USABLE_WIDTH
from bsmpc_gym.world.town.course import Course, lay_course
from bsmpc_gym.world.town.link import ROAD
from bsmpc_gym.world.town.network import Network


class NoJunctionLanesError(Exception):
    """SUMO's vehicles would jump across the junctions, which nothing could predict or avoid."""


class City:
    """It does not change once it is made. All of its courses have the same number of lanes."""

    def __init__(self, net: NetFile, route: Sequence[str], kind: str, rules: Rules) -> None:
        self.route = tuple(route)
        streets = Streets(net, route, kind, rules.left_hand, rules.closable)
        self.network = Network(streets.links(), rules.left_hand)
        self.edges = {_edge(name) for name in self.network.numbers}
        self._junctions = {
            net.edges[edge][end]
            for edge in self.edges
            if edge in net.edges and edge[0] != ":"
            for end in ("from", "to")
        }
        self._bridges = self._find_bridges()
        stages = [self._open(net.lanes_of(route[0]))]
        for before, after in pairwise(route):
            if not (ways := [(way, vias[0]) for way, vias in net.ways(before) if way["to"] == after]):
                raise InputError(f"no lane leads from edge {before!r} to {after!r}")
            if all(way["dir"] in "tT" for way, _ in ways):
                raise InputError(f"the ego's route turns round on the spot after edge {before!r}, which no car can")
            stages += [self._open([via for _, via in ways]), self._open(net.lanes_of(after))]
        routes = {self.network.links[start].id: self._route(start, stages) for start in stages[0]}
        courses = {lane: lay_course(self.network, links) for lane, links in routes.items() if links}
        if not courses:
            raise InputError("no lanes that are open to the ego lead along its whole route")
        solid = [[self.network.number(name) for name in streets.solid[side]] for side in ("right", "left")]
        n_lanes = max(course.oncoming.shape[1] for course in courses.values())
        self.courses = {lane: _finished(course, n_lanes, *solid) for lane, course in courses.items()}

    def __deepcopy__(self, memo: object) -> "City":
        return self

    def shows(self, edge: str, ego_index: int) -> bool:
        """Whether somebody on this edge is in the ego's streets, and not above or below its edge of this index."""
        if edge.startswith(":"):
            return _edge(edge[1:]) in self._junctions
        own = min((abs(index - ego_index) for index, name in enumerate(self.route) if name == edge), default=np.inf)
        return edge in self.edges and all(abs(index - ego_index) > own for index in self._bridges.get(edge, ()))

    def _open(self, names: list[str]) -> list[int]:
        """Where all are shut, that is for a time, as SUMO has accepted the route."""
        numbers = [self.network.number(name) for name in names]
        return [number for number in numbers if self.network.chart.links["use"][number] == ROAD] or numbers

    def _route(self, start: int, stages: list[list[int]]) -> list[int]:
        """The links through these stages; empty if there is no way. A route with a loop is found lap by lap."""
        links, lap = [start], [stages[0]]
        for stage in [*stages[1:], None]:
            if stage is None or stage in lap:
                found = self.network.route(links[-1], lap[-1], [link for each in lap for link in each])
                if not found:
                    return []
                links, lap = links + found[1:], lap[-1:]
            lap.append(stage or [])
        return links

    def _find_bridges(self) -> dict[str, list[int]]:
        """For each edge that crosses the route far from any junction, the indices of the route's edges there."""
        conflicts, lengths, bridges = self.network.conflicts, self.network.chart.links["length"], defaultdict(list)
        room = [conflicts["start"], conflicts["other_start"], lengths[conflicts["link"]] - conflicts["end"]]
        room.append(lengths[conflicts["other"]] - conflicts["other_end"])
        for pair in conflicts[np.min(room, axis=0) > EGO_LENGTH / 2][["link", "other"]].tolist():
            own, other = (_edge(self.network.links[link].id) for link in pair)
            if own in self.route and other != own and not other.startswith(":"):
                bridges[other].append(self.route.index(own))
        return dict(bridges)


def _edge(lane: object) -> str:
    return str(lane).rpartition("_")[0]


def _finished(course: Course, n_lanes: int, solid_right: list[int], solid_left: list[int]) -> Course:
    """With further lanes that have no width, and with no shoulder beyond these links' solid lines."""
    lanes, more = course.roadway.lanes, [(0, 0), (0, n_lanes - course.oncoming.shape[1])]
    edges, limits, links = (np.pad(table, more, "edge") for table in (lanes.edges, lanes.speed_limits, course.links))
    is_lane = np.diff(edges) >= USABLE_WIDTH
    right = np.where(np.isin(links[:, 0], solid_right), np.where(is_lane, edges[:, :-1], np.inf).min(axis=1), -np.inf)
    left = np.where(np.isin(links[:, -1], solid_left), np.where(is_lane, edges[:, 1:], -np.inf).max(axis=1), np.inf)
    edges = edges.clip(right[:, None], left[:, None])
    roadway = course.roadway._replace(lanes=lanes._replace(edges=edges, speed_limits=limits))
    return course._replace(roadway=roadway, oncoming=np.pad(course.oncoming, more), links=links)
