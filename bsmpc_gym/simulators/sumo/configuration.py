"""A user's ``.sumocfg`` as a scenario. SUMO gets those of its options that shape the traffic, and no others."""

import logging
import os
import re
import subprocess
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from bsmpc_gym.simulators.slots import Sensor
from bsmpc_gym.simulators.sumo.city import NoJunctionLanesError
from bsmpc_gym.simulators.sumo.city_simulation import AnyRouteScenario
from bsmpc_gym.simulators.sumo.ego import EGO, EgoChoice
from bsmpc_gym.simulators.sumo.inputs import LARGEST_FILE, Inputs, digests
from bsmpc_gym.simulators.sumo.process import SumoProcess
from bsmpc_gym.simulators.sumo.simulation import SUBLANE, SumoScenario
from bsmpc_gym.support.checks import InputError, choose
from bsmpc_gym.support.files import read_bytes
from bsmpc_gym.support.paths import blaming

DURATION = 600.0  # s, unless the ego's route or the simulation ends before
LANE_CHANGE_DURATION = 3.5  # s, as in the sublane model at its usual 1 m/s
REBUILT = "with-junction-lanes.net.xml"
XML_OPTIONS = ("net-file", "route-files", "additional-files", "load-state")
DATA_OPTIONS = ("weight-files", "device.fcd-replay.files", "astar.all-distances", "astar.landmark-distances")
UNWANTED_TOPICS = ("output", "traci_server", "gui_only")
UNWANTED = re.compile(r"(log|\.output|\.file)$|^time-to-teleport")  # options of the other topics


def read_configuration(path: Path, sensor: Sensor, options: Mapping[str, Any]) -> SumoScenario:
    """The ego is the vehicle that the options choose, or else the one with the id ``ego``, or else the first car."""
    for key in options:
        choose("option", key, [*vars(EgoChoice()), *vars(sensor)])
    choice = EgoChoice.from_mapping(options)
    content, inputs = read_bytes(path, LARGEST_FILE), Inputs()
    with closing(SumoProcess()) as process, blaming(path):
        given = process.call("read_options", content, str(process.folder))
        kept = {name: value for topic, name, value in given if not (topic in UNWANTED_TOPICS or UNWANTED.search(name))}
        if _is_on(kept.get("mesosim", "")):
            raise InputError("mesosim gives vehicles no place on a lane; turn it off")
        for name in (*XML_OPTIONS, *DATA_OPTIONS, "phemlight-path"):
            if name in kept:
                files = [_locate(path.resolve().parent, file) for file in kept[name].split(",") if file]
                kept[name] = tuple(
                    inputs.read(file, name == "net-file") if name in XML_OPTIONS else file for file in files
                )
        if choice.route and not choice.ego:
            choice = replace(choice, ego=f"added-{EGO}" if EGO in inputs.departures else EGO)
        elif not options and EGO in inputs.departures:
            choice = EgoChoice(EGO)
        scenario: SumoScenario = AnyRouteScenario(
            name=re.sub(r"\.sumo\.?cfg(\.xml)?$", "", path.name, flags=re.IGNORECASE),
            duration=DURATION,
            sensor=sensor,
            files=inputs.copies,
            digests=digests(
                [path.resolve(), *inputs.paths, *(file for key in DATA_OPTIONS for file in kept.get(key, ()))]
            ),
            options=kept | _gradual_lane_changes(kept, inputs),
            choice=choice,
            due=inputs.departure(choice.ego),
            rules=inputs.rules,
            warns_of_passing=not _is_on(kept.get("lanechange.overtake-right", "")),
        )
        try:
            scenario = scenario.surveyed(process, inputs.net)
        except NoJunctionLanesError:
            scenario = _with_junction_lanes(scenario, process)
    if choice == EgoChoice():
        logging.getLogger("bsmpc_gym").warning(
            "%s has no vehicle with the id 'ego', so the ego is its first car, %r, of those whose route can be driven. "
            "Its road may be empty: %s:depart=T takes the first car after T seconds, and :ego=ID a given one.",
            *(path, scenario.ego_id, path),
        )
    return scenario


def _with_junction_lanes(scenario: SumoScenario, process: SumoProcess) -> SumoScenario:
    """Survey it again, on a copy of its network to which netconvert has added them."""
    import sumo

    given, inputs = ",".join(map(str, scenario.options["net-file"])), Inputs()
    command = [
        str(Path(sumo.SUMO_HOME, "bin", "netconvert")),
        "-s",
        given,
        "--no-internal-links",
        "false",
        "-o",
        REBUILT,
    ]
    if subprocess.run(command, cwd=process.folder, check=False, capture_output=True).returncode:
        raise InputError("the network has no lanes within its junctions, and netconvert cannot add them")
    inputs.read(process.folder / REBUILT, is_net=True)
    files = {**scenario.files, REBUILT: b"<net " + (process.folder / REBUILT).read_bytes().partition(b"<net ")[2]}
    options = {**scenario.options, "net-file": (REBUILT,), "no-internal-links": "false"}
    return replace(scenario, options=options, files=files).surveyed(process, inputs.net)


def _locate(folder: Path, name: str) -> Path:
    """As SUMO reads a file's name in a configuration, which may have variables and escapes. It adds escapes too."""
    return folder / os.path.expanduser(os.path.expandvars(unquote(unquote(name)).strip()))  # noqa: PTH111


def _is_on(value: str) -> bool:
    return value.lower() in ("true", "1", "yes", "on", "x", "t")


def _gradual_lane_changes(given: Mapping[str, str], inputs: Inputs) -> dict[str, float]:
    """By default, SUMO's cars jump from lane to lane, which nothing could predict or avoid."""
    if float(given.get("lateral-resolution", 0)) > 0 or given.get("lanechange.duration", "").strip("0.:"):
        return {}
    return {"lanechange.duration": LANE_CHANGE_DURATION} if inputs.whole_lanes else {"lateral-resolution": SUBLANE}
