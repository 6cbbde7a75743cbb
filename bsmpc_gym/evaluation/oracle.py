"""A predictor that cheats. FOR EVALUATION ONLY: it shows what perfect knowledge would be worth."""

import copy
from collections.abc import Iterator

import numpy as np

from bsmpc_gym.envs.highway import HighwayOvertakeEnv
from bsmpc_gym.prediction.base import Prediction, check_horizon
from bsmpc_gym.simulators.town.sensor import state_in_frame
from bsmpc_gym.world.conventions import ACCELERATION, D_RATE, DT, HORIZON, INPUT_LIMITS, S_RATE, STEERING, D, Floats, S
from bsmpc_gym.world.observation import Observation
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.town.projection import make_guide

SIGMA = 0.01  # m, which keeps the covariances invertible


class Oracle:
    """FOR EVALUATION ONLY. Reads each SV's true future by running a copy of the env ahead.

    It is exact for SVs that ignore the ego. Reactive ones respond, in the copy, to an ego that holds its speed.
    A recorded SV that vanishes within the horizon goes on at its last velocity.
    """

    n_modes = 1

    def __init__(self, env: HighwayOvertakeEnv, horizon: int = HORIZON) -> None:
        self._env, self.horizon = env, check_horizon(horizon)

    def reset(self) -> None:
        """It remembers nothing."""

    def predict(self, obs: Observation) -> Prediction:
        means = self._future(obs)[:, None]
        covariances = np.broadcast_to(SIGMA**2 * np.eye(2), (*means.shape, 2)).copy()
        return Prediction(obs["vehicle_present"][:, None].astype(float), means, covariances)

    def _future(self, obs: Observation) -> Floats:
        """(slots, N + 1, 2) true positions."""
        now = self._env.snapshot()
        states, positions = now.states, [now.states[:, [S, D]]]
        guide = make_guide(obs["road_line"], obs["road_curvature"], obs["road_s"]) if now.town else None
        for later in look_ahead(self._env, self.horizon):
            known = (later.present & (later.ids == now.ids))[:, None]
            states = np.where(known, later.states if guide is None else _in_frame(guide, later), states)
            positions.append(np.where(known, states[:, [S, D]], positions[-1] + DT * states[:, [S_RATE, D_RATE]]))
        return np.stack(positions, axis=1)


def _in_frame(guide: Floats, later: Snapshot) -> Floats:
    """The states on the stretch of the route that is observed now, as another may be nearer later."""
    assert later.town is not None
    states = np.empty_like(later.states)
    for pose, state in zip(np.column_stack([later.poses, later.town.speeds]), states, strict=True):
        state_in_frame(guide, pose, state)
    return states


def look_ahead(env: HighwayOvertakeEnv, steps: int = HORIZON) -> Iterator[Snapshot]:
    """The truth at each of the next steps, if the ego stops accelerating and steering. The env is left as it is."""
    constant = (env.scenario, env.observation_space, env.action_space)
    twin = copy.deepcopy(env, {id(part): part for part in constant})
    twin.render_mode = None
    snapshot = twin.snapshot()
    for _ in range(steps):
        twin.step(np.clip(-snapshot.ego[[ACCELERATION, STEERING]] / DT / INPUT_LIMITS, -1, 1))
        snapshot = twin.snapshot()
        yield snapshot
