"""The overlap plot and Table 1 where outcomes were lost. The data are simulated."""

import copy

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf

LOST = {"missing_outcome": "adjust"}
OBSERVED_LINE = "Outcome", "observed (described below)"
LOST_LINE = "Outcome", "lost (not described)"


@pytest.fixture
def data():
    """The arm c, and the subgroup "full", lose nothing."""
    rng, n = np.random.default_rng(2), 700
    x, site = rng.normal(size=n), rng.choice(["full", "leaky"], n)
    t = 1 * (x + rng.logistic(size=n) > 0)
    arm = np.where(t, rng.choice(["b", "c"], n), "a")
    lost = (rng.random(n) < 0.3) & (arm != "c") & (site == "leaky")
    y = np.where(lost, np.nan, x + rng.normal(size=n))
    return pd.DataFrame({"x": x, "t": t, "arm": arm, "site": site, "y": y})


def assert_draws(figure, expected):
    """`expected` has the scores under each name in the legend."""
    (ax,) = figure.axes
    plt.close(figure)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(expected)
    for outline, scores in zip(ax.patches[1::2], expected.values(), strict=True):
        shares, bins, _ = outline.get_data()
        assert_allclose(shares, np.histogram(scores, bins)[0] / len(scores))
    return " ".join(ax.get_xlabel().split())


def by_arm(scores, data):
    seen = data.loc[scores.index].dropna()
    return {
        "control": scores[seen.index[seen.t == 0]],
        "treated": scores[seen.index[seen.t == 1]],
    }


def test_two_arms_are_drawn_under_the_score_of_treatment(data):
    result = ccf.treatment_effect("y ~ x", data, "t", **LOST).fit(penalty=0)
    for arm, key in ((None, (1, 0)), (1, (1, 0)), ("treated", (1, 0)), (0, (0, 1))):
        expected = by_arm(result.propensity[key].fittedvalues, data)
        title = assert_draws(result.plot_overlap(arm), expected)
        assert title == "Probability of being treated, among rows with an outcome"
    scores, treated = result.propensity[1, "lost treated"].fittedvalues, data.t == 1
    expected = {
        "treated": scores[treated & data.y.notna()],
        "lost treated": scores[treated & data.y.isna()],
    }
    assert_draws(result.plot_overlap((1, "lost treated")), expected)
    with pytest.raises(cc.InputError, match=r"arm=2 is not an arm\. Use one of 0, 1"):
        result.plot_overlap(2)


def test_with_only_the_att_the_controls_fit_is_drawn(data):
    data["drug"] = data.t.map({0: "old", 1: "new"})
    model = ccf.treatment_effect("y ~ x", data, "drug", treated="new", **LOST)
    result = model.fit(estimand="ATT", penalty=0)
    for arm in (None, 0, 1, "new"):
        scores = by_arm(result.propensity[0, 1].fittedvalues, data)
        expected = {"old": scores["control"], "new": scores["treated"]}
        assert_draws(result.plot_overlap(arm), expected)


def test_an_arm_is_drawn_against_the_reference(data):
    model = ccf.multi_arm_effect("y ~ x", data, "arm", reference="b", **LOST)
    result, seen = model.fit(penalty=0), data.y.notna()
    for arm, key in ((None, "cb"), ("a", "ab"), ("b", "bc"), (("a", "c"), "ac")):
        scores = result.propensity[tuple(key)].fittedvalues
        expected = {name: scores[seen & (data.arm == name)] for name in sorted(key)}
        assert_draws(result.plot_overlap(arm), expected)


def test_subgroups_are_drawn_together_or_by_name(data):
    result = ccf.subgroup_effects("y ~ x", data, "t", "site", **LOST).fit(penalty=0)
    full = result.propensity[1, "full"].fittedvalues
    leaky = result.propensity[1, 0, "leaky"].fittedvalues
    for arm in (None, 1):
        expected = by_arm(pd.concat([full, leaky]), data)
        assert "(all subgroups)" in assert_draws(result.plot_overlap(arm), expected)
    for key, scores in (
        ((1, "full"), full),
        ((1, "leaky"), leaky),
        ((1, 0, "leaky"), leaky),
    ):
        title = assert_draws(result.plot_overlap(key), by_arm(scores, data))
        assert title.endswith(f"(site = {key[-1]})")


def assert_counts(table, data, arms):
    for arm, own in data.groupby(arms):
        column, lost = table["before"][arm], own.y.isna()
        for line, rows in ((OBSERVED_LINE, ~lost), (LOST_LINE, lost)):
            assert_allclose(
                column.loc[line, ["count", "percent"]], [rows.sum(), 100 * rows.mean()]
            )
        assert column.loc[("Rows", ""), "count"] == (~lost).sum()
        assert column.loc[("x", ""), "mean"] == pytest.approx(own.x[~lost].mean())


@pytest.mark.parametrize("estimand", [None, "ATT"])
def test_table_one_counts_each_arms_lost_rows(data, estimand):
    names, options = data.t.map({0: "control", 1: "treated"}), {"penalty": 0}
    two = ccf.treatment_effect("y ~ x", data, "t", **LOST).fit(
        estimand=estimand, **options
    )
    two.remove_data()
    table = copy.deepcopy(two).table_one()
    assert_counts(table, data, names)
    lost = data.y[data.t == 0].isna()
    for form in ("text", "html", "latex", "csv"):
        text = getattr(table, f"as_{form}")().replace("\\%", "%")
        assert LOST_LINE[1] in text
        assert f"{lost.sum()} ({lost.mean():.1%})" in text
    model = ccf.subgroup_effects("y ~ x", data, "t", "site", **LOST)
    table = model.fit(estimand=estimand, **options).table_one()
    for site, own in data.groupby("site"):
        assert_counts(table.loc[site], own, names)
    assert len(ccf.treatment_effect("y ~ x", data, "t").fit(**options).table_one()) == 2


def test_table_one_of_more_arms_of_which_one_is_named_like_a_lost_group(data):
    data["arm"] = data.arm.replace({"c": "lost a"})
    result = ccf.multi_arm_effect("y ~ x", data, "arm", **LOST).fit(penalty=0)
    assert_counts(result.table_one(), data, "arm")
    assert_counts(result.table_one("ATT[b]"), data[data.arm != "lost a"], "arm")
