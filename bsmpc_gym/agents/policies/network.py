"""The network of any stable-baselines3 algorithm, rebuilt for acting alone."""

import inspect
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from bsmpc_gym.agents.policies.archive import Archive
from bsmpc_gym.agents.policies.unpickling import one_line
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.imports import require_extra
from bsmpc_gym.world.conventions import Array


class Network:
    """A policy's class, with its keywords and weights. It never changes, so copies of an agent share it."""

    def __init__(self, archive: Archive) -> None:
        require_extra("rl")
        import torch

        self._archive = archive
        try:
            self.observation_space = _as_space(archive.read("observation_space"))
            self.action_space = _as_space(archive.read("action_space"))
            kind, keywords = archive.read("policy_class"), dict(archive.read("policy_kwargs"))
            if archive.read("use_sde"):
                keywords["use_sde"] = True
            if "lr_schedule" in inspect.signature(kind).parameters or hasattr(kind, "_build"):
                keywords["lr_schedule"] = lambda _: 0.0
            with torch.random.fork_rng(devices=[]):  # the first weights are drawn at random
                self._policy = kind(self.observation_space, self.action_space, **keywords)
            self._policy.load_state_dict(archive.tensors("policy.pth")["policy.pth"])
        except InputError:
            raise
        except Exception as error:  # a damaged file, or a class of the user's, can raise anything
            raise InputError(f"its network cannot be rebuilt: {one_line(error)}") from None
        self.takes_masks = "action_masks" in inspect.signature(self._policy.predict).parameters

    def choose(self, inputs: Any, memory: Any, masks: Array | None) -> tuple[Array, Any]:
        """The deterministic action, and what a recurrent network remembers. ``memory`` starts as None."""
        keywords = {"action_masks": masks} if self.takes_masks else {}
        return self._policy.predict(inputs, memory, np.array([memory is None]), deterministic=True, **keywords)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self._archive,)


def _as_space(record: Any) -> spaces.Space:
    match type(record).__name__:
        case "Box":
            return spaces.Box(np.asarray(record.low), np.asarray(record.high), dtype=record.low.dtype)
        case "Discrete":
            return spaces.Discrete(record.n, start=record.start)
        case "MultiBinary":
            return spaces.MultiBinary(record.n)
        case "Dict":
            return spaces.Dict([(key, _as_space(part)) for key, part in record.spaces.items()])
    raise InputError(f"the policy has a space of the kind {type(record).__name__}, which no env of this package has")
