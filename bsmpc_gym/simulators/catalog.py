"""The names of scenarios in other simulators: ``sumo-motorway:traffic=pushy``, ``my.sumocfg``, ``highway-v0``."""

import os
import re
from contextlib import suppress
from typing import Any

import gymnasium

from bsmpc_gym.simulators.base import SENSOR_RANGE, ExternalScenario
from bsmpc_gym.simulators.slots import Sensor
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.paths import user_path

BUILT_IN = ("sumo-motorway", "sumo-merge")
SUMO_SUFFIXES = (".sumocfg", ".sumo.cfg", ".sumocfg.xml", ".sumo.cfg.xml")

_WITH_OPTIONS = re.compile(r"(?P<base>.*?)(?::(?P<options>\s*[\w-]+\s*=.*))?", re.DOTALL)
_ENV_ID = re.compile(r"[A-Za-z][\w-]*-v\d+", re.IGNORECASE)


def read_external(source: object) -> ExternalScenario | None:
    """The scenario that this name, path or env of highway-env stands for; None if it is of no other simulator."""
    if isinstance(source, gymnasium.Env):
        from bsmpc_gym.simulators.highway_env import HighwayEnvScenario

        sensor = source.get_wrapper_attr("sensor") if source.has_wrapper_attr("sensor") else _options(None)[0]
        return HighwayEnvScenario.like(source, sensor)
    match = _WITH_OPTIONS.fullmatch(os.fspath(source)) if isinstance(source, str | os.PathLike) else None
    if match is None:
        return None
    base, listed = match["base"], match["options"]
    if base.lower().endswith(SUMO_SUFFIXES):
        from bsmpc_gym.simulators.sumo.configuration import read_configuration

        return read_configuration(user_path(base), *_options(listed))
    if (name := base.strip().lower().replace("_", "-")) in BUILT_IN:
        from bsmpc_gym.simulators.sumo.built_in import BuiltInScenario, Merge, Motorway

        sensor, options = _options(listed)
        return BuiltInScenario.of(match[0], (Merge if name == "sumo-merge" else Motorway).from_mapping(options), sensor)
    if _ENV_ID.fullmatch(base):
        from bsmpc_gym.simulators.highway_env import HighwayEnvScenario

        return HighwayEnvScenario.named(match[0], base, *_options(listed))
    return None


def _options(listed: str | None) -> tuple[Sensor, dict[str, Any]]:
    """The sensor that a scenario's options describe, and the other options."""
    options: dict[str, Any] = {}
    for assignment in listed.split(",") if listed else ():
        key, _, text = (part.strip() for part in assignment.partition("="))
        key = key.lower().replace("-", "_")
        if not (key and text):
            raise InputError(f"a scenario's options are KEY=VALUE, with commas between them, not {assignment!r}")
        if key in options:
            raise InputError(f"{key} is given twice")
        options[key] = text if key in ("ego", "route", "type") else _value(text)
    own = {key: options.pop(key) for key in vars(Sensor()) if key in options}
    return Sensor.from_mapping({"sensor_range": SENSOR_RANGE} | own), options


def _value(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)
