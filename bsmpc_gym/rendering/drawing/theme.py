"""Colours and looks. The plan's are mostly from Okabe and Ito's set, and stay distinct under colour blindness."""

from typing import NamedTuple, TypeAlias

Colour: TypeAlias = tuple[int, int, int]

PAGE = (13, 17, 23)
CARD = (22, 28, 37)
GRID = (44, 53, 66)
TEXT = (232, 237, 243)
MUTED = (148, 160, 177)

VERGE = (20, 27, 33)
ASPHALT = (41, 48, 59)
MARKING = (104, 115, 131)
FOOTWAY = (31, 39, 46)
ROUTE = (46, 62, 84)
RED_LIGHT, AMBER_LIGHT, GREEN_LIGHT = (255, 69, 58), (255, 184, 28), (52, 220, 140)

EGO = (245, 247, 250)
VEHICLE = (124, 138, 159)
CRITICAL = (178, 191, 210)
DRIVEN = (110, 205, 205)  # an SV with an agent of its own
PERSON, CYCLIST = (255, 196, 160), (176, 222, 120)
GLASS = (30, 38, 50)

TRUNK = EGO
SHARED = (164, 175, 192)  # a mode that no branch has to itself
GOAL = (166, 232, 208)
HUMAN = (214, 190, 255)
PROPOSAL = (255, 214, 140)
ALARM = (226, 76, 36)
ASKED = (240, 228, 66)  # an SV that the ego asks for room

WAY_OUT = (204, 121, 167)
BRANCHES = ((86, 180, 233), (230, 159, 0), (0, 158, 115), (140, 110, 255), (240, 228, 66))


class Look(NamedTuple):
    """How an outline is drawn."""

    fill: float = 0.0  # the opacity inside it
    width: float = 0.0  # px, of its line
    ink: float = 1.0  # the line's opacity
    dashes: tuple[float, float] | None = None  # px on and off


SOLID, RING, HEDGED = Look(fill=1), Look(width=1.4), Look(0, 1, 0.8, (3, 3))
KEEP_OUT, OCCUPANCY, AREA, GHOST = (
    Look(0.08, 1.4, 0.8),
    Look(0.05, 1, 0.6, (2, 3)),
    Look(0.16, 1.4, 0.7),
    Look(0.15, 1.6),
)


def mix(colour: Colour, ground: Colour, share: float) -> Colour:
    """``share`` of the colour on the ground."""
    red, green, blue = (round(share * a + (1 - share) * b) for a, b in zip(colour, ground, strict=True))
    return red, green, blue
