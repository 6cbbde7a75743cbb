"""A built-in town as users describe it: a layout, its control, and who goes where."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

from bsmpc_gym.support.checks import Checked, InputError, Within, choose
from bsmpc_gym.world.road import Speed
from bsmpc_gym.world.town.link import TOWN_SPEED
from bsmpc_gym.world.vehicles import CAR_LENGTH, CAR_WIDTH, Offset, Time

if TYPE_CHECKING:
    from bsmpc_gym.world.town.layouts import Layout

LayoutName = Literal["crossroads", "t-junction", "roundabout", "street", "town"]
Control = Literal["priority", "right-before-left", "lights", "stop", "none", "zebra"]
_AT_JUNCTIONS = ("priority", "right-before-left", "lights", "stop")  # the priority road runs from west to east
CONTROLS: dict[str, tuple[Any, ...]] = {
    "crossroads": _AT_JUNCTIONS,
    "t-junction": _AT_JUNCTIONS,
    "roundabout": ("priority",),
    "street": ("none", "zebra"),
    "town": ("priority",),
}
MAX_ENTRIES = 100
LISTS, RANGES = ("origin", "destination"), ("start", "speed", "depart", "amber_at")
Distance = Annotated[float, Within(0, 1000)]
Slowing = Annotated[float, Within(0.5, 6)]
SLOWING = 1.6  # m/s^2
# The length and width in metres, the range of speeds in shares of the limit or in m/s, and the offset towards the kerb.
SIZES = {"car": (CAR_LENGTH, CAR_WIDTH), "truck": (7.0, 2.3), "cyclist": (1.8, 0.6), "person": (0.5, 0.5)}
LIMIT_SHARES = {"car": (0.8, 1.0), "truck": (0.7, 0.85)}
OWN_SPEEDS = {"cyclist": (4.0, 6.0), "person": (1.0, 1.6)}  # m/s
CYCLIST_OFFSET = 1.0  # m from the lane's centre towards the kerb


class Drawn(Checked):
    """Each episode draws from the lists and the ranges. One value stands for a list or a range of only that."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if name in LISTS and isinstance(value, str):
                object.__setattr__(self, name, (value,))
            elif name in RANGES and isinstance(value, int | float):
                object.__setattr__(self, name, (value, value))
        super().__post_init__()
        for name in RANGES:
            if (bounds := getattr(self, name, None)) and bounds[0] > bounds[1]:
                raise InputError(f"{name} must be [low, high], not {list(bounds)}")


@dataclass(frozen=True)
class Trip(Drawn):
    origin: tuple[str, ...] = ()  # the layout's places; none means any
    destination: tuple[str, ...] = ()  # one that is listed twice is twice as likely
    start: tuple[Distance, Distance] = (0.0, 0.0)  # m along its route
    speed: tuple[Speed, Speed] | None = None  # m/s at the start, which a road user also keeps to; None is its usual


@dataclass(frozen=True)
class User(Trip):
    """One road user or, with ``every``, a stream of them."""

    kind: Literal["car", "truck", "cyclist", "person"] = "car"
    depart: tuple[Time, Time] = (0.0, 0.0)  # s
    every: Annotated[float, Within(1, 3600)] | None = None  # s between two on average; the stream runs from the start
    chance: Annotated[float, Within(0, 1)] = 1.0  # that it is in an episode at all
    blind: bool = False  # it heeds no light, no sign and no right of way, and does not see the ego
    offset: Offset | None = None  # m from its lane's centre towards the kerb
    length: Annotated[float, Within(0.2, 12)] | None = None
    width: Annotated[float, Within(0.2, 3)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.every is not None and any(self.depart):
            raise InputError("depart does not apply to a stream, which runs from the start; leave out depart or every")


@dataclass(frozen=True)
class Town(Drawn):
    layout: LayoutName = "crossroads"
    control: Control | None = None  # None is the first of the layout's `CONTROLS`
    speed_limit: Annotated[float, Within(3, 20)] = TOWN_SPEED
    left_hand: bool = False
    amber_at: tuple[Time, Time] | None = None  # s at which the lights from west to east turn amber; None is any time
    ego: Trip = Trip()
    users: tuple[User, ...] = ()
    slowing: Slowing = SLOWING  # with which drivers slow for a turn; the harder, the later the turn shows

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.control not in (None, *CONTROLS[self.layout]):
            raise InputError(f"the layout {self.layout} takes the control {' or '.join(CONTROLS[self.layout])}")
        if self.amber_at is not None and not self.plan.network.signals:
            raise InputError("amber_at needs lights: a junction with that control, or the town")
        if len(self.users) > MAX_ENTRIES:
            raise InputError(f"{len(self.users)} entries of users are more than the limit of {MAX_ENTRIES}")
        for name, trip in [("ego", self.ego), *((f"users[{index}]", user) for index, user in enumerate(self.users))]:
            try:
                self.ends(trip)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None

    @property
    def plan(self) -> "Layout":
        from bsmpc_gym.world.town.layouts import lay_out  # SciPy is slow to load

        return lay_out(self.layout, self.control or CONTROLS[self.layout][0], self.speed_limit, self.left_hand)

    def ends(self, trip: Trip) -> list[tuple[str, str]]:
        """The origins and destinations that a trip is drawn from."""
        on_foot = getattr(trip, "kind", None) == "person"
        if not (places := self.plan.pavements if on_foot else self.plan.arms):
            raise InputError("people need a layout with a zebra crossing: a street with that control, or the town")
        origins, destinations = (
            [choose("pavement" if on_foot else "arm", name, places) for name in names] or list(places)
            for names in (trip.origin, trip.destination)
        )
        pairs = [(one, other) for one in origins for other in destinations if self.plan.route(one, other)]
        if not pairs:
            raise InputError(f"no route leads from {' or '.join(origins)} to {' or '.join(destinations)}")
        measure = self.plan.length if isinstance(trip, User) else self.plan.egos_length
        if trip.start[1] > (length := min(measure(*pair) for pair in pairs) - 1):
            raise InputError(f"start must be at most {length:.0f} m, where its route ends, not {trip.start[1]:g}")
        return pairs
