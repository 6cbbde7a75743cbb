"""The search for the parameters that predict the vehicles' true positions best."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, get_args, get_type_hints

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from bsmpc_gym.evaluation.fitting.traffic import Clip, batched, forecast
from bsmpc_gym.evaluation.forecasts import AHEAD, Forecasts
from bsmpc_gym.evaluation.report.document import Table
from bsmpc_gym.prediction.base import Predictor
from bsmpc_gym.prediction.constant_velocity import ConstantVelocity
from bsmpc_gym.prediction.iaimm import IAIMMKF
from bsmpc_gym.prediction.parameters import Parameters
from bsmpc_gym.world.conventions import Floats

LEVEL = 0.9  # the region that is calibrated
MOST_ROUNDS = 25  # of the search, which needs about 10 on US101
FLAT = 2e-3  # nats a sample; the search ends with a round that gains less
STRETCHES = (0.25, 0.5, 1, 2, 4, 8, 16, 32)  # of a Newton step, tried in turn
LONGEST_STEP = 1.0  # of a parameter's logit in one round, so that none is thrown onto a bound
DAMPING = 1e-3  # added to the Hessian, for a parameter of which the traffic says nothing
NUDGE = 0.05  # of a parameter's logit, for its derivative: wide enough to step over the filter's thresholds
OUTLIER_DENSITY = 1e-5  # 1/m^2 added to each likelihood, so that a track that jumps cannot decide the fit
ERROR_PRICE = 4.0  # nats for each m of error; the likelihood alone bends the means to suit a few wide misses
CALIBRATED = 5000  # samples at most that set the spread, which gives a coverage to about half a point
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
_ALONG = ("eagerness", "jerk_noise", "target_speed_noise", "speed_noise")
_ALONE = (*_ALONG, "lateral_jerk_noise", "lateral_speed_noise", "kept_offset")
_TOGETHER = ("following", "sight", "spacing", "time_gap", "anticipation", "yielding")


def fit(clips: Sequence[Clip], interaction: bool, tell: Callable[[str], None]) -> Parameters:
    """The best parameters, with ``spread`` then set so that the 90 % region holds 90 %."""
    names, clips = _ALONE + _TOGETHER if interaction else _ALONE, batched(clips)
    hints = get_type_hints(Parameters, include_extras=True)
    low, high = np.transpose([get_args(hints[name])[1] for name in names])
    base = replace(START, interaction=True) if interaction else Parameters(interaction=False)

    def parameters(logits: Floats) -> Parameters:
        return replace(base, **dict(zip(names, low + (high - low) * expit(logits), strict=True)))

    def losses(logits: Floats) -> Floats:
        return _losses(forecast(IAIMMKF(parameters=parameters(logits)), clips))

    start = logit(([getattr(START, name) for name in names] - low) / (high - low))
    found = parameters(_descend(losses, start, tell))
    rounded: dict[str, Any] = {name: _rounded(getattr(found, name)) for name in names}
    found = replace(found, **rounded)
    spread = _calibrate(forecast(IAIMMKF(parameters=found), clips), *get_args(hints["spread"])[1])
    return replace(found, spread=_rounded(spread))


def accuracy_table(title: str, fitted: Parameters, clips: Sequence[Clip]) -> Table:
    """What fitted parameters are worth, beside constant velocity and with the interaction switched off."""
    predictors: dict[str, Predictor] = {"Constant velocity": ConstantVelocity(), "IAIMM-KF as shipped": IAIMMKF()}
    predictors["Fitted"] = IAIMMKF(parameters=fitted)
    if fitted.interaction:
        predictors["Fitted, interaction off"] = IAIMMKF(parameters=replace(fitted, interaction=False))
    floor, *_ = found = [forecast(predictor, clips) for predictor in predictors.values()]
    rows = [
        {"Predictor": name}
        | {f"{ahead} s, m": f"{error:.2f}" for ahead, error in zip(AHEAD, own.errors(), strict=True)}
        | {"Ratio": f"{own.errors()[-1] / floor.errors()[-1]:.3f}", "In 90 % region": f"{100 * _coverage(own):.1f}"}
        for name, own in zip(predictors, found, strict=True)
    ]
    note = f"Mean errors of the likeliest mode. The ratio is to constant velocity's, at {AHEAD[-1]} s."
    return Table(f"{title}, {len(floor.truth)} samples", rows, note)


def _descend(losses: Callable[[Floats], Floats], x: Floats, tell: Callable[[str], None]) -> Floats:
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
        tell(f"Loss: {here.mean():.4f}")
        if before - here.mean() < FLAT:
            return x
    tell(f"The loss still fell after {MOST_ROUNDS} rounds; these are the best parameters so far.")
    return x


def _losses(samples: Forecasts) -> Floats:
    """Each sample's negative log-likelihood, plus the price of its error. IAIMM-KF's covariances are diagonal."""
    variances = np.where(samples.probabilities[..., None] > 0, samples.covariances.diagonal(0, 2, 3), 1.0)
    misfits = ((samples.means - samples.truth[:, None]) ** 2 / variances).sum(axis=2)
    densities = np.exp(-misfits / 2) / (2 * np.pi * np.sqrt(variances.prod(axis=2)))
    return ERROR_PRICE * samples.distances() - np.log((samples.probabilities * densities).sum(axis=1) + OUTLIER_DENSITY)


def _calibrate(samples: Forecasts, narrowest: float, widest: float) -> float:
    samples = Forecasts._make(part[:: len(part) // CALIBRATED + 1] for part in samples)

    @lru_cache
    def excess(spread: float) -> float:
        return _coverage(samples, spread) - LEVEL

    if excess(narrowest) > 0 or excess(widest) < 0:
        return narrowest if excess(narrowest) > 0 else widest
    return brentq(excess, narrowest, widest, xtol=0.005)


def _coverage(samples: Forecasts, spread: float = 1.0) -> float:
    return float(np.mean(samples.regions(spread) < LEVEL - 1e-9))


def _rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")
