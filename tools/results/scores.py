"""What these pages measure in an episode, beyond the package's own metrics."""

import itertools
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bsmpc_gym.commonroad.writer import write_solution
from bsmpc_gym.evaluation.history import History, Places
from bsmpc_gym.evaluation.rollout import Step
from bsmpc_gym.evaluation.study.trial import PlainData, Trial, score_driving
from bsmpc_gym.evaluation.study.worst import GAP, Sketcher
from bsmpc_gym.world.conventions import DT, S_RATE, SPEED, Array, D, S
from bsmpc_gym.world.lanes import Lanes

STANDING = 0.05  # m/s, as in nuPlan
FREE_HEADWAY = 2.0  # s to the cars of a free lane, the usual advice
FREE_TIME = 20.0  # s for which a free lane can be driven at the ego's speed, from which German courts expect a return


def score_returns(trial: Trial) -> PlainData:
    """The driving, and how long the ego stays beside a free lane on its right."""
    steps = list(trial)
    lane, free = beside_a_free_lane(trial.scenario.definition.roadway.lanes, History.of([s.snapshot for s in steps]))
    waits, returns, end = [0.0], [], 0
    for (own, is_free), moments in itertools.groupby(zip(lane, free, strict=True)):
        start, end = end, end + len(list(moments))
        if is_free:
            waits.append(DT * (end - start))
            returns += waits[-1:] * bool(end < len(lane) and lane[end] < own)
    return score_driving(trial, steps) | {"longest_wait": max(waits), "returns": returns}


def beside_a_free_lane(lanes: Lanes, history: History) -> tuple[Array, Array]:
    """At each moment, the ego's lane and whether the one on its right is free."""
    ego, cars = history.ego[:, None], history.states
    place, speed = Places.at(lanes, ego[..., S], ego[..., D]), cars[..., S_RATE]
    ahead = cars[..., S] - ego[..., S]
    gap = np.abs(ahead) - (history.sizes[..., 0] + history.ego_size.length) / 2
    closing = np.maximum(np.sign(ahead) * (ego[..., SPEED] - speed), 0)
    near = gap < FREE_HEADWAY * np.where(ahead > 0, ego[..., SPEED], speed) + FREE_TIME * closing
    on_right = history.present & (Places.at(lanes, cars[..., S], cars[..., D]).lane == place.lane - 1)
    return place.lane[:, 0], (place.lane[:, 0] > 0) & ~(near & on_right).any(axis=1)


def score_blame(trial: Trial) -> PlainData:
    """The driving and, as nuPlan has it, whether another caused a collision: the ego stood, or was hit from behind."""
    sketcher, speeds = Sketcher(trial.scenario.definition), []

    def watch(step: Step) -> Step:
        speeds.append(step.snapshot.ego[SPEED])
        return sketcher.add(step)

    record = score_driving(trial, map(watch, trial))
    metrics = record["metrics"]
    if not metrics["collision"]:
        return record | {"by_another": False, "still": None}
    still = sketcher.sketches({GAP: (0.0, trial.seed, trial.scenario.label)}, {}).get(GAP)
    return record | {"by_another": bool(speeds[-1] < STANDING or metrics["hit_from_behind"]), "still": still}


def score_solution(trial: Trial) -> PlainData:
    """The driving, and the text of its CommonRoad solution."""
    steps = list(trial)
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):  # the checker will tell
        path = Path(folder, "solution.xml")
        write_solution(path, trial.scenario.label, None, [step.snapshot for step in steps])
        return score_driving(trial, steps) | {"solution": path.read_text(encoding="utf-8")}
