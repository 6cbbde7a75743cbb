"""Tracks as a `Recording`: resampled to the control period, in the road frame."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from bsmpc_gym.commonroad.obstacles import FASTEST, Track
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import DT, N_MEASURED, SV_HEADING, YAW, Array, D, Floats, S
from bsmpc_gym.world.frame import SPACING, RoadFrame
from bsmpc_gym.world.lanes import Lanes
from bsmpc_gym.world.recording import Recording
from bsmpc_gym.world.vehicles import MAX_VEHICLES

SPEED_TOLERANCE = 0.3  # m/s by which stated speeds may typically differ from the motion
JOINING = 60.0  # m before its lane joins the carriageway, a vehicle is already part of the traffic
BEYOND = 100.0  # m past either end of the road, a vehicle is no longer


def build_recording(tracks: list[Track], frame: RoadFrame, lanes: Lanes | None) -> Recording:
    """Each vehicle is present while the file has it and it is on these ``lanes`` or about to join them, if any."""
    n_steps = math.ceil(max([0.0, *(track.times[-1] for track in tracks)]) / DT - 1e-6) + 1
    times = np.arange(n_steps) * DT
    ids, sizes, columns = [], [], []
    for track in tracks:
        poses, states = _resample(track, frame, times)
        recorded = (times > track.times[0] - 1e-6) & (times < track.times[-1] + DT - 1e-6)
        present = recorded if lanes is None else recorded & _takes_part(states, track.size, lanes)
        if present.any():
            ids.append(track.id)
            sizes.append(track.size)
            columns.append(np.column_stack([present, states, poses]))
        if len(ids) > MAX_VEHICLES:
            raise InputError(f"more vehicles and obstacles are on the ego's road than the limit of {MAX_VEHICLES}")
    table = np.stack(columns, axis=1) if columns else np.zeros((n_steps, 0, 1 + N_MEASURED + 3))
    present, states, poses = (part.copy() for part in np.split(table, [1, 1 + N_MEASURED], axis=2))
    return Recording(np.array(ids, np.int64), np.reshape(sizes, (-1, 2)), present[..., 0] > 0, states, poses)


def speeds_of(track: Track, n_steps: int) -> Floats:
    """At each step, along its heading: as stated, unless that is missing or the positions belie it."""
    track = _with_second_state(track) if len(track.times) == 1 else track
    velocity = np.gradient(track.poses[:, :YAW] @ (1, 1j), track.times)
    moved = (velocity * np.exp(-1j * track.poses[:, YAW])).real.clip(-FASTEST, FASTEST)
    speeds = track.speeds if np.median(np.abs(track.speeds - moved)) < SPEED_TOLERANCE else moved
    return np.interp(np.arange(n_steps) * DT, track.times, speeds)


def _resample(track: Track, frame: RoadFrame, times: Floats) -> tuple[Floats, Floats]:
    """The (times, 3) poses and (times, 5) states."""
    if len(track.times) == 1:
        track = _with_second_state(track)
    s, d, road_yaw = frame.project(track.poses[:, :YAW])
    heading = track.poses[:, YAW] - np.unwrap(road_yaw)
    s_rate, d_rate = np.gradient([s, d], track.times, axis=1).clip(-FASTEST, FASTEST)  # a track may jump
    stated = track.speeds * np.cos(heading) / np.maximum(1 - np.interp(s, frame.s, frame.curvature) * d, 0.2)
    if np.median(np.abs(stated - s_rate)) < SPEED_TOLERANCE:  # else it is missing, or the positions belie it
        s_rate = stated

    known = np.column_stack([track.poses, s, d, s_rate, d_rate, heading])
    slope = (known[-1] - known[-2]) / (track.times[-1] - track.times[-2])
    resampled = np.column_stack([np.interp(times, track.times, column) for column in known.T])
    resampled += np.clip(times - track.times[-1], 0, DT)[:, None] * slope  # it may end between two control steps
    poses, states = np.split(resampled, [3], axis=1)
    states[:, SV_HEADING] = (states[:, SV_HEADING] + np.pi) % (2 * np.pi) - np.pi
    return poses, states


def _with_second_state(track: Track) -> Track:
    yaw, speed = track.poses[0, YAW], np.nan_to_num(track.speeds[0])
    move = speed * DT * np.array([math.cos(yaw), math.sin(yaw), 0.0])
    return Track(
        track.id, track.size, track.times + np.array([0, DT]), track.poses + np.outer([0, 1], move), np.full(2, speed)
    )


def _takes_part(states: Floats, size: Floats, lanes: Lanes) -> Array:
    s, d, heading = states[:, S], states[:, D], states[:, SV_HEADING]
    half_length = size.max() / 2
    half_width = (size[0] * np.abs(np.sin(heading)) + size[1] * np.abs(np.cos(heading))) / 2
    road_s = lanes.start + SPACING * np.arange(len(lanes.edges))

    def touches_road(behind: float, ahead: float, margin: float) -> Array:
        window, middle = math.ceil((behind + ahead) / SPACING) + 1, s + (ahead - behind) / 2
        right = np.interp(middle, road_s, minimum_filter1d(lanes.edges[:, 0], window, mode="nearest"))
        left = np.interp(middle, road_s, maximum_filter1d(lanes.edges[:, -1], window, mode="nearest"))
        return (d + half_width > right - margin) & (d - half_width < left + margin)

    joins = (np.cos(heading) > 0.7) & touches_road(half_length, JOINING, 0.0)
    in_range = (s > road_s[0] - BEYOND) & (s < road_s[-1] + BEYOND)
    return in_range & (joins | touches_road(half_length, half_length, 0.1))
