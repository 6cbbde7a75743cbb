"""The program that runs libsumo for one env. It answers pickled calls on its standard input until that closes.

It is run as a script and imports nothing of this package, so it starts quickly. Its answers are plain data.
"""

import contextlib
import itertools
import math
import os
import pickle
import sys
import time
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

Plain = dict[str, Any]
Place = tuple[str, float, float, float, float, bool]  # the ego's lane if known, x, y, angle, speed, and its signal
Light = tuple[str, int]  # its controller, and its place in that one's state

REPORT_EVERY = 5.0  # s of computing, after which a wait returns so that its progress can be shown
UPSTREAM = 1000.0  # m for which the lanes that lead into the ego's road are followed back
CAR_CLASSES = ("passenger", "private", "taxi", "evehicle", "hov", "ignoring")
FIELDS = {  # of each vehicle that is reported, with the names of TraCI's constants
    "edge": "VAR_ROAD_ID",
    "lane": "VAR_LANE_ID",
    "position": "VAR_LANEPOSITION",
    "offset": "VAR_LANEPOSITION_LAT",
    "speed": "VAR_SPEED",
    "lateral_speed": "VAR_SPEED_LAT",
    "acceleration": "VAR_ACCELERATION",
    "length": "VAR_LENGTH",
    "width": "VAR_WIDTH",
    "front": "VAR_POSITION",
    "angle": "VAR_ANGLE",
    "class": "VAR_VEHICLECLASS",
    "stop_state": "VAR_STOPSTATE",
}
DAWDLING = 1.3  # m/s^2 by which SUMO's default driver slows for no reason: sigma times accel
STEEPEST = 0.35  # the sine of a lane change's angle; a steeper body is still turning into its lane
PARKED = 2  # a bit of the stop state
NO_CHANGES, CHANGES_FOR_THE_ROUTE = 0, 1  # lane change modes
LEFT, RIGHT = 1, -1


class RefusedError(Exception):
    """The simulation has no ego to drive."""


class Network:
    """SUMO's roads, as they are for one vehicle class."""

    def __init__(self, sumo: Any, kind: str) -> None:
        self.sumo, self.kind = sumo, kind

    def survey(self, route: tuple[str, ...]) -> Plain:
        """The lanes of a route's edges, the junctions between them, and the edges that meet the route."""
        edge, junction = self.sumo.edge, self.sumo.junction
        nodes = [edge.getFromJunction(route[0]), *map(edge.getToJunction, route)]
        edges = [[self._lane(lane) for lane in self.lanes_of(name)] for name in route]
        for index, lanes in enumerate(edges):
            for lane in lanes:
                lane["upstream"] = self._upstream(lane["name"], route[index - 1] if index else None)
        meeting = {name for node in nodes for name in junction.getIncomingEdges(node) + junction.getOutgoingEdges(node)}
        return {
            "route": route,
            "edges": edges,
            "junctions": [self._junction(before, after) for before, after in itertools.pairwise(route)],
            "adjoining": sorted(meeting),
        }

    def lanes_of(self, edge: str) -> list[str]:
        return [f"{edge}_{index}" for index in range(self.sumo.edge.getLaneNumber(edge))]

    def is_open(self, lane: str) -> bool:
        return self.kind not in self.sumo.lane.getDisallowed(lane)

    def has_solid_line(self, edge: str) -> bool:
        allowed = self.sumo.lane.getChangePermissions
        return self.kind != "ignoring" and any(
            self.kind not in allowed(right, LEFT) or self.kind not in allowed(left, RIGHT)
            for right, left in itertools.pairwise(filter(self.is_open, self.lanes_of(edge)))
        )

    def _lane(self, name: str) -> Plain:
        lane = self.sumo.lane
        return {
            "name": name,
            "shape": lane.getShape(name),
            "length": lane.getLength(name),
            "width": lane.getWidth(name),
            "speed_limit": lane.getMaxSpeed(name),
            "is_open": self.is_open(name),
        }

    def _links(self, junction: str) -> list[Plain]:
        return [
            {"from": edge, "start": start, "end": link[0], "via": link[4], "state": link[5], "turn": link[6]}
            for edge in self.sumo.junction.getIncomingEdges(junction)
            if not edge.startswith(":")
            for start in self.lanes_of(edge)
            for link in self.sumo.lane.getLinks(start)
        ]

    def _upstream(self, lane: str, ego_edge: str | None = None) -> list[Plain]:
        """The lanes by which the main stream reaches this one, the nearest first; none if the ego's own edge does."""
        chain: list[Plain] = []
        while sum(each["length"] for each in chain) < UPSTREAM:
            links = self._links(self.sumo.edge.getFromJunction(self.sumo.lane.getEdgeID(lane)))
            links = [link for link in links if link["end"] == lane and link["turn"] not in "tT"]
            if not links or (not chain and any(link["from"] == ego_edge for link in links)):
                break
            link = max(links, key=lambda link: (link["state"].isupper(), link["turn"] == "s"))  # capitals have priority
            chain += [self._lane(name) for name in (link["via"], link["start"]) if name]
            lane = link["start"]
        return chain

    def _junction(self, before: str, after: str) -> Plain:
        """The links from the one edge to the other, and whether other streams cross or join each."""
        lane, name = self.sumo.lane, self.sumo.edge.getToJunction(before)
        links = self._links(name)
        own = [link for link in links if link["from"] == before and lane.getEdgeID(link["end"]) == after]
        others = [link for link in links if link["from"] != before and link["turn"] not in "tT"]
        for link in own:
            foes = lane.getInternalFoes(link["via"]) if link["via"] else ()
            met = [other for other in others if other["via"] in foes or other["end"] == link["end"]]
            if not link["via"] and not link["state"].isupper():  # without lanes in the junction, any of these may cross
                met += [other for other in others if other["start"] in lane.getFoes(link["start"], link["end"])]
            link["is_crossed"] = any(lane.getEdgeID(other["end"]) != after for other in met)
            link["is_joined"] = any(other["end"] == link["end"] for other in others)
            link["must_wait"] = any(other["start"] in lane.getFoes(link["start"], link["end"]) for other in met)
            link["via"] = self._lane(link["via"]) if link["via"] else None
        return {"name": name, "links": own}


class Server:
    def __init__(self) -> None:
        import libsumo

        self.sumo, self.ego = libsumo, ""
        self.codes = {name: getattr(libsumo.constants, constant) for name, constant in FIELDS.items()}

    def read_options(self, configuration: bytes, scratch: str) -> list[tuple[str, str, str]]:
        """The topic, the full name and the value of each option that a configuration sets. Nothing is simulated."""
        with contextlib.chdir(scratch):  # in the current folder, SUMO leaves the names of files as they are
            Path("yours.sumocfg").write_bytes(configuration)
            self.load(["-c", "yours.sumocfg", "--save-configuration", "plain.sumocfg"])
            topics = ElementTree.parse("plain.sumocfg").getroot()
        return [(topic.tag, option.tag, option.attrib["value"]) for topic in topics for option in topic]

    def load(self, arguments: list[str]) -> None:
        self.close()
        self.sumo.start(["sumo", *arguments])
        self.has_stepped = False

    def close(self) -> None:
        if self.sumo.isLoaded():
            self.sumo.close()

    def advance(self, until: float, wanted: Plain | None = None) -> tuple[float, list[str], bool]:
        """Run until this time, or until vehicles depart that are as ``wanted``, but for `REPORT_EVERY` at most.

        Returns the time, those vehicles, and whether none can depart any more.
        """
        simulation, began = self.sumo.simulation, time.process_time()
        found: list[str] = []
        over = self._is_at_end()
        while not (found or over) and simulation.getTime() < until and time.process_time() < began + REPORT_EVERY:
            self.sumo.simulationStep()
            new = simulation.getDepartedIDList() if self.has_stepped else self.sumo.vehicle.getIDList()  # a saved state
            self.has_stepped = True
            found = [name for name in sorted(new) if wanted is not None and self._matches(name, **wanted)]
            over = self._is_at_end() or (wanted is not None and not simulation.getMinExpectedNumber())
        return simulation.getTime(), found, over

    def add(self, name: str, route: str, kind: str | None) -> None:
        """Add a vehicle on the route with this id, or along these edges."""
        routes, edges = self.sumo.route.getIDList(), route.split()
        if route not in routes and set(edges) <= set(self.sumo.edge.getIDList()):
            route = f"route-of-{name}"
            self.sumo.route.add(route, edges)
        try:
            self.sumo.vehicle.add(name, route, kind or "DEFAULT_VEHTYPE", departLane="best", departSpeed="max")
        except self.sumo.TraCIException as error:
            named = [each for each in routes if not each.startswith("!")]
            types = [each for each in self.sumo.vehicletype.getIDList() if not each.startswith("DEFAULT_")]
            raise RefusedError(f"{error} The routes include {named[:5]}, and the types {types[:5]}") from None

    def survey(self, name: str) -> Plain:
        """The road that this vehicle has yet to drive."""
        return Network(self.sumo, self.sumo.vehicle.getVehicleClass(name)).survey(self._route_ahead(name))

    def describe(self, name: str, route: tuple[str, ...]) -> Plain:
        """A vehicle's size, and what binds it on this route."""
        vehicle = self.sumo.vehicle
        network, kind = Network(self.sumo, vehicle.getVehicleClass(name)), vehicle.getTypeID(name)
        return {
            "name": name,
            "size": (vehicle.getLength(name), vehicle.getWidth(name)),
            "class": network.kind,
            "type": kind.partition("@")[0],
            "max_speed": vehicle.getMaxSpeed(name),
            "speed_factor": vehicle.getSpeedFactor(name),
            "mean_speed_factor": self.sumo.vehicletype.getSpeedFactor(kind),
            "accel": vehicle.getAccel(name),
            "emergency_decel": vehicle.getEmergencyDecel(name),
            "has_stops": bool(vehicle.getStops(name)),
            "has_solid_line": any(map(network.has_solid_line, route)),
        }

    def watch(self, ego: str, route: tuple[str, ...], reach: float, lanes: list[str], lights: list[Light]) -> Plain:
        """Hold the ego to this route. From now on, report who is within ``reach``, these lanes' changes and lights."""
        sumo, vehicle = self.sumo, self.sumo.vehicle
        if vehicle.getRoadID(ego) != route[0]:
            raise RefusedError(f"the ego {ego!r} departs on a random edge; give it a fixed route")
        self.ego, self.reach, self.longest, self.lights = ego, reach, 0.0, lights
        self.network, self.lateral_gap = Network(sumo, vehicle.getVehicleClass(ego)), vehicle.getMinGapLat(ego)
        self.width = vehicle.getWidth(ego)
        self.lanes: dict[str, tuple[float, bool] | None] = dict.fromkeys(lanes)
        self.lanes_change = any(each.getIDCount() for each in (sumo.variablespeedsign, sumo.rerouter, sumo.calibrator))
        self._hold_to(route)
        if vehicle.getParameter(ego, "has.rerouting.device") == "true":
            vehicle.setParameter(ego, "device.rerouting.period", "0")
        self._widen_view(vehicle.getIDList())
        return self._report() | {"lanes": self._changed_lanes()}

    def step(self, place: Place | None) -> Plain:
        """One step, at whose end the ego is at this place; with None, SUMO drives it."""
        if place is not None and self._has_ego():
            self._put(*place)
        self.sumo.simulationStep()
        if self._has_ego():
            self._widen_view(self.sumo.simulation.getDepartedIDList())
            self._undo_rerouting()
        return self._report() | {"lanes": self._changed_lanes() if self.lanes_change else {}}

    def _put(self, lane: str, x: float, y: float, angle: float, speed: float, signals: bool) -> None:
        """Move the ego. SUMO's lane change model still runs for it, and is what asks other drivers for room.

        LC2013 asks only if the mode allows a change. SL2015 asks in any mode, but not while a car beside the ego is
        within its lateral gap, as it is for an ego at the line. No model reads the blinker.
        """
        vehicle, (edge, _, index) = self.sumo.vehicle, lane.rpartition("_")
        if not lane:
            x, y = self._cover(x, y, angle)
        for _ in vehicle.getStops(self.ego):
            vehicle.replaceStop(self.ego, 0, "")
        vehicle.setLaneChangeMode(self.ego, CHANGES_FOR_THE_ROUTE if signals else NO_CHANGES)
        if vehicle.getMinGapLat(self.ego) != (gap := 0.0 if signals else self.lateral_gap):
            vehicle.setMinGapLat(self.ego, gap)
        vehicle.setSpeedMode(self.ego, 0)
        vehicle.setSpeed(self.ego, speed)
        vehicle.moveToXY(self.ego, edge, int(index or 0), x, y, angle, keepRoute=1)

    def _cover(self, x: float, y: float, angle: float) -> tuple[float, float]:
        """SUMO takes a body to be parallel to its lane. Widen the ego's to hold the true one, and return its front."""
        vehicle, lane, askew = self.sumo.vehicle, self.sumo.vehicle.getLaneID(self.ego), 0.0
        if lane and not lane.startswith(":"):
            askew = math.sin(math.radians(angle - self.sumo.lane.getAngle(lane, vehicle.getLanePosition(self.ego))))
            x, y = self._short_of_end(lane, x, y)
        swing = round(vehicle.getLength(self.ego) * min(max(askew, -STEEPEST), STEEPEST), 1)  # of its tail, to the left
        if vehicle.getWidth(self.ego) != self.width + abs(swing):
            vehicle.setWidth(self.ego, self.width + abs(swing))
        return x - swing / 2 * math.cos(math.radians(angle)), y + swing / 2 * math.sin(math.radians(angle))

    def _short_of_end(self, lane: str, x: float, y: float) -> tuple[float, float]:
        """SUMO may put a front that is within half a width of the end beside the next lane, where nobody sees it."""
        before, end = (complex(*point) for point in self.sumo.lane.getShape(lane)[-2:])
        way, zone = (end - before) / (abs(end - before) or 1.0), self.sumo.lane.getWidth(lane) / 2 + 0.1
        front = complex(x, y)
        if abs(end - front) < zone and (ahead := ((end - front) / (way or 1.0)).real) > 0:
            front -= way * (zone - ahead)
        return front.real, front.imag

    def _matches(self, name: str, ego: str | None, kind: str | None, route: tuple[str, ...] | None) -> bool:
        vehicle = self.sumo.vehicle
        if ego is not None:
            return name == ego
        fits = vehicle.getTypeID(name) == kind if kind else vehicle.getVehicleClass(name) in CAR_CLASSES
        return fits and route in (None, self._route_ahead(name))

    def _route_ahead(self, name: str) -> tuple[str, ...]:
        return self.sumo.vehicle.getRoute(name)[self.sumo.vehicle.getRouteIndex(name) :]

    def _hold_to(self, route: tuple[str, ...]) -> None:
        vehicle, mode = self.sumo.vehicle, self.sumo.vehicle.getRoutingMode(self.ego)
        vehicle.setRoutingMode(self.ego, self.sumo.constants.ROUTING_MODE_IGNORE_TRANSIENT_PERMISSIONS)  # closures
        vehicle.setRoute(self.ego, route)
        vehicle.setRoutingMode(self.ego, mode)
        vehicle.updateBestLanes(self.ego)
        self.route, self.route_id = route, vehicle.getRouteID(self.ego)

    def _undo_rerouting(self) -> None:
        if self.sumo.vehicle.getRouteID(self.ego) != self.route_id:
            ahead = self._route_ahead(self.ego)
            if ahead != self.route[-len(ahead) :] and ahead[0] in self.route:
                self._hold_to(self.route[self.route.index(ahead[0]) :])

    def _widen_view(self, newcomers: tuple[str, ...]) -> None:
        """SUMO measures a range between front bumpers, so it must reach further by the longest vehicle."""
        longest = max(map(self.sumo.vehicle.getLength, newcomers), default=0.0)
        if longest > self.longest:
            domain = self.sumo.constants.CMD_GET_VEHICLE_VARIABLE
            if self.longest:
                self.sumo.vehicle.unsubscribeContext(self.ego, domain, self.reach + self.longest)
            self.longest = longest
            self.sumo.vehicle.subscribeContext(self.ego, domain, self.reach + longest, list(self.codes.values()))

    def _changed_lanes(self) -> Plain:
        now = {name: (self.sumo.lane.getMaxSpeed(name), self.network.is_open(name)) for name in self.lanes}
        changed = {name: state for name, state in now.items() if state != self.lanes[name]}
        self.lanes |= changed
        return changed

    def _report(self) -> Plain:
        simulation, is_there = self.sumo.simulation, self._has_ego()
        near = self.sumo.vehicle.getContextSubscriptionResults(self.ego) if is_there else {}
        users = {name: self._vehicle(near[name]) for name in sorted(near)}
        if self.ego in users:
            users |= self._persons(users[self.ego]["front"])
        states = {name: self.sumo.trafficlight.getRedYellowGreenState(name) for name in dict(self.lights)}
        braking = {name: -users[name]["acceleration"] for name in near if users[name]["acceleration"] < -DAWDLING}
        return {
            "vehicles": users,
            "lights": [states[name][index] for name, index in self.lights],
            "braking": {name: rate for name, rate in braking.items() if self._brakes_for_ego(name, users)},
            "edges_left": len(self._route_ahead(self.ego)) if is_there else 0,
            "collision": self.ego in simulation.getCollidingVehiclesIDList()
            or any(self.ego == collision.collider for collision in simulation.getCollisions()),
            "over": not is_there or self._is_at_end(),
        }

    def _brakes_for_ego(self, name: str, users: Plain) -> bool:
        """Whether the ego is its leader, or is in a junction and across the place where this braking ends."""
        vehicle, user = self.sumo.vehicle, users[name]
        leader, gap = vehicle.getLeader(name, self.reach) or ("", -1.0)
        if leader == self.ego or not users[self.ego]["edge"].startswith(":"):
            return leader == self.ego
        reach = user["speed"] * vehicle.getTau(name) + user["speed"] ** 2 / (-2 * user["acceleration"]) + user["length"]
        foes = vehicle.getJunctionFoes(name, reach)
        return any(foe == self.ego and 0 < ahead < min(reach, gap if leader else reach) for foe, ahead, *_ in foes)

    def _vehicle(self, values: dict[int, Any]) -> Plain:
        """Its lane is left empty where that does not tell its place: when it is parked, or drives against the lane."""
        lane, vehicle = self.sumo.lane, {key: values[code] for key, code in self.codes.items()}
        vehicle["is_traffic"] = not vehicle.pop("stop_state") & PARKED
        if not vehicle["is_traffic"]:
            return vehicle | {"lane": "", "lateral_speed": 0.0}
        if vehicle["lane"] and lane.getLength(vehicle["lane"]) > 1:  # a shorter one may have no direction
            turned = vehicle["angle"] - lane.getAngle(vehicle["lane"], vehicle["position"])
            if math.cos(math.radians(turned)) < -0.5:
                return vehicle | {"lane": "", "lateral_speed": 0.0}
        return vehicle

    def _persons(self, around: tuple[float, float]) -> Plain:
        """Those on foot. No id of SUMO's has a space, so their names are no vehicle's."""
        person = self.sumo.person
        return {
            f"person {name}": {
                "edge": person.getRoadID(name),
                "lane": "",
                "class": "pedestrian",
                "is_traffic": False,
                "speed": person.getSpeed(name),
                "lateral_speed": 0.0,
                "length": person.getLength(name),
                "width": person.getWidth(name),
                "front": person.getPosition(name),
                "angle": person.getAngle(name),
            }
            for name in person.getIDList()
            if math.dist(person.getPosition(name), around) < self.reach + self.longest and not person.getVehicle(name)
        }

    def _has_ego(self) -> bool:
        return self.ego in self.sumo.vehicle.getIDList()

    def _is_at_end(self) -> bool:
        return 0 <= self.sumo.simulation.getEndTime() <= self.sumo.simulation.getTime()


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what SUMO prints goes to the log, not among the answers
    server = Server()
    method = ""
    while method != "close":
        answer: tuple[str | None, Any]
        try:
            method, arguments = pickle.load(sys.stdin.buffer)
        except EOFError:  # the env's process is gone
            return server.close()
        try:
            answer = None, getattr(server, method)(*arguments)
        except (RefusedError, server.sumo.TraCIException, server.sumo.FatalTraCIError) as error:
            answer = str(error), None
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    main()
