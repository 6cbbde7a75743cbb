import gymnasium as gym
import numpy as np
from bsmpc_gym import Branch, Plan, PlanOverlay, PredictorWrapper


class Cruise:
    plan = None

    def act(self, obs):
        states = np.tile(obs["ego"], (31, 1))
        states[:, 0] += obs["ego"][3] * 0.1 * np.arange(31)  # s grows with the speed
        self.plan = Plan(branches=(Branch(probability=1.0, states=states, inputs=np.zeros((30, 2))),))
        return np.zeros(2, np.float32)


agent = Cruise()
env = PlanOverlay(PredictorWrapper(gym.make("HighwayOvertake-v0", render_mode="rgb_array")), agent)
obs, info = env.reset(seed=0)
action = agent.act(obs)
frame = env.render()  # the start, with the plan that was made for it
env.close()
