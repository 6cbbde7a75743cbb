"""``--agent keyboard``."""

import gc

import gymnasium as gym
import numpy as np
import pytest

from bsmpc_gym import InputError, Scenario, make_agent
from bsmpc_gym.rendering.frames.trail import Trail
from bsmpc_gym.rendering.player import driving, window

EMPTY_ROAD = Scenario.from_mapping({"duration": 20, "road": {"lanes": 2}, "ego": {"speed": 20}, "vehicles": []})


@pytest.fixture(autouse=True)
def no_driver_stays():
    yield
    if driving.drivers:
        gc.collect()


@pytest.fixture
def drive(desktop, monkeypatch):
    """Presses keys, drives so many steps, and returns the ego's state."""
    monkeypatch.setattr(window.Window, "_present", lambda self: None)
    agent, env = make_agent("keyboard"), gym.make("HighwayOvertake-v0", scenario=EMPTY_ROAD, render_mode="human")
    desktop.script += [None] * 30 + ["space"]
    obs, _ = env.reset(seed=0)
    assert not desktop.script, "the episode began before the driver was ready"

    def drive(steps, *keys):
        nonlocal obs
        for key in keys:
            desktop.press(key)
        for _ in range(steps):
            obs, *_ = env.step(agent.act(obs))
        return obs["ego"]

    yield drive
    env.close()
    agent = None


def test_the_pedals_act_while_they_are_held(drive):
    assert drive(10)[3] == pytest.approx(20)
    assert drive(15, "right")[4] == pytest.approx(3, abs=0.05)
    faster = drive(15, "release right")[3]
    assert faster > 23 and drive(10)[3] == pytest.approx(faster, abs=0.05)
    assert drive(50, "left")[3] == 0


def test_each_stroke_is_one_lane_and_the_road_is_the_limit(drive):
    assert drive(50, "up", "release up", "up", "release up")[1] == pytest.approx(3.75, abs=0.2)
    assert drive(20, "up", "release up")[1] == pytest.approx(3.75, abs=0.1)
    assert drive(50, "down", "down", "down")[1] == pytest.approx(0, abs=0.2)


def test_while_paused_the_arrows_step_through_the_past(desktop):
    agent, trail, shown = make_agent("keyboard"), Trail(EMPTY_ROAD, ""), window.Window()
    env = gym.make("HighwayOvertake-v0", scenario=EMPTY_ROAD)
    obs, _ = env.reset(seed=0)
    trail.record(env.unwrapped.snapshot())
    desktop.script.append("right")
    shown.show([trail])
    assert shown.playback.step == 1
    np.testing.assert_allclose(agent.act(obs), 0, atol=1e-6)


def test_without_a_window_it_is_refused(desktop):
    agent, env = make_agent("keyboard"), gym.make("HighwayOvertake-v0")
    obs = env.step(agent.act(env.reset(seed=0)[0]))[0]
    with pytest.raises(InputError, match="needs a window"):
        agent.act(obs)


def test_without_a_display_the_command_says_so(bsmpc, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)
    assert bsmpc("run -a keyboard").is_refusal("no display")
    assert bsmpc("compare keyboard idm").is_refusal("no display")
