"""A town in the viewer and in a still, held against the map and the truth."""

import itertools
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pygame
import pytest
from matplotlib.figure import Figure
from shapely import LineString, MultiLineString, Point, Polygon, union_all

from bsmpc_gym import make_agent
from bsmpc_gym.evaluation.rollout import drive, make_env
from bsmpc_gym.rendering import picture
from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.frames.streets import streets_around
from bsmpc_gym.rendering.frames.trail import Trail
from bsmpc_gym.rendering.options import LAYERS, LEAST_WIDTH, ViewOptions
from bsmpc_gym.rendering.road.camera import Camera
from bsmpc_gym.rendering.still.figure import draw_still
from bsmpc_gym.rendering.still.sketch import sketch_drive
from bsmpc_gym.world.town.network import Network
from bsmpc_gym.world.town.observation import GREEN, RED

from .reading import assert_legible, pixels, words

NO_LAYERS = ViewOptions(hidden=frozenset(LAYERS))


@cache
def driven(name, seed=1, count=180):
    env = make_env(name)
    steps = list(itertools.islice(drive(env, make_agent("bsmpc"), seed), count))
    trail = Trail(env.unwrapped.scenario, "bsmpc", seed)
    for step, after in itertools.pairwise(steps):
        trail.record(step.snapshot, step.obs, after.plan)
    return trail, steps


def alone(trail, snapshot):
    bare = Trail(trail.scenario, "")
    bare.record(snapshot)
    return bare


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_route_is_that_of_the_episode(seed):
    trail, steps = driven("town", seed, 2)
    snapshot, frame = steps[0].snapshot, picture.draw_array([alone(trail, steps[0].snapshot)], NO_LAYERS)
    camera = Camera(trail.scenario, snapshot, pygame.Rect(0, picture.HEADER, 1280, len(frame) - picture.HEADER - 8), 1)
    x, y, yaw = snapshot.ego_pose
    (u, v), (ahead_u, ahead_v) = camera.from_map([(x, y), (x + 5 * np.cos(yaw), y + 5 * np.sin(yaw))]).astype(int)
    assert tuple(frame[v, u]) == theme.EGO and tuple(frame[ahead_v, ahead_u]) == theme.ROUTE and ahead_u > u + 40


def test_modes_follow_the_streets_far_from_the_egos_route_and_after_its_turn():
    trail, steps = driven("left-turn")
    lanes = MultiLineString([link.centre for link in steps[0].snapshot.town.network.links])
    modes = [(frame, mode) for frame in trail.until(999, 999)[::10] for own in frame.modes.values() for mode in own]
    modes = [(frame, mode) for frame, mode in modes if frame.occupied([mode.slot])]
    assert max(abs(mode.path[:, 1]).max() for _, mode in modes) > 50
    for frame, mode in modes:
        assert mode.track[0] == pytest.approx(frame.snapshot.poses[mode.slot, :2], abs=1.0)
        assert all(lanes.distance(Point(place)) < 1.5 for place in mode.track[::10] if max(abs(place)) < 115)


def test_an_oncoming_cars_modes_are_named_by_where_they_lead():
    sides = {}
    for frame in driven("left-turn")[0].until(999, 999):
        for slot, modes in frame.modes.items():
            assert sum(mode.probability for mode in modes) == pytest.approx(1)
            for mode in (mode for mode in modes if frame.snapshot.poses[slot, 0] > 10 and abs(mode.track[-1, 1]) > 12):
                sides.setdefault(mode.name, set()).add("north" if mode.track[-1, 1] > 0 else "south")
    assert sides == {"turns right": {"north"}, "turns left": {"south"}}  # it comes from the east


def test_a_stop_line_has_the_colour_of_its_light_and_the_branch_names_it():
    trail, steps = driven("red-light")
    snapshot = steps[-1].snapshot
    assert snapshot.ego[3] < 0.1 and any("stops at the red light" in text for text in words(trail))
    for state, shown, absent in (
        (RED, theme.RED_LIGHT, theme.GREEN_LIGHT),
        (GREEN, theme.GREEN_LIGHT, theme.RED_LIGHT),
    ):
        lit = replace(snapshot, town=snapshot.town._replace(lights=np.full(2, state)))
        frame = picture.draw_array([alone(trail, lit)], NO_LAYERS)
        assert pixels(frame, shown).sum() > 80 and not pixels(frame, absent).any()


def test_the_ego_is_said_to_wait_for_a_person_at_the_zebra():
    frames = driven("zebra")[0].until(999, 999)
    waits = [(frame, own) for frame in frames for own in frame.branches if own.deed == "waits for"]
    assert waits
    for frame, shown in waits:
        assert frame.snapshot.sizes[shown.other].max() < 1 and frame.snapshot.ego_pose[0] < 0
    assert pixels(picture.draw_array([alone(driven("zebra")[0], waits[0][0].snapshot)], NO_LAYERS), theme.PERSON).any()


def test_a_junction_has_kerbs_all_round_and_no_lines_within():
    network = driven("left-turn")[1][0].snapshot.town.network
    streets = streets_around(network, np.zeros(2), 30)
    paved = union_all([LineString(link.centre).buffer(1.76) for link in network.links])
    lines, junction = MultiLineString(streets.lines), Point(0, 0).buffer(8)
    assert not lines.intersects(paved.buffer(-0.3) & junction)
    assert (paved.boundary & Point(0, 0).buffer(30)).within(lines.buffer(0.7))


def test_far_streets_add_no_shapes():
    def shapes(count):
        links = [{"id": row, "centre": [(-9, 500 * row), (200 * count, 500 * row)]} for row in range(count)]
        return [[shape.tolist() for shape in own] for own in streets_around(Network(links), np.zeros(2), 60)[:4]]

    assert shapes(1) == shapes(9) and len(shapes(1)[1]) == 1


@pytest.mark.parametrize("name", ["left-turn", "zebra"])
def test_no_text_overlaps_in_a_town(name):
    trail = driven(name)[0]
    for step, trails, zoom in ((40, [trail], 1), (70, [trail], 0.33), (90, [trail, trail], 3)):
        view = ViewOptions(zoom)
        for size in (
            (LEAST_WIDTH, picture.height_around(trails, view, LEAST_WIDTH)),
            picture.natural_size(trails, view),
        ):
            assert_legible(picture.draw(trails, step, view, size))


def test_in_a_stored_still_every_car_stands_on_a_street():
    trail, steps = driven("left-turn")
    sketch = json.loads(json.dumps(sketch_drive(trail.scenario, steps)))
    assert any(moment["cars"] for moment in sketch["moments"])
    for moment in sketch["moments"]:
        paved = union_all([Polygon(outline).buffer(0.1) for outline in moment["town"]["roads"]])
        assert all(
            paved.contains(Polygon(own[0])) for own in (moment["ego"], *(car["parts"] for car in moment["cars"]))
        )
    draw_still({"": sketch}, figure := Figure())
    figure.draw_without_rendering()
