"""A link: one lane from one junction to the next, or one way through a junction."""

from dataclasses import dataclass
from typing import Annotated, Literal, get_args

import numpy as np

from bsmpc_gym.support.checks import Checked, InputError, Within
from bsmpc_gym.world.polyline import checked_points

Use = Literal["road", "crossing", "footway", "other"]  # the last is paved but not for the ego, such as a cycle lane
ROAD, CROSSING, FOOTWAY, OTHER = range(len(get_args(Use)))
TOWN_SPEED = 50 / 3.6  # m/s


@dataclass(frozen=True, eq=False)
class Link(Checked):
    """Other links are named by their ``id``. A signal or a stop sign stands at the link's start."""

    id: object
    centre: object  # (points, 2) x and y, in the direction of travel
    width: object = 3.5  # m: one number, or one for each point
    speed_limit: Annotated[float, Within(0.1, 70)] = TOWN_SPEED
    successors: tuple[object, ...] = ()
    left: object = None  # the link on that side that a car may change to; a solid line makes it None
    right: object = None
    oncoming: object = None  # the link of the oncoming lane, if a car may pass on it
    use: Use = "road"
    signal: object = None  # the name of its traffic light
    stop: bool = False  # whether it has a stop sign
    rank: int | None = None  # it gives way to a higher one, and to the right among equals; None is unknown
    gives_way_to: tuple[object, ...] | None = None  # in place of ``rank``

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "centre", points := checked_points("centre", self.centre))
        try:
            widths = np.broadcast_to(np.asarray(self.width, float), len(points))
        except (TypeError, ValueError):
            widths = np.full(1, np.nan)
        if not ((widths >= 0) & (widths < 100)).all():
            raise InputError("width must be from 0 to 100 m: one number, or one for each point of the centre")
        object.__setattr__(self, "width", widths)
