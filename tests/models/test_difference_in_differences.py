"""The estimates of a staggered adoption, beside R's and beside sums made by hand."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import causalcal as cc
import causalcal.formula.api as ccf
from studies.panel_cases import Panel
from tests.notes import given, matching, notes_in, warns

PLAIN = {"penalty": 0, "solver": "active-set"}
KEYS = {"cell": "att_gt", "event": "dynamic", "cohort": "group", "period": "calendar"}
CASES = [
    "plain_never",
    "plain_notyet",
    "improved_never",
    "improved_notyet",
    "improved_notyet_varying",
    "improved_notyet_anticipation1",
    "improved_never_weights",
    "improved_never_cluster",
    "improved_notyet_weights_cluster",
    "plain_notyet_weights_cluster",
]
REFERENCE = Path(__file__).parents[1] / "reference" / "panel"
COUNTIES = Path(os.environ.get("CAUSALCAL_DATA", ".")) / "mpdta"


@pytest.fixture(scope="module")
def data():
    return Panel(units=300).draw(0)


def did(data, formula="y ~ x0 + x1", **options):
    usual = {"time": "year", "unit": "unit", "first_treated": "first_treated"}
    return ccf.difference_in_differences(formula, data, **usual | options)


def changes(data, period, base):
    """A row for each unit that has both, as it is in the earlier."""
    now, then = (data[data.year == year].set_index("unit") for year in (period, base))
    earlier = now if period < base else then
    return earlier.assign(change=now.y - then.y).dropna(subset="change")


@pytest.mark.ignore_notes("no_base", "earlier_trends_differ")
@pytest.mark.parametrize(
    ("stem", "name"),
    [(REFERENCE, name) for name in CASES] + [(COUNTIES, name) for name in CASES[:6]],
    ids=lambda value: getattr(value, "name", value),
)
def test_without_a_penalty_it_is_that_of_r(stem, name):
    if not stem.with_suffix(".json").exists():
        pytest.skip("CAUSALCAL_DATA has no mpdta.json.")
    reference = json.loads(stem.with_suffix(".json").read_text("utf-8"))
    columns, case = reference["columns"], reference["cases"][name]
    options = case["options"]
    result = did(
        pd.read_csv(stem.with_suffix(".csv")),
        f"{columns['y']} ~ {' + '.join(options['covariates']) or 1}",
        unit=columns["id"],
        first_treated=columns["cohort"],
        controls="never" if options["control_group"] == "nevertreated" else "not_yet",
        base=options["base_period"],
        **{key: options[key] for key in ("anticipation", "weights", "cluster")},
    ).fit(**PLAIN)
    factor = np.sqrt((result.df_resid + 1) / result.df_resid)
    for by, key in KEYS.items():
        table, errors = result.aggregate(by), np.array(case[key]["se"], float)
        assert_allclose(table["estimate"], case[key]["att"], atol=1e-6)
        assert_allclose(table["std_err"], factor * np.nan_to_num(errors), atol=1e-6)
        places = case[key].get("at") or [
            *zip(case[key]["group"], case[key]["time"], strict=True)
        ]
        assert list(table.index) == places
    assert result.params["ATT"] == pytest.approx(
        case["simple"]["overall_att"], abs=1e-6
    )
    assert result.bse["ATT"] == pytest.approx(
        factor * case["simple"]["overall_se"], abs=1e-6
    )
    test = result.pretrend_test()
    if options["anticipation"]:
        assert test.df < case["pretest"]["df"]
    else:
        assert (test.df, test.of) == (case["pretest"]["df"], "cells")
        assert test.statistic * factor**2 == pytest.approx(case["pretest"]["wald"])


@pytest.mark.parametrize(("period", "controls"), [(2011, [0, 2016]), (2016, [0])])
def test_with_gaps_and_changing_covariates_a_cell_is_an_att(data, period, controls):
    rng = np.random.default_rng(0)
    rows = data.assign(x0=data.x0 + rng.normal(size=1800), w=rng.uniform(1, 2, 1800))
    rows = rows.sample(frac=0.85, random_state=0)
    result = did(rows, weights="w").fit(**PLAIN)
    cell = changes(rows, period, 2013)
    cell = cell[cell.first_treated.isin([2014, *controls])]
    alone = ccf.treatment_effect(
        "change ~ x0 + x1", cell, cell.first_treated == 2014, weights="w"
    ).fit(estimand="ATT", **PLAIN)
    found = result.aggregate("cell").loc[2014, period]
    assert found["estimate"] == pytest.approx(alone.params["ATT"])
    assert found["std_err"] == pytest.approx(alone.bse["ATT"] * np.sqrt(300 / 299))
    assert notes_in(result, "covariates_change")


def test_cross_sections_carry_three_groups_to_the_cohort():
    rows = Panel(units=500, cross_sections=True).draw(0)
    options = {"unit": None, "controls": "never"}
    adjusted = did(rows, "y ~ x0", **options).fit(**PLAIN).aggregate("cell")
    plain = did(rows, "y ~ 1", **options).fit(**PLAIN).aggregate("cell")
    groups = rows.set_index(["first_treated", "year"]).sort_index()
    target, total, means, variance = groups.loc[2014, 2015], 0, 0, 0
    for key, sign in {(2014, 2013): -1, (0, 2015): -1, (0, 2013): 1}.items():
        both = pd.concat([groups.loc[key].assign(t=0), target.assign(t=1)])
        fit = ccf.treatment_effect("y ~ x0", both.reset_index(), "t")
        total += sign * fit.fit(estimand="ATT", **PLAIN).params["nu0"]
        means += sign * groups.loc[key].y.mean()
        variance += groups.loc[key].y.var(ddof=0) / len(groups.loc[key])
    variance += target.y.var(ddof=0) / len(target)
    assert adjusted.loc[(2014, 2015), "estimate"] == pytest.approx(
        target.y.mean() + total
    )
    expected = [target.y.mean() + means, np.sqrt(variance)]
    assert_allclose(plain.loc[2014, 2015].iloc[:2], expected)


@pytest.mark.parametrize("fit", ["fit", "fit_adaptive"])
def test_one_treated_unit_has_the_noise_of_its_controls(fit):
    rows = Panel(units=40, alone=True).draw(0)
    result = getattr(did(rows, "y ~ 1"), fit)(cov_type="plugin")
    wide = rows.pivot_table("y", "unit", "year")
    change = wide[[2014, 2015, 2016]].mean(axis=1) - wide[2013]
    variance = change[1:].var() + change[1:].var(ddof=0) / 39 * 40 / 39
    assert result.params["ATT"] == pytest.approx(change[0] - change[1:].mean())
    assert result.bse["ATT"] == pytest.approx(np.sqrt(variance), rel=0.03)
    assert notes_in(result, "small_cohorts")


@pytest.mark.parametrize("fit", ["fit", "fit_adaptive"])
def test_a_cohort_too_small_to_weight_is_adjusted_by_the_outcome_model(fit):
    rows = Panel(units=40, alone=True).draw(1)
    rows["y"] = rows.y / 20 + (rows.year - 2011) * rows.x0 + rows.t
    result = getattr(did(rows, keep="x0"), fit)()
    assert result.params["ATT"] == pytest.approx(1, abs=0.25)
    assert result.bse["ATT"] < 0.15
    assert notes_in(result, "unweighted_cohorts")


@pytest.mark.parametrize("unit", ["unit", None])
@pytest.mark.ignore_notes("tiny_arm")
def test_a_small_treated_cluster_is_noisier_than_large_controls(unit):
    rng = np.random.default_rng(0)
    sizes = [6, *[60] * 30]
    site = np.repeat(np.arange(31), 2 * np.array(sizes))
    number, year = np.divmod(np.arange(len(site)), 2)
    shocks = rng.normal(0, 0.2, (31, 2))[site, year]
    rows = pd.DataFrame({"unit": number, "year": year + 1, "site": site})
    rows = rows.assign(
        first_treated=2 * (site == 0), y=shocks + rng.normal(size=len(site))
    )
    result = did(rows, "y ~ 1", unit=unit, cluster="site").fit()
    assert result.bse["ATT"] == pytest.approx(np.sqrt(2 * (0.2**2 + 1 / 6)), rel=0.1)


def test_fit_adaptive_follows_a_trend_that_bends():
    rows = Panel(units=800).draw(0).query("year in [2012, 2013]")
    rng = np.random.default_rng(0)
    treated = rng.random(800) < np.where(rows.x1[::2].abs() > 1, 0.7, 0.2)
    rows = rows.assign(first_treated=2013 * treated[rows.unit])
    rows["y"] = (rows.year - 2012) * 2 * rows.x1.abs() + rng.normal(0, 0.3, 1600)
    result = did(rows).fit_adaptive()
    assert abs(result.params["ATT"]) < 2.5 * result.bse["ATT"] < 0.15
    assert result.effects("unadjusted")["estimate"].item() > 0.8
    assert any("x1" in term for term in result.design.added)
    with warns("poor_adjustment") as caught:
        linear = did(rows).fit(**PLAIN)
    assert len(caught) == 1
    assert linear.adjustment().iloc[0][["effect", "fails"]].tolist() == [
        "cohort 2013",
        True,
    ]


def test_a_warning_that_every_cohort_earns_is_given_once(data):
    rows = data.assign(x1=data.x1 + 3 * (data.first_treated > 0))
    with given() as notes:
        did(rows, controls="never").fit(cv="loo", solver="active-set")
    (note,) = matching(notes, "poor_overlap")
    assert note.category is cc.OverlapWarning
    assert "cohorts 2013, 2014 and 2016" in note.about


def test_strata_and_clusters_give_the_variance_of_the_influence_values(data):
    rows = data.assign(site=data.unit // 2, region=data.unit // 100)
    result = did(rows, cluster="site", strata="region").fit(**PLAIN)
    totals = result.influence["ATT"].groupby([rows.region, rows.site]).sum() / 1800
    variance = (50 * totals.groupby("region").var()).sum()
    assert result.bse["ATT"] == pytest.approx(np.sqrt(variance))
    assert result.df_resid == 147


def test_each_subgroup_is_its_own_study(data, tmp_path):
    rows = data.assign(g=np.where(data.unit % 2, "odd", "even"))
    split, alone = (
        did(rows, by="g").fit(**PLAIN),
        did(rows[rows.g == "odd"]).fit(**PLAIN),
    )
    found = split.effects(["ATT[odd]", "ATT[1][odd]"]).iloc[:, :2]
    assert_allclose(found, alone.effects(["ATT", "ATT[1]"]).iloc[:, :2])
    assert split.balance().index.names == ["subgroup", "cohort", "column"]
    assert "ATT[even]" in str(split.summary())
    split.report(tmp_path / "split.html")
    assert "Bounds on the ATT for g = odd" in (tmp_path / "split.html").read_text(
        "utf-8"
    )


def test_two_jobs_sparse_columns_and_given_folds_change_nothing(data, capsys):
    rows = data.query("year in [2012, 2013, 2014]").assign(
        x1=lambda d: 1.0 * (d.x1 > 1)
    )
    chosen = {"cv": rows.unit % 3, "solver": "active-set"}
    usual = did(rows).fit(**chosen)
    roles = {"unit": rows.unit, "first_treated": rows.first_treated}
    x = sparse.csr_array(rows[["x0", "x1"]].to_numpy())
    model = cc.DifferenceInDifferences(rows.y, x, time=rows.year, **roles)
    assert_allclose(model.fit(**chosen, n_jobs=2, progress=True).params, usual.params)
    assert "4/4" in capsys.readouterr().err


def test_a_pool_follows_rubins_rules_in_every_summary(data, tmp_path):
    rng = np.random.default_rng(0)
    frames = [
        data.assign(x0=data.x0 + rng.normal(0, 0.3, 300)[data.unit]) for _ in range(3)
    ]
    results = [did(frame).fit(**PLAIN) for frame in frames]
    pooled = cc.pool(results)
    each = pd.DataFrame(result.aggregate("cohort").loc[2014] for result in results)
    variance = (each["std_err"] ** 2).mean() + 4 / 3 * each["estimate"].var()
    expected = [each["estimate"].mean(), np.sqrt(variance)]
    assert_allclose(pooled.aggregate("cohort").loc[2014].iloc[:2], expected)
    assert "test of earlier trends" in " ".join(str(pooled.summary()).split())
    pooled.report(tmp_path / "pooled.html")
    with pytest.raises(cc.InputError, match="differ in their controls"):
        cc.pool([results[0], did(data, controls="never").fit(**PLAIN)])


def test_the_band_holds_all_times_together(data):
    result = did(data).fit(**PLAIN)
    table = result.aggregate("event", band="simultaneous").drop(-1)
    reach = (table["ci_upper"] - table["estimate"]).to_numpy()
    covariance = result.cov_params().to_numpy()[1:, 1:]
    draws = stats.multivariate_t(shape=covariance, df=299, seed=1).rvs(20_000)
    assert (np.abs(draws) < reach).all(axis=1).mean() == pytest.approx(0.95, abs=0.007)


def test_earlier_trends_that_differ_warn_unless_they_are_anticipation(data):
    ahead = data.assign(y=data.y + 2 * (data.year == data.first_treated - 1))
    with warns("earlier_trends_differ"):
        result = did(ahead).fit(**PLAIN)
    assert "but see the warnings" in " ".join(str(result.summary()).split())
    assert did(ahead, anticipation=1).fit(**PLAIN).pretrend_test().pvalue > 0.05


def test_with_few_clusters_the_times_are_tested_and_not_the_cells(data):
    result = did(data, "y ~ x0", cluster=data.unit % 15).fit(**PLAIN)
    test, before = result.pretrend_test(), [f"ATT[{e}]" for e in range(-5, -1)]
    values = result.params[before]
    wald = values @ np.linalg.solve(result.cov_params().loc[before, before], values)
    assert (test.of, test.df) == ("times before treatment", 4)
    assert test.pvalue == pytest.approx(stats.f.sf(wald * 11 / (4 * 14), 4, 11))


def test_a_modest_cohort_with_a_long_past_is_not_rejected_for_its_size():
    unit, year = np.divmod(np.arange(300 * 10), 10)
    rng, rejected = np.random.default_rng(0), 0
    rows = pd.DataFrame(
        {"unit": unit, "year": year + 1, "first_treated": 10 * (unit < 12)}
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("causalcal.results.panel._CLEARLY_NOT_PARALLEL", 0)
        for _ in range(15):
            result = did(rows.assign(y=rng.normal(size=3000)), "y ~ 1").fit(**PLAIN)
            rejected += result.pretrend_test().pvalue < 0.05
    assert rejected <= 2


@pytest.mark.parametrize(("base", "anticipation"), [("universal", 1), ("varying", 0)])
def test_the_bounds_grow_by_the_largest_earlier_move(data, base, anticipation):
    result = did(data, base=base, anticipation=anticipation).fit(**PLAIN)
    before = result.aggregate("event")["estimate"].loc[: -1 - anticipation]
    move = (before.diff() if base == "universal" else before).abs().max()
    bounds = result.trend_bounds([0, 0.5], "ATT[2]")
    assert_allclose(bounds.loc[0, "ci_lower":], result.conf_int().loc["ATT[2]"])
    bias = bounds.loc[0.5, "upper"] - result.params["ATT[2]"]
    assert bias == pytest.approx(0.5 * (3 + anticipation) * move)
    assert bounds["ci_upper"].diff().iloc[1] > bias
    at = result.trend_bounds(result.tipping_point())
    assert_allclose([at["lower"].iloc[0], at["ci_lower"].iloc[1]], 0, atol=1e-12)
    with pytest.raises(cc.InputError, match="multiples must be numbers of at least 0"):
        result.trend_bounds([-1])


def test_the_diagnostics_are_those_of_each_cohorts_first_period(data):
    result, cell = did(data).fit(**PLAIN), changes(data, 2014, 2013)
    cell = cell[cell.first_treated != 2013]
    alone = ccf.treatment_effect("change ~ x0 + x1", cell, cell.first_treated == 2014)
    alone = alone.fit(estimand="ATT", **PLAIN)
    means = alone.balance().filter(like="mean")
    assert_allclose(result.balance().loc[2014, means.columns], means, atol=1e-8)
    assert_allclose(result.overlap().loc[2014], alone.overlap())
    found, expected = (
        t.drop(columns="smd", level=2)
        for t in (result.table_one(2014), alone.table_one())
    )
    assert_allclose(found, expected)
    adopters = data.query("first_treated > 0").x0.mean()
    for arm in ("treated", "control"):
        assert result.table_one().loc[
            "x0", ("after", arm, "mean")
        ].item() == pytest.approx(adopters)
    assert not hasattr(result, "propensity")
    with pytest.raises(cc.InputError, match="2015 is not a cohort"):
        result.balance(2015)


def test_the_figures_show_the_estimates_the_units_and_the_raw_means(data):
    result = did(data).fit(**PLAIN)
    ax = result.plot_event_study().axes[0]
    table = result.aggregate("event", band="simultaneous")
    ends = np.array(ax.collections[1].get_segments())[:, :, 1]
    assert_allclose(ends, table[["ci_lower", "ci_upper"]])
    (base,) = (line for line in ax.lines if line.get_label() == "Base")
    assert base.get_xydata().tolist() == [[-1, 0]]
    since = data.query("first_treated > 0").eval("year - first_treated").value_counts()
    counts = {text.get_position()[0]: int(text.get_text()) for text in ax.texts}
    assert counts == since.drop(-1).to_dict()
    apart = result.plot_event_study("cohorts").axes[0].get_legend_handles_labels()[0]
    assert_allclose(
        apart[1].get_ydata(), result.aggregate("cell").loc[2014, "estimate"]
    )
    lines = result.plot_event_study("means").axes[0].lines
    means = data.pivot_table("y", "first_treated", "year")
    assert_allclose([lines[0].get_ydata(), lines[-1].get_ydata()], means.loc[[2013, 0]])


def test_a_result_without_its_rows_still_sums_draws_and_reports(data, tmp_path):
    quarters = pd.period_range("2020Q1", periods=6, freq="Q")
    rows = data.assign(year=quarters[data.year - 2011])
    result = did(rows, treatment="t", first_treated=None).fit(**PLAIN)
    expected = result.aggregate("cell")
    result.remove_data()
    result.save(tmp_path / "panel.zip")
    loaded = cc.load(tmp_path / "panel.zip")
    pd.testing.assert_frame_equal(loaded.aggregate("cell"), expected)
    loaded.report(tmp_path / "panel.html", {"unit": "County", "y": "Jobs"})
    report = (tmp_path / "panel.html").read_text("utf-8")
    for words in ("300 units (County)", "parallel trends given", "no proof", "2020Q3"):
        assert words in report
    assert "hidden confound" not in report.lower()


def test_removing_the_data_removes_the_outcomes_of_a_unit_that_adopts_alone():
    result = did(Panel(units=40, alone=True).draw(0), "y ~ 1").fit()
    result.remove_data()
    assert np.isnan(result.plot_event_study("means").axes[0].lines[0].get_ydata()).all()
