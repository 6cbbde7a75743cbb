"""Drive one episode with B-SMPC, and print what it plans once a second."""

import gymnasium as gym

from bsmpc_gym import MPCAgent, PredictorWrapper

agent = MPCAgent()
env = PredictorWrapper(gym.make("HighwayOvertake-v0", scenario="cut-in"))

obs, info = env.reset(seed=0)
steps, done = 0, False
while not done:
    action = agent.act(obs)
    if steps % 10 == 0 and agent.plan is not None:
        s, d, _, speed, _, _ = obs["ego"]
        branches = ", ".join(f"{branch.probability:.0%}" for branch in agent.plan.branches)
        print(f"{obs['time'][0]:3.0f} s   s = {s:5.1f} m   d = {d:4.1f} m   {speed:4.1f} m/s   branches: {branches}")
    obs, reward, terminated, truncated, info = env.step(action)
    steps, done = steps + 1, terminated or truncated

print("collision:", info["collision"])
