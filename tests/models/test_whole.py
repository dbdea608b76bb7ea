"""Every question has every view, and says what is wrong with its input. The data are
simulated.
"""

import copy

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.iolib.summary2 import summary_col

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import warns

ODD = np.array(["a, b]", "<b>$x_1$</b>", "=1+[", "B"])


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 1600
    x, z = rng.normal(size=n), rng.random(n) < 0.5
    bend = 1.0 * (np.abs(x) > 1)
    t = rng.random(n) < expit(2 * z + bend - 1.3)
    frame = pd.DataFrame(
        {"x": x, "z": z, "t": t, "y": t + 2 * bend + rng.normal(size=n)}
    )
    return frame.assign(
        gap=np.where(rng.random(n) < 0.05, np.nan, rng.normal(size=n)),
        arm=ODD[t + rng.integers(0, 2, n)],
        g=rng.choice(ODD[:2], n),
        lost=frame.y.where(rng.random(n) > 0.15),
        w=rng.uniform(1, 2, n),
        site=rng.integers(0, 200, n),
    ).set_axis(np.arange(n)[::-1] * 3)


QUESTIONS = {
    "subgroups": (cc.SubgroupEffects, "y", ["t", "g"], {}),
    "subgroups, lost": (
        cc.SubgroupEffects,
        "lost",
        ["t", "g"],
        {"missing_outcome": "adjust"},
    ),
    "arms": (cc.MultiArmEffect, "y", ["arm"], {}),
    "arms, lost": (cc.MultiArmEffect, "lost", ["arm"], {"missing_outcome": "adjust"}),
    "instrument": (cc.InstrumentedEffect, "y", ["t", "z"], {}),
    "lost": (cc.TreatmentEffect, "lost", ["t"], {"missing_outcome": "adjust"}),
}
SURVEY = {"weights": "w", "cluster": "site", "missing": "indicator", "keep": "gap"}
VIEWS = (
    "summary_frame",
    "effects",
    "balance",
    "overlap",
    "adjustment",
    "cov_params",
    "table_one",
)


@pytest.mark.slow
@pytest.mark.parametrize("question", QUESTIONS)
def test_every_view_of_a_grown_fit_and_of_its_copy(data, question, capsys):
    kind, outcome, roles, options = QUESTIONS[question]
    model = kind.from_formula(f"{outcome} ~ x + gap", data, *roles, **options, **SURVEY)
    result = model.fit_adaptive(progress=True)
    assert "100%" in capsys.readouterr().err
    assert result.design.added
    assert not result.adjustment()["fails"].any()
    assert result.weights().index.equals(data.index)
    assert len(result.influential(3)) == 3
    loaded, summary = copy.deepcopy(result), result.summary()
    assert_allclose(loaded.weights(), result.weights())
    for fits in (loaded.propensity, loaded.outcome):
        for fit in fits.values():
            assert_allclose(
                fit.predict(data)[fit.fittedvalues.index], fit.fittedvalues, atol=1e-9
            )
            assert "Selected terms" in str(fit.summary())
    for plot in ("effects", "balance", "weights", "overlap", "influence", "cv"):
        getattr(loaded, f"plot_{plot}")(labels={"x": "$x^$"}).canvas.draw()
        plt.close("all")
    assert len(loaded.plot_balance(by="covariate").axes[0].get_yticks()) == 2
    assert "(missing)" in loaded.table_one().as_text()
    loaded.remove_data()
    loaded = copy.deepcopy(loaded)
    for view in VIEWS:
        pd.testing.assert_frame_equal(getattr(loaded, view)(), getattr(result, view)())
    with pytest.raises(cc.InputError, match="remove_data"):
        loaded.weights()
    assert str(loaded.summary()) == str(summary)
    assert max(map(len, str(summary).splitlines())) <= 80
    assert "<b>" not in summary.as_html()
    assert "$x" not in summary.as_latex().replace("\\$", "")
    assert result.params.index[-1] in summary.as_csv()
    assert f"{result.params.iloc[-1]:.4f}" in str(summary_col([result]))
    last = result.params.index[-1]
    assert result.t_test(f"{last} = 0").effect == pytest.approx(result.params[last])


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.slow
def test_the_check_arrays_and_jobs(data, question):
    kind, outcome, roles, options = QUESTIONS[question]
    models = (
        kind.from_formula(
            f"{outcome} ~ .", data[[outcome, "x", *roles]], *roles, **options
        ),
        kind(data[outcome], data[["x"]], *(data[role] for role in roles), **options),
    )
    assert models[0].design.names == ["x"]
    if kind is cc.InstrumentedEffect:
        one, two = models[0].fit(), models[1].fit(n_jobs=1)
    else:
        with warns("poor_adjustment", column="x"):
            one = models[0].fit()
        with (
            joblib.parallel_config(backend="threading"),
            pytest.warns(cc.AdjustmentWarning),
        ):
            two = models[1].fit(n_jobs=2)
    pd.testing.assert_frame_equal(one.summary_frame(), two.summary_frame())


def test_weights_reproduce_the_ipw_means(data):
    result = ccf.multi_arm_effect(
        "lost ~ gap", data.dropna(subset="gap"), "arm", missing_outcome="adjust"
    ).fit()
    weights = result.weights()
    means = (weights * data.lost).groupby(data.arm).sum() / weights.groupby(
        data.arm
    ).sum()
    assert_allclose(means, result.ipw.estimate[:3])
    assert (ODD[1], ODD[0]) in result.propensity


@pytest.mark.slow
def test_several_columns_and_labels_that_would_collide(data):
    data["a"] = np.where(data.z, "p, q", "p")
    data["b"] = np.where(data.site % 2, "r", "q, r")
    result = ccf.subgroup_effects("y ~ w", data, "t", ["a", "b"]).fit(cv="site")
    assert result.params.index.is_unique
    assert list(result.groups) == [
        ("p", "q, r"),
        ("p", "r"),
        ("p, q", "q, r"),
        ("p, q", "r"),
    ]
    bands = pd.cut(data.w, [1, 1.5, 2])
    result = ccf.subgroup_effects("y ~ w", data, "t", [data.z, bands]).fit(
        estimand="ATT"
    )
    assert result.params.index[0] == "ATT[False, (1.0, 1.5]]"
    assert copy.deepcopy(result).groups[True, bands.iloc[0]].nobs == sum(
        data.z & (bands == bands.iloc[0])
    )


def test_arms_follow_a_categorical_and_atts_need_only_the_reference(data):
    data["arm"] = pd.Categorical(data.arm, ODD[[2, 0, 1]])
    model = ccf.multi_arm_effect("y ~ w", data, "arm")
    result = model.fit(estimand="ATT")
    assert list(result.propensity) == [(ODD[2], ODD[0]), (ODD[2], ODD[1])]
    assert_allclose(result.summary_frame(), model.fit().effects(result.params.index))


def test_a_few_lost_rows_take_the_largest_penalty(data):
    data["y"] = data.y.where(np.arange(1600) != 7)
    result = ccf.treatment_effect(
        "y ~ w + z", data, "t", missing_outcome="adjust"
    ).fit()
    assert "With 1 row, the lost rows" in " ".join(str(result.summary()).split())
    assert len(result.propensity) == 4
    dropped = ccf.treatment_effect("y ~ w + z", data, "t").fit()
    assert_allclose(result.params, dropped.params, atol=0.01)
    with warns("incomplete_rows", advises="missing_outcome='adjust'"):
        ccf.treatment_effect("lost ~ w", data, "t")


def test_the_other_value_as_the_encouraged_one(data):
    plain = ccf.instrumented_effect("y ~ w", data, "t", "z").fit()
    with warns("instrument_discourages", advises="encouraged=True"):
        other = ccf.instrumented_effect("y ~ w", data, "t", "z", encouraged=False).fit()
    assert_allclose(other.params, plain.params * [-1, -1, 1])


@pytest.mark.parametrize(
    ("build", "formula", "roles", "options", "message"),
    [
        ("treatment", "y ~ x", ["arm"], {}, "use MultiArmEffect"),
        (
            "treatment",
            "y ~ x",
            ["t"],
            {"missing_outcome": "impute"},
            "'drop', 'adjust'",
        ),
        ("multi_arm", "y ~ x", ["w"], {}, "'w' has 1,600 values.*pd.cut"),
        ("multi_arm", "y ~ x", ["site"], {}, "limit is 20"),
        (
            "multi_arm",
            "y ~ x",
            ["arm"],
            {"reference": "b"},
            "reference='b' is not a value",
        ),
        ("multi_arm", "y ~ x", ["rare"], {}, "The arm 'few' has only 3 rows.*Merge"),
        ("multi_arm", "y ~ x", ["one"], {}, "at least two arms"),
        (
            "multi_arm",
            "none ~ x",
            ["t"],
            {"missing_outcome": "adjust"},
            "missing in all of the arm True",
        ),
        ("subgroup", "y ~ x", ["t", "w"], {}, "'w' has 1,600 values.*pd.cut"),
        (
            "subgroup",
            "y ~ x",
            ["t", ["fifty", "arm"]],
            {},
            "150 subgroups, and the limit is 100",
        ),
        (
            "subgroup",
            "y ~ x",
            ["t", "arm"],
            {},
            "arm of the subgroup '=1\\+\\[' has no rows.*subset=",
        ),
        ("subgroup", "y ~ x", ["t", None], {}, "by is None"),
        ("subgroup", "y ~ x", ["t", "sex"], {}, "'sex' is not a column"),
        (
            "instrumented",
            "y ~ x",
            ["t", "w"],
            {},
            "instrument 'w' must have two values.*continuous",
        ),
        ("instrumented", "y ~ x", ["w", "z"], {}, "treatment 'w' must have two values"),
        ("instrumented", "y ~ x", ["t", "g"], {}, "encouraged="),
        (
            "instrumented",
            "y ~ x * z",
            ["t", "z"],
            {},
            "instrument 'z' is also a covariate",
        ),
        (
            "instrumented",
            "y ~ x",
            ["t", "z"],
            {"keep": "z"},
            "'z', which is the instrument",
        ),
    ],
)
def test_bad_input_is_named(data, build, formula, roles, options, message):
    data = data.assign(
        rare=data.g.where(data.index > 6, "few"),
        one=1,
        fifty=data.site % 50,
        none=data.y.where(~data.t),
    )
    with pytest.raises(cc.InputError, match=message):
        getattr(ccf, f"{build}_effect" + "s" * (build == "subgroup"))(
            formula, data, *roles, **options
        )


def test_a_subgroups_warnings_and_errors_name_it(data):
    data["top"] = data.index < 90
    with warns("few_rows", names="subgroup True", rows=lambda rows: 10 <= rows < 20):
        model = ccf.subgroup_effects("y ~ w", data, "t", "top")
    with pytest.raises(
        cc.InputError, match=r"In the subgroup True: The .* too few for 20 folds"
    ):
        model.fit(cv=20)
    with pytest.raises(cc.InputError, match="is the instrument"):
        cc.InstrumentedEffect(data.y, data[["x", "z"]], data.t, data.z)


def test_an_arm_that_loses_all_its_rows_or_has_a_handful_is_named(data):
    with warns("class_dropped", column="arm", values=["a, b]"]):
        ccf.multi_arm_effect("y ~ x", data, "arm", weights=1.5 * (data.arm != ODD[0]))
    with warns("tiny_arm", arm="the treated arm", rows=3):
        ccf.treatment_effect("y ~ 1", data.assign(t=data.index < 9), "t").fit()
    with pytest.raises(cc.InputError, match="missing_outcome='adjust'"):
        cc.TreatmentEffect(data.lost, data[["x"]], data.t)


@pytest.mark.slow
@pytest.mark.parametrize("nested", [False, True])
def test_equality_among_many_subgroups_with_few_clusters_keeps_its_size(nested):
    rng, n, rejected = np.random.default_rng(0), 1200, 0
    for _ in range(40):
        by, site = rng.integers(0, 10, n), rng.integers(0, 14, n)
        model = cc.SubgroupEffects(
            rng.normal(size=n),
            None,
            rng.random(n) < 0.5,
            by,
            cluster=site + 14 * by * nested,
        )
        rejected += model.fit(penalty=0).equality_test().pvalue < 0.05
    assert rejected <= 6
