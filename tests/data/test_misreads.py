"""Input that once gave a wrong number in silence, or a message that misled. All is
simulated.
"""

import copy
import inspect
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import notes_in, warns


def assert_same(one, other):
    assert_frame_equal(
        one.design.to_frame(), other.design.to_frame(), check_index_type=False
    )
    assert_frame_equal(one.fit().summary_frame(), other.fit().summary_frame())


@pytest.mark.parametrize(
    "indexed",
    [
        lambda d: d.sort_values("y"),
        lambda d: d[10::2],
        lambda d: d.assign(id=d.y.rank(method="first")).set_index("id"),
        lambda d: d.set_index(["g", d.index[::-1]]),
    ],
)
def test_a_stored_pandas_index_is_the_index(frame, indexed):
    frame = indexed(frame)
    weights = frame.b * 1.5
    assert_same(
        *(
            ccf.treatment_effect("y ~ . - b", d, "t", weights=weights)
            for d in (pa.table(frame), frame)
        )
    )


def test_an_index_in_polars_by_name_and_as_a_column(frame):
    ordered = frame.sort_values("y")
    table = pa.table(ordered)
    assert_same(
        *(
            ccf.treatment_effect("y ~ .", d, "t")
            for d in (pl.from_arrow(table), ordered)
        )
    )
    named = pa.table(frame.assign(site=frame.index // 4).set_index("site"))
    assert (
        ccf.treatment_effect("y ~ a", named, "t", cluster="site").fit().df_resid == 59
    )
    with warns("matched_by_position"):
        ccf.treatment_effect("y ~ a", table, "t", weights=frame.a**2 + 1)
    with warns("former_index", column="index"):
        ccf.treatment_effect("y ~ .", ordered.reset_index(), "t")


@pytest.mark.parametrize(
    "back", [lambda t: t, lambda t: t.to_pandas(types_mapper=pd.ArrowDtype)]
)
def test_a_categorical_keeps_its_order_through_arrow(frame, back):
    frame["g"] = pd.Categorical(frame.g, ["west", "east", "north"])
    frame["b"] = pd.Categorical(frame.b % 3, [2, 0, 1])
    assert_same(
        *(ccf.treatment_effect("y ~ .", d, "t") for d in (back(pa.table(frame)), frame))
    )


@pytest.mark.parametrize("library", [pl.DataFrame, pa.table])
def test_large_identifiers_with_a_gap_stay_exact(frame, library):
    sites = [None, *(10**18 + k % 100 for k in range(239))]
    data = library({"y": frame.y.to_numpy(), "t": frame.t.to_numpy(), "site": sites})
    for cluster in ("site", data["site"]):
        assert (
            ccf.treatment_effect("y ~ 1", data, "t", cluster=cluster).fit().df_resid
            == 99
        )
    with warns("inexact_labels", column="site"):
        ccf.treatment_effect(
            "y ~ a", frame.assign(site=np.array(sites, float)), "t", cluster="site"
        )


def test_a_number_with_a_value_label(frame, tmp_path):
    frame.assign(b=frame.b.clip(upper=89), scale=frame.b % 5).to_stata(
        tmp_path / "a.dta",
        write_index=False,
        value_labels={"b": {89: "89 or older"}, "scale": {0: "never"}},
    )
    data = pd.read_stata(tmp_path / "a.dta")
    with warns(
        "labelled_numbers", labels=["89 or older"], advises="convert_categoricals"
    ):
        ccf.treatment_effect("y ~ .", data, "t")
    ccf.treatment_effect("y ~ C(b) + scale", data, "t")


def lagged(values):
    return np.r_[np.nan, values[:-1]]


@pytest.mark.parametrize("missing", ["drop", "indicator"])
@pytest.mark.parametrize(
    ("code", "around"),
    [
        ("a.shift()", "I({})"),
        ("a.diff(2)", "center({})"),
        ("a.rolling(3).mean()", "bs({}, df=4)"),
        ("a.groupby(g).shift()", "I(b * {})"),
        ("a.groupby(g).transform('cumsum')", "I({})"),
        ("a.shift().ewm(span=3).mean()", "I({})"),
        ("a.rolling('3D').mean()", "I({})"),
        ("lagged(a)", "I({} ** 2)"),
        ("g.shift()", "C({})"),
    ],
)
@pytest.mark.ignore_notes("incomplete_rows")
def test_lags_are_those_of_the_frame_as_it_was_passed(frame, code, around, missing):
    frame.index = pd.date_range("2020", periods=240)
    frame = frame.assign(
        y=frame.y.where(frame.b % 4 > 0), a=frame.a.where(frame.b % 17 > 0)
    )
    frame["ready"] = eval(code, {"lagged": lagged}, dict(frame.items()))
    options = {"missing": missing, "subset": frame.b < 90}
    one, other = (
        ccf.lasso_glm(f"y ~ {around.format(c)}", frame, **options)
        for c in (code, "ready")
    )
    assert_allclose(one.design.to_frame(), other.design.to_frame())
    assert one.design.to_frame().index.equals(other.design.to_frame().index)


def test_a_lag_in_the_outcome_in_predict_and_in_the_notes(frame):
    frame["b"] = frame.b.where(frame.index != 50)
    result = ccf.lasso_glm("I(y.diff()) ~ b + I(b.shift())", frame).fit(penalty=0)
    ready = frame.assign(d=frame.y.diff(), lag=frame.b.shift())
    assert_allclose(
        result.params, ccf.lasso_glm("d ~ b + lag", ready).fit(penalty=0).params
    )
    assert notes_in(result, "lags")
    assert not notes_in(result, "transform_made_gaps")
    with pytest.warns(cc.DataWarning):
        assert_allclose(
            copy.deepcopy(result).predict(frame).dropna(), result.fittedvalues
        )


@pytest.fixture
def people():
    rng, n = np.random.default_rng(0), 5000
    g, old = rng.choice(list("abc"), n), rng.random(n) < 0.4
    t = rng.random(n) < 0.3 + 0.3 * old
    return pd.DataFrame(
        {"g": g, "old": old, "t": t, "y": rng.random(n) < 0.2 + 0.3 * old}
    )


@pytest.mark.parametrize(
    ("build", "roles"),
    [
        (ccf.treatment_effect, ["t"]),
        (ccf.subgroup_effects, ["t", "g"]),
        (ccf.multi_arm_effect, ["g"]),
        (ccf.instrumented_effect, ["t", "old"]),
        (ccf.propensity_score, []),
        (ccf.lasso_glm, []),
    ],
)
def test_frequency_weights_repeat_the_rows(people, build, roles):
    cells = people.value_counts().reset_index()
    cells.loc[24] = ["unseen", True, True, True, 0]
    one, other = (
        build("y ~ .", cells, *roles, freq_weights="count"),
        build("y ~ .", people, *roles),
    )
    assert one.nobs == 5000
    if not roles:
        assert_allclose(one.fit(cv="loo").params, other.fit(cv="loo").params, atol=1e-9)
        return
    one, other = one.fit_adaptive(), other.fit_adaptive()
    assert_frame_equal(one.summary_frame(), other.summary_frame())
    assert_frame_equal(one.table_one(), other.table_one())
    assert "Freq. weights:" in str(one.summary())


def test_counts_given_as_sampling_weights_warn_and_a_survey_does_not(people, frame):
    cells = people.value_counts().reset_index()
    with warns(
        "counts_as_weights", rows=24, people=5000, advises="freq_weights='count'"
    ):
        ccf.treatment_effect("y ~ .", cells, "t", weights="count")
    ccf.treatment_effect("y ~ a + g", frame, "t", weights="b")
    ccf.treatment_effect("y ~ .", people[:40], "t", weights=np.arange(1, 41))
    measured = people[:1000].assign(x=np.arange(1000) ** 0.5, w=np.arange(1, 1001))
    ccf.treatment_effect("y ~ x", measured, "t", weights="w")
    table = people[["y", "t", "old"]].value_counts().reset_index()
    with warns("counts_as_weights"):
        ccf.treatment_effect("y ~ old", table, "t", weights="count")
    for counts, message in (
        (0.5, "whole numbers"),
        (-1, "negative"),
        (10**14, "the limit is"),
    ):
        with pytest.raises(cc.InputError, match=message):
            ccf.treatment_effect(
                "y ~ .", cells.assign(count=counts), "t", freq_weights="count"
            )


@pytest.mark.parametrize(
    "again",
    [
        lambda y: y * 2.2046,
        lambda y: y.round(),
        lambda y: (32 - 1.8 * y).round(1),
        lambda y: np.exp(y / 3).where(y.index > 5),
        lambda y: np.where(y > 3, "high", "low"),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ a + copy", "I(y.round(1)) ~ copy"])
def test_the_outcome_again_among_the_covariates(frame, again, formula):
    frame["copy"] = again(frame.y)
    if "round" in formula and frame["copy"].nunique() == 2:
        frame["copy"] = again(frame.y.round(1))
    with warns("copies_outcome", columns=["copy"]):
        ccf.treatment_effect(formula, frame, "t")


def test_a_close_baseline_or_a_rare_code_is_no_copy(frame):
    noise = np.random.default_rng(0).normal(size=240)
    ccf.treatment_effect("y ~ .", frame.assign(before=frame.y + 0.05 * noise), "t")
    event = frame.y > 3
    ccf.treatment_effect("y ~ .", frame.assign(y=event, code=event & frame.flag), "t")


def test_the_zeros_of_a_sas_transport_file(frame):
    frame = frame.assign(
        t=1.0 * frame.t, y=1.0 * (frame.y > 3), dose=1.0 * (frame.b % 5)
    )
    read = frame.assign(
        **{c: frame[c].replace(0, 16.0**-65) for c in ("t", "y", "dose")}
    )
    with warns("sas_zeros", columns=["dose", "y", "t"]):
        model = ccf.treatment_effect("y ~ dose", read, "t", family="binomial")
    clean = ccf.treatment_effect("y ~ dose", frame, "t", family="binomial")
    assert_frame_equal(model.fit().sensitivity(), clean.fit().sensitivity())


def test_messages_that_point_the_right_way(frame):
    with pytest.raises(cc.InputError, match=r"no offsets.*exposure="):
        ccf.treatment_effect("y ~ a + offset(np.log(b))", frame, "t")
    with pytest.raises(
        cc.InputError, match=r"total_seconds.*censored, use SurvivalEffect"
    ):
        ccf.treatment_effect(
            "y ~ a", frame.assign(y=pd.to_timedelta(frame.b, "D")), "t"
        )
    for cluster in (np.ones(240), frame.t):
        with pytest.raises(cc.InputError, match=r"only 1 cluster.*needs several"):
            ccf.treatment_effect("y ~ a", frame, "t", cluster=cluster).fit()
    rare = frame.assign(
        y=frame.flag & (frame.t == 0) | (frame.index == frame.t.idxmax())
    )
    with warns("few_events", arm="the treated arm", events="1 event"):
        ccf.treatment_effect("y ~ a", rare, "t", family="binomial").fit()


@pytest.mark.parametrize("name", ccf.__all__)
def test_each_formula_function_shows_the_arguments_of_its_class(name):
    function = getattr(ccf, name)
    own = inspect.signature(function)
    shown = list(own.parameters.values())
    assert (
        shown[2:-1]
        == list(inspect.signature(own.return_annotation).parameters.values())[2:]
    )
    assert all(parameter.name in function.__doc__ for parameter in shown)
    assert "endog" not in function.__doc__


@pytest.mark.parametrize(
    "code", ["np.r_[np.nan, np.diff(a)]", "a.groupby(g).rolling(2).mean().values"]
)
@pytest.mark.ignore_notes("incomplete_rows")
def test_a_lag_that_ends_in_a_subscript_or_its_values(frame, code):
    frame["y"] = frame.y.where(frame.b % 4 > 0)
    found = ccf.lasso_glm(f"y ~ I({code})", frame).design.to_frame().iloc[:, 0]
    expected = pd.Series(eval(code, {"np": np}, dict(frame.items())), frame.index)
    assert_allclose(found, expected[frame.y.notna()].dropna())


def test_a_lag_of_the_treatment_is_not_left_out_in_silence(frame):
    ccf.treatment_effect("y ~ a + t + C(t)", frame, "t")
    with warns("lag_of_treatment", names="shift"):
        ccf.treatment_effect("y ~ a + I(t.shift())", frame, "t")
    for lag in ("y.shift()", "t.groupby(g).shift()"):
        with pytest.raises(cc.InputError, match="For a lag of it, make that a column"):
            ccf.treatment_effect(f"y ~ a + I({lag})", frame, "t")


def test_notes_on_a_group_mean_and_on_a_named_index(frame):
    def fit(formula, data, **options):
        return ccf.lasso_glm(formula, data, **options).fit(penalty=0)

    formula = "y ~ I(a.groupby(g).transform('mean'))"
    assert notes_in(fit(formula, frame, subset=frame.b < 60), "reads_other_rows")
    assert not notes_in(fit(formula, frame), "reads_other_rows")
    indexed = pa.Table.from_pandas(frame.set_index("a"))
    assert notes_in(fit("y ~ .", indexed), "stored_index", columns=["a"])
    assert not notes_in(fit("y ~ . + a", indexed), "stored_index")


def test_a_table_of_counts_with_a_column_that_the_formula_omits(people):
    cells = people.value_counts().reset_index()
    with warns("counts_as_weights", column="count"):
        ccf.treatment_effect("y ~ old", cells, "t", weights="count")


@pytest.mark.ignore_notes("copies_outcome")
@pytest.mark.parametrize("scale", [1, np.pi * 10])
def test_frequency_weights_on_the_means_of_cells_warn(people, scale):
    people["y"] = people.y * scale
    cells = people.groupby(["g", "old", "t"]).y.agg(y="mean", n="size").reset_index()
    with warns("cell_means"):
        ccf.treatment_effect("y ~ old", cells, "t", freq_weights="n")
    ccf.treatment_effect(
        "y ~ old", people.value_counts().reset_index(), "t", freq_weights="count"
    )


@pytest.mark.parametrize("formula", ["age ~ a", "y ~ I(age**2)"])
def test_a_value_label_where_numbers_are_needed(frame, formula):
    age = frame.b.clip(upper=60).astype("category").cat.rename_categories({60: "60+"})
    with pytest.raises(cc.InputError, match="convert_categoricals=False"):
        ccf.treatment_effect(formula, frame.assign(age=age), "t")


WIDE = str.maketrans(
    "-.0123456789", "\uff0d\uff0e" + "".join(map(chr, range(0xFF10, 0xFF1A)))
)
NEGATIVES = [
    lambda v: f"\u2212{-v}",
    lambda v: f"({-v})",
    lambda v: f"{-v}-",
    lambda v: str(v).translate(WIDE),
]


@pytest.mark.parametrize("negative", NEGATIVES)
@pytest.mark.parametrize("shift", [2, 0, -9])
def test_the_cure_for_other_signs_keeps_the_negatives(frame, negative, shift):
    numbers = (frame.a + shift).round(2)
    column = numbers.map(lambda v: negative(v) if v < 0 else str(v))
    with pytest.raises((cc.InputError, cc.DataWarning), match="other signs") as error:
        ccf.lasso_glm("y ~ a", frame.assign(a=column))
    assert "na_values" not in str(error.value)
    code = re.search(r"pd\.to_numeric\(.*\)(?=\. If)", str(error.value))[0]
    assert_allclose(eval(code, {"pd": pd, "column": column}), numbers)


def test_a_row_of_totals_is_named(frame):
    data = frame[["a", "t", "y"]].copy()
    data.loc[240] = data.sum().round(1)
    with warns("row_of_totals", column="y", advises="skipfooter=1"):
        ccf.lasso_glm("y ~ 1", data)
    data.loc[240, "y"] = 1
    with pytest.raises(cc.InputError, match=r"'t'.*sum of the others.*skipfooter=1"):
        ccf.treatment_effect("y ~ 1", data, "t")


def test_a_file_with_only_its_header_is_named(frame):
    with pytest.raises(cc.InputError, match="only its header"):
        ccf.treatment_effect("y ~ .", frame[:0], "t")
