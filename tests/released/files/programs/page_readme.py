import gymnasium as gym
from bsmpc_gym import PlanOverlay, PredictorWrapper, make_agent

agent = make_agent("bsmpc")  # or nmpc, smpc, bmpc, bsmpc-nosc, bsmpc-nodtw, idm, "agents/ppo.zip"
env = PlanOverlay(PredictorWrapper(gym.make("HighwayOvertake-v0", render_mode="human")), agent)

obs, info = env.reset(seed=0)
done = False
while not done:
    obs, reward, terminated, truncated, info = env.step(agent.act(obs))
    done = terminated or truncated
