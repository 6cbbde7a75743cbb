"""How somebody moves along one path: they slow for its turns and for whoever is ahead, and may stop at its line."""

import math
from typing import NamedTuple

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.world.conventions import DT, Floats, X, Y
from bsmpc_gym.world.town.observation import PATH_LIMIT, PATH_POINTS, PATH_SPACING

# The first four were chosen on CommonRoad's German, American, Russian and made-up towns.
CORNERING = 4.0  # m/s^2 sideways that drivers take a turn at
SLOWING = 1.5  # m/s^2 that a turn or a line must need, before a driver brakes for it
EAGERNESS = 1.2  # m/s^2, from rest
MEMORY = 1.5  # s for which the present acceleration lasts, before the usual one takes over
HEADWAY, STANDING_GAP = 0.8, 2.0  # s and m
HARDEST = 6.0  # m/s^2 that anybody is expected to brake at
LEADER_TIME = 3.0  # s for which a moving leader holds somebody back; it may then have turned off
CHORD = 2  # points to either side, over which a path's curvature is taken


class Drive(NamedTuple):
    """Somebody on a path, and what holds them back on it."""

    speed: float  # m/s
    acceleration: float  # m/s^2
    top: float  # m/s that they want on a free road
    stop: float  # m to where they stop; infinite if they go
    gap: float  # m to a leader; infinite without one
    leader_speed: float


@kernel
def find_paces(path: Floats, paces: Floats) -> float:
    """Write the speed at which each point of a path is taken. Returns the radians that it turns by in all."""
    turned = 0.0
    for i in range(PATH_POINTS):
        before, after = path[max(i - CHORD, 0)], path[min(i + CHORD, PATH_POINTS - 1)]
        a, b = (path[i, X] - before[X], path[i, Y] - before[Y]), (after[X] - path[i, X], after[Y] - path[i, Y])
        turning = abs(a[X] * b[Y] - a[Y] * b[X]) / (CHORD * PATH_SPACING) ** 3
        paces[i], turned = math.sqrt(CORNERING / max(turning, 1e-6)), turned + turning * PATH_SPACING
    for i in range(CHORD):
        paces[i] = paces[CHORD]
    return turned


@kernel
def needed_braking(drive: Drive, paces: Floats, along: float, speed: float) -> float:
    """m/s^2 that the turns ahead and the stop take, from this place and speed."""
    needed = speed**2 / (2 * max(drive.stop - along, 0.0) + 1)
    for i in range(
        int(along / PATH_SPACING) + 1, min(int((along + speed**2 / SLOWING / 2) / PATH_SPACING) + 2, PATH_POINTS)
    ):
        needed = max(needed, (speed**2 - paces[i] ** 2) / (2 * (i * PATH_SPACING - along + speed)))
    return needed


@kernel
def usual_acceleration(drive: Drive, paces: Floats, time: float, along: float, speed: float) -> float:
    """What a typical driver does in this state."""
    top = min(drive.top, paces[min(int(along / PATH_SPACING), PATH_POINTS - 1)])
    usual, needed = EAGERNESS * max(1 - (speed / max(top, 0.1)) ** 4, -1.0), needed_braking(drive, paces, along, speed)
    if needed > SLOWING / 2:
        usual = min(usual, usual - min(2 * needed / SLOWING - 1, 1.0) * (usual + needed))
    if drive.gap < math.inf and (time < LEADER_TIME or drive.leader_speed < 1):
        gap, closing = max(drive.gap + drive.leader_speed * time - along, 0.1), speed - drive.leader_speed
        wanted = STANDING_GAP + speed * max(HEADWAY + closing / (2 * math.sqrt(EAGERNESS * SLOWING)), 0.0)
        usual = min(usual, max(EAGERNESS * (1 - (wanted / gap) ** 2), -SLOWING - max(closing, 0.0) ** 2 / gap / 2))
    return max(usual, -HARDEST)


@kernel
def roll_out(drive: Drive, paces: Floats, travel: Floats) -> None:
    """Write the metres covered at each step. The acceleration is renewed at every second one."""
    along, speed, acceleration, lasting = 0.0, drive.speed, drive.acceleration, 1.0
    for k in range(len(travel)):
        travel[k] = along
        if k % 2 == 0:
            usual = usual_acceleration(drive, paces, k * DT, along, speed)
            acceleration, lasting = usual + lasting * (drive.acceleration - usual), lasting * math.exp(-2 * DT / MEMORY)
            if speed**2 > 2 * SLOWING * (drive.stop - along):
                acceleration = min(acceleration, -(speed**2) / max(2 * (drive.stop - along), 0.01))
        later = max(speed + DT * acceleration, 0.0)
        along, speed = min(along + DT * (speed + later) / 2, drive.stop), later


@kernel
def point_on(path: Floats, along: float) -> tuple[float, float, float, float]:
    """The x and y so far along a path, and the cosine and sine of its direction there."""
    i = min(int(along / PATH_SPACING), PATH_POINTS - 2)
    east, north, share = path[i + 1, X] - path[i, X], path[i + 1, Y] - path[i, Y], along / PATH_SPACING - i
    length = max(math.sqrt(east**2 + north**2), 1e-9)
    return path[i, X] + share * east, path[i, Y] + share * north, east / length, north / length


@kernel
def top_speed(path: Floats, speed: float, usual: float) -> float:
    """The limit or what is ``usual`` for the kind, unless somebody is faster already."""
    return max(speed, min(path[0, PATH_LIMIT], usual))
