"""A smooth reference line through a noisy polyline, and map points in its frame."""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_smoothing_spline
from scipy.spatial import KDTree

from bsmpc_gym.world.checks import InputError
from bsmpc_gym.world.conventions import YAW, Floats, X, Y

SPACING = 1.0  # m between the samples of the line
SMOOTHING = 10.0  # m; shorter wiggles stay in the lane edges, out of the curvature
SHORTEST = 10.0  # m


class Frame:
    """The reference line, sampled at whole metres of ``s``, which is 0 beside the ``origin``."""

    def __init__(self, guide: Floats, origin: Floats) -> None:
        along = np.append(0, np.cumsum(np.linalg.norm(np.diff(guide, axis=0), axis=1)))
        if along[-1] < SHORTEST:
            raise InputError(f"the ego's road is shorter than {SHORTEST:g} m")
        weight = SMOOTHING**4 * len(guide) / along[-1]
        x, y = (make_smoothing_spline(along, guide[:, axis] - origin[axis], lam=weight) for axis in (X, Y))

        fine = np.arange(-SHORTEST, along[-1] + SHORTEST, SPACING / 10)  # past both ends, which may be oblique
        length = cumulative_trapezoid(np.hypot(x(fine, 1), y(fine, 1)), fine, initial=0)
        length -= length[np.argmin(np.hypot(x(fine), y(fine)))]
        self.s = np.arange(math.ceil(length[0]), length[-1], SPACING, dtype=float)
        u = np.interp(self.s, length, fine)
        dx, dy = x(u, 1), y(u, 1)
        self.line = np.column_stack([x(u) + origin[X], y(u) + origin[Y], np.unwrap(np.arctan2(dy, dx))])
        self.curvature = (dx * y(u, 2) - dy * x(u, 2)) / np.hypot(dx, dy) ** 3
        self._tree = KDTree(self.line[:, :YAW])

    def project(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The s and d of (n, 2) map points, and the road's yaw at each."""
        near = self._tree.query(points)[1]
        x, y = (points - self.line[near, :YAW]).T
        yaw, curvature = self.line[near, YAW], self.curvature[near]
        ahead, aside = x * np.cos(yaw) + y * np.sin(yaw), y * np.cos(yaw) - x * np.sin(yaw)
        ahead = ahead / np.maximum(1 - curvature * aside, 0.2)
        on_arc = np.clip(ahead, -SPACING, SPACING)  # beyond its ends, the line goes straight on
        return self.s[near] + ahead, aside - curvature * on_arc**2 / 2, yaw + curvature * on_arc
