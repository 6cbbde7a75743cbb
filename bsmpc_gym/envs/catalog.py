"""From a name, a path or the env's keywords to a `Scenario`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import gymnasium

from bsmpc_gym.envs.built_in import load_built_in
from bsmpc_gym.envs.cases import read_case
from bsmpc_gym.simulators.base import ExternalScenario
from bsmpc_gym.simulators.catalog import read_external
from bsmpc_gym.support.checks import InputError, Within, convert, require_known_keywords
from bsmpc_gym.support.paths import COMMONROAD_SUFFIXES, user_path
from bsmpc_gym.world.delay import delay_steps
from bsmpc_gym.world.road import MAX_LANES, Road
from bsmpc_gym.world.scenario import Scenario
from bsmpc_gym.world.vehicles import MAX_VEHICLES

ScenarioSource: TypeAlias = str | os.PathLike[str] | Scenario | Mapping[str, Any] | gymnasium.Env

DEFAULT_SCENARIO, ANY_TIME_SCENARIO = "overtake", "overtake-any-time"
RESET_OPTIONS = ("scenario", "trust", "minari_autoseed")  # Minari hands its own option on to the env
STUDY_DURATION, STUDY_VEHICLES = 5.0, 4  # beyond either, random traffic is reactive unless told otherwise
_ENDINGS = ".toml, .xml, .pb or .sumocfg"
_CONVERTERS = {
    ".xodr": "convert OpenDRIVE to a SUMO network with netconvert --opendrive-files, and give a .sumocfg of it",
    ".osm": "convert OpenStreetMap to a SUMO network with netconvert --osm-files, and give a .sumocfg of it",
    ".xosc": "convert OpenSCENARIO to a CommonRoad .xml with commonroad-openscenario-converter",
    ".csv": "convert recorded tracks (highD, exiD, inD, INTERACTION) to a CommonRoad .xml with "
    "commonroad-dataset-converter, or give a table of cases to compare --experiment r157 or lead-braking",
}


def load_scenario(
    source: ScenarioSource, planning_problem: int | None = None, take_over: int | None = None, trust: bool = False
) -> Scenario:
    """The scenario with this built-in name or this name of a case, or in this TOML or CommonRoad file.

    It may also be one of another simulator: ``sumo-motorway``, a ``.sumocfg``, or an env of highway-env or its id.
    ``planning_problem`` picks one of a CommonRoad file's problems by its id; the default is the first. With
    ``take_over``, the ego drives in place of the recorded car with this id. ``trust`` lets files run code.
    """
    trust = convert("trust", trust, bool)
    if isinstance(source, Mapping):  # which is what a spec's JSON makes of a `Scenario`
        source = Scenario.from_mapping(source)
    source = read_external(source) or source
    if not isinstance(source, str | os.PathLike | Scenario):
        raise InputError(f"scenario must be a name, a path or a Scenario, not {type(source).__name__}")
    path = Path() if isinstance(source, Scenario) else user_path(source)
    if path.suffix.lower() in COMMONROAD_SUFFIXES:
        from bsmpc_gym.commonroad.reader import read_scenario

        return read_scenario(path, planning_problem, take_over)
    if planning_problem is not None or take_over is not None:
        raise InputError(f"{'planning_problem' if take_over is None else 'take_over'} applies to CommonRoad files only")
    if isinstance(source, Scenario):
        return replace(source, trust=trust) if trust and source.has_agents else source
    if isinstance(source, str) and (case := read_case(source)):
        return replace(case.scenario(), name=case.name)
    if path.suffix.lower() == ".toml":
        return Scenario.from_toml(path, trust=trust)
    if path.suffix.lower() in _CONVERTERS:
        raise InputError(f"{path}: {_CONVERTERS[path.suffix.lower()]}; see Other formats in docs/scenarios.md")
    if path.suffix or os.path.basename(source) != os.fspath(source):  # noqa: PTH119 (Path drops a last slash)
        if path.is_dir():
            raise InputError(f"{path} is a folder; name one scenario file in it, or give it to compare")
        if not (path.suffix or path.exists()):
            raise InputError(f"{path}: there is no such folder, and a scenario file ends in {_ENDINGS}")
        raise InputError(f"{path}: a scenario file must end in {_ENDINGS}")
    return load_built_in(str(source))


def configure_scenario(
    scenario: ScenarioSource | None = None,
    *,
    n_lanes: int | None = None,
    n_vehicles: int | None = None,
    duration: float | None = None,
    lane_change_probability: float | None = None,
    reactive: bool | None = None,
    planning_problem: int | None = None,
    take_over: int | None = None,
    delay: float | None = None,
    trust: bool = False,
    **unknown: Any,
) -> Scenario:
    """A scenario with the env's keywords applied to it."""
    require_known_keywords(unknown, configure_scenario.__kwdefaults__ or ())
    base = load_scenario(DEFAULT_SCENARIO if scenario is None else scenario, planning_problem, take_over, trust)
    base = with_delay(base, delay)
    traffic = {"n_vehicles": n_vehicles, "lane_change_probability": lane_change_probability, "reactive": reactive}
    if isinstance(base, ExternalScenario):
        wanted = _given({"n_lanes": n_lanes, "duration": duration} | traffic)
        return with_delay(base.with_keywords(wanted), delay) if wanted else base
    if duration is not None:
        base = replace(base, duration=duration)
    if n_lanes is not None:
        if base.is_town or not isinstance(base.road, Road):
            raise InputError(f"n_lanes cannot change {'a town' if base.is_town else 'a recorded road'}")
        lanes = convert("n_lanes", n_lanes, Annotated[int, Within(1, MAX_LANES)])
        base = replace(base, road=replace(base.road, lanes=lanes))
    if reactive is not None and base.recording is not None:
        base = replace(base, reactive_replay=convert("reactive", traffic.pop("reactive"), bool))
    changes = _given(traffic)
    if base.traffic is None:
        for keyword in changes:
            raise InputError(f"{keyword} needs random traffic, and {base.name!r} has none")
        return base
    if n_vehicles is not None:
        changes["count"] = convert("n_vehicles", changes.pop("n_vehicles"), Annotated[int, Within(0, MAX_VEHICLES)])
    if base.name == DEFAULT_SCENARIO and (base.duration > STUDY_DURATION or (n_vehicles or 0) > STUDY_VEHICLES):
        changes.setdefault("reactive", True)
    return replace(base, traffic=replace(base.traffic, **changes)) if changes else base


def later_scenario(source: ScenarioSource, keywords: Mapping[str, Any]) -> Scenario:
    """One that an env is given after its first. Of the env's keywords, only ``trust`` and ``delay`` apply to it."""
    return with_delay(load_scenario(source, trust=keywords.get("trust", False)), keywords.get("delay"))


def with_delay(scenario: Scenario, delay: float | None) -> Scenario:
    if delay is not None:
        scenario = replace(scenario, delay=delay)
        delay_steps(scenario.delay)
    return scenario


def _given(keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if value is not None}
