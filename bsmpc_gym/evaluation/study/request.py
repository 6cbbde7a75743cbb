"""A study as users ask for it: agents, predictors and scenarios as texts or objects, one or several."""

import itertools
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from bsmpc_gym.agents.base import Agent
from bsmpc_gym.envs.catalog import ScenarioSource
from bsmpc_gym.evaluation.rollout import Wrapper
from bsmpc_gym.prediction.base import Predictor
from bsmpc_gym.support.checks import InputError

AgentSource: TypeAlias = str | os.PathLike[str] | Agent | Callable[[], Agent]
Agents: TypeAlias = AgentSource | Iterable[AgentSource] | Mapping[str, AgentSource]
Predictors: TypeAlias = str | Predictor | Iterable[str | Predictor]
Scenarios: TypeAlias = ScenarioSource | Iterable[ScenarioSource] | None


@dataclass(frozen=True)
class Request:
    """The arguments of `compare` that decide the results, before any file is read. None leaves a choice open."""

    agents: Agents | None = None
    scenarios: Scenarios = None
    episodes: int | None = None
    first_seed: int | None = None
    predictor: Predictors | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    keywords: Mapping[str, Any] = field(default_factory=dict)  # the env's
    sweep: Mapping[str, Iterable[Any]] | None = None
    wrapper: Wrapper | None = None
    trust: bool = False

    @property
    def changes(self) -> str:
        given = (*self.keywords.items(), *self.settings.items(), *[("wrapper", self.wrapper)] * bool(self.wrapper))
        return ", ".join(f"{key}={in_words(value)}" for key, value in given)


def as_list(given: Any) -> list[Any]:
    """One thing, or several, as a list."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def labelled(what: str, given: Any) -> dict[str, Any]:
    """A text is its own label. An object goes by its name or that of its class, numbered where two share one."""
    pairs = given.items() if isinstance(given, Mapping) else [(own, own) for own in as_list(given)]
    named = Counter(str(key) for key, source in pairs if is_text(key) or key is not source)
    if twice := [label for label, count in named.items() if count > 1]:
        raise InputError(f"{what} {twice[0]!r} is given twice")
    sources: dict[str, Any] = {}
    for key, source in pairs:
        if key is source and not is_text(key):
            name = str(getattr(source, "__name__", None) or getattr(source, "name", type(source).__name__))
            numbered = itertools.chain([name], (f"{name} {copy}" for copy in itertools.count(2)))
            key = next(label for label in numbered if label not in named and label not in sources)
        sources[str(key)] = source
    return sources


def in_words(value: Any) -> str:
    """A setting's value for a reader. A function or an object goes by its name, not by its address."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(in_words, value))}]"
    if isinstance(value, partial):
        return in_words(value.func)
    text = str(getattr(value, "__name__", value))
    return type(value).__name__ if " at 0x" in text else text


def is_text(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def is_import(source: Any) -> bool:
    return isinstance(source, str) and ":" in source and not is_agent_file(source)


def is_agent_file(source: Any) -> bool:
    return is_text(source) and Path(source).suffix.lower() in (".toml", ".zip")
