"""Which candidate maneuvers each SV mode leaves open (eq. 10b), and which modes the planner answers.

A feasible set is (2, 15) words. Its SAFE row keeps out of the mode's box and can still brake at the horizon.
Its EASY row is the part of that which also leaves a proper headway.
"""

from typing import NamedTuple

import numpy as np

from bsmpc_gym.planning.candidates import ALL_SPEEDS, N_OFFSETS, N_SPEEDS, N_TARGETS, SLOW, count_below, speeds_below
from bsmpc_gym.planning.dismissal import REACTION_TIME, dismiss
from bsmpc_gym.planning.scene import FIRST_FREE_STEP, Scene, binds, may_pull_out, settled_d, speed_at
from bsmpc_gym.world.compiled import jit, kernel
from bsmpc_gym.world.conventions import DT, EGO_LENGTH, EGO_WIDTH, HORIZON, SPEED, Array, D, Floats, Record, S
from bsmpc_gym.world.lanes import NO_END, Lanes, edge_at, lane_end

EASY, SAFE = range(2)
N_GRADES = 2

EASY_BRAKING, FIRM_BRAKING = 1.8, 4.0  # m/s^2 that the ego counts on beyond the horizon
BRAKE_LAG = 0.4  # s
STANDING_GAP = 2.5  # m
PULL_OUT_GAP = 12.0  # m behind a standing vehicle: enough to steer around it later
HURRIED_GAP, HURRIED_HEADWAY = 1.0, 0.35  # m, and a share of the headway
CRAWLING_BERTH = 0.8  # m of extra room sideways at a standstill, where the ego cannot steer clear again
MERGE_HEADWAY = 0.4  # s that the ego leaves to a vehicle that it moves in front of
DROP_BACK = 2.0  # m/s below a leader's speed is always enough to restore the headway
LANE_END_SIGHT = 190.0  # m


class FeasibleSets(NamedTuple):
    road: Array  # (2, 15) what an empty road leaves
    by_mode: Array  # (slots, modes, 2, 15) the part of that which each mode leaves
    joint: Array  # (2, 15) the intersection over all modes that were not dismissed


@kernel
def braking_reserve(closing: float) -> float:
    """The seconds of closing speed that the ego must have in hand at the horizon."""
    return BRAKE_LAG + max(closing, 0.0) / (2 * FIRM_BRAKING)


@jit
def feasible_sets(scene: Scene, candidates: Record, settings: Record) -> FeasibleSets:
    """Find what the road and each mode leave open, and dismiss the modes that have no answer."""
    modes = scene.modes
    sets = np.empty((modes.shape[0], modes.shape[1], N_GRADES, N_TARGETS), np.uint64)
    road, joint = np.empty((N_GRADES, N_TARGETS), np.uint64), np.empty((N_GRADES, N_TARGETS), np.uint64)
    _open_road(scene.lanes, scene.ego, candidates, road)
    copy_set(road, joint)
    for slot in range(modes.shape[0]):
        for index, mode in enumerate(modes[slot]):
            copy_set(road, sets[slot, index])
            if binds(mode):
                _avoid(scene, candidates, mode, settings, sets[slot, index])
    _answer_by_probability(modes, sets, joint)
    return FeasibleSets(road, sets, joint)


@kernel
def copy_set(source: Array, into: Array) -> None:
    for grade in range(N_GRADES):
        for target in range(N_TARGETS):
            into[grade, target] = source[grade, target]


@kernel
def intersect(source: Array, into: Array) -> None:
    for grade in range(N_GRADES):
        for target in range(N_TARGETS):
            into[grade, target] &= source[grade, target]


@jit
def _answer_by_probability(modes: Array, sets: Array, joint: Array) -> None:
    """Intersect every mode's set into ``joint``, the likeliest modes first, and apply the second rule."""
    waiting = np.zeros(modes.shape)
    for slot in range(modes.shape[0]):
        for index, mode in enumerate(modes[slot]):
            if mode.likeliest:
                intersect(sets[slot, index], joint)
            elif binds(mode):
                waiting[slot, index] = mode.probability
    while True:
        slot, index = _largest(waiting)
        if waiting[slot, index] == 0:
            return
        waiting[slot, index], answered = 0.0, False
        for target in range(N_TARGETS):
            answered |= joint[SAFE, target] & sets[slot, index, SAFE, target] != 0
        if answered:
            intersect(sets[slot, index], joint)
        else:
            dismiss(modes[slot], index)


@kernel
def _largest(values: Floats) -> tuple[int, int]:
    best = (0, 0)
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            best = (row, column) if values[row, column] > values[best] else best
    return best


@kernel
def _open_road(lanes: Lanes, ego: Floats, candidates: Record, out: Array) -> None:
    """The maneuvers whose lane exists, and that neither run into the end of a lane nor leave too late."""
    for target in range(N_TARGETS):
        out[EASY, target] = out[SAFE, target] = ALL_SPEEDS if candidates.lane[target] >= 0 else np.uint64(0)
    for lane in range(lanes.speed_limits.shape[1]):
        end = lane_end(lanes, lane, ego[S], LANE_END_SIGHT) - EGO_LENGTH / 2
        if not ego[S] - EGO_LENGTH < end < NO_END / 2:
            continue
        end = max(end, ego[S] + 0.1)
        for target in range(N_TARGETS):
            if candidates.lane[target] == lane:
                out[SAFE, target] &= _stay_behind(candidates, end, 0.0, 0.0, FIRM_BRAKING)
                easy = _stay_behind(
                    candidates, end - PULL_OUT_GAP, 0.0, 1.0, _easy_braking(ego[SPEED], end - PULL_OUT_GAP - ego[S])
                )
                out[EASY, target] &= out[SAFE, target] & (easy | _slower_than(candidates, -DROP_BACK))
            elif candidates.lane[target] >= 0:
                out[EASY, target] &= ~_over_the_edge(lanes, candidates, target)


@kernel
def _over_the_edge(lanes: Lanes, candidates: Record, target: int) -> np.uint64:
    """The speeds at which the road narrows faster than the ego moves over."""
    speeds = np.uint64(0)
    for j in range(N_SPEEDS):
        for k in range(10, HORIZON + 1, 5):
            s, d = candidates.s[k, j] + EGO_LENGTH / 2, candidates.d[candidates.tick[k, j], target]
            if not edge_at(lanes, 0, s) + EGO_WIDTH / 2 < d < edge_at(lanes, -1, s) - EGO_WIDTH / 2:
                speeds |= np.uint64(1) << np.uint64(j)
    return speeds


@kernel
def _avoid(scene: Scene, candidates: Record, mode: Record, settings: Record, out: Array) -> None:
    """Take the maneuvers that conflict with one mode out of a set."""
    berth = (
        0.0 if mode.cramped or speed_at(mode, 0) < SLOW / 3 else CRAWLING_BERTH * max(1 - scene.ego[SPEED] / SLOW, 0.0)
    )
    for k in range(FIRST_FREE_STEP, HORIZON + 1):
        rear, front = mode.centre[k, S] - mode.box[k, S], mode.centre[k, S] + mode.box[k, S]
        merge_front = front + MERGE_HEADWAY * speed_at(mode, k)
        if rear >= candidates.s[k, N_SPEEDS - 1] or merge_front <= candidates.s[k, 0]:
            continue
        behind = speeds_below(count_below(candidates.s[k], rear))
        inside = speeds_below(count_below(candidates.s[k], front)) & ~behind
        too_near = speeds_below(count_below(candidates.s[k], merge_front)) & ~behind
        for tick in range(candidates.tick[k, 0], candidates.tick[k, N_SPEEDS - 1] + 1):
            now = candidates.at_tick[k, tick]
            if now & too_near == 0:
                continue
            for target in range(N_TARGETS):
                apart = abs(candidates.d[tick, target] - mode.centre[k, D]) - candidates.swing[tick, target]
                if apart < mode.box[k, D]:
                    out[SAFE, target] &= ~(inside & now)
                if apart < mode.box[k, D] + berth:
                    out[EASY, target] &= ~((too_near if apart < mode.touching[D] else inside) & now)

    safe, easy = _at_the_horizon(scene, candidates, mode, settings)
    if mode.probability < settings.unlikely:  # the answer to such a mode has to be safe, but needs no headway
        easy = safe
    held_back = _held_back(candidates, mode, settings)
    for target in range(N_TARGETS):
        if abs(candidates.target[target] - settled_d(mode)) < mode.touching[D] + settings.side_clearance:
            out[SAFE, target] &= safe
            out[EASY, target] &= safe & easy
        if may_pull_out(mode, candidates.target[target - target % N_OFFSETS]):
            out[EASY, target] &= held_back


@kernel
def hold_back_line(mode: Record, k: int, settings: Record) -> float:
    """The s behind which the ego waits, out of the blind spot of an SV that may pull out."""
    return mode.centre[k, S] - mode.touching[S] - settings.hold_back


@kernel
def _held_back(candidates: Record, mode: Record, settings: Record) -> np.uint64:
    """The speeds that stay behind that line, or all if it is too late for that."""
    count = N_SPEEDS
    for k in range(FIRST_FREE_STEP, HORIZON + 1, 3):
        count = min(count, count_below(candidates.s[k], hold_back_line(mode, k, settings)))
    return speeds_below(count) if count else ALL_SPEEDS


@kernel
def _at_the_horizon(scene: Scene, candidates: Record, mode: Record, settings: Record) -> tuple[np.uint64, np.uint64]:
    """The safe and the easy speeds for a maneuver that ends in line with the mode, behind it or ahead of it."""
    s, speed, reach = mode.centre[HORIZON, S], speed_at(mode, HORIZON), mode.box[HORIZON, S]
    can_pass = scene.lanes.speed_limits.shape[1] > 1
    gap = STANDING_GAP + can_pass * (PULL_OUT_GAP - STANDING_GAP) * max(1 - max(speed, speed_at(mode, 0)), 0.0)
    gap += candidates.hurry * (HURRIED_GAP - gap)
    headway = settings.headway * (1 + candidates.hurry * (HURRIED_HEADWAY - 1))
    braking = _easy_braking(scene.ego[SPEED] - speed, s - speed * HORIZON * DT - mode.touching[S] - gap - scene.ego[S])
    braking += candidates.hurry * (FIRM_BRAKING - braking)
    safe = _stay_behind(candidates, s - reach, speed, 0.0, FIRM_BRAKING)
    easy = _stay_behind(candidates, s - mode.touching[S] - gap, speed, headway, braking)
    easy |= _slower_than(candidates, speed - DROP_BACK)
    for j in range(N_SPEEDS):
        lead, closing = candidates.s[HORIZON, j] - s - reach, max(speed - candidates.v[HORIZON, j], 0.0)
        safe |= np.uint64(lead >= closing**2 / (2 * FIRM_BRAKING)) << np.uint64(j)
        easy |= np.uint64(lead >= closing * REACTION_TIME + closing**2 / (2 * EASY_BRAKING)) << np.uint64(j)
    return safe, easy


@kernel
def _easy_braking(closing: float, room: float) -> float:
    """Where it is too late for easy braking, steady braking from now on is the next best thing."""
    needed = max(closing, 0.0) ** 2 / (2 * max(room - closing, 0.1))
    return min(max(needed, EASY_BRAKING), FIRM_BRAKING)


@kernel
def _stay_behind(candidates: Record, limit: float, speed: float, headway: float, braking: float) -> np.uint64:
    """The speeds that end with a headway, and room to brake, behind a limit that moves at ``speed``."""
    count = 0
    for j in range(N_SPEEDS):
        own = candidates.v[HORIZON, j]
        closing = max(own - speed, 0.0)
        count += candidates.s[HORIZON, j] + headway * own + closing * (BRAKE_LAG + closing / (2 * braking)) <= limit
    return speeds_below(count)


@kernel
def _slower_than(candidates: Record, speed: float) -> np.uint64:
    return speeds_below(max(count_below(candidates.speed, speed), 1))
