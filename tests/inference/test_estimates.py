"""Estimates that no fit made still give tables and ratios."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import causalcal as cc
from causalcal.inference.estimates import Estimates, stack

COVARIANCE = np.array([[0.0004, 0.0001], [0.0001, 0.0009]])
RISKS = Estimates(
    ["low", "high"], np.array([0.2, 0.5]), COVARIANCE, np.array([4.0, 9]), ["mean"] * 2
)


def test_each_estimate_has_its_own_degrees_of_freedom():
    lower, upper = stats.t.interval(0.9, [4, 9], [0.2, 0.5], [0.02, 0.03])
    table = RISKS.table(0.1)
    assert_allclose(table[["ci_lower", "ci_upper"]].T, [lower, upper])


def test_a_ratio_follows_the_delta_method():
    ratio = RISKS.ratio("risk_ratio", "high", "low", odds=False)
    variance = 0.0009 / 0.5**2 + 0.0004 / 0.2**2 - 2 * 0.0001 / (0.2 * 0.5)
    assert_allclose([ratio.values[0], ratio.std_err[0]], [np.log(2.5), variance**0.5])
    assert_allclose(ratio.table(0.05)["estimate"], 2.5)


def test_a_ratio_of_means_that_are_not_positive_is_refused():
    negative = Estimates(RISKS.names, -RISKS.values, COVARIANCE, RISKS.df, RISKS.scales)
    with pytest.raises(cc.InputError, match="needs means above 0"):
        negative.ratio("risk_ratio", "high", "low", odds=False)


def test_stacked_estimates_claim_no_covariance_between_the_parts():
    both = stack([RISKS, RISKS.one("high", "again")])
    assert both.names == ["low", "high", "again"]
    assert_allclose(both.select(["high", "low"]).covariance, COVARIANCE[::-1, ::-1])
    assert np.isnan(both.covariance[:2, 2]).all()
