"""How far a solved tree intrudes into the margins, measured on the modes themselves and not on the half-planes."""

from typing import NamedTuple

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.beliefs.margins import FIRST_FREE_STEP, TOLERANCE, gap_after_braking, gaps_at, is_in_line, room
from bsmpc_gym.planning.beliefs.modes import LIKELIEST
from bsmpc_gym.planning.beliefs.scene import Mode, binds
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.tree.branches import Branches
from bsmpc_gym.world.conventions import SPEED, Array, Floats, S


class Slack(NamedTuple):
    """The most metres by which a margin gives way; 0 within the `TOLERANCE`."""

    answered: float  # of any answered mode
    likeliest: float  # of any SV's likeliest mode


@kernel
def measure_slack(modes: Array, paths: Array, branches: Branches, states: Floats, settings: Settings) -> Slack:
    """``states`` are (B, N + 1, 6). The ways out do not count."""
    answered = likeliest = 0.0
    for b, cluster in enumerate(branches.clusters):
        for slot in range(0 if cluster.way_out else len(modes)):
            for index, mode in enumerate(modes[slot]):
                if branches.modes[b, slot, index] and binds(mode):
                    depth = _depth(mode, paths[slot, index], cluster.d, states[b], settings)
                    answered, likeliest = max(answered, depth), max(likeliest, depth * (index == LIKELIEST))
    return Slack(answered * (answered > TOLERANCE), likeliest * (likeliest > TOLERANCE))


@kernel
def _depth(mode: Mode, path: Array, target_d: float, states: Floats, settings: Settings) -> float:
    radius, depth = mode.radius, 0.0
    for k in range(FIRST_FREE_STEP, len(path)):
        along, across = gaps_at(path[k], radius, states[k], settings)
        depth = max(depth, -max(room(along), room(across)))
    if states[-1, S] < path[-1].s and is_in_line(target_d, mode, path[-1], settings):
        depth = max(depth, -room(gap_after_braking(path[-1], radius, states[-1, S], states[-1, SPEED], settings)))
    return depth
