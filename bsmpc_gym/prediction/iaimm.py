"""The interaction-aware interacting multiple model Kalman filter (Lefkopoulos et al., 2020)."""

import os
from typing import Annotated

import numpy as np

from bsmpc_gym.compiler.compiled import jit
from bsmpc_gym.prediction.base import LONGEST_UNSEEN, Prediction, check_horizon, prediction_shapes
from bsmpc_gym.prediction.clock import TOLERANCE, elapsed_steps, remember, skipped
from bsmpc_gym.prediction.interaction import ROAD_USER, describe_ego, describe_vehicle, forecast, priority_order
from bsmpc_gym.prediction.models import N_MODES, Models, build_models, without_measurements
from bsmpc_gym.prediction.parameters import US101, Parameters, read_parameters
from bsmpc_gym.prediction.roughness import MOST_EVIDENCE, ROUGH_FROM, first_evidence, vote
from bsmpc_gym.prediction.town.forecast import PathFilter
from bsmpc_gym.prediction.tracking import NO_TRACK, coast, empty_tracks, follow
from bsmpc_gym.support.checks import Within, convert
from bsmpc_gym.world.conventions import DT, HORIZON, Array, Floats
from bsmpc_gym.world.lanes import Lanes
from bsmpc_gym.world.observation import ROAD_SPACING, Observation, View, is_town, read_view
from bsmpc_gym.world.town.observation import read_town


class IAIMMKF:
    """Predicts three modes for each SV: keep its lane (0), change to the left (1), change to the right (2).

    For somebody who crosses the road, the mode of that side goes on across it, and mode 0 stops. In a town it
    predicts six modes for 80 steps: mode 2 p goes along path p, and mode 2 p + 1 stops on it.

    It takes the observations of one env, or the batched ones of a vector env, where it starts an env afresh
    whenever its time is 0. They may be any whole number of steps apart. ``process_noise`` scales how erratic it
    assumes drivers to be, and ``horizon`` is the number of steps that it predicts.

    The track of an SV that goes unseen coasts for up to a second, though its empty slot gets no prediction.

    ``parameters`` is a file from ``bsmpc fit``. Without one, it takes the simulator's parameters for smooth tracks,
    and those fitted to US101 for rough ones.
    """

    n_modes = N_MODES
    batched = True

    def __init__(
        self,
        process_noise: float = 1.0,
        horizon: int = HORIZON,
        parameters: str | os.PathLike[str] | Parameters | None = None,
    ) -> None:
        self._noise = noise = convert("process_noise", process_noise, Annotated[float, Within(0.1, 10)])
        self.horizon = check_horizon(horizon)
        self._steps = max(self.horizon, HORIZON)  # drivers look this far ahead, however little of it is wanted
        if parameters is None:
            smooth, rough = Parameters(), read_parameters(US101)
        else:
            smooth = rough = parameters if isinstance(parameters, Parameters) else read_parameters(parameters)
        self._models = build_models(smooth, noise, self._steps), build_models(rough, noise, self._steps)
        self.reset()

    def reset(self) -> None:
        self._tracks, self._estimates = empty_tracks((0, 0))
        self._last: tuple[View, Prediction] | None = None
        self._paths: PathFilter | None = None

    def predict(self, obs: Observation) -> Prediction:
        batch = np.shape(obs["ego"])[:-1] if isinstance(obs, dict) and "ego" in obs else ()
        view = read_view(obs, batch)
        if is_town(obs):
            return self._in_town(obs, view)
        if not batch:
            view = View._make([array[None] for array in view])
        shape = view.vehicle_present.shape
        if self._tracks.shape != shape:
            self._tracks, self._estimates = empty_tracks(shape)
            self._roughness, self._last = np.zeros(shape[0]), None
        if self._last is None or np.abs(view.time - self._last[0].time - DT).max() < TOLERANCE * DT:
            out = self._step(view)
        else:
            out = self._catch_up(*self._last, view)
        self._last = remember(view), out
        if self.horizon < self._steps:
            out = Prediction(out.probabilities, *(array[:, :, :, : self.horizon + 1].copy() for array in out[1:]))
        return out if batch else Prediction._make([array[0] for array in out])

    def _in_town(self, obs: Observation, view: View) -> Prediction:
        town = read_town(obs, view)
        assert town is not None
        if self._paths is None or len(self._paths.tracks) != len(view.vehicles):
            self._paths = PathFilter(len(view.vehicles), self._noise)
        return self._paths.predict(view, town)

    def _step(self, view: View, envs: Array | slice = slice(None), measured: bool = True) -> Prediction:
        """One cycle of the filter for some of the envs, of which alone ``view`` is."""
        n_envs, n_slots = view.vehicle_present.shape
        out = Prediction._make([np.zeros((n_envs, *own)) for own in prediction_shapes(n_slots, N_MODES, self._steps)])
        smooth, rough = self._models if measured else map(without_measurements, self._models)
        state = roughness, tracks, estimates = self._roughness[envs], self._tracks[envs], self._estimates[envs]
        _predict(smooth, rough, roughness, view, tracks, estimates, out)
        if not isinstance(envs, slice):
            self._roughness[envs], self._tracks[envs], self._estimates[envs] = state
        return out

    def _catch_up(self, before: View, previous: Prediction, view: View) -> Prediction:
        """Coast through the steps that an env skipped. One whose time stands still keeps its prediction."""
        steps = elapsed_steps(before, view)
        for envs, moment in skipped(before, view, steps):
            self._step(moment, envs, measured=False)
        if steps.all():
            return self._step(view)
        out, moved = Prediction._make([array.copy() for array in previous]), np.flatnonzero(steps)
        for array, new in zip(out, self._step(View._make([array[moved] for array in view]), moved), strict=True):
            array[moved] = new
        return out


@jit
def _predict(
    smooth: Models, rough: Models, roughness: Floats, view: View, tracks: Array, estimates: Array, out: Prediction
) -> None:
    n_envs, n_slots = tracks.shape
    users = np.zeros(n_slots + 1, ROAD_USER)
    for env in range(n_envs):
        lanes = Lanes(
            view.road_s[env, 0], ROAD_SPACING, view.road_curvature[env], view.lane_edges[env], view.speed_limits[env]
        )
        if view.time[env, 0] == 0:
            roughness[env] = first_evidence(view.vehicle_present[env])
        models = rough if roughness[env] > ROUGH_FROM else smooth
        describe_ego(lanes, view.ego[env], users[n_slots])
        for slot in range(n_slots):
            track, present = tracks[env, slot], view.vehicle_present[env, slot] != 0
            users[slot].present = False
            if view.time[env, 0] == 0 or (not present and track.unseen >= LONGEST_UNSEEN):
                track.id = NO_TRACK
            if present:
                follow(
                    models, lanes, track, estimates[env, slot], view.vehicle_ids[env, slot], view.vehicles[env, slot]
                )
                describe_vehicle(models, track, estimates[env, slot], view.vehicle_sizes[env, slot], users[slot])
                roughness[env] += vote(track, view.vehicles[env, slot])
            elif track.id != NO_TRACK:
                coast(models, lanes, track, estimates[env, slot])
        roughness[env] = min(max(roughness[env], 0.0), MOST_EVIDENCE)

        order = priority_order(users)
        for place, slot in enumerate(order):
            if slot < n_slots and users[slot].present:
                own = Prediction(out.probabilities[env, slot], out.means[env, slot], out.covariances[env, slot])
                forecast(models, lanes, tracks[env, slot], estimates[env, slot], users, order[: place + 1], own)
