"""The values that the paper leaves open. All six planners share them, tuned on seeds below 10,000."""

from dataclasses import dataclass
from typing import Annotated, Literal

from bsmpc_gym.support.checks import Checked, Within
from bsmpc_gym.world.conventions import HORIZON

Weight = Annotated[float, Within(0, 1000)]


@dataclass(frozen=True)
class Settings(Checked):
    """The defaults are B-SMPC's. The first five switch to its baselines and ablations (section 5)."""

    scenarios: Literal["clustered", "listed", "likeliest"] = "clustered"
    covariances: bool = True  # False keeps clear of the nominal trajectories alone
    branches: bool = True  # False plans one trajectory for all clusters: eq. 6 in place of eq. 9
    branching_step: Annotated[int, Within(0, 80)] | None = None  # k_branch; None finds it by DTW
    maneuver_planner: bool = True  # False tracks the AV's lane and the speed limit, and takes every SV as critical

    horizon: Annotated[int, Within(10, 80)] = HORIZON  # N, in steps
    beta_exponent: Annotated[float, Within(0.01, 1)] = 0.4  # phi in eq. 8
    max_beta: Annotated[float, Within(0.01, 0.9999)] = 0.7  # a beta of 1 would need an infinite ellipse
    occupancy_level: Annotated[float, Within(1e-4, 1)] = 0.2  # the share of a mixture's peak that counts as occupied
    clearance: Annotated[float, Within(0, 100)] = 6.0  # m between bumpers that a maneuver has at step N
    side_clearance: Annotated[float, Within(0, 3)] = 1.0  # m between doors, likewise
    offset_cost: Weight = 6.0  # W_d in eq. 10a, against a W_v of 1
    comfort_cost: Weight = 0.1  # both weights on accelerations in eq. 11
    cluster_radius: Annotated[float, Within(0.01, 100)] = 0.5  # DBSCAN's, in standard deviations
    dtw_threshold: Annotated[float, Within(0, 1e9)] = 20.0  # Delta_DTW in eq. 18
