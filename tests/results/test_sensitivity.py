"""Bounds under hidden confounding, against closed forms and the formulas written out."""

import copy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import warns

X = "x1 + x2 + x3 + x4 + x5 + x6"
OUTCOMES = ["y gaussian", "event binomial", "visits poisson"]


def fitted(small, outcome, options=None, **arguments):
    name, family = outcome.split()
    model = ccf.treatment_effect(
        f"{name} ~ {X}", small, "t", family=family, **options or {}
    )
    return model.fit(**arguments)


@pytest.mark.parametrize("effect", ["ATE", "ATT", "ATC"])
def test_a_binary_outcome_in_strata_has_its_closed_form(small, effect):
    small["g"] = pd.qcut(small.x1, 3, labels=False)
    model = ccf.treatment_effect("event ~ C(g)", small, "t", family="binomial")
    over = {"ATE": small.t >= 0, "ATT": small.t == 1, "ATC": small.t == 0}[effect]

    def mean(arm, strength, side):
        m = small.event.where(small.t == arm).groupby(small.g).transform("mean")
        if side > 0:
            bound = np.minimum(1 - (1 - m) / strength, strength * m)
        else:
            bound = np.maximum(1 - strength * (1 - m), m / strength)
        return small.event.where(small.t == arm, bound)[over].mean()

    table = model.fit(penalty=0).sensitivity([3, 1.2, 1, 40], effect)
    for at, row in table.iterrows():
        expected = [mean(1, at, side) - mean(0, at, -side) for side in (-1, 1)]
        assert_allclose(row[["lower", "upper"]], expected, atol=1e-8)


def test_normal_errors_have_the_sharp_bounds():
    rng, n = np.random.default_rng(0), 40_000
    x, t = rng.normal(size=n), rng.random(n) < 0.4
    result = cc.TreatmentEffect(t + x + 2 * rng.normal(size=n), {"x": x}, t).fit(
        penalty=0
    )
    row, reach = result.sensitivity(2).iloc[0], 1.5 * 2 * norm.pdf(norm.ppf(2 / 3))
    assert_allclose(
        row[["lower", "upper"]] - result.params["ATE"], [-reach, reach], rtol=0.02
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_hc3_allows_for_residuals_that_the_fit_has_shrunk():
    rng, reach = np.random.default_rng(0), 3.75 * norm.pdf(norm.ppf(0.8))
    found = {"plugin": [], "HC3": []}
    for _ in range(60):
        x, t = rng.normal(size=(400, 20)), rng.random(400) < 0.5
        model = cc.TreatmentEffect(x[:, 0] + rng.normal(size=400), x, t)
        for cov_type, rows in found.items():
            rows.append(model.fit(penalty=0, cov_type=cov_type).sensitivity(4).iloc[0])
    plugin, hc3 = (pd.DataFrame(rows).mean() for rows in found.values())
    assert (plugin.upper - plugin.lower) / 2 < 0.96 * reach
    assert_allclose((hc3.upper - hc3.lower) / 2, reach, rtol=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_bound_has_about_the_error_of_the_jackknife():
    rng, n = np.random.default_rng(0), 200
    x, t = rng.normal(size=(n, 8)), rng.random(n) < 0.5
    y = x[:, 0] + rng.normal(size=n)

    def bounds(rows, cov_type):
        model = cc.TreatmentEffect(y[rows], x[rows], t[rows])
        return model.fit(penalty=0, cov_type=cov_type).sensitivity(3).iloc[0]

    left_out = pd.DataFrame([bounds(np.arange(n) != i, "HC3") for i in range(n)])
    errors = left_out[["lower", "upper"]].std(ddof=0) * (n - 1) ** 0.5
    whole = bounds(slice(None), "HC3")
    reaches = [whole.lower - whole.ci_lower, whole.ci_upper - whole.upper]
    assert_allclose(np.divide(reaches, norm.ppf(0.975)), errors, rtol=0.1)


@pytest.mark.ignore_notes("bounds_past_the_data")
@pytest.mark.parametrize("cov_type", ["plugin", "HC3"])
@pytest.mark.parametrize("options", [{}, {"weights": "wt", "cluster": "site"}])
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_they_start_at_the_usual_result_and_only_widen(
    small, outcome, options, cov_type
):
    result = copy.deepcopy(fitted(small, outcome, options, cov_type=cov_type))
    for effect in ("ATE", "ATT"):
        table, usual = (
            result.sensitivity(np.geomspace(1, 50, 200), effect),
            result.effects(effect),
        )
        assert_allclose(
            table.iloc[0],
            usual[["estimate", "estimate", "ci_lower", "ci_upper"]].iloc[0],
        )
        assert (table.diff().iloc[1:] * [-1, 1, -1, 1] >= -1e-12).all(axis=None)
        assert_allclose(
            result.sensitivity(table.index[77], effect).iloc[0, :2], table.iloc[77, :2]
        )
        points = result.tipping_point(effect)
        side = "lower" if usual.estimate.item() > 0 else "upper"
        for point, column in zip(points, (side, f"ci_{side}"), strict=True):
            if 1 < point < np.inf:
                around = result.sensitivity([point - 1e-6, point + 1e-6], effect)[
                    column
                ]
                assert around.prod() < 0
        assert (points["interval"] == 1) == (usual.p_value.item() > 0.05)


def test_a_binary_bound_is_the_running_extreme_of_the_formula(small):
    result = fitted(small, "event binomial")
    y, t, m = small.event, small.t, result.outcome[0].fittedvalues
    w, strengths, found = result.weights("ATT") * (1 - t), np.linspace(1, 6, 3000), []
    y, t, m, w = (v.to_numpy() for v in (y, t, m, w))
    for at in strengths:
        q = 1.0 * (m > at / (1 + at))
        g = np.maximum(1 - at + at * m, m / at)
        phi = t * g + w * (q + at ** -np.sign(y - q) * (y - q) - g)
        found.append(np.mean(t * y - phi) / t.mean())
    assert np.diff(found).min() < -1e-3
    assert_allclose(
        result.sensitivity(strengths, "ATT").upper,
        np.maximum.accumulate(found),
        atol=1e-3,
    )


@pytest.mark.ignore_notes("bounds_past_the_data")
def test_a_count_is_never_taken_below_zero(small):
    upper = fitted(small, "visits poisson").sensitivity(1000, "ATT").upper.item()
    assert upper <= small.visits[small.t == 1].mean() + 1e-9


@pytest.mark.ignore_notes("bounds_past_the_data")
def test_no_strength_may_be_enough(small):
    result = fitted(
        small.assign(y=small.y + 100 * small.t), "y gaussian", estimand="ATT"
    )
    assert list(result.tipping_point()) == [np.inf, np.inf]
    assert result.plot_sensitivity().axes[0].get_xlim() == (1, 10)
    plt.close("all")


def test_rhc_has_the_published_bounds(rhc_model):
    result = rhc_model.fit(solver="active-set", cv="loo")
    published = [[-0.103, -0.008], [-0.160, 0.050], [-0.233, 0.122]]
    assert_allclose(
        result.sensitivity([1.2, 1.5, 2]).iloc[:, :2], published, atol=0.015
    )
    assert_allclose(result.tipping_point(), [1.24, 1.13], atol=0.03)


@pytest.mark.parametrize("treated", [0, 1])
def test_the_e_value(treated):
    t, y = (
        np.repeat([1, 1, 0, 0], [40, 60, 10, 90]),
        np.repeat([1, 0, 1, 0], [40, 60, 10, 90]),
    )
    result = cc.TreatmentEffect(y, None, t, treated=treated, family="binomial").fit()
    result.remove_data()
    limit = 4 * np.exp(-norm.ppf(0.975) * np.sqrt(0.6 / 40 + 0.9 / 10))
    assert_allclose(
        result.e_value(), [4 + 12**0.5, limit + np.sqrt(limit * (limit - 1))]
    )
    assert result.e_value(alpha=1e-9)["interval"] == 1


def test_what_is_refused(small):
    result = fitted(small, "y gaussian", estimand="ATT")
    for strengths in (0.5, [], np.nan, "2", np.inf):
        with pytest.raises(cc.InputError, match="strengths must be numbers from 1"):
            result.sensitivity(strengths)
    with pytest.raises(cc.InputError, match="ATE needs the fits of arm 1"):
        result.tipping_point("ATE")
    with pytest.raises(cc.InputError, match="E-value is for a risk ratio"):
        result.e_value()
    result.remove_data()
    old = cc.load(Path(__file__).parents[1] / "storage/saved/format1/effect.zip")
    assert old.e_value()["estimate"] > 1
    for without_rows in (result, old):
        with pytest.raises(cc.InputError, match="Fit the model again"):
            without_rows.sensitivity()


def test_bounds_that_the_data_or_the_family_cannot_bear_warn(small):
    with warns("bounds_past_the_data"):
        fitted(small, "y gaussian").sensitivity(100)
    with warns("gaussian_bounds", advises="family='binomial'"):
        fitted(small, "event gaussian").sensitivity()
