"""Rankings by predicted benefit. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.inference.estimates import Estimates
from causalcal.inference.ranking import Ranking, for_dependent_folds
from causalcal.solvers.lasso.search import draw_folds
from studies.benefit_cases import World
from tests.notes import notes_in, warns

PLAIN = {"penalty": 0, "solver": "active-set"}
FORMULA = "y ~ x0 + x1 + abs(x2)"


@pytest.fixture(scope="module")
def data():
    return World(covariates=4).draw(0)[0]


def ranked(data, formula=FORMULA, **options):
    return ccf.targeting(formula, data, "t", **options)


@pytest.fixture(scope="module")
def result(data):
    return ranked(data, cost=0.5).fit(**PLAIN)


def folds_of(data, cluster=None):
    return draw_folds(5, data.t.to_numpy(), cluster, 0)


def effect_by(fit, rows):
    return fit.outcome[1].predict(rows) - fit.outcome[0].predict(rows)


def sentence(result):
    return " ".join(str(result.summary()).split("Targeting")[0].split())


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.slow
def test_a_row_is_predicted_by_the_whole_analysis_of_the_other_folds(family):
    data = World(covariates=4, binary=family == "binomial", clustered=True).draw(0)[0]
    formula, options = "y ~ x0 + x1 + x2", {"family": family, "cluster": "site"}
    result = ranked(data, formula, **options).fit_adaptive()
    held_out = folds_of(data, data.site.to_numpy()) == 2
    others, whole = (
        ccf.treatment_effect(formula, rows, "t", **options).fit_adaptive(estimand="ATE")
        for rows in (data[~held_out], data)
    )
    assert others.design.added
    assert_allclose(
        result.predicted[held_out], effect_by(others, data[held_out]), atol=1e-6
    )
    assert_allclose(result.predict(data)["effect"], effect_by(whole, data), atol=1e-8)
    assert_allclose(result.value().iloc[2, :2], whole.effects("ATE").iloc[0, :2])


def test_the_fifths_the_gains_and_the_values_are_means_of_the_scores(data, result):
    plain = ccf.treatment_effect(FORMULA, data, "t").fit(**PLAIN)
    score = plain.influence["ATE"] + plain.params["ATE"]
    by_fold = result.predicted.groupby(folds_of(data))
    places = (by_fold.rank() - 0.5) / by_fold.transform("size")
    fifths = np.floor(5 * places)
    assert_allclose(result.params, score.groupby(fifths).mean())
    assert (result.bse.to_numpy() >= 0.99 * score.groupby(fifths).sem(ddof=0)).all()
    gain = np.mean(score * ((places > 0.7) - 0.3))
    assert result.gains().loc[0.3, "estimate"] == pytest.approx(gain)
    area = (score - score.mean()) * (places - 0.5)
    z = area.mean() / area.sem() / np.sqrt(2)
    assert result.equality_test().statistic == pytest.approx(z, rel=0.1)
    chosen, net = result.predicted > 0.5, score - 0.5
    values = pd.concat([net * chosen, -net * ~chosen, net], axis=1)
    assert_allclose(result.value()["estimate"], values.mean())
    assert_allclose(result.value()["std_err"], values.sem(), rtol=0.05)
    assert result.value()["share_treated"].iloc[0] == pytest.approx(chosen.mean())
    assert_allclose(result.profile().loc["x0", ""][:5], data.x0.groupby(fifths).mean())


def test_lower_outcomes_can_be_the_better(data, result):
    mirrored = ranked(data.assign(y=-data.y), cost=0.5, better="lower").fit(**PLAIN)
    assert_allclose(mirrored.params, -result.params, atol=1e-6)
    assert_allclose(mirrored.value(), result.value(), atol=1e-6)
    assert_allclose(mirrored.gains(), result.gains(), atol=1e-6)
    assert mirrored.predict(data)["treat"].equals(result.predict(data)["treat"])


def test_weights_decide_the_size_of_a_fifth(data):
    weighted = ranked(data, weights=np.where(data.x0 > 0, 5.0, 1.0)).fit(**PLAIN)
    average = weighted.effects("ATE")["estimate"].iloc[0]
    assert weighted.params.mean() == pytest.approx(average, abs=0.01)


def test_one_prediction_for_all_is_ranked_by_lot_and_finds_nothing(data):
    in_order = data.sort_values("y", ignore_index=True)
    result = ranked(in_order, "y ~ 1").fit()
    assert notes_in(result, "one_prediction")
    assert sentence(result).startswith("No variation between people was found")
    assert result.bse.max() < 1.5 * result.bse.min()


def test_a_ranking_of_chance_widens_what_goes_with_the_area():
    rng = np.random.default_rng(0)
    lots, by_fold = rng.random(5000), rng.normal(size=(5, 5000))
    chance = Ranking(by_fold.sum(axis=0) - by_fold, np.arange(5000) % 5, lots, 1, 0)
    assert chance.noise > 0.95
    assert Ranking(np.tile(lots, (5, 1)), chance.folds, lots, 1, 0).noise < 1e-9
    covariance = np.array([[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]])
    plain = Estimates(["area", "all", "top"], np.zeros(3), covariance, np.ones(3), [])
    assert_allclose(for_dependent_folds(plain, 0).std_err ** 2, [2, 1, 1])
    assert_allclose(for_dependent_folds(plain, 1).std_err ** 2, [2, 1, 1.25])


def test_a_fold_that_lacks_a_level_still_predicts_it(data):
    level = np.where(folds_of(data) == 0, "alone", np.where(data.x3 > 0, "b", "c"))
    result = ranked(data.assign(g=level), f"{FORMULA} + g").fit(cv="loo")
    assert np.isfinite(result.predicted).all()


def test_lost_outcomes_and_sparse_columns(data):
    rows = data.assign(y=data.y.mask(data.index % 7 == 0), flag=1.0 * (data.x3 > 1))
    dense, sparse = (
        ranked(frame, f"{FORMULA} + flag", missing_outcome="adjust").fit(**PLAIN)
        for frame in (rows, rows.astype({"flag": pd.SparseDtype(float, 0)}))
    )
    assert_allclose(sparse.params, dense.params, rtol=1e-6)
    assert np.corrcoef(dense.predicted, dense.predict(rows)["effect"])[0, 1] > 0.95


@pytest.mark.slow
def test_two_jobs_give_the_same_numbers_and_progress_counts_the_folds(data, capsys):
    model = ranked(data.assign(y=data.y > 0), family="binomial")
    one, two = model.fit_adaptive(progress=True), model.fit_adaptive(n_jobs=2)
    assert "5/5" in capsys.readouterr().err
    assert_allclose(two.predicted, one.predicted, atol=1e-10)


def test_predict_serves_new_people_from_a_file_without_the_rows(data, tmp_path):
    result = ranked(data, cost=0.5).fit(**PLAIN)
    new = pd.DataFrame({"x0": [-1, 2], "x1": [-1, 1], "x2": 0}, ["p", "q"])
    expected = result.predict(new)
    assert expected["treat"].to_dict() == {"p": False, "q": True}
    result.remove_data()
    result.save(tmp_path / "rule.zip")
    loaded = cc.load(tmp_path / "rule.zip")
    pd.testing.assert_frame_equal(loaded.predict(new), expected)
    with pytest.raises(cc.InputError, match="remove_data"):
        loaded.predicted  # noqa: B018
    with warns("beyond_the_data", rows=1, columns=["x1"]):
        loaded.predict(new.assign(x1=[0, 10]))
    with warns("predicted_gaps") as given:
        assert loaded.predict(new.assign(x1=[0, np.nan]))["treat"]["q"] is pd.NA
    assert len(given) == 1


@pytest.mark.ignore_notes("no_counterparts", "poor_overlap")
def test_a_fifth_without_controls_warns(data):
    rows = data.assign(y=data.y + 5 * data.t * data.x1)
    with warns("fifth_without_overlap", fifth=5, arm="the control arm"):
        ranked(rows[(rows.x1 < 0.2) | (rows.t == 1)]).fit(cv="loo")


def test_the_summary_the_figure_and_the_report(result, tmp_path):
    assert sentence(result).startswith(
        "The effect of the treatment (t = 1) on the mean of y varies between people (p < 0.001)"
    )
    drawn = result.plot_gains().axes[0].lines[0].get_ydata()
    assert_allclose(drawn, result.gains()["estimate"])
    wide, narrow = (
        result.gains(band=b)["ci_upper"] for b in ("simultaneous", "pointwise")
    )
    assert (wide > narrow).iloc[1:-1].all()
    result.report(tmp_path / "rule.html", {"x0": "Income"})
    report = (tmp_path / "rule.html").read_text("utf-8")
    for words in ("one person has no interval", "Who is in each fifth", "Yadlowsky S"):
        assert words in report


def test_a_pool_averages_the_predictions(data, result, tmp_path):
    other = ranked(data.assign(x1=data.x1.round()), cost=0.5).fit(**PLAIN)
    pooled = cc.pool([result, other])
    for view in (
        lambda r: r.predicted,
        lambda r: r.predict(data)["effect"],
        lambda r: r.value()["estimate"],
        lambda r: r.gains()["estimate"],
        lambda r: r.profile(),
    ):
        assert_allclose(view(pooled), (view(result) + view(other)) / 2)
    assert pooled.equality_test().pvalue < 0.01
    pooled.report(tmp_path / "pooled.html")
    with pytest.raises(cc.InputError, match="differ in their cost"):
        cc.pool([result, ranked(data).fit(**PLAIN)])


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        (
            80,
            {},
            "too small for five folds: the control arm has \\d+ rows, and needs 50",
        ),
        (1000, {"cluster": np.arange(1000) % 8}, "has 8 clusters, and needs 10"),
        (1000, {"cost": "x0"}, "cost must be one number"),
        (1000, {"better": "more"}, "'higher'"),
        (1000, {"cost": 2, "family": "binomial"}, "0.02 for two percentage points"),
        (1000, {"freq_weights": np.ones(1000)}, "Repeat the rows"),
    ],
)
def test_what_is_refused(data, rows, options, words):
    with pytest.raises(cc.InputError, match=words):
        ranked(data.assign(y=data.y > 0)[:rows], **options)


@pytest.mark.slow
def test_among_small_effects_a_fifth_has_the_error_of_least_squares():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(400, 120)), 1 * (rng.random(400) < 0.5)
    y = x.sum(axis=1) / 5 + t * x[:, 0] + rng.normal(size=400)
    rows = pd.DataFrame(x).add_prefix("x").assign(t=t, y=y)
    result = ranked(rows, "y ~ .").fit_adaptive()
    fifths = pd.get_dummies(pd.qcut(result.predicted, 5)).to_numpy(float)
    plain = sm.OLS(y, np.column_stack([fifths * t[:, None], fifths, x])).fit()
    assert result.bse.mean() == pytest.approx(plain.bse[:5].mean(), rel=0.15)
