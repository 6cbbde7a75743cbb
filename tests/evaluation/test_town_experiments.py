from dataclasses import replace

import numpy as np
import pytest

from bsmpc_gym import ConstantVelocity, Scenario, compare
from bsmpc_gym.envs.cases.turn import LeftTurn
from bsmpc_gym.envs.town.traffic import SimulatedTraffic
from bsmpc_gym.evaluation.comparison import design_study
from bsmpc_gym.evaluation.experiments import left_turn, town
from bsmpc_gym.evaluation.report.sample import Sample
from bsmpc_gym.evaluation.study.request import Request
from bsmpc_gym.support.checks import InputError


class Coasting:
    def act(self, obs):
        return np.zeros(2)


def oncoming_car(case, seed):
    """Its x, y, yaw and speed at each step, while the ego stays where it starts."""
    traffic, bodies = SimulatedTraffic(case.scenario().town, seed), []
    for step in range(1, 150):
        traffic.advance(step / 10, traffic.start[0])
        bodies += traffic.users().bodies[:, :4].tolist()
    return np.array(bodies)


def test_the_oncoming_car_turns_as_often_as_the_case_says():
    turned = [oncoming_car(LeftTurn(0.8, 4.0), seed)[-1, 1] < 0 for seed in range(60)]
    assert np.mean(turned) == pytest.approx(0.8, abs=0.15)


def test_the_harder_a_driver_slows_the_later_the_turn_shows_and_it_is_taken_alike():
    cars = [oncoming_car(LeftTurn(1, slowing), 3) for slowing in left_turn.CUES]
    onsets = [car[np.argmax(car[:, 3] < car[0, 3] - 1), 0] for car in cars]
    assert (np.diff(onsets) < -5).all()
    assert np.ptp([car[:, 3].min() for car in cars]) < 0.1


def test_no_two_cells_of_the_sweep_share_a_seed():
    study = design_study(Request("idm", None, 3, None, None, {}, {}, None), "left-turn")
    assert sorted(seed for cell in study.scenarios for seed in cell.seeds) == list(range(10_000, 10_027))


def test_branches_are_said_to_help_only_where_the_sample_shows_it():
    def sentence(gain):
        noise = np.random.default_rng(0).normal(0, 0.1, (2, 2, 20))
        noise -= noise.mean(axis=2, keepdims=True)
        rows = [
            {"agent": agent, "scenario": cue, "cue": cue, "chance": 50, "seed": seed, "caused_braking": 0}
            | {"completed": True, "arrived": True, "seconds": 15 + noise[a, c, seed] - gain * (a == c == 0)}
            for a, agent in enumerate(("bsmpc", "smpc"))
            for c, cue in enumerate(("late", "early"))
            for seed in range(20)
        ]
        return left_turn.worth_of_branches(Sample(None, rows))

    assert sentence(0).startswith("This sample cannot tell")
    assert "arrives sooner where the turn shows late and its chance is 50 % (14.00 against 15.00 s)" in sentence(1)
    assert "early" not in sentence(1) and "arrives later where" in sentence(-1)


def test_the_scorecard_counts_a_driver_who_ignores_the_light(tmp_path):
    ego = {"origin": "west", "destination": "east", "start": 50, "speed": 10}
    scene = Scenario(60.0, town={"control": "lights", "amber_at": 0.0, "ego": ego})
    results = compare([Coasting, "idm"], scene, experiment="town", episodes=1, progress=False, out=tmp_path)
    reckless, idm = results.report().tables[0].rows
    assert (reckless["Red lights run"], idm["Red lights run"]) == ("1", "0")
    assert float(reckless["Time to arrive s"]) == pytest.approx((130 + 40 - 50 - 4.5) / 10, abs=0.2)
    assert float(idm["Time to arrive s"]) > 24  # the light is green again by then
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index('<dl class="verdict">') < page.index("<img") < page.index("<table>")


def test_the_scorecard_refuses_a_highway_and_its_scenes_are_towns():
    with pytest.raises(InputError, match="cut-in is no town"):
        compare("idm", [*town.SCENES, "cut-in"], experiment="town")


def forecasts(predictor, turns):
    """Of one car, which the ego meets only after the episode."""
    scene = LeftTurn(turns).scenario()
    scene = replace(
        scene,
        duration=6.0,
        noise={"measurement": 0},
        town=replace(
            scene.town,
            ego={"origin": "west", "destination": "north", "start": 60, "speed": 0},
            users=[replace(scene.town.users[0], start=62, speed=10)],
        ),
    )
    results = compare(Coasting, scene, experiment="predictor", episodes=1, predictor=predictor, progress=False)
    return results.sheet("positions"), {row["group"]: row for row in results.sheet("road-users")}


def test_in_town_errors_are_metres_on_the_map_though_the_route_turns():
    positions, groups = forecasts("oracle", turns=1)
    assert max(row["error"] for row in positions) < 0.01
    assert groups["Vehicles that turn"]["straight_error"] > 3

    _, groups = forecasts(ConstantVelocity(), turns=0)
    assert list(groups) == ["Other moving vehicles"]
    assert groups["Other moving vehicles"]["straight_error"] < 0.01  # on the map it does keep its velocity
    assert groups["Other moving vehicles"]["error"] > 1  # which it does not in the frame of the ego's turn
