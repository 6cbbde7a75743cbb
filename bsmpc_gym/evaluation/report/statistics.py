"""Estimates with 95 % confidence intervals, and paired tests."""

import math
import warnings
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import stats

LEVEL = 0.05
TAIL = LEVEL / 2  # on either side


class Estimate(NamedTuple):
    """A value and its 95 % confidence interval. What the data cannot tell is NaN."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def rate(events: Sequence[bool]) -> Estimate:
    """The share of true values, with Clopper and Pearson's exact interval."""
    return _rate(sum(events), len(events)) if events else Estimate()


@cache
def _rate(count: int, n: int) -> Estimate:
    return Estimate(count / n, *map(float, stats.binomtest(count, n).proportion_ci(1 - LEVEL)))


def mean(values: Sequence[float]) -> Estimate:
    """With Student's interval."""
    if len(values) < 2:
        return Estimate(*values)
    centre, half = float(np.mean(values)), float(stats.t.isf(TAIL, len(values) - 1) * stats.sem(values))
    return Estimate(centre, centre - half, centre + half)


def median(values: Sequence[float]) -> Estimate:
    """With the interval of the sign test. The values may be infinite."""
    if len(values) < 2:
        return Estimate(*values)
    ends = np.array(stats.quantile_test(values).confidence_interval(1 - LEVEL), float)
    return Estimate(float(np.median(values)), *ends.tolist())


def rate_difference(pairs: Sequence[tuple[bool, bool]]) -> Estimate:
    """The first rate minus the second, with Bonett and Price's interval for paired data."""
    n = len(pairs)
    only_first, only_second = sum(a and not b for a, b in pairs), sum(b and not a for a, b in pairs)
    first, second = (only_first + 1) / (n + 2), (only_second + 1) / (n + 2)
    half = float(stats.norm.isf(TAIL)) * math.sqrt((first + second - (first - second) ** 2) / (n + 2))
    return Estimate((only_first - only_second) / n, max(first - second - half, -1.0), min(first - second + half, 1.0))


def mean_ratio(pairs: Sequence[tuple[float, float]]) -> Estimate:
    """The first mean over the second, with the delta method's interval."""
    first, second = mean([a for a, _ in pairs]).value, mean([b for _, b in pairs]).value
    if not second > 0:
        return Estimate()
    ratio = first / second
    return mean([ratio + (a - ratio * b) / second for a, b in pairs])


def rate_test(pairs: Sequence[tuple[float, float]]) -> float:
    """The p-value of McNemar's exact test that two paired rates are equal."""
    higher = [a > b for a, b in pairs if a != b]
    return float(stats.binomtest(sum(higher), len(higher)).pvalue) if higher else 1.0


def mean_test(pairs: Sequence[tuple[float, float]]) -> float:
    """The p-value of the paired t-test, but no less than the chance that all differences share a sign by luck.

    The t-test alone would trust two or three episodes that happen to be alike.
    """
    differences = np.array([a - b for a, b in pairs])
    unequal = np.count_nonzero(np.abs(differences) > 1e-9)
    if unequal < 2:
        return 1.0
    with warnings.catch_warnings(action="ignore"):  # of differences that are all alike
        return max(float(stats.ttest_1samp(differences, 0).pvalue), 0.5 ** int(unequal - 1))


def holm(p_values: Sequence[float]) -> list[float]:
    """The p-values of several tests, raised by Holm's method so that `LEVEL` holds for all of them together."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1).tolist()
