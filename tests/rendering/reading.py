"""Reading a picture back, from its pixels and its text."""

import itertools
from types import SimpleNamespace
from unittest import mock

import numpy as np
from scipy import ndimage

from bsmpc_gym.evaluation.rollout import make_env
from bsmpc_gym.rendering import picture
from bsmpc_gym.rendering.drawing import canvas as text
from bsmpc_gym.rendering.frames.trail import Trail
from bsmpc_gym.rendering.options import ViewOptions

BARE = ViewOptions(hidden=frozenset({"text", "panel", "legend"}))


def record(scenario, agent, steps=1, title="agent", **keywords):
    env = make_env(scenario, **keywords)
    obs, _ = env.reset(seed=0)
    trail = Trail(env.unwrapped.scenario, title, 0)
    for _ in range(steps):
        action = agent.act(obs)
        trail.record(env.unwrapped.snapshot(), obs, agent.plan)
        obs, *_ = env.step(action)
    return trail


def pixels(frame, colour, tolerance=3):
    return np.abs(frame.astype(int) - colour).max(axis=-1) <= tolerance


def extent(frame, colour):
    """Left, right, top and bottom of the scene's patches of a colour, without the specks on blended edges."""
    rows, columns = np.nonzero(ndimage.binary_opening(pixels(frame[picture.HEADER :], colour), np.ones((3, 3))))
    return np.array([columns.min(), columns.max() + 1, rows.min(), rows.max() + 1])


def words(trail, view=None):
    """Every text that is set for the trail's last frame."""
    text.write.cache_clear()
    seen, real = [], text._font

    def font(*style):
        render, size = real(*style).render, real(*style).size
        return SimpleNamespace(render=lambda line, *rest: seen.append(line) or render(line, *rest), size=size)

    font.cache_clear = real.cache_clear
    with mock.patch.object(text, "_font", font):
        picture.draw_array([trail], view or ViewOptions())
    return seen


def assert_legible(canvas):
    rects = [rect for surface, rect in canvas.texts if surface.width]
    inks = [surface.get_bounding_rect().move(rect.topleft) for surface, rect in canvas.texts if surface.width]
    assert all(canvas.rect.contains(rect) for rect in rects)
    assert not [(a, b) for a, b in itertools.combinations(inks, 2) if a.colliderect(b)]
