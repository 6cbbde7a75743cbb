"""Observations with a leading axis over envs: what features and maneuvers are compiled for."""

from bsmpc_gym.compiler.compiled import jit
from bsmpc_gym.world.lanes import Lanes
from bsmpc_gym.world.observation import Observation, View, read_view, spacing_of


def batch_of_one(obs: Observation) -> View:
    """Check the observation of a single env, and give each array a leading axis."""
    return View._make([array[None] for array in read_view(obs)])


@jit
def lanes_of(view: View, env: int) -> Lanes:
    start, spacing = view.road_s[env, 0], spacing_of(view.road_s.shape[1])
    return Lanes(start, spacing, view.road_curvature[env], view.lane_edges[env], view.speed_limits[env])
