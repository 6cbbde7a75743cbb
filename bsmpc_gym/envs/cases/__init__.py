"""Scenarios that a few numbers define, with names that hold those numbers: ``r157-deceleration:ego_kmh=90,g=0.5``."""

from bsmpc_gym.envs.cases.base import Case
from bsmpc_gym.envs.cases.following import LeadBraking, Platoon
from bsmpc_gym.envs.cases.merge import DenseMerge
from bsmpc_gym.envs.cases.r157 import CutIn, CutOut, Deceleration
from bsmpc_gym.envs.cases.swerve import Pass, TimedCutIn
from bsmpc_gym.envs.cases.turn import LeftTurn
from bsmpc_gym.support.checks import InputError, choose

KINDS: dict[str, type[Case]] = {
    kind.kind: kind
    for kind in (CutIn, CutOut, Deceleration, Pass, TimedCutIn, LeadBraking, Platoon, DenseMerge, LeftTurn)
}


def read_case(name: str) -> Case | None:
    """The case with this name, or None if the text is not meant as the name of one."""
    kind, colon, numbers = name.partition(":")
    if not (colon and "=" in numbers) or name.lower().endswith(".toml"):
        return None
    chosen, values = KINDS[choose("kind of case", kind, KINDS)], {}
    try:
        for assignment in numbers.split(","):
            key, _, text = assignment.partition("=")
            if key in values:
                raise InputError(f"{key} is given twice")
            values[key] = _value(text)
        return chosen.from_mapping(values)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _value(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
