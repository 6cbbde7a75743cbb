"""Road users who do not follow a lane's direction: they come towards the ego, reverse, or cross the road.

The evidence is the velocity of the last half second, whatever the road user's size. Somebody who goes backwards has
the usual modes in that direction. Somebody who crosses goes on, which is the mode of that side, or stops, which is the
mode that keeps the lane.
"""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.prediction.imm import VELOCITY, position_at, variance_at
from bsmpc_gym.prediction.models import KEEP, LEFT, RIGHT, Models
from bsmpc_gym.prediction.tracking import ACROSS, recent_share
from bsmpc_gym.world.conventions import STEEPEST_DRIFT, Array, D, Floats, Record, S

SLOWEST = 0.3  # m/s, a shuffle; anybody slower moves less than a metre within the horizon
CROSSING_FROM = 2 * STEEPEST_DRIFT  # a course of 35 degrees; UN Regulation 157's steepest cut-in has 31
STOPPING = 0.25  # the share that stops; above the planner's default risk, so that nobody has to walk on to be safe
STOPPING_STEPS = 5  # for which it goes on until then: one stride
NEGLIGIBLE = 0.01


@kernel
def direction(models: Models, track: Record) -> float:
    """-1 for somebody who clearly goes against the road, and else 1."""
    noise = math.sqrt(models.along.velocity_variance * recent_share(track))
    return -1.0 if track.recent_rates[S] < -SLOWEST - noise else 1.0


@kernel
def chance_of_crossing(models: Models, track: Record) -> float:
    """The probability that the course is steeper than any lane change, given the sensor's noise."""
    beyond = abs(track.recent_rates[D]) - CROSSING_FROM * abs(track.recent_rates[S]) - SLOWEST
    chance = math.erfc(-beyond / math.sqrt(2 * models.lateral.velocity_variance * recent_share(track))) / 2
    return chance if chance > NEGLIGIBLE else 0.0


@kernel
def add_crossing(models: Models, estimates: Array, user: Record, out: Prediction) -> None:
    """Mix the two ways to cross into the modes of a lane follower."""
    for mode in range(len(out.probabilities)):
        out.probabilities[mode] *= 1 - user.crossing
    across = estimates[ACROSS]
    for mode in (KEEP, LEFT if across.state[VELOCITY] > 0 else RIGHT):
        probability = user.crossing * (STOPPING if mode == KEEP else 1 - STOPPING)
        out.probabilities[mode] += probability
        share = probability / out.probabilities[mode]
        for k in range(out.means.shape[1]):
            step = min(k, STOPPING_STEPS) if mode == KEEP else k
            mean, covariance = out.means[mode, k], out.covariances[mode, k]
            variance = variance_at(models.across, 0, step, across) + models.across.spread[0, step]
            _mix(mean, covariance, D, position_at(models.across, 0, step, across), models.spread**2 * variance, share)
            _mix(mean, covariance, S, user.alone[step], models.spread**2 * user.alone_variance[step], share)


@kernel
def _mix(mean: Floats, covariance: Floats, axis: int, position: float, variance: float, share: float) -> None:
    apart = position - mean[axis]
    mean[axis] += share * apart
    covariance[axis, axis] = (1 - share) * (covariance[axis, axis] + share * apart**2) + share * variance
