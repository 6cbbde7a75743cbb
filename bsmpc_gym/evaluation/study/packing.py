"""Pickling a study's parts for other processes, together with the user's own code."""

import pickle
import site
import sys
import sysconfig
import uuid
from collections.abc import Collection, Iterator
from functools import lru_cache
from types import ModuleType
from typing import Any, TypeAlias

import cloudpickle
from threadpoolctl import threadpool_limits

from bsmpc_gym.evaluation.study.agents import StudyAgent
from bsmpc_gym.evaluation.study.scenarios import StudyScenario
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.imports import allow, allowed

Task: TypeAlias = tuple[StudyAgent, StudyScenario, int]
PackedTask: TypeAlias = tuple[bytes, bytes, int]

_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


def pack_all(tasks: Collection[Task], far: bool) -> Iterator[PackedTask]:
    """Pickle each agent and scenario once, and before any worker starts. ``far`` workers may have other files."""
    parts = {id(part): part for agent, scenario, _ in tasks for part in (agent, scenario)}
    own = [module for name, module in list(sys.modules.items()) if _is_users(name, module)]
    study = uuid.uuid4()  # by which a worker keeps no part from one study to the next
    packed = {key: pickle.dumps((study, allowed(), _pack(part, own, far))) for key, part in parts.items()}
    return ((packed[id(agent)], packed[id(scenario)], seed) for agent, scenario, seed in tasks)


@lru_cache(maxsize=64)
def unpack(packed: bytes) -> Any:
    _, folders, pickled = pickle.loads(packed)
    allow(folders)  # for a module that could not travel along, or that is only imported later
    part = pickle.loads(pickled)
    threadpool_limits(1)  # from now on, and also for the libraries that loading has brought in
    return part


def _pack(part: Any, own: list[ModuleType], far: bool) -> bytes:
    """The user's modules travel along as they are now. Where they cannot, a local worker imports them anew."""
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(part)
    except (TypeError, pickle.PicklingError) as error:
        if far or not own:
            raise InputError(f"{part.label!r} cannot be sent to another process: {error}") from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    return _pack(part, [], far)


def _is_users(name: str, module: Any) -> bool:
    """Whether a module is neither ours, nor Python's, nor installed among the libraries, nor sent along already."""
    taken = name.partition(".")[0] in ("bsmpc_gym", "__main__") or name in cloudpickle.list_registry_pickle_by_value()
    file = str(vars(module).get("__file__")) if type(module) is ModuleType and module.__name__ == name else ""
    return file.endswith(".py") and not (taken or file.startswith(_LIBRARIES))
