"""Whatever reports balance covers the levels that have no column. The data are simulated."""

import copy
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf

# So large that nothing is balanced.
PENALTY = {"propensity": 5, "outcome": 5}
QUESTIONS = {
    "two arms": lambda f, d: ccf.treatment_effect(f"y ~ {f}", d, "t"),
    "lost": lambda f, d: ccf.treatment_effect(
        f"lost ~ {f}", d, "t", missing_outcome="adjust"
    ),
    "arms": lambda f, d: ccf.multi_arm_effect(f"y ~ {f}", d, "arm"),
    "subgroups": lambda f, d: ccf.subgroup_effects(f"y ~ {f}", d, "t", "half"),
    "instrument": lambda f, d: ccf.instrumented_effect(f"y ~ {f}", d, "took", "t"),
    "mean": lambda f, d: ccf.population_mean(f"seen ~ {f}", d),
}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def data():
    """Treatment is likelier at the reference level than at all the others."""
    rng, n = np.random.default_rng(0), 900
    g = rng.choice(list("abcde"), n).astype(object)
    t = rng.random(n) < np.where(g == "a", 0.75, 0.4)
    y = rng.normal(size=n)
    return pd.DataFrame(
        {
            "g": g,
            "flag": rng.random(n) < 0.5,
            "t": t,
            "y": y,
            "lost": np.where(rng.random(n) < 0.1, np.nan, y),
            "seen": np.where(t, y, np.nan),
            "took": t & (rng.random(n) < 0.8),
            "arm": t * rng.integers(1, 3, n),
            "half": np.arange(n) % 2,
        }
    )


def drawn(figure):
    (ax,) = figure.axes
    names = [label.get_text() for label in ax.get_yticklabels()]
    plt.close(figure)
    return pd.Series(ax.lines[2].get_xdata(), names)


@pytest.mark.parametrize("factor", ["g", "C(g, Helmert)"])
@pytest.mark.parametrize("question", QUESTIONS)
def test_the_summary_and_love_plots_have_table_ones_largest(data, question, factor):
    result = QUESTIONS[question](f"{factor} + flag", data).fit(penalty=PENALTY)
    result.remove_data()
    result = copy.deepcopy(result)
    smd = result.table_one()["after"].xs("smd", axis=1, level="statistic").abs()
    largest, usual = smd.max(axis=None), result.balance()
    assert usual["smd_after"].abs().max() < largest - 0.01
    assert list(usual.index.unique("column")) == result.design.names
    whole = result.balance(all_levels=True)
    pd.testing.assert_frame_equal(whole.loc[usual.index], usual)
    assert whole["smd_after"].abs().max() == pytest.approx(largest)
    text = str(result.summary())
    if question == "subgroups":
        printed = re.findall(r"^[01] +\d+/\d+ .* (\S+)$", text, re.M)
        expected = smd.max(axis=1).groupby("subgroup").max()
    else:
        printed, expected = re.findall(r"SMD left: +(\S+)", text), [largest]
    assert printed == [f"{value:.3f}" for value in expected]
    lines = drawn(result.plot_balance())
    assert lines["g: a"] == pytest.approx(largest)
    assert [name for name in lines.index if "flag" in name] == ["flag: True"]
    assert drawn(result.plot_balance(by="covariate"))["g"] == pytest.approx(largest)


def test_a_propensity_score_has_the_reference_levels_means(data):
    fit = ccf.propensity_score("t ~ g", data).fit(penalty=0.1)
    row, own = fit.balance(all_levels=True).loc["g[a]"], data.g == "a"
    after = np.average(own, weights=fit.weights())
    assert_allclose(
        row[["mean_target", "mean_before", "mean_after", "smd_after"]],
        [own.mean(), own[data.t].mean(), after, (after - own.mean()) / own.std(ddof=0)],
    )
    assert list(fit.balance().index) == fit.design.names
    with pytest.raises(cc.InputError, match="all_levels='yes' is not an option"):
        fit.balance(all_levels="yes")


@pytest.mark.parametrize("terms", ["code", "number + C(number)"])
def test_the_plot_by_covariate_has_levels_that_table_one_lacks(data, terms):
    data["code"] = data.g.map({"a": 0, "b": 1, "c": 1})
    data["number"] = data.g.map({"a": 2, "b": 0, "c": 1, "d": 3, "e": 4})
    model = ccf.treatment_effect(f"y ~ {terms}", data, "t", missing="indicator")
    lines = drawn(model.fit(penalty=PENALTY).plot_balance(by="covariate"))
    own = data.g == "a"
    assert_allclose(lines, [own.groupby(data.t).mean().diff()[True] / own.std(ddof=0)])
