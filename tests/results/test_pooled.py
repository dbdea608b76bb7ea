"""Several imputations as one result. The data are simulated."""

import copy

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import given, notes_in, warns

QUICK = {"cv": "loo", "solver": "active-set"}
MODELS = {
    "two arms": lambda d: ccf.treatment_effect(
        "died ~ x1 + stage", d, "t", family="binomial"
    ),
    "arms": lambda d: ccf.multi_arm_effect("y ~ x1", d, "stage"),
    "subgroups": lambda d: ccf.subgroup_effects(
        "y ~ x1", d, "t", "stage", weights="wt"
    ),
    "instrument": lambda d: ccf.instrumented_effect("y ~ x1", d, "t", "z"),
    "mean": lambda d: ccf.population_mean(
        "part ~ x1", d, cluster="psu", strata="stratum"
    ),
    "survival": lambda d: ccf.survival_effect(
        "months ~ x1", d, "t", "status", 24, event=1
    ),
}


@pytest.fixture
def frames(followed):
    """As the parts of a stacked file, each has its own index."""
    data = followed.assign(
        died=followed.status == 1,
        z=followed.t ^ (followed.index % 8 == 0),
        part=followed.y[followed.t == 1],
    )
    yield [
        data.assign(x1=data[f"x1_{k}"]).set_axis(data.index + 600 * k)
        for k in (1, 2, 3)
    ]
    plt.close("all")


def fits(frames, kind="two arms", **options):
    return [MODELS[kind](frame).fit(**QUICK | options) for frame in frames]


def rubin(estimates, errors):
    estimates, errors = np.array(estimates), np.array(errors)
    between = (1 + 1 / len(estimates)) * estimates.var(axis=0, ddof=1)
    return estimates.mean(axis=0), np.sqrt(np.mean(errors**2, axis=0) + between)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.slow
def test_every_kind_is_pooled_shown_and_saved(frames, kind):
    results = fits(frames, kind)
    pooled = cc.pool(iter(results))
    expected = rubin([own.params for own in results], [own.bse for own in results])
    assert_allclose([pooled.params, pooled.bse], expected)
    assert list(pooled.effects().index) == list(results[0].effects().index)
    last = pooled.params.index[-1]
    assert pooled.t_test(f"{last} = 0").pvalue == pytest.approx(pooled.pvalues[last])
    assert f"{pooled.params[last]:.4f}" in str(summary_col([pooled]))
    assert_allclose(
        pooled.ipw.estimate, np.mean([own.ipw.estimate for own in results], axis=0)
    )
    assert pooled.results[1].params.equals(results[1].params)
    loaded = copy.deepcopy(pooled)
    for plot in ("effects", "balance", "weights", "overlap", "influence", "cv"):
        assert getattr(loaded, f"plot_{plot}")(labels={"x1": "Age"}).axes
    loaded.remove_data()
    for own in results:
        own.remove_data()
    for other in (copy.deepcopy(loaded), cc.pool(results)):
        for view in (
            "effects",
            "balance",
            "overlap",
            "adjustment",
            "table_one",
            "cov_params",
        ):
            pd.testing.assert_frame_equal(
                getattr(other, view)(), getattr(pooled, view)()
            )
        assert str(other.summary()) == str(pooled.summary())
    text = str(pooled.summary())
    assert f"{pooled.effects(last).fmi.item():.3f}" in text
    assert max(map(len, text.splitlines())) <= 80
    assert ("pooled test" in text) == (kind in ("arms", "subgroups"))
    assert "x1" in pooled.table_one().as_text()
    with pytest.raises(cc.InputError, match=r"pooled.results\[0\].weights"):
        pooled.weights()


def test_a_ratio_is_pooled_as_a_logarithm(frames):
    results = fits(frames)
    each = pd.concat(own.effects("risk_ratio") for own in results)
    log, error = rubin(np.log(each.estimate), each.std_err / each.estimate)
    pooled = cc.pool(results)
    found = pooled.effects("risk_ratio").iloc[0]
    assert (found.estimate, found.statistic) == pytest.approx(
        (np.exp(log), log / error)
    )
    ratio = np.exp(abs(log))
    assert pooled.e_value()["estimate"] == pytest.approx(
        ratio + np.sqrt(ratio**2 - ratio)
    )


def test_balance_has_the_mean_and_the_range(frames):
    results = fits(frames)
    pooled, each = cc.pool(results), [own.balance().smd_before["x1"] for own in results]
    line = pooled.balance().loc[
        "x1", ["smd_before", "smd_before_min", "smd_before_max"]
    ]
    assert_allclose(line, [np.mean(each), min(each), max(each)])
    bars = pooled.plot_balance().axes[0].collections[1].get_segments()
    assert any(
        np.allclose(bar[:, 0], [min(np.abs(each)), max(np.abs(each))]) for bar in bars
    )


def test_table_one_counts_a_level_that_some_imputations_lack(frames):
    for frame in frames:
        frame["ward"] = np.where(frame.x2 > 0, "a", "b")
    frames[2].iloc[:60, -1] = "c"
    pooled = cc.pool(
        ccf.treatment_effect("y ~ ward + x1", f, "t").fit(**QUICK) for f in frames
    )
    counts = pooled.table_one()["before", "treated", "count"]
    assert list(counts.index.get_level_values(0)) == [
        "Rows",
        "ward",
        "ward",
        "ward",
        "x1",
    ]
    assert counts["ward", "c"] == pytest.approx(frames[2].t.iloc[:60].sum() / 3)
    assert counts["ward"].sum() == pytest.approx(counts["Rows", ""])


def test_curves_are_pooled_time_by_time_though_their_steps_differ(frames):
    frames[1]["months"] -= 0.5 * (frames[1].x2 > 1)
    results = fits(frames, "survival")
    pooled, each = cc.pool(results), [own.curves([5.5, 24]) for own in results]
    expected = rubin([own.risk1 for own in each], [own.risk1_std_err for own in each])
    assert_allclose(pooled.curves([5.5, 24])[["risk1", "risk1_std_err"]].T, expected)
    assert pooled.curves().risk1_ci_lower[24] == pytest.approx(
        pooled.conf_int()[0]["risk1"]
    )
    ax = copy.deepcopy(pooled).plot_curves(band="simultaneous").axes[0]
    assert_allclose(ax.lines[-1].get_ydata()[:-1], pooled.curves().risk1)


def test_trimming_may_leave_different_rows(frames):
    results = [
        ccf.treatment_effect("y ~ stage + x1", frame, "t").fit(trim=0.3, **QUICK)
        for frame in frames
    ]
    assert len({own.nobs for own in results}) > 1
    assert cc.pool(results).nobs == round(np.mean([own.nobs for own in results]))


def test_each_note_is_said_once_with_its_count(frames):
    wild = [("x1", 1e3), ("x1", 2e3), ("x2", 1e3)]

    def with_value(frame, name, value):
        return frame.assign(
            **{name: frame[name].mask(frame.index == frame.index[3], value)}
        )

    with given():
        results = [
            ccf.treatment_effect(
                "y ~ x1 + x2", with_value(frame, name, value), "t"
            ).fit(**QUICK)
            for frame, (name, value) in zip(frames, wild, strict=False)
        ]
    twice, once = notes_in(cc.pool(results), "wild_values")
    assert (twice.facts["column"], once.facts["column"]) == ("x1", "x2")
    assert ("2 of 3" in twice.text, "1 of 3" in once.text) == (True, True)


@pytest.mark.parametrize(("shift", "said"), [(0.001, False), (0.2, True)])
def test_it_says_when_more_imputations_are_needed(frames, shift, said):
    data = frames[0]
    moved = (
        data.assign(y=data.y + k * shift * data.t * (data.x2 > 0.5)) for k in range(3)
    )
    pooled = cc.pool(
        ccf.treatment_effect("y ~ x1", own, "t").fit(penalty=0) for own in moved
    )
    assert bool(notes_in(pooled, "too_few_imputations")) == said


def plain(data, formula="died ~ x1", **options):
    return ccf.treatment_effect(formula, data, "t", **options).fit(penalty=0)


OTHERS = {
    "their estimand: .*'ATE'.*'ATO'": lambda d: ccf.treatment_effect(
        "died ~ x1", d, "t"
    ).fit(penalty=0, estimand="ATO"),
    "their family": lambda d: plain(d, family="binomial"),
    "their outcome: .*'died'.*'y'": lambda d: plain(d, "y ~ x1"),
    "their treated label": lambda d: plain(d, treated=0),
    "their weights": lambda d: plain(d, weights="wt"),
    "number of rows: .*600.*599": lambda d: plain(d[1:]),
    "their arms hardly agree": lambda d: plain(
        d.sample(frac=1, random_state=0, ignore_index=True)
    ),
    "the row 1200, which the first lacks": lambda d: plain(d.set_axis(d.index - 599)),
    "their kind": lambda d: MODELS["arms"](d).fit(penalty=0),
    "is a TreatmentEffect, and not the result": MODELS["two arms"],
}


@pytest.mark.parametrize("message", OTHERS)
def test_results_of_another_question_are_refused(frames, message):
    with pytest.raises(cc.InputError, match=message):
        cc.pool([plain(frames[0]), OTHERS[message](frames[1])])


@pytest.mark.parametrize("kind", ["two arms", "subgroups"])
def test_trimming_hides_no_other_people(frames, kind):
    other = frames[1].sample(frac=1, random_state=0, ignore_index=True)
    results = fits(
        [frames[0], other.assign(stage=frames[0].stage.to_numpy())], kind, trim=0.22
    )
    with pytest.raises(cc.InputError, match="hardly agree"):
        cc.pool(results)
    with pytest.raises(cc.InputError, match=r"their trim: .*0.22.*0.1"):
        cc.pool([results[0], *fits(frames[1:2], kind, trim=0.1)])


@pytest.mark.parametrize("left_out", [[1], [1, 2]])
def test_a_subset_by_an_imputed_value_is_named_as_the_cause(frames, left_out):
    rows = np.arange(len(frames[0]))
    ages = [np.where(np.isin(rows, own), 9, 40) for own in ([0], left_out)]
    results = [
        ccf.treatment_effect(
            "died ~ x1", frames[0].assign(age=own), "t", subset="age >= 18"
        ).fit(penalty=0)
        for own in ages
    ]
    with pytest.raises(cc.InputError, match="choose it from the data before imputing"):
        cc.pool(results)


def test_rescaled_outcomes_and_renamed_covariates_are_pooled(frames):
    pooled = cc.pool(
        plain(frames[0].assign(y=frames[0].y + k / 1e4), f"y ~ x1_{k}") for k in (1, 2)
    )
    assert notes_in(pooled, "covariates_differ", columns=["x1_1", "x1_2"])


def test_the_incomplete_data_among_them_warn(frames, followed):
    gaps = frames[0].assign(x1=followed.x1_1[30:].set_axis(frames[0].index[30:]))
    with warns("incomplete_data_pooled", columns=["x1"]):
        cc.pool(plain(frame, missing="indicator") for frame in (gaps, *frames[1:]))


def test_other_horizons_and_arms_are_refused(frames):
    with pytest.raises(cc.InputError, match=r"their horizon: .*12.*24"):
        cc.pool(
            ccf.survival_effect(
                "months ~ 1", frames[0], "t", "status", h, event=1
            ).fit()
            for h in (12, 24)
        )
    renamed = frames[1].assign(stage=frames[1].stage.replace("c", "d"))
    with pytest.raises(cc.InputError, match="their arms"):
        cc.pool(fits([frames[0], renamed], "arms"))


def test_one_is_refused_and_identical_ones_warn(frames):
    result = plain(frames[0])
    for alone in ([result], result):
        with pytest.raises(cc.InputError, match="at least 2"):
            cc.pool(alone)
    shuffled = plain(frames[1].set_axis(frames[0].index).sample(frac=1, random_state=0))
    with warns("identical_imputations", count=3, distinct=2):
        cc.pool([result, result, shuffled])
