"""A user's terms: plain Python functions of the candidates, which join the list."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bsmpc_gym.planning.maneuvers.candidates import Candidates
from bsmpc_gym.planning.maneuvers.choice import Maneuvers
from bsmpc_gym.planning.maneuvers.terms.listing import NAMES
from bsmpc_gym.support.checks import InputError
from bsmpc_gym.world.conventions import Array, Floats
from bsmpc_gym.world.observation import Observation

FORBIDDEN = 1e30  # stands for infinity in the tables, where costs are subtracted


class FlatCandidates(NamedTuple):
    """What a user's term is given: n candidate maneuvers, each with its path at the steps 0 to N."""

    lane: Array  # (n,) the target lane
    speed: Floats  # (n,) m/s, the target speed
    s: Floats  # (n, N + 1) m
    d: Floats  # (n, N + 1) m
    v: Floats  # (n, N + 1) m/s
    a: Floats  # (n, N + 1) m/s^2


Cost = Callable[[FlatCandidates, Observation], Any]


def name_terms(costs: Sequence[Cost] | Mapping[str, Cost]) -> dict[str, Cost]:
    """Each term under its key, or its function's or class's name. A name that is taken gets a number."""
    if isinstance(costs, str) or not isinstance(costs, Sequence | Mapping):
        raise InputError(f"costs must be a list of functions f(candidates, obs), not {costs!r}")
    named: dict[str, Cost] = {}
    for key, term in costs.items() if isinstance(costs, Mapping) else ((None, term) for term in costs):
        if isinstance(term, type) or not callable(term):
            raise InputError(f"each of the costs must be a function f(candidates, obs), not {term!r}")
        function = getattr(term, "func", term)  # of a functools.partial
        name = stem = str(key or getattr(function, "__name__", type(function).__name__)).strip("<>")
        number = 1
        while name in named or name in NAMES:
            number += 1
            name = f"{stem}_{number}"
        named[name] = term
    return named


def with_own_terms(
    terms: Mapping[str, Cost], maneuvers: Maneuvers, obs: Observation
) -> tuple[Maneuvers, dict[str, Floats]]:
    """The maneuvers with these terms in the costs of all scenarios and in the ego's wishes, and the table of each."""
    if not terms:
        return maneuvers, {}
    flat, shape = _flatten(maneuvers.candidates), maneuvers.common.shape
    tables = {name: _checked(name, term(flat, obs), len(flat.lane)).reshape(shape) for name, term in terms.items()}
    total = np.sum(list(tables.values()), axis=0)
    if np.isinf(total).all():
        warnings.warn(f"the costs {', '.join(terms)} forbid every maneuver, so the ego ignores them", stacklevel=1)
        return maneuvers, tables
    total = np.minimum(total - total.min(), FORBIDDEN)  # lanes are compared by the root, so the best must cost 0
    return maneuvers._replace(common=maneuvers.common + total, wishes=maneuvers.wishes + total), tables


def _flatten(candidates: Candidates) -> FlatCandidates:
    n_targets, n_paces = len(candidates.targets), len(candidates.speeds)
    s, v, a = (np.tile(array.T, (n_targets, 1)) for array in (candidates.s, candidates.v, candidates.a))
    return FlatCandidates(
        lane=np.repeat(candidates.targets["lane"], n_paces),
        speed=np.tile(np.maximum(candidates.speeds, 0.0), n_targets),
        s=s,
        d=candidates.d.T[:, candidates.lateral_step.T].reshape(s.shape),
        v=v,
        a=a,
    )


def _checked(name: str, result: Any, count: int) -> Floats:
    try:
        costs = np.asarray(result, float)
    except (TypeError, ValueError):
        raise InputError(f"the cost {name} must return numbers, not a {type(result).__name__}") from None
    if costs.shape != (count,):
        raise InputError(f"the cost {name} must return one number for each of {count} candidates, not {costs.shape}")
    if not (costs > -np.inf).all():
        raise InputError(f"the cost {name} returned NaN or -inf; inf forbids a maneuver")
    return costs
