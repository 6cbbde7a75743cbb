"""The built-in layouts as networks. Places on the map are complex numbers here, and so are directions."""

import itertools
import math
from functools import cache
from typing import Any, Self

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from bsmpc_gym.world.conventions import EGO_LENGTH, Array
from bsmpc_gym.world.town.course import Course, lay_course
from bsmpc_gym.world.town.network import Network

COMPASS = {"east": 1 + 0j, "north": 1j, "west": -1 + 0j, "south": -1j}
PHASES = ("west-east", "north-south")  # the names of the signals

# In metres.
LANE, ARM, BLOCK = 3.5, 110.0, 130.0  # the last between two of the town's junctions
LAST_STRETCH = 40.0  # of an arm, after which the ego has arrived
JUNCTION, ZEBRA, ROUNDABOUT = 10.0, 4.0, 21.0  # from the middle of each to its stop lines
RING_RADIUS, RING_WIDTH, RING_GAP = 13.0, 5.0, 0.55  # the last in radians, from an arm's axis to where it joins
PAVEMENT, PAVEMENT_LENGTH, PAVEMENT_WIDTH = 5.0, 22.0, 3.0  # from the street's middle, and from the crossing's
WALKING_LIMIT = 3.0  # m/s


class Layout:
    """A network with named places: the ``arms`` at which vehicles come and go, and the ends of its ``pavements``."""

    def __init__(self, network: Network, arms: list[str], pavements: list[str]) -> None:
        self.network, self.arms, self.pavements = network, arms, pavements
        self._routes: dict[tuple[str, str], list[int]] = {}
        self._courses: dict[tuple[str, str], Course] = {}

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_routes": {}, "_courses": {}}

    def route(self, origin: str, destination: str) -> list[int]:
        """Empty if there is none. Nobody comes back to where they set out."""
        if (origin, destination) not in self._routes:
            start, end = self.network.number(f"from {origin}"), self.network.number(f"to {destination}")
            self._routes[origin, destination] = self.network.route(start, [end]) if origin != destination else []
        return self._routes[origin, destination]

    def length(self, origin: str, destination: str) -> float:
        return float(self.network.chart.links["length"][self.route(origin, destination)].sum())

    def egos_length(self, origin: str, destination: str) -> float:
        """To where its centre is when it has arrived, which is short of the map's end."""
        return self.length(origin, destination) - ARM + LAST_STRETCH - EGO_LENGTH / 2

    def course(self, origin: str, destination: str) -> Course:
        if (origin, destination) not in self._courses:
            course = lay_course(self.network, self.route(origin, destination))
            roadway = course.roadway._replace(end=course.roadway.end - ARM + LAST_STRETCH)
            self._courses[origin, destination] = course._replace(roadway=roadway)
        return self._courses[origin, destination]


@cache
def lay_out(name: str, control: str, speed_limit: float, left_hand: bool) -> Layout:
    plan = _Surveyor(speed_limit, -1 if left_hand else 1)
    if name == "town":
        corners = {0j: "lights", BLOCK + 0j: "stop", 1j * BLOCK: "right-before-left", BLOCK * (1 + 1j): "roundabout"}
        for centre, own in corners.items():
            plan.junction(centre, own, list(COMPASS.values()))
        for row in range(2):
            west, south, number = 1j * BLOCK * row, complex(BLOCK * row), f"-{row + 1}"
            plan.zebra(west + BLOCK / 2, number)
            for start, end in ((west, west + BLOCK / 2), (west + BLOCK / 2, west + BLOCK), (south, south + 1j * BLOCK)):
                plan.street(start, end)
            for arm, centre in zip(COMPASS, (west + BLOCK, south + 1j * BLOCK, west, south), strict=True):
                plan.arm(centre, COMPASS[arm], arm + number)
    else:
        arms = {"street": ["west", "east"], "t-junction": ["west", "east", "south"]}.get(name, list(COMPASS))
        if control == "zebra":
            plan.zebra(0j, "")
        else:
            plan.junction(0j, name if name == "roundabout" else control, [COMPASS[arm] for arm in arms])
        for arm in arms:
            plan.arm(0j, COMPASS[arm], arm)
    return plan.finish(left_hand)


class _Surveyor:
    """Collects links. One follows another if it begins where that ends, on the same kind of ground."""

    def __init__(self, speed_limit: float, hand: int) -> None:
        self._limit, self._kerb = speed_limit, -1j * hand  # from a direction of travel to the kerb's side
        self._links: dict[str, dict[str, Any]] = {}
        self._sizes: dict[complex, float] = {}
        self._arms, self._pavements = list[str](), list[str]()

    def junction(self, centre: complex, control: str, arms: list[complex]) -> None:
        self._sizes[centre] = ROUNDABOUT if control == "roundabout" else JUNCTION
        if control == "roundabout":
            return self._roundabout(centre, arms)
        for one, other in itertools.permutations(arms, 2):
            is_main, name = one.imag == 0, f"{centre} {one} to {other}"
            rules: dict[str, Any] = {"rank": int(is_main and control in ("priority", "stop"))}
            rules |= {"stop": control == "stop" and not is_main}
            rules |= {"signal": PHASES[not is_main] if control == "lights" else None}
            rules |= {"oncoming": f"{centre} {other} to {one}" if control == "none" else None}
            self._add(name, _curve(self._gate(centre, one, -1), -one, self._gate(centre, other, 1), other), **rules)

    def zebra(self, centre: complex, number: str) -> None:
        """Across a street from west to east, with a pavement on each side."""
        self._sizes[centre], foot = ZEBRA, {"width": PAVEMENT_WIDTH, "speed_limit": WALKING_LIMIT}
        for way in (1, -1):
            self._add(f"{centre} {way}", [self._gate(centre, -way, -1), self._gate(centre, way, 1)])
            kerbs = [centre - 1j * way * PAVEMENT, centre + 1j * way * PAVEMENT]
            self._add(f"{centre} crossing {way}", kerbs, use="crossing", **foot)
        for side, end in itertools.product(("north", "south"), ("west", "east")):
            kerb, name = centre + PAVEMENT * COMPASS[side], f"{side}-{end}{number}"
            self._pavements.append(name)
            self._add(f"from {name}", [kerb + PAVEMENT_LENGTH * COMPASS[end], kerb], use="footway", **foot)
            self._add(f"to {name}", [kerb, kerb + PAVEMENT_LENGTH * COMPASS[end]], use="footway", **foot)

    def street(self, start: complex, end: complex) -> None:
        for one, other in ((start, end), (end, start)):
            way = (other - one) / abs(other - one)
            ends = [self._gate(one, way, 1), self._gate(other, -way, -1)]
            self._add(f"{one} to {other}", ends, oncoming=f"{other} to {one}")

    def arm(self, centre: complex, way: complex, name: str) -> None:
        self._arms.append(name)
        entry, exit_ = self._gate(centre, way, -1), self._gate(centre, way, 1)
        self._add(f"from {name}", [entry + ARM * way, entry], oncoming=f"to {name}")
        self._add(f"to {name}", [exit_, exit_ + ARM * way], oncoming=f"from {name}")

    def finish(self, left_hand: bool) -> Layout:
        for link in self._links.values():
            link["successors"] = [
                name
                for name, other in self._links.items()
                if abs(other["centre"][0] - link["centre"][-1]) < 1e-6 and ("use" in other) == ("use" in link)
            ]
        links = [
            own | {"centre": np.column_stack([own["centre"].real, own["centre"].imag])} for own in self._links.values()
        ]
        return Layout(Network(links, left_hand), self._arms, self._pavements)

    def _roundabout(self, centre: complex, arms: list[complex]) -> None:
        """Whoever is on the ring has the right of way."""
        turn = -self._kerb.imag  # 1 for anticlockwise

        def ring(arm: complex, first: float, last: float) -> Array:
            return centre + RING_RADIUS * arm * np.exp(1j * turn * np.linspace(first, last, 20))

        for arm in arms:
            past, on = ring(arm, -RING_GAP, RING_GAP), ring(arm, RING_GAP, math.pi / 2 - RING_GAP)
            leaving, joining = 1j * turn * (past[[0, -1]] - centre) / RING_RADIUS
            self._add(f"{centre} past {arm}", past, width=RING_WIDTH, rank=1)
            self._add(f"{centre} on from {arm}", on, width=RING_WIDTH, rank=1)
            widths = np.linspace(LANE, RING_WIDTH, _CURVE_POINTS)
            entry, exit_ = self._gate(centre, arm, -1), self._gate(centre, arm, 1)
            self._add(f"{centre} in from {arm}", _curve(entry, -arm, past[-1], joining), width=widths, rank=0)
            self._add(f"{centre} out to {arm}", _curve(past[0], leaving, exit_, arm), width=widths[::-1], rank=1)

    def _gate(self, centre: complex, arm: complex, outwards: int) -> complex:
        """Where a lane leaves (1) or enters (-1) a junction."""
        return centre + arm * (self._sizes[centre] + outwards * self._kerb * LANE / 2)

    def _add(self, name: str, centre: Any, **fields: Any) -> None:
        self._links[name] = {"id": name, "centre": np.array(centre), "width": LANE, "speed_limit": self._limit} | fields


_CURVE_POINTS = 25


def _curve(start: complex, leaving: complex, end: complex, arriving: complex) -> Array:
    """The cubic that is nearest to a circle's arc."""
    pace = abs(end - start) / math.cos(np.angle(arriving / leaving) / 4) ** 2
    return CubicHermiteSpline([0, 1], [start, end], [pace * leaving, pace * arriving])(np.linspace(0, 1, _CURVE_POINTS))
