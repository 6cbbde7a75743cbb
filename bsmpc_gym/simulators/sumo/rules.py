"""What binds SUMO's own driver: as the observation expresses it, or as the reason why a vehicle cannot be the ego."""

import math
from collections.abc import Mapping

import numpy as np

from bsmpc_gym.simulators.cars import Car
from bsmpc_gym.simulators.sumo.inputs import Rules
from bsmpc_gym.simulators.sumo.route import EgoRoute, Piece, Plain
from bsmpc_gym.world.conventions import DT, HORIZON, QUEUE_SPEED, S_RATE, D, S
from bsmpc_gym.world.lanes import USABLE_WIDTH
from bsmpc_gym.world.recording import Snapshot

BICYCLE_SPEED = 5.56  # m/s, SUMO's desiredMaxSpeed for that class; no other vehicle has one by default
HALTING_SPEED = 0.1  # m/s; below it, SUMO counts a vehicle as standing
LEAVING_LENGTHS = 4  # of the ego, that it is given to steer out of a closed lane from rest
BARRIER_WIDTH = 0.75  # of its lane's, so that it is not in the way of the next lane


class LaneRules:
    """The speed limits and closures of SUMO's lanes at present, as they apply to one ego."""

    def __init__(self, ego: Plain, rules: Rules) -> None:
        wanted = float(rules.wanted_speeds.get(ego["type"], BICYCLE_SPEED if ego["class"] == "bicycle" else math.inf))
        self._factor, self._length, self._class = min(ego["mean_speed_factor"], 1.0), ego["size"][0], ego["class"]
        self._top_speed, self._rules = min(ego["max_speed"], self._factor * wanted), rules
        self._limits: dict[str, float] = {}
        self.closed_from: dict[str, float] = {}  # the s, for each closed lane

    def update(self, changes: Mapping[str, tuple[float, bool]], s: float, speed: float) -> None:
        """Take the new limit of each lane and whether it is open. None closes before the ego has had room to leave."""
        for name, (limit, is_open) in changes.items():
            self._limits[name] = limit
            if is_open and limit >= HALTING_SPEED:
                self.closed_from.pop(name, None)
            elif not name.startswith(":"):
                self.closed_from.setdefault(name, s + speed * HORIZON * DT + LEAVING_LENGTHS * self._length)

    def limit(self, lane: str, edge: str) -> float:
        """The class's limit on ``edge`` replaces the lane's, but not a lower one of a sign or within a junction."""
        class_limit = float(self._rules.class_limits.get(edge, {}).get(self._class, "inf"))
        limit = min(self._limits[lane], class_limit)
        if class_limit < math.inf and self._limits[lane] == float(self._rules.lane_limits.get(lane, "nan")):
            limit = class_limit
        return max(min(self._factor * limit, self._top_speed), HALTING_SPEED)


class RoadState:
    """A plain route's road under the `LaneRules`."""

    def __init__(self, route: EgoRoute, ego: Plain, rules: Rules) -> None:
        self._rules = LaneRules(ego, rules)
        self.update(
            route, {piece.name: (piece.speed_limit, True) for each in route.sections for piece in each}, 0.0, 0.0
        )

    def update(self, route: EgoRoute, changes: Mapping[str, tuple[float, bool]], s: float, speed: float) -> None:
        if changes:
            self._rules.update(changes, s, speed)
            self._lay_out(route)

    def _lay_out(self, route: EgoRoute) -> None:
        """Closed lanes at the road's sides end. A table of lanes can have no hole, so any other gets a barrier."""
        sections, edge, closed_from = [], "", self._rules.closed_from
        self.barriers: list[Car] = []
        for section in route.sections:
            edge = edge if section[0].name.startswith(":") else section[0].name.rpartition("_")[0]
            pieces = [piece._replace(speed_limit=self._rules.limit(piece.name, edge)) for piece in section]
            closed = [piece for piece in pieces if closed_from.get(piece.name, math.inf) < piece.end]
            still_open = [piece.number for piece in pieces if piece.name not in {each.name for each in closed}]
            for piece in closed:
                start = max(piece.start, closed_from[piece.name])
                if still_open and not still_open[0] < piece.number < still_open[-1]:
                    pieces[piece.number - pieces[0].number] = piece._replace(end=start)
                else:
                    self.barriers.append(_barrier(piece, start))
            sections.append(pieces)
        self.roadway = route.with_lanes(sections)


def _barrier(piece: Piece, start: float) -> Car:
    """A standing obstacle that shuts the rest of a lane."""
    place = {"s": (start + piece.end) / 2, "d": piece.d, "heading": 0.0, "speed": 0.0}
    return {"id": (piece.name, start), **place, "length": piece.end - start, "width": BARRIER_WIDTH * piece.width}


def errands(ego: Plain, rules: Rules) -> str:
    """What this vehicle has to do on its way that no observation tells an agent; empty if nothing."""
    arrival = rules.arrivals.get(ego["name"]) or rules.arrivals.get(ego["name"].rpartition(".")[0], [])  # or its flow's
    return " and ".join(["stops or waypoints"] * ego["has_stops"] + arrival)


def passes_on_right(before: Snapshot, now: Snapshot) -> bool:
    """Whether the ego has just drawn level with a car on its left that is not in a jam."""
    on_left = now.states[:, D] - now.ego[D] > USABLE_WIDTH
    passed = (before.states[:, S] > before.ego[S]) & (now.states[:, S] <= now.ego[S])
    return bool(np.any((before.ids == now.ids) & on_left & passed & (now.states[:, S_RATE] > QUEUE_SPEED)))
