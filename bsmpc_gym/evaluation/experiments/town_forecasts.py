"""Predictions in a town beside what came true. They are compared on the map, as corners distort the road frame."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from bsmpc_gym.evaluation.forecasts import AHEAD, STEPS, Forecasts
from bsmpc_gym.evaluation.history import History
from bsmpc_gym.prediction.base import read_prediction
from bsmpc_gym.world.conventions import SPEED, YAW, Array, D, Floats, S
from bsmpc_gym.world.observation import Observation
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.town.observation import OBSTACLE, PERSON
from bsmpc_gym.world.town.projection import make_guide, onto_map

STRIDE = 5  # steps between the predictions that are scored
TURN, MOVING = 0.5, 1.0  # rad of yaw within the time ahead, and m/s now, beyond which a vehicle turns or moves
GROUPS = ("Vehicles that turn", "Other moving vehicles", "Standing vehicles", "People")
SAME_PLACE = 1.0  # m within which two modes are one outcome
_NUDGE = 1e-6  # m, for the slope of the frame


class Outlook(NamedTuple):
    """One moment's prediction for each road user, on the map."""

    moment: int
    slots: Array
    kinds: Array
    poses: Floats  # (users, 4) as measured
    probabilities: Floats  # (users, modes)
    means: Floats  # (users, modes, times ahead, 2)
    covariances: Floats

    @classmethod
    def of(cls, moment: int, obs: Observation) -> Self:
        slots = np.flatnonzero((obs["vehicle_present"] != 0) & (obs["vehicle_kinds"] != OBSTACLE))
        probabilities, means, covariances = (own[slots] for own in read_prediction(obs))
        guide = make_guide(obs["road_line"], obs["road_curvature"], obs["road_s"])
        s, d = means[:, :, STEPS, S], means[:, :, STEPS, D]
        place = np.vectorize(onto_map, [float, float], excluded=[0])
        centre, *nudged = (np.stack(place(guide, *at), -1) for at in ((s, d), (s + _NUDGE, d), (s, d + _NUDGE)))
        slopes = np.stack([(own - centre) / _NUDGE for own in nudged], -1)
        spreads = slopes @ covariances[:, :, STEPS] @ slopes.swapaxes(-1, -2)
        return cls(
            moment, slots, obs["vehicle_kinds"][slots], obs["vehicle_poses"][slots], probabilities, centre, spreads
        )


def town_forecasts(outlooks: Sequence[Outlook], snapshots: Sequence[Snapshot]) -> tuple[Forecasts, Array, Floats]:
    """Along and across each road user's measured pose. With each one's index into `GROUPS`, and its speed."""
    history, parts = History.of(snapshots), []
    moments = np.concatenate([np.full(len(own.slots), own.moment) for own in outlooks])
    slots, kinds, poses, probabilities, means, covariances = map(np.concatenate, list(zip(*outlooks, strict=True))[1:])
    cos, sin = np.cos(poses[:, YAW]), np.sin(poses[:, YAW])
    axes = np.stack([cos, sin, -sin, cos], -1).reshape(-1, 1, 2, 2)
    for ahead, steps in enumerate(STEPS):
        now, later = history.poses[moments, slots], history.poses[moments + steps, slots]
        turns = np.cos(later[:, YAW] - now[:, YAW]) < np.cos(TURN)
        groups = np.select([kinds == PERSON, turns, poses[:, SPEED] > MOVING], [3, 0, 1], 2)
        centres, truth = (
            (axes @ (own - poses[:, None, :YAW])[..., None])[..., 0]
            for own in (means[:, :, ahead], later[:, None, :YAW])
        )
        spreads = axes @ covariances[:, :, ahead] @ axes.swapaxes(-1, -2)
        every = np.full(len(slots), ahead), probabilities, centres, spreads, truth[:, 0], groups, poses[:, SPEED]
        parts.append([own[history.tracked(steps)[moments, slots]] for own in every])
    *found, groups, speeds = map(np.concatenate, zip(*parts, strict=True))
    return Forecasts._make(found), groups, speeds


def town_values(found: Forecasts, speeds: Floats) -> dict[str, Floats]:
    """The error of keeping the velocity on the map; how likely the likeliest outcome was, and whether it came."""
    straight = speeds * np.array(AHEAD)[found.ahead] - found.truth @ (1, 1j)
    modes, likeliest = (found.means - found.truth[:, None]) @ (1, 1j), found.misses() @ (1, 1j)
    is_same = np.abs(modes - likeliest[:, None]) < SAME_PLACE
    nearest = np.where(found.probabilities > 0, np.abs(modes), np.inf).argmin(axis=1)
    return {
        "straight_error": np.abs(straight),
        "claimed": (found.probabilities * is_same).sum(axis=1),
        "came_true": is_same[np.arange(len(nearest)), nearest],
    }
