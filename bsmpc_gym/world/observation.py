"""The observation: its layout, and how a reader checks and unpacks it."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import (
    CAR,
    N_MEASURED,
    N_STATES,
    Array,
    EgoSize,
    Floats,
    S,
)
from bsmpc_gym.world.lanes import Lanes

Observation: TypeAlias = Mapping[str, Array]
Layout: TypeAlias = list[tuple[str, tuple[int, ...], np.dtype]]  # the key, shape and dtype of each array

ROAD_SPACING = 5.0  # m between the samples of the road
ROAD_SAMPLES = 48
ROAD_BEHIND = 40.0  # m, at least, that the samples reach behind the ego
TOWN_SPACING, TOWN_SAMPLES = 1.0, 256  # in a town, whose turns are a few metres long
LARGEST = 1e7  # no observed number is larger in size
OVERFLOWING = 1e100  # a number of this size would become infinite on the way
MEASUREMENT_NOISE = (0.15, 0.08, 0.15, 0.08, 0.01)  # one sigma of each column of ``vehicles``
ROUNDING = 0.05  # m; float32 rounds an s of 200 km by a third of this


class View(NamedTuple):
    """An observation's arrays under the names of its keys, in a form that compiled code accepts."""

    ego: Floats  # (6,) s, d, heading, speed, acceleration, steering
    vehicles: Floats  # (slots, 5) s, d, their rates, heading; measured with noise, and 0 where absent
    vehicle_sizes: Floats  # (slots, 2) length, width
    vehicle_present: Array  # (slots,) int8
    vehicle_ids: Array  # (slots,) int64, -1 where absent
    road_s: Floats  # (samples,)
    road_curvature: Floats  # (samples,)
    lane_edges: Floats  # (samples, lanes + 1)
    speed_limits: Floats  # (samples, lanes)
    goal: Floats  # (5, 2) low and high of s, d, heading, speed and time
    goal_active: Array  # (1,) int8: there is a goal, and it has not been reached yet
    time: Floats  # (1,)

    @property
    def lanes(self) -> Lanes:
        spacing = TOWN_SPACING if len(self.road_s) == TOWN_SAMPLES else ROAD_SPACING
        return Lanes(float(self.road_s[0]), spacing, self.road_curvature, self.lane_edges, self.speed_limits)


DTYPES: dict[str, np.dtype] = {
    **dict.fromkeys(View._fields, np.dtype(np.float64)),
    "vehicle_present": np.dtype(np.int8),
    "vehicle_ids": np.dtype(np.int64),
    "goal_active": np.dtype(np.int8),
}


def shapes(n_slots: int, n_lanes: int, n_samples: int = ROAD_SAMPLES) -> dict[str, tuple[int, ...]]:
    """The shape of each array, in the order of `View`."""
    return {
        "ego": (N_STATES,),
        "vehicles": (n_slots, N_MEASURED),
        "vehicle_sizes": (n_slots, 2),
        "vehicle_present": (n_slots,),
        "vehicle_ids": (n_slots,),
        "road_s": (n_samples,),
        "road_curvature": (n_samples,),
        "lane_edges": (n_samples, n_lanes + 1),
        "speed_limits": (n_samples, n_lanes),
        "goal": (5, 2),
        "goal_active": (1,),
        "time": (1,),
    }


def read_view(obs: Observation, batch: tuple[int, ...] = ()) -> View:
    """Check an observation, or with ``batch=(n,)`` that of a vector env, and unpack it."""
    if not isinstance(obs, Mapping):
        hint = "; reset() returns (obs, info)" if isinstance(obs, tuple) else ""
        raise InputError(f"an observation is a dict of arrays, not a {type(obs).__name__}{hint}")
    try:
        n_slots, n_lanes = last_length(obs["vehicle_present"]), max(last_length(obs["speed_limits"]), 1)
        view = View._make(read_arrays(obs, _layout(batch, n_slots, n_lanes, is_town(obs))))
    except KeyError:
        missing = [repr(key) for key in View._fields if key not in obs]
        raise InputError(f"the observation has no {', '.join(missing)}") from None
    if any(faults := _find_faults(view)):
        require_finite(view._fields, view)
        _require_sense(view, *faults[1:])
    return view


def is_town(obs: Mapping[str, Any]) -> bool:
    """Of an observation, or of its space."""
    return "paths" in obs.keys() and np.shape(obs.get("road_s", ()))[-1:] == (TOWN_SAMPLES,)  # noqa: SIM118


@lru_cache
def _layout(batch: tuple[int, ...], n_slots: int, n_lanes: int, in_town: bool) -> Layout:
    sizes = shapes(n_slots, n_lanes, TOWN_SAMPLES if in_town else ROAD_SAMPLES)
    return [(key, batch + shape, DTYPES[key]) for key, shape in sizes.items()]


def _require_sense(view: View, crossed: bool, no_length: bool, uneven: bool, out_of_reach: bool) -> None:
    """Refuse what a hand-made observation gets wrong, and what would then be misread."""
    if crossed:
        raise InputError("the observation's 'lane_edges' must rise from the right side of the road to the left")
    if no_length:
        raise InputError("the observation's 'vehicle_sizes' gives no length for a vehicle that is present")
    if uneven:
        steps, spacing = np.diff(view.road_s).ravel(), spacing_of(view.road_s.shape[-1])
        fault = f"rise in steps of {spacing:g} m, not {steps[np.abs(steps - spacing).argmax()]:g}"
    elif out_of_reach:
        fault = "reach from behind the ego's s to ahead of it"
    else:
        return
    tables = (view.road_curvature[..., None], view.lane_edges, view.speed_limits)
    if any(np.ptp(table, axis=-2).any() for table in tables):  # else it is the same road wherever it is sampled
        raise InputError(f"the observation's 'road_s' must {fault}; ObservationBuilder samples any road for you")


@kernel
def spacing_of(n_samples: int) -> float:
    return TOWN_SPACING if n_samples == TOWN_SAMPLES else ROAD_SPACING


@kernel
def _find_faults(view: View) -> tuple[bool, bool, bool, bool, bool]:
    """Whether some number is not finite, and then the faults of `_require_sense`."""
    edges, road_s = view.lane_edges.reshape(view.road_s.size, -1), view.road_s.reshape(-1, view.road_s.shape[-1])
    count, spacing = road_s.shape[1], spacing_of(road_s.shape[1])
    present, sizes, egos = (
        view.vehicle_present.reshape(-1),
        view.vehicle_sizes.reshape(-1, 2),
        view.ego.reshape(-1, N_STATES),
    )
    finite = is_finite(egos) & is_finite(view.vehicles) & is_finite(sizes) & is_finite(view.goal) & is_finite(view.time)
    finite &= is_finite(road_s) & is_finite(view.road_curvature) & is_finite(edges) & is_finite(view.speed_limits)
    crossed = no_length = uneven = out_of_reach = False
    for sample in range(len(edges)):
        for lane in range(edges.shape[1] - 1):
            crossed |= edges[sample, lane + 1] < edges[sample, lane] - ROUNDING
    for slot in range(len(present)):
        no_length |= present[slot] != 0 and sizes[slot, 0] <= 0
    for env in range(len(egos)):
        for sample in range(count - 1):
            uneven |= abs(road_s[env, sample + 1] - road_s[env, sample] - spacing) > ROUNDING
        out_of_reach |= not 0 <= egos[env, S] - road_s[env, 0] <= (count - 1) * spacing
    return not finite, crossed, no_length, uneven, out_of_reach


def read_ego_size(obs: Observation) -> EgoSize:
    """The size of the car that one env's observation is of."""
    if "ego_size" not in obs:
        return CAR
    size = EgoSize(*read_arrays(obs, [("ego_size", (len(EgoSize._fields),), np.dtype(float))])[0].tolist())
    if not (all(0 < metres < LARGEST for metres in size[:3]) and abs(size.rear_to_centre) <= size.length):
        raise InputError(
            f"ego_size must be a car's length, width, wheelbase and rear axle to centre, in metres, not {list(size)}"
        )
    return size


def read_arrays(obs: Observation, layout: Layout) -> list[Array]:
    """Some entries of an observation, as contiguous, writeable arrays: any other kind would be compiled for anew."""
    arrays = []
    for key, shape, dtype in layout:
        try:
            array = np.ascontiguousarray(obs[key], dtype)
        except KeyError:
            raise InputError(
                f"the observation has no {', '.join(repr(own) for own, *_ in layout if own not in obs)}"
            ) from None
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"the observation's {key!r} is not an array of numbers") from None
        if array.shape != shape:
            raise InputError(f"the observation's {key!r} has shape {array.shape}, not {shape}")
        arrays.append(array if array.flags.writeable else array.copy())
    return arrays


def last_length(entry: Any) -> int:
    """Of an array's last axis; 1 for a number."""
    return (np.shape(entry) or (1,))[-1]


@kernel
def is_finite(array: Floats) -> bool:
    count = 0
    for number in array.flat:
        count += int(abs(number) < OVERFLOWING)
    return count == array.size


def require_finite(keys: tuple[str, ...], arrays: tuple[Array, ...]) -> None:
    """Refuse NaN, infinity, and numbers so large that they would become those."""
    for key, array in zip(keys, arrays, strict=True):
        if not (np.abs(array) < OVERFLOWING).all():
            raise InputError(f"the observation's {key!r} is not finite: it holds NaN or infinity")
