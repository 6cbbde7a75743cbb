"""A solver's first guess, from the previous plan."""

from bsmpc_gym.planning.clustering import Branches
from bsmpc_gym.planning.plan import Plan
from bsmpc_gym.planning.problem import Trajectories
from bsmpc_gym.world.conventions import DT, SPEED, S

SIMILAR_SPEED = 1.5  # m/s


def warm_start(sketch: Trajectories, branches: Branches, previous: Plan | None) -> Trajectories:
    """Each branch starts from the previous one with a like maneuver, a step later, or else from its sketch."""
    guess = sketch
    for b, (_, lane, speed, *_) in enumerate(branches.items.tolist()):
        for old in previous.branches if previous else ():
            if old.maneuver and old.maneuver.lane == lane and abs(old.maneuver.speed - max(speed, 0)) < SIMILAR_SPEED:
                if guess is sketch:
                    guess = Trajectories(sketch.states.copy(), sketch.inputs.copy())
                guess.states[b, 1:-1], guess.states[b, -1] = old.states[2:], old.states[-1]
                guess.states[b, -1, S] += DT * old.states[-1, SPEED]
                guess.inputs[b, :-1] = old.inputs[1:]
                break
    return guess
