"""The picture says why: costs, who is asked for room, ways out, and what the mouse points at."""

import math
from dataclasses import replace

import numpy as np
import pygame
import pytest

from bsmpc_gym import IAIMMKF, Prediction, Scenario, make_agent
from bsmpc_gym.evaluation.rollout import make_env
from bsmpc_gym.planning.plan import Alternative, Maneuver
from bsmpc_gym.rendering import picture
from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.frames.trail import Trail
from bsmpc_gym.rendering.options import LAYERS, LEAST_WIDTH, ViewOptions

from .reading import BARE, assert_legible, extent, pixels, record, words


class SixModes:
    """IAIMM-KF's three modes, and each of them with braking."""

    def __init__(self):
        self.inner = IAIMMKF()

    def reset(self):
        self.inner.reset()

    def predict(self, obs):
        odds, means, spreads = self.inner.predict(obs)
        braking = means - np.outer(1.2 * (0.1 * np.arange(31)) ** 2, (1, 0))
        return Prediction(np.hstack([0.8 * odds, 0.2 * odds]), np.hstack([means, braking]), np.hstack([spreads] * 2))


@pytest.fixture
def planned(scene, forker):
    """A trail with a frame for each function, which changes the forker's plan."""

    def trail_of(*changes):
        env, trail = make_env(scene), Trail(scene, "")
        obs, _ = env.reset(seed=0)
        for change in changes:
            action = forker.act(obs)
            trail.record(env.unwrapped.snapshot(), obs, change(forker.plan))
            obs, *_ = env.step(action)
        return trail

    return trail_of


def with_costs(driven, other):
    return lambda plan: replace(plan, costs=driven, alternative=Alternative(Maneuver(1, 19.0, 3.75), other))


@pytest.mark.parametrize(("other", "said"), [(3.5, True), (20.0, False)])
def test_the_card_says_so_if_the_ego_keeps_to_the_dearer_lane(planned, other, said):
    texts = words(planned(with_costs({"speed": 12.5}, {"speed": other})))
    assert any("too little" in text for text in texts) == said


def test_the_costs_stand_beside_those_of_the_best_other_lane(planned):
    texts = words(planned(with_costs({"speed": 12.5, "my_term": -0.25}, {"speed": 3.5, "my_term": 140})))
    assert {"lane 0, 25 m/s", "lane 1, 19 m/s", "my term", "12.5", "3.5", "\N{MINUS SIGN}0.25", "140"} <= set(texts)
    assert texts[texts.index("total") :][:3] == ["total", "12.2", "144"]
    assert "forbidden" in words(planned(with_costs({"speed": 1.0}, {"speed": 1.0, "mine": math.inf})))


def test_the_smallest_of_too_many_terms_share_a_row(planned):
    costs = {f"a long name for term {number}": float(number) for number in range(30)}
    trail = planned(with_costs(costs, costs | {"odd": math.nan}))
    assert {"29.0", "435"} <= set(words(trail)) and any(text.endswith(" others") for text in words(trail))
    for trails in ([trail], [trail, trail]):
        least = LEAST_WIDTH, picture.height_around(trails, ViewOptions(), LEAST_WIDTH)
        assert_legible(picture.draw(trails, 0, ViewOptions(), least))


def asking(belief, slots=(0,)):
    def change(plan):
        stays, merges = plan.branches
        branches = stays, replace(merges, room_from=slots)
        return replace(plan, branches=branches, asked=slots, beliefs=dict.fromkeys(slots, belief))

    return change


def test_the_asked_car_is_marked_and_both_answers_are_named(planned):
    trail = planned(asking(0.6))
    assert {"asking car 0 for room: 60%", "if car 0 makes room", "if car 0 makes no room"} <= set(words(trail))
    assert pixels(picture.draw_array([trail], BARE), theme.ASKED).sum() > 200
    assert not pixels(picture.draw_array([planned(lambda plan: plan)], BARE), theme.ASKED).any()


def test_the_belief_is_charted_over_time(planned):
    def heights(*beliefs):
        trail = planned(*map(asking, beliefs))
        panel = picture.draw_array([trail], ViewOptions(hidden=frozenset({"legend"})))[-picture.PANEL :]
        rows, columns = np.nonzero(pixels(panel, theme.ASKED, 30))
        return rows[columns == columns.min()].mean(), np.median(rows)

    (start, rises), (same_start, falls) = heights(0.5, 0.5, 0.9, 0.9), heights(0.5, 0.5, 0.1, 0.1)
    assert start == pytest.approx(same_start, abs=2) and rises < start - 10 and falls > start + 10


def test_slots_and_modes_that_the_observation_lacks_are_passed_over(planned):
    def change(plan):
        branches = tuple(replace(branch, modes=np.eye(9, 7, dtype=bool)) for branch in plan.branches)
        return asking(0.5, (8, -3))(replace(plan, branches=branches, hedged=((0, 2), (8, 6)), critical=(8,)))

    claims = ("asking", "room", "answered", "ignored", ", hedged")
    assert not [text for text in words(planned(change)) if any(claim in text for claim in claims)]


@pytest.mark.parametrize("case", ["beneath a branch", "never parts", "stands still", "last of many"])
def test_a_way_out_is_always_seen_in_the_legends_colour(planned, case):
    def change(plan):
        ahead = plan.branches[0]
        states = np.tile(ahead.states[0], (31, 1)) if case == "stands still" else ahead.states
        branches = *[ahead] * (20 if case == "last of many" else 1), replace(ahead, states=states, way_out=True)
        return replace(plan, branches=branches, branching_step=29 if case == "never parts" else 9)

    trail = planned(change)
    road = picture.draw_array([trail], ViewOptions(hidden=frozenset(LAYERS) - {"branches"}))
    legend = picture.draw_array([trail], ViewOptions())[-30:]
    assert pixels(road, theme.WAY_OUT).sum() > 20 and pixels(legend, theme.WAY_OUT).sum() > 20
    assert sum("way out: " in text for text in words(trail)) == 2  # beside the road, and on the card


@pytest.mark.parametrize(("lanes", "curvature"), [(3, 0), (6, 0.004)])
def test_labels_leave_the_road_free_among_six_modes_and_twenty_cars(lanes, curvature, monkeypatch):
    cars = [{"s": 8 + 5 * number, "lane": number % lanes, "speed": 20} for number in range(20)]
    tables = {"road": {"lanes": lanes, "curvature": curvature}, "ego": {"lane": 1, "speed": 20}, "vehicles": cars}
    trail = record(Scenario.from_mapping(tables), make_agent("bsmpc"), 2, predictor=SixModes())
    view = ViewOptions(hidden=frozenset({"panel", "legend"}))
    road = pixels(picture.draw_array([trail], ViewOptions(hidden=frozenset(LAYERS))), theme.ASPHALT, 0)
    canvas = picture.draw([trail], 1, view, picture.natural_size([trail], view))
    plates = [rect for _, rect in canvas.texts if rect.width > 50 and rect.top > picture.HEADER]
    assert 3 <= len(plates) <= 10
    assert all(road[rect.top : rect.bottom, rect.left : rect.right].mean() < 0.02 for rect in plates)
    assert_legible(canvas)


def test_the_mouse_names_all_of_a_cars_modes_and_a_branch(scene, forker):
    trail = record(scene, forker, predictor=SixModes())
    frame = picture.draw_array([trail], ViewOptions(hidden=frozenset(LAYERS) - {"branches"}))

    def tooltip(colour):
        left, right, top, bottom = extent(frame, colour)
        pointer = (left + right) // 2, picture.HEADER + (top + bottom) // 2
        return set(words(trail, replace(BARE, pointer=pointer))) - set(words(trail, BARE))

    about_car = tooltip(theme.VEHICLE)
    assert {"car 0, 20.0 m/s", "4.5 m by 1.8 m, 30 m ahead"} <= about_car
    assert sum(text.startswith("lane ") for text in about_car) == 4  # it has no lane to its left
    assert tooltip(theme.BRANCHES[0]) == {"A  70%  lane 0, 25 m/s"}
    assert words(trail, replace(BARE, pointer=(5, picture.HEADER + 5))) == words(trail, BARE)


def test_the_window_follows_the_mouse_until_it_leaves(desktop, scene):
    env = make_env(scene, render_mode="human")
    env.reset(seed=0)
    for kind, more in ((pygame.MOUSEMOTION, {"pos": (300, 90)}), (pygame.WINDOWLEAVE, {})):
        pygame.event.post(pygame.Event(kind, window=desktop.windows()[0], **more))
        env.step(np.zeros(2))
    scale = desktop.shown[0].size[0] / desktop.windows()[0].size[0]  # a small desktop shows a scaled picture
    before, over, after = (shown.view.pointer for shown in desktop.shown)
    assert before is after is None and over == (round(300 * scale), round(90 * scale))


def test_cars_with_agents_and_their_collision_are_marked(scene, forker):
    cars = [{"s": 20, "lane": 1, "speed": 20, "agent": "idm"}, {"s": 50, "lane": 1, "speed": 20}]
    trail = record(Scenario.from_mapping({"ego": {}, "vehicles": cars}), forker)
    assert pixels(picture.draw_array([trail], BARE), theme.DRIVEN).sum() > 200 and "car with an agent" in words(trail)
    trail.record(replace(trail.until(0)[0].snapshot, other_collisions=((0, 1),)))
    assert "car 0 hit car 1" in words(trail) and "COLLISION" not in words(trail)
    assert pixels(picture.draw_array([trail], BARE), theme.ALARM).sum() > 400


@pytest.mark.parametrize(("size", "s"), [((0.2, 0.5), 30), ((300, 3), 170)])
def test_a_person_and_a_work_zone_are_seen_and_named(scene, forker, size, s):
    trail = record(scene, forker)
    snapshot = trail.until(0)[0].snapshot
    snapshot.sizes[0], snapshot.states[0, 0], snapshot.poses[0, 0] = size, s, s
    trail.record(snapshot)
    assert pixels(picture.draw_array([trail], BARE), theme.VEHICLE, 20).sum() > 30
    assert "car 0, 20 m/s" in words(trail)


def test_a_slower_branch_in_the_same_lane_shows_beside_the_likelier_one(planned):
    def change(plan):
        ahead, other = plan.branches
        states = ahead.states.copy()
        states[10:, 0], states[10:, 3] = np.linspace(states[10, 0], states[25, 0], 21), 18
        return replace(plan, branches=(ahead, replace(other, states=states)))

    trail = planned(change)
    assert pixels(picture.draw_array([trail], BARE), theme.BRANCHES[1]).any(axis=0).sum() > 250
    assert words(trail).count("B") == 2  # on its card, and at the end of its speed


def test_a_card_with_nothing_to_show_is_left_out(planned):
    bare, costed = (set(words(planned(change))) for change in (lambda plan: plan, with_costs({"speed": 1.0}, {})))
    assert "Costs" in costed - bare and "Planning time" not in bare and {"Speed", "Acceleration"} <= bare
