"""The imputed values have the distribution that the missing ones had. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import causalcal.formula.api as ccf
from causalcal.imputation.draws import _matched
from causalcal.imputation.regression import Rows, _Normal
from studies import incomplete_cases as cases
from studies.panel_cases import Panel
from tests.notes import warns

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def imputed(data, count=4, formula="y ~ .", **options):
    options |= {"missing": "impute", "imputations": count}
    return ccf.treatment_effect(formula, data, "t", **options).imputed()


def in_gaps(case, name, count=4):
    """The rows that lack a column: as they really were, and as imputed, one under another."""
    frames = case.model(case.data, missing="impute", imputations=count).imputed()
    gaps = case.gaps[name]
    return case.whole[gaps], pd.concat(frame[gaps] for frame in frames)


def slopes(data, name, others):
    x = np.column_stack([np.ones(len(data)), data[others]])
    return np.linalg.lstsq(x, data[name].to_numpy(float), rcond=None)[0]


def test_the_posterior_with_random_intercepts_is_that_of_their_indicators():
    rng = np.random.default_rng(0)
    x, y, weights = rng.normal(size=(40, 3)), rng.normal(size=40), rng.random(40)
    cluster, ridge = rng.integers(5, size=40), rng.random(9)
    found = _Normal(Rows(x, cluster, 6), weights, weights * y, ridge)
    whole = np.column_stack([x, np.eye(6)[cluster]])
    covariance = np.linalg.inv(whole.T * weights @ whole + np.diag(ridge))
    assert_allclose(found.mode, covariance @ (weights * y @ whole))
    assert_allclose(found.variances(), covariance.diagonal())
    draws = np.array([found.deviation(rng) for _ in range(3000)])
    spread = np.sqrt(np.outer(*[covariance.diagonal()] * 2))
    assert_allclose(np.cov(draws.T) / spread, covariance / spread, atol=0.08)


def test_donors_are_the_nearest_and_all_that_are_tied_take_turns():
    rng, cells = np.random.default_rng(0), np.repeat([0.0, 1.0], 100)
    assert set(_matched(cells, np.full(3000, 0.4), rng)) == set(range(100))
    nearest = _matched(np.arange(100.0), np.full(500, 50.2), rng)
    assert set(nearest) == set(range(46, 56))


def test_a_flag_has_its_share_in_each_cell():
    real, drawn = in_gaps(cases.among_flags(0), "ill")
    shares = (rows.groupby(["sex", "t", "y"]).ill.mean() for rows in (drawn, real))
    assert_allclose(*shares, atol=0.07)


def test_an_unordered_factor_keeps_each_levels_outcome_and_treatment():
    real, drawn = in_gaps(cases.unordered_factor(0, 6000), "ward", 2)
    means = (rows.groupby("ward")[["y", "t"]].mean() for rows in (drawn, real))
    assert_allclose(*means, atol=0.15)


def test_numbers_in_c_are_imputed_as_levels():
    case = cases.unordered_factor(0, 400)
    coded = case.data.assign(ward=case.data.ward.map(" abcd".index, "ignore"))
    as_levels = imputed(coded, 2, "y ~ x1 + C(ward)")[0].ward
    as_text = imputed(case.data, 2, "y ~ x1 + ward")[0].ward
    assert as_levels.tolist() == [" abcd".index(label) for label in as_text]


def test_an_ordered_factor_follows_its_order_and_not_the_alphabet():
    case, names = cases.ten_numbers(0, 5000), ["none", "mild", "severe", "critical"]
    stage = pd.cut(case.whole.x0, [-9, -0.5, 0.3, 1.2, 9], labels=names)
    case = cases.Incomplete(case.whole.assign(x0=stage), case.gaps, 1)
    real, drawn = in_gaps(case, "x0", 2)
    assert drawn.x0.dtype == stage.dtype
    assert_allclose(
        *(r.groupby("x0", observed=True).y.mean() for r in (drawn, real)), atol=0.2
    )
    shares = (r.x0.value_counts(normalize=True, sort=False) for r in (drawn, real))
    assert_allclose(*shares, atol=0.04)


def test_each_arm_keeps_its_own_slopes():
    real, drawn = in_gaps(cases.varying_effect(0, 5000), "x0")
    for arm in (0, 1):
        both = (slopes(r[r.t == arm], "y", ["x0", "x1", "x2"]) for r in (drawn, real))
        assert_allclose(*both, atol=0.15)


def test_a_skewed_number_is_right_on_the_log_scale_and_is_one_that_was_seen():
    real, drawn = in_gaps(case := cases.under_a_log(0, 5000), "x0")
    assert drawn.x0.isin(case.data.x0).all()
    logs = (rows.assign(x0=np.log(rows.x0)) for rows in (drawn, real))
    assert_allclose(*(slopes(r, "y", ["x0", "t", "x2"])[1:] for r in logs), atol=0.12)


def test_a_time_to_an_event_informs_its_covariates():
    real, drawn = in_gaps(cases.censored(0, 6000), "x0")
    means = (r.groupby(["died", r.y > 0.5]).x0.mean() for r in (drawn, real))
    assert_allclose(*means, atol=0.13)


@pytest.mark.parametrize("fewest", [50, 10**6])
def test_rows_that_lost_their_outcome_are_imputed_without_it(fewest, monkeypatch):
    """Whether there are enough of them for a model of their own, or not."""
    monkeypatch.setattr("causalcal.imputation.chains._FEWEST_IN_ARM", fewest)
    real, drawn = (r[r.y.isna()] for r in in_gaps(cases.lost_outcomes(0, 8000), "x0"))
    assert_allclose(drawn.x0.std(), real.x0.std(), rtol=0.1)
    assert_allclose(*(slopes(r, "x0", ["x1", "t"]) for r in (drawn, real)), atol=0.15)


def test_clusters_lend_their_level_and_share_what_is_theirs():
    case = cases.survey(0, 2400)
    data = case.data.assign(x3=case.data.x3.mask(case.data.index < 30))
    frames = case.model(data, missing="impute", imputations=4).imputed()
    for frame in frames:
        assert (frame.groupby("site").x3.nunique() == 1).all()
        assert frame.x3[~case.gaps["x3"]].equals(case.whole.x3[~case.gaps["x3"]])
    real, drawn = (
        case.whole[case.gaps["x0"]],
        pd.concat(f[data.x0.isna()] for f in frames),
    )
    means = [rows.groupby("site").x0.mean() for rows in (drawn, real)]
    assert np.std(means[0] - means[1]) < 0.25


def test_the_weights_predict():
    case = cases.survey(0)
    data = case.whole.assign(x2=case.whole.x2.mask(case.gaps["x0"]))
    frame = case.model(data, missing="impute", imputations=2).imputed()[0]
    assert np.std(frame.x2 - case.whole.x2) < 0.1


def test_a_units_covariate_is_imputed_once_and_from_its_trend():
    panel = Panel(units=1500)
    whole = panel.draw(0)
    gaps = whole.unit % 3 == 0
    model = ccf.difference_in_differences(
        panel.formula(),
        whole.assign(x0=whole.x0.mask(gaps)),
        missing="impute",
        imputations=2,
        **panel.options,
    )
    frame = model.imputed()[0][gaps]
    assert (frame.groupby("unit").x0.nunique() == 1).all()
    never = [
        rows[rows.first_treated == 0]
        .pivot_table("y", ["unit", "x0"], "year")
        .reset_index()
        for rows in (frame, whole[gaps])
    ]
    assert_allclose(*(r.x0.corr(r[2016] - r[2011]) for r in never), atol=0.15)


def test_the_parameters_are_drawn_too():
    """With 30 values seen, the mean of 970 imputed ones is as doubtful as that of the 30."""
    rng = np.random.default_rng(0)
    seen = np.arange(1000) < 30
    data = pd.DataFrame({"y": rng.normal(size=1000), "t": np.arange(1000) % 2})
    for values in (rng.normal(size=1000), 2.0 * rng.integers(2, size=1000)):
        frames = imputed(data.assign(x=np.where(seen, values, np.nan)), 30)
        assert 0.1 < np.std([frame.x.mean() for frame in frames]) < 0.35


def test_columns_that_are_missing_together_settle_though_they_determine_each_other():
    case = cases.ten_numbers(0, 2000)
    data = case.data.assign(
        twice=2 * case.data.x0, x5=case.data.x5.mask(case.data.x6 > 1)
    )
    drawn = pd.concat(frame[data.x0.isna()] for frame in imputed(data))
    real = case.whole[case.gaps["x0"]]
    assert_allclose(drawn.x0.corr(drawn.y), real.x0.corr(real.y), atol=0.06)
    assert drawn.x0.corr(drawn.twice) > 0.99


def test_chains_that_are_stuck_warn():
    rng, data = np.random.default_rng(0), cases.ten_numbers(0, 400).whole
    shared = rng.random(400) < expit(-1)
    data = data.assign(
        x0=data.x0.mask(shared | (data.index < 20)),
        twice=(2 * data.x0).mask(shared | (data.index > 380)),
    )
    with warns("chains_unsettled", cycles=30, columns=lambda c: "x0" in c):
        imputed(data, 3)
