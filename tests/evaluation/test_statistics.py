import math

import numpy as np
import pytest
from scipy import stats

from bsmpc_gym.evaluation.report.statistics import mean, mean_difference, mean_ratio, rate, rate_difference


@pytest.mark.parametrize(("count", "n"), [(0, 360), (1, 1), (7, 50), (20, 20)])
def test_rates_agree_with_scipy(count, n):
    expected = stats.binomtest(count, n).proportion_ci()
    assert rate([True] * count + [False] * (n - count)) == pytest.approx((count / n, *expected))


def test_differences_agree_with_the_paired_t_test():
    pairs = np.random.default_rng(0).normal(size=(12, 2))
    assert mean_difference(pairs.tolist())[1:] == pytest.approx(tuple(stats.ttest_rel(*pairs.T).confidence_interval()))


def test_too_little_data_gives_no_interval():
    assert mean([None, 3.0]).value == 3.0
    assert all(map(math.isnan, (*mean([]), *rate([]), *mean_ratio([]), *mean([3.0])[1:])))


def test_paired_intervals_hold_the_truth_19_times_in_20():
    random, rates, ratios = np.random.default_rng(0), [], []
    for _ in range(1000):
        hardness = random.random(200)
        failures = zip(hardness < 0.3, (hardness > 0.15) & (hardness < 0.35), strict=True)
        _, low, high = rate_difference(list(failures))
        rates.append(low <= 0.1 <= high)
        costs = (1 + hardness[:50, None]) * random.uniform(0.5, 1.5, (50, 2)) * [0.6, 1.0]
        _, low, high = mean_ratio(costs.tolist())
        ratios.append(low <= 0.6 <= high)
    assert 0.93 < np.mean(rates) < 0.975
    assert 0.93 < np.mean(ratios) < 0.975
