"""An ordinary frame gives the same result as its clean twin."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf

PENALTY = {"propensity": 0.05, "outcome": 0.03}


def numbers(model):
    result = model.fit(penalty=PENALTY)
    return np.r_[result.params, result.bse]


def analyse(data, formula="y ~ .", **options):
    return numbers(
        ccf.treatment_effect(formula, data, options.pop("treatment", "t"), **options)
    )


def blanks(data):
    empty = pd.DataFrame(None, range(1000, 1100), data.columns, dtype=object).assign(
        g=" "
    )
    return pd.concat([data[:50], empty, data[50:]]).assign(
        **{"Unnamed: 7": np.nan, "z": ""}
    )


SAME = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow-backed": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "categorical": lambda d: d.astype(
        dict.fromkeys(["g", "t", "flag", "y"], "category")
    ),
    "unused categories": lambda d: d.assign(
        g=pd.Categorical(d.g, ["none", *sorted(set(d.g)), "z"])
    ),
    "small integers": lambda d: d.astype({"b": "int8", "t": "uint8"}),
    "unsigned integers": lambda d: d.astype({"b": "uint64"}),
    "float32": lambda d: d.astype({"b": "float32", "t": "float32"}),
    "sparse": lambda d: d.astype({"b": "Sparse[int]"}),
    "decimals": lambda d: d.assign(
        a=d.a.map(str).map(Decimal), y=d.y.map(str).map(Decimal)
    ),
    "arrow decimals": lambda d: d.assign(
        a=d.a.map(str).map(Decimal).astype(pd.ArrowDtype(pa.decimal128(6, 2)))
    ),
    "numbers as text": lambda d: d.assign(
        y=d.y.map(" {}".format), t=d.t.map("{} ".format)
    ),
    "padded labels": lambda d: d.assign(g=d.g.where(d.a > 0, " " + d.g + "\xa0")),
    "padded categories": lambda d: d.assign(
        g=d.g.where(d.a > 0, d.g + " ").astype("category")
    ),
    "bytes": lambda d: d.assign(g=d.g.map(str.encode)),
    "boolean treatment": lambda d: d.assign(t=d.t == 1),
    "yes and no": lambda d: d.assign(
        t=np.choose(d.t + 2 * d.flag, ["no", "Yes", "NO ", "yes"])
    ),
    "true and false": lambda d: d.assign(t=d.t.map({0: "FALSE", 1: "True"})),
    "empty rows and columns": blanks,
    "duplicated index": lambda d: d.set_axis(np.arange(len(d)) % 7),
    "unsorted index": lambda d: d.set_axis(np.arange(len(d))[::-1]),
    "two-level index": lambda d: d.set_index([d.g.rename("i"), d.t.rename("j")]),
    "polars": pl.from_pandas,
    "polars categorical": lambda d: pl.from_pandas(d).cast({"g": pl.Categorical}),
    "arrow": pa.Table.from_pandas,
    "arrow dictionary": lambda d: pa.table(
        {**d, "g": pa.array(d.g).dictionary_encode()}
    ),
    "dict of lists": lambda d: d.to_dict("list"),
    "dict of shuffled series": lambda d: {**d, "b": d.b.sample(frac=1, random_state=0)},
}


@pytest.mark.parametrize("change", SAME.values(), ids=SAME)
def test_the_same_in_every_model_and_in_predict(frame, change):
    twin = change(frame.copy())
    formula = "y ~ .**2 + I(b**2) + standardize(a * b)"
    assert_allclose(analyse(twin, formula), analyse(frame, formula), rtol=1e-9)
    for build, formula in (
        (ccf.propensity_score, "t ~ . - y"),
        (ccf.lasso_glm, "y ~ . - t"),
    ):
        clean, odd = (build(formula, data).fit(penalty=0.02) for data in (frame, twin))
        assert_allclose(odd.fittedvalues, clean.fittedvalues, rtol=1e-9)
        assert_allclose(odd.predict(frame), clean.fittedvalues, rtol=1e-9)
        if change is not blanks:
            assert_allclose(clean.predict(twin), clean.fittedvalues, rtol=1e-9)


@pytest.mark.parametrize("change", SAME.values(), ids=SAME)
def test_the_same_in_a_population_mean(frame, change):
    frame["y"] = frame.y.where(frame.t == 1)
    twin = change(frame.copy())
    if isinstance(twin, pd.DataFrame) and " nan" in set(twin.y):
        twin["y"] = twin.y.replace(" nan", "")
    clean, odd = (
        numbers(ccf.population_mean("y ~ . - t", data)) for data in (frame, twin)
    )
    assert_allclose(odd, clean, rtol=1e-9)


@pytest.mark.parametrize("dtype", ["int8", "Int8", "int32", "int64", "int8[pyarrow]"])
def test_integers_do_not_overflow(frame, dtype):
    data = frame.assign(b=frame.b.astype(dtype), c=frame.b.astype(dtype))
    design = ccf.lasso_glm(
        "y ~ b:c + I(b * c * b) + I(b**12) + np.power(b, 11)", data
    ).design
    assert_allclose(
        design.to_frame(), frame.b.to_numpy(float)[:, None] ** [2, 3, 12, 11]
    )


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(
    "labels", [(False, True), ("no", "YES"), ("False", "true"), ("0", " 1.0")]
)
def test_a_binary_outcome_keeps_its_sign(frame, labels, family):
    event = (frame.y > 3).astype(int)
    expected = analyse(frame.assign(y=event), family=family)
    assert expected[2] > 0
    assert_allclose(
        analyse(frame.assign(y=event.map(dict(enumerate(labels)))), family=family),
        expected,
    )
    assert_allclose(analyse(frame, "I(y > 3) ~ .", family=family), expected)


@pytest.mark.parametrize(
    ("control", "label", "treated"),
    [
        (1, 0, 0),
        (1, 2, 2),
        (2, 1, "1"),
        ("B", "A", "A"),
        ("yes", "no", "No"),
        (True, False, False),
    ],
)
def test_treated_is_honoured(frame, control, label, treated):
    data = frame.assign(t=frame.t.map({0: control, 1: label}))
    assert_allclose(analyse(data, treated=treated), analyse(frame))
    fit = ccf.propensity_score("t ~ a", data, treated=treated).fit(penalty=0)
    assert fit.params["a"] > 0
    assert (
        f" {label}  " in str(fit.summary()).split("Treated label:")[1].splitlines()[0]
    )


def test_weights_as_text_and_blanks_as_missing(frame):
    frame["w"] = frame.b / 10
    data = frame.astype({"w": str, "y": str, "t": str})
    data.loc[0, "w"], data.loc[1, "y"], data.loc[2, "t"], data.loc[3, "g"] = (
        "",
        " ",
        "\t",
        "",
    )
    assert_allclose(analyse(data, weights="w"), analyse(frame[4:], weights="w"))


NAMES = [
    "my age",
    "a.b",
    "größe",
    "年齢",
    "µg",
    "class",
    "None",
    7,
    "C",
    "I",
    "Q",
    "np",
    "_column0",
]
NAMES += ['it\'s "x"', "back\\slash", "two\nlines", "1/0", "__import__('sys').exit()"]


@pytest.mark.parametrize("name", NAMES)
def test_column_names_are_only_names(frame, name):
    data = frame.rename(columns={"a": name})
    formula = "y ~ .**2 + C(b > 50) + I(np.log(b)) + I(Q({!r})**2)"
    assert_allclose(
        analyse(data, formula.format(name)), analyse(frame, formula.format("a"))
    )
    without = analyse(data, f"y ~ . - Q({name!r})")
    assert_allclose(without, analyse(frame.drop(columns="a")))
    fit = ccf.lasso_glm("y ~ .", data).fit(penalty=0.01)
    assert_allclose(fit.predict(data), fit.fittedvalues)


def test_a_column_called_c_inside_c(frame):
    assert_allclose(
        analyse(frame.rename(columns={"g": "C"}), "y ~ C(C)"), analyse(frame, "y ~ g")
    )


def test_series_beside_a_frame_are_matched_by_index(frame):
    def shuffled(series, seed):
        return series.sample(frac=1, random_state=seed)

    frame["w"], frame["site"], folds = (
        frame.b / 10,
        frame.index // 4,
        frame.index.to_series() // 48,
    )
    expected = ccf.treatment_effect(
        "y ~ a + g", frame, "t", weights="w", cluster="site"
    )
    roles = {"weights": shuffled(frame.w, 1), "cluster": shuffled(frame.site, 2)}
    model = cc.TreatmentEffect(
        shuffled(frame.y, 3), frame[["a", "g"]], shuffled(frame.t, 4), **roles
    )
    assert_allclose(
        model.fit(cv=shuffled(folds, 5)).summary_frame(),
        expected.fit(cv=folds.to_numpy()).summary_frame(),
    )


def test_dropped_rows_do_not_shift_the_other_vectors(frame):
    vectors = {"weights": frame.b.to_numpy() / 10, "cluster": np.arange(240) // 4}
    folds, kept = np.arange(240) // 48, np.arange(240) % 17 > 0
    holed = ccf.treatment_effect(
        "y ~ .", frame.assign(a=frame.a.where(kept)), "t", **vectors
    )
    cut = ccf.treatment_effect(
        "y ~ .", frame[kept], "t", **{k: v[kept] for k, v in vectors.items()}
    )
    expected = cut.fit(cv=folds[kept])
    for cv in (folds, folds[kept], pd.Series(folds)[kept]):
        pd.testing.assert_frame_equal(holed.fit(cv=cv).influence, expected.influence)


def test_a_function_that_reorders_its_rows_is_matched_by_index(frame):
    design = ccf.lasso_glm(
        "y ~ f(a)", frame, eval_env={"f": lambda s: s.sort_values()}
    ).design
    assert_allclose(design.to_frame().iloc[:, 0], frame.a)


@pytest.mark.parametrize("form", ["mask", "labels", "shuffled mask", "name"])
def test_subset(frame, form):
    frame = frame.set_axis([f"row {i}" for i in range(240)]).assign(
        keep=lambda d: d.b > 30
    )
    subset = {
        "mask": frame.keep.to_numpy(),
        "labels": frame.index[frame.keep],
        "shuffled mask": frame.keep.sample(frac=1, random_state=0),
        "name": "keep",
    }[form]
    assert_allclose(analyse(frame, subset=subset), analyse(frame[frame.keep]))


@pytest.mark.parametrize(
    ("vector", "matrix"),
    [
        (list, np.ndarray.tolist),
        (lambda v: v[:, None], np.asfortranarray),
        (lambda v: [[value] for value in v], scipy.sparse.csr_matrix),
        (pd.DataFrame, scipy.sparse.coo_array),
        (pl.Series, pl.DataFrame),
        (pa.array, lambda m: np.c_[np.ones(len(m)), m]),
    ],
)
def test_arrays_in_any_form(frame, vector, matrix):
    x = frame[["a", "b"]].to_numpy()
    model = cc.TreatmentEffect(
        vector(frame.y.to_numpy()), matrix(x), vector(frame.t.to_numpy())
    )
    assert_allclose(numbers(model), analyse(frame, "y ~ a + b"))
    fit = model.fit(penalty=PENALTY).outcome[1]
    assert_allclose(fit.predict(matrix(x)), fit.fittedvalues)


def test_masked_values_are_missing(frame):
    y = np.ma.masked_array(frame.y, frame.index < 3)
    model = cc.TreatmentEffect(y, frame[["a"]], frame.t, missing="drop")
    assert_allclose(numbers(model), analyse(frame[3:], "y ~ a"))


def test_a_formula_of_five_thousand_terms():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 5001))).add_prefix(
        "x"
    )
    design = ccf.lasso_glm("x0 ~ " + " + ".join(data.columns[1:]), data).design
    pd.testing.assert_frame_equal(design.to_frame(), data.iloc[:, 1:])


def test_a_gap_in_an_unused_column_drops_nothing(frame):
    data = frame.assign(b=frame.b.where(frame.a > 0), junk=[[1]] * 240)
    assert ccf.treatment_effect("y ~ . - b - junk", data, "t").nobs == 240


@pytest.mark.parametrize(
    "term", ["standardize(a)", "center(a)", "bs(a, df=4)", "cr(a, df=3)", "I(a > 0)"]
)
def test_a_gap_under_a_transform_drops_only_its_row(frame, term):
    data = frame.assign(a=frame.a.where(frame.index > 1))
    assert_allclose(
        analyse(data, f"y ~ b * {term}"), analyse(frame[2:], f"y ~ b * {term}")
    )


def test_code_that_fills_its_own_gaps_drops_nothing(frame):
    data = frame.assign(a=frame.a.where(frame.index > 1))
    assert_allclose(
        analyse(data, "y ~ a.fillna(0)"), analyse(data.fillna({"a": 0}), "y ~ a")
    )


def test_the_treatment_as_a_term_is_ignored(frame):
    for formula in ("y ~ t + a", "y ~ a + C(t)"):
        assert_allclose(analyse(frame, formula), analyse(frame, "y ~ a"))
    assert_allclose(
        analyse(frame, "y ~ t + a", treatment=frame.t), analyse(frame, "y ~ a")
    )


def test_a_treatment_made_from_a_covariate_does_not_remove_it(frame):
    noisy = frame.a + np.sin(frame.index)
    assert ccf.treatment_effect("y ~ a", frame, noisy > 0).design.names == ["a"]
    assert ccf.treatment_effect(
        "y ~ a", frame, (noisy > 0).rename("a")
    ).design.names == ["a"]
    assert ccf.treatment_effect("y ~ t + a", frame, frame.t == 0).design.names == ["a"]
    assert ccf.treatment_effect("y ~ t + a", frame, list(frame.t)).design.names == ["a"]


def test_an_outcome_that_only_inherits_a_covariates_name(frame):
    y = frame.a + np.sin(frame.index.to_numpy())
    assert y.name == "a"
    assert cc.LassoGLM(y, frame[["a"]]).design.names == ["a"]
    with pytest.raises(cc.InputError, match="'a' is the outcome"):
        cc.LassoGLM(frame.a > 0, frame[["a"]])


def test_a_change_score_may_adjust_for_its_baseline(frame):
    assert_allclose(
        analyse(frame, "I(y - a) ~ a"),
        analyse(frame.assign(y=frame.y - frame.a), "y ~ a"),
    )


def test_later_changes_to_the_data_do_not_reach_the_model(frame):
    model, expected = ccf.treatment_effect("y ~ .", frame, "t"), analyse(frame)
    frame.loc[:, ["y", "a", "t"]] = 0
    assert_allclose(numbers(model), expected)


def test_later_changes_to_a_constant_do_not_reach_predict(frame):
    cuts = [0]
    fit = ccf.lasso_glm("y ~ I(a > cuts[0]) + flag", frame).fit(penalty=0)
    cuts[0] = 1
    assert_allclose(fit.predict(frame.astype({"flag": int})), fit.fittedvalues)


def test_arithmetic_on_categories_that_are_numbers(frame):
    data = frame.astype({"b": "category"})
    assert_allclose(analyse(data, "y ~ I(b**2)"), analyse(frame, "y ~ I(b**2)"))


def test_a_model_can_be_pickled(frame):
    model = ccf.treatment_effect("y ~ np.log(b) + bs(a, df=4) + C(g, Sum)", frame, "t")
    assert_allclose(numbers(pickle.loads(pickle.dumps(model))), numbers(model))
