"""`ObservationBuilder` with a network, against the observation that `UrbanDrive-v0` makes of the same moment."""

import gymnasium
import numpy as np
import pytest

from bsmpc_gym import InputError, Link, Network, ObservationBuilder
from bsmpc_gym.world.town.observation import KINDS, RED, STATES

STREET = Network(
    [
        Link("before", [(0, 0), (50, 0)], successors=["after"]),
        Link("after", [(50, 0), (100, 0)], signal="light"),
        Link("apart", [(0, 30), (100, 30)]),
    ]
)
EGO = {"x": 10.0, "y": 0.0, "yaw": 0.0, "speed": 10.0}


def test_it_sees_a_town_as_the_env_does():
    env = gymnasium.make("bsmpc_gym:UrbanDrive-v0", scenario="red-light").unwrapped
    expected, now = env.reset(seed=0)[0], env.snapshot()
    network, line = now.town.network, now.town.course.roadway.line
    ends = [min(network.links, key=lambda link: np.hypot(*(link.centre[end] - line[end, :2]))).id for end in (0, -1)]
    users = [
        dict(zip(("x", "y", "yaw", "length", "width"), [*now.poses[slot], *now.sizes[slot]], strict=True))
        | {"id": now.ids[slot], "speed": now.town.speeds[slot], "kind": KINDS[now.town.kinds[slot]]}
        for slot in np.flatnonzero(now.present)
    ]
    lights = {name: STATES[now.town.lights[number]] for name, number in network.signals.items()}
    builder = ObservationBuilder(network, route=ends)
    obs = builder.build(dict(zip(EGO, [*now.ego_pose, now.ego[3]], strict=True)), users, lights=lights)
    assert users and obs in builder.observation_space
    for key in ("ego", "lane_edges", "stop_lines"):
        assert obs[key] == pytest.approx(expected[key], abs=1e-6)
    assert builder.snapshot().states[: len(users)] == pytest.approx(now.states[now.present])


def test_a_light_is_shown_at_its_line_and_a_person_has_a_persons_size():
    person = {"id": 1, "kind": "person", "x": 30.0, "y": 3.0, "yaw": 0.0, "speed": 1.0}
    obs = ObservationBuilder(STREET, route=["before", "after"]).build(EGO, [person], lights={"light": "Red"})
    assert obs["stop_lines"][0, :2] == pytest.approx([50, RED], abs=1)
    assert obs["vehicle_sizes"][0].max() < 1


@pytest.mark.parametrize(
    ("route", "more", "reason"),
    [
        (None, {}, "needs a route"),
        (["before", "nowhere"], {}, "no link 'nowhere'"),
        (["before", "apart"], {}, "no route leads from 'before' to 'apart'"),
        (["before", "after"], {}, "lacks 'light'"),
        (["before", "after"], {"lights": {"light": "red", "lamp": "red"}}, "no signal 'lamp'"),
        (["before", "after"], {"lights": {"light": "blue"}}, "'blue'"),
        (["before", "after"], {"cars": [{"id": 1, "s": 20, "d": 0, "speed": 0}]}, "x, y and yaw"),
        (["before", "after"], {"cars": [EGO | {"id": 1, "kind": "horse"}]}, "'horse'"),
    ],
)
def test_bad_input_names_its_cause(route, more, reason):
    with pytest.raises(InputError, match=reason):
        ObservationBuilder(STREET, route=route).build(EGO, **more)


def test_the_oncoming_lane_is_no_shoulder_where_the_ego_waits():
    network = Network([*STREET.links, Link("back", [(100, 3.5), (0, 3.5)])])
    obs = ObservationBuilder(network, route=["before", "after"]).build(EGO, lights={"light": "red"})
    left = dict(zip(obs["road_s"], obs["lane_edges"][:, -1], strict=True))
    assert left[45] == pytest.approx(1.75) and left[20] > 2
