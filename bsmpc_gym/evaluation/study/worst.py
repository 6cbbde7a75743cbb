"""Pictures of a study's worst episodes, sketched as they are driven so that none has to be driven again.

No process knows which episodes will end up worst. Each sketches those that are among the worst that it has seen so
far, which are few and include them.
"""

import logging
import math
from typing import TypeAlias

import numpy as np

from bsmpc_gym.evaluation.gaps import gaps
from bsmpc_gym.evaluation.history import History
from bsmpc_gym.evaluation.metrics import Metrics
from bsmpc_gym.evaluation.rollout import Step
from bsmpc_gym.rendering.still.sketch import Sketch, sketch_drive
from bsmpc_gym.world.conventions import ACCELERATION, DT
from bsmpc_gym.world.scenario import Scenario

Rank: TypeAlias = tuple[float, int, str]  # the lowest is the worst

GAP, BRAKING = "gap", "braking"
LISTED = 3  # episodes by gap, and as many by braking
RUN_UP_STEPS = round(1.5 / DT)  # from a picture's first moment to the worst one
FULL_STEPS = 100  # of an episode, that keep their predictions and plans; one with 30 cars takes 150 kB


def ranks(metrics: Metrics, scenario: str, seed: int) -> dict[str, Rank]:
    """An episode's place by gap, if it had company, and by braking, if it braked."""
    values = {GAP: metrics.least_gap, BRAKING: -round(metrics.hardest_braking or 0.0, 2) or None}
    return {measure: (value, seed, scenario) for measure, value in values.items() if value is not None}


class Sketcher:
    """Keeps what a picture of one episode would need."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._stride = scenario, math.ceil(scenario.duration / DT / FULL_STEPS)
        self._steps: list[Step] = []

    def add(self, step: Step) -> Step:
        index, no_obs = len(self._steps), Step(None, step.snapshot)  # type: ignore[arg-type]
        kept = no_obs if index % self._stride else step
        self._steps.append(kept if (index - 1) % self._stride else kept._replace(plan=step.plan))
        return step

    def sketches(self, own: dict[str, Rank], worst: dict[str, list[Rank]]) -> dict[str, Sketch]:
        """By each measure for which the episode joins the ``worst`` so far, which this updates."""
        for measure, rank in own.items():
            worst[measure] = sorted({*worst.get(measure, ()), rank})[:LISTED]
        moments = {measure: self._moment(measure) for measure, rank in own.items() if rank in worst[measure]}
        try:
            drawn = {moment: self._sketch(moment) for moment in set(moments.values())}
        except Exception as error:  # a user's plan may hold anything
            logging.getLogger("bsmpc_gym").warning("An episode cannot be drawn: %s: %s", type(error).__name__, error)
            return {}
        return {measure: drawn[moment] for measure, moment in moments.items()}

    def _moment(self, measure: str) -> int:
        history = History.of([step.snapshot for step in self._steps])
        return int(np.argmin(gaps(history).min(axis=1) if measure == GAP else history.ego[:, ACCELERATION]))

    def _sketch(self, moment: int) -> Sketch:
        before = max(moment - RUN_UP_STEPS, 0) // self._stride * self._stride
        return sketch_drive(self._scenario, self._steps, [before * DT, moment * DT])
