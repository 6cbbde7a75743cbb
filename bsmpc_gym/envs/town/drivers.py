"""How a built-in town's road users move: by IDM along their routes, heeding the control and accepting gaps.

They know each other's routes, the ego's too, as indicators would tell them. They do not pass.
"""

import math
from typing import NamedTuple

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.envs.town.routes import Routes, pace_at, point_at, start_of
from bsmpc_gym.world.conventions import DT, Array, Record
from bsmpc_gym.world.town.chart import NONE, state_of
from bsmpc_gym.world.town.observation import AMBER, PERSON, RED, STOP, STOPPED, STOPPING_ZONE

EGO = 0  # its place among the users
ACCELERATION, BRAKING, FIRM_BRAKING, HARDEST_BRAKING = 1.8, 2.0, 3.5, 8.0  # m/s^2; the first two are IDM's a and b
HEADWAY, STANDING_GAP, LINE_GAP = 1.2, 2.0, 0.5  # s, m and m
SIGHT = 70  # m along its route within which a driver follows anybody
SIDE_GAP = 0.3  # m between doors, below which somebody is in the way
PATIENCE = 4.0  # s after which a driver goes before one who has the right of way and stands too
OWED_FOR = 6.0  # s after a conflict for which a driver who had the right of way still counts as having it
WALKERS_LAG = 0.3  # s in which a person starts or stops


class User:
    present: bool
    blind: bool
    id: int
    kind: int
    route: int
    along: float  # m on that route, of its centre
    x: float
    y: float
    yaw: float
    speed: float
    acceleration: float
    length: float
    width: float
    offset: float  # m to the left of its route
    desired: float  # m/s
    spare_time: float  # s that it wants between leaving a conflict and the arrival of somebody with the right of way
    stood_at: float  # m along its route, where it last stood
    waited: float  # s for which it has stood
    owed: float  # s for which it still has the right of way over the ego


USER = record_dtype(User)


class Streets(NamedTuple):
    links: Array  # the chart's
    conflicts: Array
    routes: Routes
    lights: Array


class Limit(NamedTuple):
    """The most that somebody may accelerate, and whether the ego is the cause."""

    acceleration: float
    for_ego: bool


@kernel
def drive_users(streets: Streets, users: Array) -> float:
    """Advance all but the ego. Returns the hardest braking for the ego by somebody with the right of way."""
    forced, slowing = 0.0, max(BRAKING, streets.routes.slowing)
    for user in users[EGO + 1 :]:
        if user.present:
            pace = min(user.desired, pace_at(streets.routes, user.route, user.along + user.speed))
            limit = Limit(max(min(ACCELERATION * (1 - (user.speed / max(pace, 0.01)) ** 4), pace), -slowing), False)
            if user.kind == PERSON:
                limit = Limit((user.desired - user.speed) / WALKERS_LAG, False)
            limit = _lower(limit, _behind_leader(streets.routes, user, users))
            limit = limit if user.blind else _lower(limit, _at_junctions(streets, user, users))
            user.acceleration = max(limit.acceleration, -HARDEST_BRAKING, -user.speed / DT)
            if limit.for_ego and user.owed > 0 and user.kind != PERSON:
                forced = max(forced, -user.acceleration)
    for user in users[EGO + 1 :]:
        if user.present:
            user.along += DT * (user.speed + DT * user.acceleration / 2)
            user.speed, user.owed = max(user.speed + DT * user.acceleration, 0.0), user.owed - DT
            user.present = user.along < streets.routes.lengths[user.route]
            place(streets.routes, user)
    for user in users:
        is_standing = user.speed < STOPPED
        user.stood_at, user.waited = user.along if is_standing else user.stood_at, (user.waited + DT) * is_standing
    return forced


@kernel
def place(routes: Routes, user: Record) -> None:
    """Put somebody on the map, facing along the chord between their axles."""
    (x, y), reach = point_at(routes, user.route, user.along), max(0.3 * user.length, 0.5)
    rear, front = point_at(routes, user.route, user.along - reach), point_at(routes, user.route, user.along + reach)
    user.yaw = math.atan2(front[1] - rear[1], front[0] - rear[0])
    user.x, user.y = x - user.offset * math.sin(user.yaw), y + user.offset * math.cos(user.yaw)


@kernel
def _lower(one: Limit, other: Limit) -> Limit:
    return other if other.acceleration < one.acceleration else one


@kernel
def _idm(user: Record, gap: float, speed_ahead: float, standing_gap: float) -> float:
    if user.kind == PERSON:
        return -user.speed / WALKERS_LAG if gap < LINE_GAP + WALKERS_LAG * user.speed else math.inf
    closing = (user.speed - speed_ahead) / (2 * math.sqrt(ACCELERATION * BRAKING))
    wanted = standing_gap + user.speed * max(HEADWAY + closing, 0.0)
    needed = max(user.speed - speed_ahead, 0.0) ** 2 / max(2 * gap - standing_gap, 0.01)
    return max(ACCELERATION * (1 - (wanted / max(gap, 0.01)) ** 2), -max(1.1 * needed, BRAKING))


@kernel
def _behind_leader(routes: Routes, user: Record, users: Array) -> Limit:
    """For whoever is on the way ahead, in whatever direction they face. People pass each other."""
    limit, sight = Limit(math.inf, False), min(int(user.length + 5 + user.speed * 5), SIGHT)
    ahead_x, ahead_y = math.cos(user.yaw), math.sin(user.yaw)
    for index, other in enumerate(users):
        east, north, is_ego = other.x - user.x, other.y - user.y, index == EGO
        if not other.present or (is_ego and user.blind) or user.kind == other.kind == PERSON:
            continue
        if east * ahead_x + north * ahead_y <= 0 or east**2 + north**2 > (sight + other.length) ** 2:
            continue
        cos, sin, reach = math.cos(other.yaw), math.sin(other.yaw), user.width / 2 + SIDE_GAP
        reach += abs(user.offset) * (cos * ahead_x + sin * ahead_y > 0)
        ahead = user.length / 2
        while ahead < sight:
            x, y = point_at(routes, user.route, user.along + ahead)
            lengthwise, sideways = (x - other.x) * cos + (y - other.y) * sin, (y - other.y) * cos - (x - other.x) * sin
            outside = max(abs(lengthwise) - other.length / 2 - reach, abs(sideways) - other.width / 2 - reach)
            if outside < 0.05:
                along = other.speed * (cos * ahead_x + sin * ahead_y)
                user.owed = OWED_FOR if is_ego and along < 0 else user.owed  # the ego is in the oncoming lane
                gap = ahead - user.length / 2 + reach * (user.kind != PERSON) / 2
                limit = _lower(limit, Limit(_idm(user, gap, max(along, 0.0), STANDING_GAP), is_ego))
                break
            ahead += outside
    return limit


@kernel
def _at_junctions(streets: Streets, user: Record, users: Array) -> Limit:
    """For the lines and the conflicts of the links that somebody is on or coming to."""
    limit, front = Limit(math.inf, False), user.along + user.length / 2
    for index, number in enumerate(streets.routes.links[user.route]):
        link, start = streets.links[number], streets.routes.starts[user.route, index]
        to_line = start + link.line - front
        if number == NONE or to_line > 15 + user.speed**2 / BRAKING or start + link.exit < front - user.length:
            continue
        needed = _needed(user, to_line)
        state = state_of(link.signal, link.stop, link.gives_way, streets.lights)
        shut = (state == RED and needed < HARDEST_BRAKING) or (state == AMBER and needed < FIRM_BRAKING)
        shut |= state == STOP and to_line > 0 and user.stood_at + user.length / 2 < start - STOPPING_ZONE / 2
        if shut or (needed < FIRM_BRAKING and _is_backed_up(streets, user, users, start, start + link.exit)):
            return _lower(limit, Limit(_idm(user, to_line, 0.0, LINE_GAP), False))
        for conflict in streets.conflicts[link.conflicts_from : link.conflicts_to]:
            for other_index, other in enumerate(users if start + conflict.start > front - 1 else users[:0]):
                if other.present and abs(other.x - user.x) + abs(other.y - user.y) < 2 * SIGHT:
                    gap = _room_before(streets, conflict, start, user, other, other_index == EGO)
                    if gap < math.inf:
                        limit = _lower(
                            limit, Limit(_idm(user, gap, 0.0, LINE_GAP), other_index == EGO and conflict.rule < 0)
                        )
    return limit


@kernel
def _is_backed_up(streets: Streets, user: Record, users: Array, start: float, end: float) -> bool:
    """Whether somebody slow is in the junction ahead on this route, or leaves no room beyond it."""
    for other in users if user.kind != PERSON else users[:0]:
        if other.present and other.speed < 1 and other.kind != PERSON:
            for index, number in enumerate(streets.routes.links[user.route]):
                own = streets.routes.starts[user.route, index]
                if number != NONE and start <= own < end + 2 * user.length:
                    along = other.along - start_of(streets.routes, other.route, number)
                    if 0 < along < streets.links[number].length and own + along - other.length < end + user.length:
                        return True
    return False


@kernel
def _room_before(streets: Streets, conflict: Record, start: float, user: Record, other: Record, is_ego: bool) -> float:
    """The metres within which somebody has to stop for another at one conflict; infinite if they may go on."""
    theirs, front = start_of(streets.routes, other.route, conflict.other), user.along + user.length / 2
    their_front, their_link = other.along + other.length / 2, streets.links[conflict.other]
    if not their_front - other.length < theirs + conflict.other_end < their_front + 2 * SIGHT:
        return math.inf
    user.owed = OWED_FOR if is_ego and conflict.rule < 0 else user.owed
    to_line, to_zone = start + streets.links[conflict.link].line - front, start + conflict.start - front
    their_line, their_zone = theirs + their_link.line - their_front, theirs + conflict.other_start - their_front
    arrives, leaves = _times(streets.routes, user, to_zone, start + conflict.end - front)
    they_arrive, they_leave = _times(streets.routes, other, their_zone, theirs + conflict.other_end - their_front)
    if they_leave + user.spare_time / 3 < arrives:
        return math.inf
    is_committed = _needed(other, their_zone + 1 if is_ego else their_line) > FIRM_BRAKING
    if conflict.rule > 0 and _needed(user, to_line) < FIRM_BRAKING:
        is_held = state_of(their_link.signal, False, False, streets.lights) == RED and not is_committed
        is_held |= min(user.waited, other.waited) > PATIENCE and not is_committed
        joins = conflict.end > streets.links[conflict.link].length - 1  # it then has to pick up their speed
        catching_up = joins * max(other.speed - pace_at(streets.routes, user.route, start + conflict.end), 0.0)
        spare = user.spare_time + catching_up**2 / (2 * ACCELERATION * max(other.speed, 1.0))
        return to_line if not is_held and they_arrive < leaves + spare else math.inf
    is_first = they_arrive < arrives or (user.kind == PERSON and they_arrive < leaves)
    if (is_committed or (user.kind == PERSON and _needed(other, their_line - other.speed) > BRAKING)) and is_first:
        return to_line if _needed(user, to_line) < FIRM_BRAKING else to_zone
    return math.inf


@kernel
def _needed(user: Record, distance: float) -> float:
    """The braking that stops somebody within a distance; infinite if they are past it."""
    return user.speed**2 / (2 * distance) if distance > 0 else math.inf


@kernel
def _times(routes: Routes, user: Record, to_start: float, to_end: float) -> tuple[float, float]:
    """Roughly when somebody's front gets to a stretch, and when their rear leaves it."""
    pace = min(max(user.desired, user.speed), pace_at(routes, user.route, user.along + max(to_start, 0.0)))
    return _time_for(to_start, user.speed, max(pace, user.speed)), _time_for(
        to_end + user.length, min(user.speed, pace), pace
    )


@kernel
def _time_for(distance: float, speed: float, top: float) -> float:
    rate = 0.8 * ACCELERATION
    reached = min(math.sqrt(speed**2 + 2 * rate * max(distance, 0.0)), max(top, STOPPED))
    return (max(distance, 0.0) + (reached - speed) ** 2 / (2 * rate)) / max(reached, 1e-3)
