"""Balance under the weight that each row has in the estimate. The data are simulated."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf


@pytest.mark.parametrize("method", ["rcal", "rml"])
@pytest.mark.parametrize("estimand", ["ATE", "ATT"])
def test_it_is_how_far_a_column_in_the_outcome_would_move_the_estimate(
    small, method, estimand
):
    x = small.filter(regex=r"^x\d")

    def fit(y):
        model = cc.TreatmentEffect(y, x, small.t, weights=small.wt)
        return model.fit(method, penalty={"propensity": 0.05, "outcome": 0.05})

    result, step = fit(small.y), 1e-5
    whole = result.balance(estimand)["smd_whole"]
    assert whole.abs().max() > 0.02
    for name in whole.abs().nlargest(3).index:
        spread = np.sqrt(np.cov(x[name], aweights=small.wt, ddof=0))
        moved = fit(small.y + step * x[name] / spread).params - result.params
        assert moved[estimand] / step == pytest.approx(whole[name], abs=1e-4)


@pytest.mark.parametrize(
    ("outcome", "family"),
    [("y", "gaussian"), ("event", "binomial"), ("visits", "poisson")],
)
def test_an_unpenalized_outcome_model_leaves_none(small, outcome, family):
    model = ccf.treatment_effect(f"{outcome} ~ x1 + x2 + x3", small, "t", family=family)
    result = model.fit("rml", penalty=0)
    table = result.balance()
    assert_allclose(table["smd_whole"], 0, atol=1e-8)
    assert table["smd_after"].abs().max() > 0.01


@pytest.mark.parametrize("by", ["column", "covariate"])
def test_the_love_plot_and_the_report_have_it(frame, by, tmp_path):
    result = ccf.treatment_effect("y ~ a + b", frame, "t").fit("rml")
    lines = {
        line.get_label(): line for line in result.plot_balance(by=by).axes[0].lines
    }
    plt.close("all")
    sizes = result.balance()["smd_whole"].abs()
    drawn = lines["With the outcome model"].get_xdata()
    assert (
        np.isclose(drawn[:, None], sizes[["a", "b"]].to_numpy(), rtol=0.01)
        .any(axis=0)
        .all()
    )
    result.report(path := tmp_path / "report.html")
    largest = sizes.max()
    assert f"column or level was {largest:.2f}." in " ".join(
        path.read_text("utf-8").split()
    )
