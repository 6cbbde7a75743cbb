"""Speed limits, from the traffic signs of any country.

commonroad-io knows only the signs of the country in the file's name, and for some countries no speed limit at all.
It forgets the number of any other sign, so those of an XML file are read here.
"""

import math
import re
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple, TypeAlias

from commonroad.scenario.lanelet import LaneletNetwork
from commonroad.scenario.traffic_sign import TrafficSignIDCountries
from lxml.etree import _Element, strip_elements

from bsmpc_gym.support.checks import InputError

LIMIT_NAMES = ("MAX_SPEED", "MAX_SPEED_ZONE_START")
AUSTRALIAN_LIMIT = "R4-1"  # of AS 1742, which the library lacks


class Sign(NamedTuple):
    number: str  # in its country's catalogue
    value: str  # the first that it shows; empty if none


Signs: TypeAlias = dict[int, list[Sign]]  # by the id of the lanelet on which they hold


def take_signs(root: _Element) -> Signs:
    """Take the signs, and the limits of 2018b, out of a tidied scenario."""
    by_id = {
        sign.get("id"): [
            Sign(part.findtext("trafficSignID", ""), part.findtext("additionalValue", ""))
            for part in sign.findall("trafficSignElement")
        ]
        for sign in root.findall("trafficSign")
    }
    signs = {}
    for lanelet in root.findall("lanelet"):
        own = [sign for link in lanelet.findall("trafficSignRef") for sign in by_id.get(link.get("ref"), ())]
        own += [Sign("274", limit.text or "") for limit in lanelet.findall("speedLimit")]
        signs[int(lanelet.attrib["id"])] = own
    strip_elements(root, "trafficSign", "trafficSignRef", "speedLimit")
    return signs


def network_signs(network: LaneletNetwork) -> Signs:
    """The signs as the library has read them, from protobuf."""
    by_id = {
        sign.traffic_sign_id: [
            Sign(str(part.traffic_sign_element_id.value), str(next(iter(part.additional_values), "")))
            for part in sign.traffic_sign_elements
        ]
        for sign in network.traffic_signs
    }
    return {
        lanelet.lanelet_id: [sign for own_id in lanelet.traffic_signs for sign in by_id.get(own_id, ())]
        for lanelet in network.lanelets
    }


def meanings(signs: Iterable[Sign]) -> set[str]:
    """The names that commonroad-io has for them, such as ``STOP``."""
    return {_catalogue().get(sign.number.upper(), "") for sign in signs}


def speed_limit(signs: Iterable[Sign]) -> float:
    """The lowest limit, in m/s; NaN if there is none."""
    limits = []
    for number, value in (sign for sign in signs if sign.value):
        meaning = _catalogue().get(re.sub(r"^(274(\.1)?)-\d+$", r"\1", number.upper()))  # Germany has 274-60 too
        if meaning is None and value.replace(".", "", 1).isdecimal():
            raise InputError(
                f"traffic sign {number!r} with the value {value!r} is unknown; "
                "give it the number 274 if it is a speed limit, or else remove its value"
            )
        try:
            limits += [float(value)] if meaning in LIMIT_NAMES else []
        except ValueError:
            raise InputError(f"speed limit {value!r} is not a number of m/s") from None
    return min((limit for limit in limits if 0 < limit < math.inf), default=math.nan)


@cache
def _catalogue() -> dict[str, str]:
    """The name of each sign by its number. Where two countries share a number, the speed limit counts."""
    known = [(sign.value.upper(), sign.name) for country in TrafficSignIDCountries.values() for sign in country]
    known.sort(key=lambda pair: pair[1] in LIMIT_NAMES)
    return {number: name for number, name in known if number} | {AUSTRALIAN_LIMIT: LIMIT_NAMES[0]}
