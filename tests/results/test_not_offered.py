"""What a kind of result lacks is refused with advice that works."""

import pandas as pd
import pytest
from statsmodels.iolib.summary2 import summary_col

import causalcal as cc
import causalcal.formula.api as ccf

pytestmark = pytest.mark.filterwarnings("ignore::causalcal.DataWarning")
QUESTIONS = {
    "Write result.groups[label].{}(), where the label is one of False, True": lambda d: (
        ccf.subgroup_effects("y ~ a", d, "t", "flag")
    ),
    "treatment='t' and treated='1', leaving 'took' out": lambda d: (
        ccf.instrumented_effect("y ~ a", d.assign(took=d.t * d.flag), "took", "t")
    ),
    "{}() is for the effect of a treatment": lambda d: ccf.population_mean(
        "y ~ a", d.assign(y=d.y[d.t == 1])
    ),
}


@pytest.mark.parametrize("advice", QUESTIONS)
def test_sensitivity_says_where_it_can_be_had(frame, advice):
    result = QUESTIONS[advice](frame).fit(penalty=0)
    for name in ("sensitivity", "tipping_point", "e_value", "plot_sensitivity"):
        with pytest.raises(cc.InputError) as caught:
            getattr(result, name)()
        assert advice.format(name) in str(caught.value)
        assert not hasattr(result, name)
        assert not hasattr(type(result), name)
    with pytest.raises(AttributeError, match="has no attribute 'nonsense'"):
        result.nonsense  # noqa: B018


def test_the_fit_that_is_advised_for_an_instrument_has_its_itt(frame):
    frame["took"] = frame.t * frame.flag
    late = ccf.instrumented_effect("y ~ a", frame, "took", "t").fit(penalty=0)
    itt = ccf.treatment_effect("y ~ a", frame, "t", treated="1").fit(penalty=0)
    assert itt.sensitivity(1)["lower"].item() == pytest.approx(late.params["ITT"])


@pytest.mark.parametrize("model", [ccf.lasso_glm, ccf.propensity_score])
def test_summary_col_says_why_it_cannot_take_a_lasso(frame, model):
    fit = model("t ~ a", frame).fit(penalty=0.01)
    with pytest.raises(cc.InputError, match=r"no valid naive standard.*pd\.concat"):
        summary_col([fit])
    for name in ("bse", "tvalues", "pvalues", "conf_int", "cov_params"):
        assert not hasattr(fit, name)
        assert not hasattr(type(fit), name)
    assert pd.concat({"first": fit.params, "second": fit.params}, axis=1).shape == (
        2,
        2,
    )
