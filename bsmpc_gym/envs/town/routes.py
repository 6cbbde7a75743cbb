"""The routes of a built-in town's road users, as the tables that the compiled simulation drives along."""

import math
from typing import NamedTuple

import numpy as np

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.world.conventions import YAW, Array, Floats, X, Y
from bsmpc_gym.world.polyline import distances, points_at
from bsmpc_gym.world.town.chart import NONE, points_of
from bsmpc_gym.world.town.layouts import Layout

PACE = 2  # the column of a point, after X and Y: the fastest that takes the turns ahead
CORNERING = 2.5  # m/s^2 sideways in a turn


class Routes(NamedTuple):
    points: Floats  # (routes, metres, 3); a shorter route goes straight on
    lengths: Floats  # (routes,) m
    links: Array  # (routes, most links + 1), filled up with `NONE`
    starts: Floats  # likewise, the metres along the route at which each link does
    slowing: float  # m/s^2 before a turn


def tabulate_routes(layout: Layout, ends: list[tuple[str, str]], slowing: float) -> Routes:
    chart, routes = layout.network.chart, [layout.route(*pair) for pair in ends]
    lengths = np.array([layout.length(*pair) for pair in ends])
    marks, links = np.arange(math.ceil(lengths.max()) + 2.0), np.full((len(ends), max(map(len, routes)) + 1), NONE)
    points = np.empty((len(ends), len(marks), 3))
    for index, route in enumerate(routes):
        line, links[index, : len(route)] = np.concatenate([points_of(chart, link)[:, :YAW] for link in route]), route
        line = np.vstack([line, line[-1] + (line[-1] - line[-2]) * len(marks) / distances(line[-2:])[-1]])
        points[index, :, :PACE] = line = points_at(line, marks)
        turning = np.abs(np.gradient(np.unwrap(np.angle(np.gradient(line @ (1, 1j))))))
        squares = CORNERING / np.maximum(turning, 1e-6) + 2 * slowing * marks
        points[index, :, PACE] = np.sqrt(np.minimum.accumulate(squares[::-1])[::-1] - 2 * slowing * marks)
    steps = np.where(links == NONE, 0.0, chart.links["length"][links])
    return Routes(points, lengths, links, np.cumsum(steps, axis=1) - steps, slowing)


@kernel
def point_at(routes: Routes, route: int, along: float) -> tuple[float, float]:
    line = routes.points[route]
    i = min(max(int(along), 0), len(line) - 2)
    return line[i, X] + (along - i) * (line[i + 1, X] - line[i, X]), line[i, Y] + (along - i) * (
        line[i + 1, Y] - line[i, Y]
    )


@kernel
def pace_at(routes: Routes, route: int, along: float) -> float:
    return routes.points[route, min(max(int(along), 0), routes.points.shape[1] - 1), PACE]


@kernel
def start_of(routes: Routes, route: int, link: int) -> float:
    """The metres along a route at which it takes a link; infinite if it does not."""
    for index, own in enumerate(routes.links[route]):
        if own == link:
            return routes.starts[route, index]
    return math.inf
