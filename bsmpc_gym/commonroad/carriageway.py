"""The ego's carriageway: the strands that it can reach without leaving the road, as numbered lanes."""

import itertools
from graphlib import CycleError, TopologicalSorter

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening

from bsmpc_gym.commonroad.network import Lanelet
from bsmpc_gym.commonroad.route import Route
from bsmpc_gym.commonroad.strands import Strand
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import EGO_LENGTH, Array, Floats
from bsmpc_gym.world.frame import SPACING, RoadFrame
from bsmpc_gym.world.lanes import WIDEST_SHOULDER, Lanes
from bsmpc_gym.world.road import MAX_LANES
from bsmpc_gym.world.roadway import Roadway

TOUCHING = 0.002  # m; a wider gap is off the road, unless the file calls the two lanelets neighbours
NEIGHBOURLY = 1.0  # m, the widest gap between such neighbours
GORE_TIP = 5  # samples beyond a closing gap, where the map may still have slivers
OBLIQUE = 8  # samples; lanes that begin or end this near to the map's border do so because the map does
SHORTEST_LANE = 9  # samples
SHOULDER_GAP = 0.05  # m, the widest gap between a lane and its shoulder

NO_LANE = "the lanelets at the ego's start do not form a lane"


def build_roadway(frame: RoadFrame, route: Route, strands: list[Strand], free_speed: float) -> Roadway:
    """Tabulate the lanes around the route. ``free_speed`` is the speed limit where no sign gives one."""
    on_route = {lanelet for row in route.rows for lanelet in row}
    if not strands:
        raise InputError(NO_LANE)
    member = _members(strands, on_route)
    first, last = _extent(frame, member)
    used = np.flatnonzero(member[:, first:last].any(axis=1))
    strands = [Strand(*(array[first:last] for array in strands[index])) for index in used]
    sections = [_cross_section(strands, present, sample) for sample, present in enumerate(member[used, first:last].T)]
    numbers = _number_lanes(sections, len(strands))
    n_lanes = max(numbers) + 1
    if n_lanes > MAX_LANES:
        raise InputError(f"the road has {n_lanes} lanes, more than the limit of {MAX_LANES}")

    edges, limits = np.empty((len(sections), n_lanes + 1)), np.empty((len(sections), n_lanes))
    for sample, section in enumerate(sections):
        lanes = [numbers[index] for index in section]
        lanes_to_the_right = np.searchsorted(lanes, np.arange(n_lanes + 1))
        edges[sample] = _borders([strands[index] for index in section], sample)[lanes_to_the_right]
        signs = np.array([strands[index].lanelets[sample].speed_limit for index in section])
        limits[sample] = signs[np.minimum(lanes_to_the_right[:-1], len(section) - 1)]
    limits = np.minimum(np.nan_to_num(limits, nan=free_speed), 70.0)
    table = Lanes(float(frame.s[first]), SPACING, frame.curvature[first:last].copy(), edges, limits)
    return Roadway(table, frame.line[first:last].copy(), float(frame.s[last - 1]))


def add_shoulders(roadway: Roadway, frame: RoadFrame, shoulders: list[Strand]) -> Roadway:
    """Add the pavement beside the outer lanes, as lanes too narrow to choose: it is not off the road."""
    edges, limits = roadway.lanes.edges, roadway.lanes.speed_limits
    samples = np.searchsorted(frame.s, roadway.lanes.start) + np.arange(len(edges))
    right, left = edges[:, 0], edges[:, -1]
    for strand in 2 * shoulders:  # twice, for a border beyond a shoulder
        low, high = strand.right[samples], strand.left[samples]
        right = np.where((low < right) & (right < high + SHOULDER_GAP), low, right)
        left = np.where((low - SHOULDER_GAP < left) & (left < high), high, left)
    if (right < edges[:, 0] - SHOULDER_GAP).any():
        edges = np.column_stack([np.maximum(right, edges[:, 0] - WIDEST_SHOULDER), edges])
        limits = np.column_stack([limits[:, 0], limits])
    if (left > edges[:, -1] + SHOULDER_GAP).any():
        edges = np.column_stack([edges, np.minimum(left, edges[:, -1] + WIDEST_SHOULDER)])
        limits = np.column_stack([limits, limits[:, -1]])
    return roadway._replace(lanes=roadway.lanes._replace(edges=edges, speed_limits=limits))


def _members(strands: list[Strand], on_route: set[Lanelet]) -> Array:
    """(strands, samples) whether each strand is on the route there, or joined to it side by side."""
    exists = np.array([np.isfinite(strand.right) for strand in strands])
    seeds = exists & np.array([[lanelet in on_route for lanelet in strand.lanelets] for strand in strands])
    joints = {
        (a, b): _joined(strands[a], strands[b])
        for a, b in itertools.permutations(range(len(strands)), 2)
        if (exists[a] & exists[b]).any()
    }
    member, count = seeds.copy(), 0
    while member.sum() > count:
        count = member.sum()
        for (a, b), joined in joints.items():
            member[b] |= member[a] & joined
    return seeds | binary_opening(member, np.ones((1, SHORTEST_LANE), bool))


def _joined(a: Strand, b: Strand) -> Array:
    gap = np.maximum(a.right - b.left, b.right - a.left)
    joined = (gap < TOUCHING) & ~binary_dilation(gap >= TOUCHING, iterations=GORE_TIP)
    for sample in np.flatnonzero(~joined & (gap < NEIGHBOURLY)):
        near = slice(max(sample - 2, 0), sample + 3)  # the lanelets of two strands do not change at one sample
        joined[sample] = any(other in a.lanelets[sample].neighbours for other in b.lanelets[near])
    return joined


def _extent(frame: RoadFrame, member: Array) -> tuple[int, int]:
    """The samples of the unbroken road around the start, without the map's ragged ends."""
    count, start = member.sum(axis=0), int(np.searchsorted(frame.s, 0.0))
    start += int(np.argmax(count[start : start + OBLIQUE] > 0))  # a start on the map's very border
    if not count[start]:
        raise InputError(NO_LANE)
    gaps = np.concatenate([[-1], np.flatnonzero(count == 0), [len(count)]])
    first, last = gaps[gaps < start].max() + 1, gaps[gaps > start].min()
    first += np.argmax(count[first : min(first + OBLIQUE, start + 1)])
    last -= np.argmax(count[max(last - OBLIQUE, min(start + int(EGO_LENGTH), last - 1)) : last][::-1])
    return int(first), int(last)


def _cross_section(strands: list[Strand], present: Array, sample: int) -> list[int]:
    """The indices of the strands at one sample, from right to left."""
    return sorted(np.flatnonzero(present), key=lambda i: strands[i].right[sample] + strands[i].left[sample])


def _number_lanes(sections: list[list[int]], n_strands: int) -> list[int]:
    """A lane number for each strand, so that neighbours differ by one. Reorders the sections to match."""
    votes = np.zeros((n_strands, n_strands))  # how often the one lies right of the other: merging lanes can swap
    for section in sections:
        for right, left in itertools.combinations(section, 2):
            votes[right, left] += 1
    tie_break = np.tri(n_strands) * (votes > 0) / 2
    is_right_of = votes + tie_break > votes.T
    to_the_right: dict[int, list[int]] = {i: np.flatnonzero(is_right_of[:, i]).tolist() for i in range(n_strands)}
    try:
        order = list(TopologicalSorter(to_the_right).static_order())
    except CycleError:
        raise InputError("the lanes of the ego's road cross each other") from None
    numbers = np.zeros(n_strands, int)
    for strand in order:
        numbers[strand] = numbers[is_right_of[:, strand]].max(initial=-1) + 1
    for strand in reversed(order):  # close up towards the through lanes
        if is_right_of[strand].any():
            numbers[strand] = numbers[is_right_of[strand]].min() - 1
    for section in sections:
        section.sort(key=numbers.__getitem__)
    return numbers.tolist()


def _borders(section: list[Strand], sample: int) -> Floats:
    """The rising d of the edges of side-by-side strands. Where two overlap, the through lane keeps its width."""
    borders = [min(strand.right[sample] for strand in section)]
    for right, left in itertools.pairwise(section):
        share = (1 + int(right.gives_way[sample]) - int(left.gives_way[sample])) / 2
        borders.append((1 - share) * right.left[sample] + share * left.right[sample])
    borders.append(max(strand.left[sample] for strand in section))
    return np.maximum.accumulate(borders)
