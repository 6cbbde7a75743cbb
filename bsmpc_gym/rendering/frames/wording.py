"""The plan in words."""

from bsmpc_gym.planning.plan import FAIL_SAFE, Plan
from bsmpc_gym.rendering.drawing import theme
from bsmpc_gym.rendering.frames.deeds import STANDING, lane_name
from bsmpc_gym.rendering.frames.frame import MAKES_ROOM, DrawnBranch, DrawnMode, Frame
from bsmpc_gym.world.conventions import Floats, S
from bsmpc_gym.world.goal import UNBOUNDED
from bsmpc_gym.world.town.observation import CAR, KINDS

LISTED_MODES = 8  # of one SV


def listed(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def letter(badge: int) -> str:
    """A to Z, and then AA, AB and so on."""
    return (letter(badge // 26 - 1) if badge >= 26 else "") + chr(ord("A") + badge % 26)


def lead(metres: float) -> str:
    return f"{abs(metres):.0f} m {'behind' if metres < -0.5 else 'ahead'}"


def span(bounds: Floats, unit: str) -> str:
    """A goal's range; nothing if it has no bound."""
    low, high = (f"{round(bound, 1):g}" for bound in bounds)
    if bounds[1] >= UNBOUNDED:
        return f"from {low} {unit}" if bounds[0] > 0 else ""
    if low == high:
        return f"at {low} {unit}"
    return f"{low} to {high} {unit}" if bounds[0] > 0 else f"up to {high} {unit}"


def abridge(sentence: str) -> str:
    """A `condition` in fewer letters."""
    return sentence.removeprefix("if ").replace(" keeps ", " → ").replace(" takes ", " → ")


def percent(probability: float) -> str:
    """Rounded, but never to a certainty that is not there."""
    if 0 < probability < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= probability < 1 - 1e-6 else f"{probability:.0%}"


def aim(shown: DrawnBranch, frame: Frame) -> str:
    """A lane and a target speed or, in a town, what the branch does and the speed at which it ends."""
    deed = shown.deed + ("" if shown.other is None else f" {cars(frame, shown.other)}")
    return "way out: " * shown.branch.way_out + f"{deed or f'lane {shown.lane}'}, {round(shown.speed)} m/s"


def headline(shown: DrawnBranch, frame: Frame) -> str:
    return f"{letter(shown.badge)}  {percent(shown.branch.probability)}  {aim(shown, frame)}"


def condition(shown: DrawnBranch, frame: Frame) -> str:
    """What the SVs do in this branch and not in the others. For a way out, that is its hedged modes."""
    if frame.plan.solver == FAIL_SAFE:
        return "fail-safe: no solver answered"
    clauses = [] if shown.branch.way_out else [_room_clause(shown, frame)]
    answering = {slot for other in frame.branches for slot in other.branch.room_from if not shown.branch.way_out}
    clauses += [_mode_clause(shown, frame, slot) for slot in frame.disputed if slot not in answering]
    if any(clauses):
        return "if " + listed(*clauses)
    if shown.branch.modes is None or not frame.modes:
        return ""
    if sum(not other.branch.way_out for other in frame.branches) > 1:
        return "in the other cases"
    return "in every answered case" if frame.plan.hedged else "the only branch"


def _room_clause(shown: DrawnBranch, frame: Frame) -> str:
    if own := frame.occupied(shown.branch.room_from):
        return f"{cars(frame, *own)} make{'s' * (len(own) == 1)} room"
    others = frame.occupied({slot for other in frame.branches for slot in other.branch.room_from})
    if not others:
        return ""
    return f"{cars(frame, *others)} makes no room" if len(others) == 1 else "nobody makes room"


def _mode_clause(shown: DrawnBranch, frame: Frame, slot: int) -> str:
    modes = [mode for mode in frame.notable_modes(slot) if mode.name != MAKES_ROOM]
    own = [mode for mode in modes if frame.is_meant_for(shown, mode)]
    rest = [mode for mode in modes if not frame.is_meant_for(shown, mode)]
    if not own or all(frame.is_hedged(mode) and not shown.branch.way_out for mode in rest):
        return ""
    if frame.snapshot.town is not None:
        return f"{cars(frame, slot)} {' or '.join(dict.fromkeys(destination(mode, frame) for mode in own))}"
    own_lanes = sorted({mode.lane for mode in own if mode.lane is not None})
    verb = "keeps" if all(mode.keeps_lane for mode in own) else "takes"
    clause = f"{cars(frame, slot)} {verb} lane {' or '.join(map(str, own_lanes))}"
    if len(own_lanes) == 1 and any(mode.lane in own_lanes for mode in rest):
        return f"{clause} at {round(own[0].speed)} m/s"
    return clause


def cars(frame: Frame, *slots: int) -> str:
    if len(frame.occupied(slots)) < len(slots):
        return "an unseen car"
    kind = KINDS[frame.kind_of(slots[0]) or CAR]
    return f"{kind}{'s' * (len(slots) > 1)} " + " and ".join(str(frame.snapshot.ids[slot]) for slot in slots)


def destination(mode: DrawnMode, frame: Frame) -> str:
    """A mode's lane, and its final speed too if another mode of the SV leads to that lane. In a town, what it does."""
    if mode.lane is None:
        deed, others = mode.name.rstrip("'"), mode.name.count("'")
        waits = deed == "stops" and frame.occupied([mode.slot]) and frame.speed_of(mode.slot) < STANDING
        return ("waits" if waits else deed) + f" ({others + 1})" * bool(others)
    if mode.name == MAKES_ROOM:
        return f"lane {mode.lane}, making room"
    alone = sum(other.lane == mode.lane and other.name != MAKES_ROOM for other in frame.modes[mode.slot]) == 1
    return f"lane {mode.lane}" if alone else maneuver(mode.lane, mode.speed, frame)


def odds(mode: DrawnMode, frame: Frame) -> str:
    """Where a mode leads, how likely it is, and what the plan does about it."""
    return listed(f"{destination(mode, frame)}: {percent(mode.probability)}", frame.treatment(mode))


def about_mode(mode: DrawnMode, frame: Frame) -> str:
    return f"{cars(frame, mode.slot)} {'in ' * (mode.lane is not None)}{odds(mode, frame)}"


def about_car(frame: Frame, slot: int) -> list[str]:
    state, (length, width) = frame.snapshot.states[slot], frame.snapshot.sizes[slot]
    belief = frame.plan.beliefs.get(slot)
    return [
        listed(cars(frame, slot), f"{frame.speed_of(slot):.1f} m/s", "critical" * (slot in frame.plan.critical)),
        f"{length:.1f} m by {width:.1f} m, {lead(state[S] - frame.snapshot.ego[S])}",
        "" if belief is None else f"makes room if asked: {percent(belief)}",
        *(odds(mode, frame) for mode in frame.modes.get(slot, [])[:LISTED_MODES]),
    ]


def event(frame: Frame) -> tuple[str, theme.Colour] | None:
    """The gravest thing that is so, if any: something has gone wrong, a shield steps in, or the goal is reached."""
    town = frame.snapshot.town
    events = (
        (frame.snapshot.collision, "COLLISION", theme.ALARM),
        (frame.snapshot.off_road, "OFF THE ROAD", theme.ALARM),
        (frame.plan.fallback, "FAIL-SAFE IS DRIVING", theme.ALARM),
        (
            frame.plan.intervened,
            "SHIELD DRIVES " + "".join(aim(own, frame) for own in frame.branches[:1]),
            theme.PROPOSAL,
        ),
        (town and town.lines_run, "HAS RUN A RED LIGHT OR A STOP SIGN", theme.ALARM),
        (frame.snapshot.goal_reached, "GOAL REACHED", theme.GOAL),
        (town and town.arrived, "ARRIVED", theme.GOAL),
    )
    return next(((text, colour) for holds, text, colour in events if holds), None)


def provenance(plan: Plan) -> list[str]:
    """Which solver answered and how much slack it took, first in full and then in fewer letters."""
    if plan.solver == FAIL_SAFE:
        return ["no solver answered"]
    slack = f"slack {plan.slack:.2f} m"
    if not plan.solver:
        return [slack] if plan.slack else []
    return [f"solver {plan.solver}, {slack}", f"{plan.solver}, {slack}", slack]


def maneuver(lane: int, speed: float, frame: Frame) -> str:
    name = f"lane {lane}" if frame.snapshot.town is None else lane_name(frame.snapshot, lane)
    return f"{name}, {round(speed)} m/s"
