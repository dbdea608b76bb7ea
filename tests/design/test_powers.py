"""Raw powers that are nearly collinear."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import causalcal.formula.api as ccf
from tests.notes import warns


def study(degree, seed=0):
    rng = np.random.default_rng(seed)
    year = rng.integers(2000, 2021, 2000)
    bend = np.polynomial.Legendre.basis(degree)((year - 2010) / 10) * 3
    t = rng.random(2000) < expit(0.6 * bend)
    return pd.DataFrame({"year": year, "t": t, "y": t + bend + rng.normal(size=2000)})


def powers(degree, base="year"):
    return "y ~ " + " + ".join(f"I({base}**{k})" for k in range(1, degree + 1))


@pytest.mark.parametrize("options", [{}, {"cv": "loo", "solver": "active-set"}])
@pytest.mark.parametrize("degree", [2, 3])
def test_a_raw_square_or_cube_is_adjusted_for(degree, options):
    data = study(degree)
    result = ccf.treatment_effect(powers(degree), data, "t").fit(**options)
    exact = ccf.treatment_effect(powers(degree, "center(year)"), data, "t").fit(
        penalty=0
    )
    assert result.params["ATE"] == pytest.approx(exact.params["ATE"], abs=0.01)
    assert result.params["ATE"] == pytest.approx(1, abs=0.15)


def test_powers_made_beforehand_with_gaps_or_kept():
    data = study(2)
    data["year"] = data.year.where(data.index % 50 > 0)
    data["square"] = data.year**2
    for options in ({"missing": "indicator"}, {"keep": "square"}, {"keep": "year"}):
        result = ccf.treatment_effect("y ~ .", data, "t", **options).fit()
        assert result.params["ATE"] == pytest.approx(1, abs=0.15)


def test_coefficients_predictions_and_balance_are_those_of_the_raw_columns():
    data = study(3)
    model = ccf.treatment_effect(powers(3), data, "t")
    result, columns = model.fit(), model.design.to_frame()
    assert_allclose(columns.iloc[:, 2], data.year.astype(float) ** 3)
    fit = result.outcome[1]
    assert_allclose(
        fit.params.iloc[0] + columns @ fit.params[1:], fit.fittedvalues, atol=1e-5
    )
    assert_allclose(copy.deepcopy(fit).predict(data), fit.fittedvalues, atol=1e-7)
    assert_allclose(fit.path([fit.penalty]).iloc[0], fit.params, rtol=1e-6)
    weights = result.weights() * data.t
    assert_allclose(
        result.balance()["mean_treated_after"], weights @ columns / weights.sum()
    )


@pytest.mark.filterwarnings("ignore::causalcal.AdjustmentWarning")
@pytest.mark.parametrize("degree", [4, 5])
def test_higher_powers_are_named(degree):
    model = ccf.treatment_effect(powers(degree), study(4), "t")
    with warns("high_powers", names=f"'I(year ** {degree})'", advises="center("):
        model.fit()


@pytest.mark.parametrize(
    "other", ["I(b**2)", "I(b * 2.2)", "I(np.round(b * 2.2))", "I(b + a / 100)"]
)
def test_other_columns_stay_as_they_are(frame, other):
    model = ccf.lasso_glm(f"y ~ b + {other}", frame)
    fit, columns = model.fit(penalty=0.01), model.design.to_frame()
    gradient = (frame.y - fit.fittedvalues) @ columns / columns.std(ddof=0) / 240
    assert gradient.abs().max() == pytest.approx(0.01)


def test_a_square_twice_is_no_higher_power():
    model = ccf.treatment_effect(f"{powers(2)} + I((year - 1990)**2)", study(2), "t")
    assert model.fit().params["ATE"] == pytest.approx(1, abs=0.15)
