"""When a predictor notices a lane change, and how often it announces one that does not come."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bsmpc_gym.evaluation.history import History, Places
from bsmpc_gym.evaluation.study.trial import PlainData
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.world.conventions import D_RATE, DT, HORIZON, Array, D, Floats, S
from bsmpc_gym.world.lanes import Lanes

DRIFT = 0.2  # m/s sideways, from which on a lane change has begun
SETTLED = 10  # steps in the old lane before, and in the new one after, for a crossing to be a lane change
NO_LANE = -1


class LaneChange(NamedTuple):
    """The steps at which an SV began to move sideways, and at which its centre crossed the line."""

    onset: int
    crossing: int
    lane: int


def find_lane_changes(lanes: Array, d_rate: Floats) -> Iterator[LaneChange]:
    """The lane changes of one SV, from its lane (or `NO_LANE`) and its lateral speed at each step."""
    runs = [(lane, len(list(steps))) for lane, steps in itertools.groupby(lanes.tolist())]
    crossing = 0
    for (old, before), (new, after) in itertools.pairwise(runs):
        crossing += before
        if NO_LANE not in (old, new) and min(before, after) >= SETTLED:
            drifting = np.sign(new - old) * d_rate[crossing - before : crossing] >= DRIFT
            yield LaneChange(crossing - _trailing(drifting), crossing, new)


def expected_lanes(lanes: Lanes, prediction: Prediction) -> Array:
    """For each slot, the lane in which more than half of the probability ends the horizon, or else `NO_LANE`."""
    ends = Places.at(lanes, *np.moveaxis(prediction.means[:, :, -1], -1, 0)).lane
    mass = np.einsum("sm,sml->sl", prediction.probabilities, ends[..., None] == np.arange(ends.max(initial=0) + 1))
    return np.where(mass.max(axis=1) > 0.5, mass.argmax(axis=1), NO_LANE)


def noticing(lanes: Lanes, truth: History, expected: Array) -> PlainData:
    """From the `expected_lanes` at each moment, and the truth up to a horizon after the last one."""
    true = np.where(truth.present, Places.at(lanes, truth.states[..., S], truth.states[..., D]).lane, NO_LANE)
    changes = []
    for slot in range(true.shape[1]):
        for onset, crossing, lane in find_lane_changes(true[:, slot], truth.states[:, slot, D_RATE]):
            if crossing < len(expected):
                old, announced = true[crossing - 1, slot], expected[:crossing, slot]
                lead = _trailing((announced != NO_LANE) & (np.sign(announced - old) == np.sign(lane - old)))
                changes.append({"delay": round(DT * (crossing - lead - onset), 6), "lead": round(DT * lead, 6)})
    now, later = true[: len(expected)], true[HORIZON:]
    keeping, expected = (now != NO_LANE) & (now == later), expected.reshape(now.shape)
    false_alarms = keeping & (expected != NO_LANE) & (expected != now)
    return {"lane_changes": changes, "lane_keeping": int(keeping.sum()), "false_alarms": int(false_alarms.sum())}


def _trailing(flags: Array) -> int:
    """How many true values the array ends in."""
    return int(np.logical_and.accumulate(flags[::-1]).sum())
