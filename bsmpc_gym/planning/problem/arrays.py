"""The branch problem (eq. 9) as plain arrays: what every solver is given."""

from typing import NamedTuple

from bsmpc_gym.world.conventions import Floats

FAR = 1e4  # a bound this far from the start stands for none: no infinity ever reaches a solver


class Problem(NamedTuple):
    """Find the inputs of B branches, over N steps, that minimise the weighted sum of eq. 7 plus the price of slack.

    Hard constraints, at each step of each branch:

    - the model (`model.euler_step`) from ``start``, with inputs 0 to ``branching_step`` the same in all branches;
    - ``abs(input) <= input_limits`` and ``lower <= state <= upper``.

    Soft constraints. Each metre by which one is missed, at one step, costs its layer's entry in ``prices``:

    - in each layer, ``floors <= (s, d) <= ceilings``, where d is that of either end, ``d +- half_length * heading``;
    - in the first layer and at the last step, ``s + reserve * speed <= stop_line``, which leaves room to brake.

    The layers are uncertainty, clearance, footprint and road. So the problem always has an answer.
    """

    start: Floats  # (6,)
    branching_step: int
    wheelbase: float  # m
    rear_to_centre: float  # m
    half_length: float  # m
    curvature: Floats  # (B, N + 1) 1/m, equal among the branches along the trunk

    branch_weights: Floats  # (B,) pi; less for a way out
    state_weights: Floats  # (6,) the diagonal of R
    input_weights: Floats  # (2,) and of S
    references: Floats  # (B, N + 1, 6)
    input_references: Floats  # (B, N, 2)

    input_limits: Floats  # (2,)
    lower: Floats  # (B, N + 1, 6)
    upper: Floats  # (B, N + 1, 6)

    prices: Floats  # (B, layers) per m
    floors: Floats  # (B, N + 1, layers, 2) m
    ceilings: Floats  # (B, N + 1, layers, 2) m
    reserve: Floats  # (B,) s
    stop_line: Floats  # (B,) m


class Trajectories(NamedTuple):
    """A solver's initial guess. It need not obey the model."""

    states: Floats  # (B, N + 1, 6)
    inputs: Floats  # (B, N, 2)
