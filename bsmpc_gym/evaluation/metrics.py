"""How well one episode was driven, measured on the truth and in the same way for every agent."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bsmpc_gym.evaluation import neighbours
from bsmpc_gym.evaluation.blame import IN_LINE_STEPS, was_hit_from_behind
from bsmpc_gym.evaluation.comfort import is_comfortable
from bsmpc_gym.evaluation.gaps import gaps
from bsmpc_gym.evaluation.history import History, Places
from bsmpc_gym.evaluation.human import recorded_drive
from bsmpc_gym.evaluation.rollout import Step
from bsmpc_gym.world.conventions import ACCELERATION, DT, INPUT_LIMITS, SPEED, WHEELBASE, D, Floats, S
from bsmpc_gym.world.lanes import NO_END, Lanes
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.scenario import Scenario

HARD_BRAKING = 5.0  # m/s^2; beyond this, UN Regulation 157 speaks of an emergency manoeuvre
TIMED_STAGES = ("solve", "clustering", "branching")  # of `Plan.timings`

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
    cost: float  # the stage cost of eq. 7, summed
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
    # The rest is also None in a study that an earlier release stored.
    hard_braking_steps: int | None = None  # beyond `HARD_BRAKING`
    intervention_steps: int | None = None  # at which a shield departed from the proposal; None without a shield
    hit_from_behind: bool | None = None  # a collision that `was_hit_from_behind`
    comfortable: bool | None = None  # this and the next four are as in `Conduct`
    hardest_braking: float | None = None
    least_ttc: float | None = None
    caused_braking: float | None = None
    passes_on_right: int | None = None
    other_collisions: int | None = None  # pairs of other cars that met; None unless agents drive some of them
    arrived: bool | None = None  # at its goal or, without one, at the end of its route; None on a road without an end
    red_lights_run: int | None = None  # stop lines crossed on red, or at a stop sign without stopping; in towns

    @property
    def failed(self) -> bool:
        """The paper's definition: a collision, leaving the road, or any step of the fail-safe. Also a red light."""
        return self.collision or self.off_road or self.fallback_steps > 0 or bool(self.red_lights_run)


class Conduct(NamedTuple):
    """How a drive felt to those in the car and around it. These metrics need only states, so people have them too."""

    comfortable: bool  # all of nuPlan's bounds hold
    hardest_braking: float  # m/s^2, its own
    least_ttc: float | None  # s to a collision with a car ahead; None if it was never on course for one
    caused_braking: float  # m/s^2, the hardest of a car that it asked for room or moved in front of
    passes_on_right: int

    @classmethod
    def of(cls, lanes: Lanes, history: History) -> Self:
        return cls(
            comfortable=is_comfortable(history),
            hardest_braking=max(0.0, -float(history.ego[:, ACCELERATION].min())),
            least_ttc=_finite(neighbours.least_ttc(history)),
            caused_braking=neighbours.caused_braking(lanes, history),
            passes_on_right=neighbours.passes_on_right(history),
        )

    @classmethod
    def in_town(cls, lanes: Lanes, history: History, forced_braking: float, left_hand: bool) -> Self:
        """Braking is also caused to those with the right of way. Where traffic keeps left, it passes on the right."""
        along = cls.of(lanes, neighbours.along_the_route(lanes, history))
        return along._replace(
            least_ttc=_finite(neighbours.least_ttc(neighbours.from_the_ego(history))),
            caused_braking=max(along.caused_braking, forced_braking),
            passes_on_right=0 if left_hand else along.passes_on_right,
        )


def measure(scenario: Scenario, steps: Iterable[Step]) -> Metrics:
    """Score the steps that `drive` yields, from the start on."""
    return Tally.of(scenario, steps).metrics()


def cost_terms(ego: Floats, actions: Floats, places: Places) -> dict[str, Floats]:
    """How far each step is from the common reference: the speed limit, along the centre of the nearest lane."""
    _, d, heading, speed, acceleration, steering = ego.T
    jerk, steering_rate = (actions * INPUT_LIMITS).T
    per_steering = speed**2 / WHEELBASE
    return {
        "speed_error": speed - places.speed_limit,
        "acceleration": acceleration,
        "jerk": jerk,
        "offset": d - (places.right + places.left) / 2,
        "lateral_velocity": speed * heading,
        "lateral_acceleration": per_steering * (steering - np.arctan(WHEELBASE * places.curvature)),
        "lateral_jerk": per_steering * steering_rate,
    }


class Tally:
    """`measure`, for a caller that hands in the steps after the start one at a time. It keeps the true states."""

    def __init__(self, scenario: Scenario, start: Snapshot) -> None:
        self.scenario, self.snapshots = scenario, [start]
        self.reward, self.fallback_steps = 0.0, 0
        self.actions: list[Floats] = [np.zeros_like(INPUT_LIMITS)]  # none led to the start
        self.seconds: dict[str, list[float]] = {}  # of wall time, in ``act`` and in its stages
        self.branches: list[int] = []
        self.interventions: list[bool] = []

    @classmethod
    def of(cls, scenario: Scenario, steps: Iterable[Step]) -> Self:
        remaining = iter(steps)
        tally = cls(scenario, next(remaining).snapshot)
        for step in remaining:
            tally.add(step)
        return tally

    def add(self, step: Step) -> None:
        assert step.action is not None
        self.snapshots.append(step.snapshot)
        self.actions.append(step.action)
        self.reward += step.reward
        self.seconds.setdefault("act", []).append(step.seconds)
        if step.plan is not None:
            for stage in filter(step.plan.timings.__contains__, TIMED_STAGES):
                self.seconds.setdefault(stage, []).append(step.plan.timings[stage])
            self.fallback_steps += bool(step.plan.fallback)
            self.branches.append(len(step.plan.branches))
            if step.plan.proposal is not None:
                self.interventions.append(bool(step.plan.intervened))

    def metrics(self) -> Metrics:
        history, last = History.of(self.snapshots), self.snapshots[-1]
        lanes = self.scenario.roadway_of(last).lanes
        ego, steps = history.ego, len(self.snapshots) - 1
        places, progress = self._places(ego), float(ego[-1, S] - ego[0, S])
        terms = cost_terms(ego, np.array(self.actions), places)
        squares = {name: float(term[1:] @ term[1:]) for name, term in terms.items()}
        overtakes, first_overtake = neighbours.overtakes(
            neighbours.along_the_route(lanes, history) if last.town else history
        )
        return Metrics(
            collision=last.collision,
            off_road=last.off_road or self.scenario.starts_off_map,
            fallback_steps=self.fallback_steps,
            steps=steps,
            progress=progress,
            cost=sum(weight * squares[name] for name, weight in COST_WEIGHTS.items()),
            goal_reached=None if self.scenario.goal is None else last.goal_reached,
            reward=self.reward,
            mean_speed=progress / (DT * max(steps, 1)),
            overtakes=overtakes,
            first_overtake=None if first_overtake is None else self.snapshots[first_overtake].time,
            lane_changes=int(np.count_nonzero(np.diff(places.lane))),
            least_gap=_finite(gaps(history).min(initial=math.inf)),
            rms_acceleration=math.sqrt((squares["acceleration"] + squares["lateral_acceleration"]) / max(steps, 1)),
            rms_jerk=math.sqrt((squares["jerk"] + squares["lateral_jerk"]) / max(steps, 1)),
            branches=sum(self.branches) / len(self.branches) if self.branches else None,
            act_ms=1e3 * float(np.median(self.seconds["act"])) if steps else None,
            hard_braking_steps=int(np.count_nonzero(ego[1:, ACCELERATION] < -HARD_BRAKING)),
            intervention_steps=sum(self.interventions) if self.interventions else None,
            hit_from_behind=last.collision and was_hit_from_behind(self.snapshots[-IN_LINE_STEPS - 1 :]),
            other_collisions=len(last.other_collisions) if self.scenario.has_agents else None,
            arrived=self._arrived(last),
            red_lights_run=last.town.lines_run if last.town else None,
            **self._conduct(
                history, max(now.town.forced_braking if now.town else 0 for now in self.snapshots)
            )._asdict(),
        )

    def people(self) -> Conduct | None:
        """Where the ego took over a recorded car, how its driver did in the same seconds."""
        if self.scenario.human is None:
            return None
        return self._conduct(recorded_drive(self.scenario, len(self.snapshots)))

    def _conduct(self, history: History, forced_braking: float = 0.0) -> Conduct:
        town, lanes = self.snapshots[-1].town, self.scenario.roadway_of(self.snapshots[-1]).lanes
        if town is None:
            return Conduct.of(lanes, history)
        return Conduct.in_town(lanes, history, forced_braking, town.network.left_hand)

    def _arrived(self, last: Snapshot) -> bool | None:
        if self.scenario.goal is not None:
            return last.goal_reached
        end = self.scenario.roadway_of(last).end
        is_there = last.town.arrived if last.town else last.ego[S] + last.ego_size.length + DT * last.ego[SPEED] >= end
        return None if end >= NO_END else bool(is_there) and not (last.collision or last.off_road)

    def _places(self, ego: Floats) -> Places:
        """The ego's lane at each moment, with the limit that held then."""
        parts, usual = [], self.scenario.roadway_of(self.snapshots[0]).lanes
        for _, group in itertools.groupby(range(len(ego)), lambda moment: id(self.snapshots[moment].lanes)):
            moments = list(group)
            parts.append(Places.at(self.snapshots[moments[0]].lanes or usual, ego[moments, S], ego[moments, D]))
        return Places(*np.concatenate(parts, axis=1))


def _finite(value: float) -> float | None:
    return float(value) if value < math.inf else None
