"""The rule for risk: every mode is answered or hedged.

An answered mode has the paper's chance constraint. Modes up to a total probability of ``risk`` are hedged instead,
those that cost most to answer first. An SV's likeliest mode is always answered, and so is a mode that costs nothing
or that has the right of way.
For an SV that is asked for room, the likeliest mode is that in which it makes none, whatever the belief.
"""

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.planning.beliefs.modes import LIKELIEST, RESOLUTION
from bsmpc_gym.planning.maneuvers.choice import FREE, Maneuvers, best_maneuver, fill_table
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.world.conventions import Array, Floats


@jit
def answer_costs(modes: Array, maneuvers: Maneuvers) -> Floats:
    """(slots, modes) m/s by which the best maneuver gets dearer, or cheaper, if a mode replaces its SV's likeliest."""
    mask, costs = np.zeros(modes.shape, np.bool_), np.zeros(modes.shape)
    for slot in range(len(modes)):
        mask[slot, LIKELIEST] = True
    likeliest, table = np.empty(maneuvers.common.shape), np.empty(maneuvers.common.shape)
    fill_table(maneuvers, mask, likeliest)
    best = best_maneuver(maneuvers, likeliest)
    for slot, rows in enumerate(maneuvers.rows):
        for index in range(LIKELIEST + 1, len(rows)):
            if modes[slot, index].probability > 0 and (rows[index] != FREE or rows[LIKELIEST] != FREE):
                _exchange(likeliest, maneuvers.by_mode[rows[LIKELIEST]], maneuvers.by_mode[rows[index]], table)
                costs[slot, index] = best_maneuver(maneuvers, table).cost - best.cost
    return costs


@jit
def hedge_modes(modes: Array, costs: Floats, settings: Settings) -> Array:
    """(slots, modes) which are hedged. One that does not fit into what is left of the risk is passed over."""
    hedged, left = np.zeros(modes.shape, np.bool_), settings.risk
    while True:
        dearest, most = (0, LIKELIEST), 0.0
        for slot in range(len(modes)):
            for index, mode in enumerate(modes[slot]):
                may_be_hedged = not (hedged[slot, index] or mode.makes_room or mode.has_priority)
                if costs[slot, index] > most and may_be_hedged and mode.probability <= left - RESOLUTION / 2:
                    dearest, most = (slot, index), costs[slot, index]
        if most == 0:
            return hedged
        hedged[dearest], left = True, left - modes[dearest].probability


@kernel
def _exchange(table: Floats, without: Floats, instead: Floats, out: Floats) -> None:
    for t in range(table.shape[0]):
        for j in range(table.shape[1]):
            out[t, j] = max(table[t, j] + (instead[t, j] - without[t, j]), 0.0)
