"""A mode's path across the road: the mixture of its paces, as one Gaussian at each step."""

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.prediction.imm import ACCELERATION, POSITION, TARGET, VELOCITY, absorb, position_at, variance_at
from bsmpc_gym.prediction.models import DRIFT, KEEP, TYPICAL, Models
from bsmpc_gym.prediction.tracking import ALONG, SCRATCH, aim, lateral_target, paces
from bsmpc_gym.world.conventions import HORIZON, STEEPEST_DRIFT, Array, D, Floats, Record, S
from bsmpc_gym.world.lanes import Lanes, centre_at, is_usable

STEERING_TIME = 0.5  # s for which a measured lateral acceleration is trusted to steepen the course
WALKING_PACE = 1.5  # m/s; below it, the ratio of two measured speeds would be noise
LANE_ROOM = 0.85  # m either side of a 1.8 m car in a 3.5 m lane: the most by which a mode overshoots
NEGLIGIBLE = 0.03  # a pace with less than this share of its mode is left out
PACE_SPREAD = 0.05  # one sigma of a pace, as a share: an eighth of the step from one in the bank to the next
NEW_PACE_SPREAD = 0.2  # the same for a change that has not begun: the spread of the bank's shares


@kernel
def roll_out_across(
    models: Models,
    lanes: Lanes,
    track: Record,
    estimates: Array,
    mode: int,
    about_to: float,
    path: Floats,
    covariances: Floats,
) -> None:
    """Fill in ``d`` and its variance, given the path's ``s``.

    ``about_to`` is the probability of a change that has not begun. It counts as beginning now, at the typical pace.
    """
    for k in range(len(path)):
        path[k, D] = covariances[k, D, D] = 0.0
    lane_shift, speed, total = _lane_shift(lanes, track.mode_lanes[mode], path), estimates[ALONG].state[VELOCITY], 0.0
    least = NEGLIGIBLE * (estimates[mode].probability + about_to)
    for index, pace in enumerate(estimates[paces(mode)]):
        if pace.probability > least:
            total += pace.probability
            _add(models, index, pace, total, PACE_SPREAD, lane_shift, speed, path, covariances)
    if about_to > least:
        new = estimates[SCRATCH]
        new.probability = 0.0
        absorb(new, estimates[KEEP], about_to)
        aim(new, lateral_target(models, lanes, track, mode, path[0, S], new.state[POSITION]))
        _add(models, TYPICAL, new, total + about_to, NEW_PACE_SPREAD, lane_shift, speed, path, covariances)


@kernel
def _lane_shift(lanes: Lanes, lane: int, path: Floats) -> float:
    """The metres by which the lane itself moves sideways within the default horizon."""
    near, far = path[0, S], path[HORIZON, S]
    continues = is_usable(lanes, lane, near) and is_usable(lanes, lane, far)
    return centre_at(lanes, lane, far) - centre_at(lanes, lane, near) if continues else 0.0


@kernel
def _add(
    models: Models,
    model: int,
    pace: Record,
    total: float,
    pace_spread: float,
    lane_shift: float,
    speed: float,
    path: Floats,
    covariances: Floats,
) -> None:
    """Match the moments of the paces so far and this one, which brings their probability to ``total``.

    Unlike the linear model, a lane follower gets sideways only by going along the road, at no steeper a course than
    usual or than measured. It does not swing past its lane, and a drift ends at its centre.
    """
    axis = models.lateral
    share, d, target = pace.probability / total, pace.state[POSITION], pace.state[TARGET] + lane_shift
    measured = abs(pace.state[VELOCITY]) + STEERING_TIME * abs(pace.state[ACCELERATION])
    steepest = max(STEEPEST_DRIFT, measured / max(abs(speed), WALKING_PACE))
    rightmost, leftmost = min(d, target) - LANE_ROOM, max(d, target) + LANE_ROOM
    for k in range(len(path)):
        wanted = position_at(axis, model, k, pace) + axis.response[model, k, TARGET] * lane_shift
        if model == DRIFT:
            wanted = min(wanted, target) if pace.state[POSITION] < target else max(wanted, target)
        wanted = min(max(wanted, rightmost), leftmost)
        reach = steepest * abs(path[k, S] - path[max(k - 1, 0), S])
        step = min(max(wanted - d, -reach), reach)
        d += step
        variance = variance_at(axis, model, k, pace) + axis.spread[model, k] + (pace_spread * k * step) ** 2
        variance, apart = models.spread**2 * variance, d - path[k, D]
        path[k, D] += share * apart
        covariances[k, D, D] = (1 - share) * (covariances[k, D, D] + share * apart**2) + share * variance
