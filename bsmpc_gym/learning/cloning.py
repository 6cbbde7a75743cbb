"""A warm start for PPO by DAgger (Ross et al., 2011): the policy drives, and learns what an expert would have done."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from bsmpc_gym.learning.town_env import TownTrainingEnv

CLONED_SHARE = 0.25  # of a run's steps
CLONE_NOISE = 0.15  # the standard deviation of its exploration: more would undo what it has been shown
ROUNDS, EPOCHS, BATCH = 10, 10, 256


def clone(model: Any, envs: TownTrainingEnv, steps: int, seed: int) -> Iterator[int]:
    """Fit a model's policy to the envs' advice, and its values to their rewards. Yields the steps after each round."""
    policy, length = model.policy, max(steps // (ROUNDS * envs.num_envs), 1)
    weights = [weight for name, weight in policy.named_parameters() if name != "log_std"]
    optimiser, rounds = torch.optim.AdamW(weights, weight_decay=0.1), []
    envs.seed(seed + envs.num_envs)
    features = envs.reset()
    for index in range(ROUNDS):
        examples, features = _drive(model, envs, features, length, experts_share=0.5**index)
        rounds.append(examples)
        seen, advice, returns = (torch.cat(part) for part in zip(*rounds, strict=True))
        optimiser.param_groups[0]["lr"] = 1e-3 * (1 - index / ROUNDS)
        for _ in range(EPOCHS):
            for batch in torch.randperm(len(seen)).split(BATCH):
                values, likelihood, _ = policy.evaluate_actions(seen[batch], advice[batch])
                optimiser.zero_grad()
                ((values.flatten() - returns[batch]) ** 2 - likelihood).mean().backward()
                optimiser.step()
        yield len(seen)


@torch.no_grad()
def _drive(model: Any, envs: TownTrainingEnv, features: Any, length: int, experts_share: float) -> tuple[Any, Any]:
    """The features, advice and returns of so many steps of each env, and the features to go on from."""
    policy, rows, returns = model.policy, [], []
    for _ in range(length):
        seen, advice = torch.as_tensor(features), torch.as_tensor(np.array(envs.get_attr("advice")))
        actions, values, _ = policy(seen)
        by_expert = torch.rand(envs.num_envs) < experts_share
        actions[by_expert] = advice[by_expert]
        features, rewards, ended, infos = envs.step((actions.clip(-1, 1) if actions.ndim > 1 else actions).numpy())
        cut_off = np.array([info["TimeLimit.truncated"] for info in infos])
        rows.append((seen, advice, rewards, ended, cut_off * values.flatten().numpy()))
    later = policy.predict_values(torch.as_tensor(features)).flatten().numpy()
    for _, _, rewards, ended, after_the_end in reversed(rows):
        later = rewards + model.gamma * np.where(ended, after_the_end, later)
        returns.append(torch.as_tensor(later))
    return [torch.cat(part) for part in ([row[0] for row in rows], [row[1] for row in rows], returns[::-1])], features
