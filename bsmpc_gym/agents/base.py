"""What every agent is."""

from typing import Protocol, runtime_checkable

from bsmpc_gym.world.conventions import Array
from bsmpc_gym.world.observation import Observation


@runtime_checkable
class Agent(Protocol):
    """Anything with ``act`` can be run, compared and watched.

    Two members are optional: ``reset()``, which is called before each episode, and ``plan``, the latest `Plan`,
    which is drawn and scored.
    """

    def act(self, obs: Observation) -> Array:
        """The action for this observation: jerk and steering rate, each within [-1, 1]."""
