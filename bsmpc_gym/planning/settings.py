"""Everything about the planner that a user can set. docs/agents.md gives the source of each default."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, Literal, cast

import numpy as np

from bsmpc_gym.compiler.records import with_attributes
from bsmpc_gym.support.checks import Checked, Within, convert
from bsmpc_gym.world import conventions
from bsmpc_gym.world.delay import Delay, delay_steps

Share = Annotated[float, Within(0, 1)]
Weight = Annotated[float, Within(1e-3, 1e3)]
Cost = Annotated[float, Within(0, 1e9)]
Limit = Annotated[float, Within(0.01, 1000)]
Distance = Annotated[float, Within(0, 100)]

MAX_SCENARIOS = 64  # the most that are told apart: six SVs with two modes, where the paper goes to four
SIZE = ("length", "width", "wheelbase", "rear_to_centre")
_SWITCHES = ("solver", "scenarios", "branching_step")
_DERIVED = (
    "branch_limit",
    "lists_every_sv",
    "likeliest_only",
    "speed_lag",
    "acceleration_lag",
    "lateral_bandwidth",
    "walking_pace",
)
WALKING_PACE = 3.0  # m/s; below it the steering rate lets a car get sideways by the metre, not by the second
_GONE = """smoothing watch_time accepted_gap hold_back blind_spot_cost least_passing_speed occupancy_level
cluster_offset comfort_cost comfort_weight speeding_cost precision_weight terminal_weight""".split()  # noqa: SIM905
_WITHIN_THE_CARS = {
    "comfortable_acceleration": "max_acceleration",
    "firm_braking": "max_braking",
    "comfortable_jerk": "max_jerk",
}


@dataclass(frozen=True)
class Settings(Checked):
    """The defaults are B-SMPC's. The first four switch between it and its baselines."""

    solver: Literal["tree", "ipopt", "fatrop"] = "tree"
    # One branch for each cluster of scenarios, for each scenario, for all together, or for the likeliest alone.
    scenarios: Literal["clustered", "listed", "joint", "likeliest"] = "clustered"
    chance_constraints: bool = True  # False ignores the covariances
    branching_step: Annotated[int, Within(0, 80)] | None = None  # None finds it by DTW

    # The task
    horizon: Annotated[int, Within(10, 80)] = conventions.HORIZON  # steps: the paper's N
    desired_speed: Annotated[float, Within(0, 70)] | None = None  # m/s; None is the speed limit
    keep_right: bool = False  # return to the right lane, and pass nobody on their right above 60 km/h
    delay: Delay = 0.0  # s from an action to its effect, in whole steps

    # Safety (eq. 8 and 15)
    risk: Share = 0.2  # the total probability of the modes that may be hedged
    beta_exponent: Annotated[float, Within(0.01, 1)] = 0.1  # phi in eq. 8
    max_beta: Annotated[float, Within(0, 0.9999)] = 0.9
    lane_change_prior: Annotated[float, Within(1e-4, 1)] = 0.02  # its odds for a car just seen; 1 trusts the filter
    clearance: Annotated[float, Within(0, 10)] = 1.0  # m between bumpers, before any uncertainty
    side_clearance: Annotated[float, Within(0, 1.5)] = 0.25  # m between doors

    # Branches (eq. 13 and 18)
    cluster_speed: Annotated[float, Within(0.01, 100)] = 1.5  # m/s; DBSCAN's radius on the target speed
    max_branches: Annotated[int, Within(1, 16)] = 4
    dtw_threshold: Cost = 20.0  # Mahalanobis distances, summed along the warping path

    # Comfort: limits that only safety or a goal may break. Each is a little inside nuPlan's bound.
    comfortable_acceleration: Limit = 2.0  # m/s^2
    firm_braking: Limit = 3.8  # m/s^2
    comfortable_jerk: Limit = 3.5  # m/s^3

    # What a maneuver should keep to
    comfortable_braking: Limit = 2.0  # m/s^2, for all that the ego can see coming
    headway: Annotated[float, Within(0, 4)] = 1.0  # s behind a leader; up to 1.4 times that near the limit
    merge_headway: Annotated[float, Within(0, 4)] = 0.5  # s to the cars ahead and behind, on entering a gap
    standing_gap: Distance = 2.0  # m behind a car that stands in a queue
    pull_out_gap: Distance = 12.0  # m behind one that the ego may have to steer round; more for a longer wheelbase
    passing_gap: Distance = 3.0  # m between doors; more than a lane leaves, so the ego passes on its far side
    passing_speed: Limit = 15.0  # m/s faster than an SV that may pull out
    cooperation: Share = 0.5  # the belief that a driver makes room, before it has been asked
    outlook: Annotated[float, Within(1, 60)] = 9.0  # s for which a lane's speed is judged
    lane_hysteresis: Annotated[float, Within(0, 100)] = 5.0  # m/s that a scenario must gain by leaving the ego's aim
    lane_patience: Annotated[float, Within(0, 1000)] = 1.5  # m that another lane must gain to become that aim

    # The cost of a maneuver (eq. 10a), against 1 per (m/s)^2 of target speed that it gives up
    offset_cost: Cost = 6.0  # W_d, per m^2 from the lane's centre
    discomfort_cost: Cost = 1000.0  # for breaking the limits of comfort: as much as stopping from 32 m/s
    headway_cost: Cost = 80.0  # per m/s above the speed that a leader allows
    courtesy_cost: Cost = 100.0  # per m^2 that is missing from the gap of a car that the ego moves in front of
    follower_cost: Cost = 4.0  # per m^2 s by which a follower comes too close
    passing_cost: Cost = 40.0  # per m^2 too near, and (m/s)^2 too fast, beside an SV that may pull out
    keep_right_cost: Cost = 4.0  # per lane that could be further right
    proposal_cost: Cost = 400.0  # for another lane than the one that a policy proposes
    goal_cost: Cost = 150.0  # per m or m/s by which it misses a goal

    # The cost of a trajectory (eq. 7), at each step
    speed_weight: Weight = 1.0  # per (m/s)^2
    acceleration_weight: Weight = 1.0  # per (m/s^2)^2
    jerk_weight: Weight = 0.5  # per (m/s^3)^2
    lateral_weight: Weight = 1.5  # per m^2
    lateral_velocity_weight: Weight = 1.5  # per (m/s)^2
    lateral_acceleration_weight: Weight = 0.4  # per (m/s^2)^2
    lateral_jerk_weight: Weight = 0.5  # per (m/s^3)^2
    slack_weight: Annotated[float, Within(1, 1e5)] = 1e4  # per m by which an answered margin gives way
    hedge_weight: Annotated[float, Within(1e-3, 1e5)] = 70.0  # per m by which a way out's does, times its probability

    # The car
    length: Annotated[float, Within(1, 30)] = conventions.EGO_LENGTH  # m
    width: Annotated[float, Within(0.5, 4)] = conventions.EGO_WIDTH  # m
    wheelbase: Annotated[float, Within(0.5, 20)] = conventions.WHEELBASE  # m
    rear_to_centre: Annotated[float, Within(0, 20)] = conventions.REAR_TO_CENTRE  # m from the rear axle
    max_acceleration: Limit = conventions.MAX_ACCELERATION  # m/s^2
    max_braking: Limit = conventions.MAX_BRAKING  # m/s^2
    max_power: Limit = 11.5 * 7.319  # W/kg, or acceleration times speed: that of CommonRoad's BMW 320i
    max_lateral_acceleration: Limit = 5.0  # m/s^2
    max_jerk: Limit = conventions.MAX_JERK  # m/s^3
    max_steering: Annotated[float, Within(0.01, 1.2)] = conventions.MAX_STEERING  # rad
    max_steering_rate: Limit = conventions.MAX_STEERING_RATE  # rad/s

    def __post_init__(self) -> None:
        super().__post_init__()
        delay_steps(self.delay)

    @property
    def acceleration_lag(self) -> float:
        """s by which the acceleration follows its target, under the LQR that the weights of eq. 7 give (eq. 5)."""
        speed_gain = math.sqrt(self.speed_weight / self.jerk_weight)
        return max(1 / math.sqrt(self.acceleration_weight / self.jerk_weight + 2 * speed_gain), conventions.DT)

    @property
    def speed_lag(self) -> float:
        """s by which the speed follows its target, under the same LQR."""
        return max(math.sqrt(self.jerk_weight / self.speed_weight) / self.acceleration_lag, 2 * self.acceleration_lag)

    @property
    def lateral_bandwidth(self) -> float:
        """1/s, of the lateral LQR that those weights give. Beyond a third of the step's rate, it would ring."""
        return min((self.lateral_weight / self.lateral_jerk_weight) ** (1 / 6), 1 / (3 * conventions.DT))

    @property
    def branch_limit(self) -> int:
        """The most branches in a plan."""
        return {"clustered": self.max_branches, "listed": 2 * MAX_SCENARIOS}.get(self.scenarios, 1)

    @property
    def lists_every_sv(self) -> bool:
        return self.scenarios == "listed"

    @property
    def likeliest_only(self) -> bool:
        return self.scenarios == "likeliest"

    @property
    def walking_pace(self) -> float:
        """m/s. A longer vehicle turns on a longer way."""
        return WALKING_PACE * max(self.wheelbase / conventions.WHEELBASE, 1.0)

    def as_record(self, ego_size: tuple[float, ...] = conventions.CAR) -> "Settings":
        """The numbers as a record, which compiled code reads by the same names. A speed of None becomes -1.

        ``ego_size`` is the observation's. It takes the place of the default size, but not of one that was set.
        """
        unset: dict[str, Any] = {
            name: value for name, value in zip(SIZE, ego_size, strict=True) if vars(self)[name] == vars(Settings)[name]
        }
        sized = replace(self, **unset) if ego_size != conventions.CAR else self
        names = [field.name for field in fields(self) if field.name not in _SWITCHES]
        numbers = {name: getattr(sized, name) for name in (*names, *_DERIVED)}
        numbers["pull_out_gap"] *= sized.walking_pace / WALKING_PACE
        for comfort, limit in _WITHIN_THE_CARS.items():
            numbers[comfort] = min(numbers[comfort], numbers[limit])
        numbers["desired_speed"] = -1.0 if self.desired_speed is None else self.desired_speed
        dtype = with_attributes([(name, np.int64 if type(value) is int else float) for name, value in numbers.items()])
        return cast(Settings, np.array([tuple(numbers.values())], dtype)[0])


def migrated(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of an agent file or a policy from any release, without those whose mechanisms are gone."""
    settings = {key: value for key, value in stored.items() if key.lower().replace("-", "_") not in _GONE}
    if "unlikely" in settings:  # it scaled the risk, by its ratio to 0.1
        factor = convert("unlikely", settings.pop("unlikely"), Share) / 0.1
        settings["risk"] = min(factor * convert("risk", settings.get("risk", Settings.risk), Share), 1.0)
    return settings
