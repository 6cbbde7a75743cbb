"""Eq. 10b as a cost: how far each candidate intrudes into a mode's margin.

Any intrusion outweighs every preference, so the best maneuver is collision-free if one is, and otherwise the one that
does least harm.
"""

import math

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.beliefs.margins import (
    ASPECT,
    FIRST_FREE_STEP,
    LAYER_FACTOR,
    gap_across,
    gap_after_braking,
    gap_along,
    intrusion,
    is_in_line,
    part_beside,
)
from bsmpc_gym.planning.beliefs.modes import LIKELIEST
from bsmpc_gym.planning.beliefs.scene import Mode, Occupancy
from bsmpc_gym.planning.maneuvers.candidates import Candidates, Situation
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.conventions import Array, Floats

INTRUSION_COST = 1e5  # per m: the 5 cm by which a plan may miss a margin cost as much as the hardest braking
HARMFUL_IMPACT = 10.0  # m/s at which an intrusion counts double; the risk of injury climbs from there
ALONG, IMPACT, MIDDLE, HALF = range(4)  # the rows of scratch space


@kernel
def margin(table: Floats, situation: Situation, slot: int, index: int) -> None:
    """`INTRUSION_COST` per weighted metre.

    A mode that is not its SV's likeliest costs a tenth of that, and of one metre at most, so the ego never avoids it
    by running into something that is expected.
    """
    mode, path = situation.scene.modes[slot, index], situation.scene.paths[slot, index]
    _find_intrusions(situation.candidates, mode, path, situation.settings, situation.scratch, table)
    is_expected = index == LIKELIEST or mode.makes_room
    for row in table:
        for j in range(len(row)):
            row[j] *= INTRUSION_COST if is_expected else INTRUSION_COST / LAYER_FACTOR / (1 + row[j])


@kernel
def is_within_reach(candidates: Candidates, mode: Mode, path: Array, settings: Settings) -> bool:
    """Whether any candidate comes near enough across the road for the mode to cost anything."""
    reach = path[-1].half_width + settings.side_clearance + mode.radius * path[-1].sigma_d + settings.length / 2
    right = left = candidates.d[0, 0]
    for target in candidates.targets:
        right, left = min(right, target.d), max(left, target.d)
    low = high = mode.settled_d
    for at in path:
        low, high = min(low, at.d), max(high, at.d)
    return low - reach < left and right < high + reach


@kernel
def _find_intrusions(
    candidates: Candidates, mode: Mode, path: Array, settings: Settings, scratch: Floats, table: Floats
) -> None:
    """Write each candidate's deepest intrusion, in weighted metres, into a table of zeros.

    At each step that is a smooth minimum of the intrusions along and across the road, times a factor for the speed at
    which the two close in. Unlike the plain minimum it falls with either, so an escape uses all that the car can do on
    both axes. One more step stands for all beyond the horizon: whoever is behind has to be able to brake.
    """
    last, n_paces = len(path) - 1, table.shape[1]
    for k in range(FIRST_FREE_STEP, last + 1):
        at, deepest = path[k], 0.0
        reach = at.half_length + settings.clearance + mode.radius * at.sigma_s
        if candidates.s[k, -1] < at.s - reach or at.s + reach < candidates.s[k, 0]:
            continue
        for j in range(n_paces):
            along = gap_along(at, mode.radius, candidates.s[k, j], settings)
            scratch[ALONG, j] = intrusion(along)
            scratch[MIDDLE, j], scratch[HALF, j] = part_beside(at, along, candidates.s[k, j], settings)
            closing = (candidates.v[k, j] - at.speed) * math.copysign(1.0, at.s - candidates.s[k, j])
            scratch[IMPACT, j] = 1 + (max(closing, 0.0) / HARMFUL_IMPACT) ** 2
            deepest = max(deepest, scratch[ALONG, j])
        if deepest > 0:
            _cross(candidates, at, mode.radius, k, settings, scratch, table)

    at = path[last]
    for j in range(n_paces):
        beyond = intrusion(gap_after_braking(at, mode.radius, candidates.s[last, j], candidates.v[last, j], settings))
        scratch[ALONG, j] = min(beyond, LAYER_FACTOR + math.sqrt(beyond))
    for t, target in enumerate(candidates.targets):
        for j in range(n_paces if is_in_line(target.d, mode, at, settings) else 0):
            table[t, j] = max(table[t, j], scratch[ALONG, j])


@kernel
def _cross(
    candidates: Candidates, at: Occupancy, radius: float, k: int, settings: Settings, scratch: Floats, table: Floats
) -> None:
    """Combine the intrusions along the road at step k with those across it, for each run of paces at one d."""
    first, steps = 0, candidates.lateral_step[k]
    while first < len(steps):
        step, end = steps[first], first + 1
        while end < len(steps) and steps[end] == step:
            end += 1
        along, impact = scratch[ALONG, first:end], scratch[IMPACT, first:end]
        middle, half = scratch[MIDDLE, first:end], scratch[HALF, first:end]
        for t in range(len(table) if end > first + 1 or along[0] > 0 else 0):
            d, heading, row = candidates.d[step, t], candidates.heading[step, t], table[t, first:end]
            if intrusion(gap_across(at, radius, d, settings.length / 2 * abs(heading), settings)) > 0:
                for j in range(end - first):
                    beside = gap_across(at, radius, d + middle[j] * heading, half[j] * abs(heading), settings)
                    across = ASPECT * intrusion(beside)
                    row[j] = max(row[j], impact[j] * along[j] * across / (along[j] + across + 1e-12))
        first = end
