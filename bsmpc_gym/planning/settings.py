"""Everything about the planner that a user can set."""

from dataclasses import dataclass, fields
from typing import Annotated, Literal

import numpy as np

from bsmpc_gym.world.checks import Checked, Within
from bsmpc_gym.world.conventions import HORIZON, Record

Share = Annotated[float, Within(0, 1)]
Weight = Annotated[float, Within(1e-3, 1e3)]


@dataclass(frozen=True)
class Settings(Checked):
    """The defaults are B-SMPC's. The first four switch between it and its baselines."""

    solver: Literal["tree", "ipopt", "fatrop"] = "tree"
    # One branch for each cluster of scenarios, for each scenario, for all together, or for the likeliest alone.
    scenarios: Literal["clustered", "listed", "joint", "likeliest"] = "clustered"
    chance_constraints: bool = True  # False ignores the covariances
    branching_step: Annotated[int, Within(0, HORIZON)] | None = None  # None finds it by DTW

    # Maneuvers (eq. 10 to 12)
    headway: Annotated[float, Within(0, 4)] = 1.0  # s, wanted behind a leader
    lane_hysteresis: Annotated[float, Within(0, 100)] = 5.0  # m/s that a scenario must gain by leaving the ego's aim
    lane_patience: Annotated[float, Within(0, 1000)] = 1.5  # m that another lane must gain to become that aim

    # Branches
    cluster_speed: Annotated[float, Within(0.01, 100)] = 1.5  # m/s; DBSCAN's radius along the target speed
    cluster_offset: Annotated[float, Within(0.01, 100)] = 0.6  # m; and along the lateral target
    max_branches: Annotated[int, Within(1, 16)] = 4
    smoothing: Share = 0.8  # the share of a mode's running average in the branch probabilities; 0 is the paper's
    dtw_threshold: Annotated[float, Within(0, 1e9)] = 20.0

    # Safety
    beta_exponent: Annotated[float, Within(0.01, 1)] = 0.1  # phi in eq. 8
    max_beta: Annotated[float, Within(0, 0.9999)] = 0.9
    occupancy_level: Annotated[float, Within(1e-4, 1)] = 0.05  # the share of a mixture's peak that counts as occupied
    clearance: Annotated[float, Within(0, 10)] = 1.0  # m between bumpers, before any uncertainty
    side_clearance: Annotated[float, Within(0, 1.5)] = 0.25  # m between doors
    unlikely: Annotated[float, Within(0, 0.5)] = 0.1  # a mode below this probability may be dismissed ...
    watch_time: Annotated[float, Within(0.01, 60)] = 1.6  # s; ... once its average over this time is too ...
    accepted_gap: Annotated[float, Within(0, 100)] = 6.0  # m; ... within this gap, plus the distance to brake
    hold_back: Annotated[float, Within(-10, 100)] = 0.0  # m more behind an SV that may yet pull out

    # Cost (eq. 7): the weights, against 1 per (m/s)^2 of speed error
    acceleration_weight: Weight = 1.0  # per (m/s^2)^2
    jerk_weight: Weight = 0.5  # per (m/s^3)^2
    lateral_weight: Weight = 1.0  # per m^2

    def as_record(self) -> Record:
        """The numbers, in a form that compiled code reads by the same names."""
        names = [field.name for field in fields(self) if field.name not in ("solver", "scenarios", "branching_step")]
        return np.array(tuple(getattr(self, name) for name in names), [(name, float) for name in names])[()]
