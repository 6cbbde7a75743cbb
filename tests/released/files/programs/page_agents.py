import gymnasium as gym
from bsmpc_gym import PredictorWrapper, make_agent

env = PredictorWrapper(gym.make("HighwayOvertake-v0"))
agent = make_agent("bsmpc", headway=1.5)

obs, info = env.reset(seed=0)
action = agent.act(obs)
for branch in agent.plan.branches:
    print(f"{branch.probability:.0%}", branch.maneuver)
