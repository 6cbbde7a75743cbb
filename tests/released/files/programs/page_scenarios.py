import dataclasses

import gymnasium as gym
from bsmpc_gym import Scenario, load_scenario

truck_ahead = Scenario(
    duration=10,
    ego={"lane": 0, "speed": 27},
    vehicles=[{"s": 60, "lane": 0, "speed": 22, "length": 16, "width": 2.5}],
)
env = gym.make("HighwayOvertake-v0", scenario=truck_ahead)

exact_cut_in = dataclasses.replace(load_scenario("cut-in"), noise={"measurement": 0})
