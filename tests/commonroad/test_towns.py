"""Towns written as CommonRoad files, held against commonroad-io's view of them, and read again."""

import numpy as np
import pytest
from commonroad.common.file_reader import CommonRoadFileReader

from bsmpc_gym import load_scenario, make_agent
from bsmpc_gym.commonroad.writer import write_scenario
from bsmpc_gym.evaluation.metrics import measure
from bsmpc_gym.evaluation.rollout import drive, make_env


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """An episode in which the ego waits at a red light, and its file."""
    scenario, path = load_scenario("red-light"), tmp_path_factory.mktemp("town") / "town.xml"
    snapshots = [step.snapshot for step in drive(make_env(scenario), make_agent("idm"), 1)]
    assert min(now.ego[3] for now in snapshots) < 0.2
    write_scenario(path, scenario, snapshots)
    return snapshots, path


def test_an_exported_town_has_its_lanes_and_its_traffic(exported):
    snapshots, path = exported
    theirs, now = CommonRoadFileReader(path).open()[0], snapshots[50]
    assert len(theirs.lanelet_network.lanelets) == len(now.town.network.links)
    assert all(theirs.lanelet_network.find_lanelet_by_position([own.ego_pose[:2] for own in snapshots]))
    places = np.array([state.position for state in theirs.obstacle_states_at_time_step(50).values()])
    assert now.present.any()
    for pose in now.poses[now.present]:
        assert np.linalg.norm(places - pose[:2], axis=1).min() < 1e-4


def test_the_lights_of_a_file_bind_the_ego(exported):
    class Coasting:
        def act(self, obs):
            return np.zeros(2)

    scenario = load_scenario(exported[1])
    careful, careless = (
        measure(scenario, drive(make_env(scenario), own, 0)) for own in (make_agent("bsmpc"), Coasting())
    )
    assert (careful.red_lights_run, careful.collision, careful.arrived) == (0, False, True)
    assert careless.red_lights_run == 1 and careless.failed


@pytest.mark.filterwarnings("ignore:Not a valid scenario ID")
@pytest.mark.parametrize("name", ["ZAM_Over-1_1.xml", "ZAM_Tjunction-1_42_T-1.xml"])
def test_a_public_town_is_driven_safely(public, name):
    scenario = load_scenario(public / "refuse" / name)
    metrics = measure(scenario, drive(make_env(scenario), make_agent("bsmpc"), 0))
    assert scenario.is_town and metrics.progress > 10 and not (metrics.collision or metrics.off_road)
