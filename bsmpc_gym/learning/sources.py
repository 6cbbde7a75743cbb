"""What a learner drives in: scenarios and distributions over them, from their names."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from bsmpc_gym.envs.catalog import ScenarioSource, configure_scenario
from bsmpc_gym.learning.random_traffic import MERGING_TRAFFIC, TRAINING_TRAFFIC, Overrides, ScenarioDistribution
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.scenario import Scenario

Source: TypeAlias = Scenario | ScenarioDistribution
Scenarios: TypeAlias = ScenarioSource | Sequence[ScenarioSource]

RANDOM_TRAFFIC = "random-traffic"
_DISTRIBUTIONS: dict[str, tuple[ScenarioDistribution, ...]] = {
    RANDOM_TRAFFIC: TRAINING_TRAFFIC,
    "random-merges": MERGING_TRAFFIC,
}


def read_sources(scenarios: Scenarios | None, env_keywords: Mapping[str, Any]) -> list[Source]:
    """Each scenario with the env's keywords applied. Some names stand for several distributions."""
    names = scenarios if isinstance(scenarios, Sequence) and not isinstance(scenarios, str) else [scenarios]
    if not names:
        raise InputError("at least one scenario is needed")
    sources: list[Source] = []
    for name in names:
        if isinstance(name, str) and (drawn := _DISTRIBUTIONS.get(name.strip().lower().replace("_", "-"))):
            given = {key: value for key, value in env_keywords.items() if value is not None and key != "trust"}
            configure_scenario(None, **given)  # refuses what the env would refuse
            sources += [replace(one, overrides=Overrides.from_mapping(given)) for one in drawn]
        else:
            sources.append(configure_scenario(name, **env_keywords))
    return sources


def describe(source: Source) -> dict[str, Any]:
    """All that defines a source, as plain values under keys like ``vehicles[0].speed``.

    A field at its default is left out, so that a field which a later release adds makes no difference.
    """
    return dict(_leaves("", source))


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            part = getattr(value, field.name)
            if not (type(part) is type(field.default) and part == field.default):
                yield from _leaves(f"{key}.{field.name}".lstrip("."), part)
    elif isinstance(value, tuple):
        names = [f".{name}" for name in getattr(value, "_fields", ())] or [f"[{i}]" for i in range(len(value))]
        for name, part in zip(names, value, strict=True):
            yield from _leaves(key + name, part)
    elif isinstance(value, np.ndarray):
        yield key, f"a table with digest {hashlib.sha256(value.tobytes()).hexdigest()[:8]}"
    elif isinstance(value, np.generic):
        yield key, value.item()
    elif isinstance(value, int | float | str):
        yield key, value
