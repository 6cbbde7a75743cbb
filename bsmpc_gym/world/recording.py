"""Traffic as data: a recording to replay, and the true state of a running episode."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from bsmpc_gym.world.conventions import Array, EgoSize, Floats
from bsmpc_gym.world.lanes import Lanes

if TYPE_CHECKING:
    from bsmpc_gym.world.town.course import Course
    from bsmpc_gym.world.town.network import Network


class Recording(NamedTuple):
    """Vehicles at every control period from time 0. After the last row they are gone."""

    ids: Array  # (vehicles,) int64
    sizes: Floats  # (vehicles, 2) length and width
    present: Array  # (steps, vehicles) bool
    states: Floats  # (steps, vehicles, 5) s, d, their rates and the heading, as in an observation
    poses: Floats  # (steps, vehicles, 3) x, y and yaw of the centre on the map


class RecordedTown(NamedTuple):
    """What a `Recording` in a town needs besides."""

    network: "Network"
    course: "Course"
    start: tuple[Floats, float]  # the ego's (6,) state on the map, and its s
    kinds: Array  # (vehicles,) int64
    speeds: Floats  # (steps, vehicles) m/s
    lights: Array  # (steps, signals) int64; the last row holds from then on


class TownTruth(NamedTuple):
    """What a `Snapshot` in a town holds besides."""

    network: "Network"
    course: "Course"
    lights: Array  # (signals,)
    kinds: Array  # (slots,)
    speeds: Floats  # (slots,) m/s
    lines_run: int  # so far: crossed on red, or at a stop sign without stopping
    arrived: bool  # at the end of its route
    forced_braking: float = 0.0  # m/s^2 in this step, for the ego, by a simulated driver who has the right of way


@dataclass(frozen=True)
class Snapshot:
    """The truth at one moment, free of noise: for drawing and scoring, never for an agent."""

    time: float
    ego: Floats  # (6,) in the road frame, as in an observation
    ego_pose: Floats  # (3,) x, y and yaw of the centre on the map
    ids: Array  # (slots,)
    sizes: Floats  # (slots, 2)
    present: Array  # (slots,) bool
    states: Floats  # (slots, 5)
    poses: Floats  # (slots, 3)
    collision: bool
    off_road: bool
    goal_reached: bool
    ego_size: EgoSize = EgoSize()  # noqa: RUF009 (a tuple)
    other_collisions: tuple[tuple[int, int], ...] = ()  # the ids of each two SVs that have met; an agent drove one
    others_off_road: tuple[int, ...] = ()  # the ids of the SVs that an agent has driven off the road
    lanes: Lanes | None = None  # as they are now, where signs and closures change them; None is the scenario's
    town: TownTruth | None = None
