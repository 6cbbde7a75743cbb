"""Obstacles and goals, against the motions and shapes that the files were made from."""

import numpy as np
import pytest
import shapely
import shapely.affinity
from commonroad.common.file_reader import CommonRoadFileReader
from commonroad.common.file_writer import CommonRoadFileWriter
from commonroad.common.util import FileFormat

from bsmpc_gym import InputError, load_scenario
from bsmpc_gym.world.roadway import to_map

from .maps import WIDTH, Map, arc, exact, goal, interval, point, polygon, rectangle, two_lanes


@pytest.mark.parametrize("version", ["2018b", "2020a"])
@pytest.mark.parametrize("dt", [0.04, 0.1, 0.2])
def test_vehicles_come_and_go_at_any_time_step(load, dt, version):
    steps = [round(time / dt) for time in (1.0, 2.0, 3.0)]
    drawn = (
        two_lanes(dt=dt, version=version).vehicle(11, 50, 0, 15, (0, steps[1])).vehicle(12, 0, WIDTH, 25, steps[::2])
    )
    recording = load(drawn.problem()).recording
    time = np.arange(31) / 10
    assert recording.ids.tolist() == [11, 12]
    assert (recording.present == np.column_stack([time <= 2, time >= 1])).all()
    assert recording.states[15] == pytest.approx(np.array([[52.5, 0, 15, 0, 0], [-7.5, WIDTH, 25, 0, 0]]), abs=1e-4)
    assert recording.poses[15, 0] == pytest.approx([72.5, 0, 0])


def test_a_later_start_moves_the_clock_and_drops_the_egos_own_car(load):
    drawn = two_lanes().vehicle(11, 0, 0, 20, (0, 50)).vehicle(12, 50, WIDTH, 10, (0, 50)).vehicle(13, 9, 0, 5, (0, 5))
    scenario = load(drawn.problem(step=10, goals=[goal((30, 40))]))
    assert scenario.recording.ids.tolist() == [12]
    assert scenario.recording.poses[0, 0, 0] == pytest.approx(60)
    assert (scenario.duration, scenario.goal.time) == (4.0, (2.0, 3.0))


def test_oncoming_and_distant_vehicles_are_left_out(load):
    drawn = two_lanes().vehicle(11, 200, 2 * WIDTH, -20).vehicle(12, 50, -30, 20).vehicle(13, 200, WIDTH, -20)
    recording = load(drawn.problem()).recording
    assert recording.ids.tolist() == [13]
    assert recording.states[5, 0, 2] == pytest.approx(-20)


def test_positions_win_over_speeds_that_belie_them(load):
    drawn = two_lanes().vehicle(11, 50, 0, 15)
    drawn.parts[-1] = drawn.parts[-1].replace(exact("velocity", 15), exact("velocity", 0))
    assert load(drawn.problem()).recording.states[10, 0, 2] == pytest.approx(15)


def test_a_vehicle_with_one_state_is_there_for_one_step(load):
    recording = load(two_lanes().vehicle(11, 50, 0, 15, (3, 3)).problem()).recording
    assert recording.present[:, 0].tolist() == [False, False, False, True]
    assert recording.states[3, 0, 2] == pytest.approx(15)


def test_an_uncertain_state_covers_all_that_it_allows(load):
    drawn = two_lanes().vehicle(11, 50, 0, 0, (0, 3))
    drawn.parts[-1] = drawn.parts[-1].replace(point(50, 0), rectangle(2, 1, (50, 0)))
    drawn.parts[-1] = drawn.parts[-1].replace(exact("velocity", 0), interval("velocity", -1, 1))
    assert load(drawn.problem()).recording.sizes[0] == pytest.approx([4.5 + 2, 1.8 + 1])


@pytest.mark.parametrize(
    ("shape", "place", "rear"),
    [
        (rectangle(4, 2), (70, 0), 68),
        (rectangle(4, 2, (70, 0), np.pi / 2), (0, 0), 69),
        ("<circle><radius>1.5</radius></circle>", (70, 0), 68.5),
        (polygon((66, -1), (75, -1), (75, 1), (66, 1)), (0, 0), 66),
        (rectangle(2, 2, (40, WIDTH)) + rectangle(2, 2, (80, 0)), (0, 0), 79),
    ],
)
def test_the_ego_hits_a_static_obstacle_where_its_shape_begins(load, run, shape, place, rear):
    drawn = two_lanes().standing(11, *place, shape).vehicle(12, 200, 0, 10, (0, 5))
    last = run(load(drawn.problem(speed=5.0, goals=[goal((190, 200))])))[-1]
    assert last.collision
    assert 0 <= last.ego_pose[0] + 4.508 / 2 - rear <= 0.5


def test_a_wall_around_the_road_is_not_on_it(load):
    wall = polygon((0, -1.75), (301, -1.75), (301, 9), (305, 9), (305, -5), (0, -5))
    assert load(two_lanes().standing(11, 0, 0, wall).problem()).n_vehicles == 0


def test_set_based_predictions_are_refused(load):
    drawn = two_lanes().vehicle(11, 50, 0, 0, (0, 0))
    occupancy = f"<occupancy><shape>{rectangle(9, 3, (52, 0))}</shape>{exact('time', 1)}</occupancy>"
    drawn.parts[-1] = drawn.parts[-1].replace(
        "</initialState>", f"</initialState><occupancySet>{occupancy}</occupancySet>"
    )
    with pytest.raises(InputError, match="obstacle 11 has a set-based prediction"):
        load(drawn.problem())


def test_a_planning_problem_is_picked_by_its_id(load):
    drawn = two_lanes().problem(speed=10.0, own_id=902).problem(d=WIDTH, speed=30.0, own_id=901)
    assert load(drawn).ego.speed == 10
    assert (load(drawn, planning_problem=901).ego.speed, load(drawn, planning_problem=901).ego.lane) == (30, 1)
    with pytest.raises(InputError, match="no planning problem 7; the file has 902, 901"):
        load(drawn, planning_problem=7)


@pytest.mark.parametrize(
    ("position", "area"),
    [
        (rectangle(8, 2, (90, 1), 0.1), shapely.affinity.rotate(shapely.box(86, 0, 94, 2), 0.1, use_radians=True)),
        (f"<circle><radius>2</radius>{point(90, 1, 'center')}</circle>", shapely.Point(90, 1).buffer(2)),
        (polygon((80, -1), (100, -1), (100, 4)), shapely.Polygon([(80, -1), (100, -1), (100, 4)])),
        ('<lanelet ref="1"/><lanelet ref="2"/>', shapely.box(0, -1.75, 300, 5.25)),
    ],
)
def test_the_ranges_that_agents_see_fill_much_of_the_goal_and_stay_within_it(load, position, area):
    scenario = load(two_lanes().problem(goals=[goal((0, 50), position)]))
    corners = [to_map(scenario.roadway, s, d)[:2] for s in scenario.goal.s for d in scenario.goal.d]
    box = shapely.MultiPoint(corners).convex_hull
    assert area.buffer(0.01).contains(box)
    assert box.area > 0.45 * area.area


def test_a_goals_heading_counts_against_the_road(load, run):
    drawn = Map(arc(0.002, yaw=3.0)).row(1, (0, 300), [0, 1], spacing=1.0)
    more = interval("orientation", 3.14 - 0.1 - 2 * np.pi, 3.14 + 0.1 - 2 * np.pi)
    scenario = load(drawn.problem(goals=[goal((0, 30), drawn.box(70, 0), more)]))
    assert scenario.goal.heading == pytest.approx((-0.09, 0.09), abs=0.005)
    assert run(scenario)[-1].goal_reached


@pytest.mark.parametrize(
    ("dt", "steps", "x", "reached"),
    [
        (0.04, (51, 51), 60.8, True),  # at 2.04 s, between two control steps
        (0.04, (52, 60), 60.8, False),
        (0.04, (0, 99), 62.0, False),  # at 2.1 s, which is no time step of the file
        (0.2, (0, 20), 62.0, False),
        (0.2, (0, 20), 64.0, True),
        (0.1, (0, 20), 20.0, True),  # the start counts
    ],
)
def test_a_goal_counts_at_the_files_own_time_steps(load, run, dt, steps, x, reached):
    drawn = two_lanes(dt=dt)
    assert run(load(drawn.problem(goals=[goal(steps, drawn.box(x, 0, length=0.3))])))[-1].goal_reached == reached


def test_any_one_goal_state_is_enough(load, run):
    drawn = two_lanes()
    too_slow = goal((0, 30), drawn.box(60, 0), interval("velocity", 0, 5))
    goals = [goal((0, 30), drawn.box(60, 50)), too_slow, exact("time", 25)]
    snapshots = run(load(drawn.problem(goals=goals)))
    assert [snapshot.goal_reached for snapshot in snapshots].index(True) == 25


@pytest.mark.parametrize(("x", "ends"), [(30, 2.0), (121, 5.0), (290, 8.0)])
def test_a_goal_window_outlasts_the_recording_only_until_the_goal_is_reached(load, run, x, ends):
    drawn = two_lanes().vehicle(11, 50, WIDTH, 20, (0, 20))
    assert run(load(drawn.problem(goals=[goal((0, 80), drawn.box(x, 0, length=3))])))[-1].time == ends


@pytest.mark.parametrize("name", ["ZAM_Test-1_1_T-1.pb", "ZAM_Test-1_1_T-1-SC.pb"])
def test_three_file_protobuf_reads_like_xml(tmp_path, name):
    drawn = Map().row(1, (0, 300), [0, 1], extra='<trafficSignRef ref="50"/>').sign(50, 25).vehicle(11, 50, 0, 15)
    path = drawn.standing(12, 90, WIDTH).problem(goals=[goal((0, 30), '<lanelet ref="2"/>')]).save(tmp_path)
    writer = CommonRoadFileWriter(*CommonRoadFileReader(path).open(), file_format=FileFormat.PROTOBUF)
    writer.write_map_to_file(str(tmp_path / "ZAM_Test-1.pb"))
    writer.write_dynamic_to_file(str(tmp_path / "ZAM_Test-1_1_T-1.pb"))
    writer.write_scenario_to_file(str(tmp_path / "ZAM_Test-1_1_T-1-SC.pb"))
    xml, protobuf = load_scenario(path), load_scenario(tmp_path / name)
    np.testing.assert_equal(protobuf.roadway, xml.roadway)
    np.testing.assert_equal(protobuf.recording, xml.recording)
    assert (protobuf.ego, protobuf.goal.s, protobuf.goal.d) == (xml.ego, xml.goal.s, xml.goal.d)

    (tmp_path / "ZAM_Test-1.pb").write_bytes(b"\xff" * 50)
    with pytest.raises(InputError, match="not a valid CommonRoad scenario"):
        load_scenario(tmp_path / name)
    (tmp_path / "ZAM_Test-1.pb").unlink()
    with pytest.raises(InputError, match=r"ZAM_Test-1\.pb must lie beside"):
        load_scenario(tmp_path / name)
