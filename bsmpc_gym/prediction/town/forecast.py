"""The modes of each road user in a town: how likely each is, and where it leads in the ego's frame."""

import math

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.prediction.base import LONGEST_UNSEEN, MAX_HORIZON, Prediction, prediction_shapes
from bsmpc_gym.prediction.town.motion import (
    SLOWING,
    Drive,
    find_paces,
    needed_braking,
    point_on,
    roll_out,
    top_speed,
    usual_acceleration,
)
from bsmpc_gym.world.conventions import DT, SPEED, YAW, Array, D, Floats, Record, S, X, Y
from bsmpc_gym.world.observation import View
from bsmpc_gym.world.town.observation import (
    GIVE_WAY,
    LINE_AT,
    LINE_STATE,
    N_PATHS,
    NO_LINE,
    OBSTACLE,
    PATH_POINTS,
    PATH_SPACING,
    PERSON,
    STOP,
    STOPPING_ZONE,
    TownView,
)
from bsmpc_gym.world.town.projection import COS, SIN, into_frame, make_guide, nearer, nearest

GO, STAY = range(2)  # mode 2 p goes along path p, and mode 2 p + 1 stops on it
TOWN_MODES, DRIVE_SIZE = 2 * N_PATHS, len(Drive._fields)
SPEED_GAIN, ACCELERATION_GAIN = 0.45, 0.1  # the Kalman gains for a speed measured to 0.15 m/s and a jerk of 2 m/s^3
STANDING = 0.4  # m/s, about 4 sigmas of the filtered speed
USUAL_SPEEDS = (math.inf, math.inf, 5.0, 1.3, 0.0)  # m/s, by kind
SLOWEST, GAINING = 6.0, 6.0  # m/s that a driver who stands wants, and s for which one who speeds up goes on
CONTENT = 3.0  # s at a lower speed, after which a driver is taken to want no more than that
# The prior that a driver stops at a line, by its state; and that one does who must give way to the ego.
STOPS, STOPS_FOR_EGO = (0.0, 0.0, 0.4, 0.97, 0.7, 0.995), 0.93
PERSON_STOPS, STRIDE = 0.25, 0.5  # as on the highway; the latter in seconds
SETTING_OFF = 1.2  # s of standing in which the odds of going fall to 1/e, until the line changes
NEGLIGIBLE = 0.01
# One sigma each: of the offset from a path and of the heading against it, and of the acceleration about the usual.
OFFSET_SIGMA, HEADING_SIGMA, WALKERS_SIGMA, ACCELERATION_SIGMA = 0.7, 0.25, 1.0, 1.3
LATE_BRAKING, LATE_SIGMA, LOOK_AHEAD = 2.5, 0.8, 0.7  # few drivers let the m/s^2 needed in so many s rise beyond this
LANE_ROOM, SETTLING = 1.1, 15.0  # m of offset that somebody keeps, and m of travel over which the rest fades
IN_LINE = 1.5  # m from a path, within which somebody else is a leader on it


class Track:
    id: int
    time: float  # s, of its last sighting
    speed: float
    acceleration: float
    wanted: float  # m/s: the fastest that it has been of late
    standing_for: float  # s
    has_stopped: bool  # at its line
    state: int  # of its line


TRACK = record_dtype(Track)


class PathFilter:
    """IAIMM-KF's half for towns. It predicts 8 s ahead, since a turn across traffic takes most of that."""

    def __init__(self, n_slots: int, noise: float) -> None:
        self.tracks, self._noise = np.zeros(n_slots, TRACK), noise
        self.tracks["id"] = -1

    def predict(self, view: View, town: TownView) -> Prediction:
        out = Prediction._make(
            [np.zeros(shape) for shape in prediction_shapes(len(self.tracks), TOWN_MODES, MAX_HORIZON)]
        )
        _predict(view, town, self.tracks, self._noise, out)
        return out


@jit
def _predict(view: View, town: TownView, tracks: Array, noise: float, out: Prediction) -> None:
    guide = make_guide(town.road_line, view.road_curvature, view.road_s)
    paces, travel = np.empty((N_PATHS, PATH_POINTS)), np.empty(MAX_HORIZON + 1)
    drives = np.empty((TOWN_MODES, DRIVE_SIZE))
    for slot, track in enumerate(tracks):
        if view.vehicle_present[slot]:
            _follow(
                track, view.vehicle_ids[slot], view.time[0], town.vehicle_poses[slot, SPEED], town.path_lines[slot, 0]
            )
    for slot in range(len(tracks)):
        if not view.vehicle_present[slot]:
            continue
        weights = out.probabilities[slot]
        for path in range(N_PATHS):
            if town.path_present[slot, path]:
                _weigh(view, town, tracks, slot, path, paces[path], drives[2 * path :], weights[2 * path :])
        _normalise(weights)
        for mode, (speed, acceleration, top, stop, gap, leader_speed) in enumerate(drives):
            if weights[mode] > 0:
                roll_out(Drive(speed, acceleration, top, stop, gap, leader_speed), paces[mode // 2], travel)
                _place(guide, town, slot, mode, travel, stop, noise, out)


@kernel
def _follow(track: Record, identity: int, time: float, speed: float, line: Floats) -> None:
    elapsed, track.time = time - track.time, time
    if track.id != identity or not 0 <= elapsed <= LONGEST_UNSEEN * DT or time == 0:
        track.id, track.speed, track.acceleration, track.standing_for, track.has_stopped = identity, speed, 0, 0, False
        track.wanted = max(speed, SLOWEST)
    elif elapsed > 0:
        track.wanted += (speed - track.wanted) * min(elapsed / CONTENT, 1.0) * (abs(track.acceleration) < SLOWING / 3)
        surprise = speed - track.speed - elapsed * track.acceleration
        track.speed = speed - (1 - SPEED_GAIN) ** (elapsed / DT) * surprise
        track.acceleration += min(ACCELERATION_GAIN * (elapsed / DT) ** 2, 1.0) * surprise / elapsed
        track.standing_for = (track.standing_for + elapsed) * (
            track.speed < STANDING and track.state == line[LINE_STATE]
        )
    track.wanted = SLOWEST if track.speed < STANDING else track.wanted
    at_sign = line[LINE_STATE] == STOP and line[LINE_AT] < STOPPING_ZONE
    track.has_stopped, track.state = at_sign and (track.has_stopped or track.speed < STANDING), line[LINE_STATE]


@kernel
def _weigh(
    view: View, town: TownView, tracks: Array, slot: int, path: int, paces: Floats, drives: Floats, weights: Floats
) -> None:
    """Write how somebody would go and stop on one path, and each prior times its likelihood."""
    track, kind, points = tracks[slot], town.vehicle_kinds[slot], town.paths[slot, path]
    line, state = town.path_lines[slot, path, LINE_AT], int(town.path_lines[slot, path, LINE_STATE])
    state = GIVE_WAY if state == STOP and track.has_stopped else state
    is_standing, turned = track.speed < STANDING, find_paces(points, paces)
    speed, acceleration = (0.0, 0.0) if is_standing else (track.speed, track.acceleration * (kind != PERSON))
    stops = STOPS_FOR_EGO if state == GIVE_WAY and town.right_of_way[slot, path] < 0 else STOPS[state]
    if state == NO_LINE:
        stops, line = (PERSON_STOPS, STRIDE * speed) if kind == PERSON else (0.0, math.inf)
    if is_standing:
        stops, line = 1 - min(1 - stops, 0.5) * math.exp(-track.standing_for / SETTING_OFF) * (kind != OBSTACLE), 0.0
    elif acceleration < -SLOWING:
        line = min(line, speed**2 / (-2 * acceleration)) if line < math.inf else line
    offset, askew = _fit(points, town.vehicle_poses[slot])
    misfit = ((offset + speed * math.sin(askew) / 2) / OFFSET_SIGMA) ** 2
    misfit += (askew / (WALKERS_SIGMA if kind == PERSON else HEADING_SIGMA)) ** 2
    gap, leader_speed = (math.inf, 0.0) if kind == PERSON else _leader(view, town, tracks, slot, points)
    top = top_speed(points, speed, min(max(track.wanted, speed + GAINING * max(acceleration, 0.0)), USUAL_SPEEDS[kind]))
    for mode, prior in enumerate((1 - stops, stops)):
        drive = Drive(speed, acceleration, top, line if mode == STAY else math.inf, gap, leader_speed)
        for column, value in enumerate(drive):
            drives[mode, column] = value
        if prior > 0:
            surprise = 0.0 if is_standing or (kind == PERSON and state == NO_LINE) else _surprise(drive, paces)
            weights[mode] = prior / (1 + min(turned, 1.0)) * math.exp(-min(misfit + surprise, 100.0) / 2)


@kernel
def _fit(path: Floats, pose: Floats) -> tuple[float, float]:
    """How far somebody is to the left of a path's start, and turned against it."""
    x, y, cos, sin = point_on(path, 0.0)
    along, across = (
        math.cos(pose[YAW]) * cos + math.sin(pose[YAW]) * sin,
        math.sin(pose[YAW]) * cos - math.cos(pose[YAW]) * sin,
    )
    return (pose[Y] - y) * cos - (pose[X] - x) * sin, math.atan2(across, along)


@kernel
def _surprise(drive: Drive, paces: Floats) -> float:
    """The squared sigmas by which somebody is not driving as this mode would: braking too little, or too much."""
    usual, soon = (
        usual_acceleration(drive, paces, 0.0, 0.0, drive.speed),
        max(drive.speed + LOOK_AHEAD * drive.acceleration, 0.0),
    )
    needed = needed_braking(drive, paces, LOOK_AHEAD * (drive.speed + soon) / 2, soon)
    late = max(needed - max(LATE_BRAKING, -drive.acceleration), 0.0)
    return ((drive.acceleration - usual) / ACCELERATION_SIGMA) ** 2 + (late / LATE_SIGMA) ** 2


@kernel
def _leader(view: View, town: TownView, tracks: Array, slot: int, path: Floats) -> tuple[float, float]:
    """The gap to the nearest vehicle that is on a path and goes its way, and its speed. The ego counts for nobody."""
    gap, speed, own = math.inf, 0.0, town.vehicle_poses[slot]
    for other, pose in enumerate(town.vehicle_poses):
        if other == slot or not view.vehicle_present[other] or town.vehicle_kinds[other] == PERSON:
            continue
        along = math.hypot(pose[X] - own[X], pose[Y] - own[Y])
        if along < PATH_POINTS * PATH_SPACING / 2:
            x, y, cos, sin = point_on(path, along)
            is_on_it = (
                abs((pose[Y] - y) * cos - (pose[X] - x) * sin) < IN_LINE
                and math.hypot(pose[X] - x, pose[Y] - y) < 2 * IN_LINE
            )
            along -= (view.vehicle_sizes[slot, 0] + view.vehicle_sizes[other, 0]) / 2
            if is_on_it and along < gap and math.cos(pose[YAW]) * cos + math.sin(pose[YAW]) * sin > 0.5:
                gap, speed = along, max(tracks[other].speed, 0.0)
    return gap, speed


@kernel
def _normalise(weights: Floats) -> None:
    for _ in range(2):
        total = 0.0
        for weight in weights:
            total += weight
        for mode, weight in enumerate(weights):
            weights[mode] = weight / total * (weight > NEGLIGIBLE * total)


@kernel
def _place(
    guide: Floats, town: TownView, slot: int, mode: int, travel: Floats, stop: float, noise: float, out: Prediction
) -> None:
    """A mode's mean and covariance in the ego's frame. It is surer across its path than along it."""
    path, on_foot = town.paths[slot, mode // 2], town.vehicle_kinds[slot] == PERSON
    offset, near, searched = _fit(path, town.vehicle_poses[slot])[0], 0, -math.inf
    kept = min(max(offset, -LANE_ROOM), LANE_ROOM)
    for k, along in enumerate(travel):
        (x, y, cos, sin), time = point_on(path, along), k * DT
        left = kept + (offset - kept) * max(1 - along / SETTLING, 0.0)
        x, y = x - left * sin, y + left * cos
        near, searched = (
            (nearest(guide, x, y), along) if along > searched + 3 else (nearer(guide, near, x, y), searched)
        )
        mean, covariance = out.means[slot, mode, k], out.covariances[slot, mode, k]
        mean[S], mean[D], stretch = into_frame(guide, near, x, y)
        lengthwise = 0.25 * time if on_foot else 0.17 * time * min(time, 4.0)
        lengthwise = 0.12 + noise * min(lengthwise, 0.4 * along, 0.1 * along + 0.2 * (stop - along))
        sideways = 0.08 + noise * min(0.1 * along, 0.25 * time if on_foot else 0.06 * min(time, 4.0))
        forwards, across = (
            cos * guide[near, COS] + sin * guide[near, SIN],
            sin * guide[near, COS] - cos * guide[near, SIN],
        )
        covariance[S, S] = stretch**2 * ((lengthwise * forwards) ** 2 + (sideways * across) ** 2)
        covariance[D, D] = (lengthwise * across) ** 2 + (sideways * forwards) ** 2
        covariance[S, D] = covariance[D, S] = stretch * forwards * across * (lengthwise**2 - sideways**2)
