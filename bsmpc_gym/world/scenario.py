"""A scenario: the road, the ego's start, the traffic and the goal, as plain data."""

import itertools
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import tomli_w

from bsmpc_gym.support.checks import Checked, InputError, Within, convert
from bsmpc_gym.support.files import read_toml
from bsmpc_gym.support.imports import allow_module
from bsmpc_gym.support.paths import blaming, user_path
from bsmpc_gym.world.conventions import DT, EGO_LENGTH, EGO_WIDTH, MAX_ACCELERATION, MAX_BRAKING
from bsmpc_gym.world.delay import Delay, delay_steps
from bsmpc_gym.world.footprint import Footprint, overlap
from bsmpc_gym.world.goal import Goal
from bsmpc_gym.world.lanes import NO_END, USABLE_WIDTH, centre_at, edge_at, lane_end, width_at
from bsmpc_gym.world.recording import RecordedTown, Recording, Snapshot
from bsmpc_gym.world.road import Lane, Position, Road, Speed
from bsmpc_gym.world.roadway import Roadway
from bsmpc_gym.world.town.description import Town
from bsmpc_gym.world.town.observation import TOWN_SLOTS
from bsmpc_gym.world.vehicles import (
    CAR_LENGTH,
    CAR_WIDTH,
    MAX_DURATION,
    MAX_VEHICLES,
    Offset,
    Order,
    Queue,
    Traffic,
    Vehicle,
    names_a_file,
)

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Ego(Checked):
    """The ego's start. ``s`` is its centre, and ``offset`` counts to the left of the lane's centre."""

    s: Position = 0.0
    lane: Lane = 0
    speed: Speed = 25.0
    offset: Offset = 0.0
    heading: Annotated[float, Within(-1, 1)] = 0.0
    acceleration: Annotated[float, Within(-MAX_BRAKING, MAX_ACCELERATION)] = 0.0


@dataclass(frozen=True)
class Noise(Checked):
    """Factors on the SVs' process noise and on the measurement noise; 0 turns one off."""

    process: Annotated[float, Within(0, 10)] = 1.0
    measurement: Annotated[float, Within(0, 10)] = 1.0


@dataclass(frozen=True, eq=False)
class Scenario(Checked):
    """Everything that defines an episode, but for its seed. Nested parts may be given as dicts.

    The SVs are listed ``vehicles``, a ``queue`` and random ``traffic``, or else a ``recording``. With random traffic
    alone the ``ego`` may be left out: it then starts on the grid of the paper's study.
    """

    duration: Annotated[float, Within(DT, MAX_DURATION)] = 5.0
    road: Road | Roadway = Road()  # noqa: RUF009 (frozen)
    ego: Ego | None = None
    vehicles: tuple[Vehicle, ...] = ()
    traffic: Traffic | None = None
    recording: Recording | None = None
    goal: Goal | None = None
    other_goals: tuple[Goal, ...] = ()  # these count as well, but agents are not told of them
    noise: Noise = Noise()
    name: str = "custom"
    reactive_replay: bool = False  # whether the recorded vehicles brake for the ego
    human: Recording | None = None  # the drive of the one car that the ego has taken over; no agent sees it
    starts_off_map: bool = False  # the ego's tail overhangs the map: it may drive, but is scored as off the road
    queue: Queue | None = None
    delay: Delay = 0.0  # s from each action of the ego to its effect
    trust: bool = False  # whether the agent files and policies of its vehicles may run code
    town: Town | RecordedTown | None = None  # in place of the road and, unless it is recorded, the ego and the SVs

    def __post_init__(self) -> None:
        super().__post_init__()
        delay_steps(self.delay)
        if isinstance(self.town, Town):
            for name in ("road", "ego", "vehicles", "traffic", "queue", "recording", "goal"):
                if getattr(self, name) != getattr(Scenario, name):
                    raise InputError(f"{name} does not apply to a town, whose own table has its layout, ego and users")
        if self.is_town:
            return
        if self.ego is None and (self.traffic is None or self.vehicles or self.queue):
            raise InputError("ego is missing; only a scenario with random traffic alone can leave it out")
        if self.recording is not None and (self.vehicles or self.traffic or self.queue):
            raise InputError("a recording cannot be combined with other vehicles")
        if self.recording is None and (self.reactive_replay or self.human is not None):
            raise InputError("reactive_replay and human need a recording")
        if self.other_goals and self.goal is None:
            raise InputError("other_goals needs a goal as well")
        if self.n_vehicles > MAX_VEHICLES:
            raise InputError(f"{self.n_vehicles} vehicles are more than the limit of {MAX_VEHICLES}")
        self._check_lanes()
        self._check_starts()

    @classmethod
    def from_toml(cls, path: str | Path, *, trust: bool = False) -> Self:
        """Read a scenario file. The files and modules of its vehicles' agents count from its folder.

        Without ``trust``, neither it nor the files that it names may run code.
        """
        path, trust = Path(path), convert("trust", trust, bool)
        tables = read_toml(path, FORMAT_VERSION)
        if not any(key.lower() == "name" for key in tables):
            tables["name"] = path.stem
        with blaming(path):
            scenario = cls.from_mapping(tables)
            if scenario.trust:
                raise InputError("a file cannot trust itself; take the key out, and pass trust=True or --trust")
            if not scenario.has_agents:
                return scenario
            vehicles = tuple(_found_in(path.absolute().parent, car, trust) for car in scenario.vehicles)
        return replace(scenario, vehicles=vehicles, trust=trust)

    def to_toml(self) -> str:
        """The text of a file that loads as an equal scenario. Paths are made absolute, and defaults are left out."""
        if type(self) is not Scenario:
            raise InputError(f"a scenario file cannot hold {self.name!r}, which runs in another simulator")
        tables = {"version": FORMAT_VERSION, "name": self.name} | _as_toml("scenario", self)
        tables.pop("trust", None)
        return tomli_w.dumps(tables).replace("\N{NO-BREAK SPACE}", r"\u00a0")  # which would be read as a space

    def __eq__(self, other: object) -> bool:
        """Scenarios with the same text are equal. One that text cannot hold equals only itself."""
        try:
            return self is other or (isinstance(other, Scenario) and self.to_toml() == other.to_toml())
        except InputError:
            return False

    def __hash__(self) -> int:
        return hash((self.name, self.duration))

    @cached_property
    def roadway(self) -> Roadway:
        """Of a town in which each episode draws its route, that of the first route."""
        if isinstance(self.town, Town):
            return self.town.plan.course(*self.town.ends(self.town.ego)[0]).roadway
        return self.road.build() if isinstance(self.road, Road) else self.road

    def roadway_of(self, snapshot: Snapshot) -> Roadway:
        """The road of the episode that a snapshot is of."""
        return self.roadway if snapshot.town is None else snapshot.town.course.roadway

    @property
    def is_town(self) -> bool:
        return self.town is not None

    @property
    def n_lanes(self) -> int:
        return self.roadway.lanes.speed_limits.shape[1]

    @property
    def n_vehicles(self) -> int:
        if self.is_town:
            return TOWN_SLOTS
        if self.recording is not None:
            return len(self.recording.ids)
        return len(self.vehicles) + sum(part.count for part in (self.queue, self.traffic) if part)

    @property
    def has_agents(self) -> bool:
        """Whether an agent drives any car but the ego."""
        return any(vehicle.agent is not None for vehicle in self.vehicles)

    def _check_lanes(self) -> None:
        users: list[tuple[str, Ego | Goal | Vehicle | Order | Queue | None]] = [("ego", self.ego)]
        users += [("queue", self.queue), *(("goal", goal) for goal in (self.goal, *self.other_goals))]
        for index, vehicle in enumerate(self.vehicles):
            name = f"vehicles[{index}]"
            users += [(name, vehicle), *((name, maneuver) for maneuver in vehicle.maneuvers)]
        for name, user in users:
            if user is not None and user.lane is not None and user.lane >= self.n_lanes:
                raise InputError(f"{name}: no lane {user.lane}; the road has lanes 0 to {self.n_lanes - 1}")

    def _check_starts(self) -> None:
        if self.ego is None:
            if min(width_at(self.roadway.lanes, lane, 0.0) for lane in range(min(self.n_lanes, 2))) < USABLE_WIDTH:
                raise InputError("lane 0 or 1 is closed at s = 0, where the study's grid starts; give an ego")
            return
        footprints = {"ego": self._start("ego", self.ego, self.ego.heading, EGO_LENGTH, EGO_WIDTH)}
        lanes, (s, d) = self.roadway.lanes, footprints["ego"][:2]
        if not edge_at(lanes, 0, s) <= d <= edge_at(lanes, -1, s):
            raise InputError(f"ego: an offset of {self.ego.offset:g} m puts it off the road")
        for index, vehicle in enumerate(self.vehicles):
            name = f"vehicles[{index}]"
            footprint = self._start(name, vehicle, 0.0, vehicle.length, vehicle.width)
            if vehicle.appears_at == 0:
                footprints[name] = footprint
        if self.queue is not None:
            footprints["queue"] = self._stretch(self.queue)
        for (name, a), (other, b) in itertools.combinations(footprints.items(), 2):
            if abs(a.x - b.x) < a.length + b.length and overlap(a, b):
                raise InputError(f"{name} and {other} overlap at the start")

    def _start(self, name: str, start: Ego | Vehicle, heading: float, length: float, width: float) -> Footprint:
        lanes = self.roadway.lanes
        if width_at(lanes, start.lane, start.s) <= 0:
            raise InputError(f"{name}: lane {start.lane} is closed at s = {start.s:g}")
        return Footprint(start.s, centre_at(lanes, start.lane, start.s) + start.offset, heading, length, width)

    def _stretch(self, queue: Queue) -> Footprint:
        """All of the road on which a car of the queue may start."""
        lanes, length = self.roadway.lanes, queue.count * queue.longest_spacing
        if lane_end(lanes, queue.lane, queue.s - length, length) < NO_END:
            raise InputError(f"queue: lane {queue.lane} is closed between s = {queue.s - length:.0f} and {queue.s:g}")
        d = centre_at(lanes, queue.lane, queue.s)
        return Footprint(queue.s - length / 2, d, 0.0, length + CAR_LENGTH, CAR_WIDTH)


def _found_in(folder: Path, car: Vehicle, trust: bool) -> Vehicle:
    """The vehicle, with the agent and the predictor that a file in this folder means."""
    for key, source in (("agent", car.agent), ("predictor", car.predictor)):
        if names_a_file(source):
            car = replace(car, **{key: str(folder / user_path(source))})  # type: ignore[arg-type]
        elif isinstance(source, str) and ":" in source:
            if not trust:
                raise InputError(f"it would import and run {source!r}; if you trust it, pass trust=True or --trust")
            allow_module(source.partition(":")[0], folder)
    return car


def _as_toml(key: str, value: Any) -> Any:
    if isinstance(value, Checked):
        given = {field.name: (getattr(value, field.name), field.default) for field in fields(value)}  # type: ignore[arg-type]
        return {name: _as_toml(name, own) for name, (own, default) in given.items() if own != default}
    if type(value) is tuple:
        return [_as_toml(key, item) for item in value]
    if not isinstance(value, str | int | float):
        raise InputError(f"a scenario file cannot hold this {key}, which is a {type(value).__name__} object")
    return str(user_path(value).absolute()) if key in ("agent", "predictor") and names_a_file(value) else value
