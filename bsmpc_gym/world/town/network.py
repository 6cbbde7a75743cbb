"""The road network: one type for the built-in layouts, CommonRoad, SUMO and a simulator of your own."""

import reprlib
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from bsmpc_gym.support.checks import InputError, convert
from bsmpc_gym.world.conventions import YAW
from bsmpc_gym.world.polyline import distances
from bsmpc_gym.world.town.chart import NONE, draw_chart
from bsmpc_gym.world.town.conflicts import find_conflicts
from bsmpc_gym.world.town.link import OTHER, Link

MAX_LINKS, MAX_LENGTH = 100_000, 5e6  # the latter in metres, of all links together
LANE_CHANGE, ROOM_TO_CHANGE = 10.0, 40.0  # m of detour that a change is worth; double on a link of this length
TIGHTEST_TURN = 0.25  # 1/m, nearly the default car's full lock; a link that is tighter is the last resort
DETOUR = 1000.0  # m that a route would rather drive than take a last resort


class Network:
    """Links, each a `Link` or a dict of its fields. It does not change once it is made.

    Links that cross or merge are found from their centre lines. With ``left_hand``, the rules are mirrored.
    """

    def __init__(self, links: Iterable[Link | Mapping[str, Any]], left_hand: bool = False) -> None:
        given, self.left_hand = list(links), convert("left_hand", left_hand, bool)
        if not 0 < len(given) <= MAX_LINKS:
            raise InputError(f"a network must have 1 to {MAX_LINKS} links, not {len(given)}")
        self.links: tuple[Link, ...] = convert("links", given, tuple[Link, ...])
        if (length := sum(distances(np.asarray(link.centre))[-1] for link in self.links)) > MAX_LENGTH:
            raise InputError(
                f"the lanes are {length / 1e3:.0f} km long in all, above the limit of {MAX_LENGTH / 1e3:g}"
            )
        self.numbers = {link.id: number for number, link in enumerate(self.links)}
        for number, link in enumerate(self.links):
            if self.number(link.id) != number:
                raise InputError(f"two links have the id {reprlib.repr(link.id)}")
            for name in (*link.successors, *(link.gives_way_to or ()), link.left, link.right, link.oncoming):
                self.number(name)
        names = dict.fromkeys(link.signal for link in self.links if link.signal is not None)
        self.signals = {name: number for number, name in enumerate(names)}
        self.chart = draw_chart(self.links, self.numbers, self.signals)
        self.conflicts = find_conflicts(self.links, self.chart, self.left_hand)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def number(self, name: object) -> int:
        """The index of the link with this id; `NONE` for None."""
        if name is not None and name not in self.numbers:
            raise InputError(f"the network has no link {reprlib.repr(name)}")
        return self.numbers.get(name, NONE)

    def successors(self, link: int) -> list[int]:
        """The straightest first."""
        row = self.chart.links[link]
        return self.chart.successors[row["successors_from"] : row["successors_to"]].tolist()

    def length(self, route: list[int]) -> float:
        """Metres from the start of its first link to that of its last, and what its lane changes are worth."""
        return float(sum(self.graph[pair] for pair in pairwise(route)))

    def route(self, start: int, ends: Collection[int], within: Collection[int] | None = None) -> list[int]:
        """The shortest way from a link to any of others, by successors and lane changes; empty if there is none."""
        graph = self.graph
        if within is not None:
            graph = graph.multiply(np.isin(np.arange(len(self.links)), list(within))[None]).tocsr()
            graph.eliminate_zeros()
        (lengths,), (before,) = dijkstra(graph, indices=[start], return_predecessors=True)
        route = [end for end in sorted(ends, key=lengths.__getitem__)[:1] if lengths[end] < np.inf]
        while route and route[-1] != start:
            route.append(int(before[route[-1]]))
        return route[::-1]

    @cached_property
    def graph(self) -> csr_array:
        """The metres from each link to each that it leads to."""
        rows, yaws = self.chart.links, self.chart.points[:, YAW]
        turning = np.abs(np.diff(yaws, append=0.0)) * (np.diff(self.chart.owners, append=NONE) == 0)
        is_tight = np.add.reduceat(turning, rows["first"]) > TIGHTEST_TURN * rows["length"] + 0.5
        tolls, costs = DETOUR * (is_tight | (rows["use"] == OTHER)), {}
        for number, (link, length) in enumerate(zip(self.links, rows["length"].tolist(), strict=True)):
            change = LANE_CHANGE * (1 + (ROOM_TO_CHANGE / length) ** 2)
            for name, cost in [(link.left, change), (link.right, change), *((own, length) for own in link.successors)]:
                if name is not None:
                    costs[number, self.numbers[name]] = cost + tolls[self.numbers[name]]
        return csr_array((list(costs.values()), np.reshape(list(costs), (-1, 2)).T.astype(int)), (len(rows), len(rows)))
