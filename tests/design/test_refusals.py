"""An ambiguous input gets a message with the column, the values and the cure."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import notes_in, warns

DAYS = pd.date_range("2020-01-01", periods=240)


def stray(series, value):
    return series.astype(object).mask(series.index == 3, value)


def assert_says(error, parts):
    for part in parts:
        assert part in str(error.value)


COLUMNS = {
    "one treatment": (lambda d: {"t": 1}, "'t'", "two values", "has 1"),
    "three treatments": (lambda d: {"t": d.b % 3}, "'t'", "0, 1, 2", "subset"),
    "one and two": (lambda d: {"t": d.t + 1}, "'t'", "1, 2", "treated=2"),
    "A and B": (
        lambda d: {"t": d.t.map({0: "A", 1: "B"})},
        "'A', 'B'",
        "treated='A' or treated='B'",
    ),
    "labelled outcome": (
        lambda d: {"y": d.t.map({0: "alive", 1: "dead"})},
        "'y'",
        "'dead'",
        "I(y ==",
    ),
    "numbers as text": (
        lambda d: {"b": d.b.astype(str)},
        "'b'",
        "pd.to_numeric",
        "C()",
        "categorical",
    ),
    "distinct numbers as text": (
        lambda d: {"a": d.a.astype(str)},
        "'a'",
        "pd.to_numeric",
    ),
    "N/A": (lambda d: {"a": stray(d.a, "N/A")}, "'a'", "na_values=['N/A']"),
    "a dot": (lambda d: {"b": stray(d.b % 2, ".")}, "'b'", "na_values=['.']"),
    "<5": (lambda d: {"b": stray(d.b, "<5")}, "'b'", "na_values=['<5']"),
    "a stray outcome": (lambda d: {"y": stray(d.y, "?")}, "'y'", "na_values=['?']"),
    "decimal commas": (
        lambda d: {"a": d.a.astype(str).str.replace(".", ",")},
        "'a'",
        "decimal=','",
    ),
    "outcome commas": (
        lambda d: {"y": d.y.astype(str).str.replace(".", ",")},
        "'y'",
        "decimal=','",
    ),
    "thousands": (
        lambda d: {"b": (d.b * 12345).map("{:,}".format)},
        "'b'",
        "thousands=','",
    ),
    "both marks": (
        lambda d: {"b": d.b.map("{}.100,5".format)},
        "decimal=',', thousands='.'",
    ),
    "currency": (
        lambda d: {"b": d.b.map("${}".format)},
        "'b'",
        "signs or units",
        "'$2",
    ),
    "units": (lambda d: {"b": d.b.map("{} mg/dL".format)}, "'b'", "signs or units"),
    "a date": (lambda d: {"when": DAYS}, "'when'", "dates", "'. - when'"),
    "date objects": (lambda d: {"the day": DAYS.date}, "dates", "'. - Q(\"the day\")'"),
    "dates as text": (
        lambda d: {"when": DAYS.strftime("01/%m/%Y")},
        "dates",
        "'. - when'",
    ),
    "an identifier": (
        lambda d: {"id": d.index.map("P{:04}".format)},
        "'id'",
        "'P0000'",
        "'. - id'",
    ),
    "infinite covariate": (lambda d: {"a": stray(d.a, np.inf)}, "'a'", "infinite"),
    "infinite outcome": (lambda d: {"y": stray(d.y, -np.inf)}, "'y'", "infinite"),
    "huge values": (lambda d: {"a": d.a * 1e200}, "'a'", "other units"),
    "complex": (lambda d: {"a": d.a + 1j}, "'a'", "complex"),
    "lists in cells": (lambda d: {"a": [[1, 2]] * 240}, "'a'", "[1, 2]"),
    "no rows": (lambda d: {"y": np.nan}, "No rows are left", "'y' (240)"),
}


@pytest.mark.parametrize("case", COLUMNS.values(), ids=COLUMNS)
@pytest.mark.parametrize("formula", [True, False])
def test_columns(frame, case, formula):
    data, parts = frame.assign(**case[0](frame)), case[1:]
    arrays = data.y, data.drop(columns=["y", "t"]), data.t
    with pytest.raises(cc.InputError) as error:
        ccf.treatment_effect("y ~ .", data, "t") if formula else cc.TreatmentEffect(
            *arrays, missing="drop"
        )
    assert_says(
        error, [p if formula or "'. - " not in p else "from exog" for p in parts]
    )


def test_both_cures_for_numeric_text_work(frame):
    data = frame.assign(k=(frame.b % 3).astype(str))
    assert len(ccf.lasso_glm("y ~ C(k)", data).design.names) == 2
    assert len(ccf.lasso_glm("y ~ k", data.astype({"k": "category"})).design.names) == 2
    assert len(ccf.lasso_glm("y ~ pd.to_numeric(k)", data).design.names) == 1


@pytest.mark.parametrize(
    "labels",
    [
        ["$11-$25k", "> $50k", "Under $11k"],
        ["0-9", "10-19", "20+"],
        ["1st", "2nd", "3rd"],
        ["1", "2"],
    ],
)
def test_ordinary_labels_with_digits_are_labels(frame, labels):
    data = frame.assign(g=np.resize(labels, 240))
    assert len(ccf.lasso_glm("y ~ g", data).design.names) == len(labels) - 1


FORMULAS = {
    "y ~ np.log(b - b.min())": ["np.log(b - b.min())", "infinite"],
    "I(y / (b - b.min())) ~ a": ["outcome", "infinite"],
    "y ~ flags": ["'flags' is not a column", "Did you mean 'flag'"],
    "y ~ np.log(B)": ["'B' is not a column", "'b'", "letter case"],
    "y ~ . - flga": ["'flga'", "'flag'"],
    "y ~ age": ["'age'", "'age '", "spaces"],
    "y ~ id": ["'id' is not a column"],
    "Y ~ a": ["'Y'", "'y'"],
    "y ~ smooth(a)": ["'smooth'", "not defined", "eval_env"],
    "y ~ a + y": ["outcome 'y' is among the covariates"],
    "np.exp(y) ~ a + I(y > 0)": ["among the covariates"],
    "t ~ a": ["both the outcome and the treatment"],
    "y ~ t * a": ["treatment 't'", "'t:a'"],
    "y ~ I(t * a)": ["treatment 't'", "I(t * a)"],
    "y ~ a - 1": ["intercept"],
    "y ~ 0 + a": ["intercept"],
    "y ~ -1 + a": ["intercept"],
    "y + a ~ b": ["one variable on the left"],
    "a + b": ["one variable on the left"],
    "y ~ a +": ["cannot be read"],
    "y ~ a b": ["not valid Python", "Q("],
    "y ~ a**0.5": ["I(x**0.5)"],
    "y ~ a + 1.5": ["1.5", "I()"],
    "y ~ np.log(g)": ["np.log(g)", "'g' (text)"],
    "y ~ I(code * 2)": ["'code'", "pd.to_numeric"],
    "y ~ C(g, Treatment('south'))": ["'south'", "'east', 'north', 'west'"],
    "y ~ C(g, levels=['east', 'west'])": ["'north'", "outside its levels"],
    "y ~ frame.a": ["data frame 'frame'"],
    "y ~ when": ["'when'", "dates"],
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_formulas(frame, formula):
    data = frame.assign(**{"age ": 1, "code": frame.b.astype(str), "when": DAYS})
    with pytest.raises(cc.InputError) as error:
        ccf.treatment_effect(formula, data, "t")
    assert_says(error, FORMULAS[formula])


ARGUMENTS = {
    "binomial range": (lambda d: {"family": "binomial"}, "'y'", "between 0 and 1"),
    "poisson range": (lambda d: {"family": "poisson"}, "'y'", "at least 0"),
    "family": (lambda d: {"family": "gamma"}, "'gaussian', 'binomial', 'poisson'"),
    "link": (
        lambda d: {"family": sm.families.Binomial(sm.families.links.Probit())},
        "Probit",
        "logit",
    ),
    "missing": (lambda d: {"missing": "fill"}, "'drop', 'raise', 'indicator'"),
    "min_nonzero": (lambda d: {"min_nonzero": -1}, "min_nonzero", "-1"),
    "treated": (lambda d: {"treated": "yes please"}, "'yes please'", "0, 1"),
    "role name": (lambda d: {"weights": "B"}, "'B'", "'b'"),
    "negative weights": (lambda d: {"weights": "a"}, "'a'", "negative"),
    "zero weights": (lambda d: {"weights": np.zeros(240)}, "No rows are left"),
    "length": (lambda d: {"weights": np.ones(239)}, "weights has 239", "240 rows"),
    "shape": (lambda d: {"cluster": np.ones((240, 2))}, "cluster", "(240, 2)"),
    "another index": (
        lambda d: {"weights": pd.Series(1.0, d.index + 1)},
        "index",
        "to_numpy",
    ),
    "a series under the dot": (
        lambda d: {"weights": d.b / 2},
        "'b' is the weights",
        "'. - b'",
    ),
    "an array under the dot": (
        lambda d: {"treatment": d.t.to_numpy()},
        "'t' is the treatment",
    ),
    "empty subset": (lambda d: {"subset": d.b < 0}, "No rows are left"),
    "subset of flags": (lambda d: {"subset": d.t}, "True or False"),
    "subset of categories": (
        lambda d: {"subset": d.t.astype("category")},
        "True or False",
    ),
    "subset of codes": (lambda d: {"subset": d.b}, "without repeats"),
    "subset labels": (lambda d: {"subset": [1, 999]}, "999", "not in the index"),
}


@pytest.mark.parametrize("case", ARGUMENTS.values(), ids=ARGUMENTS)
def test_arguments(frame, case):
    with pytest.raises(cc.InputError) as error:
        ccf.treatment_effect("y ~ .", frame, **{"treatment": "t", **case[0](frame)})
    assert_says(error, case[1:])


OPTIONS = [
    ({"method": "RCAL"}, "'rcal', 'rml', 'rwcal', 'two-step'"),
    ({"estimand": "ATC"}, "None, 'ATE', 'ATT'"),
    ({"solver": "newton"}, "'lbfgsb', 'active-set'"),
    ({"cov_type": "HC1"}, "'plugin', 'HC3'"),
    ({"penalty": 0.1}, "different units"),
    ({"penalty": "min"}, "'cv', 'cv1se'"),
    ({"penalty": {"ps": 0.1}}, "'propensity', 'outcome'"),
    ({"penalty": {"outcome": -1}}, "at least 0"),
    ({"penalty": {"outcome": np.nan}}, "at least 0"),
    ({"penalty": {"outcome": [1, 2, 3]}}, "a pair"),
    ({"penalty": {"propensity": (1, 2)}, "method": "rml"}, "one penalty"),
    ({"cv": 1}, "at least 2"),
    ({"cv": 2.5}, "whole number"),
    ({"cv": 200}, "too few for 200 folds"),
    ({"cv": "b"}, "'b' is the fold label"),
    ({"cv": "t"}, "leaves a training set without"),
    ({"cv": [0, 1]}, "cv has 2 values"),
    ({"cv": [0, 1, None] * 80}, "missing in 80 rows"),
    ({"grid": [2, 1]}, "at most 1"),
    ({"patience": 0}, "patience"),
    ({"seed": None}, "seed"),
    ({"n_jobs": 0}, "n_jobs"),
    ({"progress": "yes"}, "None, True, False"),
]


@pytest.mark.parametrize(("options", "part"), OPTIONS)
def test_options_of_fit(frame, options, part):
    with pytest.raises(cc.InputError) as error:
        ccf.treatment_effect("y ~ .", frame, "t").fit(**options)
    assert_says(error, [part])


def test_frames_and_arrays_that_do_not_fit_together(frame):
    x = frame[["a", "b"]]
    cases = {
        "duplicate column names: 'a'": (frame.y, frame[["a", "a"]], frame.t),
        "'y' is the outcome": (frame.y, frame[["a", "y"]], frame.t),
        "'x2' is the outcome": (
            frame.y.to_numpy(),
            frame[["a", "y"]].to_numpy(),
            frame.t.to_numpy(),
        ),
        "endog has 239 values": (frame.y.to_numpy()[1:], x, frame.t),
        "different indexes": (frame.y, x.to_numpy(), frame.t[::-1]),
        "cannot be matched": (
            frame.y.set_axis([0, 1] * 120),
            x.set_axis([1, 0] * 120),
            list(frame.t),
        ),
    }
    for part, arguments in cases.items():
        with pytest.raises(cc.InputError, match=part):
            cc.TreatmentEffect(*arguments)


@pytest.mark.ignore_notes("tiny_arm", "few_events")
def test_arms_too_small(frame):
    few = ccf.treatment_effect("y ~ a", frame.assign(t=frame.index < 4), "t")
    with pytest.raises(
        cc.InputError, match="treated arm has 4 rows, too few for 5 folds"
    ):
        few.fit()
    one = ccf.treatment_effect("y ~ a", frame, "t", cluster=frame.t.to_numpy())
    with pytest.raises(cc.InputError, match="only 1 cluster"):
        one.fit(penalty=0)


def test_a_population_mean_needs_some_gaps(frame):
    with pytest.raises(cc.InputError, match="no missing values"):
        ccf.population_mean("y ~ a", frame)


def test_predict(frame):
    data = frame.assign(g=pd.Categorical(frame.g, ["east", "north", "south", "west"]))
    fit = ccf.lasso_glm("y ~ a + g", data).fit(penalty=10)
    cases = {
        "'g' has levels that the fit has never seen: 'south'": frame.assign(g="south"),
        "'a' is not a column": frame.drop(columns="a"),
        "infinite values": frame.assign(a=np.inf),
        r"na_values=\['N/A'\]": frame.assign(a=stray(frame.a, "N/A")),
        "must be a pandas or Polars data frame": np.ones((3, 2)),
    }
    for part, new in cases.items():
        with pytest.raises(cc.InputError, match=part):
            fit.predict(new)
    with pytest.raises(cc.InputError, match="3 columns, but exog had 2"):
        cc.LassoGLM(frame.y, frame[["a", "b"]]).fit().predict(np.ones((5, 3)))


@pytest.mark.parametrize(
    "right", [".**5", ".:.:.:.", "*".join(f"x{j}" for j in range(1, 40))]
)
def test_too_many_columns_are_counted_and_not_built(right):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 201))).add_prefix("x")
    tracemalloc.start()
    with pytest.raises(cc.InputError, match="the limit is 2,000,000"):
        ccf.lasso_glm(f"x0 ~ {right}", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_levels_count_towards_the_limit():
    codes = np.arange(3000) % 1500
    with pytest.raises(cc.InputError, match="the limit is 2,000,000"):
        ccf.lasso_glm(
            "y ~ C(a) * C(b)", {"y": np.sin(codes), "a": codes, "b": codes[::-1]}
        )


def test_a_design_beyond_the_memory(monkeypatch):
    monkeypatch.setattr("causalcal.scale.memory.available_memory", lambda: 1e8)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(5000, 31))).add_prefix(
        "x"
    )
    assert len(ccf.lasso_glm("x0 ~ .**2", data).design.names) == 465
    with pytest.raises(
        cc.InputError, match=r"0\.3 GB of memory, and 0\.1 GB is available"
    ):
        ccf.lasso_glm("x0 ~ .**3", data)
    tall = pd.DataFrame(np.random.default_rng(0).normal(size=(300_000, 2))).add_prefix(
        "x"
    )
    model = ccf.treatment_effect("x0 ~ x1", tall, np.arange(300_000) % 2)
    with pytest.raises(cc.InputError, match="Making 4 fits of 300,000 rows would need"):
        model.fit()


def test_labels_that_differ_by_case_stay_distinct_with_a_warning(frame):
    frame["g"] = np.resize(["Male", "male", "female"], 240)
    with warns("lookalike_labels", column="g", labels=["Male", "male"]):
        model = ccf.lasso_glm("y ~ g", frame)
    assert model.design.names == ["g[T.female]", "g[T.male]"]


@pytest.mark.parametrize(
    "twin", ["far west.", "far  west", "far west\0", "\uff46ar west"]
)
def test_other_labels_that_look_alike(frame, twin):
    frame["g"] = pd.Categorical.from_codes(
        np.arange(240) % 3, ["east", "far west", twin]
    )
    with warns("lookalike_labels", names="'far west', '"):
        assert len(ccf.lasso_glm("y ~ g", frame).design.names) == 2


def test_a_file_read_with_the_wrong_separator():
    with pytest.raises(cc.InputError, match="sep=';'"):
        ccf.lasso_glm("y ~ a", {"y;a": ["1;2", "3;4"]})


def test_data_without_an_index_are_never_matched_by_label(frame):
    shuffled, x = frame.sort_values("a"), frame[["a", "b"]]
    for table in (pl.from_pandas(shuffled), shuffled.to_dict("list")):
        with pytest.raises(cc.InputError, match="cannot be matched"):
            ccf.treatment_effect("y ~ a", table, shuffled.t)
    with pytest.raises(cc.InputError, match="cannot be matched"):
        cc.LassoGLM(shuffled.y, pl.from_pandas(shuffled[["a"]]))
    with pytest.raises(cc.InputError, match="cannot be matched"):
        cc.LassoGLM(frame.y.to_numpy(), x.to_numpy()).fit(cv=shuffled.b % 5)
    for exog in (x[3:].to_numpy(), x[3:].reset_index(drop=True), [frame.a, frame.b]):
        with pytest.raises(cc.InputError, match="Lengths differ: endog has 240"):
            cc.LassoGLM(frame.y, exog)


def test_a_function_that_loses_the_index(frame):
    names = {"fresh": lambda values: pd.Series(values.to_numpy())}
    assert ccf.lasso_glm("y ~ fresh(a)", frame, eval_env=names).nobs == 240
    with pytest.raises(cc.InputError, match=r"fresh\(a\) is a Series whose index"):
        ccf.lasso_glm("y ~ fresh(a)", frame.sort_values("b"), eval_env=names)


@pytest.mark.parametrize("right", ["I(b^2)", "b^2", ".^2", "(a + b)^2", "I(b^t)"])
def test_a_caret_is_not_taken_bit_by_bit(frame, right):
    with pytest.raises(cc.InputError, match=r"not a power.*I\(x\*\*2\)"):
        ccf.lasso_glm(f"y ~ {right}", frame)


def test_comparisons_that_cannot_mean_what_they_say(frame):
    frame["mixed"] = pd.Series([1, 2, "other"] * 80, dtype=object)
    frame["dead"] = ["Yes", "yes", "no"] * 80
    with pytest.raises(cc.InputError, match="'mixed' looks like numbers"):
        ccf.lasso_glm("y ~ I(mixed == 1)", frame)
    with warns("idle_comparison", value="False"):
        ccf.lasso_glm("y ~ I(g == 'West')", frame)
    with warns("lookalike_labels", column="dead"):
        ccf.lasso_glm("I(dead == 'yes') ~ a", frame)
    fit = ccf.lasso_glm("I(dead.str.lower() == 'yes') ~ 1", frame).fit()
    assert fit.params.item() == pytest.approx(2 / 3)


@pytest.mark.parametrize("rows", [1, 8])
def test_wild_values_warn_but_skew_and_zeros_do_not(frame, rows):
    with warns("wild_values", column="a", names="999"):
        ccf.lasso_glm("y ~ a", frame.assign(a=frame.a.mask(frame.index < rows, 999)))
    ordinary = frame.assign(a=np.exp(frame.a), b=frame.b * (frame.index < rows))
    assert ccf.lasso_glm("y ~ a + b", ordinary).nobs == 240


def test_a_dot_says_that_it_leaves_out_a_baseline(frame):
    with warns("parts_left_out", columns=["y", "a"], advises="'. + a'"):
        ccf.treatment_effect("I(y - a) ~ .", frame, "t")
    result = ccf.treatment_effect("I(y - a) ~ . + a", frame, "t").fit()
    assert notes_in(result, "part_of_outcome", columns=["a"])


def test_a_spline_says_when_it_cannot_predict(frame):
    fit = ccf.lasso_glm("y ~ bs(a, df=4)", frame).fit()
    with pytest.raises(cc.InputError, match="lower_bound"):
        fit.predict({"a": [99.0]})
