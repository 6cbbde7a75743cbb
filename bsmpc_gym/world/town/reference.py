"""The reference line of a route: as smooth as it can be while it stays in its lane."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import EGO_WIDTH, YAW, Floats, X, Y
from bsmpc_gym.world.polyline import distances, points_at
from bsmpc_gym.world.town.chart import HALF_WIDTH, points_of
from bsmpc_gym.world.town.network import TIGHTEST_TURN, Network

Section: TypeAlias = list[
    int
]  # side-by-side links, from the one by which the route enters to the one that it leaves by

SMOOTHING = 2.5  # m over which a change of curvature is spread, about a car's wheelbase
TUBE = 0.4  # of the room that a car has in its lane, by which the line may stray from the centre
SWING = 2.0  # m^2, times the curvature: half of what the car's nose swings out by, less what its rear axle cuts in
RUN_OUT = 15  # m that the line is continued straight at both ends while it is smoothed
ROUNDS, PASSES = 12, 3
SHORTEST = 3.0  # m


def split_route(network: Network, route: Sequence[int]) -> list[Section]:
    sections = [[route[0]]]
    for link in route[1:]:
        before, name = network.links[sections[-1][-1]], network.links[link].id
        if name in before.successors:
            sections.append([link])
        elif name in (before.left, before.right):
            sections[-1].append(link)
        else:
            raise InputError(f"the route breaks: link {name!r} neither follows {before.id!r} nor lies beside it")
    return sections


def reference_line(network: Network, sections: list[Section]) -> tuple[Floats, Floats, Floats]:
    """The (samples, 3) poses at whole metres, their curvature, and the s at the bounds of the sections."""
    pieces = [_piece(network, own[0] if index else own[-1], own[-1]) for index, own in enumerate(sections)]
    guide = np.concatenate(pieces)
    along = distances(guide)
    if along[-1] < SHORTEST:
        raise InputError(f"the ego's route is shorter than {SHORTEST:g} m")
    marks = np.linspace(0, along[-1], round(along[-1]) + 1)
    halves = np.concatenate([points_of(network.chart, own[-1])[:, HALF_WIDTH] for own in sections])
    for _ in range(PASSES):  # a line that cuts a corner is shorter there, so its points have to be spread out again
        length = distances(_smoothed(points_at(guide, marks), np.full(len(marks), np.inf)))[RUN_OUT:-RUN_OUT]
        marks = np.interp(np.linspace(length[0], length[-1], round(length[-1] - length[0]) + 1), length, marks)
    smooth = _smoothed(points_at(guide, marks), TUBE * np.interp(marks, along, halves - EGO_WIDTH / 2).clip(0.3, 1.2))
    yaws = np.unwrap(np.arctan2(*np.gradient(smooth, axis=0).T[[Y, X]]))
    length = distances(smooth)
    length, s = length - length[RUN_OUT], np.arange(0.0, length[-1 - RUN_OUT] - length[RUN_OUT] + 0.5)
    line = np.column_stack([np.interp(s, length, column) for column in (*smooth.T, yaws)])
    curvature = np.interp(s, length, np.gradient(yaws, length))
    curvature[[0, -1]] = 0.0  # beyond its ends, the line goes straight on
    borders = along[[0, *np.cumsum([len(piece) for piece in pieces]) - 1]]
    return line, curvature, np.interp(borders, marks, length[RUN_OUT:-RUN_OUT])


def _piece(network: Network, entry: int, exit_: int) -> Floats:
    """Where the route changes lane, its line moves over along the whole section."""
    old, new = (points_of(network.chart, link)[:, :YAW] for link in (entry, exit_))
    share = np.linspace(0, 1, len(new))
    old = points_at(old, share * distances(old)[-1])
    return old + (share**2 * (3 - 2 * share))[:, None] * (new - old)


def _smoothed(guide: Floats, tube: Floats) -> Floats:
    """Whittaker's smoother on the third differences. It fits the middle of the strip that the car sweeps to the guide.

    A point that strays weighs more, unless the turn is too tight.
    """
    steps = np.arange(1, RUN_OUT + 1)[:, None]
    before, after = guide[0] + steps[::-1] * (guide[0] - guide[1]), guide[-1] + steps * (guide[-1] - guide[-2])
    origin, guide = guide[0], (np.concatenate([before, guide, after]) - guide[0]) @ (1, 1j)
    count, tube = len(guide), np.pad(tube, RUN_OUT, "edge")
    third = sparse.diags_array([-1.0, 3.0, -3.0, 1.0], offsets=range(4), shape=(count - 3, count))
    swept = sparse.diags_array([-SWING, 1 + 2 * SWING, -SWING], offsets=range(3), shape=(count - 2, count))
    penalty, weights = SMOOTHING**6 * (third.T @ third), np.ones(count - 2)
    for _ in range(ROUNDS):
        normal = penalty + (swept.T * weights) @ swept
        bands = [np.pad(normal.diagonal(k), (0, k)) for k in range(4)]
        smooth = solveh_banded(bands, swept.T @ (weights * guide[1:-1]), lower=True)
        tangents = np.gradient(smooth)[1:-1]
        strays = np.abs(((swept @ smooth - guide[1:-1]) / tangents * np.abs(tangents)).imag) > tube[1:-1]
        is_tight = np.abs(np.gradient(np.unwrap(np.angle(tangents))) / tangents) > 0.75 * TIGHTEST_TURN
        strays &= np.convolve(is_tight, np.ones(RUN_OUT), "same") == 0
        if not strays.any():
            break
        weights[np.convolve(strays, np.ones(5), "same") > 0] *= 2
    return np.column_stack([smooth.real, smooth.imag]) + origin
