"""From a prediction to the modes that are drawn: where each lies on the map, and what it is called."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.rendering.frames.deeds import mode_deed
from bsmpc_gym.rendering.frames.frame import MAKES_ROOM, MARK_EVERY, DrawnMode
from bsmpc_gym.world.conventions import DT, HORIZON, YAW, Array, D, Floats, S
from bsmpc_gym.world.lanes import Lanes, centre_at, lane_at, width_at
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.roadway import Roadway, points_to_map

SIGHT = 300.0  # m; the modes of SVs further from the ego are not kept
DRIFT, OFF_CENTRE = 0.1, 0.3  # m/s and m, beyond what a lane keeper is predicted to have at the horizon
ALIKE = 2.0  # m; in a town, modes that do the same and are never further apart are drawn as one


def drawn_modes(
    prediction: Prediction, slots: Array, own: float, now: Snapshot, roadway: Roadway, obs: Any
) -> dict[int, list[DrawnMode]]:
    """Of these ``slots``. A mode after the predictor's ``own`` number of them is that the SV makes room."""
    near = slots[:, None] & (np.abs(prediction.means[:, :, 0, S] - now.ego[S]) < SIGHT) & (prediction.probabilities > 0)
    paths, marks = prediction.means[near], slice(MARK_EVERY, None if now.town is None else HORIZON + 1, MARK_EVERY)
    poses, shrink = _on_road(roadway, paths) if now.town is None else _in_town(roadway, paths, obs)
    cos, sin, shrink = np.cos(poses[:, marks, YAW]), np.sin(poses[:, marks, YAW]), shrink[:, marks]
    turns = np.moveaxis(np.array([[shrink * cos, -sin], [shrink * sin, cos]]), (0, 1), (2, 3))
    covariances = turns @ prediction.covariances[near.nonzero()][:, marks] @ turns.swapaxes(2, 3)
    modes: dict[int, list[DrawnMode]] = {}
    for index, (slot, number) in enumerate(np.argwhere(near).tolist()):
        path, track, probability = paths[index], poses[index, :, :YAW], float(prediction.probabilities[slot, number])
        if now.town is None:
            lane = _lane_bound_for(path, roadway.lanes)
            keeps_lane, name = lane == lane_at(roadway.lanes, path[0, S], path[0, D]), f"lane {lane}"
        else:
            lane, keeps_lane, name = None, False, mode_deed(path, track, now, slot)
        mode = DrawnMode(slot, number, probability, lane, keeps_lane, name, path, track, covariances[index])
        _add(mode if number < own else replace(mode, name=MAKES_ROOM), modes.setdefault(slot, []))
    return {slot: sorted(siblings, key=lambda mode: -mode.probability) for slot, siblings in modes.items()}


def _add(mode: DrawnMode, siblings: list[DrawnMode]) -> None:
    """A car that may stop before any of three paths has one such mode, not three."""
    namesakes = [other for other in siblings if other.name.rstrip("'") == mode.name != MAKES_ROOM]
    for other in namesakes if mode.lane is None else ():
        if np.abs(other.track - mode.track).max() < ALIKE:
            likelier = max(other, mode, key=lambda own: own.probability)
            both = replace(likelier, name=other.name, probability=other.probability + mode.probability)
            siblings[siblings.index(other)] = both
            return
    siblings.append(replace(mode, name=mode.name + "'" * len(namesakes)))


def _on_road(roadway: Roadway, paths: Floats) -> tuple[Floats, Floats]:
    """The x, y and road's yaw of (n, steps, 2) points, and the metres on the map that one of s is there."""
    return points_to_map(roadway, paths.reshape(-1, 2)).reshape(*paths.shape[:2], 3), np.ones(paths.shape[:2])


def _in_town(roadway: Roadway, paths: Floats, obs: Any) -> tuple[Floats, Floats]:
    """Likewise, as `projection.onto_map` does it: beyond the observed stretch, the frame goes straight on."""
    observed = obs["road_s"][[0, -1]] if isinstance(obs, Mapping) and "road_s" in obs else (0, np.inf)
    rows = paths[..., S].round().clip(*observed).clip(0, len(roadway.line) - 1).astype(int)
    poses, ahead, left = roadway.line[rows], paths[..., S] - rows, paths[..., D]
    shrink = np.where(np.abs(ahead) < 1, np.maximum(1 - roadway.lanes.curvature[rows] * left, 0.3), 1)
    offsets = (ahead * shrink + 1j * left) * np.exp(1j * poses[..., YAW])
    poses[..., :YAW] += np.stack([offsets.real, offsets.imag], axis=-1)
    return poses, shrink


def _lane_bound_for(path: Floats, lanes: Lanes) -> int:
    """The lane in which a path ends, or the next one if it is then still on its way out of that."""
    (s, d), drift = path[-1], (path[-1, D] - path[-2, D]) / DT
    lane = lane_at(lanes, s, d)
    offset = d - centre_at(lanes, lane, s)
    leaving = abs(drift) > DRIFT and abs(offset) > OFF_CENTRE and offset * drift > 0
    return lane_at(lanes, s, d + leaving * np.sign(drift) * width_at(lanes, lane, s) / 2)
