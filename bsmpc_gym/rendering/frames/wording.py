"""The plan in words."""

from bsmpc_gym.rendering.frames.frame import DrawnBranch, Frame
from bsmpc_gym.world.conventions import SPEED, D, S
from bsmpc_gym.world.lanes import Lanes, lane_at


def abridge(sentence: str) -> str:
    """A `condition` in fewer letters."""
    return sentence.removeprefix("if ").replace(" keeps ", " → ").replace(" takes ", " → ")


def percent(probability: float) -> str:
    """Rounded, but never to a certainty that is not there."""
    if 0 < probability < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= probability < 1 - 1e-6 else f"{probability:.0%}"


def aim(shown: DrawnBranch, lanes: Lanes) -> str:
    """The branch's maneuver or, if it states none, where it ends."""
    if maneuver := shown.branch.maneuver:
        return f"lane {maneuver.lane}, {maneuver.speed:.0f} m/s"
    end = shown.branch.states[-1]
    return f"lane {lane_at(lanes, end[S], end[D])}, {max(end[SPEED], 0):.0f} m/s"


def condition(shown: DrawnBranch, frame: Frame, lanes: Lanes) -> str:
    """The SV modes that set this branch apart from the others."""
    if frame.plan is not None and frame.plan.fallback:
        return "fail-safe: no valid plan"
    if shown.branch.modes is None or not frame.modes:
        return ""
    clauses = []
    for slot in frame.by_interest():
        live = [mode for mode in frame.notable_modes(slot) if not frame.is_dismissed(mode)]
        answered = sorted({mode.lane for mode in live if shown.answers(mode)})
        if answered and set(answered) != {mode.lane for mode in live}:
            state = frame.snapshot.states[slot]
            verb = "keeps" if answered == [lane_at(lanes, state[S], state[D])] else "takes"
            clauses.append(f"car {frame.snapshot.ids[slot]} {verb} lane {' or '.join(map(str, answered))}")
    if clauses:
        return "if " + ", ".join(clauses)
    return "in the other cases" if len(frame.branches) > 1 else "one answer to all likely modes"
