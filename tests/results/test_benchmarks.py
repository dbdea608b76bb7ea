"""How strong a confounder each covariate is. The data are simulated."""

import copy

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import causalcal as cc
import causalcal.formula.api as ccf
from studies.benchmarked import draw

pytestmark = [
    pytest.mark.filterwarnings("ignore::causalcal.AdjustmentWarning"),
    pytest.mark.ignore_notes("bounds_past_the_data"),
]


def fit(formula, data, **options):
    return ccf.treatment_effect(formula, data, "t", **options).fit(
        penalty=0, cov_type="HC3"
    )


@pytest.mark.parametrize("kind", ["0/1, in half", "0/1, in a tenth"])
def test_two_values_have_the_largest_factor_on_the_odds(kind):
    data = draw(kind, seed=0, n=20_000)
    with_it, without = (
        smf.logit(formula, data).fit(disp=False).fittedvalues
        for formula in ("t ~ u", "t ~ 1")
    )
    largest = np.exp((with_it - without).abs().max())
    found = fit("y ~ u", data).benchmarks().loc["u", "strength"]
    assert found == pytest.approx(largest, rel=0.03)
    table = fit("y ~ .", data).benchmarks()
    assert list(table.index[:2]) == ["u", "x0"]
    assert table["strength"][2:].max() < 1.05


@pytest.mark.parametrize("kind", ["0/1, in half", "normal", "four levels"])
def test_the_bounds_at_its_strength_hold_the_bias_of_leaving_it_out(kind):
    data = draw(kind, seed=1)
    strength = fit("y ~ .", data).benchmarks().loc["u", "strength"]
    lower = fit("y ~ . - u", data).sensitivity([strength**0.5, strength])["ci_lower"]
    assert lower.iloc[1] < 1 < lower.iloc[0]


def test_a_covariate_counts_once_however_it_is_coded_or_grown():
    data = draw("U-shaped", seed=0, n=2000)[["y", "t", "x0", "u"]]
    assert fit("y ~ x0 + u", data).benchmarks().loc["u", "strength"] < 1.1
    right = fit("y ~ x0 + np.abs(u)", data).benchmarks()["strength"]
    grown = ccf.treatment_effect("y ~ .", data, "t").fit_adaptive()
    for result in (fit("y ~ x0 + bs(u, df=5)", data), grown):
        found = result.benchmarks()["strength"]
        assert dict(found) == pytest.approx(dict(right), rel=0.1)


def test_chance_is_taken_off_a_factor_of_many_levels_and_a_twin_adds_nothing():
    data = draw("normal", seed=2)
    data = data.assign(
        site=pd.Categorical(data.index % 60), twin=2 * data.u + data.x1 / 100
    )
    found = fit("y ~ x0 + u + twin + site", data).benchmarks()["strength"]
    # Uncorrected, 59 idle coefficients in 3,000 rows would give about 1.45.
    assert found["site"] < 1.25
    assert found[["u", "twin"]].max() < 1.1


def test_times_are_powers_of_the_strength():
    result = fit("y ~ x0 + u", draw("normal", seed=0, n=600))
    table, tipping = result.benchmarks("ATT", 0.1), result.tipping_point("ATT", 0.1)
    for name in ("estimate", "interval"):
        powers = table["strength"] ** table[f"times_for_{name}"]
        assert list(powers) == pytest.approx([tipping[name]] * 2)


def test_weights_counts_and_a_sample_of_many_rows_agree():
    cells = pd.MultiIndex.from_product([[0, 1]] * 4).to_frame(
        False, ["a", "b", "t", "y"]
    )
    chance = expit((2 * cells.t - 1) * (np.log(4) * cells.a + 0.4 * cells.b - 3))
    cells["n"] = (10**6 * chance * (1 + cells.y * cells.t)).round()
    counted = fit("y ~ a + b", cells, freq_weights="n", family="binomial").benchmarks()
    rows = cells.loc[cells.index.repeat(3000)].assign(id=range(48_000))
    weighted = fit(
        "y ~ a + b", rows, weights="n", cluster="id", family="binomial"
    ).benchmarks()
    assert list(counted["strength"]) == pytest.approx(
        list(weighted["strength"]), rel=0.01
    )
    assert counted.loc["a", "strength"] > 2


def test_the_plot_marks_the_strongest_unless_the_covariates_are_gone():
    result = fit("y ~ x0 + u", draw("normal", seed=0, n=600))
    (ax,) = result.plot_sensitivity(labels={"u": "Age"}).axes
    strengths = result.benchmarks()["strength"]
    assert [line.get_xdata()[0] for line in ax.lines[1:]] == list(strengths)
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert f"As strong as Age ({strengths['u']:.2f})" in legend
    loaded = copy.deepcopy(result)
    assert len(loaded.plot_sensitivity().axes[0].lines) == 1
    with pytest.raises(
        cc.InputError, match=r"need the covariates.*Fit the model again"
    ):
        loaded.benchmarks()
    plt.close("all")


def test_a_rare_flag_that_fell_in_one_arm_by_chance_has_no_strength():
    data = draw("normal", seed=0, n=600)
    data["flag"] = data.index.isin(data.index[data.t == 0][:4])
    table = ccf.treatment_effect("y ~ u + flag", data, "t").fit().benchmarks()
    assert table.loc["flag", "strength"] == 1
    assert table.loc["flag"].isna().tolist() == [False, True, True]
    data["flag"] = data.index.isin(data.index[data.t == 0][:40])
    with pytest.warns(cc.OverlapWarning):
        result = ccf.treatment_effect("y ~ u + flag", data, "t").fit()
    assert result.benchmarks().loc["flag", "strength"] > 5
