"""What the ego wants on an empty road, and of a lane."""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.beliefs.modes import LIKELIEST
from bsmpc_gym.planning.maneuvers.aim import OWN_SIDE
from bsmpc_gym.planning.maneuvers.candidates import Situation
from bsmpc_gym.planning.maneuvers.lanes import bars_the_right, side_of
from bsmpc_gym.planning.maneuvers.tables import add_above, add_to_row
from bsmpc_gym.world.conventions import SPEED, Floats, S


@kernel
def speed(table: Floats, situation: Situation) -> None:
    """Eq. 10a: 1 per (m/s)^2 from the wanted speed."""
    for row in table:
        for j, target in enumerate(situation.candidates.speeds):
            row[j] += (target - situation.wanted) ** 2


@kernel
def offset(table: Floats, situation: Situation) -> None:
    """`offset_cost` per m^2 from the lane's centre, or from the goal, or from the line that the ego leans on."""
    for t, target in enumerate(situation.candidates.targets):
        add_to_row(table[t], situation.settings.offset_cost * (target.d - target.centre) ** 2)


@kernel
def comfort(table: Floats, situation: Situation) -> None:
    """`discomfort_cost` for each axis that goes to the car's limits. At a crawl, nobody feels a swerve."""
    candidates, settings = situation.candidates, situation.settings
    felt = min(situation.scene.ego[SPEED] / settings.walking_pace, 1.0) ** 2
    for t, target in enumerate(candidates.targets):
        for j, brisk in enumerate(candidates.brisk):
            table[t, j] += settings.discomfort_cost * (brisk + felt * target.swerve)


@kernel
def lane(table: Floats, situation: Situation) -> None:
    """1 per (m/s)^2 that a lane loses over the `outlook`."""
    for t, target in enumerate(situation.candidates.targets):
        add_to_row(table[t], situation.lanes[target.side].loss ** 2)


@kernel
def keep_right(table: Floats, situation: Situation) -> None:
    """`keep_right_cost` for each lane to the right, and `headway_cost` per m/s that leads to a pass on the right."""
    scene, candidates, settings = situation.scene, situation.candidates, situation.settings
    if not settings.keep_right:
        return
    for t, target in enumerate(candidates.targets):
        allowed = math.inf
        for slot in range(len(scene.modes)):
            now, last = scene.paths[slot, LIKELIEST, 0], scene.paths[slot, LIKELIEST, -1]
            is_ahead = scene.modes[slot, LIKELIEST].probability > 0 and now.s > scene.ego[S]
            if is_ahead and bars_the_right(now, target.centre, settings):
                room = now.s - now.half_length - settings.standing_gap - scene.ego[S]
                allowed = min(allowed, min(now.speed, last.speed) + room / (4 * settings.speed_lag))  # no overshoot
        add_above(table[t], candidates.speeds, allowed, settings.headway_cost)
        add_to_row(table[t], settings.keep_right_cost * (target.side - candidates.targets[0].side))


@kernel
def proposal(table: Floats, situation: Situation) -> None:
    """The shield: `proposal_cost` for any other lane than the proposed one, on top of all that that would lose."""
    proposed = situation.scene.proposal.lane
    side = side_of(situation.scene, proposed)
    side = side if situation.lanes[side].index >= 0 else OWN_SIDE
    for t, target in enumerate(situation.candidates.targets):
        if proposed >= 0 and target.side != side:
            add_to_row(table[t], situation.settings.proposal_cost + situation.lanes[side].loss ** 2)
