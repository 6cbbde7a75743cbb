"""The list of terms. To add one, call it here and name it in `NAMES`; `Plan.costs` then shows it under that name."""

from bsmpc_gym.compiler.compiled import kernel
from bsmpc_gym.planning.maneuvers.candidates import Situation
from bsmpc_gym.planning.maneuvers.terms.goal import goal
from bsmpc_gym.planning.maneuvers.terms.margin import margin
from bsmpc_gym.planning.maneuvers.terms.neighbours import courtesy, follower, gap, headway, passing
from bsmpc_gym.planning.maneuvers.terms.preferences import comfort, keep_right, lane, offset, proposal, speed
from bsmpc_gym.planning.maneuvers.terms.road import lane_end, road
from bsmpc_gym.world.conventions import Floats

WISHES = ("lane", "goal", "keep_right")  # they say which lane the ego wants, whether or not there is room in it
TERMS = (*WISHES, "speed", "offset", "comfort", "gap", "lane_end", "road", "follower", "passing", "proposal", "rules")
MODE_TERMS = (
    "margin",
    "headway",
    "courtesy",
    "crossing",
)  # these count in the scenarios that hold that mode of that SV
NAMES = TERMS + MODE_TERMS
N_WISHES, N_TERMS, N_MODE_TERMS = len(WISHES), len(TERMS), len(MODE_TERMS)
RULES, CROSSING = N_TERMS - 1, N_MODE_TERMS - 1  # the last of each list is priced only in a town


@kernel
def price_terms(tables: Floats, situation: Situation) -> None:
    lane(tables[0], situation)
    goal(tables[1], situation)
    keep_right(tables[2], situation)
    speed(tables[3], situation)
    offset(tables[4], situation)
    comfort(tables[5], situation)
    gap(tables[6], situation)
    lane_end(tables[7], situation)
    road(tables[8], situation)
    follower(tables[9], situation)
    passing(tables[10], situation)
    proposal(tables[11], situation)


@kernel
def price_mode_terms(tables: Floats, situation: Situation, slot: int, index: int) -> None:
    margin(tables[0], situation, slot, index)
    headway(tables[1], situation, slot, index)
    courtesy(tables[2], situation, slot, index)
