"""A town's map around a place, as shapes in metres. Only what is near is looked at, however large the map is."""

import math
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bsmpc_gym.world.conventions import YAW, Array, Floats, S
from bsmpc_gym.world.recording import Snapshot
from bsmpc_gym.world.town.chart import HALF_WIDTH, NONE, turns_of
from bsmpc_gym.world.town.link import CROSSING, ROAD
from bsmpc_gym.world.town.network import Network
from bsmpc_gym.world.town.observation import GIVE_WAY, NO_LINE, STOP

TILE = 32.0  # m that a place may move before the shapes are made anew
SEAM = 0.25  # m of gap or overlap between two lanes that run side by side
JUNCTION = 0.2  # of a link's edges that lie on other links, from which it has no lane lines
SIDES = np.array([1, -1])
DASH = 3  # points of a dash, and of the gap after it
STRIPE = 0.5  # m
STRAIGHT = 1e-3  # m by which a point may be out of line with its neighbours, and be left out


class StopLine(NamedTuple):
    ends: Floats  # (2, 2)
    signal: int
    sign: int  # the state that holds where there is no light, or it is off

    def state(self, lights: Array) -> int:
        return self.sign if self.signal == NONE or lights[self.signal] == NO_LINE else int(lights[self.signal])


class Streets(NamedTuple):
    footways: list[Floats]  # outlines; with cycle lanes and the like
    roads: list[Floats]
    stripes: list[Floats]  # of the crossings
    lines: list[Floats]  # kerbs, solid lane lines, and each dash
    stop_lines: list[StopLine]
    middles: Floats  # (n, 2) places along the middle of each lane


def streets_around(network: Network, centre: Floats, radius: float) -> Streets:
    x, y = np.round(centre / TILE) * TILE
    return _streets(network, x, y, TILE * math.ceil(radius / TILE + 0.75))


def route_ahead(snapshot: Snapshot, length: float) -> Floats:
    """On the map, so many metres of the ego's route."""
    assert snapshot.town is not None
    roadway = snapshot.town.course.roadway
    first = min(max(round(snapshot.ego[S]), 0), int(roadway.end))
    return roadway.line[first : int(min(first + length, roadway.end)) + 1, :YAW]


@lru_cache(maxsize=4)
def _index(network: Network) -> KDTree:
    return KDTree(network.chart.points[:, :YAW], balanced_tree=False)


@lru_cache(maxsize=8)
def _streets(network: Network, x: float, y: float, radius: float) -> Streets:
    near = np.array(_index(network).query_ball_point((x, y), radius, return_sorted=True), int)
    points, owners = network.chart.points[near], network.chart.owners[near]
    uses, along = network.chart.links["use"][owners], near - network.chart.links["first"][owners]
    ahead, halves = np.column_stack([np.cos(points[:, YAW]), np.sin(points[:, YAW])]), points[:, [HALF_WIDTH]]
    outwards, paved = SIDES[:, None, None] * ahead[:, ::-1] * (-1, 1), points[uses == ROAD]
    edges = points[:, :YAW] + outwards * halves  # (2, n, 2) left and right
    is_kerb, is_covered = ~_is_inside(edges + SEAM * outwards, paved, 0), _is_inside(edges, paved, SEAM)
    streets = Streets([], [], [], [], _stop_lines(network, np.unique(owners[uses == ROAD])), paved[::2, :YAW])
    for run in _runs(np.arange(len(near)), near + owners):
        link, is_road = owners[run[0]], uses[run[0]] == ROAD
        outline = np.concatenate([_thinned(edges[0, run]), _thinned(edges[1, run])[::-1]])
        (streets.roads if is_road else streets.footways).append(outline)
        has_lines = is_covered[:, run].mean() < JUNCTION
        for side, beside in enumerate(_neighbours(network, link) if is_road else ()):
            painted = is_kerb[side, run] | (has_lines & ~is_covered[side, run])
            if beside != NONE:  # the two links share one dashed line
                painted &= (along[run] % (2 * DASH + 1) <= DASH) & (link < beside)
            streets.lines.extend(_thinned(edges[side, part]) for part in _runs(run[painted], run[painted]))
    on_road = (uses == CROSSING) & _is_inside(points[:, :YAW], paved, 0)
    corners = np.concatenate([edges + ahead * STRIPE / 2, edges[::-1] - ahead * STRIPE / 2])
    streets.stripes.extend(corners.swapaxes(0, 1)[on_road])
    return streets


def _runs(indices: Array, keys: Array) -> list[Array]:
    """The indices, cut wherever their keys do not count on by one."""
    return [run for run in np.split(indices, np.flatnonzero(np.diff(keys) != 1) + 1) if len(run) > 1]


def _thinned(line: Floats) -> Floats:
    return line[np.concatenate([[True], np.abs(np.diff(line, 2, axis=0)).max(axis=1) > STRAIGHT, [True]])]


def _is_inside(places: Floats, points: Floats, depth: float) -> Array:
    """Whether each of (..., 2) places is so deep within a link of which these are the points."""
    if not len(points):
        return np.zeros(places.shape[:-1], bool)
    near = points[KDTree(points[:, :YAW]).query(places, k=6)[1].clip(max=len(points) - 1)]
    offsets = ((places[..., None, :] - near[..., :YAW]) @ (1, 1j)) * np.exp(-1j * near[..., YAW])
    return ((np.abs(offsets.real) < 0.75) & (np.abs(offsets.imag) < near[..., HALF_WIDTH] - depth)).any(axis=-1)


def _neighbours(network: Network, number: int) -> list[int]:
    """The links on the left and on the right that a car may move over to."""
    link = network.links[number]
    sides = [network.number(link.left), network.number(link.right)]
    if sides[network.left_hand] == NONE:
        sides[network.left_hand] = network.number(link.oncoming)
    return sides


def _stop_lines(network: Network, links: Array) -> list[StopLine]:
    """Links that begin together share a line. It has a sign if all do, and a part for each of their lights."""
    chart, rows, groups = network.chart, network.chart.links[links], defaultdict(list)
    for row in rows[np.argsort(turns_of(rows, chart.points))]:
        at = row["first"] + (round(max(row["line"], 0) / row["step"]) if row["line"] < np.inf else 0)
        groups[tuple(chart.points[at, :YAW].round())].append((at, row))
    lines = []
    for group in groups.values():
        x, y, yaw, half = chart.points[min(group, key=lambda own: abs(turns_of(own[1], chart.points)))[0]]
        sign = min(STOP if row["stop"] else GIVE_WAY if row["gives_way"] else NO_LINE for _, row in group)
        signals = list(dict.fromkeys(int(row["signal"]) for _, row in group if row["signal"] != NONE)) or [NONE]
        cuts = np.outer(np.linspace(-half, half, len(signals) + 1), (-np.sin(yaw), np.cos(yaw))) + np.array([x, y])
        lines += [StopLine(cuts[index : index + 2], signal, sign) for index, signal in enumerate(signals)]
    return [line for line in lines if line.signal != NONE or line.sign != NO_LINE]
