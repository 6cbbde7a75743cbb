"""The built-in scenarios ``sumo-motorway`` and ``sumo-merge``, whose files are made as they are needed."""

import itertools
import math
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from bsmpc_gym.simulators.slots import Sensor
from bsmpc_gym.simulators.sumo.city_simulation import AnyRouteScenario
from bsmpc_gym.simulators.sumo.process import SumoProcess
from bsmpc_gym.simulators.sumo.route import EgoRoute
from bsmpc_gym.simulators.sumo.simulation import SUBLANE
from bsmpc_gym.simulators.sumo.streets import NetFile
from bsmpc_gym.support.checks import Checked, Within
from bsmpc_gym.support.imports import require_extra
from bsmpc_gym.world.conventions import DT, EGO_LENGTH, EGO_WIDTH
from bsmpc_gym.world.goal import UNBOUNDED, Goal
from bsmpc_gym.world.road import MAX_LANES

SPEED_LIMIT = 33.33  # m/s: 120 km/h
LANE_WIDTH = 3.5  # m
TRUCK_SHARE = 0.15
TRUCK_SPEED = 25.0  # m/s: the 90 km/h at which the EU's trucks are limited
RUN_IN = 300.0  # m behind the ego's start, so that cars come up from behind, and ahead of its end
MANNERS = {"polite": "", "pushy": 'lcAssertive="3" lcPushy="0.5"'}  # pushy drivers take a third of the gap

ACCELERATION_LANE = 200.0  # m
STRETCH = 100.0  # m: the ramp, the road from the acceleration lane to the bottleneck, and the bottleneck
STANDING_SPACING, HEADWAY = 7.0, 1.0  # m between the fronts of standing cars, and s: from SUMO's minGap and tau
SETTLING = 10.0  # s for which the queue runs before the ego departs

OPTIONS = {"net-file": ("net.xml",), "route-files": ("routes.xml",), "lateral-resolution": SUBLANE}

# SUMO's own driver wants the speed limit as the agents do, and does not dawdle.
EGO_TYPE = f'<vType id="ego" length="{EGO_LENGTH}" width="{EGO_WIDTH}" speedFactor="1" speedDev="0" sigma="0"/>'

MOTORWAY_ROUTES = """<routes>
    <vType id="car" length="4.5" width="1.8" speedFactor="normc(0.95,0.1,0.7,1.2)" {manners}/>
    <vType id="truck" vClass="truck" length="12" width="2.5" maxSpeed="{truck_speed}"
           speedFactor="normc(0.72,0.04,0.62,0.8)" {manners}/>
    {ego_type}
    <route id="along" edges="motorway"/>
    <flow id="car" type="car" route="along" period="exp({cars})" departLane="free" departSpeed="avg"/>
    <flow id="truck" type="truck" route="along" period="exp({trucks})" departLane="first" departSpeed="avg"/>
    <vehicle id="ego" type="ego" route="along" depart="{depart}" departLane="random" departPos="{run_in}"
             departSpeed="avg"/>
</routes>"""

MERGE_ROUTES = """<routes>
    <vType id="car" length="4.5" width="1.8" speedFactor="normc(1,0.05,0.9,1.1)"/>
    {ego_type}
    {queue}
    <vehicle id="ego" type="ego" depart="{depart}" departPos="random" departSpeed="{speed}">
        <route edges="ramp beside beyond"/>
    </vehicle>
</routes>"""


@dataclass(frozen=True)
class Motorway(Checked):
    traffic: Literal["polite", "pushy"] = "polite"
    lanes: Annotated[int, Within(1, MAX_LANES)] = 3
    flow: Annotated[float, Within(1, 2000)] = 1200.0  # vehicles an hour in each lane
    duration: Annotated[float, Within(DT, 3600)] = 60.0  # s

    def routes(self) -> str:
        """The traffic starts so long before the ego that no ego at the limit gets to its head."""
        per_second, slowest = self.flow * self.lanes / 3600, 0.65 * SPEED_LIMIT
        return MOTORWAY_ROUTES.format(
            manners=MANNERS[self.traffic],
            truck_speed=TRUCK_SPEED,
            ego_type=EGO_TYPE,
            cars=(1 - TRUCK_SHARE) * per_second,
            trucks=TRUCK_SHARE * per_second,
            depart=round((2 * RUN_IN + (SPEED_LIMIT - slowest) * self._planned) / slowest),
            run_in=RUN_IN,
        )

    def network(self) -> str:
        nodes = {"start": (0, 0), "end": (2 * RUN_IN + 1.2 * SPEED_LIMIT * self._planned, 0)}
        return _network(nodes, {"motorway": ("start", "end", self.lanes, SPEED_LIMIT)})

    def goal(self, route: EgoRoute) -> Goal | None:
        return None

    @property
    def _planned(self) -> float:
        """Seconds that the road is built for. A shorter episode is the beginning of the usual one."""
        return max(self.duration, Motorway.duration)


@dataclass(frozen=True)
class Merge(Checked):
    """An on-ramp beside a queue, which a stretch with a low speed limit further on holds at ``speed``."""

    speed: Annotated[float, Within(2, 20)] = 7.0  # m/s
    lanes: Annotated[int, Within(1, MAX_LANES - 1)] = 2  # of the main road
    duration: Annotated[float, Within(DT, 600)] = 60.0  # s

    def routes(self) -> str:
        """The road starts full, at the spacing at which SUMO's cars follow, and its queue outlasts the episode."""
        edges, cars = list(self._main_road), []
        for index, (edge, length) in enumerate(self._main_road.items()):
            route = f'<route edges="{" ".join(edges[index:])}"/>'
            count = round(length / (STANDING_SPACING + HEADWAY * self.speed))
            for lane, place in itertools.product(range(self.lanes), reversed(range(count))):
                start = f'departLane="{lane + (edge == "beside")}" departPos="{(place + 0.5) * length / count:.2f}"'
                start += f' departSpeed="{self.speed / 2}"'  # slow enough for SUMO to insert each car at once
                cars.append(f'<vehicle id="{edge}.{lane}.{place}" type="car" depart="0" {start}>{route}</vehicle>')
        return MERGE_ROUTES.format(ego_type=EGO_TYPE, queue="\n".join(cars), depart=SETTLING, speed=self.speed)

    def network(self) -> str:
        joins, ends, slows, end = itertools.accumulate(self._main_road.values())
        nodes = {"a": (0.0, 0.0), "b": (joins, 0.0), "c": (ends, 0.0), "d": (slows, 0.0), "e": (end, 0.0)}
        nodes["r"] = (joins - STRETCH, -(self.lanes + 3) * LANE_WIDTH)
        limit = self.speed + 4  # as in `dense-merge`
        edges = {
            "before": ("a", "b", self.lanes, limit),
            "ramp": ("r", "b", 1, limit),
            "beside": ("b", "c", self.lanes + 1, limit),
            "beyond": ("c", "d", self.lanes, limit),
            "bottleneck": ("d", "e", self.lanes, self.speed),
        }
        links = [("ramp", 0, "beside", 0)]
        for lane in range(self.lanes):
            links += [("before", lane, "beside", lane + 1), ("beside", lane + 1, "beyond", lane)]
        return _network(nodes, edges, links)

    def goal(self, route: EgoRoute) -> Goal | None:
        """To be on the main road with the car's whole width."""
        ramp, *main = next(section for section in route.sections if section[0].name == "beside_0")
        inset = (LANE_WIDTH - EGO_WIDTH) / 2
        return Goal(s=(ramp.start, UNBOUNDED), d=(main[0].d - inset, main[-1].d + inset))

    @property
    def _main_road(self) -> dict[str, float]:
        """The length of each edge in metres. A shorter episode is the beginning of the usual one."""
        before = STRETCH + self.speed * (SETTLING + max(self.duration, Merge.duration))
        return {"before": before, "beside": ACCELERATION_LANE, "beyond": STRETCH, "bottleneck": STRETCH}


def _network(
    nodes: Mapping[str, tuple[float, float]],
    edges: Mapping[str, tuple[str, str, int, float]],
    links: Sequence[tuple[str, int, str, int]] = (),
) -> str:
    """The net file of nodes at x and y; edges with their ends, lanes and limit; and links from lane to lane."""
    import sumo

    edge = '<edge id="{}" from="{}" to="{}" numLanes="{}" speed="{}" width="{}" length="{:.0f}"/>'
    link = '<connection from="{}" fromLane="{}" to="{}" toLane="{}"/>'
    parts = {
        "node": [f'<node id="{name}" x="{x:.0f}" y="{y:.0f}"/>' for name, (x, y) in nodes.items()],
        "edge": [
            edge.format(name, *values, LANE_WIDTH, math.dist(nodes[values[0]], nodes[values[1]]))
            for name, values in edges.items()
        ],
        "connection": [link.format(*values) for values in links],
    }
    command = [str(Path(sumo.SUMO_HOME, "bin", "netconvert")), "--no-internal-links", "-o", "net.xml"]
    with tempfile.TemporaryDirectory(prefix="bsmpc-") as folder:
        for kind, elements in parts.items():
            Path(folder, kind).write_text(f"<{kind}s>{''.join(elements)}</{kind}s>", encoding="utf-8")
            command += [f"--{kind}-files", kind]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        network = Path(folder, "net.xml").read_text(encoding="utf-8")
    return network[network.index("<net ") :]  # the heading has the date, which would set two equal studies apart


@dataclass(frozen=True, eq=False)
class BuiltInScenario(AnyRouteScenario):
    layout: Motorway | Merge = field(default_factory=Motorway)

    def with_keywords(self, keywords: Mapping[str, Any]) -> Self:
        self._refuse_keywords(keywords, "duration", "n_lanes")
        layout = replace(self.layout, **{name.removeprefix("n_"): value for name, value in keywords.items()})
        return replace(self.of(self.name, layout, self.sensor), delay=self.delay)

    @classmethod
    def of(cls, name: str, layout: Motorway | Merge, sensor: Sensor) -> Self:
        require_extra("sumo")
        files = {"routes.xml": layout.routes().encode(), "net.xml": layout.network().encode()}
        draft = cls(name=name, duration=layout.duration, sensor=sensor, options=OPTIONS, files=files, layout=layout)
        with closing(SumoProcess()) as process:
            scenario = draft.surveyed(process, NetFile())
        return replace(scenario, goal=layout.goal(scenario.route))
