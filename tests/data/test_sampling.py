"""Covariances from influence values, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from causalcal.data.sampling import Sampling
from causalcal.inference.estimates import ratio_mean


@pytest.mark.parametrize("clustered", [False, True])
def test_a_weighted_mean_has_the_sandwich_error(small, clustered):
    weights = (small.wt / small.wt.sum()).to_numpy()
    cluster = small.site.factorize()[0] if clustered else None
    sampling = Sampling(weights, cluster)
    mean = ratio_mean(small.y.to_numpy(), np.ones(len(small)), weights)
    model = sm.WLS(small.y, np.ones(len(small)), small.wt)
    if clustered:
        expected = model.fit(
            cov_type="cluster", cov_kwds={"groups": cluster}, use_t=True
        )
        assert sampling.df == expected.df_resid_inference
    else:
        expected = model.fit(cov_type="HC0")
        assert sampling.df == np.inf
    assert_allclose(mean.value, expected.params)
    assert_allclose(sampling.std_err(mean.influence), expected.bse)


def test_some_rows_are_a_sample_of_their_own():
    whole = Sampling(np.array([0.1, 0.2, 0.3, 0.4]), np.array([0, 1, 2, 2]))
    part = whole.take(np.array([1, 2, 3]))
    assert_allclose(part.weights, [2 / 9, 3 / 9, 4 / 9])
    assert (part.n_clusters, part.df, part.correction) == (2, 1, 2)


@pytest.mark.parametrize("clusters", [None, 2, 9, 60])
def test_a_covariance_by_blocks_is_the_whole_one(clusters):
    rng = np.random.default_rng(0)
    cluster = clusters and rng.permutation(100) % clusters
    sampling, influence = (
        Sampling(rng.dirichlet(np.ones(100)), cluster),
        rng.normal(size=(3, 100)),
    )
    found = sampling.covariance_by_blocks(lambda rows: influence[:, rows], 7)
    np.testing.assert_allclose(found, sampling.covariance(influence))
