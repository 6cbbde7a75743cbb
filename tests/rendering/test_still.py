"""The figure of a drive, read back from what Matplotlib is told to draw."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from shapely import Polygon

from bsmpc_gym import Prediction, Scenario
from bsmpc_gym.evaluation.rollout import drive, make_env
from bsmpc_gym.rendering.still import figure as still
from bsmpc_gym.rendering.still.sketch import sketch_drive


def sketch(agent, tables, **moments):
    scene = Scenario.from_mapping({"duration": 3, "ego": {"speed": 25}, "noise": {"process": 0}} | tables)
    return json.loads(json.dumps(sketch_drive(scene, list(drive(make_env(scene), agent, 0)), **moments)))


def drawn(sketches):
    figure = Figure(layout="constrained")
    still.draw_still(sketches, figure)
    figure.draw_without_rendering()
    return figure


@pytest.mark.parametrize("curvature", [0, 0.004])
def test_cars_have_their_true_shape_and_distance_on_the_page(forker, curvature):
    lorry = {"s": 40, "lane": 0, "speed": 25, "length": 16.5, "width": 2.5}
    road = drawn({"": sketch(forker, {"vehicles": [lorry], "road": {"curvature": curvature}}, times=[0])}).axes[0]
    bodies = {to_hex(patch.get_facecolor()): Polygon(patch.get_verts()) for patch in road.patches}
    ego, car = bodies[still.INK], bodies[still.CAR]
    scale = ego.envelope.centroid.distance(car.envelope.centroid) / 40
    for body, size in ((ego, [1.61, 4.508]), (car, [2.5, 16.5])):
        sides = np.hypot(*np.diff(body.minimum_rotated_rectangle.exterior.coords, axis=0).T)
        assert np.sort(sides[:2]) / scale == pytest.approx(size, rel=0.02)


def test_each_moment_shows_the_plan_that_was_made_then(forker):
    moments = sketch(forker, {}, until=2.5)["moments"]
    assert [moment["time"] for moment in moments] == [0.5, 1.5, 2.5]
    for moment in moments:
        body = Polygon(moment["ego"][0]).envelope
        assert moment["branches"][0]["path"][0] == pytest.approx(body.centroid.coords[0], abs=0.5)
        assert [branch["label"] for branch in moment["branches"]] == ["70%  lane 0, 25 m/s", "30%  lane 1, 25 m/s"]


def test_the_modes_are_those_of_the_plans_own_prediction(forker):
    class Doubter:
        def act(self, obs):
            action, means = forker.act(obs), obs["mode_means"][:, :1] * (0, 1) + np.outer(np.arange(31), (1, 0))
            self.plan = replace(forker.plan, prediction=Prediction(np.ones((1, 1)), means, obs["mode_covariances"]))
            return action

    [mode] = sketch(Doubter(), {"vehicles": [{"s": 40, "lane": 1, "speed": 20}]}, times=[0])["moments"][0]["modes"]
    assert np.ptp(mode["path"], axis=0)[0] == pytest.approx(30)


def test_a_collision_is_among_the_moments_and_is_named(forker):
    crash = sketch(forker, {"vehicles": [{"s": 30, "lane": 0, "speed": 0}]})
    last = crash["moments"][-1]
    assert Polygon(last["ego"][0]).intersects(Polygon(last["cars"][0]["parts"][0]))
    assert [road.get_title("right") for road in drawn({"": crash}).axes[:4]] == ["", "", "", "COLLISION"]


def test_a_title_stays_text(forker):
    title, one = r"$\nonsense$ _x", sketch(forker, {"duration": 0.1})
    figure = drawn({title: one, "_hidden\0": one})
    assert [text.get_text() for text in figure.axes[-2].get_legend().get_texts()] == [title, "_hidden"]
