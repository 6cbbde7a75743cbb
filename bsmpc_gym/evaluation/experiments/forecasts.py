"""How good an episode's predictions were: their errors, their calibration, and when they saw a lane change."""

import itertools
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bsmpc_gym.evaluation.oracle import look_ahead
from bsmpc_gym.evaluation.study.trial import PlainData, Trial
from bsmpc_gym.prediction.base import Prediction, read_prediction
from bsmpc_gym.world.conventions import D_RATE, DT, HORIZON, Array, D, Floats, S
from bsmpc_gym.world.lanes import Lanes, lane_at
from bsmpc_gym.world.recording import Snapshot

AHEAD = (1, 2, 3)  # s
LEVELS = (50, 90, 99)  # %
DRIFT = 0.2  # m/s sideways, from which on a lane change has begun
SETTLED = 10  # steps in the old lane before, and in the new one after, for a crossing to be a lane change
NO_LANE = -1

# 200 points that stand for the standard normal distribution in the plane: a spiral with equal mass for each.
_INDEX = np.arange(200)
_SPIRAL = np.sqrt(-2 * np.log(1 - (_INDEX + 0.5) / len(_INDEX))) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * _INDEX)
_NORMAL_POINTS = np.stack([_SPIRAL.real, _SPIRAL.imag], axis=-1)


class LaneChange(NamedTuple):
    """The steps at which an SV began to move sideways, and at which its centre crossed the line."""

    onset: int
    crossing: int
    lane: int


def score_predictions(trial: Trial) -> PlainData:
    """Sums over all SVs and steps for each time ahead, and the timing of each lane change."""
    lanes = trial.scenario.definition.roadway.lanes
    sums: list[dict[str, float]] = [{} for _ in AHEAD]
    recent: deque[Prediction | None] = deque(maxlen=HORIZON + 1)
    truth, expected = [], []
    for snapshot, prediction in _moments(trial):
        truth.append(snapshot)
        recent.append(prediction)
        if prediction is not None:
            expected.append(_expected_lanes(lanes, prediction))
        for total, step in zip(sums, (round(seconds / DT) for seconds in AHEAD), strict=True):
            if step < len(recent) and (earlier := recent[-1 - step]) is not None:
                for name, values in _compare(earlier, step, truth[-1 - step], snapshot).items():
                    total[name] = total.get(name, 0.0) + float(values.sum())
    return trial.record(sums=sums, **_lane_changes(lanes, truth, np.array(expected, int)))


def smallest_region(probabilities: Floats, means: Floats, covariances: Floats, points: Floats) -> Floats:
    """For each of n mixtures, the mass of the smallest highest-density region that holds its point.

    The shapes are (n, modes), (n, modes, 2), (n, modes, 2, 2) and (n, 2).
    """
    variances, directions = np.linalg.eigh(covariances)
    sigmas = np.sqrt(np.maximum(variances, 1e-12))[..., None, :]

    def density(at: Floats) -> Floats:
        standard = (at[:, None] - means[:, :, None]) @ directions / sigmas
        gaussians = np.exp(-(standard[..., 0] ** 2 + standard[..., 1] ** 2) / 2) / sigmas.prod(axis=-1)
        return (probabilities[..., None] * gaussians).sum(axis=1)

    samples = means[:, :, None] + (_NORMAL_POINTS * sigmas) @ directions.swapaxes(-1, -2)
    n, modes, each = samples.shape[:3]
    denser = density(samples.reshape(n, modes * each, 2)) > density(points[:, None])
    return (probabilities * denser.reshape(n, modes, each).mean(axis=-1)).sum(axis=-1)


def find_lane_changes(lanes: Array, d_rate: Floats) -> Iterator[LaneChange]:
    """The lane changes of one SV, from its lane (or `NO_LANE`) and its lateral speed at each step."""
    runs = [(lane, len(list(steps))) for lane, steps in itertools.groupby(lanes.tolist())]
    crossing = 0
    for (old, before), (new, after) in itertools.pairwise(runs):
        crossing += before
        if NO_LANE not in (old, new) and min(before, after) >= SETTLED:
            drifting = np.sign(new - old) * d_rate[crossing - before : crossing] >= DRIFT
            yield LaneChange(crossing - _trailing(drifting), crossing, new)


def _moments(trial: Trial) -> Iterator[tuple[Snapshot, Prediction | None]]:
    """The episode, and then N more steps of the traffic, against which the last predictions are held."""
    for step in trial:
        yield step.snapshot, read_prediction(step.obs) if "mode_means" in step.obs else None
    for snapshot in look_ahead(trial.world):
        yield snapshot, None


def _compare(prediction: Prediction, step: int, then: Snapshot, now: Snapshot) -> dict[str, Array]:
    """For each SV that was there both then and now, how its prediction fared."""
    slots = np.flatnonzero(then.present & now.present & (then.ids == now.ids))
    weights, means = prediction.probabilities[slots], prediction.means[slots, :, step]
    true = now.states[slots][:, [S, D]]
    miss = np.abs(means[np.arange(len(slots)), weights.argmax(axis=1)] - true)
    region = smallest_region(weights, means, prediction.covariances[slots, :, step], true)
    return {
        "count": np.ones(len(slots)),
        "error": np.linalg.norm(miss, axis=1),
        "along": miss[:, 0],
        "across": miss[:, 1],
        "mixture_error": np.linalg.norm((weights[..., None] * means).sum(axis=1) - true, axis=1),
    } | {f"within_{level}": region < level / 100 - 1e-9 for level in LEVELS}


def _expected_lanes(lanes: Lanes, prediction: Prediction) -> list[int]:
    """For each slot, the lane in which more than half of the probability ends the horizon, or else `NO_LANE`."""
    expected = []
    for weights, ends in zip(prediction.probabilities, prediction.means[:, :, -1].tolist(), strict=True):
        mass = np.bincount([lane_at(lanes, s, d) for s, d in ends], weights)
        expected.append(int(mass.argmax()) if mass.max() > 0.5 else NO_LANE)
    return expected


def _lane_changes(lanes: Lanes, truth: list[Snapshot], expected: Array) -> PlainData:
    """When each lane change was noticed for good, and how often one was announced that did not come."""
    true = np.array([_true_lanes(lanes, snapshot) for snapshot in truth])
    d_rates = np.array([snapshot.states[:, D_RATE] for snapshot in truth])
    changes = []
    for slot in range(true.shape[1]):
        for onset, crossing, lane in find_lane_changes(true[:, slot], d_rates[:, slot]):
            if crossing < len(expected):
                old, announced = true[crossing - 1, slot], expected[:crossing, slot]
                lead = _trailing((announced != NO_LANE) & (np.sign(announced - old) == np.sign(lane - old)))
                changes.append({"delay": round(DT * (crossing - lead - onset), 6), "lead": round(DT * lead, 6)})
    now, later = true[: len(expected)], true[HORIZON:]
    keeping, expected = (now != NO_LANE) & (now == later), expected.reshape(now.shape)
    false_alarms = keeping & (expected != NO_LANE) & (expected != now)
    return {"lane_changes": changes, "lane_keeping": int(keeping.sum()), "false_alarms": int(false_alarms.sum())}


def _true_lanes(lanes: Lanes, now: Snapshot) -> Array:
    return np.where(now.present, [lane_at(lanes, s, d) for s, d in now.states[:, [S, D]].tolist()], NO_LANE)


def _trailing(flags: Array) -> int:
    """How many true values the array ends in."""
    return int(np.logical_and.accumulate(flags[::-1]).sum())
