"""The files that a SUMO configuration reads: which they are, and what they say that TraCI does not tell."""

import gzip
import hashlib
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree
from xml.parsers import expat

from bsmpc_gym.simulators.sumo.streets import NetFile
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.support.files import read_bytes

LARGEST_FILE = 2_000_000_000  # bytes
LINKS = {"include": "href", "rerouter": "file", "variableSpeedSign": "file", "calibrator": "file"}  # to further files
OUTPUTS = ("file", "output", "dest")  # the attributes that name a file to write, unless they are such links
ARRIVAL = ("arrivalLane", "arrivalSpeed")
PLAIN = ("edge", "lane", "junction", "request", "connection")  # the bulk of a net file, which names no file
TELEPORTS = ("timeToTeleport", "timeToTeleportBidi")  # of a vehicle type; no option and no call overrides them


@dataclass
class Rules:
    """What binds a vehicle, as far as only the files tell it. Speeds and times are as they are written."""

    left_hand: bool = False
    arrivals: dict[str, list[str]] = field(default_factory=dict)  # which of `ARRIVAL` a vehicle or a flow has
    closable: dict[str, None] = field(default_factory=dict)  # the lanes and edges that a rerouter closes at some time
    wanted_speeds: dict[str, str] = field(default_factory=dict)  # the desiredMaxSpeed of vehicle types
    class_limits: dict[str, dict[str, str]] = field(default_factory=dict)  # by edge and vehicle class
    lane_limits: dict[str, str] = field(default_factory=dict)  # on those edges, while no sign changes them


class Inputs:
    """Reads XML files. One with outputs or teleports gets a copy without them, for SUMO to read instead."""

    def __init__(self) -> None:
        self.rules, self.net = Rules(), NetFile()
        self.whole_lanes = False  # some vehicle has a lane change model without sublanes
        self.departures: dict[str, str] = {}  # of each single vehicle
        self.copies: dict[str, bytes] = {}
        self.paths: dict[Path, Path] = {}  # of each file, the one that SUMO is to read: itself, or a copy's name
        self._restrictions, self._edge_type = defaultdict[str, dict[str, str]](dict), ""

    def departure(self, vehicle: str | None) -> float:
        """Seconds, from ``3700`` or ``1:01:40``; 0 where the files give no time."""
        parts = reversed(self.departures.get(vehicle or "", "").split(":"))
        try:
            return sum(float(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86_400), strict=False))
        except ValueError:
            return 0.0

    def read(self, path: Path, is_net: bool = False) -> Path:
        """Take note of a file and those that it links to, and return what SUMO is to read."""
        if path in self.paths:
            return self.paths[path]
        self.paths[path], content, needs_copy = path, read_bytes(path, LARGEST_FILE), False

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal needs_copy
            self._note(tag, attributes)
            if is_net:
                self.net.note(tag, attributes)
            if not (is_net and tag in PLAIN):
                needs_copy |= self._mend(path.parent, tag, attributes)

        parser = expat.ParserCreate()
        parser.StartElementHandler = start
        try:
            content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
            parser.Parse(content, True)
        except InputError:
            raise
        except (EOFError, OSError, zlib.error, expat.ExpatError, LookupError, ValueError) as error:
            raise InputError(f"{path} is not valid XML in UTF-8 or in the encoding that it declares: {error}") from None
        if needs_copy:
            root, name = ElementTree.fromstring(content), f"copy-{len(self.copies)}-of-{path.stem}.xml"
            for element in root.iter():
                self._mend(path.parent, element.tag, element.attrib)
            self.paths[path], self.copies[name] = Path(name), ElementTree.tostring(root)
        return self.paths[path]

    def _mend(self, folder: Path, tag: str, attributes: dict[str, str]) -> bool:
        """Make an element's attributes those of a copy, and return whether it takes one."""
        is_output = tag == "param" and re.fullmatch(r"device\..*\.file", attributes.get("key", ""))
        outputs = [key for key in (("value",) if is_output else OUTPUTS) if key in attributes and key != LINKS.get(tag)]
        attributes.update(dict.fromkeys(outputs, "NUL"))
        needs_copy = bool(outputs + [attributes.pop(key) for key in TELEPORTS if key in attributes])
        if tag in LINKS and (linked := folder / attributes.get(LINKS[tag], "")).is_file():
            attributes[LINKS[tag]] = str(self.read(linked.resolve()))
            return needs_copy or attributes[LINKS[tag]] in self.copies
        return needs_copy

    def _note(self, tag: str, attributes: dict[str, str]) -> None:
        rules, name = self.rules, attributes.get("id", "")
        if tag == "net":
            rules.left_hand = attributes.get("lefthand") in ("true", "1")
        elif tag == "type":
            self._edge_type = name
        elif tag == "restriction":
            self._restrictions[self._edge_type][attributes.get("vClass", "")] = attributes.get("speed", "")
        elif tag == "edge" and attributes.get("type") in self._restrictions:  # a network has its types first
            rules.class_limits[name] = self._restrictions[attributes["type"]]
        elif tag == "lane" and name.rpartition("_")[0] in rules.class_limits and "speed" in attributes:
            rules.lane_limits.setdefault(name, attributes["speed"])
        elif tag == "vType":
            self.whole_lanes |= attributes.get("laneChangeModel") in ("LC2013", "DK2008")
            if "desiredMaxSpeed" in attributes:
                rules.wanted_speeds[name] = attributes["desiredMaxSpeed"]
        elif tag in ("vehicle", "trip", "flow"):
            if "depart" in attributes:
                self.departures[name] = attributes["depart"]
            if wishes := [key for key in ARRIVAL if attributes.get(key, "current") != "current"]:
                rules.arrivals[name] = wishes
        elif tag in ("closingReroute", "closingLaneReroute"):
            rules.closable[name] = None


def digests(paths: Iterable[Path]) -> dict[Path, str]:
    return {path: hashlib.sha256(read_bytes(path, LARGEST_FILE)).hexdigest() for path in paths}
