"""The traffic that a fit is made on: episodes that are driven once, cut into clips, and then predicted many times."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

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
MOST_SAMPLES = 4_000  # of positions 3 s ahead that are fitted to: 300 for each parameter, or 6 clips of dense traffic


class Clip(NamedTuple):
    """What a predictor gets to see, and what it should have said. It may be a batch of clips."""

    observations: list[Observation]
    truth: Floats  # `later_positions`; NaN where there is nothing to score

    @property
    def size(self) -> int:
        """The positions that are scored at the longest time ahead."""
        return int(np.isfinite(self.truth[..., -1, S]).sum())


def watch(scenario: Scenario, seed: int) -> Iterator[Clip]:
    """One episode with IDM at the wheel. The traffic is watched to its end, whatever becomes of the ego."""
    if scenario.is_town:
        raise InputError(f"{scenario.name} is a town, and only the highway's parameters can be fitted")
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


def require_traffic(clips: Sequence[Clip], fewest: int, purpose: str) -> None:
    if (count := sum(clip.size for clip in clips)) < fewest:
        raise InputError(
            f"too little traffic to {purpose}: vehicles stay for another {AHEAD[-1]} s during "
            f"{count * STRIDE * DT:.0f} s in all, and {fewest * STRIDE * DT:.0f} s are needed"
        )


def sampled(clips: Sequence[Clip]) -> list[Clip]:
    """All of them, or a seeded sample of `MOST_SAMPLES`."""
    shuffled = [clips[index] for index in np.random.default_rng(0).permutation(len(clips))]
    return shuffled[: np.searchsorted(np.cumsum([clip.size for clip in shuffled]), MOST_SAMPLES) + 1]


def batched(clips: Sequence[Clip]) -> list[Clip]:
    """Clips of one shape are predicted together, in half the time."""
    groups: dict[object, list[Clip]] = {}
    for clip in clips:
        groups.setdefault((len(clip.truth), *map(np.shape, clip.observations[0].values())), []).append(clip)
    batches = []
    for group in groups.values():
        moments = zip(*(clip.observations for clip in group), strict=True)
        observations: Any = [{key: np.stack([obs[key] for obs in every]) for key in every[0]} for every in moments]
        batches.append(Clip(observations, np.stack([clip.truth for clip in group], axis=1)))
    return batches


def forecast(predictor: Predictor, clips: Sequence[Clip]) -> Forecasts:
    def moments() -> Iterator[tuple[Prediction, Floats]]:
        for observations, truths in clips:
            predictor.reset()
            yield from zip(map(predictor.predict, observations), truths, strict=True)

    return Forecasts.of(moments())
