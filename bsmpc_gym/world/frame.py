"""A smooth reference line through a noisy polyline, and map points in its frame."""

import math
from typing import Self

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_smoothing_spline
from scipy.spatial import KDTree

from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import YAW, Floats, X, Y
from bsmpc_gym.world.polyline import distances
from bsmpc_gym.world.roadway import Roadway

SPACING = 1.0  # m between the samples of the line
SMOOTHING = 10.0  # m; shorter wiggles stay in the lane edges, out of the curvature
SHORTEST = 10.0  # m
RUN_OUT = 50.0  # m that the guide is continued at both ends, because a smoothing spline straightens there
OVERHANG = 6.0  # m of that which are kept, because a map may end obliquely


class RoadFrame:
    """The reference line, sampled at whole metres of ``s``, which is 0 beside the ``origin``."""

    def __init__(self, guide: Floats, origin: Floats) -> None:
        if distances(guide)[-1] < SHORTEST:
            raise InputError(f"the ego's road is shorter than {SHORTEST:g} m")
        guide = np.concatenate([_run_out(guide[::-1])[::-1], guide, _run_out(guide)])
        along = distances(guide)
        weight = SMOOTHING**4 * len(guide) / along[-1]
        x, y = (make_smoothing_spline(along, guide[:, axis] - origin[axis], lam=weight) for axis in (X, Y))

        fine = np.arange(RUN_OUT - OVERHANG, along[-1] - RUN_OUT + OVERHANG, SPACING / 10)
        length = cumulative_trapezoid(np.hypot(x(fine, 1), y(fine, 1)), fine, initial=0)
        length -= length[np.argmin(np.hypot(x(fine), y(fine)))]
        self.s = np.arange(math.ceil(length[0]), length[-1], SPACING, dtype=float)
        u = np.interp(self.s, length, fine)
        dx, dy = x(u, 1), y(u, 1)
        self.line = np.column_stack([x(u) + origin[X], y(u) + origin[Y], np.unwrap(np.arctan2(dy, dx))])
        self.curvature = (dx * y(u, 2) - dy * x(u, 2)) / np.hypot(dx, dy) ** 3
        self._tree = KDTree(self.line[:, :YAW])

    @classmethod
    def of(cls, roadway: Roadway) -> Self:
        """The frame of a road that has its line already."""
        frame, lanes = cls.__new__(cls), roadway.lanes
        frame.s, frame.line = lanes.start + lanes.spacing * np.arange(len(roadway.line)), roadway.line
        frame.curvature, frame._tree = lanes.curvature, KDTree(roadway.line[:, :YAW])
        return frame

    def project(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The s and d of (n, 2) map points, and the road's yaw at each."""
        near = self._tree.query(points)[1]
        x, y = (points - self.line[near, :YAW]).T
        yaw, curvature = self.line[near, YAW], self.curvature[near]
        ahead, aside = x * np.cos(yaw) + y * np.sin(yaw), y * np.cos(yaw) - x * np.sin(yaw)
        ahead = ahead / np.maximum(1 - curvature * aside, 0.2)
        on_arc = np.clip(ahead, -SPACING, SPACING)  # beyond its ends, the line goes straight on
        return self.s[near] + ahead, aside - curvature * on_arc**2 / 2, yaw + curvature * on_arc


def _run_out(guide: Floats) -> Floats:
    """(points, 2) beyond the guide's end, on the circle that fits its last stretch."""
    along, steps = distances(guide), np.diff(guide, axis=0)
    middles, yaws = (along[:-1] + along[1:]) / 2 - along[-1], np.unwrap(np.arctan2(steps[:, Y], steps[:, X]))
    last = middles > -3 * SMOOTHING
    step = RUN_OUT / round(RUN_OUT * len(steps) / along[-1])
    yaws = np.polyval(np.polyfit(middles[last], yaws[last], 1), np.arange(step / 2, RUN_OUT, step))
    return guide[-1] + step * np.cumsum(np.column_stack([np.cos(yaws), np.sin(yaws)]), axis=0)
