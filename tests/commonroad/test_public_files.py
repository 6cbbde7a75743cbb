"""The public files, against commonroad-io's and Shapely's view of them."""

import numpy as np
import pytest
import shapely
from commonroad.common.file_reader import CommonRoadFileReader

from bsmpc_gym import InputError, load_scenario, make_agent
from bsmpc_gym.evaluation.rollout import drive, make_env
from bsmpc_gym.world.roadway import points_to_map

pytestmark = pytest.mark.filterwarnings("ignore:Not a valid scenario ID")


def test_every_highway_has_its_start_its_pavement_and_its_traffic(public, run):
    paths = sorted((public / "highway").glob("*.xml"))
    assert paths
    for path in paths:
        scenario, (theirs, problems) = load_scenario(path), CommonRoadFileReader(path).open()
        start, first = next(iter(problems.planning_problem_dict.values())).initial_state, run(scenario, duration=0.1)[0]
        assert first.ego_pose == pytest.approx([*start.position, start.orientation], abs=1e-4), path

        lanes = scenario.roadway.lanes
        s, right, left = lanes.start + np.arange(len(lanes.edges)), lanes.edges[:, 0] + 0.02, lanes.edges[:, -1] - 0.02
        grid = np.column_stack([np.tile(s, 30), np.linspace(right, left, 30).ravel()])
        pavement = shapely.union_all(
            [part.polygon.shapely_object.buffer(0.05) for part in theirs.lanelet_network.lanelets]
        )
        assert shapely.intersects_xy(pavement, points_to_map(scenario.roadway, grid)[:, :2]).all(), path

        recording = scenario.recording
        for slot in np.flatnonzero(recording.present[10]):
            occupancy = theirs.obstacle_by_id(int(recording.ids[slot])).occupancy_at_time(round(1 / theirs.dt))
            assert recording.poses[10, slot, :2] == pytest.approx(occupancy.center.coords[0]), path


@pytest.mark.parametrize("name", ["USA_US101-3_3_T-1.xml", "USA_US101-6_1_T-1.xml", "DEU_A9-3_1_T-1.xml"])
def test_bsmpc_survives_recorded_traffic(public, name):
    *_, last = drive(make_env(public / "highway" / name), make_agent("bsmpc"), 0)
    assert last.snapshot.time > 3
    assert not last.snapshot.collision and not last.snapshot.off_road


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("DEU_Starnberg-1_1_T-1.xml", "no planning problem"),
        ("FRA_Anglet-1_1_T-1.pb", "one-file protobuf"),
        ("USA_US101-3_3_S-1.xml", "set-based prediction"),
    ],
)
def test_what_cannot_be_driven_is_refused_in_one_line(public, name, reason):
    with pytest.raises(InputError, match=reason) as refusal:
        load_scenario(public / "refuse" / name)
    assert "\n" not in str(refusal.value)
