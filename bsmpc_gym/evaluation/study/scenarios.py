"""What a study drives: each scenario, with its label and its seeds."""

import logging
import os
import pickle
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import gymnasium
import joblib

from bsmpc_gym.envs.built_in import built_in_scenarios
from bsmpc_gym.envs.catalog import DEFAULT_SCENARIO, configure_scenario
from bsmpc_gym.evaluation.rollout import Wrapper
from bsmpc_gym.evaluation.study.agents import with_agents_loaded
from bsmpc_gym.evaluation.study.digests import source_digest
from bsmpc_gym.evaluation.study.request import Request, as_list, is_text, labelled
from bsmpc_gym.evaluation.study.seeds import choose_seeds, read_seeds
from bsmpc_gym.simulators.catalog import SUMO_SUFFIXES, read_external
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.paths import COMMONROAD_SUFFIXES, user_path
from bsmpc_gym.world.scenario import Scenario

SUFFIXES = (".toml", *COMMONROAD_SUFFIXES, *SUMO_SUFFIXES)
SUMO_PARTS = tuple(f".{kind}.xml" for kind in ("net", "rou", "add", "nod", "edg", "con", "typ", "trips", "poly"))


@dataclass(frozen=True)
class StudyScenario:
    """One scenario of a study."""

    label: str
    definition: Scenario
    seeds: Sequence[int]
    options: str | None  # of ``bsmpc run``; None if only Python can make this scenario
    digest: str
    wrapper: Wrapper | None = None

    @classmethod
    def of(cls, label: str, source: Any, request: Request) -> Self:
        scenario = configure_scenario(source, trust=request.trust, **request.keywords)
        loaded = with_agents_loaded(scenario) if scenario.has_agents else scenario
        seeds = choose_seeds(scenario, request.episodes, request.first_seed)
        return cls(label, loaded, seeds, run_options(source, request.keywords), _digest(scenario) or label)


def gather_scenarios(request: Request) -> tuple[list[StudyScenario], dict[str, str]]:
    """The scenarios that can be driven, and why each other file was refused. Any other bad input raises."""
    read_seeds(request.episodes, request.first_seed)
    given = as_list(DEFAULT_SCENARIO if request.scenarios is None else request.scenarios)
    sources = labelled("scenario", [source for entry in given for source in expand_folder(entry)])
    gathered, refused = [], {}
    for label, source in sources.items():
        try:
            gathered.append(StudyScenario.of(label, source, request))
        except InputError as error:
            if len(sources) == 1 or not (is_text(source) and os.path.lexists(source)):
                raise
            refused[label] = str(error).removeprefix(f"{Path(label)}: ")
    if not gathered:
        first = next((f"; {label}: {reason}" for label, reason in refused.items()), "")
        raise InputError(f"none of the {len(sources)} scenarios can be driven{first}")
    for label, reason in refused.items():
        logging.getLogger("bsmpc_gym").warning("Left out %s: %s", label, reason)
    return gathered, refused


def expand_folder(source: Any) -> list[Any]:
    """A folder stands for the scenario files in it and below it, and an env of highway-env for its scenario."""
    if isinstance(source, gymnasium.Env):
        return [read_external(source)]
    if not is_text(source) or source in built_in_scenarios() or not os.path.isdir(user_path(source)):  # noqa: PTH112
        return [source]
    folder = user_path(source)
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if path.name.lower().endswith(SUFFIXES)
        and not path.is_dir()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]
    if not files:
        raise InputError(f"{folder}: the folder holds no .toml, .xml or .pb file")
    if any(path.name.lower().endswith(SUMO_SUFFIXES) for path in files):  # SUMO's parts are no CommonRoad files
        files = [path for path in files if not path.name.lower().endswith(SUMO_PARTS)]
    companions = {companion for path in files for companion in _companions(path)}
    return [path for path in files if path not in companions]


def _companions(path: Path) -> list[Path]:
    """A protobuf scenario is three files: ``MAP_RUN-SC.pb``, which stands for all, ``MAP_RUN.pb`` and ``MAP.pb``."""
    if not path.name.endswith("-SC.pb"):
        return []
    run = path.stem.removesuffix("-SC")
    words = run.removeprefix("C-").split("_")
    return [path.with_stem(stem) for stem in (run, *("_".join(words[:end]) for end in range(1, len(words))))]


def run_options(source: Any, keywords: Mapping[str, Any]) -> str | None:
    if not is_text(source):
        return None
    options = [] if source == DEFAULT_SCENARIO else ["--scenario", os.fspath(source)]
    for keyword, value in keywords.items():
        flag = keyword.removeprefix("n_").replace("_", "-")
        if isinstance(value, bool):
            options.append(f"--{flag}" if value else f"--no-{flag}")
        elif value is not None:
            options += [f"--{flag}", str(value)]
    return shlex.join(options)


def _digest(scenario: Scenario) -> str | None:
    """Of what was read, so it follows the content of every file behind the scenario."""
    parts = {field.name: getattr(scenario, field.name) for field in fields(scenario) if field.name != "trust"}
    parts["vehicles"] = [
        (replace(car, agent=None, predictor=None), source_digest(car.agent, source_digest(car.predictor)))
        for car in scenario.vehicles
    ]
    try:
        return joblib.hash(parts)
    except (TypeError, AttributeError, pickle.PicklingError):  # it holds the user's code
        return None
