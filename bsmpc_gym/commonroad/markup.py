"""CommonRoad XML as a tree. commonroad-io skips a mistyped element and takes any number, so both are checked here.

The format's schema cannot do that, as many public files break it in ways that do no harm.
"""

import difflib
import math
import reprlib
from contextlib import suppress
from functools import cache
from importlib.resources import files

from lxml import etree

from bsmpc_gym.support.checks import InputError, choose

VERSIONS = ("2018b", "2020a")
NAMES_OF_2018B = ("obstacle", "role", "speedLimit", "tags", "center")
NUMBERS = {"x", "y", "exact", "intervalStart", "intervalEnd", "length", "width", "radius"}
OPEN_ENDED = {"state", "initialState", "location", "scenarioTags", "signalSeries", "initialSignalState"}


def parse_xml(content: bytes) -> etree._Element:
    """The root of a scenario file, with names as the format spells them. Entities are never expanded or fetched."""
    parser = etree.XMLParser(resolve_entities=False, remove_comments=True, remove_pis=True)
    try:
        root = etree.fromstring(content.lstrip(), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"not valid XML: {' '.join(error.msg.split())}") from None
    if (doctype := root.getroottree().docinfo.internalDTD) is not None and doctype.entities():
        raise InputError("the file declares XML entities, which are never expanded; remove its DOCTYPE")
    if _spell(root.tag) != "commonRoad":
        raise InputError(f"not a CommonRoad scenario, but <{root.tag[:30]}>; for SUMO's files, give the .sumocfg")
    for element in root.iter(etree.Element):
        try:
            _tidy(element)
        except InputError as error:
            raise InputError(f"line {element.sourceline}, <{element.tag}>: {error}") from None
    etree.cleanup_namespaces(root)
    return root


def _tidy(element: etree._Element) -> None:
    element.tag, element.text = tag, text = _spell(element.tag), (element.text or "").strip()
    for name, value in element.items():
        del element.attrib[name]
        element.set(_spell(name), value.strip())
    if tag == "commonRoad":
        element.set("commonRoadVersion", version := element.get("commonRoadVersion", "").lower())
        if version not in VERSIONS:
            raise InputError(f"format version {reprlib.repr(version)} cannot be read, only {' and '.join(VERSIONS)}")
        _number("timeStepSize", element.get("timeStepSize", ""))
    elif tag in NUMBERS:
        number = _number("the value", text)
        if element.getparent().tag == "time":
            if not number.is_integer():
                raise InputError(f"a time step must be a whole number, not {number:g}")
            element.text = str(int(number))
    elif tag in ("role", "laneletType"):
        element.text = choose(tag, text, ("static", "dynamic")) if tag == "role" else _spell(text)
    elif tag in ("adjacentLeft", "adjacentRight"):
        element.set("drivingDir", choose("drivingDir", element.get("drivingDir", ""), ("same", "opposite")))
    elif tag.lower() not in _spellings() and element.getparent().tag not in OPEN_ENDED:
        for close in difflib.get_close_matches(tag.lower(), _spellings(), n=1, cutoff=0.85):
            raise InputError(f"unknown element; did you mean <{_spellings()[close]}>?")


def _number(name: str, text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    raise InputError(f"{name} must be a finite number with a decimal point, not {reprlib.repr(text)}")


def _spell(name: str) -> str:
    """A name without its namespace, in the letter case of the format."""
    name = name.rpartition("}")[2]
    return _spellings().get(name.lower(), name)


@cache
def _spellings() -> dict[str, str]:
    """The names and keywords of the format's schema, by their lower case."""
    schema = etree.XML((files("commonroad.common") / "xml_definition_files/XML_commonRoad_XSD.xsd").read_bytes())
    names = schema.xpath("//*[local-name() = 'element' or local-name() = 'attribute']/@name | //@value")
    return {name.lower(): name for name in map(str, (*names, *NAMES_OF_2018B)) if name[:1].islower()}
