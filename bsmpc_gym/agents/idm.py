"""The classical baseline: the Intelligent Driver Model for speed, and MOBIL for the lane."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import gymnasium
import numpy as np

from bsmpc_gym.agents.base import Clock, PredictMixin
from bsmpc_gym.agents.lookout import Advice, Lookout
from bsmpc_gym.agents.tracker import track_acceleration, track_lane
from bsmpc_gym.planning.town.rules import with_space
from bsmpc_gym.support.checks import Checked, Within
from bsmpc_gym.world.conventions import (
    CAR,
    D_RATE,
    HEADING,
    MAX_ACCELERATION,
    MAX_BRAKING,
    MAX_JERK,
    S_RATE,
    SPEED,
    Array,
    D,
    EgoSize,
    S,
)
from bsmpc_gym.world.delay import Delay, PendingActions
from bsmpc_gym.world.lanes import NO_END, centre_at, is_usable, lane_at, lane_end, next_lane
from bsmpc_gym.world.observation import Observation, View, read_ego_size, read_view
from bsmpc_gym.world.town.observation import read_town

ANTICIPATION = 2.5  # s of an SV's sideways motion that count as occupied, as a driver notices a cut-in ...
LONGEST_DRIFT = 2.0  # m; ... up to this, so that a lane change is not taken for two
SIDE_MARGIN = 0.35  # m between doors, below which another car is in the way
SETTLED = 0.6  # m from the lane's centre at which a lane change is over
STANDING = 0.6  # m/s, below which a measured car may be parked
PULL_OUT_ROOM = 7.0  # m more that a car leaves before a standing obstacle, to be able to steer round it later
TOWN_JERK = 4.0  # m/s^3, but in an emergency
BEND_ACCELERATION = 3.0  # m/s^2 sideways that the driver accepts


@dataclass(frozen=True)
class IDMSettings(Checked):
    """The defaults are the usual motorway values of the two models."""

    desired_speed: Annotated[float, Within(0.1, 70)] | None = None  # m/s; None is the speed limit
    headway: Annotated[float, Within(0, 4)] = 1.2  # s, T
    standing_gap: Annotated[float, Within(0.1, 20)] = 2.0  # m, s0
    acceleration: Annotated[float, Within(0.1, MAX_ACCELERATION)] = 1.5  # m/s^2, a
    braking: Annotated[float, Within(0.1, MAX_BRAKING)] = 2.0  # m/s^2, b: what is comfortable
    exponent: Annotated[float, Within(1, 20)] = 4.0  # delta

    politeness: Annotated[float, Within(0, 1)] = 0.3  # the weight of the followers' gains and losses
    change_threshold: Annotated[float, Within(0, 100)] = 0.2  # m/s^2 that a lane change must gain
    safe_braking: Annotated[float, Within(0, MAX_BRAKING)] = 4.0  # m/s^2 that a lane change may force on anyone

    delay: Delay = 0.0  # s from an action to its effect, which the agent allows for


class Car(NamedTuple):
    s: float
    speed: float
    length: float


class IDMAgent(PredictMixin):
    """Follows by IDM and changes lane by MOBIL. The keywords are the fields of `IDMSettings`.

    In a town it also stops at lines, and accepts gaps as a `Lookout` tells it. It pursues no goal.
    """

    needs_predictions = False

    def __init__(self, **settings: Any) -> None:
        self.settings = IDMSettings.from_mapping(settings)
        self.reset()

    def reset(self) -> None:
        """Forget the target lane. `act` does so by itself when the time has not moved on."""
        self._lane, self._clock, self._pending = 0, Clock(), PendingActions(self.settings.delay)
        self._lookout: Lookout | None = None

    def act(self, obs: Observation) -> Array:
        seen, size = read_view(obs), read_ego_size(obs)
        view = self._pending.view_when_due(seen, size)
        continues, advice = self._clock.advance(float(seen.time[0])), None
        if (town := read_town(obs, seen)) is not None:
            if not continues or self._lookout is None:
                self._lookout = Lookout(len(view.vehicles), size, self.settings.acceleration, self.settings.braking)
            advice = self._lookout.advise(seen, view, town, self._lane, self._pending.steps)
            view = with_space(view, town)
        situation = _Situation(view, size, self.settings, advice)
        self._lane, period = situation.choose_lane(self._lane if continues else situation.lane), self._clock.period
        jerk = track_acceleration(view.ego, situation.acceleration_towards(self._lane), period)
        if advice and advice.ceiling > -2 * self.settings.braking:  # a ceiling comes and goes at once
            jerk = min(max(jerk, -TOWN_JERK / MAX_JERK), TOWN_JERK / MAX_JERK)
        action = np.array([jerk, track_lane(view.lanes, view.ego, self._lane, 0.0, period, size)], np.float32)
        self._pending.send(seen.time[0], action)
        return action

    def warm_up(self) -> None:
        """Compile all that a step needs, so that no later step has to wait."""
        self.act(gymnasium.make("HighwayOvertake-v0").reset(seed=0)[0])
        self.reset()


class _Situation:
    """One observation, as the two models see it."""

    def __init__(self, view: View, size: EgoSize, settings: IDMSettings, advice: Advice | None) -> None:
        self.advice = advice
        self.view, self.size, self.settings, self.lanes = view, size, settings, view.lanes
        self.ego = Car(view.ego[S], view.ego[SPEED], size.length)
        self.lane = lane_at(self.lanes, self.ego.s, view.ego[D])
        present = (view.vehicle_present != 0) & ~(advice.crosses if advice else np.False_)
        self.waiting = set(view.vehicles[advice.queues, S].tolist()) if advice else set()
        vehicles, (lengths, widths) = view.vehicles[present], view.vehicle_sizes[present].T
        speeds, backwards = vehicles[:, S_RATE], vehicles[:, S_RATE] < -STANDING
        self.cars = np.column_stack([vehicles[:, S], np.where(backwards, speeds, speeds.clip(0)), lengths])
        soon = vehicles[:, D] + np.clip(ANTICIPATION * vehicles[:, D_RATE], -LONGEST_DRIFT, LONGEST_DRIFT)
        self.rights = np.minimum(vehicles[:, D], soon) - widths / 2
        self.lefts = np.maximum(vehicles[:, D], soon) + widths / 2

    def choose_lane(self, target: int) -> int:
        """MOBIL. A lane change, once begun, is carried through unless it turns unsafe before the line."""
        if target != self.lane:
            return target if self._is_safe(target) else self.lane
        if abs(self.view.ego[D] - self._centre(target)) > SETTLED and self.ego.speed > STANDING:
            return target
        beside = (next_lane(self.lanes, target, towards, self.ego.s) for towards in (1, -1))
        gains = {lane: self._incentive(lane) for lane in beside if self._is_safe(lane)}
        best = max(gains, key=gains.__getitem__, default=target)
        return best if gains.get(best, 0.0) > self.settings.change_threshold else target

    def acceleration_towards(self, lane: int) -> float:
        """IDM behind the leader of the target lane, and behind whatever is still in front of the ego's nose."""
        nose = self.view.ego[D] + self.size.length / 2 * math.sin(self.view.ego[HEADING])
        in_the_way = self._follow(self.ego, self._neighbours(nose)[0], self._desired_speed(lane))
        wanted = min(self._own_acceleration(lane), in_the_way, self.advice.ceiling if self.advice else math.inf)
        if self.ego.speed < STANDING:  # once stopped, do not creep on the noise of the measured gap
            wanted = wanted if wanted > 0.2 * self.settings.acceleration else min(wanted, -0.5)
        return max(wanted, -MAX_BRAKING)

    def _is_safe(self, lane: int) -> bool:
        """MOBIL's safety criterion: neither the ego nor its new follower would have to brake hard."""
        if not is_usable(self.lanes, lane, self.ego.s) or (self._is_oncoming(lane) and not self.advice.may_pass):  # type: ignore[union-attr]
            return False
        leader, follower = self._neighbours(self._centre(lane))
        worst = min(self._interaction(self.ego, leader), self._interaction(follower, self.ego))
        return worst > -self.settings.safe_braking

    def _incentive(self, lane: int) -> float:
        """MOBIL's incentive: the ego's gain in acceleration, plus a share of its old and new followers' gains."""
        courtesy = self._hindrance(self.lane) - self._hindrance(lane)
        gain = self._own_acceleration(lane) - self._own_acceleration(self.lane) + self.settings.politeness * courtesy
        return gain + 2 * self.settings.change_threshold * (self._is_oncoming(self.lane) - self._is_oncoming(lane))

    def _is_oncoming(self, lane: int) -> bool:
        return self.advice is not None and bool(self.advice.oncoming[lane])

    def _hindrance(self, lane: int) -> float:
        """The acceleration that the follower in this lane loses by having the ego before it."""
        leader, follower = self._neighbours(self._centre(lane))
        return self._interaction(follower, leader) - self._interaction(follower, self.ego)

    def _own_acceleration(self, lane: int) -> float:
        """IDM in this lane, whose end counts as a standing car."""
        leader, desired_speed = self._neighbours(self._centre(lane))[0], self._desired_speed(lane)
        room = PULL_OUT_ROOM * self.size.wheelbase / CAR.wheelbase
        if leader and leader.speed < STANDING and leader.s not in self.waiting and self.view.speed_limits.shape[1] > 1:
            leader = leader._replace(length=leader.length + 2 * room)
        end = Car(lane_end(self.lanes, lane, self.ego.s, NO_END) - room, 0.0, 0.0)
        return min(self._follow(self.ego, leader, desired_speed), self._follow(self.ego, end, desired_speed))

    def _follow(self, car: Car, leader: Car | None, desired_speed: float) -> float:
        """IDM: a (1 - (v / v0)^delta - (s* / s)^2). Being too fast on a free road asks for no more than b."""
        free = self.settings.acceleration * (1 - (car.speed / desired_speed) ** self.settings.exponent)
        return max(free, -self.settings.braking) + self._interaction(car, leader)

    def _interaction(self, car: Car | None, leader: Car | None) -> float:
        """IDM's braking term, -a (s* / s)^2, with s* = s0 + v T + v dv / (2 sqrt(a b))."""
        if car is None or leader is None:
            return 0.0
        settings = self.settings
        gap = leader.s - car.s - (leader.length + car.length) / 2
        approach = (car.speed - leader.speed) / (2 * math.sqrt(settings.acceleration * settings.braking))
        wanted_gap = settings.standing_gap + car.speed * max(settings.headway + approach, 0.0)
        return -settings.acceleration * (wanted_gap / max(gap, 0.01)) ** 2

    def _desired_speed(self, lane: int) -> float:
        """The fastest from which gentle braking meets every speed limit and bend ahead."""
        view = self.view
        ahead = slice(max(int(np.searchsorted(view.road_s, self.ego.s, "right")) - 1, 0), None)
        limits = self.settings.desired_speed or view.speed_limits[ahead, lane]
        in_bends = BEND_ACCELERATION / np.maximum(np.abs(view.road_curvature[ahead]), 1e-6)
        slowing = self.settings.braking * np.maximum(view.road_s[ahead] - self.ego.s, 0)
        return max(math.sqrt((np.minimum(np.square(limits), in_bends) + slowing).min()), 0.1)

    def _neighbours(self, d: float) -> tuple[Car | None, Car | None]:
        """The leader and the follower that the ego would have at this lateral position."""
        reach = self.size.width / 2 + SIDE_MARGIN
        cars = [Car(*row) for row in self.cars[(self.rights < d + reach) & (self.lefts > d - reach)].tolist()]
        leader = min((car for car in cars if car.s >= self.ego.s), default=None)
        return leader, max((car for car in cars if car.s < self.ego.s), default=None)

    def _centre(self, lane: int) -> float:
        return centre_at(self.lanes, lane, self.ego.s)
