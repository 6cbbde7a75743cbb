"""Rewriting valid XML that commonroad-io would refuse or silently misread."""

import copy
import itertools

from commonroad.common.common_lanelet import LaneletType
from commonroad.scenario.obstacle import ObstacleType
from lxml.etree import SubElement, _Element, strip_elements

from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.vehicles import MAX_VEHICLES

MAX_LANELETS = 20_000
MAX_STATIC_SHAPES = 20_000

_OBSTACLES = {"obstacle", "staticObstacle", "dynamicObstacle"}
_UNUSED = {  # by the reader and by the official checker alike, so no flaw in them should stop a file
    *("location", "scenarioTags", "intersection", "environmentObstacle", "phantomObstacle"),
    *("userOneWay", "userBidirectional", "initialSignalState", "signalSeries"),
}
_OF_TOWNS = ("trafficLight", "lineMarking")  # nor should these stop a highway


def repair(root: _Element, for_town: bool) -> None:
    """Change a tidied scenario in place, keeping its meaning."""
    for element in root.xpath("//*[@id or @ref]"):
        if not (name := element.get("id", element.get("ref"))).removeprefix("-").isdecimal() or len(name) > 15:
            raise InputError(f"line {element.sourceline}: an id must be a whole number of at most 15 digits")
    _drop_unused(root, for_town)
    _split_shape_groups(root)
    for element in root:
        if element.tag in _OBSTACLES:
            _require(element, "shape/*", "initialState/position", "initialState/time")
            _centre_shape(element)
        elif element.tag == "planningProblem":
            start = ("position", "orientation", "velocity", "time")  # a missing one would read as 0
            _require(element, "goalState/time", *(f"initialState/{name}" for name in start))
            for value in element.findall("goalState/*[exact]"):
                _make_interval(value)
        elif element.tag == "lanelet":
            _require(element, "leftBound/point", "rightBound/point")
            if len(element.findall("leftBound/point")) != len(element.findall("rightBound/point")):
                raise InputError(f"lanelet {element.get('id')}: its two bounds must have as many points")


def _require(element: _Element, *paths: str) -> None:
    if "id" not in element.attrib:
        raise InputError(f"a <{element.tag}> has no id")
    for path in paths:
        if element.find(path) is None:
            raise InputError(f"{element.tag} {element.get('id')} has no {path.removesuffix('/*')}")


def _drop_unused(root: _Element, for_town: bool) -> None:
    lanelets, enums = root.findall("lanelet"), {"laneletType": LaneletType, "type": ObstacleType}
    kinds = {(tag, kind.value.lower()): kind.value for tag, enum in enums.items() for kind in enum}
    if len(lanelets) > MAX_LANELETS:
        raise InputError(f"{len(lanelets)} lanelets are more than the limit of {MAX_LANELETS}")
    for line in root.findall("lanelet/stopLine"):
        line.getparent().extend(line.findall("trafficLightRef") + line.findall("trafficSignRef"))
    strip_elements(root, "stopLine", *_UNUSED, *(() if for_town else _OF_TOWNS))
    for kind in [*root.findall("*/type"), *root.iter("laneletType")]:
        kind.text = kinds.get((kind.tag, kind.text.lower()), "unknown")
    SubElement(root, "scenarioTags")
    root.attrib.update({"benchmarkID": root.get("benchmarkID", "ZAM_Unnamed-1"), "tags": ""})


def _split_shape_groups(root: _Element) -> None:
    """Make an obstacle of several shapes into several obstacles."""
    obstacles = [element for element in root if element.tag in _OBSTACLES]
    moving = [element for element in obstacles if element.find("trajectory") is not None]
    for group, kind, limit in ((moving, "vehicles", MAX_VEHICLES), (obstacles, "obstacles", MAX_STATIC_SHAPES)):
        count = sum(len(element.findall("shape/*")) for element in group)
        if count > limit:
            raise InputError(f"{count} {kind} are more than the limit of {limit}")
    spare_ids = itertools.count(max((int(element.get("id", 0)) for element in root), default=0) + 1)
    for obstacle in obstacles:
        for shape in obstacle.findall("shape"):
            others, shape[:] = shape[1:], shape[:1]
            for other in others:
                part = SubElement(root, obstacle.tag, id=str(next(spare_ids)))
                part.extend(copy.deepcopy(child) for child in obstacle if child is not shape)
                SubElement(part, "shape").append(other)


def _centre_shape(obstacle: _Element) -> None:
    """Add a shape's own centre and orientation to the states, as the checker does. The library ignores them."""
    targets = {
        "center/x": ("position/point/x", "position/*/center/x", "position/polygon/point/x"),
        "center/y": ("position/point/y", "position/*/center/y", "position/polygon/point/y"),
        "orientation": ("orientation/*",),
    }
    for name, paths in targets.items():
        shift = float(obstacle.findtext(f"shape/*/{name}") or 0)
        states = [*obstacle.findall("initialState"), *obstacle.findall("trajectory/state")] if shift else []
        for state, path in itertools.product(states, paths):
            for value in state.findall(path):
                value.text = repr(float(value.text or 0) + shift)


def _make_interval(value: _Element) -> None:
    exact = value.findtext("exact")
    value.clear()
    SubElement(value, "intervalStart").text = SubElement(value, "intervalEnd").text = exact
