"""Files that are easy to get wrong in silence: each is driven rightly, or a message says why not."""

import re
import warnings

import numpy as np
import pytest
from commonroad.common.solution import CommonRoadSolutionReader

from bsmpc_gym import InputError, compare, load_scenario, make_agent
from bsmpc_gym.commonroad.writer import write_solution
from bsmpc_gym.evaluation.rollout import drive, make_env
from bsmpc_gym.world.lanes import speed_limit_at

from .maps import Map, arc, goal, polygon, two_lanes

pytestmark = pytest.mark.filterwarnings("error:.*(infeasible|off the map)")


def limit_under(folder, number, country):
    drawn = two_lanes_with_sign().problem(speed=10.0)
    path = folder / "signed.xml"
    path.write_text(drawn.text().replace(">274<", f">{number}<").replace("ZAM_", f"{country}_"))
    return speed_limit_at(load_scenario(path).roadway.lanes, 0, 0.0)


def two_lanes_with_sign():
    return Map().row(1, (0, 300), [0, 1], extra='<trafficSignRef ref="50"/>').sign(50, 15)


@pytest.mark.parametrize("country", ["DEU", "AUS", "USA", "NZL"])
@pytest.mark.parametrize("number", ["274", "274.1", "274-55", "R2-1", "R4-1", "r301", "B14"])
def test_any_countrys_limit_holds_in_any_country(tmp_path, number, country):
    assert limit_under(tmp_path, number, country) == 15


def test_an_unknown_sign_that_may_be_a_limit_is_refused_and_a_least_speed_is_no_limit(tmp_path):
    with pytest.raises(InputError, match="'X-99' with the value '15' is unknown"):
        limit_under(tmp_path, "X-99", "DEU")
    assert limit_under(tmp_path, "275", "DEU") == 28


def test_bsmpc_keeps_to_the_power_of_the_checkers_car(tmp_path):
    drawn = two_lanes(600)
    path = drawn.problem(speed=33.0, goals=[goal((0, 60), drawn.box(275, 0))]).save(tmp_path)
    snapshots = [step.snapshot for step in drive(make_env(path), make_agent("bsmpc"), 0)]
    write_solution(tmp_path / "solution.xml", path, None, snapshots)
    solution = CommonRoadSolutionReader.open(tmp_path / "solution.xml").planning_problem_solutions[0]
    speeds = np.array([state.velocity for state in solution.trajectory.state_list])
    power = np.diff(speeds) / 0.1 * speeds[:-1] / (11.5 * 7.319)
    assert 0.95 < power.max() < 1.02


@pytest.mark.parametrize(
    ("dt", "speed", "policy", "cause"),
    [
        (0.2, 48.0, lambda step: (1.0, 0.0), "has the power for 1.7"),
        (0.1, 40.0, lambda step: (0.0, 1.0), "of grip"),
        (0.5, 20.0, lambda step: (0.0, np.cos(0.9 * step + 0.45)), "within the file's time step of 0.5 s"),
    ],
)
def test_an_infeasible_solution_is_written_with_a_warning_of_the_cause(tmp_path, run, dt, speed, policy, cause):
    path = two_lanes(dt=dt).problem(speed=speed, goals=[goal((0, round(3 / dt)))]).save(tmp_path)
    with pytest.warns(UserWarning, match=cause):
        write_solution(tmp_path / "solution.xml", path, None, run(path, policy, duration=3.0))
    assert (tmp_path / "solution.xml").exists()


@pytest.mark.parametrize(("y", "is_hit"), [(-4.0, False), (0.0, True)])
def test_a_turned_polygon_is_where_the_checker_has_it(load, run, y, is_hit):
    """A square 4 m ahead of its origin is turned to the left: about its centroid, so it stays 4 m ahead."""
    drawn = two_lanes()
    state = drawn.state(50, y, 0.0, 0).replace("<orientation><exact>0.0", f"<orientation><exact>{np.pi / 2}")
    square = polygon((3.5, -0.5), (4.5, -0.5), (4.5, 0.5), (3.5, 0.5))
    drawn.add(f'<staticObstacle id="11"><type>unknown</type><shape>{square}</shape>{state}</staticObstacle>')
    assert run(load(drawn.problem()))[-1].collision == is_hit


def test_a_left_hand_map_with_swapped_bounds_is_driven_like_the_plain_one(load, tmp_path):
    drawn = two_lanes(place=arc(0.004, yaw=2.0)).vehicle(11, 50, 0, 15).problem()
    swapped = tmp_path / "left-hand.xml"
    swapped.write_text(
        re.sub("(left|right)Bound", lambda m: "leftBound" if m[1] == "right" else "rightBound", drawn.text())
    )
    np.testing.assert_array_equal(load_scenario(swapped).roadway.lanes.edges, load(drawn).roadway.lanes.edges)


@pytest.mark.parametrize(("start", "recorded"), [(0, (820, 850)), (0, (9000, 9030)), (100, (0, 30))])
def test_a_file_whose_traffic_all_lies_outside_the_episode_is_refused(load, start, recorded):
    drawn = two_lanes().vehicle(11, 50, 0, 15, recorded).problem(step=start, goals=[goal((start, 9030))])
    with pytest.raises(InputError, match=r"none of its vehicles is there.*--obstacles-start-at-zero"):
        load(drawn)


def test_a_drive_from_another_start_is_no_solution(tmp_path, run):
    path = two_lanes().vehicle(11, 50, 0, 15, (0, 40)).problem().save(tmp_path)
    with pytest.raises(InputError, match="does not begin at the start of planning problem 900"):
        write_solution(tmp_path / "solution.xml", path, None, run(path, take_over=11))


def test_a_start_over_the_maps_beginning_is_driven_and_scored_as_off_the_road(tmp_path):
    def metrics(s):
        return compare("idm", scenarios=two_lanes().problem(s=s).save(tmp_path), episodes=1).episodes[0].metrics

    with pytest.warns(UserWarning, match="tail off the map"):
        over = metrics(2.0)
    assert over.off_road and over.steps == 30
    assert not metrics(2.3).off_road


@pytest.mark.parametrize("version", ["2018a", "2017a", "2030a"])
def test_another_version_is_refused_by_its_name_whatever_it_holds(tmp_path, version):
    path = tmp_path / "old.xml"
    path.write_text(two_lanes(version=version).problem(step=0.5).text())
    with pytest.raises(InputError, match=f"version '{version}' cannot be read"):
        load_scenario(path)


@pytest.mark.parametrize("name", ["australian-limit", "zone-limit", "foreign-limit"])
def test_the_public_files_with_a_rare_sign_have_its_limit(public, name):
    with warnings.catch_warnings(action="error"):
        assert speed_limit_at(load_scenario(public / "faults" / f"{name}.xml").roadway.lanes, 0, 0.0) == 15
