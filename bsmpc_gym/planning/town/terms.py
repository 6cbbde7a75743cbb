"""The terms of a maneuver's cost that only a town has."""

import math

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.planning.beliefs.margins import FIRST_FREE_STEP, LAYER_FACTOR, braking_reserve
from bsmpc_gym.planning.beliefs.modes import LIKELIEST
from bsmpc_gym.planning.beliefs.scene import CRAWL, Mode, Scene
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.planning.town.crossers import HIGH, LOW
from bsmpc_gym.planning.town.rules import ROOM, Rules, can_stop, waiting_braking
from bsmpc_gym.prediction.base import MAX_HORIZON
from bsmpc_gym.world.conventions import ACCELERATION, DT, Array, Floats, S
from bsmpc_gym.world.lanes import locate

BEFORE, AFTER = 12, 3  # steps to spare before somebody with the right of way, and after them
JOINING = 15  # steps after which somebody who has turned into the ego's lane is its leader
CROSSING_COST = 100.0  # per m that is missing: 1.5 m weigh as much as stopping from 12 m/s


@jit
def go_on(scene: Scene, rules: Rules, s: Floats, v: Floats, leader: int, wanted: float, settings: Settings) -> Floats:
    """(81 + `AFTER`, paces) the s of each pace, which after its horizon sets off as the road and a leader allow."""
    onward, horizon = np.empty((MAX_HORIZON + 1 + AFTER, s.shape[1])), len(s) - 1
    last = scene.paths[max(leader, 0), LIKELIEST, -1]
    for j in range(s.shape[1]):
        speed = v[horizon, j]
        for k in range(len(onward)):
            if k <= horizon:
                onward[k, j] = s[k, j]
                continue
            pace = min(wanted, rules.paces[locate(scene.lanes, onward[k - 1, j])[0]])
            speed = min(
                speed + DT * 0.8 * settings.comfortable_acceleration, max(pace, speed - DT * settings.firm_braking)
            )
            most = (
                last.s + last.speed * ((k - settings.horizon) * DT - settings.headway) - last.half_length
                if leader >= 0
                else math.inf
            )
            onward[k, j] = max(min(onward[k - 1, j] + DT * speed, most, rules.shut), onward[k - 1, j])
    return onward


@kernel
def spare_steps(ego: Floats, mode: Mode, settings: Settings) -> tuple[int, int]:
    """Before a crosser and after them. An ego that has set off for a gap, or can no longer wait, makes do with half."""
    if not mode.has_priority:
        return BEFORE // 4, AFTER // 3
    committed = min(max(ego[ACCELERATION], 0.0) / settings.comfortable_acceleration, 1.0)
    committed = committed if can_stop(ego, mode.hold - ego[S], settings.firm_braking, settings) else 1.0
    return round(BEFORE * (1 - committed / 2)), AFTER


@kernel
def shortfall(mode: Mode, band: Floats, spare: tuple[int, int], onward: Floats, j: int, fastest: int) -> float:
    """The metres by which pace j is neither before a crosser nor after them. Speeding beyond ``fastest`` is no way.

    The ego stays behind its line until somebody with the right of way is there, so that they need not doubt it.
    """
    before, after = spare
    worst = late = early = 0.0
    first = 0
    for k, (low, high) in enumerate(band):
        if low == math.inf:  # on a roundabout, somebody may block the route twice
            first, late, early = k + 1, 0.0, 0.0
            continue
        then = max(k - before, 0)
        late = max(late, high - min(onward[then, j], onward[then, fastest]))
        if k == first and mode.has_priority:
            early = max(onward[k, j] - mode.hold, 0.0)
        if k < first + JOINING or high - band[k - JOINING, HIGH] < 2 * CRAWL:
            early = max(early, onward[k + after, j] - low + ROOM)
        if k + 1 == len(band) or band[k + 1, LOW] == math.inf:
            worst = max(worst, min(late, early))
    return worst


@kernel
def crossing(
    table: Floats, ego: Floats, mode: Mode, band: Floats, onward: Floats, v: Floats, fastest: int, settings: Settings
) -> None:
    """`CROSSING_COST` per m by which a pace ends neither able to wait for a crosser, nor on its way past them."""
    spare = spare_steps(ego, mode, settings)
    for j in range(table.shape[1]):
        overshoot = onward[len(v) - 1, j] + v[-1, j] ** 2 / (2 * waiting_braking(settings)) - mode.hold
        missing = (
            min(LAYER_FACTOR * overshoot, shortfall(mode, band, spare, onward, j, fastest)) if overshoot > 0 else 0.0
        )
        for t in range(len(table)):
            table[t, j] += CROSSING_COST * missing * (1 + missing)


@kernel
def keep_rules(
    table: Floats, scene: Scene, rules: Rules, s: Floats, v: Floats, targets: Array, settings: Settings
) -> None:
    """`discomfort_cost` per share of a turn's grip speed that it is faster; ten times that per m past a shut line.

    It is also the cost of a swerve, even at a crawl, while the ego waits for a crosser or for the oncoming lane.
    """
    is_barred = not rules.may_pass and (rules.oncoming.any() or rules.hold < math.inf)
    for j in range(table.shape[1]):
        excess = LAYER_FACTOR * max(s[-1, j] + v[-1, j] * braking_reserve(v[-1, j], settings) / 2 - rules.shut, 0.0)
        for k in range(len(s) - 1, FIRST_FREE_STEP, -FIRST_FREE_STEP):
            excess += max(v[k, j] / rules.brisk_paces[locate(scene.lanes, s[k, j])[0]] - 1, 0.0)
        for t, target in enumerate(targets):
            table[t, j] += settings.discomfort_cost * (excess + (is_barred and target.swerve))
