"""The search for the parameters that predict the vehicles' true positions best."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, get_args, get_type_hints

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from bsmpc_gym.evaluation.fitting.samples import LEVEL, Samples, Watched, require_traffic, sample
from bsmpc_gym.prediction.iaimm import IAIMMKF
from bsmpc_gym.prediction.parameters import Parameters
from bsmpc_gym.world.conventions import Floats

FEWEST_SAMPLES = 200  # of positions 3 s ahead: a minute of one vehicle, and some 15 for each parameter
MOST_ROUNDS = 25  # of the search, which needs about 10 on US101
FLAT = 2e-3  # nats a sample; the search ends with a round that gains less
STRETCHES = (0.25, 0.5, 1, 2, 4, 8, 16, 32)  # of a Newton step, tried in turn
LONGEST_STEP = 1.0  # of a parameter's logit in one round, so that none is thrown onto a bound
DAMPING = 1e-3  # added to the Hessian, for a parameter of which the traffic says nothing
NUDGE = 0.05  # of a parameter's logit, for its derivative: wide enough to step over the filter's thresholds
OUTLIER_DENSITY = 1e-5  # 1/m^2 added to each likelihood, so that a track that jumps cannot decide the fit
ERROR_PRICE = 4.0  # nats for each m of error; the likelihood alone bends the means to suit a few wide misses
DIGITS = 3  # significant ones, in the result

# Where the search starts: between the simulator's drivers and roadside video, and inside every range.
START = Parameters(
    eagerness=1.0,
    jerk_noise=3.0,
    target_speed_noise=0.1,
    lateral_jerk_noise=1.0,
    kept_offset=0.5,
    following=1.0,
    spacing=0.05,
    anticipation=0.5,
    yielding=0.5,
)
_ALONE = (
    "eagerness",
    "jerk_noise",
    "target_speed_noise",
    "speed_noise",
    "lateral_jerk_noise",
    "lateral_speed_noise",
    "kept_offset",
)
_TOGETHER = ("following", "sight", "spacing", "time_gap", "anticipation", "yielding")


def fit(episodes: Sequence[Watched], interaction: bool, on_round: Callable[[float], None]) -> tuple[Parameters, bool]:
    """The best parameters, with ``spread`` then set so that the 90 % region holds 90 %; and whether it settled.

    ``on_round`` gets the mean loss after each round.
    """
    require_traffic(episodes, FEWEST_SAMPLES, "fit")
    names = _ALONE + _TOGETHER if interaction else _ALONE
    hints = get_type_hints(Parameters, include_extras=True)
    low, high = np.transpose([get_args(hints[name])[1] for name in names])
    base = replace(START, interaction=True) if interaction else Parameters(interaction=False)

    def parameters(logits: Floats) -> Parameters:
        return replace(base, **dict(zip(names, low + (high - low) * expit(logits), strict=True)))

    def losses(logits: Floats) -> Floats:
        return _losses(sample(IAIMMKF(parameters=parameters(logits)), episodes))

    start = logit(([getattr(START, name) for name in names] - low) / (high - low))
    logits, settled = _descend(losses, start, on_round)
    found = parameters(logits)
    rounded: dict[str, Any] = {name: _rounded(getattr(found, name)) for name in names}
    found = replace(found, **rounded)
    spread = _calibrate(sample(IAIMMKF(parameters=found), episodes), *get_args(hints["spread"])[1])
    return replace(found, spread=_rounded(spread)), settled


def _descend(losses: Callable[[Floats], Floats], x: Floats, on_round: Callable[[float], None]) -> tuple[Floats, bool]:
    """The method of Berndt, Hall, Hall and Hausman: Newton's, with the samples' gradients for a Hessian.

    Far from the optimum that Hessian is much too steep, so each step is stretched for as long as that helps.
    """
    here = losses(x)
    for _ in range(MOST_ROUNDS):
        slopes = np.array([losses(x + nudge) - here for nudge in NUDGE * np.eye(len(x))]) / NUDGE
        newton = -np.linalg.solve(slopes @ slopes.T / len(here) + DAMPING * np.eye(len(x)), slopes.mean(axis=1))
        origin, before = x, here.mean()
        for stretch in STRETCHES:
            moved = origin + np.clip(stretch * newton, -LONGEST_STEP, LONGEST_STEP)
            if (there := losses(moved)).mean() >= here.mean():
                break
            x, here = moved, there
        on_round(here.mean())
        if before - here.mean() < FLAT:
            return x, True
    return x, False


def _losses(samples: Samples) -> Floats:
    """Each sample's negative log-likelihood, plus the price of its error. IAIMM-KF's covariances are diagonal."""
    variances = np.where(samples.probabilities[..., None] > 0, samples.covariances.diagonal(0, 2, 3), 1.0)
    misfits = ((samples.means - samples.truth[:, None]) ** 2 / variances).sum(axis=2)
    densities = np.exp(-misfits / 2) / (2 * np.pi * np.sqrt(variances.prod(axis=2)))
    return ERROR_PRICE * samples.distances() - np.log((samples.probabilities * densities).sum(axis=1) + OUTLIER_DENSITY)


def _calibrate(samples: Samples, narrowest: float, widest: float) -> float:
    @lru_cache
    def excess(spread: float) -> float:
        return samples.coverage(spread) - LEVEL

    if excess(narrowest) > 0 or excess(widest) < 0:
        return narrowest if excess(narrowest) > 0 else widest
    return brentq(excess, narrowest, widest, xtol=0.005)


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")
