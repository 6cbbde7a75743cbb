"""Who takes part in a study: each agent, with its label and its predictor."""

import copy
import os
import pickle
import pkgutil
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from bsmpc_gym.agents.base import Agent, is_model
from bsmpc_gym.agents.factory import make_agent
from bsmpc_gym.evaluation.rollout import PREDICTOR_NAMES, make_env
from bsmpc_gym.evaluation.study.digests import source_digest
from bsmpc_gym.evaluation.study.request import Request, as_list, is_agent_file, is_import, is_text, labelled
from bsmpc_gym.evaluation.study.worst import Rank
from bsmpc_gym.prediction.base import Predictor
from bsmpc_gym.prediction.factory import horizon_of
from bsmpc_gym.support.checks import InputError, choose
from bsmpc_gym.world.scenario import Scenario

DEFAULT_PREDICTOR = PREDICTOR_NAMES[0]


@dataclass
class StudyAgent:
    """One row of a study's tables."""

    label: str
    make: Callable[[], Agent]  # a new agent each time, so that no episode depends on an earlier one
    predictor: str | Predictor  # a built-in name, or an object of which each episode gets a copy
    predictor_label: str
    horizon: int  # steps, for a built-in predictor
    options: str | None  # of ``bsmpc run``; None if only Python can make this agent
    digest: str
    warm: bool = False  # whether this process has compiled what the agent needs
    worst: dict[str, list[Rank]] = field(default_factory=dict)  # of the episodes that this process has driven


def gather_agents(request: Request) -> list[StudyAgent]:
    """Each agent with each predictor. All are made once here, so that bad input shows before the study starts."""
    predictors = labelled("predictor", map(_canonical, as_list(request.predictor or DEFAULT_PREDICTOR)))
    gathered = []
    for label, source in labelled("agent", request.agents).items():
        make, horizon = _maker(label, source, request.settings, request.trust)
        for name, spec in predictors.items():
            full_label = label if spec == DEFAULT_PREDICTOR else f"{label} + {name}"
            predictor, options = _predictor(spec, horizon), _options(source, spec, request.settings)
            digest = source_digest(source, sorted(request.settings.items()), source_digest(spec))
            gathered.append(StudyAgent(full_label, make, predictor, name, horizon, options, digest))
    return gathered


def with_agents_loaded(scenario: Scenario) -> Scenario:
    """The same scenario, whose vehicles hold no names of files or modules, so that it can go to any worker."""
    vehicles = list(scenario.vehicles)
    for slot, car in enumerate(vehicles):
        if car.agent is not None:
            make, horizon = _maker(f"vehicles[{slot}]", car.agent, {}, scenario.trust)
            predictor = None if car.predictor is None else _predictor(_canonical(car.predictor), horizon)
            vehicles[slot] = replace(car, agent=make, predictor=predictor)
    loaded = replace(scenario, vehicles=tuple(vehicles))
    make_env(loaded)  # so that bad input shows before the study starts
    return loaded


def _maker(label: str, source: Any, settings: Mapping[str, Any], trust: bool) -> tuple[Callable[[], Agent], int]:
    """What makes the agent, and the horizon that it needs."""
    try:
        if is_text(source) or is_model(source):
            agent = make_agent(source, trust=trust, **settings)
            make = partial(pkgutil.resolve_name(source), **settings) if is_import(source) else _copier(agent)
        elif isinstance(source, Agent) and not isinstance(source, type):
            if settings:
                raise InputError("settings cannot change an agent that is already made")
            agent, make = source, _copier(source)
        else:
            make = partial(source, **settings)
            if not isinstance(agent := make(), Agent):
                raise InputError("it has no act(obs) method")
    except InputError as error:
        raise InputError(str(error) if label in str(error) else f"agent {label!r}: {error}") from None
    except Exception as error:
        raise InputError(f"cannot make agent {label!r}: {type(error).__name__}: {error}") from error
    return make, horizon_of(agent)


def _copier(original: Any) -> Callable[[], Any]:
    try:
        return partial(copy.deepcopy, copy.deepcopy(original))
    except (TypeError, RuntimeError, pickle.PicklingError) as error:
        raise InputError(f"each episode needs its own copy, but copying failed ({error}); pass its class") from None


def _canonical(predictor: Any) -> Any:
    if is_agent_file(predictor):
        return os.fspath(predictor)
    is_name = isinstance(predictor, str) and not is_import(predictor)
    return choose("predictor", predictor, PREDICTOR_NAMES) if is_name else predictor


def _predictor(spec: Any, horizon: int) -> str | Predictor:
    return spec if spec in PREDICTOR_NAMES else _copier(make_env(predictor=spec, horizon=horizon).predictor)()


def _options(source: Any, predictor: Any, settings: Mapping[str, Any]) -> str | None:
    plain = all(isinstance(value, str | int | float | None) for value in settings.values())
    if not (is_text(source) and is_text(predictor) and plain):
        return None
    options = ["--agent", os.fspath(source)]
    for key, value in settings.items():
        options += ["--set", f"{key}={value}"]
    return shlex.join(options if predictor == DEFAULT_PREDICTOR else [*options, "--predictor", predictor])
