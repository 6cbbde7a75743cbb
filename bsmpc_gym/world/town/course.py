"""The ego's route through a network as one road: its frame, its lanes, its stop lines and whom it meets."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.compiler.records import record_dtype
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import EGO_LENGTH, YAW, Array, Floats, X, Y
from bsmpc_gym.world.lanes import USABLE_WIDTH, WIDEST_SHOULDER, Lanes, tabulate
from bsmpc_gym.world.road import MAX_LANES
from bsmpc_gym.world.roadway import Roadway
from bsmpc_gym.world.town.chart import HALF_WIDTH, NONE, Chart, is_paved, points_of
from bsmpc_gym.world.town.network import Network
from bsmpc_gym.world.town.reference import Section, reference_line, split_route

FEWEST_LANES = 4  # the ego's, the oncoming one, and a shoulder on each side
WIDEST_SEAM = 1.3  # m of gap or overlap, beyond which two lanes have parted
NO_PASSING = 15.0  # m before a line, and a third of that after its junction
SHOULDER_STEP = 0.1  # m
RIGHT, LEFT = -1, 1


class Line:
    """Where the ego waits before a junction or a crossing."""

    s: float  # m, for its front
    exit: float  # m, the s at which it meets nobody any more
    signal: int
    stop: bool
    gives_way: bool


class Bearing:
    """How a link bears on the route."""

    rule: int  # 1 if the ego gives way to it, -1 if it gives way to the ego
    entry: float  # m along it, from which it is in the ego's way
    until: float  # m, the s beyond which the ego has left that behind
    distance: float  # m from it to the route, or to a link that meets the route


LINE, BEARING = record_dtype(Line), record_dtype(Bearing)


class Course(NamedTuple):
    roadway: Roadway  # sampled every metre from s = 0
    oncoming: Array  # (samples, lanes) int8
    lines: Array  # of Line, by their s
    bearings: Array  # (links,) of Bearing
    links: Array  # (samples, lanes) the link whose speed limit holds


class Strip(NamedTuple):
    """One link as a lane, at the samples of its section. It is NaN where it does not run beside the route."""

    link: int
    right: Floats
    left: Floats
    oncoming: bool = False


def lay_course(network: Network, route: Sequence[int]) -> Course:
    """A lane ends unless it leads on along the route. The pavement beside the lanes is a shoulder on each side."""
    sections = split_route(network, route)
    line, curvature, starts = reference_line(network, sections)
    cuts = np.clip(np.ceil(starts).astype(int), 0, len(line))
    cuts[-1] = len(line)
    rows = [_row(network, own, line[first:last]) for own, first, last in zip(sections, cuts, cuts[1:], strict=False)]
    lines = _lines(network.chart, sections, starts)
    rights, lefts, links, oncoming = _number(network, sections, rows, cuts)
    for s, end in lines[["s", "exit"]].tolist():
        near = slice(max(int(s - NO_PASSING), 0), int(end + NO_PASSING / 3))
        rights[near][oncoming[near]] = np.nan
    edges, links = tabulate(rights, lefts, links)
    edges, spare = _with_shoulders(network.chart, line, edges), max(FEWEST_LANES - 2 - links.shape[1], 0)
    outer, inner = (0, 1) if network.left_hand else (-1, -2)
    for s in lines["s"].tolist():  # where the ego may wait, the pavement beside its lanes is the oncoming traffic's
        waiting = slice(max(int(s - NO_PASSING), 0), max(int(s), 0))
        edges[waiting, outer] = edges[waiting, inner]
    edges, sides = np.pad(edges, [(0, 0), (0, spare)], "edge"), [(0, 0), (1, 1 + spare)]
    links = np.pad(links, sides, "edge").astype(np.int64)
    lanes = Lanes(0.0, 1.0, curvature, edges, network.chart.links["speed_limit"][links])
    oncoming = np.pad(oncoming & np.isfinite(rights), sides).astype(np.int8)
    return Course(Roadway(lanes, line, len(line) - 1.0), oncoming, lines, _bearings(network, rows, starts), links)


def _row(network: Network, section: Section, line: Floats) -> list[Strip]:
    """The lanes side by side, from the right. A car must be able to change to each, and back."""
    own = _strip(network.chart, section[-1], line)
    offset = np.nan_to_num(own.right + own.left) / 2
    middle = offset * (len(section) > 1)  # else the line is the better middle, and the shoulder takes what is left over
    half = np.fmax((own.left - own.right) / 2 - np.abs(offset - middle), USABLE_WIDTH / 2 + 0.05)
    row = [Strip(own.link, middle - half, middle + half)]
    for side, name, back in ((LEFT, "left", "right"), (RIGHT, "right", "left")):
        inner = row[-1 if side == LEFT else 0]
        while not inner.oncoming:
            link, taken = network.links[inner.link], [strip.link for strip in row]
            beside = network.number(getattr(link, name))
            is_open = beside != NONE and (beside in section or getattr(network.links[beside], back) == link.id)
            oncoming = not is_open and side == (RIGHT if network.left_hand else LEFT)
            beside = network.number(link.oncoming) if oncoming else beside if is_open else NONE
            if beside == NONE or beside in taken:
                break
            inner = _beside(inner, _strip(network.chart, beside, line, oncoming), side)
            row.insert(len(row) * (side == LEFT), inner)
    return row


def _strip(chart: Chart, link: int, line: Floats, oncoming: bool = False) -> Strip:
    points = points_of(chart, link)
    near = points[KDTree(points[:, :YAW]).query(line[:, :YAW])[1]]
    apart = ((near - np.pad(line, [(0, 0), (0, 1)]))[:, :YAW] @ (1, 1j)) * np.exp(-1j * line[:, YAW])
    along = np.cos(near[:, YAW] - line[:, YAW]) * (-1 if oncoming else 1)
    d = np.where((np.abs(apart.real) < 3) & (along > 0.7), apart.imag, np.nan)
    return Strip(link, d - near[:, HALF_WIDTH], d + near[:, HALF_WIDTH], oncoming)


def _beside(inner: Strip, outer: Strip, side: int) -> Strip:
    """The outer lane, joined to the inner one's edge."""
    edge, near, far = (inner.left, outer.right, outer.left) if side == LEFT else (inner.right, outer.left, outer.right)
    joined = (np.abs(near - edge) < WIDEST_SEAM) & (side * (far - edge) > 0)
    right, left = np.where(joined, np.sort([edge, far], axis=0), np.nan)
    return outer._replace(right=right, left=left)


def _number(network: Network, sections: list[Section], rows: list[list[Strip]], cuts: Array) -> list[Array]:
    """The (samples, lanes) right and left edges, links and oncoming lanes. A lane that goes on keeps its number."""
    places = [{strip.link: place for place, strip in enumerate(row)} for row in rows]
    joints = zip(pairwise(sections), pairwise(places), strict=True)
    firsts = np.cumsum([0, *(before[one[-1]] - after[other[0]] for (one, other), (before, after) in joints)])
    firsts -= firsts.min()
    count = max(first + len(row) for first, row in zip(firsts, rows, strict=True))
    if count + 2 > MAX_LANES:
        raise InputError(f"the route has {count} lanes, counting those that end, above the limit of {MAX_LANES - 2}")
    rights, lefts, links = np.full((3, cuts[-1], count), np.nan)
    oncoming = np.zeros(rights.shape, bool)
    for index, row in enumerate(rows):
        here, own = slice(cuts[index], cuts[index + 1]), firsts[index] + places[index][sections[index][-1]]
        for lane, strip in enumerate(row, firsts[index]):
            rights[here, lane], lefts[here, lane], oncoming[here, lane] = strip.right, strip.left, strip.oncoming
            links[here, lane] = sections[index][-1] if strip.oncoming else strip.link
        following = dict(enumerate(rows[index + 1], firsts[index + 1])) if index + 1 < len(rows) else None
        for lane, strip in enumerate(row, firsts[index]):
            if following is not None and lane != own and not _leads_to(network, strip, following.get(lane)):
                outwards = slice(lane, None) if lane > own else slice(lane + 1)
                rights[max(here.stop - 2, here.start) : here.stop, outwards] = np.nan
    return [rights, lefts, links, oncoming]


def _leads_to(network: Network, strip: Strip, after: Strip | None) -> bool:
    if after is None or strip.oncoming:
        return after is not None and after.oncoming
    return network.links[after.link].id in network.links[strip.link].successors


def _with_shoulders(chart: Chart, line: Floats, edges: Floats) -> Floats:
    outer = edges[:, [0, -1]].copy()
    _widen(chart, line, outer)
    outer = minimum_filter1d(outer * (RIGHT, LEFT), int(EGO_LENGTH), axis=0) * (
        RIGHT,
        LEFT,
    )  # no kerb between the axles
    return np.column_stack([np.minimum(outer[:, 0], edges[:, 0]), edges, np.maximum(outer[:, 1], edges[:, -1])])


@kernel
def _widen(chart: Chart, line: Floats, outer: Floats) -> None:
    for i, pose in enumerate(line):
        for column, side in enumerate((RIGHT, LEFT)):
            for _ in range(int(WIDEST_SHOULDER / SHOULDER_STEP)):
                d = outer[i, column] + side * SHOULDER_STEP
                if not is_paved(chart, pose[X] - d * np.sin(pose[YAW]), pose[Y] + d * np.cos(pose[YAW])):
                    break
                outer[i, column] = d


def _lines(chart: Chart, sections: list[Section], starts: Floats) -> Array:
    """A line that leaves no room to stand after the last junction is part of that, unless it has its own sign."""
    lines: list[tuple[float, float, int, bool, bool]] = []
    for section, start, end in zip(sections, starts, starts[1:], strict=False):
        link = chart.links[section[-1]]
        if link["line"] < np.inf:
            s, exit_ = start + (end - start) / link["length"] * np.array([link["line"], link["exit"]])
            if lines and s < lines[-1][1] + EGO_LENGTH and link["signal"] == NONE and not link["stop"]:
                lines[-1] = (lines[-1][0], exit_, lines[-1][2], lines[-1][3], lines[-1][4] or link["gives_way"])
            else:
                lines.append((s, exit_, link["signal"], link["stop"], link["gives_way"]))
    return np.array(lines, LINE)


def _bearings(network: Network, rows: list[list[Strip]], starts: Floats) -> Array:
    bearings, links, met = np.zeros(len(network.links), BEARING), network.chart.links, []
    bearings["entry"] = np.inf
    for row, start in zip(rows, starts, strict=False):
        for link in (strip.link for strip in row if not strip.oncoming):
            conflicts = network.conflicts[links["conflicts_from"][link] : links["conflicts_to"][link]]
            met += [link, *conflicts["other"]]
            for other, end, entry, rule in conflicts[["other", "end", "other_start", "rule"]].tolist():
                known = bearings[other]
                bearings[other] = 1 if known["rule"] > 0 else rule, min(known["entry"], entry), start + end, 0.0
    bearings["distance"] = dijkstra(network.graph.T, indices=met, min_only=True)
    return bearings
