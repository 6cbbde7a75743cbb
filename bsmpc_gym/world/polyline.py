"""Lengths along a line of points on the map."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import Floats, X, Y
from bsmpc_gym.world.observation import LARGEST
from bsmpc_gym.world.road import MAX_DISTANCE


def distances(points: Floats) -> Floats:
    """Metres along a polyline to each of its (n, 2) points."""
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))


def points_at(points: Floats, wanted: Iterable[float] | Floats) -> Floats:
    """The (n, 2) points at these distances along a polyline."""
    along = distances(points)
    return np.column_stack([np.interp(np.asarray(wanted), along, points[:, axis]) for axis in (X, Y)])


def checked_points(name: str, given: Any) -> Floats:
    """A user's polyline as (n, 2) points."""
    try:
        points = np.array(given, float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim != 2 or points.shape[1] != 2 or not (np.abs(points) < LARGEST).all():
        raise InputError(f"{name} must be a list of finite points (x, y)")
    if not 0 < distances(points)[-1] <= MAX_DISTANCE:
        raise InputError(f"{name} must be longer than 0 and at most {MAX_DISTANCE / 1000:g} km; are these metres?")
    return points
