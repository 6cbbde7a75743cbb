"""The traffic that a fit is made on: episodes that are driven once, cut into clips, and then predicted many times."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bsmpc_gym.agents.idm import IDMAgent
from bsmpc_gym.envs.highway import HighwayOvertakeEnv
from bsmpc_gym.evaluation.forecasts import AHEAD, STEPS, Forecasts, later_positions
from bsmpc_gym.prediction.base import Prediction, Predictor
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import DT, Floats, S
from bsmpc_gym.world.observation import Observation
from bsmpc_gym.world.scenario import Scenario

STRIDE = 3  # steps between the predictions that are scored; nearer ones say much the same
CLIP_STEPS = 120  # 12 s, which hold most of CommonRoad's recordings whole
RUN_UP_STEPS = 21  # that are not scored in a clip which begins within an episode, while the filter settles
MOST_VEHICLE_STEPS = 50_000  # that are predicted for each value of the loss; about 13 clips of dense traffic


class Clip(NamedTuple):
    """What a predictor gets to see, and what it should have said."""

    observations: list[Observation]
    truth: Floats  # `later_positions`; NaN where there is nothing to score


def watch(scenario: Scenario, seed: int) -> Iterator[Clip]:
    """One episode with IDM at the wheel. The traffic is watched to its end, whatever becomes of the ego."""
    env, agent = HighwayOvertakeEnv(scenario), IDMAgent()
    observations: list[Observation] = [env.reset(seed=seed)[0]]
    snapshots, truncated = [env.snapshot()], False
    while not truncated:
        obs, _, _, truncated, _ = env.step(agent.act(observations[-1]))
        observations.append(obs)
        snapshots.append(env.snapshot())
    truth = later_positions(snapshots)[: -STEPS[0]]
    truth[np.arange(len(truth)) % STRIDE > 0] = np.nan
    for start in range(0, len(truth), CLIP_STEPS):
        first, end = max(start - RUN_UP_STEPS, 0), min(start + CLIP_STEPS, len(truth))
        clip = Clip(observations[first:end], truth[first:end].copy())
        clip.truth[: start - first] = np.nan
        yield clip


def sampled(clips: Sequence[Clip], fewest: int, purpose: str) -> list[Clip]:
    """All clips, or a seeded sample of `MOST_VEHICLE_STEPS`. They must hold so many positions at the longest time."""
    shuffled = [clips[index] for index in np.random.default_rng(0).permutation(len(clips))]
    counts = [int(np.isfinite(clip.truth[:, :, -1, S]).sum()) for clip in shuffled]
    if sum(counts) < fewest:
        raise InputError(
            f"too little traffic to {purpose}: vehicles stay for another {AHEAD[-1]} s during "
            f"{sum(counts) * STRIDE * DT:.0f} s in all, and {fewest * STRIDE * DT:.0f} s are needed"
        )
    return shuffled[: np.searchsorted(STRIDE * np.cumsum(counts), MOST_VEHICLE_STEPS) + 1]


def forecast(predictor: Predictor, clips: Sequence[Clip]) -> Forecasts:
    def moments() -> Iterator[tuple[Prediction, Floats]]:
        for observations, truths in clips:
            predictor.reset()
            yield from zip(map(predictor.predict, observations), truths, strict=True)

    return Forecasts.of(moments())
