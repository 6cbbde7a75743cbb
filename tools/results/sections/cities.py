"""Trips through SUMO's cities, beside SUMO's own driver."""

import math
import subprocess
import sys
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from bsmpc_gym.evaluation.report import plots
from bsmpc_gym.evaluation.report.columns import Number
from bsmpc_gym.evaluation.report.document import Plot
from bsmpc_gym.evaluation.report.sample import AGENT, Column, Sample
from bsmpc_gym.simulators.sumo.built_in import EGO_TYPE
from bsmpc_gym.simulators.sumo.inputs import Inputs
from tools.results.claims import tally
from tools.results.pages import Block, Part
from tools.results.run import Run, design, joined, labelled
from tools.results.scores import score_blame

AGENTS = ["bsmpc", "idm", "sumo"]
COUNTS = {
    "Arrived": "arrived",
    "Collisions": "collision",
    "Of those, caused by another": "by_another",
    "Off the road": "off_road",
    "Lines run": "red_lights_run",
}
TRIPS = 13  # in each town
SEED = 31_600  # of the traffic and the routes
DEPART, DURATION = 40, 300  # s: the streets fill before the ego departs
SHORTEST, LONGEST = 150, 400  # m from a trip's start to its end, as the crow flies
TRAFFIC = {"passenger": 60, "bicycle": 6, "pedestrian": 20}  # departures an hour for each km of road
_STREETS = "--no-turnarounds --seed 1 --sidewalks.guess --crossings.guess"


class Town(NamedTuple):
    source: str  # a net file among SUMO's games, or the options of netgenerate
    traffic: float = 1.0  # a factor on `TRAFFIC`
    is_tuned_on: bool = True


TOWNS = {
    "Berlin": Town("DRT/osm.net.xml", 0.3),
    "Brunswick, ring road": Town("fokr_bs_demo/fokr_bs.net.xml.gz", 10.0),
    "Grid with actuated lights": Town(
        f"--grid --grid.number 4 --grid.length 120 -L 2 -j traffic_light --tls.default-type actuated {_STREETS}", 2.0
    ),
    "Random, left-hand traffic": Town(f"--rand --rand.iterations 40 --lefthand -j priority_stop {_STREETS}"),
    "Spider, right before left": Town(
        f"--spider --spider.circle-number 3 --spider.arm-number 5 --spider.omit-center "
        f"-j right_before_left --opposites.guess {_STREETS}"
    ),
    "Brunswick, centre": Town("bs3d/bs.net.xml", 1.0, is_tuned_on=False),
    "Ingolstadt": Town("fkk_in/ingolstadt.net.xml.gz", 2.0, is_tuned_on=False),
    "Random, with priority roads": Town(
        f"--rand --rand.iterations 60 -L 2 --random-lanenumber --random-priority --tls.guess {_STREETS}"
    ),
}


def write_trips(town: Town, folder: Path, seed: int) -> list[str]:
    """Write a configuration with random traffic. Returns scenarios on random routes without U-turns."""
    import sumo

    home, net = Path(sumo.SUMO_HOME), Path(sumo.SUMO_HOME, "tools", "game", town.source)
    folder.mkdir(parents=True, exist_ok=True)

    def call(*command: object) -> None:
        subprocess.run(list(map(str, command)), cwd=folder, check=True, capture_output=True)

    def draw(name: str, *options: object) -> ElementTree.Element:
        call(
            sys.executable,
            home / "tools/randomTrips.py",
            "-n",
            net,
            "-r",
            "drawn.xml",
            "--prefix",
            name,
            "--seed",
            seed,
            "--remove-loops",
            *options,
        )
        return ElementTree.parse(folder / "drawn.xml").getroot()

    if town.source.startswith("--"):
        call(home / "bin/netgenerate", *town.source.split(), "-o", net := folder / "city.net.xml")
        net.write_text("<net " + net.read_text().partition("<net ")[2])  # the heading has the date
    for kind, density in TRAFFIC.items():
        who = ["--pedestrians", "--max-distance", LONGEST] if kind == "pedestrian" else ["--vehicle-class", kind]
        drawn = draw(kind, "-e", DEPART + DURATION, "--insertion-density", town.traffic * density, *who)
        (folder / f"{kind}.xml").write_bytes(ElementTree.tostring(drawn))
    (folder / "ego.xml").write_text(f"<additional>{EGO_TYPE}</additional>")
    files = {"net-file": net, "route-files": ",".join(f"{kind}.xml" for kind in TRAFFIC), "additional-files": "ego.xml"}
    options = "".join(f'<{key} value="{value}"/>' for key, value in files.items())
    (path := folder / f"{folder.name}.sumocfg").write_text(f"<configuration>{options}</configuration>")
    drawn, inputs = draw("ego", "-e", 10 * TRIPS, "--min-distance", SHORTEST, "--max-distance", LONGEST), Inputs()
    inputs.read(net, is_net=True)
    ways = (way for own in inputs.net.connections.values() for way in own)
    u_turns = {(way["from"], way["to"]) for way in ways if way["dir"] in "tT"}
    routes = dict.fromkeys(route.attrib["edges"] for route in drawn.iter("route"))
    return [
        f"{path}:type=ego,depart={DEPART},route={route}"
        for route in routes
        if u_turns.isdisjoint(pairwise(route.split()))
    ]


def cities(run: Run) -> Block:
    samples = []
    for index, (name, town) in enumerate(TOWNS.items()):
        trips = write_trips(town, run.store.folder / f"town-{index}", SEED)[: run.size(TRIPS)]
        sample = run.sample(replace(design(AGENTS, trips, 1, duration=DURATION), score=score_blame))
        samples.append(labelled(sample, town=name + ("" if town.is_tuned_on else " (not tuned on)")))
    every = joined(*samples)
    usual = {row["scenario"]: row["seconds"] for row in every.by("agent")["sumo"].rows if row["arrived"]}
    every = every.having(sumo_seconds=lambda row: usual.get(row["scenario"]) if row["arrived"] else None)
    own, _, sumo = every.by("agent").values()
    shown: dict[str, Column] = {"Trips": lambda sample: str(len(sample))}
    shown |= {heading: _count(key) for heading, key in COUNTS.items()} | {"Time over SUMO's": Number(_time_ratio)}
    finding = (
        f"In {len(TOWNS)} of SUMO's networks, B-SMPC arrives in {tally(own, 'arrived')} trips, and SUMO's driver in "
        f"{sum(sumo['arrived'])}. It collides in {sum(own['collision'])}, leaves the road in {sum(own['off_road'])}, "
        f"runs {sum(own['red_lights_run'])} red lights or stop signs, and takes {_time_ratio(own):.2f} times as long."
    )
    parts: list[Part] = [every.table("", AGENT, shown), own.table("", {"`bsmpc` in": "town"}, shown)]
    for number, row in enumerate(own.where("collision").rows, start=1):
        title = f"{row['town']}: a collision caused by {'another' if row['by_another'] else 'B-SMPC'}"
        parts.append(Plot(f"city-collision-{number}", title, partial(plots.stills, {title: row["still"]})))
    return Block(parts, finding)


def _count(key: str) -> Number:
    return Number(lambda sample: sum(sample[key]), "d")


def _time_ratio(sample: Sample) -> float:
    """Over the trips on which both arrive."""
    both = sample.where("sumo_seconds")
    return sum(both["seconds"]) / sum(both["sumo_seconds"]) if both.rows else math.nan
