"""Vehicles straight behind the ego. Recorded ones do not react, so the ego gives them room when it safely can.

This only ranks maneuvers: no follower ever pushes the ego into the margin of another vehicle.
"""

from bsmpc_gym.planning.candidates import N_SPEEDS, N_TARGETS
from bsmpc_gym.planning.scene import Scene, speed_at
from bsmpc_gym.world.compiled import kernel
from bsmpc_gym.world.conventions import DT, HORIZON, SPEED, D, Record, S

REAR_END_COST = 2e4  # for a maneuver in which the follower would hit the ego even if it braked gently
GENTLE_BRAKING = 0.8  # m/s^2
CROWDING_COST = 8.0  # per m^2 by which the follower, as predicted, comes within its distance
FOLLOWING_TIME = 2.5  # s
SIDE_GAP = 0.5  # m between doors over which a follower ceases to count
STANDING_GAP, TIME_GAP = 2.5, 0.3  # m and s of that distance


@kernel
def pressure(scene: Scene) -> tuple[float, float]:
    """How hard the ego is being tailgated, from 0 to 1, and the speed of the fastest who does so."""
    most = fastest = 0.0
    for modes in scene.modes:
        for mode in modes:
            if mode.follower and mode.likeliest:
                speed = speed_at(mode, 0)
                comfortable = 0.8 * speed + 3 * max(speed - scene.ego[SPEED], 0.0)
                gap = scene.ego[S] - mode.centre[0, S] - mode.touching[S] - 1.0
                if gap < comfortable and speed > 0.5:
                    most, fastest = max(most, min(2 * (1 - gap / comfortable), 1.0)), max(fastest, speed)
    return most, fastest


@kernel
def is_followed(scene: Scene) -> bool:
    """Whether hard braking would trouble anyone behind."""
    for modes in scene.modes:
        for mode in modes:
            gap = scene.ego[S] - mode.centre[0, S] - mode.touching[S]
            if mode.follower and mode.likeliest and gap < FOLLOWING_TIME * speed_at(mode, 0):
                return True
    return False


@kernel
def add_follower_cost(scene: Scene, candidates: Record) -> None:
    for modes in scene.modes:
        for mode in modes:
            if mode.follower and mode.likeliest:
                for j in range(N_SPEEDS):
                    _add_crowding(candidates, mode, j)


@kernel
def _add_crowding(candidates: Record, mode: Record, j: int) -> None:
    wanted = STANDING_GAP + TIME_GAP * speed_at(mode, 0)
    if candidates.s[HORIZON // 3, j] - mode.centre[HORIZON, S] - mode.touching[S] > wanted:
        return
    for target in range(N_TARGETS):
        least = least_if_braking = wanted
        for k in range(HORIZON // 3, HORIZON + 1, 5):
            aside = abs(candidates.d[candidates.tick[k, j], target] - mode.centre[k, D]) - mode.touching[D]
            if aside < SIDE_GAP:
                gap = candidates.s[k, j] - mode.centre[k, S] - mode.touching[S]
                gap = wanted + (gap - wanted) * min(1 - aside / SIDE_GAP, 1.0)
                least = min(least, gap)
                least_if_braking = min(least_if_braking, gap + GENTLE_BRAKING * (k * DT) ** 2 / 2)
        crowding = CROWDING_COST * (wanted - least) ** 2
        candidates.cost[target, j] += crowding + REAR_END_COST * min(max(-least_if_braking, 0.0), 1.0)
