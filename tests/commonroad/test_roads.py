"""Roads are laid out in known coordinates, and the lane table must give those back."""

import numpy as np
import pytest

from bsmpc_gym import InputError
from bsmpc_gym.world.lanes import centre_at, edge_at, is_usable, speed_limit_at
from bsmpc_gym.world.roadway import to_map, to_road

from .maps import WIDTH, Map, arc, goal, straight, two_lanes

START = 20.0  # the default ego's place on a `Map`, and so the origin of s
LIGHT = '<trafficLightRef ref="60"/>'
SHOULDER = "<laneletType>shoulder</laneletType>"


def usable(scenario, x):
    """The y of each usable lane's centre at x, in lane widths, on a straight map. They must be neighbours."""
    roadway = scenario.roadway
    s = to_road(roadway, float(x), 0.0, 0.0)[0]
    lanes = [lane for lane in range(scenario.n_lanes) if is_usable(roadway.lanes, lane, s)]
    assert lanes == list(range(lanes[0], lanes[-1] + 1))
    return [round(to_map(roadway, s, centre_at(roadway.lanes, lane, s))[1] / WIDTH, 1) for lane in lanes]


@pytest.mark.parametrize("curvature", [0.002, -0.01, 0.026])
@pytest.mark.parametrize("yaw", [0.0, 3.1, -2.0])
def test_a_bend_keeps_its_edges_and_its_curvature(load, curvature, yaw):
    place = arc(curvature, yaw, origin=(690_000.0, 5_300_000.0))
    scenario = load(Map(place).row(1, (0, 150), [0, 1], spacing=1.0).problem())
    roadway = scenario.roadway
    for along in np.linspace(5, 145, 15):
        for edge in range(3):
            s, d, _ = to_road(roadway, *place(along, (edge - 0.5) * WIDTH)[:2], along - START)
            assert edge_at(roadway.lanes, edge, s) == pytest.approx(d, abs=0.01)
    radii = 1 / roadway.lanes.curvature - roadway.lanes.edges[:, :2].mean(axis=1)  # of the centre of lane 0
    assert radii == pytest.approx(1 / curvature, rel=0.04)


def test_noise_stays_in_the_edges_and_out_of_the_curvature(load):
    lanes = load(Map().row(1, (0, 300), [0, 1], spacing=1.0, noise=0.08).problem()).roadway.lanes
    assert np.abs(lanes.curvature).max() < 1e-3
    assert np.ptp(lanes.edges[:, 0]) > 0.1


def test_long_lanelets_of_two_points_beside_an_opposite_carriageway(load):
    drawn = Map().row(1, (0, 500), [0, 1], spacing=500).lanelet(3, (500, 0), 2 * WIDTH, spacing=500, left=-2)
    scenario = load(drawn.problem(speed=42.0, goals=[goal((0, 200))]))
    assert usable(scenario, 400) == [0, 1]
    assert scenario.roadway.end == pytest.approx(500 - START, abs=1)


def test_the_opposite_carriageway_can_be_the_egos(load):
    drawn = two_lanes().lanelet(3, (300, 0), 3 * WIDTH, right=4).lanelet(4, (300, 0), 4 * WIDTH, left=3)
    scenario = load(drawn.problem(280.0, 4 * WIDTH, -20.0))
    assert (scenario.n_lanes, scenario.ego.lane) == (2, 0)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("start_lane", [0, 1])
def test_a_lane_that_merges_ends_and_the_through_lane_stays_straight(load, side, start_lane):
    lanes = sorted([0, side])
    drawn = Map().row(1, (0, 100), lanes, after={0: [3], side: [4]})
    drawn.lanelet(3, (100, 130), 0, after=[5]).lanelet(4, (100, 130), (side * WIDTH, 0), after=[5])
    scenario = load(drawn.lanelet(5, (130, 300), 0).problem(d=lanes[start_lane] * WIDTH))
    assert [usable(scenario, x) for x in (90, 120, 200)] == [lanes, [0], [0]]


def test_the_road_goes_on_where_the_egos_own_lane_just_stops(load):
    scenario = load(Map().row(1, (0, 100), [0, 1], after={1: [3]}).row(3, (100, 300), [1, 2]).problem())
    assert [usable(scenario, x) for x in (50, 200)] == [[0, 1], [1, 2]]


def interchange():
    """An on-ramp that joins at 100 m, runs beside two lanes, and leaves again at 250 m."""
    drawn = Map().row(1, (0, 100), [0, 1], after={0: [5], 1: [6]}).lanelet(3, (0, 100), (-20, -WIDTH), after=[4])
    drawn.row(4, (100, 250), [-1, 0, 1], after={-1: [9], 0: [7], 1: [8]})
    return drawn.row(7, (250, 450), [0, 1]).lanelet(9, (250, 400), (-WIDTH, -30))


def test_ramps_are_lanes_only_where_they_touch_the_road(load):
    scenario = load(interchange().problem(goals=[goal((0, 100))]))
    assert [usable(scenario, x) for x in (80, 150, 280)] == [[0, 1], [-1, 0, 1], [0, 1]]


def test_a_start_on_a_ramp_without_a_neighbour_leads_onto_the_road(load):
    drawn = interchange()
    scenario = load(drawn.problem(50.0, -11.75, goals=[goal((0, 100), drawn.box(400, WIDTH))]))
    assert len(usable(scenario, 50)) == 1
    assert [usable(scenario, x) for x in (170, 350)] == [[-1, 0, 1], [0, 1]]


def test_a_goal_on_the_exit_makes_the_exit_the_road(load):
    scenario = load(interchange().problem(d=WIDTH, goals=[goal((0, 200), '<lanelet ref="9"/>')]))
    x, y, _ = to_map(scenario.roadway, scenario.goal.s[1], np.mean(scenario.goal.d))
    assert x > 380
    assert y == pytest.approx(np.interp(x, [250, 400], [-WIDTH, -30]), abs=0.5)


def test_a_lane_that_forks_off_begins(load):
    drawn = Map().row(1, (0, 100), [0, 1], after={0: [3, 4], 1: [5]}).lanelet(3, (100, 130), (0, -WIDTH), after=[6])
    drawn.row(4, (100, 130), [0, 1], after={0: [7], 1: [8]}).row(6, (130, 300), [-1, 0, 1])
    scenario = load(drawn.problem())
    assert [usable(scenario, x) for x in (105, 200)] == [[0, 1], [-1, 0, 1]]


def test_lanelets_that_touch_without_links_still_make_a_road(load):
    drawn = Map().lanelet(1, (0, 100), 0).lanelet(2, (0, 100), WIDTH)
    scenario = load(drawn.lanelet(3, (100, 300), 0).lanelet(4, (100, 300), WIDTH).problem())
    assert [usable(scenario, x) for x in (50, 100, 200)] == [[0, 1]] * 3


def test_a_shoulder_is_pavement_but_no_lane(load):
    drawn = Map().lanelet(1, (0, 300), -WIDTH, left=2, extra=SHOULDER).row(2, (0, 300), [0, 1])
    scenario = load(drawn.problem())
    assert usable(scenario, 100) == [0, 1]
    assert to_map(scenario.roadway, 80.0, edge_at(scenario.roadway.lanes, 0, 80.0))[1] < -WIDTH / 2 - 2


def test_a_shoulder_is_a_lane_for_an_ego_that_starts_on_it(load):
    drawn = Map().lanelet(1, (0, 300), -WIDTH, left=2, extra=SHOULDER).row(2, (0, 300), [0, 1])
    assert usable(load(drawn.problem(d=-WIDTH)), 100) == [-1, 0, 1]


def test_a_road_that_comes_back_to_itself_ends_before_it_does(load):
    drawn = Map(arc(0.02))
    for index in range(6):
        drawn.lanelet(index + 1, np.array([index, index + 1]) * 100 * np.pi / 6, 0, after=[(index + 1) % 6 + 1])
    roadway = load(drawn.problem(goals=[goal((0, 300))])).roadway
    assert 200 < roadway.end < 100 * np.pi
    assert np.diff(roadway.lanes.edges) == pytest.approx(WIDTH, abs=0.05)


@pytest.mark.parametrize(
    ("version", "limit"), [("2020a", '<trafficSignRef ref="50"/>'), ("2018b", "<speedLimit>22.5</speedLimit>")]
)
def test_a_speed_limit_holds_on_its_lanelets_only(load, version, limit):
    drawn = Map(version=version).row(1, (0, 100), [0, 1], after={0: [3], 1: [4]})
    drawn.row(3, (100, 300), [0, 1], extra=limit).sign(50, 22.5)
    lanes = load(drawn.problem(speed=33.0)).roadway.lanes
    assert [speed_limit_at(lanes, 1, s) for s in (0.0, 150.0)] == [33.0, 22.5]


def test_without_a_sign_the_limit_lets_the_ego_reach_its_goal_in_time(load):
    drawn = two_lanes(500)
    scenario = load(drawn.problem(speed=30.0, goals=[goal((0, 100), drawn.box(385, 0))]))
    assert 36 < speed_limit_at(scenario.roadway.lanes, 0, 0.0) < 42


def test_an_episode_ends_before_the_ego_leaves_the_map(load, run):
    last = run(load(two_lanes(100).problem(goals=[goal((90, 100))])))[-1]
    assert not last.off_road
    assert 92 < last.ego_pose[0] < 100 - 4.508 / 2


def crossroads():
    drawn = Map().row(1, (0, 100), [0, 1], after={0: [3, 5], 1: [4]}).row(3, (100, 300), [0, 1])
    drawn.place = arc(-0.1, origin=(100, 0))
    drawn.lanelet(5, (0, 15), 0, spacing=1.0).place = straight
    return drawn


def test_an_intersection_beyond_the_goal_ends_the_map(load):
    drawn = crossroads()
    assert load(drawn.problem(goals=[goal((0, 30), drawn.box(70, 0))])).roadway.end <= 100 - START


@pytest.mark.parametrize(
    "drawn",
    [
        crossroads().problem(goals=[goal((0, 100), Map().box(200, 0))]),
        crossroads().problem(goals=[goal((90, 100))]),
        Map().lanelet(1, (0, 50), 0, after=[2], extra=LIGHT).lanelet(2, (50, 300), 0).problem(),
        Map().lanelet(1, (0, 300), 0, left=-2).lanelet(2, (300, 0), WIDTH, left=-1).problem(),
    ],
)
def test_an_intersection_a_light_or_a_single_lane_beside_oncoming_traffic_makes_a_town(load, drawn):
    assert load(drawn).is_town


@pytest.mark.parametrize(
    ("drawn", "reason"),
    [
        (two_lanes().problem(d=30.0), "on no lanelet"),
        (two_lanes().problem(speed=-20.0), "against the direction"),
        (two_lanes().problem(speed=90.0), "speed must be between"),
        (two_lanes().problem(goals=[goal((0, 30), Map().box(70, 40))]), "goal cannot be reached"),
        (two_lanes(6.0).problem(s=3.0), "shorter than"),
        (two_lanes(), "no planning problem"),
        (Map().problem(), "no lanelets"),
        (Map().row(1, (0, 50), range(17)).problem(), "limit of 16"),
    ],
)
def test_what_cannot_be_driven_is_refused_with_the_reason(load, drawn, reason):
    with pytest.raises(InputError, match=reason):
        load(drawn)
