"""Routes through a network, and who gives way to whom in it."""

import itertools
import math

import numpy as np
import pytest
import shapely

from bsmpc_gym import InputError
from bsmpc_gym.world.conventions import CAR
from bsmpc_gym.world.town.course import lay_course
from bsmpc_gym.world.town.description import Town
from bsmpc_gym.world.town.link import Link
from bsmpc_gym.world.town.network import MAX_LINKS, TIGHTEST_TURN, Network

STRAIGHT = [(0, 0), (50, 0)]
ARMS = ("east", "north", "west", "south")  # anticlockwise
GIVES_WAY, GOES_FIRST = {1}, {-1}


def one_way_streets(seed):
    random = np.random.default_rng(seed)
    corners = random.uniform(0, 500, (7, 2))
    pairs = [pair for pair in itertools.permutations(range(7), 2) if random.random() < 0.3]
    return [
        {"id": pair, "centre": corners[list(pair)], "successors": [own for own in pairs if own[0] == pair[1]]}
        for pair in pairs
    ]


def all_routes(links, route):
    yield route
    for after in links[route[-1]]["successors"]:
        if after not in route:
            yield from all_routes(links, [*route, after])


@pytest.mark.parametrize("seed", range(4))
def test_a_route_is_the_shortest_of_all_that_can_be_listed(seed):
    links = {link["id"]: link for link in one_way_streets(seed)}
    network, start = Network(links.values()), next(iter(links))
    listed = list(all_routes(links, [start]))
    for end in links:
        candidates = [route for route in listed if route[-1] == end]
        best = min(candidates, key=lambda own: sum(math.dist(*links[name]["centre"]) for name in own), default=[])
        assert [network.links[link].id for link in network.route(0, [network.number(end)])] == best


@pytest.mark.parametrize(("left", "expected"), [("inner", ["outer", "inner", "exit"]), (None, [])])
def test_a_route_changes_lane_only_where_the_line_allows_it(left, expected):
    network = Network(
        [
            {"id": "outer", "centre": STRAIGHT, "left": left},
            {"id": "inner", "centre": [(0, 3.5), (50, 3.5)], "right": "outer", "successors": ["exit"]},
            {"id": "exit", "centre": [(50, 3.5), (90, 3.5)]},
        ]
    )
    assert [network.links[link].id for link in network.route(0, [2])] == expected


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        ([], "1 to 100000 links, not 0"),
        ([{"id": 0, "centre": STRAIGHT}] * (MAX_LINKS + 1), "1 to 100000 links, not 100001"),
        ([{"id": row, "centre": [(0, 9 * row), (1e5, 9 * row)]} for row in range(60)], "6000 km long in all"),
        ([{"id": "a", "centre": STRAIGHT, "successors": ["b"]}], "no link 'b'"),
        ([{"id": "a", "centre": STRAIGHT}] * 2, "two links have the id 'a'"),
        ([{"id": "a", "centre": STRAIGHT, "width": [3, 3, 3]}], "one for each point"),
    ],
    ids=["empty", "too many", "too long", "unknown link", "same id", "widths"],
)
def test_a_bad_map_gets_one_line_with_the_cause(links, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        Network(links)
    assert "\n" not in str(refusal.value)


def rules(town, trip, other):
    """The rules of all conflicts between two trips, each given as "origin destination"."""
    conflicts, (own, others) = town.plan.network.conflicts, (town.plan.route(*each.split()) for each in (trip, other))
    return set(conflicts["rule"][np.isin(conflicts["link"], own) & np.isin(conflicts["other"], others)].tolist())


def mirrored(trip):
    return " ".join({"north": "south", "south": "north"}.get(arm, arm) for arm in trip.split())


@pytest.mark.parametrize(
    ("layout", "control", "first", "second"),
    [
        ("crossroads", "priority", "west east", "south north"),
        ("crossroads", "priority", "west east", "north south"),
        ("crossroads", "priority", "west north", "south north"),
        ("crossroads", "priority", "east west", "west north"),
        ("crossroads", "priority", "east north", "west north"),
        ("crossroads", "priority", "north south", "south west"),
        ("crossroads", "stop", "west east", "south east"),
        ("crossroads", "lights", "east west", "west north"),
        ("crossroads", "right-before-left", "south north", "west east"),
        ("crossroads", "right-before-left", "west east", "north south"),
        ("crossroads", "right-before-left", "south west", "west east"),
        ("crossroads", "right-before-left", "east west", "west north"),
        ("roundabout", "priority", "west east", "south north"),
    ],
)
def test_the_right_of_way_is_the_highway_codes_and_is_mirrored_for_left_hand_traffic(layout, control, first, second):
    for left_hand, trips in ((False, (first, second)), (True, (mirrored(first), mirrored(second)))):
        town = Town(layout, control, left_hand=left_hand)
        assert (rules(town, *trips), rules(town, *trips[::-1])) == (GOES_FIRST, GIVES_WAY)


def test_cars_give_way_to_people_on_a_zebra_crossing():
    town = Town("street", "zebra")
    assert rules(town, "west east", "south-west north-east") == GIVES_WAY
    assert rules(town, "west east", "south-west south-east") == set()


def test_the_conflicts_of_a_crossroads_are_where_shapely_finds_the_lines_to_meet():
    plan = Town("crossroads").plan
    turns = {plan.route(*trip)[1]: trip for trip in itertools.permutations(ARMS, 2)}
    lines = {link: shapely.LineString(plan.network.links[link].centre) for link in turns}
    pairs = [(one, other) for one, other in itertools.permutations(turns, 2) if turns[one][0] != turns[other][0]]
    conflicts = plan.network.conflicts
    assert set(conflicts[["link", "other"]].tolist()) == {(a, b) for a, b in pairs if lines[a].distance(lines[b]) < 0.5}
    for link, other, start, end in conflicts[["link", "other", "start", "end"]].tolist():
        meeting = shapely.get_point(shapely.shortest_line(lines[link], lines[other]), 0)
        assert start <= lines[link].project(meeting) <= end + 0.01


def test_a_car_on_the_reference_line_keeps_its_nose_and_its_rear_wheels_in_a_tight_lane():
    radius, width, turn = 6.0, 3.0, np.linspace(0, 1.7 * math.pi, 60)
    network = Network([Link("ring", radius * np.column_stack([np.cos(turn), np.sin(turn)]), width)])
    line = lay_course(network, [0]).roadway.line
    rear_axle = math.sqrt(math.hypot(*line[len(line) // 2, :2]) ** 2 - CAR.rear_to_centre**2)
    nose = math.hypot(rear_axle + CAR.width / 2, CAR.rear_to_centre + CAR.length / 2)
    assert radius - width / 2 < rear_axle - CAR.width / 2 and nose < radius + width / 2


@pytest.mark.parametrize("degrees", [45, 70, 90])
def test_the_reference_line_rounds_a_kink_to_within_the_cars_full_lock(degrees):
    end = 40 * np.exp(1j * math.radians(degrees))
    network = Network([Link("kink", [(-40, 0), (0, 0), (end.real, end.imag)], 3.2)])
    assert np.abs(lay_course(network, [0]).roadway.lanes.curvature).max() < TIGHTEST_TURN
