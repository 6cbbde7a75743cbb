"""Random numbers as a pure function of where they are used.

A draw depends on the episode's seed, the step, the vehicle and its purpose, and on no generator state. So
every agent meets the same traffic and noise, and an env behaves the same alone and in a batch.
"""

import math

import numba
import numpy as np

from bsmpc_gym.compiler.compiled import kernel

# The purposes of a draw. Each keeps its number, so that each seed keeps its episode.
AGILITY, EAGERNESS, GAP, SPEED, TARGET_SPEED = 0, 1, 3, 4, 5  # of an SV's start
CHANGE, CHANGE_TIME, CHANGE_SIDE = 6, 7, 8  # of a lane change
PROCESS, POSITION_NOISE, RATE_NOISE, HEADING_NOISE = 9, 10, 11, 12
COOPERATION, THRESHOLD, PATIENCE, HEEDING = 13, 14, 15, 16  # of a driver who is asked for room
HEADWAY, STANDING_GAP = 17, 18  # of one in a queue


@kernel
def scramble(value: np.uint64) -> np.uint64:
    """The SplitMix64 hash."""
    value += np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    scramble = np.errstate(over="ignore")(scramble)  # it is meant to wrap around, of which NumPy would warn


@kernel
def next_seed(seed: int) -> int:
    """The seed of the episode that follows when a reset names none."""
    return int(np.int64(scramble(~np.uint64(seed)) >> np.uint64(1)))


@kernel
def seat_seed(seed: int, slot: int) -> int:
    """The seed of the noise with which the agent of another car sees the episode."""
    return int(np.int64(scramble(draw_key(seed, 0, slot)) >> np.uint64(1)))


@kernel
def draw_key(seed: int, step: int, vehicle: int) -> np.uint64:
    """The source of all draws for one vehicle at one step."""
    return scramble(scramble(np.uint64(seed)) + np.uint64((step << 16) + vehicle))


@kernel
def uniform(key: np.uint64, purpose: int, low: float, high: float) -> float:
    return low + (high - low) * float(scramble(key + np.uint64(purpose)) >> np.uint64(11)) / 2.0**53


@kernel
def normal_pair(key: np.uint64, purpose: int) -> tuple[float, float]:
    """Two independent standard normal numbers, by the Box-Muller transform."""
    radius = math.sqrt(-2 * math.log(1 - uniform(key, purpose, 0.0, 1.0)))
    angle = uniform(~key, purpose, 0.0, 2 * math.pi)
    return radius * math.cos(angle), radius * math.sin(angle)
