"""The program that runs libsumo for one env. It answers pickled calls on its standard input until that closes.

It is run as a script and imports nothing of this package, so it starts quickly. Its answers are plain data.
"""

import itertools
import os
import pickle
import sys
from typing import Any

Plain = dict[str, Any]

LONGEST_WAIT = 3600.0  # s of simulated time for the ego to depart
CAR_CLASSES = ("passenger", "private", "taxi", "evehicle", "hov", "ignoring")
FIELDS = {  # of each vehicle that is reported, with the names of TraCI's constants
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
}


class RefusedError(Exception):
    """The simulation has no ego to drive."""


class Server:
    def __init__(self) -> None:
        import libsumo

        self.sumo, self.ego = libsumo, ""
        self.codes = {name: getattr(libsumo.constants, constant) for name, constant in FIELDS.items()}

    def load(self, arguments: list[str], wanted: tuple[str, ...] = ()) -> dict[str, str]:
        """Start SUMO anew, and return the values of the wanted options."""
        self.close()
        self.sumo.start(["sumo", *arguments])
        return {name: self.sumo.simulation.getOption(name) for name in wanted}

    def close(self) -> None:
        if self.sumo.isLoaded():
            self.sumo.close()

    def await_ego(self, ego: str | None) -> str:
        """Run until the vehicle with this id has departed, or else the first car. Returns its id."""
        simulation, vehicle = self.sumo.simulation, self.sumo.vehicle
        deadline = simulation.getTime() + LONGEST_WAIT
        while simulation.getTime() < deadline and not self._is_at_end():
            self.sumo.simulationStep()
            for name in vehicle.getIDList():
                if name == ego or (ego is None and vehicle.getVehicleClass(name) in CAR_CLASSES):
                    self.ego = name
                    return name
            if not simulation.getMinExpectedNumber():
                break
        wanted = "no car" if ego is None else f"no vehicle with the id {ego!r}"
        raise RefusedError(f"{wanted} has departed after {simulation.getTime():g} s of the simulation")

    def survey(self) -> Plain:
        """The ego's size, the edges of its route from here on, and the junctions between them."""
        vehicle = self.sumo.vehicle
        route, kind = vehicle.getRoute(self.ego)[vehicle.getRouteIndex(self.ego) :], vehicle.getVehicleClass(self.ego)
        return {
            "size": (vehicle.getLength(self.ego), vehicle.getWidth(self.ego)),
            "route": route,
            "edges": [[self._lane(lane, kind) for lane in self._lanes_of(edge)] for edge in route],
            "junctions": [self._junction(before, after, kind) for before, after in itertools.pairwise(route)],
        }

    def watch(self, route: tuple[str, ...], reach: float) -> Plain:
        """Hold the ego to this route, and report the vehicles within ``reach`` from now on."""
        vehicle = self.sumo.vehicle
        if vehicle.getRoadID(self.ego) != route[0]:
            raise RefusedError(f"the ego {self.ego!r} departs on a random edge; give it a fixed route")
        vehicle.setRoute(self.ego, route)
        if vehicle.getParameter(self.ego, "has.rerouting.device") == "true":
            vehicle.setParameter(self.ego, "device.rerouting.period", "0")
        domain = self.sumo.constants.CMD_GET_VEHICLE_VARIABLE
        vehicle.subscribeContext(self.ego, domain, reach, list(self.codes.values()))
        return self._report()

    def step(self, place: tuple[str, float, float, float, float] | None) -> Plain:
        """One step, at whose end the ego has this lane, x, y, angle and speed; with None, SUMO drives it."""
        vehicle = self.sumo.vehicle
        if place is not None and self.ego in vehicle.getIDList():
            lane, x, y, angle, speed = place
            edge, _, index = lane.rpartition("_")
            vehicle.setSpeedMode(self.ego, 0)
            vehicle.setLaneChangeMode(self.ego, 0)
            vehicle.setSpeed(self.ego, speed)
            vehicle.moveToXY(self.ego, edge, int(index), x, y, angle, keepRoute=1)
        self.sumo.simulationStep()
        return self._report()

    def _report(self) -> Plain:
        is_there = self.ego in self.sumo.vehicle.getIDList()
        near = self.sumo.vehicle.getContextSubscriptionResults(self.ego) if is_there else {}
        return {
            "vehicles": {name: {key: near[name][code] for key, code in self.codes.items()} for name in sorted(near)},
            "collision": self.ego in self.sumo.simulation.getCollidingVehiclesIDList(),
            "over": not is_there or self._is_at_end(),
        }

    def _is_at_end(self) -> bool:
        return 0 <= self.sumo.simulation.getEndTime() <= self.sumo.simulation.getTime()

    def _lanes_of(self, edge: str) -> list[str]:
        return [f"{edge}_{index}" for index in range(self.sumo.edge.getLaneNumber(edge))]

    def _lane(self, name: str, kind: str) -> Plain:
        lane = self.sumo.lane
        return {
            "name": name,
            "shape": lane.getShape(name),
            "length": lane.getLength(name),
            "width": lane.getWidth(name),
            "speed_limit": lane.getMaxSpeed(name),
            "is_open": kind not in lane.getDisallowed(name),
        }

    def _junction(self, before: str, after: str, kind: str) -> Plain:
        """The links from the one edge to the other, and the edges that meet there."""
        lane, name = self.sumo.lane, self.sumo.edge.getToJunction(before)
        edges = self.sumo.junction.getIncomingEdges(name)
        links = [
            {"start": start, "end": link[0], "via": link[4], "state": link[5], "turn": link[6]}
            for edge in edges
            if not edge.startswith(":")
            for start in self._lanes_of(edge)
            for link in lane.getLinks(start)
        ]
        own, others = [], []
        for link in links:
            ends = lane.getEdgeID(link["start"]) == before, lane.getEdgeID(link["end"]) == after
            if all(ends):
                own.append(link)
            elif not ends[0] and link["turn"] not in "tT":
                others.append(link | {"joins": ends[1]})
        for link in own:
            foes = lane.getInternalFoes(link["via"]) if link["via"] else ()
            link["is_crossed"] = any(other["via"] in foes and not other["joins"] for other in others)
            link["is_joined"] = any(other["end"] == link["end"] for other in others)
            link["via"] = self._lane(link["via"], kind) if link["via"] else None
        return {"name": name, "links": own, "edges": (*edges, *self.sumo.junction.getOutgoingEdges(name))}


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
