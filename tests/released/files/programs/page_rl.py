from stable_baselines3 import A2C
from stable_baselines3.common.env_util import make_vec_env

from bsmpc_gym import FeatureWrapper, ManeuverWrapper, PredictorWrapper, make_agent, save_policy


def wrap(env):
    return FeatureWrapper(ManeuverWrapper(PredictorWrapper(env), discrete=True), predictions=True)


envs = make_vec_env("bsmpc_gym:HighwayOvertake-v0", n_envs=2, wrapper_class=wrap)
model = A2C("MlpPolicy", envs).learn(200)
save_policy(model, "a2c.zip")
agent = make_agent("a2c.zip")
