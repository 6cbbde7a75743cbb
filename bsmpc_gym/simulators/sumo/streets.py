"""SUMO's net file, and the part of it around a route as a `Network`."""

import heapq
import math
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from bsmpc_gym.simulators.sumo.route import FASTEST
from bsmpc_gym.world.conventions import Floats
from bsmpc_gym.world.polyline import distances, points_at
from bsmpc_gym.world.town.link import Link

Element: TypeAlias = dict[str, Any]  # its attributes, and lists of its children

AROUND = 150.0  # m of road from the route's junctions: beyond the sight of somebody who drives towards one
LANE_WIDTH = 3.2  # m, SUMO's default
SHORTEST = 0.1  # m; SUMO counts a lane as this long, and may draw it as a point
TURNING_RADIUS, OVERHANG = 5.0, 4.0  # m, of a car: at its centre, and from its rear axle to its front
STOP_SIGNS, IN_TURN = "sw", "wZ"  # states of a connection; at an all-way stop and a zipper, nobody has priority


class NetFile:
    """Its elements as they are written. Only those near the route are ever read further."""

    def __init__(self) -> None:
        self.edges: dict[str, Element] = {}
        self.lanes: dict[str, Element] = {}
        self.junctions: dict[str, Element] = {}
        self.connections = defaultdict[str, list[Element]](list)  # by the lane that they leave
        self._last: Element = {}

    def note(self, tag: str, element: Element) -> None:
        if tag == "lane":
            self._last = self.lanes[element.get("id", "")] = element
        elif tag == "connection":
            self.connections[f"{element.get('from')}_{element.get('fromLane')}"].append(element)
        elif tag == "request":
            self._last.setdefault("responses", []).append(element.get("response", ""))
        elif tag == "neigh":
            self._last["opposite"] = element.get("lane")
        elif tag in ("edge", "junction"):
            self._last = (self.edges if tag == "edge" else self.junctions)[element.get("id", "")] = element

    def lanes_of(self, edge: str) -> list[str]:
        names: list[str] = []
        while (name := f"{edge}_{len(names)}") in self.lanes:
            names.append(name)
        return names

    def ways(self, edge: str) -> Iterator[tuple[Element, list[str]]]:
        """The connections from an edge to others, each with its lanes within the junction."""
        for way in (way for lane in self.lanes_of(edge) for way in self.connections[lane]):
            vias, last = [], way
            while "via" in last:
                vias.append(last["via"])
                last = self.connections[last["via"]][0]
            if vias and not way["to"].startswith(":"):
                yield way, vias

    def around(self, route: Sequence[str]) -> tuple[list[str], list[str]]:
        """The junctions within `AROUND` of a route, and the edges that meet at them."""
        meeting = defaultdict(list)
        for name, edge in self.edges.items():
            if "from" in edge:
                meeting[edge["from"]].append((name, edge["to"]))
                meeting[edge["to"]].append((name, edge["from"]))
        queue = sorted((0.0, self.edges[name][end]) for name in route for end in ("from", "to"))
        reached: dict[str, None] = {}
        while queue and (nearest := heapq.heappop(queue))[0] < AROUND:
            if nearest[1] not in reached:
                reached[nearest[1]] = None
                for name, other in meeting[nearest[1]]:
                    heapq.heappush(queue, (nearest[0] + float(self.lanes[f"{name}_0"]["length"]), other))
        return list(reached), list(dict.fromkeys(name for junction in reached for name, _ in meeting[junction]))


class Streets:
    """The links around a route, for a vehicle class. The lanes that are ``closable`` are shut only for a time.

    A connection is one link, named after its first lane. A crossing is a link in each direction.
    """

    def __init__(
        self, net: NetFile, route: Sequence[str], kind: str, left_hand: bool, closable: Container[str]
    ) -> None:
        self._net, self._kind, self._closable = net, kind, closable
        self._sides = ("right", "left") if left_hand else ("left", "right")  # towards higher lane numbers, and lower
        self._fields: dict[str, dict[str, Any]] = {}
        self._names: dict[str, list[str]] = {}  # of the links that a request of a junction stands for
        self.solid = {"left": set[str](), "right": set[str]()}  # the links with a solid line on each side
        junctions, edges = net.around(route)
        for edge in edges:
            self._add_edge(edge)
        for edge in edges:
            self._add_ways(edge)
        for junction in junctions:
            self._add_junction(net.junctions[junction])

    def links(self) -> list[Link]:
        for fields in self._fields.values():
            fields["oncoming"] = fields["oncoming"] if fields.get("oncoming") in self._fields else None
        return [Link(name, **fields) for name, fields in self._fields.items()]

    def _add(self, name: str, lanes: list[str], centre: Floats) -> dict[str, Any]:
        parts = [self._net.lanes[lane] for lane in lanes]
        limit = min(float(part["speed"]) for part in parts)
        is_open = name in self._closable or all(_allows(part, self._kind) for part in parts)
        self._fields[name] = {
            "centre": centre,
            "width": float(parts[0].get("width", LANE_WIDTH)),
            "speed_limit": min(max(limit, 0.1), FASTEST),
            "use": "road" if is_open else "footway" if parts[0].get("allow") == "pedestrian" else "other",
            "successors": (),
            "gives_way_to": (),
        }
        return self._fields[name]

    def _add_edge(self, edge: str) -> None:
        names, ends = (
            self._net.lanes_of(edge),
            [self._net.junctions[self._net.edges[edge][end]] for end in ("from", "to")],
        )
        heading = np.diff([[float(end["x"]), float(end["y"])] for end in ends], axis=0)[0]
        for index, name in enumerate(names):
            fields = self._add(name, [name], _padded(self._shape([name]), heading))
            fields["oncoming"] = self._net.lanes[name].get("opposite")
            if index:
                self._join(names[index - 1], name)

    def _add_ways(self, edge: str) -> None:
        known: dict[tuple[str, int, int], str] = {}
        for way, vias in self._net.ways(edge):
            start, end, name = f"{edge}_{way['fromLane']}", f"{way['to']}_{way['toLane']}", vias[0]
            if end not in self._fields:
                continue
            before = self._fields[start]
            fields = self._add(name, vias, _padded(self._shape(vias), before["centre"][-1] - before["centre"][-2]))
            fields |= {"successors": (end,), "stop": way["state"] in STOP_SIGNS, "signal": _signal(way)}
            if more := _widening(before["centre"], fields["centre"], self._fields[end]["centre"]):
                fields["width"] += more
                _flare(self._fields[end], more)
            before["successors"] += (name,)
            self._names[vias[-1]] = [] if way["state"] in IN_TURN else [name]
            known[way["to"], int(way["fromLane"]), int(way["toLane"])] = name
        for (to, start_index, end_index), name in known.items():
            outer = known.get((to, start_index - 1, end_index - 1))
            beside = [self._fields[lane] for lane in (f"{edge}_{start_index}", f"{to}_{end_index}")]
            if outer and any(self._sides[1] in fields for fields in beside):  # else a solid line runs through
                self._join(outer, name)

    def _add_junction(self, junction: Element) -> None:
        """Its crossings, and who gives way to whom. A response has one digit for each request, the first last."""
        lanes = junction.get("intLanes", "").split()
        entries = [way for lane in junction.get("incLanes", "").split() for way in self._net.connections[lane]]
        for entry in entries:
            if self._net.edges[entry["to"]].get("function") == "crossing":
                lane = f"{entry['to']}_0"
                self._names[lane] = [lane, f"{lane} back"]
                signals = _signal(entry), _signal(self._net.connections[lane][0]) or _signal(entry)
                for name, step, signal in zip(self._names[lane], (1, -1), signals, strict=True):
                    self._add(name, [lane], self._shape([lane])[::step]).update(use="crossing", signal=signal)
        for lane, response in zip(lanes, junction.get("responses", ()), strict=False):
            first = [other for other, digit in zip(lanes, reversed(response), strict=False) if digit == "1"]
            for name in self._names.get(lane, ()):
                self._fields[name]["gives_way_to"] = tuple(own for each in first for own in self._names.get(each, ()))

    def _join(self, outer: str, inner: str) -> None:
        """Make two lanes neighbours, in each direction in which the line between them may be crossed."""
        if self._fields[outer]["use"] == self._fields[inner]["use"] == "road":
            for name, other, side, key in zip(
                (outer, inner), (inner, outer), self._sides, ("changeLeft", "changeRight"), strict=True
            ):
                if _allows({"allow": self._net.lanes[name].get(key, "all")}, self._kind):
                    self._fields[name][side] = other
                else:
                    self.solid[side].add(name)

    def _shape(self, lanes: list[str]) -> Floats:
        points = " ".join(self._net.lanes[lane]["shape"] for lane in lanes).split()
        return np.array([point.split(",")[:2] for point in points], float)


def _allows(lane: Element, kind: str) -> bool:
    names = {kind, "all"}
    allowed = (
        names & set(lane["allow"].split()) if "allow" in lane else not names & set(lane.get("disallow", "").split())
    )
    return bool(allowed) or kind == "ignoring"


def _signal(way: Element) -> tuple[str, int] | None:
    """The controller, and the place of this connection's light in its state."""
    return (way["tl"], int(way["linkIndex"])) if "tl" in way and int(way["linkIndex"]) >= 0 else None


def _widening(before: Floats, corner: Floats, after: Floats) -> float:
    """The metres more that a car sweeps in a corner that is tighter than it can turn. SUMO's cars overhang the kerb."""
    turn = abs(np.angle(complex(*(after[1] - after[0])) / complex(*(before[-1] - before[-2]))))
    radius = max(distances(corner)[-1], OVERHANG) / max(turn, 1e-9)
    return float(OVERHANG**2 / (2 * radius)) if radius < TURNING_RADIUS else 0.0


def _flare(lane: dict[str, Any], more: float) -> None:
    """Widen the start of a single lane, where a car is still coming out of such a corner."""
    if "left" not in lane and "right" not in lane:
        along, widths = distances(lane["centre"]), np.broadcast_to(lane["width"], len(lane["centre"]))
        at = np.union1d(along.round(2), [min(2 * OVERHANG, along[-1].round(2))])
        flared = widths[-1] + more * np.clip(1 - at / (2 * OVERHANG), 0, 1)
        lane |= {"centre": points_at(lane["centre"], at), "width": np.maximum(np.interp(at, along, widths), flared)}


def _padded(shape: Floats, heading: Floats) -> Floats:
    """Without repeated points. One that is too short to have a direction gets this one."""
    along = distances(shape)
    if along[-1] > SHORTEST:
        return shape[np.diff(along, prepend=-1) > 0]
    yaw = math.atan2(heading[1], heading[0])
    return shape[0] + SHORTEST * np.array([(0, 0), (math.cos(yaw), math.sin(yaw))])
