"""An SV's path along the road: what its filter expects, moved by a change of its target speed.

Such a change is counted as a shift: the metres by which it moves the vehicle within the default horizon.
"""

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.prediction.imm import TARGET, position_at, variance_at
from bsmpc_gym.prediction.models import AGITATED, CALM, Models
from bsmpc_gym.prediction.tracking import ALONG_BANK
from bsmpc_gym.world.conventions import HORIZON, Array, Floats, Record, S

SHIFT_SPREAD = 0.4  # one sigma of a shift, as a share; calibrated on the simulator's followers
AGITATION_AHEAD = 0.1  # the share of the horizon for which an agitated driver is expected to stay so; likewise


@kernel
def roll_out_alone(models: Models, estimates: Array, steps: int, user: Record) -> None:
    """The mean and the variance of ``s`` on an empty road: the mixture of the calm and the agitated driver."""
    along, calm, agitated = models.along, estimates[ALONG_BANK + CALM], estimates[ALONG_BANK + AGITATED]
    for k in range(steps):
        calmly = position_at(along, CALM, k, calm)
        apart = position_at(along, AGITATED, k, agitated) - calmly
        user.alone[k] = calmly + agitated.probability * apart
        noise = along.spread[CALM, k] + AGITATION_AHEAD * agitated.probability * along.spread[AGITATED, k]
        if_calm = variance_at(along, CALM, k, calm) + agitated.probability * apart**2
        if_agitated = variance_at(along, AGITATED, k, agitated)
        user.alone_variance[k] = calm.probability * if_calm + agitated.probability * if_agitated + noise


@kernel
def roll_out_along(models: Models, user: Record, shift: float, path: Floats, covariances: Floats) -> None:
    """Fill in ``s`` and its variance. Unlike the linear model, a vehicle that stops does not turn back."""
    s = user.alone[0]
    for k in range(len(path)):
        moved = share_of_shift(models, k) * shift
        path[k, S] = s = user.direction * max(user.direction * (user.alone[k] + moved), user.direction * s)
        covariances[k, S, S] = models.spread**2 * (user.alone_variance[k] + (SHIFT_SPREAD * moved) ** 2)


@kernel
def share_of_shift(models: Models, k: int) -> float:
    """A driver who answers to another does so as an agitated one does: by a steady acceleration at first."""
    return models.along.response[AGITATED, k, TARGET] / models.along.response[AGITATED, HORIZON, TARGET]
