import math

import numpy as np
import pytest
from scipy import stats

from bsmpc_gym.evaluation.report.statistics import (
    holm,
    mean,
    mean_ratio,
    mean_test,
    median,
    rate,
    rate_difference,
    rate_test,
)


@pytest.mark.parametrize(("count", "n"), [(0, 360), (1, 1), (7, 50), (20, 20)])
def test_rates_agree_with_scipy(count, n):
    expected = stats.binomtest(count, n).proportion_ci()
    assert rate([True] * count + [False] * (n - count)) == pytest.approx((count / n, *expected))


def test_differences_agree_with_the_paired_t_test():
    pairs = np.random.default_rng(0).normal(size=(12, 2))
    assert mean(pairs @ (1, -1))[1:] == pytest.approx(tuple(stats.ttest_rel(*pairs.T).confidence_interval()))


def test_too_little_data_gives_no_interval():
    assert mean([3.0]).value == 3.0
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


def test_the_paired_tests_agree_with_scipy():
    first, second = np.random.default_rng(0).normal((0, 0.5), 1, (40, 2)).T
    assert mean_test(list(zip(first, second, strict=True))) == pytest.approx(stats.ttest_rel(first, second).pvalue)
    pairs = [(True, False)] * 9 + [(False, True)] * 2 + [(True, True), (False, False)] * 5
    assert rate_test(pairs) == pytest.approx(stats.binomtest(2, 11).pvalue)
    assert rate_test(pairs[11:]) == mean_test([(1.0, 1.0)] * 20) == 1


def test_holm_keeps_false_claims_rare_among_many_comparisons():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    p_values = np.random.default_rng(0).uniform(size=(2000, 15))
    assert np.mean([min(holm(own)) <= 0.05 for own in p_values]) < 0.06 < 0.5 < np.mean(p_values.min(axis=1) <= 0.05)


def test_the_medians_interval_is_that_of_the_sign_test():
    assert median([*range(1, 20), math.inf]) == (10.5, 6, 15)  # the ranks in Conover's table for 20 values
