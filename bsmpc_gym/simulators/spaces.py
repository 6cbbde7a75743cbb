"""The Gymnasium spaces of the action and the observation, which are the same in every simulator."""

import numpy as np
from gymnasium import spaces

from bsmpc_gym.world.conventions import N_INPUTS, EgoSize
from bsmpc_gym.world.observation import DTYPES, LARGEST, ROAD_SAMPLES, TOWN_SAMPLES, shapes
from bsmpc_gym.world.town.observation import town_layout


def action_space() -> spaces.Box:
    space = spaces.Box(-1.0, 1.0, (N_INPUTS,), np.float32)
    vars(space)["bsmpc_gym"] = {"version": 1, "actions": "raw"}  # a policy's file keeps it: see policies/archive.py
    return space


def observation_space(n_slots: int, n_lanes: int, with_ego_size: bool = False, in_town: bool = False) -> spaces.Dict:
    sizes = shapes(n_slots, n_lanes, TOWN_SAMPLES if in_town else ROAD_SAMPLES)
    entries = {key: _space(shape, DTYPES[key]) for key, shape in sizes.items()}
    if with_ego_size:
        entries["ego_size"] = _space((len(EgoSize._fields),), np.dtype(float))
    return spaces.Dict(entries | (town_entries(n_slots, n_lanes) if in_town else {}))


def town_entries(n_slots: int, n_lanes: int, n_samples: int = TOWN_SAMPLES) -> dict[str, spaces.Space]:
    return {key: _space(shape, dtype) for key, shape, dtype in town_layout(n_slots, n_lanes, n_samples)}


def _space(shape: tuple[int, ...], dtype: np.dtype) -> spaces.Space:
    if dtype == np.int8:
        return spaces.MultiBinary(shape[0] if len(shape) == 1 else shape)
    return (
        spaces.Box(-1, 2**62, shape, np.int64)
        if dtype == np.int64
        else spaces.Box(-LARGEST, LARGEST, shape, np.float64)
    )
