"""Options that several commands share. Use them as annotations: ``lanes: Lanes = None``."""

import re
import tomllib
from collections.abc import Sequence
from typing import Annotated, Any

from typer import Context, Option

from bsmpc_gym.support.checks import InputError

SCENARIO_HELP = (
    "A built-in name, a .toml, CommonRoad or .sumocfg file, or an id of highway-env. The default is the paper's study."
)
AGENT_HELP = (
    "bsmpc, nmpc, smpc, smpc-joint, bmpc, bsmpc-nosc, bsmpc-nodtw, idm, fsm, a .toml or .zip file, or module:Class;"
    " or sumo or highway-env, for that simulator's own driver."
)

Scenario = Annotated[str | None, Option("--scenario", "-s", help=SCENARIO_HELP)]
Lanes = Annotated[int | None, Option("--lanes", help="The number of lanes.")]
Vehicles = Annotated[int | None, Option("--vehicles", help="The number of random SVs.")]
Duration = Annotated[float | None, Option("--duration", help="Seconds an episode.")]
Reactive = Annotated[
    bool | None, Option("--reactive/--no-reactive", help="Whether random or recorded SVs keep clear of the ego.")
]
LaneChangeProbability = Annotated[
    float | None, Option("--lane-change-probability", help="How likely a random SV is to change lane.")
]
PlanningProblem = Annotated[int | None, Option("--planning-problem", help="The id of a CommonRoad file's problem.")]
TakeOver = Annotated[int | None, Option("--take-over", metavar="ID", help="Drive in place of this CommonRoad car.")]
Delay = Annotated[float | None, Option("--delay", help="Seconds from the ego's action to its effect, in steps of 0.1.")]
Trust = Annotated[bool, Option("--trust", help="Let scenario, agent and policy files run the code that they name.")]

Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="An agent setting, as in solver=ipopt; repeatable.")
]
PREDICTOR_HELP = (
    "iaimm, a .toml file from bsmpc fit, constant-velocity, module:Class, "
    "or oracle (reads the true future; for evaluation only)."
)
Predictor = Annotated[str, Option("--predictor", help=PREDICTOR_HELP)]

_SCENARIO_OPTIONS = "lanes vehicles duration reactive lane_change_probability planning_problem take_over delay"
_ENV_NAMES = {"lanes": "n_lanes", "vehicles": "n_vehicles"}


def env_keywords(context: Context) -> dict[str, Any]:
    """The scenario options that the command was given, under the env's names for them."""
    given = {_ENV_NAMES.get(option, option): context.params.get(option) for option in _SCENARIO_OPTIONS.split()}
    return {name: value for name, value in given.items() if value is not None}


def as_typed(message: str, group: Any, arguments: Sequence[str]) -> str:
    """An error about a Python keyword, with the flag that was typed for it. ``group`` holds the commands.

    Such a message begins with the keyword. One about a file begins with its path, and so keeps the file's own key.
    """
    command = next((group.commands[word] for word in arguments if word in group.commands), None)
    keyword = re.match(r"(?:n_)?(\w+) ", message)
    if command is None or keyword is None:
        return message
    flags = [flag for own in command.params if own.name == keyword[1] for flag in (*own.opts, *own.secondary_opts)]
    words = [word.partition("=")[0] if word.startswith("--") else word[:2] for word in arguments if word[:1] == "-"]
    typed = [word for word in words if word in flags]
    return f"{typed[-1]} {message[keyword.end() :]}" if typed else message


def parse_settings(assignments: list[str] | None) -> dict[str, Any]:
    """``KEY=VALUE`` texts as keywords. A value is read as in TOML, or else taken as text."""
    settings: dict[str, Any] = {}
    for assignment in assignments or ():
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not (key and equals and value):
            raise InputError(f"--set takes KEY=VALUE, as in solver=ipopt, not {assignment!r}")
        if key in ("self", "spec"):  # they would collide with the arguments of the functions that take the settings
            raise InputError(f"unknown setting {key!r}")
        if key == "trust":
            raise InputError("trust is no setting; pass --trust")
        if key in settings:
            raise InputError(f"--set {key} is given twice")
        settings[key] = _parse_value(value)
    return settings


def parse_sweep(assignment: str | None) -> dict[str, list[Any]] | None:
    """``KEY=VALUE,VALUE,...`` as the one keyword with its values."""
    if assignment is None:
        return None
    key, _, listed = (part.strip() for part in assignment.partition("="))
    values = [value.strip() for value in listed.split(",")]
    if not (key and all(values)):
        raise InputError(f"--sweep takes KEY=VALUE,VALUE,..., as in headway=0.5,1,2, not {assignment!r}")
    return {key: [parse_settings([f"{key}={value}"])[key] for value in values]}


def _parse_value(text: str) -> Any:
    words = {"true": True, "false": False, "none": None}
    if text.lower() in words:
        return words[text.lower()]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)  # TOML refuses .5
        except ValueError:
            return text
