"""The built-in reactions: each car in the lane that the ego wants may make room, with a belief that asking updates."""

import math

import numpy as np

from bsmpc_gym.compiler.compiled import jit, kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.planning.beliefs.base import view_of
from bsmpc_gym.planning.beliefs.margins import REACTION_TIME
from bsmpc_gym.planning.beliefs.modes import ABSENT, SAME_LANE, likeliest_of
from bsmpc_gym.planning.plan import Plan
from bsmpc_gym.planning.settings import Settings
from bsmpc_gym.prediction.base import Prediction
from bsmpc_gym.world.conventions import DT, HEADING, Array, D, Floats, S
from bsmpc_gym.world.lanes import Lanes, edge_at, lane_at
from bsmpc_gym.world.observation import Observation, View

ENTERING_TIME = 1.0  # s from leaning on the line to being in the way: the lateral LQR's first third of a lane change
NOTICED_WITHIN = 0.5  # m between the ego's side and the line, from which a driver can tell that it is being asked
SLOWING = 0.6  # m/s that a driver who makes room is slower than it would be: a second of lifting off
SPEED_SPREAD, SPREAD_TIME = 0.5, 0.5  # one sigma of a follower's speed about its leader's in m/s, and its memory in s
INTO_A_WORSE_LANE = 0.13  # odds against a usual lane change: the predictor's own ratio for a lane that saves braking
SUREST = 3.0  # log-odds: no belief goes beyond 95 %, since drivers change their minds


class Driver:
    id: int  # of the SV that has this slot
    evidence: float  # the log-likelihood ratio of "makes room" to "does not", over all that it did while asked
    asked_for: float  # s for which it has been asked and would have had to slow
    usual_speed: float  # m/s that it drove before that


DRIVER = record_dtype(Driver)


class MakingRoom:
    """Adds the mode "makes room" for each SV in the lane that the last plan wanted.

    The belief in it starts at the setting `cooperation`, and moves only while that SV is being asked: up if it slows,
    and down if it does not.
    """

    def __init__(self, settings: Settings, n_slots: int) -> None:
        self._settings, self._drivers, self._time = settings, np.zeros(n_slots, DRIVER), 0.0

    def __call__(self, obs: Observation, given: Prediction, plan: Plan | None) -> Prediction:
        elapsed, self._time = float(obs["time"][0] - self._time), obs["time"][0]
        if plan is None or plan.wanted_lane is None:
            return given
        view, request = view_of(obs), (plan.wanted_lane, plan.asked[0] if plan.asked else ABSENT, elapsed)
        return _add_answers(view, view.lanes, given, plan.branches[0].states, request, self._drivers, self._settings)


@jit
def _add_answers(
    view: View,
    lanes: Lanes,
    given: Prediction,
    path: Floats,
    request: tuple[int, int, float],
    drivers: Array,
    settings: Settings,
) -> Prediction:
    (lane, asked, elapsed), (n_slots, n_modes, steps, _) = request, given.means.shape
    size = (n_slots, n_modes + 1)
    out = Prediction(np.zeros(size), np.zeros((*size, steps, 2)), np.zeros((*size, steps, 2, 2)))
    for slot, driver in enumerate(drivers):
        likeliest, means, covariances = likeliest_of(given.probabilities[slot]), out.means[slot], out.covariances[slot]
        if given.probabilities[slot, likeliest] == 0:
            continue
        if view.vehicle_present[slot] and driver.id != view.vehicle_ids[slot]:
            driver.id, driver.evidence, driver.asked_for = view.vehicle_ids[slot], 0.0, 0.0
        _copy(given.means[slot].reshape(-1), means.reshape(-1))
        _copy(given.covariances[slot].reshape(-1), covariances.reshape(-1))
        belief, own = 0.0, means[likeliest]
        if lane_at(lanes, own[-1, S], own[-1, D]) == lane and own[-1, S] >= own[0, S]:
            touching = (view.vehicle_sizes[slot, 0] + settings.length) / 2
            is_asked = slot == asked and own[0, S] + touching < view.ego[S]
            if is_asked:
                _make_no_room(means[:-1], covariances)
            _copy(covariances[likeliest].reshape(-1), covariances[-1].reshape(-1))
            slows = _make_room(own, view.ego[S] - path[0, S] - touching, path, settings, means[-1])
            if is_asked and slows and _is_noticed(view.ego, lanes, lane, settings):
                _observe(driver, _speed(given.means[slot, likeliest]), elapsed)
            belief = _posterior(settings.cooperation, driver.evidence)
        _weigh(given.probabilities[slot], means, belief, view.ego[D] - own[0, D], out.probabilities[slot])
    return out


@kernel
def _weigh(given: Floats, means: Floats, belief: float, towards_ego: float, out: Floats) -> None:
    """The given modes share what the belief leaves. Few drivers move into the lane that the ego has to leave."""
    total = 0.0
    for mode, probability in enumerate(given):
        moved = (means[mode, -1, D] - means[-1, -1, D]) * math.copysign(1.0, towards_ego)
        out[mode] = probability * (INTO_A_WORSE_LANE if belief > 0 and moved > SAME_LANE / 2 else 1.0)
        total += out[mode]
    for mode in range(len(given)):
        out[mode] *= (1 - belief) / total
    out[-1] = belief


@kernel
def _make_no_room(means: Floats, covariances: Floats) -> None:
    """An asked driver may stop slowing at any moment. Once the ego is in its way and it has reacted, it keeps clear.

    So no mode is slower than the present speed, and from that moment on the uncertainty along the road grows no more.
    """
    reacted = int((ENTERING_TIME + REACTION_TIME) / DT)
    for mode, path in enumerate(means):
        spread, speed = covariances[mode], _speed(path)
        for k in range(len(path)):
            path[k, S] = max(path[k, S], path[0, S] + speed * k * DT)
            if k > reacted and spread[k, S, S] > spread[reacted, S, S]:
                spread[k, S, S], spread[k, S, D], spread[k, D, S] = spread[reacted, S, S], 0.0, 0.0


@kernel
def _make_room(otherwise: Floats, offset: float, ego: Floats, settings: Settings, path: Floats) -> bool:
    """Fall back in comfort, to the usual gap behind the ego's last plan. Returns whether that takes any slowing."""
    s, speed, slows = otherwise[0, S], _speed(otherwise), False
    for k in range(len(path)):
        s = min(s, otherwise[k, S])
        path[k, S], path[k, D] = s, otherwise[k, D]
        known = min(k, len(ego) - 2)
        ahead = (ego[known + 1, S] - ego[known, S]) / DT
        gap, closing = ego[known, S] + (k - known) * ahead * DT + offset - s, max(speed - ahead, 0.0)
        if gap < settings.standing_gap + settings.headway * speed + closing**2 / (2 * settings.comfortable_braking):
            speed, slows = max(speed - settings.comfortable_braking * DT, 0.0), slows or (k == 0 and speed > SLOWING)
        s += speed * DT
    return slows


@kernel
def _observe(driver: Driver, speed: float, elapsed: float) -> None:
    """Weigh how much slower it is than before."""
    if driver.asked_for == 0:
        driver.usual_speed = speed
    driver.asked_for += elapsed
    expected = SLOWING * min(max(driver.asked_for / REACTION_TIME - 1, 0.0) / 2, 1.0)
    slower = min(max(driver.usual_speed - speed, -SLOWING), 2 * SLOWING)
    gain = expected * (slower - expected / 2) / SPEED_SPREAD**2 * elapsed / SPREAD_TIME
    driver.evidence = min(max(driver.evidence + gain, -SUREST), SUREST)


@kernel
def _posterior(prior: float, evidence: float) -> float:
    return min(prior / (prior + (1 - prior) * math.exp(-evidence)), 1 / (1 + math.exp(-SUREST)))


@kernel
def _is_noticed(ego: Floats, lanes: Lanes, lane: int, settings: Settings) -> bool:
    from_line = max(edge_at(lanes, lane, ego[S]) - ego[D], ego[D] - edge_at(lanes, lane + 1, ego[S]))
    return from_line - settings.width / 2 - settings.length / 2 * abs(ego[HEADING]) < NOTICED_WITHIN


@kernel
def _speed(path: Floats) -> float:
    return max(path[1, S] - path[0, S], 0.0) / DT


@kernel
def _copy(source: Floats, into: Floats) -> None:
    for i in range(len(source)):
        into[i] = source[i]
