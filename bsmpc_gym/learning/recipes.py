"""How each algorithm is trained."""

from typing import Any, NamedTuple

from stable_baselines3.common.utils import LinearSchedule
from torch import nn

from bsmpc_gym.agents.actions import ActionKind
from bsmpc_gym.envs.catalog import DEFAULT_SCENARIO
from bsmpc_gym.learning.shaping import Shaping
from bsmpc_gym.world.conventions import DT
from bsmpc_gym.world.road import Bend, Closure, Road
from bsmpc_gym.world.scenario import Ego, Scenario
from bsmpc_gym.world.vehicles import Traffic

FORESIGHT = 6.0  # s, the time constant of the discount
SHAPING = Shaping(shortfall=1.0, crash=1.0, slow_lane=1.0)

# The default traffic of 0.1.0, in which its runs are resumed.
FIRST_MIX = (
    DEFAULT_SCENARIO,
    Scenario(
        name="slow traffic",
        duration=15,
        road=Road(bends=(Bend(s=120, curvature=0.003), Bend(s=200, curvature=-0.003), Bend(s=280, curvature=0))),
        ego=Ego(speed=20),
        traffic=Traffic(count=4, speed=(0, 24), spacing=60, reactive=True),
    ),
    Scenario(
        name="busy traffic",
        duration=20,
        road=Road(lanes=3, closures=(Closure(lane=0, start=220, end=260), Closure(lane=2, start=450))),
        ego=Ego(lane=1),
        traffic=Traffic(count=10, speed=(14, 25), spacing=30, reactive=True),
    ),
)


class Recipe(NamedTuple):
    steps: int  # actions of the policy, over all envs
    n_envs: int
    actions: tuple[ActionKind, ...]  # the kinds that the algorithm can learn; the first is its default
    hold: int  # steps of the env for each maneuver
    keywords: dict[str, Any]  # of the stable-baselines3 class


RECIPES = {
    "ppo": Recipe(
        steps=4_000_000,
        n_envs=768,
        actions=("continuous", "discrete", "raw"),
        hold=3,
        keywords={
            "n_steps": 16,
            "batch_size": 1024,
            "n_epochs": 3,
            "learning_rate": LinearSchedule(1e-3, 2e-5, 1.0),
            "gae_lambda": 0.9,
            "ent_coef": 0.003,
            "policy_kwargs": {"net_arch": [128, 128], "activation_fn": nn.ReLU, "log_std_init": -0.5},
        },
    ),
    "sac": Recipe(
        steps=400_000,
        n_envs=64,
        actions=("continuous", "raw"),
        hold=3,
        keywords={
            "buffer_size": 300_000,
            "learning_starts": 10_000,
            "gradient_steps": 2,
            "learning_rate": LinearSchedule(1e-3, 1e-4, 1.0),
            "tau": 0.02,
            "n_steps": 3,
            "ent_coef": "auto_0.02",
            "policy_kwargs": {"net_arch": [128, 128]},
        },
    ),
    "dqn": Recipe(
        steps=800_000,
        n_envs=64,
        actions=("discrete",),
        hold=4,
        keywords={
            "buffer_size": 300_000,
            "learning_starts": 10_000,
            "batch_size": 256,
            "train_freq": 1,
            "gradient_steps": 2,
            "learning_rate": LinearSchedule(7e-4, 2e-5, 1.0),
            "target_update_interval": 8_000,
            "n_steps": 3,
            "exploration_fraction": 0.3,
            "exploration_final_eps": 0.02,
            "policy_kwargs": {"net_arch": [128, 128]},
        },
    ),
}

# A town's envs step one at a time, so there are fewer of them, and fewer steps.
TOWN_RECIPES = {name: recipe._replace(steps=200_000, n_envs=16) for name, recipe in RECIPES.items()}
TOWN_RECIPES["ppo"] = TOWN_RECIPES["ppo"]._replace(
    keywords=RECIPES["ppo"].keywords
    | {"n_steps": 256, "batch_size": 512, "learning_rate": LinearSchedule(2e-4, 1e-5, 1.0), "ent_coef": 0.0}
)


def discount(hold: int) -> float:
    """The discount for each action, such that the foresight in seconds is the same for every ``hold``."""
    return 1 - hold * DT / FORESIGHT
