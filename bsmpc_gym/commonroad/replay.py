"""Tracks as a `Recording`: resampled to the control period, in the road frame."""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from bsmpc_gym.commonroad.frame import SPACING, Frame
from bsmpc_gym.commonroad.obstacles import Track
from bsmpc_gym.world.conventions import DT, N_MEASURED, SV_HEADING, YAW, Array, D, Floats, S
from bsmpc_gym.world.lanes import Lanes
from bsmpc_gym.world.recording import Recording

JOINING = 60.0  # m before its lane joins the carriageway, a vehicle is already part of the traffic
BEYOND = 100.0  # m past either end of the road, a vehicle is no longer


def build_recording(tracks: list[Track], frame: Frame, lanes: Lanes) -> Recording:
    """Each vehicle is present while the file has it and it is on the ego's carriageway, or about to join it."""
    n_steps = math.ceil(max([0.0, *(track.times[-1] for track in tracks)]) / DT - 1e-6) + 1
    times = np.arange(n_steps) * DT
    present = np.zeros((n_steps, len(tracks)), bool)
    states, poses = np.zeros((*present.shape, N_MEASURED)), np.zeros((*present.shape, 3))
    for slot, track in enumerate(tracks):
        steps = np.flatnonzero((times > track.times[0] - 1e-6) & (times < track.times[-1] + DT - 1e-6))
        if len(steps):
            poses[steps, slot], states[steps, slot] = _resample(track, frame, times[steps])
            present[steps, slot] = _takes_part(states[steps, slot], track.size, lanes)
    slots = np.flatnonzero(present.any(axis=0))
    return Recording(
        ids=np.array([tracks[slot].id for slot in slots], np.int64),
        sizes=np.array([tracks[slot].size for slot in slots]).reshape(-1, 2),
        present=present.take(slots, axis=1),
        states=states.take(slots, axis=1),
        poses=poses.take(slots, axis=1),
    )


def _resample(track: Track, frame: Frame, times: Floats) -> tuple[Floats, Floats]:
    """The (times, 3) poses and (times, 5) states. Rates follow from the positions, which every file has."""
    known, poses = track.times, track.poses
    if len(known) == 1:
        x, y, yaw = poses[0]
        known = np.append(known, known[0] + DT)
        travel = track.first_speed * DT
        poses = np.array([poses[0], [x + travel * math.cos(yaw), y + travel * math.sin(yaw), yaw]])
    s, d, road_yaw = frame.project(poses[:, :YAW])
    columns = np.column_stack([poses, s, d, poses[:, YAW] - np.unwrap(road_yaw)])
    rates = np.gradient(columns, known, axis=0)
    rates = np.column_stack([np.interp(times, known, rate) for rate in rates.T])
    columns = np.column_stack([np.interp(times, known, column) for column in columns.T])
    columns += np.maximum(times - known[-1], 0)[:, None] * rates  # a track may end between two control steps
    heading = (columns[:, 5] + np.pi) % (2 * np.pi) - np.pi
    return columns[:, :3], np.column_stack([columns[:, 3:5], rates[:, 3:5], heading])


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
