import gymnasium as gym
from bsmpc_gym import make_agent
from bsmpc_gym.commonroad.writer import write_scenario, write_solution


def drive(scenario):
    env, agent = gym.make("HighwayOvertake-v0", scenario=scenario).unwrapped, make_agent("idm")
    obs, info = env.reset(seed=0)
    snapshots, done = [env.snapshot()], False
    while not done:
        obs, reward, terminated, truncated, info = env.step(agent.act(obs))
        snapshots.append(env.snapshot())
        done = terminated or truncated
    return env.scenario, snapshots


write_scenario("episode.xml", *drive("overtake"))

scenario, snapshots = drive("episode.xml")
write_solution("solution.xml", "episode.xml", None, snapshots)  # None: the first planning problem
