"""Where two links cross or merge, and which of them gives way."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.world.conventions import YAW, Array
from bsmpc_gym.world.town.chart import NONE, Chart, turns_of
from bsmpc_gym.world.town.link import CROSSING, FOOTWAY, Link

MEETING = 1.0  # m between two centre lines at which they meet
ZONE = 2.6  # m between them, within which a lorry and a car are in each other's way
JUNCTION_REACH = 20.0  # m from a link's start within which a conflict is of the junction that begins there
PARALLEL, OPPOSITE = 0.6, 2.4  # rad between two directions, below and above which they count as such


class Conflict:
    """One link's stretch within the `ZONE` of another. Each pair of links has two, one for each."""

    link: int
    other: int
    start: float  # m along the link
    end: float
    other_start: float  # m along the other
    other_end: float
    rule: int  # 1 if the link gives way to the other, -1 if the other does, and 0 if no rule is known


CONFLICT = record_dtype(Conflict)


def find_conflicts(links: Sequence[Link], chart: Chart, left_hand: bool) -> Array:
    """All conflicts, link by link. It completes the rows of the chart with their lines."""
    rows, conflicts = chart.links, _zones(chart)
    turns = turns_of(rows, chart.points) * (-1 if left_hand else 1)
    yaws = chart.points[rows["first"], YAW] * (-1 if left_hand else 1)
    pairs = conflicts[["link", "other"]].tolist()
    conflicts["rule"] = [
        _rule(links[a], links[b], math.remainder(yaws[b] - yaws[a], math.tau), turns[a], turns[b]) for a, b in pairs
    ]
    conflicts = conflicts[[links[b].id not in (links[a].left, links[a].right) for a, b in pairs]]  # they change lane
    numbers, own = np.arange(len(rows)), conflicts["link"]
    rows["conflicts_from"], rows["conflicts_to"] = (np.searchsorted(own, numbers, side) for side in ("left", "right"))
    rows["gives_way"], rows["line"] = np.isin(numbers, own[conflicts["rule"] > 0]), np.inf
    np.minimum.at(rows["line"], own, conflicts["start"] - 1)
    np.maximum.at(rows["exit"], own, conflicts["end"])
    rows["line"][(rows["line"] < JUNCTION_REACH) | (rows["signal"] != NONE) | rows["stop"]] = 0.0
    return conflicts


def _zones(chart: Chart) -> Array:
    """Links that fork, or follow each other, are near too. They are parallel where one of them begins."""
    rows, points, owners = chart.links, chart.points, chart.owners
    near = KDTree(points[:, :YAW]).query_pairs(ZONE, output_type="ndarray")
    near = near[owners[near[:, 0]] != owners[near[:, 1]]]
    uses = rows["use"][owners[near]]
    near = near[(uses != FOOTWAY).all(axis=1) & (uses != CROSSING).any(axis=1)]
    near = np.concatenate([near, near[:, ::-1]])
    near = near[np.lexsort((near[:, 1], near[:, 0], owners[near[:, 1]], owners[near[:, 0]]))]
    pairs, firsts = np.unique(owners[near], axis=0, return_index=True)
    conflicts = np.zeros(len(pairs), CONFLICT)
    if not len(pairs):
        return conflicts
    along = (near - rows["first"][owners[near]]) * rows["step"][owners[near]]
    conflicts["link"], conflicts["other"] = pairs.T
    conflicts["start"], conflicts["other_start"] = np.minimum.reduceat(along, firsts).T
    conflicts["end"], conflicts["other_end"] = np.maximum.reduceat(along, firsts).T
    apart = points[near[:, 0]] - points[near[:, 1]]
    meets = np.hypot(*apart[:, :YAW].T) < MEETING
    joined = meets & (along.min(axis=1) == 0) & (np.cos(apart[:, YAW]) > math.cos(PARALLEL))
    return conflicts[np.logical_or.reduceat(meets, firsts) & ~np.logical_or.reduceat(joined, firsts)]


def _rule(link: Link, other: Link, angle: float, turn: float, other_turn: float) -> int:
    """As for right-hand traffic. ``angle`` is from the one's first direction to the other's, anticlockwise."""
    if link.gives_way_to is not None or other.gives_way_to is not None:
        return (other.id in (link.gives_way_to or ())) - (link.id in (other.gives_way_to or ()))
    if "crossing" in (link.use, other.use):
        return 1 if other.use == "crossing" else -1
    if link.signal is not None and other.signal is not None and abs(angle) < OPPOSITE:
        return 0  # they do not have green together
    if link.rank is not None and other.rank is not None and link.rank != other.rank:
        return 1 if link.rank < other.rank else -1
    if abs(angle) > OPPOSITE:  # whoever turns across the oncoming traffic
        return int(np.sign(turn - other_turn)) * (max(turn, other_turn) > PARALLEL)
    if link.rank is None or other.rank is None:
        return 0
    return int(np.sign(angle if abs(angle) > PARALLEL else abs(turn) - abs(other_turn)))
