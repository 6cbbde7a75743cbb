"""Train a PPO policy, then set it beside B-SMPC and IDM. It needs the rl extra, and about a minute."""

import argparse
from pathlib import Path

from bsmpc_gym import compare, train

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=500_000, help="actions to train for; the full recipe has 4,000,000")
parser.add_argument("--episodes", type=int, default=60, help="episodes of the comparison")
arguments = parser.parse_args()

policy = Path("my-ppo.zip")
train(policy, "ppo", steps=arguments.steps, resume=policy.exists())
print(compare([policy, "bsmpc", "idm"], episodes=arguments.episodes))
