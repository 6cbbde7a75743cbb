"""A scenario's SVs as users describe them: listed one by one, as a queue, or as random traffic."""

import math
import os
import reprlib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, TypeGuard

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.support.checks import Checked, InputError, Within
from bsmpc_gym.world.conventions import WHEELBASE
from bsmpc_gym.world.road import Lane, Position, Speed

MAX_VEHICLES = 500
MAX_DURATION = 36_000.0  # s
CAR_LENGTH, CAR_WIDTH = 4.5, 1.8  # m, of an SV that states no size

QUEUE_HEADWAYS = (0.45, 0.9)  # s, the range of IDM's T
QUEUE_STANDING_GAPS = (1.2, 2.2)  # m, the range of its s0
QUEUE_HASTE = 2.0  # its desired speed over the queue's, which keeps the gaps closed

Offset = Annotated[float, Within(-10, 10)]
Time = Annotated[float, Within(0, MAX_DURATION)]
Cooperation = Annotated[float, Within(0, 1)]
Driver = Literal["threshold", "fickle", "bouton", "saxena"]  # how one with a cooperation decides to make room


@dataclass(frozen=True)
class Order(Checked):
    """One of an SV's ``maneuvers``: track this lane, speed or both, from time ``at`` or once the ego is within ``gap``.

    With both, it waits for both. A lane change with a ``lateral_speed`` or a ``duration`` is scripted: it begins at
    once, room or not, and follows its path exactly.
    """

    at: Time | None = None
    lane: Lane | None = None
    speed: Speed | None = None
    rate: Annotated[float, Within(0.1, 10)] | None = None  # m/s^2: reach the speed at this rate, not by LQR
    gap: Annotated[float, Within(-1000, 1000)] | None = None  # m along the road, from the ego's front to the SV's rear
    offset: Offset | None = None  # m to the left of the new lane's centre; None keeps the vehicle's
    lateral_speed: Annotated[float, Within(0.05, 5)] | None = None  # m/s, held until it is there
    lateral_acceleration: Annotated[float, Within(0.1, 10)] | None = None  # m/s^2 up to that speed; None is at once
    duration: Annotated[float, Within(0.5, 60)] | None = None  # s, on a minimum-jerk path

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.at is None and self.gap is None:
            raise InputError("at is missing; a maneuver begins at a time, or at a gap to the ego")
        if self.speed is None and (self.lane is None or self.rate is not None):
            raise InputError("a maneuver needs a lane or a speed, and a rate needs a speed")
        if self.lane is None and (self.offset, self.lateral_speed, self.duration) != (None, None, None):
            raise InputError("offset, lateral_speed and duration need a lane")
        if self.lateral_speed is None and self.lateral_acceleration is not None:
            raise InputError("lateral_acceleration needs a lateral_speed")
        if self.lateral_speed is not None and self.duration is not None:
            raise InputError("give a lane change a lateral_speed or a duration, not both")


@dataclass(frozen=True)
class Vehicle(Checked):
    """One SV. It keeps its lane and speed until a maneuver says otherwise, unless an agent drives it."""

    s: Position
    lane: Lane
    speed: Speed
    length: Annotated[float, Within(0.2, 40)] = CAR_LENGTH
    width: Annotated[float, Within(0.2, 5)] = CAR_WIDTH
    offset: Offset = 0.0
    agility: Annotated[float, Within(0.3, 2)] | None = None  # 1/s, the lateral bandwidth; drawn if not given
    reactive: bool = False  # whether it keeps its distance from the ego too
    maneuvers: tuple[Order, ...] = ()
    blind: bool = False  # whether it ignores the other SVs too: it neither brakes for them nor waits for room
    appears_at: Time = 0.0  # s; it is absent until then
    cooperation: Cooperation | None = None  # the chance that it makes room when asked; None is never asked
    driver: Driver | None = None
    agent: object = None  # what `make_agent` takes, an agent, or a class or function that makes one
    predictor: object = None  # that agent's: a name, a file or an object. None is IAIMM-KF

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.blind and (self.reactive or self.cooperation is not None):
            raise InputError(f"a vehicle cannot be both blind and {'reactive' if self.reactive else 'cooperative'}")
        if self.driver is not None and self.cooperation is None:
            raise InputError("driver needs a cooperation")
        for key in ("agent", "predictor"):
            if isinstance(source := getattr(self, key), os.PathLike):
                object.__setattr__(self, key, os.fspath(source))
        if self.agent is not None:
            self._check_agent()
        elif self.predictor is not None:
            raise InputError("predictor needs an agent")
        if any(maneuver.at is not None and maneuver.at < self.appears_at for maneuver in self.maneuvers):
            raise InputError(f"a maneuver cannot begin before the vehicle appears, at {self.appears_at:g} s")

    def _check_agent(self) -> None:
        is_made = hasattr(self.agent, "act") or hasattr(self.agent, "predict")
        if not (isinstance(self.agent, str) or is_made or callable(self.agent)):
            raise InputError(f"agent must be a name, a path or an agent, not {reprlib.repr(self.agent)}")
        for key in ("maneuvers", "agility", "reactive", "blind", "cooperation"):
            if getattr(self, key) != getattr(Vehicle, key):
                raise InputError(f"{key} does not apply to a vehicle that an agent drives")
        if self.length < WHEELBASE:
            raise InputError(f"an agent drives a car with a wheelbase of {WHEELBASE:g} m, so it cannot be shorter")


@dataclass(frozen=True)
class Traffic(Checked):
    """SVs that each episode draws anew."""

    count: Annotated[int, Within(0, MAX_VEHICLES)] = 2
    speed: tuple[Speed, Speed] = (19.0, 22.0)  # the range in lane 0; each lane to the left is faster
    spacing: Annotated[float, Within(15, 1000)] = 28.0  # m, the least distance between centres in a lane
    lane_change_probability: Annotated[float, Within(0, 1)] = 0.5  # within the time below, then per 15 s
    reactive: bool = False
    lane_change_time: tuple[Time, Time] = (0.0, 2.0)  # s, the range in which an SV's first lane change begins
    cooperation: Cooperation | None = None
    drivers: Driver | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.drivers is not None and self.cooperation is None:
            raise InputError("drivers needs a cooperation")
        for name, (low, high) in (("speed", self.speed), ("lane_change_time", self.lane_change_time)):
            if low > high:
                raise InputError(f"{name} must be [low, high], not {[low, high]}")


@dataclass(frozen=True)
class Queue(Checked):
    """A line of close followers. Its first car starts within one place behind ``s``, and holds ``speed``."""

    s: Position
    lane: Lane
    speed: Annotated[float, Within(0.5, 35)]
    count: Annotated[int, Within(2, MAX_VEHICLES)]
    cooperation: Cooperation = 0.0
    drivers: Driver | None = None

    @property
    def longest_spacing(self) -> float:
        """The most metres between the centres of two of its cars at the start."""
        return CAR_LENGTH + queue_gap(self.speed, max(QUEUE_HEADWAYS), max(QUEUE_STANDING_GAPS))


def names_a_file(source: object) -> TypeGuard[str]:
    """Whether a vehicle's ``agent`` or ``predictor`` is the path of a file."""
    return isinstance(source, str) and Path(source).suffix.lower() in (".toml", ".zip")


@kernel
def queue_gap(speed: float, headway: float, standing_gap: float) -> float:
    """The gap at which a driver of a queue holds the queue's speed: IDM's equilibrium."""
    return (standing_gap + headway * speed) / math.sqrt(1 - QUEUE_HASTE**-4)
