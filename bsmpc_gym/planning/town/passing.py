"""Whether the ego may use the oncoming lane: it has somebody slow to pass, and the time and the road to do it in."""

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.beliefs.modes import LIKELIEST
from bsmpc_gym.planning.beliefs.scene import CRAWL, WIDTH, Scene
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.world.conventions import DT, SPEED, D, Floats, S
from bsmpc_gym.world.lanes import centre_at, edge_at, locate, next_lane, speed_limit_at
from bsmpc_gym.world.town.observation import TownView

SLOW = 0.55  # of the speed limit, below which somebody is worth passing
SPARE_TIME = 1.5  # s between being back and the oncoming traffic's arrival; a third of it once the ego has set out
RETURN_TIME = 1.0  # s that it takes to get back, from when its tail is ahead of the other's nose
LONGEST_PASS = 12.0  # s
STEP = 0.25  # s


@kernel
def lanes_to_pass(scene: Scene, town: TownView) -> tuple[int, int]:
    """The ego's own lane, and the oncoming one that it is in or beside; -1 if there is none."""
    flags = town.oncoming_lanes[locate(scene.lanes, scene.ego[S])[0]]
    for towards in (-1, 1):
        beside = next_lane(scene.lanes, scene.lane, towards, scene.ego[S])
        if beside >= 0 and flags[beside] != flags[scene.lane]:
            return (beside, scene.lane) if flags[scene.lane] else (scene.lane, beside)
    return scene.lane, -1


@kernel
def may_pass(
    scene: Scene,
    given: Prediction,
    bodies: Floats,
    town: TownView,
    pair: tuple[int, int],
    aimed_lane: int,
    settings: Settings,
) -> bool:
    ego, lanes, (own, other) = scene.ego, scene.lanes, pair
    has_set_out = other in (aimed_lane, scene.lane)
    time, end = _pass(scene, own, has_set_out, settings)
    if not 0 < time < LONGEST_PASS:
        return False
    for sample in range(locate(lanes, ego[S])[0], locate(lanes, end - has_set_out * settings.length)[1] + 1):
        if not town.oncoming_lanes[sample, other]:
            return False
    time += SPARE_TIME / (3 if has_set_out else 1)
    for slot, weights in enumerate(given.probabilities):
        for mode, weight in enumerate(weights):
            if weight > 0 and _comes_by(scene, given.means[slot, mode], bodies[slot, WIDTH], other, time, end):
                return False
    return True


@kernel
def _pass(scene: Scene, lane: int, has_set_out: bool, settings: Settings) -> tuple[float, float]:
    """When and where the ego is back in its lane, past all who are slow and close together; 0 s if nobody is."""
    ego, limit = scene.ego, speed_limit_at(scene.lanes, lane, scene.ego[S])
    s, speed, time, back_at = ego[S], ego[SPEED], 0.0, 0.0
    while time < LONGEST_PASS and (time == 0 or time < back_at):
        for slot in range(len(scene.modes)):
            mode, now = scene.modes[slot, LIKELIEST], scene.paths[slot, LIKELIEST, 0]
            pace = max(scene.paths[slot, LIKELIEST, -1].speed, now.speed)
            is_in_lane = abs(now.d - centre_at(scene.lanes, lane, now.s)) < now.half_width + settings.side_clearance
            ahead, closing = now.s + pace * time - s, max(speed - pace, CRAWL)
            sight = now.half_length + settings.pull_out_gap + closing * (2 + 2 * has_set_out + closing / 8)
            if mode.probability > 0 and is_in_lane and pace > -CRAWL and -now.half_length < ahead < sight:
                if pace < SLOW * limit and not mode.queues:
                    back_at = time + STEP + RETURN_TIME
                elif ahead < now.half_length + settings.pull_out_gap and now.s > ego[S] and not has_set_out:
                    return LONGEST_PASS, s
        if back_at == 0:
            return 0.0, s
        rate = settings.comfortable_acceleration * (has_set_out or time > settings.acceleration_lag)
        time, s, speed = time + STEP, s + STEP * speed, min(speed + STEP * rate, max(limit, speed))
    return time, s


@kernel
def _comes_by(scene: Scene, means: Floats, width: float, lane: int, time: float, end: float) -> bool:
    """Whether a mode is in a lane between the ego and ``end`` within so many seconds."""
    for k in range(0, int(time / DT) + 1, 2):
        known = min(k, len(means) - 1)
        s, d = means[known, S] + (k - known) * (means[-1, S] - means[-2, S]), means[known, D]
        inside = min(d - edge_at(scene.lanes, lane, s), edge_at(scene.lanes, lane + 1, s) - d)
        if scene.ego[S] < s < end + 2 * width and inside > -width / 4:
            return True
    return False
