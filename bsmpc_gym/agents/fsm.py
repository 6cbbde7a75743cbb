"""The fuzzy safety model (Mattas et al., 2020): a reference driver of UN Regulation 157, which only ever brakes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import gymnasium
import numpy as np

from bsmpc_gym.agents.base import Clock, PredictMixin
from bsmpc_gym.agents.tracker import track_lane
from bsmpc_gym.support.checks import Checked, InputError, Within
from bsmpc_gym.world.conventions import (
    ACCELERATION,
    D_RATE,
    MAX_BRAKING,
    MAX_JERK,
    S_RATE,
    SPEED,
    SV_HEADING,
    Array,
    D,
    Floats,
    S,
)
from bsmpc_gym.world.footprint import half_extents
from bsmpc_gym.world.lanes import lane_at
from bsmpc_gym.world.observation import Observation, read_ego_size, read_view

TIME_TO_SPARE = 0.1  # s by which the ego must have passed a car before that reaches its side


@dataclass(frozen=True)
class FSMSettings(Checked):
    """The defaults are those of the EU's Joint Research Centre."""

    reaction_time: Annotated[float, Within(0, 5)] = 0.75  # s, tau
    comfortable_braking: Annotated[float, Within(0.1, MAX_BRAKING)] = 4.0  # m/s^2, which sets the safe gap
    hardest_braking: Annotated[float, Within(0.1, MAX_BRAKING)] = 6.0  # m/s^2, which sets the unsafe gap
    leader_braking: Annotated[float, Within(0.1, 20)] = 7.0  # m/s^2 that the car ahead is taken to be able to
    margin: Annotated[float, Within(0, 20)] = 2.0  # m left at a standstill, and as much again for the safe gap

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hardest_braking < self.comfortable_braking:
            raise InputError("hardest_braking must be at least comfortable_braking")


class FSMAgent(PredictMixin):
    """Keeps its lane and its speed, and brakes by two fuzzy measures. The keywords are the fields of `FSMSettings`.

    It takes its reaction time once in an episode, and never regains speed.
    """

    needs_predictions = False

    def __init__(self, /, **settings: Any) -> None:
        self.settings = FSMSettings.from_mapping(settings)
        self.reset()

    def reset(self) -> None:
        """Forget that it has been alarmed. `act` does so by itself when the time has not moved on."""
        self._alarmed_for, self._clock = 0.0, Clock()

    def act(self, obs: Observation) -> Array:
        view = read_view(obs)
        ego, time, present = view.ego, float(view.time[0]), view.vehicle_present != 0
        if not self._clock.advance(time):
            self._alarmed_for = 0.0
        period = self._clock.period
        cars, own = zip(view.vehicles[present], view.vehicle_sizes[present], strict=True), read_ego_size(obs)
        braking = max((self._braking_for(ego, car, _contact(own, car, size)) for car, size in cars), default=0.0)
        self._alarmed_for += period * (braking > 0)
        wanted = -braking if self._alarmed_for > self.settings.reaction_time else 0.0
        jerk = min(max((wanted - ego[ACCELERATION]) / (period * MAX_JERK), -1.0), 1.0)
        lane = lane_at(view.lanes, ego[S], ego[D])
        return np.array([jerk, track_lane(view.lanes, ego, lane, 0.0, period, own)], np.float32)

    def warm_up(self) -> None:
        """Compile all that a step needs, so that no later step has to wait."""
        self.act(gymnasium.make("HighwayOvertake-v0").reset(seed=0)[0])
        self.reset()

    def _braking_for(self, ego: Floats, car: Floats, contact: Floats) -> float:
        """The deceleration that this car calls for, in m/s^2. At the distances ``contact``, the two touch."""
        if not _is_in_the_way(ego, car, contact):
            return 0.0
        settings, gap = self.settings, car[S] - ego[S] - contact[S]
        speed, other_speed = ego[SPEED], max(car[S_RATE], 0.0)
        if (urgency := critical(settings, gap, speed, other_speed, ego[ACCELERATION])) > 0:
            return settings.comfortable_braking + urgency * (settings.hardest_braking - settings.comfortable_braking)
        return settings.comfortable_braking * proactive(settings, gap, speed, other_speed)


def proactive(settings: FSMSettings, gap: float, speed: float, other_speed: float) -> float:
    """PFS, from 0 to 1: how unsafe the gap would be if the car ahead braked its hardest."""
    besides = settings.margin + speed * settings.reaction_time - other_speed**2 / (2 * settings.leader_braking)
    safe = besides + speed**2 / (2 * settings.comfortable_braking) + settings.margin
    return _unsafety(gap, safe, unsafe=besides + speed**2 / (2 * settings.hardest_braking))


def critical(settings: FSMSettings, gap: float, speed: float, other_speed: float, acceleration: float) -> float:
    """CFS, from 0 to 1: how unsafe the gap is if the car ahead holds its speed."""
    closing, acceleration = speed - other_speed, max(acceleration, -settings.comfortable_braking)
    if closing <= 0:
        return 0.0
    closing_later = closing + acceleration * settings.reaction_time
    if closing_later < 0:
        return float(gap < closing**2 / (2 * -acceleration))
    reacting = (closing + closing_later) / 2 * settings.reaction_time
    safe = reacting + closing_later**2 / (2 * settings.comfortable_braking)
    return _unsafety(gap, safe, unsafe=reacting + closing_later**2 / (2 * settings.hardest_braking))


def _unsafety(gap: float, safe: float, unsafe: float) -> float:
    if gap >= safe:
        return 0.0
    return 1.0 if gap <= unsafe else (safe - gap) / (safe - unsafe)


def _contact(ego_size: Sequence[float], car: Floats, size: Floats) -> Floats:
    """The distances between centres, along and across the road, at which the ego meets a car that may be turned."""
    return np.add(half_extents(size[0], size[1], car[SV_HEADING]), (ego_size[0] / 2, ego_size[1] / 2))


def _is_in_the_way(ego: Floats, car: Floats, contact: Floats) -> bool:
    """Whether a car is ahead, and overlaps the ego sideways or will before the ego has passed it."""
    ahead, aside = car[S] - ego[S], car[D] - ego[D]
    side_gap = abs(aside) - contact[D]
    if ahead < 0 or side_gap <= 0:
        return ahead >= 0
    nearing, closing = -math.copysign(1.0, aside) * car[D_RATE], ego[SPEED] - car[S_RATE]
    if nearing <= 0 or closing <= 0:
        return False
    return side_gap / nearing <= (ahead + contact[S]) / closing + TIME_TO_SPARE
