"""Rubin's rules against R's mice, and the joint test against what defines it."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from causalcal.inference.estimates import Estimates
from causalcal.inference.rubin import Imputed
from causalcal.results.wald import all_zero_when_pooled

R = json.loads((Path(__file__).parents[1] / "reference" / "followed.json").read_text())[
    "pooling"
]


def imputed(values, covariances, df):
    count = len(values[0])
    names, scales = list("abc")[:count], ["difference"] * count
    return Imputed(
        [
            Estimates(names, np.array(v), np.array(c), np.full(count, df), scales)
            for v, c in zip(values, covariances, strict=True)
        ]
    )


@pytest.mark.parametrize(("key", "df"), [("df_infinite", np.inf), ("df_29", 29.0)])
def test_it_is_mices(key, df):
    each = imputed([[v] for v in R["estimates"]], [[[e**2]] for e in R["errors"]], df)
    found = each.pooled.values, each.pooled.std_err, each.df, each.missing_information
    assert np.ravel(found) == pytest.approx(list(R[key].values()), rel=1e-8)


def test_equal_estimates_add_nothing():
    each = imputed([[0.1]] * 3, [[[4.0]]] * 3, np.inf)
    assert (each.pooled.std_err, each.df, each.missing_information) == (2, np.inf, 0)


def test_the_joint_test_is_an_f_test():
    values = np.random.default_rng(0).normal(1, 0.5, (6, 2))
    found = all_zero_when_pooled(imputed(values, [np.eye(2)] * 6, np.inf))
    odds = 7 / 6 * values.var(axis=0, ddof=1).mean()
    ratio = np.mean(values.mean(axis=0) ** 2) / (1 + odds)
    assert found.pvalue == pytest.approx(
        stats.f.sf(ratio, 2, 4 + 6 * (1 + 0.8 / odds) ** 2)
    )
