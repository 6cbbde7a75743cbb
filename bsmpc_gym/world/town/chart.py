"""A network as the flat arrays that compiled code looks up. No lookup takes longer on a larger map."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, get_args

import numpy as np

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.world.conventions import YAW, Array, Floats, X, Y
from bsmpc_gym.world.polyline import distances
from bsmpc_gym.world.town.link import FOOTWAY, Link, Use
from bsmpc_gym.world.town.observation import GIVE_WAY, GREEN, NO_LINE, STOP

HALF_WIDTH = 3  # the column of a point, after X, Y and YAW
CELL = 8.0  # m, the side of a cell of the grid: twice the half-width of the widest lane
SEAM = 0.05  # m between two links that is still paved
NONE = -1  # in place of a link or a signal


class Row:
    """One link."""

    first: int  # the index of its first point
    count: int
    step: float  # m between its points, 1 at most
    length: float  # m
    speed_limit: float  # m/s
    use: int
    signal: int
    stop: bool
    gives_way: bool  # to anybody
    line: float  # m from its start, at which a vehicle waits; infinite where it meets nobody
    exit: float  # m, beyond which it meets nobody
    successors_from: int  # its range in `Chart.successors`
    successors_to: int
    conflicts_from: int  # and in `Network.conflicts`
    conflicts_to: int


ROW = record_dtype(Row)


class Chart(NamedTuple):
    links: Array  # of Row
    points: Floats  # (points, 4) link by link
    owners: Array  # (points,) the link of each
    successors: Array  # link by link, the straightest first
    buckets: Array  # (size + 1,) a hash table of the grid's cells: where each bucket begins in ``filed``
    filed: Array  # the indices of the points, bucket by bucket


def draw_chart(links: Sequence[Link], numbers: Mapping[object, int], signals: Mapping[object, int]) -> Chart:
    """Lines and conflicts are left for `conflicts.find_conflicts` to fill in."""
    rows, sampled = np.zeros(len(links), ROW), [_sample(link) for link in links]
    rows["count"], rows["length"] = [len(points) for points, _ in sampled], [length for _, length in sampled]
    rows["first"], rows["step"] = np.cumsum(rows["count"]) - rows["count"], rows["length"] / (rows["count"] - 1)
    rows["speed_limit"], rows["stop"] = [link.speed_limit for link in links], [link.stop for link in links]
    rows["use"] = [get_args(Use).index(link.use) for link in links]
    rows["signal"] = [signals.get(link.signal, NONE) for link in links]
    points = np.concatenate([points for points, _ in sampled])
    turns = np.abs(turns_of(rows, points))
    successors = [sorted((numbers[name] for name in link.successors), key=turns.__getitem__) for link in links]
    rows["successors_to"] = np.cumsum([len(own) for own in successors])
    rows["successors_from"][1:] = rows["successors_to"][:-1]
    cells, size = np.floor(points[:, :YAW] / CELL).astype(np.int64), len(points)
    keys = (cells[:, X] * _PRIMES[X] + cells[:, Y] * _PRIMES[Y]) % size
    buckets = np.append(0, np.cumsum(np.bincount(keys, minlength=size)))
    owners, flat = np.repeat(np.arange(len(links)), rows["count"]), [after for own in successors for after in own]
    return Chart(rows, points, owners, np.array(flat, np.int64), buckets, np.argsort(keys, kind="stable"))


_PRIMES = 73_856_093, 19_349_663  # of the spatial hash of Teschner et al. (2003)


def turns_of(rows: Array, points: Floats) -> Floats:
    """The radians by which each link turns to the left."""
    return points[rows["first"] + rows["count"] - 1, YAW] - points[rows["first"], YAW]


def points_of(chart: Chart, link: int) -> Floats:
    return chart.points[chart.links["first"][link] :][: chart.links["count"][link]]


def _sample(link: Link) -> tuple[Floats, float]:
    centre = np.asarray(link.centre)
    along = distances(centre)
    at = np.linspace(0, along[-1], math.ceil(along[-1]) + 1)
    x, y, width = (np.interp(at, along, values) for values in (*centre.T, np.asarray(link.width)))
    return np.column_stack([x, y, np.unwrap(np.arctan2(np.gradient(y), np.gradient(x))), width / 2]), along[-1]


@kernel
def bucket(chart: Chart, x: float, y: float) -> tuple[int, int]:
    """The range in `Chart.filed` that holds the points of this place's cell."""
    key = (math.floor(x / CELL) * _PRIMES[X] + math.floor(y / CELL) * _PRIMES[Y]) % len(chart.filed)
    return chart.buckets[key], chart.buckets[key + 1]


@kernel
def offsets(pose: Floats, x: float, y: float) -> tuple[float, float]:
    """How far a place is ahead of a pose, and to its left."""
    cos, sin = math.cos(pose[YAW]), math.sin(pose[YAW])
    return (x - pose[X]) * cos + (y - pose[Y]) * sin, (y - pose[Y]) * cos - (x - pose[X]) * sin


@kernel
def is_paved(chart: Chart, x: float, y: float) -> bool:
    """Whether a place is on any link that vehicles may be on."""
    for corner in range(4):
        first, last = bucket(chart, x + CELL * (corner % 2 - 0.5), y + CELL * (corner // 2 - 0.5))
        for index in chart.filed[first:last]:
            point, link = chart.points[index], chart.links[chart.owners[index]]
            if (x - point[X]) ** 2 + (y - point[Y]) ** 2 < (point[HALF_WIDTH] + 1) ** 2 and link.use != FOOTWAY:
                ahead, left = offsets(point, x, y)
                if abs(ahead) < 0.75 and abs(left) < point[HALF_WIDTH] + SEAM:  # in a bend, the strips fan out
                    return True
    return False


@kernel
def state_of(signal: int, stop: bool, gives_way: bool, lights: Array) -> int:
    """What a line asks of a driver at present. Where the light is off, the signs hold."""
    light = lights[signal] if signal != NONE else NO_LINE
    if light > GREEN:
        return light
    return STOP if stop and light == NO_LINE else GIVE_WAY if gives_way else GREEN
