"""The time of a step in town: beside the highway's, and on a larger map."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from time import perf_counter

import numpy as np

from bsmpc_gym.envs.catalog import load_scenario
from bsmpc_gym.envs.urban import DEFAULT_TOWN
from bsmpc_gym.evaluation.bench.planner import act_ms, study_seeds, warm_agent
from bsmpc_gym.evaluation.bench.rows import Effort, Row
from bsmpc_gym.evaluation.rollout import drive, drive_on, make_env
from bsmpc_gym.evaluation.study.seeds import FIRST_SEED
from bsmpc_gym.world.town.description import Town
from bsmpc_gym.world.town.layouts import ARM, BLOCK, Layout
from bsmpc_gym.world.town.link import Link
from bsmpc_gym.world.town.network import Network

HIGHWAY_EPISODES = 10  # after each one in town, which has about as many steps
COPIES = (4, 40)  # of the town, side by side, in the small map and in the large one
SPACING = 2 * (BLOCK + 2 * ARM)  # m from one copy to the next
NOISE = 1.1  # by which two timings of the same work may differ


def time_town(effort: Effort) -> Iterator[Row]:
    """The two kinds of episode take turns, as the machine's speed may change."""
    town, highway, agent = make_env(DEFAULT_TOWN), make_env(), warm_agent()
    act_ms(drive(town, agent, 0))  # which compiles what towns need
    ms, highway_ms, seeds = [], [], study_seeds(HIGHWAY_EPISODES * effort.town_episodes)
    for index in range(effort.town_episodes):
        ms += act_ms(drive(town, agent, FIRST_SEED + index))
        for seed in seeds[index :: effort.town_episodes]:
            highway_ms += act_ms(drive(highway, agent, seed))
    usual, (median, p99) = float(np.median(highway_ms)), np.percentile(ms, [50, 99]).tolist()
    detail = f"{median:.3g} ms against {usual:.3g} ms, {len(ms):,} steps"
    yield Row("town_over_default", "act in town / on the highway", median / usual, "x", detail, at_most=6)
    name = "act in town, p99 / the highway's median"
    yield Row("town_p99_over_default", name, p99 / usual, "x", f"{p99:.3g} ms", at_most=30)


@dataclass(frozen=True)
class Sprawl(Town):
    """A town on a map that holds further copies of it, so that its episodes stay the same."""

    copies: int = 1

    @property
    def plan(self) -> Layout:
        return _sprawl(super().plan, self.copies)


def time_maps(effort: Effort) -> Iterator[Row]:
    """Loading runs from the links to the first observation. A step is the env's, the predictor's and the agent's."""
    scene, agent, envs, loading = load_scenario(DEFAULT_TOWN), warm_agent(), [], []
    town = scene.town
    assert isinstance(town, Town)
    _sprawl.cache_clear()
    for copies in COPIES:
        start = perf_counter()
        envs.append(make_env(replace(scene, town=Sprawl(**vars(town), copies=copies))))
        envs[-1].reset(seed=FIRST_SEED)
        loading.append(perf_counter() - start)
    ms: list[list[float]] = [[], []]
    for seed in range(FIRST_SEED, FIRST_SEED + effort.crowd_episodes):
        for env, own in zip(envs, ms, strict=True):
            own += np.diff([1e3 * perf_counter() for _ in drive_on(env, agent, env.reset(seed=seed)[0])]).tolist()
    fewer, more = (copies * len(town.plan.network.links) for copies in COPIES)
    for key, name, (small, large), unit, bound in (
        ("step", "A step", [float(np.median(own)) for own in ms], "ms", 1),
        ("loading", "Loading", loading, "s", more / fewer),
    ):
        measure, detail = (
            f"{name} with {more:,} links / with {fewer:,}",
            f"{large:.3g} {unit} against {small:.3g} {unit}",
        )
        yield Row(f"large_map_{key}", measure, large / small, "x", detail, at_most=NOISE * bound)


@cache
def _sprawl(layout: Layout, copies: int) -> Layout:
    own = layout.network
    links = [*own.links, *(_moved(link, copy) for copy in range(1, copies) for link in own.links)]
    return Layout(Network(links, own.left_hand), layout.arms, layout.pavements)


def _moved(link: Link, copy: int) -> Link:
    return replace(
        link,
        id=(link.id, copy),
        centre=np.asarray(link.centre) + SPACING * np.array(divmod(copy, 8)),
        successors=tuple((name, copy) for name in link.successors),
        oncoming=link.oncoming and (link.oncoming, copy),
    )
