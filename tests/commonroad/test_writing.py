"""Written files, against CommonRoad's own reader, schema, vehicle model and goal test."""

import numpy as np
import pytest
from commonroad.common.file_reader import CommonRoadFileReader
from commonroad.common.file_writer import CommonRoadFileWriter
from commonroad.common.solution import CommonRoadSolutionReader
from scipy.integrate import solve_ivp
from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
from vehiclemodels.vehicle_dynamics_ks import vehicle_dynamics_ks

from bsmpc_gym import InputError, Scenario, load_scenario
from bsmpc_gym.commonroad.writer import write_scenario, write_solution

from .maps import WIDTH, Map, arc, goal, two_lanes

BMW = parameters_vehicle2()


def weave(step):
    return np.sin(step / 2), 0.08 * np.cos(step + 0.5)


def rear_axle(state):
    x, y = state.position - BMW.b * np.array([np.cos(state.orientation), np.sin(state.orientation)])
    return np.array([x, y, state.steering_angle, state.velocity, state.orientation])


@pytest.mark.parametrize("dt", [0.04, 0.1, 0.2])
def test_a_solution_starts_right_and_follows_the_official_vehicle_model(tmp_path, run, dt):
    drawn = Map(arc(0.004, yaw=3.1), dt).row(1, (0, 200), [0, 1, 2], spacing=1.0)
    window = (7, 7 + round(3 / dt))
    path = drawn.problem(d=WIDTH + 0.3, step=7, goals=[goal(window, drawn.box(60, WIDTH))]).save(tmp_path)
    snapshots = run(path, weave)
    write_solution(tmp_path / "new" / "solution.xml", path, None, snapshots)

    problem = CommonRoadFileReader(path).open()[1].planning_problem_dict[900]
    solution = CommonRoadSolutionReader.open(tmp_path / "new" / "solution.xml").planning_problem_solutions[0]
    states = solution.trajectory.state_list
    assert solution.vehicle_id == "KS2"
    assert [state.time_step for state in states] == list(range(window[0], window[1] + 1))
    for name in ("position", "orientation", "velocity"):
        assert getattr(states[0], name) == pytest.approx(getattr(problem.initial_state, name), abs=1e-4)
    for before, after in zip(map(rear_axle, states), map(rear_axle, states[1:]), strict=False):
        inputs = (after - before)[2:4] / dt
        reached = solve_ivp(lambda _, x, u: vehicle_dynamics_ks(x, u, BMW), (0, dt), before, args=(inputs,)).y[:, -1]
        assert reached == pytest.approx(after, abs=0.015)
    assert problem.goal_reached(solution.trajectory)[0] and snapshots[-1].goal_reached


def test_a_crash_between_two_time_steps_is_in_the_solution_which_replaces_the_old(tmp_path, run, capsys):
    path = two_lanes(dt=0.2).standing(11, 30, 0).problem().save(tmp_path)
    (tmp_path / "solution.xml").write_text("old")
    write_solution(tmp_path / "solution.xml", path, None, run(path))
    solution = CommonRoadSolutionReader.open(tmp_path / "solution.xml").planning_problem_solutions[0]
    assert solution.trajectory.final_state.position == pytest.approx([28, 0])
    assert capsys.readouterr().out == ""


def test_a_solution_is_refused_where_it_would_do_harm_or_mean_nothing(tmp_path, run):
    path = two_lanes().problem().save(tmp_path)
    snapshots = run(path)
    for arguments, reason in [
        ((path, path, None, snapshots), "overwrite its own scenario"),
        ((tmp_path, path, None, snapshots), "directory"),
        ((tmp_path / "a.xml", "cut-in", None, snapshots), "needs a CommonRoad scenario"),
        ((tmp_path / "a.xml", path, None, snapshots[1:]), "one after reset"),
    ]:
        with pytest.raises(InputError, match=reason):
            write_solution(*arguments)


BENDING = Scenario(
    duration=8.0,
    road={"lanes": 3, "bends": [{"s": 70, "curvature": 0.004}], "closures": [{"lane": 0, "start": 90, "end": 130}]},
    ego={"lane": 1, "speed": 20},
    vehicles=[{"s": 40, "lane": 2, "speed": 22, "length": 12, "maneuvers": [{"at": 1, "lane": 1}]}],
    goal={"s": [21, 30], "lane": 1, "speed": [15, 25], "heading": [-0.1, 0.1]},
)


@pytest.mark.parametrize("scenario", ["overtake", "cut-in", "lane-drop", "take-the-exit", BENDING])
def test_a_simulated_episode_reads_back_and_plays_the_same(tmp_path, run, capsys, scenario):
    scenario, path = load_scenario(scenario), tmp_path / "episode.xml"
    original = run(scenario, duration=6.0)
    path.write_text("old")
    write_scenario(path, scenario, original)
    assert capsys.readouterr().out == ""
    assert CommonRoadFileWriter.check_validity_of_commonroad_file(path.read_bytes())

    replayed = run(path)
    assert len(replayed) >= len(original)
    for first, second in zip(original, replayed, strict=False):
        assert second.ego_pose == pytest.approx(first.ego_pose, abs=0.1)
        assert second.poses[second.present] == pytest.approx(first.poses[first.present], abs=1e-4)
        assert second.sizes[second.present] == pytest.approx(first.sizes[first.present])
        assert (second.collision, second.off_road) == (first.collision, first.off_road)
        assert scenario.goal is None or second.goal_reached == first.goal_reached
    assert load_scenario(path).roadway.lanes.speed_limits.max() == scenario.road.speed_limit


def test_a_replayed_episode_can_be_written_again(tmp_path, load, run):
    drawn = two_lanes(dt=0.04).vehicle(11, 50, WIDTH, 15, (10, 50)).standing(12, 200, 0)
    scenario = load(drawn.problem(goals=[goal((0, 75), '<lanelet ref="2"/>')]))
    write_scenario(tmp_path / "again.xml", scenario, run(scenario))
    again = load_scenario(tmp_path / "again.xml")
    assert (again.recording.present == scenario.recording.present).all()
    assert again.goal.d == pytest.approx(scenario.goal.d, abs=0.05)


def test_a_road_that_laps_itself_is_refused(tmp_path, run):
    scenario = Scenario(duration=1.0, road={"curvature": 0.02}, ego={}, vehicles=[{"s": 350, "lane": 0, "speed": 9}])
    with pytest.raises(InputError, match="overlaps itself"):
        write_scenario(tmp_path / "circle.xml", scenario, run(scenario))
