"""CommonRoad XML as people save it, checked and tidied into the form that commonroad-io reads correctly."""

from xml.etree.ElementTree import ParseError, tostring

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from bsmpc_gym.world.checks import InputError


def clean_xml(content: bytes) -> bytes:
    """The same scenario as plain XML. Entities are refused, never expanded or fetched."""
    try:
        root = fromstring(content)
    except DefusedXmlException:
        raise InputError("the file declares XML entities, which are never expanded; remove its DOCTYPE") from None
    except ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    return tostring(root)
