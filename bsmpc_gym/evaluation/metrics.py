"""How well one episode was driven, measured on the truth and in the same way for every agent."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bsmpc_gym.evaluation.blame import IN_LINE_STEPS, was_hit_from_behind
from bsmpc_gym.evaluation.gaps import least_gap
from bsmpc_gym.evaluation.rollout import Step
from bsmpc_gym.world.conventions import ACCELERATION, DT, INPUT_LIMITS, WHEELBASE, D, Floats, S
from bsmpc_gym.world.lanes import Lanes, centre_at, curvature_at, lane_at, speed_limit_at
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario

HARD_BRAKING = 5.0  # m/s^2; beyond this, UN Regulation 157 speaks of an emergency manoeuvre

# The weights of the score, each per square of its term in SI units. No agent's settings change them.
COST_WEIGHTS = {
    "speed_error": 1.0,
    "acceleration": 1.0,
    "jerk": 0.5,
    "offset": 2.0,
    "lateral_velocity": 1.5,
    "lateral_acceleration": 0.4,
    "lateral_jerk": 0.5,
}


@dataclass(frozen=True)
class Metrics:
    """One episode, as far as it ran. A value is None where it does not apply."""

    collision: bool
    off_road: bool
    fallback_steps: int  # steps that the fail-safe drove
    steps: int
    progress: float  # m along the road
    cost: float  # the sum of `stage_cost`
    goal_reached: bool | None
    reward: float
    mean_speed: float  # m/s along the road
    overtakes: int  # SVs that were ahead when first seen and behind when last seen
    first_overtake: float | None  # s until the ego's centre first passed an SV's
    lane_changes: int
    least_gap: float | None  # m between the ego's footprint and any other
    rms_acceleration: float  # m/s^2, along and across the road together
    rms_jerk: float  # m/s^3, likewise
    branches: float | None  # the mean over the plans
    act_ms: float | None  # the median wall time of ``agent.act``
    hard_braking_steps: int | None = None  # beyond `HARD_BRAKING`; None in a stored study that did not count them
    intervention_steps: int | None = None  # at which a shield departed from the proposal; None without a shield
    hit_from_behind: bool | None = (
        None  # a collision that `was_hit_from_behind`; None in a stored study that did not tell
    )

    @property
    def failed(self) -> bool:
        """The paper's definition: a collision, leaving the road, or any step of the fail-safe."""
        return self.collision or self.off_road or self.fallback_steps > 0


def measure(scenario: Scenario, steps: Iterable[Step]) -> Metrics:
    """Score the steps that `drive` yields, from the start on. They are read once, and not kept."""
    remaining = iter(steps)
    tally = Tally(scenario, next(remaining).snapshot)
    for step in remaining:
        tally.add(step)
    return tally.metrics(has_goal=scenario.goal is not None)


def cost_terms(lanes: Lanes, ego: Floats, action: Floats) -> dict[str, float]:
    """How far a step is from the common reference: the speed limit, along the centre of the nearest lane."""
    s, d, heading, speed, acceleration, steering = ego.tolist()
    jerk, steering_rate = (action * INPUT_LIMITS).tolist()
    lane, per_steering = lane_at(lanes, s, d), speed**2 / WHEELBASE
    return {
        "speed_error": speed - speed_limit_at(lanes, lane, s),
        "acceleration": acceleration,
        "jerk": jerk,
        "offset": d - centre_at(lanes, lane, s),
        "lateral_velocity": speed * heading,
        "lateral_acceleration": per_steering * (steering - math.atan(WHEELBASE * curvature_at(lanes, s))),
        "lateral_jerk": per_steering * steering_rate,
    }


def stage_cost(terms: dict[str, float]) -> float:
    """The stage cost of eq. 7."""
    return sum(weight * terms[name] ** 2 for name, weight in COST_WEIGHTS.items())


class Tally:
    """`measure`, for a caller that hands in the steps after the start one at a time."""

    def __init__(self, scenario: Scenario, start: Snapshot) -> None:
        self.lanes, self.start, self.last = scenario.roadway.lanes, start, start
        self.starts_off_map = scenario.starts_off_map
        self.recent = deque([start], IN_LINE_STEPS + 1)
        self.cost = self.reward = self.acceleration = self.jerk = 0.0
        self.fallback_steps = self.lane_changes = self.hard_braking_steps = 0
        self.gap = math.inf
        self.first_overtake: float | None = None
        self.seconds: list[float] = []
        self.branches: list[int] = []
        self.interventions: list[bool] = []
        self.first_ahead: dict[int, bool] = {}
        self.last_ahead: dict[int, bool] = {}
        self._look_around(start)

    def add(self, step: Step) -> None:
        assert step.action is not None
        terms = cost_terms(self.lanes, step.snapshot.ego, step.action)
        self.cost += stage_cost(terms)
        self.acceleration += terms["acceleration"] ** 2 + terms["lateral_acceleration"] ** 2
        self.jerk += terms["jerk"] ** 2 + terms["lateral_jerk"] ** 2
        self.hard_braking_steps += bool(step.snapshot.ego[ACCELERATION] < -HARD_BRAKING)
        self.reward += step.reward
        self.seconds.append(step.seconds)
        if step.plan is not None:
            self.fallback_steps += bool(step.plan.fallback)
            self.branches.append(len(step.plan.branches))
            if step.plan.proposal is not None:
                self.interventions.append(bool(step.plan.intervened))
        self.lane_changes += self._lane(step.snapshot) != self._lane(self.last)
        self.last = step.snapshot
        self.recent.append(step.snapshot)
        self._look_around(step.snapshot)

    def metrics(self, has_goal: bool) -> Metrics:
        steps, progress = len(self.seconds), float(self.last.ego[S] - self.start.ego[S])
        return Metrics(
            collision=self.last.collision,
            off_road=self.last.off_road or self.starts_off_map,
            fallback_steps=self.fallback_steps,
            steps=steps,
            progress=progress,
            cost=self.cost,
            goal_reached=self.last.goal_reached if has_goal else None,
            reward=self.reward,
            mean_speed=progress / (DT * max(steps, 1)),
            overtakes=sum(ahead and not self.last_ahead[vehicle] for vehicle, ahead in self.first_ahead.items()),
            first_overtake=self.first_overtake,
            lane_changes=self.lane_changes,
            least_gap=self.gap if self.gap < math.inf else None,
            rms_acceleration=math.sqrt(self.acceleration / max(steps, 1)),
            rms_jerk=math.sqrt(self.jerk / max(steps, 1)),
            branches=float(np.mean(self.branches)) if self.branches else None,
            act_ms=1e3 * float(np.median(self.seconds)) if steps else None,
            hard_braking_steps=self.hard_braking_steps,
            intervention_steps=sum(self.interventions) if self.interventions else None,
            hit_from_behind=self.last.collision and was_hit_from_behind(self.recent),
        )

    def _lane(self, now: Snapshot) -> int:
        return lane_at(self.lanes, now.ego[S], now.ego[D])

    def _look_around(self, now: Snapshot) -> None:
        gap = least_gap(now.ego_pose, now.poses[now.present], now.sizes[now.present], *now.ego_size[:2])
        self.gap = min(self.gap, gap)
        ahead = now.states[now.present, S] > now.ego[S]
        for vehicle, is_ahead in zip(now.ids[now.present].tolist(), ahead.tolist(), strict=True):
            if self.first_ahead.setdefault(vehicle, is_ahead) and not is_ahead and self.first_overtake is None:
                self.first_overtake = now.time
            self.last_ahead[vehicle] = is_ahead
