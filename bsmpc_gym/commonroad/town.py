"""A file's lanelets as a town's `Network`, with their lights and signs, and the ego's route through it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from commonroad.scenario.lanelet import LaneletNetwork

from bsmpc_gym.commonroad.network import NOT_FOR_DRIVING, Lanelet
from bsmpc_gym.commonroad.route import holds, lanelets_under
from bsmpc_gym.commonroad.signs import Signs, meanings
from bsmpc_gym.commonroad.source import Source
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import DT, Array
from bsmpc_gym.world.town.conflicts import PARALLEL
from bsmpc_gym.world.town.link import ROAD, Link
from bsmpc_gym.world.town.network import Network
from bsmpc_gym.world.town.observation import AMBER, GREEN, NO_LINE, RED

LIGHTS = {"RED": RED, "RED_YELLOW": RED, "YELLOW": AMBER, "GREEN": GREEN}
RANKS = {"STOP": 0, "STOP_4_WAY": 0, "YIELD": 0, "RIGHT_OF_WAY": 2, "PRIORITY": 2}  # without a sign, it is 1
USES = {"CROSSWALK": "crossing", "SIDEWALK": "footway"}
UNCROSSABLE = ("SOLID", "SOLID_SOLID", "BROAD_SOLID", "CURB")
METRES_PER_RADIAN = 3.0  # of a start's misfit to a lanelet


def read_network(given: LaneletNetwork, lanelets: list[Lanelet], signs: Signs, free_speed: float) -> Network:
    """A light or a sign holds for the lanelets that follow its own. With no sign of priority, none is known."""
    said = {lanelet.id: meanings(signs[lanelet.id]) for lanelet in lanelets}
    unsigned = 1 if any(own & RANKS.keys() for own in said.values()) else None
    lanelets = [lanelet for lanelet in lanelets if lanelet.centre.length > 0]
    known, links = {lanelet.id for lanelet in lanelets}, []
    for lanelet in lanelets:
        raw, before = given.find_lanelet_by_id(lanelet.id), [own for own in lanelet.predecessors if own.id in known]
        names = set().union(*(said[own.id] for own in before))
        kinds = {USES[kind.name] for kind in raw.lanelet_type if kind.name in USES}
        fields = {
            "id": lanelet.id,
            "centre": (lanelet.right + lanelet.left) / 2,
            "width": _widths(lanelet),
            "speed_limit": min(max(np.nan_to_num(lanelet.speed_limit, nan=free_speed), 0.1), 70),
            "successors": [after.id for after in lanelet.successors if after.id in known],
            "use": "road" if lanelet.for_driving else min(kinds, default="other"),
            "signal": next(_lights(given, lanelet, before), None),
            "stop": bool(names & {"STOP", "STOP_4_WAY"}),
            "rank": min((RANKS[name] for name in (names | said[lanelet.id]) & RANKS.keys()), default=unsigned),
        }
        links.append(Link.from_mapping(fields | _sides(given, raw, lanelet, known)))
        if fields["use"] == "crossing":  # people cross it both ways
            links.append(Link((lanelet.id, "back"), fields["centre"][::-1], fields["width"][::-1], use="crossing"))
    oncoming = [(link.oncoming is not None, _is_on_right(given, link)) for link in links]
    return Network(links, left_hand=2 * sum(all(own) for own in oncoming) > sum(own[0] for own in oncoming))


def read_lights(source: Source, network: Network, duration: float) -> Array:
    """(steps, signals) the state of each light on the episode's clock."""
    given, start = source.scenario.lanelet_network, source.problem.initial_state.time_step
    steps = start + np.floor(np.arange(math.ceil(duration / DT) + 1) * DT / source.scenario.dt + 1e-6).astype(int)
    lights = [given.find_traffic_light_by_id(name) for name in network.signals]
    states = [[LIGHTS.get(own.get_state_at_time_step(step).name, NO_LINE) for own in lights] for step in steps]
    return np.array(states, np.int64).reshape(len(steps), len(lights))


def plan_route(
    network: Network, lanelets: list[Lanelet], source: Source, goal: shapely.Geometry, reach: float
) -> list[int]:
    """The shortest way to the goal, and on by the straightest for ``reach`` metres; with one link behind the start."""
    state, lanelets = source.problem.initial_state, [own for own in lanelets if own.id in network.numbers]
    point, lengths = shapely.Point(state.position[:2]), network.chart.links["length"]
    misfits = {
        network.numbers[own.id]: own.centre.distance(point)
        + METRES_PER_RADIAN * own.misalignment(point, state.orientation)
        for own in lanelets_under(lanelets, point, state.orientation)
    }
    shares = {
        own: own.area.intersection(goal).area / min(own.area.area, goal.area) for own in lanelets if holds(own, goal)
    }
    ends = [network.numbers[own.id] for own, share in shares.items() if share > 0.8 * max(shares.values())]
    routes = [network.route(start, ends) if not goal.is_empty else [start] for start in misfits]
    routes = (
        routes
        if any(routes)
        else [network.route(start, [network.numbers[own.id] for own in shares]) for start in misfits]
    )
    if not any(routes):
        raise InputError("the goal cannot be reached: no route leads there from the ego's start")
    route = min(filter(None, routes), key=lambda own: network.length(own) * (len(own) > 1) / 20 + misfits[own[0]])
    covered = 0.0
    while covered < reach and (onward := [own for own in network.successors(route[-1]) if own not in route]):
        route.append(min(onward, key=lambda own: (network.chart.links["use"][own] != ROAD, own not in ends)))
        covered += lengths[route[-1]]
    first = next(own for own in lanelets if own.id == network.links[route[0]].id)
    behind = sorted(
        (own for own in first.predecessors if own.id in network.numbers), key=lambda own: own.turn_after(None)
    )
    goes_on = len(route) == 1 or route[1] in network.successors(route[0])
    return [network.numbers[own.id] for own in behind[:goes_on] if network.numbers[own.id] not in route] + route


def _widths(lanelet: Lanelet) -> Array:
    """Square to the centre line, since the two bounds need not have their points abreast."""
    across, along = (lanelet.left - lanelet.right) @ (1, 1j), np.gradient((lanelet.left + lanelet.right) @ (1, 1j))
    return np.abs((across * np.exp(-1j * np.angle(along))).imag).clip(0, 99)


def _lights(given: LaneletNetwork, lanelet: Lanelet, before: list[Lanelet]) -> Iterator[int]:
    """The working lights that stand before a lanelet and show its direction, those for that direction alone first."""
    turn, own = lanelet.yaws[-1] - lanelet.yaws[0], given.find_lanelet_by_id(lanelet.id).traffic_lights
    way = "LEFT" if turn > PARALLEL else "RIGHT" if turn < -PARALLEL else "STRAIGHT"
    names = {name for other in before for name in given.find_lanelet_by_id(other.id).traffic_lights} - own
    lights = [light for name in sorted(names) if (light := given.find_traffic_light_by_id(name)) and light.active]
    for light in sorted(lights, key=lambda light: light.direction.name == "ALL"):
        cycle = light.traffic_light_cycle
        if (
            cycle
            and sum(part.duration for part in cycle.cycle_elements) > 0
            and (way in light.direction.name or light.direction.name == "ALL")
        ):
            yield light.traffic_light_id


def _sides(given: LaneletNetwork, raw: Any, lanelet: Lanelet, known: set[int]) -> dict[str, int]:
    """The lanelets that a car may move over to. Some maps for left-hand traffic have their sides swapped."""
    sides, names = (
        {},
        ("left", "right") if np.array_equal(raw.left_vertices[:, :2], lanelet.left) else ("right", "left"),
    )
    for side, name in zip(("left", "right"), names, strict=True):
        other, marking = getattr(raw, f"adj_{side}"), getattr(raw, f"line_marking_{side}_vertices")
        if other in known and getattr(marking, "name", "") not in UNCROSSABLE:
            types = {kind.name for kind in given.find_lanelet_by_id(other).lanelet_type}
            if not (lanelet.for_driving and types & NOT_FOR_DRIVING):
                sides[name if getattr(raw, f"adj_{side}_same_direction") else "oncoming"] = other
    return sides


def _is_on_right(given: LaneletNetwork, link: Link) -> bool:
    if link.oncoming is None:
        return False
    centre, other = (
        np.asarray(link.centre) @ (1, 1j),
        given.find_lanelet_by_id(link.oncoming).center_vertices[-1, :2] @ (1, 1j),
    )
    return bool(((other - centre[0]) * np.conj(centre[1] - centre[0])).imag < 0)
