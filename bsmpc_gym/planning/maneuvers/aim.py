"""What the ego has made up its mind to: a lane and a gap. Noise cannot dither them."""

from typing import NamedTuple

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.planning.beliefs.modes import ABSENT
from bsmpc_gym.planning.beliefs.scene import CRAWL
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.conventions import Array

N_SIDES, OWN_SIDE = 3, 1  # the lane to the right of the ego's, its own, and the one to the left
SMALLEST_GAIN = 0.5  # m/s; a lane that is better by less gains nothing: 3 sigmas of a measured speed
LANE_CHANGE_TIME = 6.0  # s to find a gap and change lane: highD's 95th percentile of the change alone
NO_GAINS = (0.0,) * N_SIDES


class Aim(NamedTuple):
    """Lanes and slots are `ABSENT` where there is none."""

    lane: int  # the target lane
    own_lane: int  # the lane that the ego was in
    gains: tuple[float, ...] = NO_GAINS  # m that the lane on each side would have gained on the target lane of late
    wanted_lane: int = ABSENT  # a next lane that it needs or clearly gains by, whether or not there is room
    follower: int = ABSENT  # the slot of the SV behind the gap that it seeks there
    asked: int = ABSENT  # the same slot, if it asks that SV for room


class Prospect:
    """The lane on one side."""

    number: int
    speed: float  # m/s that the ego would have in it
    loss: float  # m/s, its expected cost
    loss_if_free: float  # the same if there were room in it


PROSPECT = record_dtype(Prospect)


@kernel
def reconsidered(aim: Aim, lanes: Array, request: tuple[int, int], elapsed: float, settings: Settings) -> Aim:
    """The next aim. Another lane becomes the target once it has gained `lane_patience`, or the ego has entered it.

    ``lanes`` holds a `Prospect` for each side. ``request`` is the follower of the gap that the ego has sought at this
    step, and whom it has asked.
    """
    own = aimed = lanes[OWN_SIDE]
    if own.number != aim.own_lane:
        return Aim(own.number, own.number, NO_GAINS, ABSENT, ABSENT, ABSENT)
    for lane in lanes:
        aimed = lane if lane.number == aim.lane else aimed
    a, b, c = aim.gains
    gains = (
        _gained(a, aimed, lanes[0], elapsed, settings),
        _gained(b, aimed, own, elapsed, settings),
        _gained(c, aimed, lanes[-1], elapsed, settings),
    )
    best, wanted = aimed, _wanted_lane(aim.wanted_lane, lanes, settings)
    for side, lane in enumerate(lanes):
        best = lane if gains[side] > settings.lane_patience and lane.loss < best.loss else best
    follower, asked = request if wanted == aim.wanted_lane else (ABSENT, ABSENT)
    return Aim(best.number, own.number, gains if best.number == aimed.number else NO_GAINS, wanted, follower, asked)


@kernel
def _gained(before: float, aimed: Prospect, lane: Prospect, elapsed: float, settings: Settings) -> float:
    """A lane that leaves the ego less than a walking pace gains nothing, as the change would end half-way."""
    rate = min(aimed.loss - lane.loss, 2 * settings.lane_hysteresis + 1) * (lane.speed > settings.walking_pace)
    return max(before + (rate - SMALLEST_GAIN) * elapsed, 0.0)


@kernel
def _wanted_lane(before: int, lanes: Array, settings: Settings) -> int:
    """One that is clearly better: by `lane_hysteresis`, or by half of its speed. Noise does not toggle that."""
    wanted, least = ABSENT, lanes[OWN_SIDE].loss_if_free
    for lane in (lanes[-1], lanes[0]):
        clearly = min(max(lane.speed / 2, CRAWL), settings.lane_hysteresis)
        loss = lane.loss_if_free + clearly + (-SMALLEST_GAIN if lane.number == before else SMALLEST_GAIN)
        if loss < least:
            wanted, least = lane.number, loss
    return wanted
