"""Agents by name or from a file."""

import os
import pkgutil
from pathlib import Path
from typing import Any

from bsmpc_gym.agents.base import Agent, is_model
from bsmpc_gym.planning.settings import migrated
from bsmpc_gym.support.checks import InputError, choose
from bsmpc_gym.support.files import read_toml
from bsmpc_gym.support.imports import allow_module, instantiate
from bsmpc_gym.support.paths import blaming, user_path

FORMAT_VERSION = 1

LAST_STEP = 80  # the largest `branching_step`; the planner clips it to its horizon, so the branches never part

# The MPC agents are one pipeline; these are their switches.
MPC_AGENTS: dict[str, dict[str, Any]] = {
    "bsmpc": {},
    "nmpc": {"scenarios": "likeliest", "chance_constraints": False},
    "smpc": {"branching_step": LAST_STEP},
    "smpc-joint": {"scenarios": "joint"},
    "bmpc": {"chance_constraints": False},
    "bsmpc-nosc": {"scenarios": "listed"},
    "bsmpc-nodtw": {"branching_step": 2},
}
PAPER_AGENTS = ("paper-bsmpc", "paper-nmpc", "paper-smpc", "paper-bmpc", "paper-bsmpc-nosc", "paper-bsmpc-nodtw")
OWN_DRIVERS = ("sumo", "highway-env")  # each leaves the driving to that simulator
_CLASSES = {  # each is imported when it is first needed
    **dict.fromkeys(MPC_AGENTS, "agents.mpc:MPCAgent"),
    **dict.fromkeys(PAPER_AGENTS, "agents.paper:PaperAgent"),
    "idm": "agents.idm:IDMAgent",
    "fsm": "agents.fsm:FSMAgent",
    "keyboard": "agents.keyboard:KeyboardAgent",
    **dict.fromkeys(OWN_DRIVERS, "simulators.base:OwnDriver"),
}
AGENT_NAMES = tuple(_CLASSES)
ALGORITHMS = ("ppo", "sac", "dqn")  # of `bsmpc train`, which people take for agents


def make_agent(spec: str | os.PathLike[str] | Any, *, trust: bool = False, **settings: Any) -> Agent:
    """Make an agent from a name, a settings file (``.toml``), a policy (``.zip`` or a model) or ``module:Class``.

    The names are ``bsmpc``, ``nmpc``, ``smpc``, ``smpc-joint``, ``bmpc``, ``bsmpc-nosc``, ``bsmpc-nodtw``, ``idm``
    and ``fsm``. Keywords override a file's settings, and go to the constructor of a class of your own.
    A file that would run code is refused, unless ``trust`` is true.
    """
    if is_model(spec):
        return _named(_from_policy(spec, settings, trust), type(spec).__name__)
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"an agent is given by its name or its path, not by a {type(spec).__name__}")
    text, path = os.fspath(spec), user_path(spec)
    if path.suffix.lower() == ".toml":
        return _named(_from_file(path, settings, trust), path.name)
    if path.suffix.lower() == ".zip":
        return _named(_from_policy(path, settings, trust), path.name)
    if ":" in text:
        return _from_class(text, settings)
    if path.suffix:
        raise InputError(f"{path}: an agent file must end in .toml or .zip; give a class as module:Class")
    return _named(_from_name(text, settings), choose("agent", text, AGENT_NAMES))


def policy_named_in(path: Path) -> Path | None:
    """The policy that an agent file gives as its ``agent``, which counts from that file's folder."""
    named = {key.lower(): value for key, value in read_toml(path, FORMAT_VERSION).items()}.get("agent")
    return path.parent / user_path(named) if isinstance(named, str) and named.lower().endswith(".zip") else None


def _named(agent: Agent, name: str) -> Agent:
    vars(agent)["name"] = name
    return agent


def _from_policy(source: Any, settings: dict[str, Any], trust: bool) -> Agent:
    from bsmpc_gym.agents.policies.policy import PolicyAgent

    return PolicyAgent(source, trust=trust, **settings)


def _from_name(name: str, settings: dict[str, Any]) -> Agent:
    if name.lower() in ALGORITHMS:
        shipped = ", or the repository's agents/ppo.zip" if name.lower() == "ppo" else ""
        raise InputError(f"{name!r} is an algorithm; give a policy file from `bsmpc train {name.lower()}`{shipped}")
    name = choose("agent", name, AGENT_NAMES)
    kind = pkgutil.resolve_name(f"bsmpc_gym.{_CLASSES[name]}")
    if name in PAPER_AGENTS + OWN_DRIVERS:
        return kind(name, **settings)
    return kind(**MPC_AGENTS.get(name, {}) | settings)


def _from_file(path: Path, settings: dict[str, Any], trust: bool) -> Agent:
    stored = read_toml(path, FORMAT_VERSION)
    merged = {key.lower(): value for key, value in stored.items()}
    if len(merged) < len(stored):
        raise InputError(f"{path}: a key is given twice, in different letter case")
    if "trust" in merged:
        raise InputError(f"{path}: a file cannot trust itself; take the key out, and pass trust=True or --trust")
    policy = policy_named_in(path)
    if policy or str(merged.get("agent", "bsmpc")).lower().replace("_", "-") in MPC_AGENTS:
        merged = migrated(merged)
    if isinstance(merged.get("shield"), dict):
        merged["shield"] = migrated(merged["shield"])
    if policy and isinstance(merged.get("normalize"), str):
        merged["normalize"] = path.parent / user_path(merged["normalize"])
    for key, value in settings.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if both_tables else value
    name, from_caller = str(merged.pop("agent", "bsmpc")), "agent" in settings
    with blaming(path):
        if name.lower().endswith(".zip"):
            return _from_policy(name if from_caller else policy, merged, trust)
        if ":" not in name:
            return _from_name(name, merged)
        if not (trust is True or from_caller):
            raise InputError(f"it would import and run {name!r}; if you trust the file, pass trust=True or --trust")
        allow_module(name.partition(":")[0], path.absolute().parent)
        return _from_class(name, merged)


def _from_class(spec: str, settings: dict[str, Any]) -> Agent:
    agent = instantiate("agent", spec, settings)
    if not isinstance(agent, Agent):
        raise InputError(f"{spec!r} is not an agent: it has no act(obs) method")
    return agent
