"""The effect along covariates. The data are simulated."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from studies.benefit_cases import World
from tests.notes import notes_in, warns

PLAIN = {"penalty": 0, "solver": "active-set"}
SURVEY = {"weights": "w", "cluster": "site", "strata": "region"}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    rows = World(covariates=4).draw(0, 600)[0]
    return rows.assign(
        g=rng.choice(["a", "b", "c"], 600),
        w=rng.uniform(1, 3, 600),
        site=rows.index // 6,
        region=rows.index // 150,
        yes=rows.y > 0.5,
        count=rng.poisson(np.exp(rows.y / 3)),
    )


def along(data, on="x0", formula="y ~ x0 + x1", **options):
    return ccf.conditional_effect(formula, data, "t", on, **options)


def sentence(result):
    """The headline, which comes after any warnings."""
    return " ".join(str(result.summary()).split("=====")[0].split("\n\n")[-2].split())


@pytest.mark.parametrize("estimand", ["ATE", "ATO"])
@pytest.mark.parametrize("fit", ["fit", "fit_adaptive"])
@pytest.mark.parametrize(
    ("outcome", "options"),
    [("y", SURVEY), ("yes", {"family": "binomial"}), ("count", {"family": "poisson"})],
)
def test_on_a_constant_it_is_the_average_effect(data, outcome, options, fit, estimand):
    formula = f"{outcome} ~ x0 + x1"
    models = (
        along(data, "1", formula, **options),
        ccf.treatment_effect(formula, data, "t", **options),
    )
    found, average = (getattr(model, fit)(estimand=estimand) for model in models)
    assert_allclose(found.summary_frame(), average.effects(estimand), rtol=1e-6)


@pytest.mark.parametrize("estimand", ["ATE", "ATO"])
def test_on_a_factor_with_saturated_models_it_gives_the_subgroups(data, estimand):
    chosen = {"estimand": estimand, **PLAIN}
    result = along(data, "g", "y ~ g * x0", weights="w").fit(**chosen)
    split = ccf.treatment_effect("y ~ x0", data, "t", weights="w", by="g").fit(**chosen)
    found = result.predict({"g": ["a", "b", "c"]})
    assert_allclose(found["estimate"], split.params, rtol=1e-6)
    assert_allclose(found["std_err"], split.bse, rtol=1e-6)
    assert_allclose(result.equality_test().pvalue, split.equality_test().pvalue, 1e-6)


@pytest.mark.parametrize("estimand", ["ATE", "ATO"])
@pytest.mark.parametrize(("y", "family"), [("y", "gaussian"), ("yes", "binomial")])
@pytest.mark.parametrize("weighted", [False, True])
def test_with_hc3_a_level_has_its_subgroups_variance_and_that_of_its_leverage(
    data, y, family, estimand, weighted
):
    rows, chosen = data[:300], {"estimand": estimand, "cov_type": "HC3", **PLAIN}
    w = rows.w if weighted else 0 * rows.w + 1
    options = {"family": family, "weights": w}
    result = along(rows, "g", f"{y} ~ g", **options).fit(**chosen)
    split = ccf.treatment_effect(f"{y} ~ 1", rows, "t", by="g", **options)
    in_level = w / w.groupby([rows.g, rows.t]).transform("sum")
    means = (in_level * rows[y]).groupby([rows.g, rows.t]).transform("sum")
    squares = np.maximum(2 * (rows[y] - means) ** 2, 0.5 * (y == "yes"))
    size = w.groupby(rows.g).transform("sum")
    share = (w * rows.t).groupby(rows.g).transform("sum") / size
    in_all = in_level * size * (share * (1 - share) if estimand == "ATO" else 1)
    leverage = in_level**2 / (in_level**2).groupby(rows.g).transform("sum")
    leverage -= in_all**2 / (in_all**2).sum()
    added = (in_level**2 * squares * leverage).groupby(rows.g).sum()
    variances = result.predict({"g": ["a", "b", "c"]})["std_err"] ** 2
    assert_allclose(
        variances - split.fit(**chosen).bse.to_numpy() ** 2, added, rtol=0.02
    )


@pytest.mark.parametrize("estimand", ["ATE", "ATO"])
def test_the_coefficients_are_a_regression_of_the_scores(data, estimand):
    on = "bs(x0, df=4) + x1:g"
    result = along(data, on).fit(estimand=estimand, **PLAIN)
    m0, m1 = (result.outcome[arm].fittedvalues for arm in (0, 1))
    p0, p1 = (result.propensity[arm].fittedvalues for arm in (0, 1))
    surprise, weights = data.t - p1, 1.0
    residual = np.where(data.t, (data.y - m1) / p1, (m0 - data.y) / (1 - p0))
    if estimand == "ATO":
        residual, weights = (data.y - np.where(data.t, m1, m0)) / surprise, surprise**2
    columns = patsy.dmatrix(on, data, return_type="dataframe")
    expected = sm.WLS(m1 - m0 + residual, columns, weights).fit()
    pd.testing.assert_series_equal(result.params, expected.params, rtol=1e-6)
    assert_allclose(result.predict(data)["estimate"], expected.fittedvalues, atol=1e-6)
    if estimand == "ATE":
        assert_allclose(result.bse, expected.HC0_se, rtol=1e-6)


@pytest.mark.slow
def test_hc3_is_near_the_jackknife_where_the_outcome_model_is_wrong(data):
    rows = data[:150].assign(y=data.y + 2 * data.x1**2)
    result = along(rows).fit(cov_type="HC3", **PLAIN)
    refits = [along(rows.drop(i)).fit(**PLAIN).params for i in rows.index]
    assert_allclose(result.bse, np.std(refits, axis=0) * np.sqrt(149), rtol=0.1)


def test_a_redundant_column_is_left_out_and_the_curve_is_the_same(data):
    singular = along(data, "cr(x0, df=4)").fit(**PLAIN)
    centred = along(data, "cr(x0, df=3, constraints='center')").fit(**PLAIN)
    assert notes_in(singular, "redundant_columns", columns=["cr(x0, df=4)[3]"])
    assert_allclose(singular.predict(data[:5]), centred.predict(data[:5]), rtol=1e-5)


def test_a_far_origin_changes_no_curve_or_is_refused(data):
    on = "x0 + I(x0 ** 2)"
    near, far = (along(data.assign(x0=data.x0 + k), on).fit(**PLAIN) for k in (0, 500))
    assert_allclose(near.predict({"x0": [1]}), far.predict({"x0": [501]}), rtol=1e-3)
    with pytest.raises(cc.InputError, match="Centre its covariate"):
        along(data.assign(x0=data.x0 + 2000), on).fit(**PLAIN)


@pytest.mark.ignore_notes("repeated_rows")
def test_counts_and_sparse_columns_give_the_plain_result(data):
    rows = data.assign(n=1 + data.index % 3, flag=1.0 * (data.x2 > 0.7))
    on = "x0 + flag"
    expected = along(rows.loc[rows.index.repeat(rows.n)], on).fit(
        cov_type="HC3", **PLAIN
    )
    sparse = rows.astype({"flag": pd.SparseDtype(float, 0)})
    found = along(sparse, on, freq_weights="n").fit(cov_type="HC3", **PLAIN)
    assert_allclose(found.summary_frame(), expected.summary_frame(), rtol=1e-6)
    assert sentence(expected).startswith(sentence(found)[:-1])


def test_the_curve_is_drawn_averaged_over_the_other_covariates(data):
    result = along(data, "x0 * g + x0:x1", weights="w").fit(**PLAIN)
    ax, together = (
        result.plot_along("x0", band=band).axes[0]
        for band in ("pointwise", "simultaneous")
    )
    points, effects = ax.lines[0].get_data()
    assert_allclose(points[[0, -1]], data.x0.quantile([0.01, 0.99]), atol=0.15)
    for k in (0, 20):
        predicted = result.predict(data.assign(x0=points[k]))["estimate"]
        assert effects[k] == pytest.approx(np.average(predicted, weights=data.w))
    assert ax.lines[1].get_ydata()[0] == result.effects("ATE")["estimate"].iloc[0]
    heights = [
        np.ptp(a.collections[0].get_paths()[0].vertices[:, 1]) for a in (ax, together)
    ]
    assert heights[0] < heights[1]
    ticks = [
        tick.get_text() for tick in result.plot_along("g").axes[0].get_yticklabels()
    ]
    in_a = data.t[data.g == "a"]
    assert ticks[0] == f"a ({in_a.sum()} / {(1 - in_a).sum()})"


@pytest.mark.parametrize(
    ("on", "values"),
    [("z + I(z > 0.4)", lambda x: x), ("np.log(z)", lambda x: np.exp(2 * x))],
)
def test_a_curve_is_exact_at_its_points_and_spans_the_rows(data, on, values):
    z = values(data.x0)
    result = along(data.assign(z=z), on, "y ~ x1").fit(**PLAIN)
    points, effects = result.plot_along().axes[0].lines[0].get_data()
    assert 0.4 in points or "log" in on
    assert_allclose(effects, result.predict({"z": points})["estimate"], atol=1e-8)
    assert z.between(points[0], points[-1]).mean() > 0.96


def test_a_level_with_few_clusters_warns_or_is_refused(data):
    def fit(sites):
        rows = data.assign(kind=np.where(data.site < 4 * sites, "rare", "usual"))
        return along(rows, "kind", cluster=rows.site // 4).fit(**PLAIN)

    assert not notes_in(fit(5), "curve_with_few_clusters")
    with warns(
        "curve_with_few_clusters", names="is rare, the effect rests on as few as 3"
    ):
        fit(3)
    with pytest.raises(cc.InputError, match="is rare, the effect rests on one cluster"):
        fit(1)


@pytest.mark.parametrize("on", ["I(x0 > x0.median())", "pd.qcut(x0, 3)"])
def test_code_that_reads_other_rows_has_a_curve_but_no_predictions(data, on):
    result = along(data, on).fit(**PLAIN)
    assert result.plot_along("x0").axes[0].get_yticklabels()
    with pytest.raises(cc.InputError, match="with its numbers written out"):
        result.predict(data[:5])


def test_influential_rows_are_those_of_the_average_unless_asked(data):
    result = along(data).fit(**PLAIN)
    average = ccf.treatment_effect("y ~ x0 + x1", data, "t").fit(**PLAIN)
    assert_allclose(result.influential(), average.influential(), rtol=1e-5)
    assert result.influential(1, "x0").index[0] == result.influence["x0"].abs().idxmax()


def test_covariates_that_share_code_have_no_curve(data):
    result = along(data, "x0 + I(x0 * x1)").fit(**PLAIN)
    with pytest.raises(cc.InputError, match="no curve along 'x0'"):
        result.plot_along("x0")
    assert "varies with x0 and x1" in sentence(result)


def test_the_first_sentence_says_whether_the_effect_varies(data):
    assert sentence(along(data).fit()).startswith(
        "The effect of the treatment (t = 1) on the mean of y varies with x0 (p < 0.001): it "
        "goes from about -0."
    )
    said = sentence(along(data, "g").fit())
    assert said.startswith("No variation with g was found")
    assert "is not ruled out" in said


@pytest.mark.ignore_notes("no_counterparts", "poor_overlap", "kept_penalized")
def test_a_part_without_controls_warns_and_has_wider_intervals(data):
    rows = World(covariates=4).draw(1, 2000)[0]
    model = along(rows[(rows.x0 < 1) | (rows.t == 1)], "bs(x0, df=4)")
    with warns("curve_without_overlap", column="x0", arm="the control arm"):
        result = model.fit_adaptive()
    middle, end = result.predict({"x0": [0, 2]})["std_err"]
    treated_alone = 1 / np.sqrt((rows.x0 > 1).sum())
    assert end > 2 * max(middle, treated_alone)
    assert "An arm is scarce" in [
        t.get_text() for t in result.plot_along().axes[0].legend_.texts
    ]


def test_a_level_without_events_warns_and_one_without_an_arm_has_no_ato(data):
    rows = data.assign(yes=data.yes & (data.g != "c"))
    with warns("level_without_events", column="g", names="is c,") as given:
        along(rows, "g", "yes ~ x0", family="binomial").fit(cv="loo")
    assert len(given) == 2
    with pytest.raises(cc.InputError, match="only one arm, and so no ATO"):
        along(data[(data.g != "c") | (data.t == 1)], "g").fit(cv="loo", estimand="ATO")


def test_predict_warns_beyond_the_data_and_of_gaps(data):
    result = along(data).fit(**PLAIN)
    result.predict(data)
    with warns("beyond_the_data", rows=1, columns=["x0"]):
        result.predict({"x0": [0, 4.5]})
    with warns("predicted_gaps", rows=1):
        found = result.predict(pd.DataFrame({"x0": [np.nan, 0]}, ["p", "q"]))
    assert list(found["estimate"].isna()) == [True, False]
    assert found.loc["q", "std_err"] == pytest.approx(result.bse["Intercept"])


def test_rows_with_gaps_are_dropped_or_marked(data):
    gaps = data.assign(x2=data.x2.mask(data.index % 5 == 0))
    with pytest.warns(cc.DataWarning, match="120"):
        assert along(gaps, "x2").nobs == 480
    result = along(gaps, "x2", missing="indicator").fit(**PLAIN)
    assert list(result.params.index) == ["Intercept", "x2", "x2[missing]"]
    assert result.equality_test().pvalue == pytest.approx(result.pvalues["x2"])


def test_a_pool_follows_rubins_rules_point_by_point(data, tmp_path):
    rng = np.random.default_rng(0)
    imputed = [data.assign(x0=data.x0 + rng.normal(0, 0.2, 600)) for _ in range(3)]
    results = [along(frame, "bs(x0, df=4)").fit(**PLAIN) for frame in imputed]
    pooled, each = cc.pool(results), pd.concat(r.predict({"x0": [1]}) for r in results)
    variance = (each["std_err"] ** 2).mean() + 4 / 3 * each["estimate"].var()
    expected = [each["estimate"].mean(), np.sqrt(variance)]
    assert_allclose(pooled.predict({"x0": [1]}).iloc[0, :2], expected)
    assert "varies with x0" in sentence(pooled)
    pooled.report(tmp_path / "pooled.html")
    with pytest.raises(cc.InputError, match="differ in their coefficients"):
        cc.pool([results[0], along(data).fit(**PLAIN)])


def test_each_subgroup_has_its_own_curve(data, tmp_path):
    split = along(data, "x0 + g", by=data.g == "a").fit(**PLAIN)
    alone = along(data[data.g == "a"]).fit(**PLAIN)
    assert_allclose(split.groups[True].params, alone.params, rtol=1e-6)
    assert sentence(split).startswith("On average over everyone in each subgroup")
    split.report(tmp_path / "split.html")
    assert "The effect by x0 for" in (tmp_path / "split.html").read_text("utf-8")


def test_a_result_without_its_rows_still_predicts_draws_and_reports(data, tmp_path):
    result = along(data, "bs(x0, df=4) + g").fit_adaptive()
    expected = result.predict(data[:3])
    result.remove_data()
    result.save(tmp_path / "curve.zip")
    loaded = cc.load(tmp_path / "curve.zip")
    pd.testing.assert_frame_equal(loaded.predict(data[:3]), expected)
    assert not loaded.plot_along("x0").axes[0].patches
    loaded.report(tmp_path / "curve.html", {"x0": "Income"})
    report = (tmp_path / "curve.html").read_text("utf-8")
    for words in ("varies with g and Income", "need not be the cause", "Semenova V"):
        assert words in report


def test_on_a_predicted_effect_it_warns(data):
    with warns("along_predictions", column="tau", advises="ccf.targeting("):
        along(data.assign(tau=data.x2), "tau")


@pytest.mark.parametrize(
    ("on", "words"),
    [
        ("y", "on names 'y', which is the outcome. Name what was known before"),
        ("x0 * t", "on names 't', which is the treatment"),
        ("x00", "In on: .*'x00'"),
        (
            "C(site)",
            "on gives 99 columns, but the control arm has .* lower a spline's df",
        ),
        (None, "on is None"),
        (3.5, "on must be the right side of a formula"),
        ("ATE", "Rename it"),
    ],
)
def test_what_is_refused(data, on, words):
    with pytest.raises(cc.InputError, match=words):
        along(data.assign(ATE=data.x2), on)


def test_among_small_effects_a_slope_has_the_error_of_least_squares():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(400, 120)), 1 * (rng.random(400) < 0.5)
    y = x.sum(axis=1) / 5 + t * x[:, 0] + rng.normal(size=400)
    rows = pd.DataFrame(x).add_prefix("x").assign(t=t, y=y)
    result = along(rows, "x0", "y ~ .").fit_adaptive()
    plain = sm.OLS(y, np.column_stack([t * x[:, 0], t, 1 - t, x])).fit()
    assert result.bse["x0"] == pytest.approx(plain.bse[0], rel=0.1)
    assert result.params["x0"] == pytest.approx(plain.params[0], abs=plain.bse[0] / 2)
