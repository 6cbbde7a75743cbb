"""Env steps a second, resets included, against highway-env."""

import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from statistics import median
from time import perf_counter

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from bsmpc_gym.evaluation.bench.rows import Effort, Row
from bsmpc_gym.evaluation.study.seeds import FIRST_SEED

BATCH = 1024
ROUNDS = 5
HIGHWAY, JUNCTION = "highway-fast-v0", "intersection-v0"
LIKE_OURS = {"policy_frequency": 10, "simulation_frequency": 10, "action": {"type": "ContinuousAction"}}
OWN_DRIVERS = {"other_vehicles_type": "bsmpc_gym.simulators.junction_driver.JunctionDriver"}
PEERS = {
    HIGHWAY: LIKE_OURS | {"lanes_count": 2, "vehicles_count": 2},
    JUNCTION: LIKE_OURS | OWN_DRIVERS | {"spawn_probability": 0.06},  # of each step: its default's cars a second
}
OURS = {  # the name, the peer, and the speed-up wanted over it
    "single": ("One env", HIGHWAY, 75),
    "vector": (f"{BATCH:,} envs", HIGHWAY, 7000),
    "town": ("UrbanDrive-v0", JUNCTION, 30),
}
PEER_MISSING = "needs highway-env: install the extra 'bench'"


def compare_envs(effort: Effort) -> Iterator[Row]:
    """The envs take turns, so that a change in the machine's speed meets them all."""
    steppers = {
        "single": _coast(gymnasium.make("HighwayOvertake-v0")),
        "vector": _coast_batch(gymnasium.make_vec("HighwayOvertake-v0", BATCH)),
        "town": _coast(gymnasium.make("UrbanDrive-v0")),
    }
    with warnings.catch_warnings(action="ignore"):  # Gymnasium checks the first steps, and remarks on the peers
        for name, config in PEERS.items() if find_spec("highway_env") else ():
            steppers[name] = _coast(gymnasium.make(f"highway_env:{name}", config=config))
        for stepper in steppers.values():
            for _ in range(3):
                next(stepper)
    rounds = [[_rate(stepper, effort.env_seconds / ROUNDS) for stepper in steppers.values()] for _ in range(ROUNDS)]
    rates = dict(zip(steppers, map(median, zip(*rounds, strict=True)), strict=True))

    for key, (name, other, wanted) in OURS.items():
        peer = rates.get(other)
        yield Row(f"{key}_env_rate", name, rates[key], "steps/s")
        ratio, detail = (rates[key] / peer, f"against {peer:,.0f} steps/s") if peer else (None, PEER_MISSING)
        yield Row(f"{key}_env_over_peer", f"{name} / {other}", ratio, "x", detail, at_least=wanted)


def _coast(env: gymnasium.Env) -> Iterator[int]:
    """Step for ever with a zero action, and yield the number of steps driven."""
    env.reset(seed=FIRST_SEED)
    action = np.zeros(2, np.float32)
    while True:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()
        yield 1


def _coast_batch(envs: VectorEnv) -> Iterator[int]:
    """As `_coast`. The step after an episode's end only resets that env, and does not count."""
    envs.reset(seed=FIRST_SEED)
    actions, resetting = np.zeros((envs.num_envs, 2), np.float32), 0
    while True:
        _, _, terminated, truncated, _ = envs.step(actions)
        yield envs.num_envs - resetting
        resetting = int(np.count_nonzero(terminated | truncated))


def _rate(stepper: Iterator[int], seconds: float) -> float:
    start, steps, elapsed = perf_counter(), 0, 0.0
    while elapsed < seconds:
        steps += next(stepper)
        elapsed = perf_counter() - start
    return steps / elapsed
