"""A town's `Network` as commonroad-io's lanelets, signs and lights."""

import itertools
from collections.abc import Iterator

import numpy as np
from commonroad.common.common_lanelet import LaneletType
from commonroad.scenario.lanelet import Lanelet
from commonroad.scenario.scenario import Scenario as CommonRoadScenario
from commonroad.scenario.traffic_light import (
    TrafficLight,
    TrafficLightCycle,
    TrafficLightCycleElement,
    TrafficLightDirection,
    TrafficLightState,
)
from commonroad.scenario.traffic_sign import TrafficSign, TrafficSignElement, TrafficSignIDZamunda

from bsmpc_gym.world.conventions import YAW, Array
from bsmpc_gym.world.town.chart import HALF_WIDTH, NONE, points_of, turns_of
from bsmpc_gym.world.town.conflicts import PARALLEL
from bsmpc_gym.world.town.link import ROAD
from bsmpc_gym.world.town.network import Network
from bsmpc_gym.world.town.observation import AMBER, GIVE_WAY, GREEN, RED, STOP

TYPES = LaneletType.URBAN, LaneletType.CROSSWALK, LaneletType.SIDEWALK, LaneletType.BICYCLE_LANE  # by a link's use
COLOURS = {AMBER: TrafficLightState.YELLOW, RED: TrafficLightState.RED} | dict.fromkeys(
    (GREEN, GIVE_WAY, STOP), TrafficLightState.GREEN
)


def add_network(exported: CommonRoadScenario, network: Network, lights: Array, ids: Iterator[int]) -> None:
    """``lights`` is (steps, signals). In CommonRoad, a sign or a light is on the lanelet that leads up to it."""
    rows, turns = network.chart.links, turns_of(network.chart.links, network.chart.points)
    lanelets = _lanelets(network, [next(ids) for _ in network.links])
    exported.add_objects(lanelets)
    for number, lanelet in enumerate(lanelets):
        onward = [after for after in network.successors(number) if rows["use"][after] == ROAD]
        elements = [TrafficSignElement(TrafficSignIDZamunda.MAX_SPEED, [str(rows["speed_limit"][number])])]
        if onward and rows["line"][onward].min() < np.inf:
            elements.append(TrafficSignElement(_priority(rows[onward[0]])))
        end, on = lanelet.right_vertices[-1], {lanelet.lanelet_id}
        exported.add_objects(TrafficSign(next(ids), elements, on, lanelet.right_vertices[0]), on)
        for after in onward:
            if (signal := rows["signal"][after]) != NONE:
                way = "LEFT" if turns[after] > PARALLEL else "RIGHT" if turns[after] < -PARALLEL else "STRAIGHT"
                light = TrafficLight(next(ids), end, _cycle(lights[:, signal]), direction=TrafficLightDirection[way])
                exported.add_objects(light, on)


def _lanelets(network: Network, ids: list[int]) -> list[Lanelet]:
    before: list[list[int]] = [[] for _ in ids]
    for number, own_id in enumerate(ids):
        for after in network.successors(number):
            before[after].append(own_id)
    lanelets = []
    for number, link in enumerate(network.links):
        points = points_of(network.chart, number)
        to_left = points[:, [HALF_WIDTH]] * np.column_stack([-np.sin(points[:, YAW]), np.cos(points[:, YAW])])
        middle = "right" if network.left_hand else "left"
        sides: dict[str, int] = {}
        for side, name, alike in (middle, link.oncoming, False), ("left", link.left, True), ("right", link.right, True):
            if name is not None:
                sides |= {f"adjacent_{side}": ids[network.number(name)], f"adjacent_{side}_same_direction": alike}
        centre, successors = points[:, :YAW].copy(), [ids[after] for after in network.successors(number)]
        bounds, kind = (centre + to_left, centre, centre - to_left), TYPES[network.chart.links["use"][number]]
        lanelets.append(Lanelet(*bounds, ids[number], before[number], successors, **sides, lanelet_type={kind}))
    return lanelets


def _priority(straightest: np.void) -> TrafficSignIDZamunda:
    if straightest["stop"]:
        return TrafficSignIDZamunda.STOP
    return TrafficSignIDZamunda.YIELD if straightest["gives_way"] else TrafficSignIDZamunda.PRIORITY


def _cycle(states: Array) -> TrafficLightCycle:
    colours = itertools.groupby(COLOURS.get(state, TrafficLightState.INACTIVE) for state in states.tolist())
    return TrafficLightCycle([TrafficLightCycleElement(colour, len(list(steps))) for colour, steps in colours])
