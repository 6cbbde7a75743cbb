"""What the picture shows, read back from its pixels and its text."""

import itertools
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pygame
import pytest
from scipy import ndimage

from bsmpc_gym import Prediction, Scenario, make_agent
from bsmpc_gym.evaluation.rollout import make_env
from bsmpc_gym.planning.plan import KeepOut, Proposal
from bsmpc_gym.rendering import picture
from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.frames import wording
from bsmpc_gym.rendering.frames.trail import KEPT_FRAMES, Trail
from bsmpc_gym.rendering.options import LAYERS, LEAST_WIDTH, ViewOptions
from bsmpc_gym.rendering.player.playback import Playback, draw_help
from bsmpc_gym.world.recording import Recording

from .reading import BARE, assert_legible, extent, pixels, record, words


def test_cars_are_drawn_to_one_scale_at_their_true_places(scene, forker):
    frame = picture.draw_array([record(scene, forker)], ViewOptions(hidden=frozenset(LAYERS)))
    ego, car = extent(frame, theme.EGO), extent(frame, theme.VEHICLE)
    scale = (car[:2].mean() - ego[:2].mean()) / 30
    assert (ego[1] - ego[0]) / scale == pytest.approx(4.508, abs=0.25)
    assert (car[3] - car[2]) / scale == pytest.approx(1.8, abs=0.25)
    assert (ego[2:].mean() - car[2:].mean()) / scale == pytest.approx(3.75, abs=0.2)  # left is up


def test_a_lane_that_has_closed_during_the_episode_is_drawn_closed(scene):
    def asphalt(lanes):
        env, trail = make_env(scene), Trail(scene, "")
        obs, _ = env.reset(seed=0)
        trail.record(replace(env.unwrapped.snapshot(), lanes=lanes), obs, None, 0.0)
        return (picture.draw_array([trail], BARE) == theme.ASPHALT).all(axis=2).sum()

    closed = replace(scene, road=replace(scene.road, closures=[{"lane": 0, "start": 20}]), vehicles=())
    assert asphalt(closed.roadway.lanes) < 0.9 * asphalt(None)


def test_the_trunk_ends_where_the_branches_begin(scene, forker):
    frame = picture.draw_array([record(scene, forker)], BARE)
    trunk, ahead, car = (extent(frame, colour) for colour in (theme.TRUNK, theme.BRANCHES[0], theme.VEHICLE))
    scale = (car[:2].mean() - trunk[0]) / (30 + 4.508 / 2)
    assert (trunk[1] - trunk[0]) / scale == pytest.approx(25 + 4.508 / 2, abs=0.8)
    assert (ahead[1] - trunk[0]) / scale == pytest.approx(75 + 4.508 / 2, abs=0.8)
    assert 0 < ahead[0] - trunk[1] < 10
    assert extent(frame, theme.BRANCHES[1])[2] < ahead[2] - 3 * scale


@pytest.mark.parametrize("degrees", [90, 180, 250])
def test_a_bend_looks_the_same_at_any_heading_on_the_map(degrees, forker):
    def bend(s):
        cars = [{"s": s + 30, "lane": 1, "speed": 20}]
        tables = {"road": {"curvature": 0.005}, "ego": {"s": s}, "vehicles": cars, "noise": {"process": 0}}
        frame = picture.draw_array([record(Scenario.from_mapping(tables), forker)], BARE)
        return np.array([extent(frame, colour) for colour in (theme.EGO, theme.VEHICLE, theme.BRANCHES[0])])

    assert np.abs(bend(np.radians(degrees) / 0.005) - bend(0)).max() <= 1


def test_edges_are_anti_aliased(scene, forker):
    frame = picture.draw_array([record(scene, forker)], ViewOptions(hidden=frozenset(LAYERS)))
    left, right, top, bottom = extent(frame, theme.EGO)
    assert len(np.unique(frame[picture.HEADER :][top - 2 : bottom + 2, left - 2 : right + 2, 0])) > 30


@pytest.mark.parametrize("layer", LAYERS)
def test_each_layer_shows_something(layer):
    trail = record("cut-in", make_agent("smpc"), 3)
    assert not np.array_equal(
        *(picture.draw_array([trail], ViewOptions(hidden=frozenset(off))) for off in ([], [layer]))
    )


def test_one_branch_can_be_shown_alone(scene, forker):
    frame = picture.draw_array([record(scene, forker)], replace(BARE, branch=1))
    assert pixels(frame, theme.BRANCHES[1]).any()
    assert not pixels(frame, theme.BRANCHES[0]).any()


def test_a_branch_keeps_its_colour_when_it_stops_being_the_likeliest(scene, forker):
    env, trail = make_env(scene), Trail(scene, "")
    obs, _ = env.reset(seed=0)
    for forker.left_probability in (0.3, 0.8):
        action = forker.act(obs)
        trail.record(env.unwrapped.snapshot(), obs, forker.plan)
        obs, *_ = env.step(action)
    before, after = (
        {round(shown.branch.states[-1, 1]): shown.colour for shown in f.branches} for f in trail.until(1, 2)
    )
    assert before == after
    assert len(set(after.values())) == 2


def test_modes_take_the_colour_of_the_branch_that_answers_them(scene, forker):
    env, trail = make_env(scene), Trail(scene, "")
    obs, _ = env.reset(seed=0)
    forker.act(obs)
    keeps, moves_right = np.array([[True, False, False]]), np.array([[False, False, True]])
    branches = tuple(
        replace(branch, modes=modes) for branch, modes in zip(forker.plan.branches, (keeps, moves_right), strict=True)
    )
    trail.record(env.unwrapped.snapshot(), obs, replace(forker.plan, branches=branches, critical=(0,)))
    [frame] = trail.until(0)
    assert {mode.lane: frame.colour_of(mode, ViewOptions()) for mode in frame.modes[0]} == {
        1: theme.BRANCHES[0],
        0: theme.BRANCHES[1],
    }
    assert {"if car 0 keeps lane 1", "if car 0 takes lane 0", "A  70%  lane 0, 25 m/s", "branches in 1.0 s"} <= set(
        words(trail)
    )
    assert pixels(picture.draw_array([trail], BARE), theme.CRITICAL).sum() > 200


def test_a_branch_keeps_its_colour_while_it_answers_the_same_modes(scene, forker):
    env, trail = make_env(scene), Trail(scene, "")
    obs, _ = env.reset(seed=0)
    keeps, moves_right = np.array([[True, False, False]]), np.array([[False, False, True]])
    for tables in ((keeps, moves_right), (moves_right, keeps)):
        action = forker.act(obs)
        branches = tuple(
            replace(branch, modes=modes) for branch, modes in zip(forker.plan.branches, tables, strict=True)
        )
        trail.record(env.unwrapped.snapshot(), obs, replace(forker.plan, branches=branches))
        obs, *_ = env.step(action)
    assert [[wording.letter(shown.badge) for shown in frame.branches] for frame in trail.until(1, 2)] == [
        ["A", "B"],
        ["B", "A"],
    ]


@pytest.fixture
def hedging(scene, forker):
    """Draws the forker's plan, changed by keywords, with its second branch as the way out of the car's lane change."""
    env = make_env(scene)
    obs, _ = env.reset(seed=0)
    forker.act(obs)
    ahead, left = forker.plan.branches
    keeps, moves_right = np.array([[True, False, False]]), np.array([[False, False, True]])
    branches = replace(ahead, modes=keeps), replace(left, modes=moves_right, way_out=True)

    def trail_with(**changes):
        trail, plan = Trail(scene, ""), replace(forker.plan, branches=branches, hedged=((0, 2),), critical=(0,))
        trail.record(env.unwrapped.snapshot(), obs, replace(plan, **changes))
        return trail

    trail_with.branches, trail_with.obs = branches, obs
    return trail_with


def test_each_mode_is_called_answered_or_hedged_and_the_way_out_is_dashed(hedging):
    texts = words(hedging())
    verdicts = {text[:15]: text.rpartition(", ")[2] for text in texts if text.startswith("car 0 in")}
    assert verdicts == {"car 0 in lane 1": "answered", "car 0 in lane 0": "hedged"}
    assert {"W  30%  way out: lane 1, 25 m/s", "if car 0 takes lane 0", "in every answered case"} <= set(texts)
    frame = picture.draw_array([hedging()], ViewOptions(hidden=frozenset(LAYERS) - {"branches"}))
    answer, way_out = (
        ndimage.label(pixels(frame, colour, 40), np.ones((3, 3)))[1] for colour in (theme.BRANCHES[0], theme.WAY_OUT)
    )
    assert answer <= 2 and way_out > 10  # the way out crosses the answer where they part


def test_the_modes_are_those_that_were_planned_on_with_unseen_cars_and_making_room(hedging):
    means, covariances = (hedging.obs[key][:, [0, 1, 2, 0]] for key in ("mode_means", "mode_covariances"))
    odds = np.array([[0.33, 0, 0.07, 0.6], [0.75, 0, 0.25, 0]])
    planned = Prediction(odds, np.concatenate([means, np.add(means, (20, 0))]), np.concatenate([covariances] * 2))
    ahead, way_out = hedging.branches
    gets_room, answers_unseen = replace(ahead, room_from=(0,)), replace(ahead, modes=np.eye(2, 3, 1, bool))
    assert {"car 0 in lane 0: 7%, hedged", "car 0 in lane 1, making room: 60%, answered"} <= set(
        words(hedging(prediction=planned, branches=(gets_room, ahead, way_out)))
    )
    assert "an unseen car in lane 0: 25%, answered" in words(
        hedging(prediction=planned, branches=(ahead, answers_unseen))
    )


@pytest.mark.parametrize(("mode", "rectangles", "area"), [(0, False, np.pi * 20), (-1, False, 80), (0, True, 80)])
def test_a_keep_out_region_has_the_shape_of_its_constraint(hedging, mode, rectangles, area):
    def covered(mode, rectangles):
        shapes = np.tile([50.0, 1.9, 10, 2], (1, 31, 1))
        branch = replace(hedging.branches[0], keep_out=KeepOut(np.zeros(1, int), np.array([mode]), shapes, rectangles))
        branch = replace(branch, states=branch.states[:1])  # so that the ring is at the ego, which is left out below
        on, off = (
            picture.draw_array([hedging(branches=(branch,))], ViewOptions(hidden=frozenset(LAYERS) - shown))
            for shown in ({"regions"}, set())
        )
        return (on != off).any(axis=2)[:, 400:].sum()

    assert covered(mode, rectangles) / covered(mode, True) == pytest.approx(area / 80, abs=0.03)


def test_a_mode_that_a_baseline_leaves_out_is_called_ignored(hedging):
    texts = words(hedging(branches=hedging.branches[:1], hedged=()))
    assert any(text.startswith("car 0 in lane 0") and text.endswith(", ignored") for text in texts)


def test_the_card_names_the_solver_and_the_slack(hedging):
    assert "solver ipopt, slack 0.26 m" in words(hedging(solver="ipopt", slack=0.257))
    assert "no solver answered" in words(hedging(solver="fail-safe", fallback=True))
    assert not any("slack" in text for text in words(hedging()))


def test_a_shield_shows_what_was_proposed_and_what_it_drives(hedging):
    passed, replaced = (words(hedging(proposal=Proposal(1, 30.0), intervened=flag)) for flag in (False, True))
    assert "proposed: lane 1, 30 m/s, let through" in passed and not any("SHIELD" in text for text in passed)
    assert {"proposed: lane 1, 30 m/s, replaced", "SHIELD DRIVES lane 0, 25 m/s"} <= set(replaced)


def test_the_recorded_driver_of_a_car_that_is_taken_over_is_drawn_until_its_track_ends(forker):
    states = np.array([[[12.0, 0, 21, 0, 0]]])
    human = Recording(np.array([7]), np.array([[4.5, 1.8]]), np.ones((1, 1), bool), states, states[..., [0, 1, 4]])
    scene = Scenario(ego={"speed": 20}, recording=human._replace(present=np.zeros((1, 1), bool)), human=human)
    assert {"recorded driver", "human, 21 m/s, 12 m ahead"} <= set(words(record(scene, forker)))
    assert not any(text.startswith("human") for text in words(record(scene, forker, 2)))


@pytest.mark.parametrize("horizon", [10, 55])
def test_any_horizon_is_drawn(horizon):
    trail = record("cut-in", make_agent("bsmpc", horizon=horizon), 2, horizon=horizon)
    assert {len(mode.covariances) for modes in trail.until(1)[0].modes.values() for mode in modes} == {horizon // 10}
    assert_legible(picture.draw([trail], 1, ViewOptions(), picture.natural_size([trail], ViewOptions())))


def test_the_fail_safe_gets_a_sign_even_with_all_layers_off(scene, forker):
    nothing = ViewOptions(hidden=frozenset(LAYERS))
    assert "FAIL-SAFE IS DRIVING" not in words(record(scene, forker), nothing)
    forker.fallback = True
    assert "FAIL-SAFE IS DRIVING" in words(record(scene, forker), nothing)


def test_a_goal_out_of_view_is_pointed_out(forker):
    far = Scenario.from_mapping({"ego": {}, "goal": {"s": [500, 520], "time": [10, 30]}})
    assert "goal 500 m ahead, 10 to 30 s" in words(record(far, forker))


def test_rounding_never_claims_certainty():
    assert [wording.percent(p) for p in (0, 0.001, 0.5, 0.999, 1)] == ["0%", "<1%", "50%", ">99%", "100%"]


@pytest.mark.parametrize(
    ("scenario", "keywords"),
    [
        ("cut-in", {}),
        ("dense", {"n_vehicles": 40, "n_lanes": 4}),
        ("dense", {"n_lanes": 16}),
        (Scenario.from_mapping({"road": {"curvature": -0.03}, "ego": {"speed": 0}, "goal": {"lane": 1}}), {}),
        ("highway/USA_US101-6_1_T-1.xml", {}),
    ],
)
def test_no_text_overlaps_or_is_clipped(scenario, keywords):
    if str(scenario).endswith(".xml"):
        if "BSMPC_COMMONROAD" not in os.environ:
            pytest.skip("BSMPC_COMMONROAD does not name a folder of public CommonRoad files")
        scenario = Path(os.environ["BSMPC_COMMONROAD"], scenario)
    trail = record(scenario, make_agent("bsmpc"), 13, "a very long name\n\0" * 20, **keywords)
    for step, trails, zoom in ((0, [trail], 1), (4, [trail], 0.33), (8, [trail], 3), (12, [trail, trail], 1)):
        view = ViewOptions(zoom)
        least = LEAST_WIDTH, picture.height_around(trails, view, LEAST_WIDTH)
        for size in (least, picture.natural_size(trails, view)):
            assert_legible(picture.draw(trails, step, view, size))


def test_many_branches_stay_legible(scene, forker):
    env, trail = make_env(scene), Trail(scene, "")
    obs, _ = env.reset(seed=0)
    forker.act(obs)
    for count in (2, 3, 32):
        trail.record(env.unwrapped.snapshot(), obs, replace(forker.plan, branches=forker.plan.branches * count))
        assert_legible(picture.draw([trail], 0, ViewOptions(), picture.natural_size([trail], ViewOptions())))
    assert "6 of 64 shown" in words(trail)


def test_the_help_and_the_status_bar_are_legible():
    assert_legible(draw_help())
    busy = Playback(ViewOptions(2, frozenset(LAYERS), 30, 12345), step=100_000, speed=0.25)
    assert_legible(busy.draw_status(LEAST_WIDTH, range(200_000), ""))


def test_text_survives_someone_elses_pygame_quit(scene, forker):
    trail = record(scene, forker)
    for title in ("one", "two", "three"):
        trail.title = title
        picture.draw_array([trail], ViewOptions())
        pygame.quit()


def test_a_long_episode_keeps_only_its_recent_frames(scene, forker):
    trail = record(scene, forker)
    [frame] = trail.until(0)
    for step in range(1, KEPT_FRAMES + 10):
        trail.record(replace(frame.snapshot, time=step / 10))
    assert (trail.first, trail.last) == (10, KEPT_FRAMES + 9)
    assert [past.snapshot.time for past in trail.until(11, 5)] == [1.0, 1.1]


# Full dichromacy in linear RGB, after Machado, Oliveira and Fernandes (2009).
VISIONS = {
    "normal": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


@pytest.mark.parametrize("vision", VISIONS)
def test_branch_colours_differ_under_colour_blindness(vision):
    linear = (np.array([*theme.BRANCHES, theme.WAY_OUT, theme.TRUNK, theme.ASPHALT]) / 255) ** 2.2
    seen = (linear @ np.transpose(VISIONS[vision])).clip(0, 1)
    x, y, z = np.cbrt(seen @ np.transpose([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])).T
    lab = np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(lab, 2)) > 15  # 2 is just noticeable
