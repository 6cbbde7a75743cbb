"""A built-in town's traffic in one episode: who sets out when, and the lights."""

import math
from functools import lru_cache

import numpy as np

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.envs.town.drivers import BRAKING, EGO, HEADWAY, STANDING_GAP, USER, Streets, drive_users, place
from bsmpc_gym.envs.town.routes import Routes, point_at, tabulate_routes
from bsmpc_gym.simulators.town.sensor import Users
from bsmpc_gym.world.conventions import CAR, DT, SPEED, YAW, Array, Floats, Record, X, Y
from bsmpc_gym.world.roadway import to_map
from bsmpc_gym.world.town.description import CYCLIST_OFFSET, LIMIT_SHARES, OWN_SPEEDS, SIZES, Town, User
from bsmpc_gym.world.town.layouts import PHASES
from bsmpc_gym.world.town.observation import AMBER, GREEN, KINDS, PERSON, RED

MOST_USERS = 128  # at once; further ones wait to set out
WARM_UP = 20.0  # s for which the streams have run when the episode begins
GREEN_TIME, AMBER_TIME, ALL_RED = 14.0, 3.0, 2.0  # s, of each of the two phases
CYCLE = 2 * (GREEN_TIME + AMBER_TIME + ALL_RED)
SHORTEST_HEADWAY = 1.0  # s between two of a stream
SPARE_TIMES = (1.0, 2.0)  # s, the range of `User.spare_time`
BATCH = 60.0  # s for which departures are drawn at once


class Departure:
    time: float  # s; infinite once it has set out
    entry: int  # of the town's users
    user: USER  # type: ignore[valid-type]


DEPARTURE = record_dtype(Departure)


class SimulatedTraffic:
    """Each entry of the town's users has a generator of its own, so no driver changes who sets out when."""

    def __init__(self, town: Town, seed: int) -> None:
        self._town, (ends, routes) = town, _routes(town)
        self.network, random = town.plan.network, np.random.default_rng([seed, 0])
        origin, destination = town.ends(town.ego)[random.integers(len(town.ends(town.ego)))]
        self.course, s = town.plan.course(origin, destination), random.uniform(*town.ego.start)
        speed = random.uniform(*town.ego.speed or town.speed_limit * np.array(LIMIT_SHARES["car"]))
        self.start = np.array([*to_map(self.course.roadway, s, 0.0), speed, 0.0, 0.0]), s
        self._amber_at = random.uniform(*town.amber_at or (0.0, CYCLE))
        self._phases = np.array([PHASES.index(name) for name in self.network.signals], np.int64)
        self._streets = Streets(self.network.chart.links, self.network.conflicts, routes, self._phases.copy())
        self._users, self._due = np.zeros(MOST_USERS, USER), np.zeros(0, DEPARTURE)
        ego = self._users[EGO]
        ego["route"], ego["along"], ego["desired"] = ends.index((origin, destination)), s, town.speed_limit
        ego["present"], ego["length"], ego["width"] = True, CAR.length, CAR.width
        self._drawn_until, self._count = -WARM_UP * any(user.every for user in town.users), 0
        self.redraw(seed, self._drawn_until)
        self._run(self._drawn_until, 0.0, self.start[0])

    @property
    def lights(self) -> Array:
        return self._streets.lights

    def users(self) -> Users:
        present = self._users[EGO + 1 :][self._users["present"][EGO + 1 :]]
        bodies = np.array([present[name] for name in ("x", "y", "yaw", "speed", "length", "width")]).T.copy()
        return Users(present["id"].tolist(), present["kind"].copy(), bodies)

    def advance(self, time: float, pose: Floats) -> float:
        """To this time, from the one before, at which the ego had this pose. Returns `drive_users`' braking."""
        return self._run(time - DT, time, pose)

    def redraw(self, seed: int, time: float) -> None:
        """Draw anew all who have not set out by this time."""
        self._randoms = [np.random.default_rng([seed, 1 + index]) for index in range(len(self._town.users))]
        later = (time < self._due["time"]) & (self._due["time"] < math.inf)
        self._due, self._drawn_until = self._due[~later], time
        gone = self._due["entry"]
        for index, (user, random) in enumerate(zip(self._town.users, self._randoms, strict=True)):
            if user.every is None and index not in gone and user.depart[1] >= time and random.random() < user.chance:
                self._add(index, [random.uniform(max(user.depart[0], time), user.depart[1])])

    def _run(self, start: float, end: float, pose: Floats) -> float:
        while self._drawn_until < end:
            self._draw_streams(self._drawn_until, self._drawn_until + BATCH)
        return _run(self._streets, self._users, self._due, self._phases, self._amber_at, start, end, pose)

    def _draw_streams(self, start: float, end: float) -> None:
        is_single = np.array([user.every is None for user in self._town.users], bool)[self._due["entry"]]
        self._due, self._drawn_until = self._due[is_single | (self._due["time"] < math.inf)], end
        for index, (user, random) in enumerate(zip(self._town.users, self._randoms, strict=True)):
            if user.every is not None:
                count = math.ceil(2 * BATCH / user.every) + 5
                times = start + np.cumsum(SHORTEST_HEADWAY + random.exponential(user.every - SHORTEST_HEADWAY, count))
                self._add(index, times[(times < end) & (random.random(count) < user.chance)])

    def _add(self, index: int, times: Floats | list[float]) -> None:
        entry, random = self._town.users[index], self._randoms[index]
        town, new, count = self._town, np.zeros(len(times), DEPARTURE), len(times)
        users, (length, width) = new["user"], SIZES[entry.kind]
        usual = OWN_SPEEDS.get(entry.kind) or town.speed_limit * np.array(LIMIT_SHARES[entry.kind])
        offset = CYCLIST_OFFSET * (entry.kind == "cyclist") if entry.offset is None else entry.offset
        new["time"], new["entry"] = times, index
        users["present"], users["blind"], users["kind"] = True, entry.blind, KINDS.index(entry.kind)
        users["id"], self._count = self._count + np.arange(count), self._count + count
        users["route"] = random.choice(_choices(town, entry), count)
        users["along"], users["stood_at"] = random.uniform(*entry.start, count), -math.inf
        slowest, fastest = entry.speed or usual
        users["speed"] = users["desired"] = random.uniform(slowest, fastest, count)
        users["length"], users["width"] = entry.length or length, entry.width or width
        users["offset"], users["spare_time"] = (
            offset if town.left_hand else -offset,
            random.uniform(*SPARE_TIMES, count),
        )
        self._due = np.concatenate([self._due, new]).view(DEPARTURE)


@lru_cache(maxsize=32)
def _routes(town: Town) -> tuple[list[tuple[str, str]], Routes]:
    ends = list(dict.fromkeys(pair for trip in (town.ego, *town.users) for pair in town.ends(trip)))
    return ends, tabulate_routes(town.plan, ends, town.slowing)


@lru_cache(maxsize=1024)
def _choices(town: Town, entry: User) -> Array:
    return np.array([_routes(town)[0].index(pair) for pair in town.ends(entry)])


@kernel
def _run(
    streets: Streets, users: Array, due: Array, phases: Array, amber_at: float, start: float, end: float, pose: Floats
) -> float:
    ego, forced, steps = users[EGO], 0.0, round((end - start) / DT)
    ego.x, ego.y, ego.yaw, ego.speed = pose[X], pose[Y], pose[YAW], pose[SPEED] * (start >= 0)
    for _ in range(3):
        (x, y), later = (
            point_at(streets.routes, ego.route, ego.along),
            point_at(streets.routes, ego.route, ego.along + 1),
        )
        ego.along += (ego.x - x) * (later[0] - x) + (ego.y - y) * (later[1] - y)
    for step in range(min(steps, 1), steps + 1):
        time = start + step * DT
        forced = drive_users(streets, users) if steps else 0.0
        for signal, phase in enumerate(phases):
            since = (time - amber_at + phase * CYCLE / 2) % CYCLE
            streets.lights[signal] = AMBER if since < AMBER_TIME else GREEN if since >= CYCLE - GREEN_TIME else RED
        for departure in due:
            if departure.time <= time + 1e-6 and _set_out(streets.routes, departure.user, users, pose[SPEED]):
                departure.time = math.inf
    return forced


@kernel
def _set_out(routes: Routes, new: Record, users: Array, ego_speed: float) -> bool:
    """Somebody sets out once they and whoever is in line with them have room to brake."""
    place(routes, new)
    free, cos, sin = -1, math.cos(new.yaw), math.sin(new.yaw)
    for index, other in enumerate(users):
        ahead, aside = (
            (other.x - new.x) * cos + (other.y - new.y) * sin,
            (other.y - new.y) * cos - (other.x - new.x) * sin,
        )
        own = ego_speed if index == EGO else other.speed
        rear, front = (new.speed, other.speed) if ahead > 0 else (own, new.speed)
        room = STANDING_GAP + HEADWAY * rear / 2 + max(rear**2 - front**2, 0.0) / (2 * BRAKING)
        is_near = (
            abs(ahead) < (new.length + other.length) / 2 + room and abs(aside) < (new.width + other.width) / 2 + 0.5
        )
        if other.present and is_near and new.kind != PERSON:
            return False
        free = index if free < 0 and not other.present else free
    if free >= 0:
        users[free] = new
    return free >= 0
