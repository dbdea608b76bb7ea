"""`by=` on every model of an effect, against each subgroup fitted by hand. Simulated data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import notes_in, warns
from tests.present.reading import read

QUICK = {"penalty": 0, "cov_type": "HC3"}
# By question: its model, and its main effects.
QUESTIONS = {
    "two arms": (lambda d, **o: ccf.treatment_effect("y ~ x", d, "t", **o), ["ATE"]),
    "survival": (
        lambda d, **o: ccf.survival_effect("days ~ x", d, "t", "died", 1, **o),
        ["risk_difference"],
    ),
    "arms": (
        lambda d, **o: ccf.multi_arm_effect("y ~ x", d, "drug", **o),
        ["ATE[b]", "ATE[c]"],
    ),
    "instrument": (
        lambda d, **o: ccf.instrumented_effect("y ~ x", d, "t", "z", **o),
        ["LATE"],
    ),
}
each_question = pytest.mark.parametrize(
    ("model", "main"), QUESTIONS.values(), ids=QUESTIONS
)


@pytest.fixture
def data():
    rng, n = np.random.default_rng(3), 900
    x, z, sex = rng.normal(size=n), rng.random(n) < 0.5, rng.choice(["men", "women"], n)
    t = rng.random(n) < 0.25 + 0.5 * z + 0.1 * np.tanh(x)
    drug = rng.choice(["a", "b", "c"], n)
    death, lost = rng.exponential([np.exp(t * (sex == "men") - x / 3), np.full(n, 3)])
    y = x + t * (1 + (sex == "men")) + (drug == "c") + rng.normal(size=n)
    columns = {"x": x, "z": z, "t": t, "sex": sex, "drug": drug, "y": y}
    ends = {"days": np.minimum(death, lost), "died": death < lost}
    return pd.DataFrame(columns | ends).assign(site=np.arange(n) % 90)


@each_question
def test_each_subgroup_is_its_own_analysis(data, model, main):
    result = model(data, by="sex").fit(**QUICK)
    assert list(result.params.index) == [
        f"{e}[{s}]" for e in main for s in ("men", "women")
    ]
    for sex, rows in data.groupby("sex"):
        alone = model(rows).fit(**QUICK)
        expected = alone.effects()
        found = result.effects([f"{name}[{sex}]" for name in expected.index])
        assert_allclose(found, expected, rtol=1e-7, atol=1e-12)
        assert type(result.groups[sex]) is type(alone)
        assert_allclose(result.balance().loc[sex], alone.balance(), atol=1e-7)
        assert_allclose(result.weights()[rows.index], alone.weights(), rtol=1e-6)


@each_question
def test_the_test_compares_each_effect_between_the_subgroups(data, model, main):
    result = model(data, by="sex").fit(**QUICK)
    men, women = (model(rows).fit(**QUICK) for _, rows in data.groupby("sex"))
    gap = (men.params - women.params)[main]
    covariance = (men.cov_params() + women.cov_params()).loc[main, main]
    statistic = gap @ np.linalg.solve(covariance, gap)
    test = result.equality_test()
    assert (test.statistic, test.df) == (pytest.approx(statistic, 1e-6), len(main))
    assert test.pvalue == pytest.approx(stats.chi2.sf(statistic, len(main)), 1e-5)


@each_question
def test_clusters_that_span_the_subgroups_make_them_covary(data, model, main):
    result = model(data, by="sex", cluster="site").fit(**QUICK)
    totals = result.influence.groupby(data.site).sum() / len(data)
    assert_allclose(result.cov_params(), totals.T @ totals * 90 / 89, rtol=1e-8)
    assert result.cov_params().iloc[0, 1] != 0


@each_question
@pytest.mark.slow
def test_they_are_summarized_drawn_reported_saved_and_pooled(
    data, model, main, tmp_path
):
    results = [
        model(data.assign(x=data.x + k * np.sin(data.index)), by="sex").fit(**QUICK)
        for k in (0, 0.2)
    ]
    for result in (results[0], cc.pool(results)):
        assert all(name in str(result.summary()) for name in result.params.index)
        lines = [
            text.get_text() for text in result.plot_effects().axes[0].get_yticklabels()
        ]
        assert len(set(lines)) == len(result.params)
        assert all("sex = " in " ".join(line.split()) for line in lines)
        assert_frame_equal(
            pickle.loads(pickle.dumps(result)).effects(), result.effects()
        )
    result.report(tmp_path / "report.html")
    text = read(tmp_path / "report.html").text
    assert str(result.equality_test()) in text
    assert "Not in this report" not in text


def test_two_arms_with_by_are_subgroup_effects(data):
    one = ccf.treatment_effect("y ~ x", data, "t", by=["sex", "z"]).fit(**QUICK)
    other = ccf.subgroup_effects("y ~ x", data, "t", ["sex", "z"]).fit(**QUICK)
    assert str(one.summary()) == str(other.summary())


def test_what_only_a_subgroup_has_says_where_it_is(data):
    result = QUESTIONS["survival"][0](data, by="sex").fit(**QUICK)
    with pytest.raises(cc.InputError, match=r"groups\[label\].curves"):
        result.curves()
    assert result.groups["men"].curves(1)["risk_difference"].iloc[0] == pytest.approx(
        result.params["risk_difference[men]"]
    )


def test_an_instrument_that_is_weak_in_one_subgroup_gets_its_robust_interval_there(
    data,
):
    idle = data.assign(z=data.z.where(data.sex == "men", data.index % 2 == 0))
    with warns("weak_instrument"):
        result = QUESTIONS["instrument"][0](idle, by="sex").fit(**QUICK)
    (note,) = notes_in(result, "weak_instrument")
    assert "women" in note.about
    assert (
        " ".join(str(result.summary()).split()).count("allows for a weak instrument")
        == 1
    )


def test_subgroups_cut_from_the_time_are_warned_of(data):
    with warns("subgroups_cut_outcome", outcome="days"):
        QUESTIONS["survival"][0](data, by=data.days > 0.5)


def test_a_subgroup_without_an_arm_or_follow_up_is_named(data):
    lacking = data[(data.sex == "men") | (data.drug != "c")]
    with pytest.raises(
        cc.InputError, match="arm 'c' of the subgroup 'women' has no rows"
    ):
        QUESTIONS["arms"][0](lacking, by="sex")
    short = data.assign(days=data.days.where(data.sex == "men", data.days % 0.9))
    with pytest.raises(
        cc.InputError, match=r"subgroup 'women'.*past the last follow-up"
    ):
        QUESTIONS["survival"][0](short, by="sex").fit(**QUICK)


def cells(result, start):
    lines = str(result.summary()).splitlines()
    return next(line for line in lines if line.startswith(start)).split()


def test_each_of_many_arms_has_its_own_line_in_the_summary(data):
    result = QUESTIONS["arms"][0](data, by="sex", reference="b").fit(**QUICK)
    men = data[data.sex == "men"].groupby("drug").y
    _, _, rows, _, _, unadjusted = cells(result, "men: c")
    assert int(rows) == men.size()["c"]
    assert float(unadjusted) == pytest.approx(men.mean().diff()["c"], rel=1e-3)
    assert len(cells(result, "men: b")) == 5


def test_a_survival_subgroup_has_its_events_and_its_censored_in_the_summary(data):
    result = QUESTIONS["survival"][0](data, by="sex").fit(**QUICK)
    ended = data[(data.sex == "women") & (data.days < 1)]
    _, _, censored, _, events, *_ = cells(result, "women")
    assert "censored" in cells(result, "Subgroup ")
    assert int(censored) == (~ended.died).sum()
    assert events == f"{ended.died[ended.t].sum()}/{ended.died[~ended.t].sum()}"


def test_a_name_without_its_subgroup_gives_all_of_them(data):
    result = QUESTIONS["survival"][0](data, by="sex").fit(**QUICK)
    names = ["hazard_ratio[men]", "hazard_ratio[women]"]
    assert_frame_equal(result.effects("hazard_ratio"), result.effects(names))


def test_a_pool_has_each_subgroups_pooled_result(data):
    model, frames = QUESTIONS["survival"][0], [data, data.assign(x=data.x.round(1))]
    pooled = cc.pool(model(frame, by="sex").fit(**QUICK) for frame in frames)
    men = cc.pool(model(frame[frame.sex == "men"]).fit(**QUICK) for frame in frames)
    assert_frame_equal(pooled.groups["men"].curves(), men.curves())
    assert not hasattr(men, "groups")


def test_a_subgroups_warning_points_at_the_call_and_a_weak_test_says_so(data):
    idle = data.assign(t=data.t.where(data.sex == "women", data.index % 2 == 0))
    with pytest.warns(cc.DataWarning) as caught:
        result = QUESTIONS["instrument"][0](idle, by="sex").fit(**QUICK)
    assert {warning.filename for warning in caught} == {__file__}
    assert "not reliable" in result._tests()[-1]
    strong = QUESTIONS["instrument"][0](data, by="sex").fit(**QUICK)
    assert "not reliable" not in strong._tests()[-1]


def test_the_love_plot_says_that_it_has_the_worst_subgroup(data):
    model = QUESTIONS["two arms"][0]
    labels = [
        model(data, by=by).fit(**QUICK).plot_balance().axes[0].get_xlabel()
        for by in ("sex", None)
    ]
    assert ["subgroup" in label for label in labels] == [True, False]
