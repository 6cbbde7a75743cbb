"""The plan in words."""

from bsmpc_gym.planning.plan import FAIL_SAFE, Plan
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
    end = shown.branch.states[-1]
    lane, speed, _ = shown.branch.maneuver or (lane_at(lanes, end[S], end[D]), end[SPEED], end[D])
    return "way out: " * shown.branch.way_out + maneuver(lane, speed)


def condition(shown: DrawnBranch, frame: Frame, lanes: Lanes) -> str:
    """The SV modes that set this branch apart from the others. For a way out, those are its hedged modes."""
    if frame.plan is not None and frame.plan.solver == FAIL_SAFE:
        return "fail-safe: no solver answered"
    if shown.branch.modes is None or not frame.modes:
        return ""
    clauses = []
    for slot in frame.by_interest():
        modes = [mode for mode in frame.notable_modes(slot) if frame.is_hedged(mode) == shown.branch.way_out]
        own = sorted({mode.lane for mode in modes if shown.answers(mode)})
        if own and (shown.branch.way_out or set(own) != {mode.lane for mode in modes}):
            state = frame.snapshot.states[slot]
            verb = "keeps" if own == [lane_at(lanes, state[S], state[D])] else "takes"
            clauses.append(f"car {frame.snapshot.ids[slot]} {verb} lane {' or '.join(map(str, own))}")
    if clauses:
        return "if " + ", ".join(clauses)
    if sum(not other.branch.way_out for other in frame.branches) > 1:
        return "in the other cases"
    return "in every answered case" if frame.plan and frame.plan.hedged else "the only branch"


def provenance(plan: Plan) -> list[str]:
    """Which solver answered and how much slack it took, first in full and then in fewer letters."""
    if plan.solver == FAIL_SAFE:
        return ["no solver answered"]
    slack = f"slack {plan.slack:.2f} m"
    if not plan.solver:
        return [slack] if plan.slack else []
    return [f"solver {plan.solver}, {slack}", f"{plan.solver}, {slack}", slack]


def maneuver(lane: int, speed: float) -> str:
    return f"lane {lane}, {max(speed, 0):.0f} m/s"
