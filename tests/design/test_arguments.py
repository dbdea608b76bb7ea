"""Arguments in the forms that users try first: each works, or its error says what to write."""

import ast
import io
import re

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import warns

KINDS = {
    "pandas": lambda d: d,
    "dict": dict,
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "dask": lambda d: dd.from_pandas(d, npartitions=2),
    "duckdb": duckdb.from_df,
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "condition",
    [
        "b > 50",
        "b > @least and g in @places",
        "30 < b <= 70 or not flag",
        "`body weight` > 0 & g != 'b'",
        "g.str.startswith('w')",
        "gappy > 0",
        "gappy != 0",
    ],
)
def test_a_condition_chooses_the_rows_that_query_does(frame, kind, condition):
    least, places = 40, ["east", "west"]  # noqa: F841
    frame["body weight"] = frame.a[::-1].to_numpy()
    frame["gappy"] = (frame.b % 3).where(frame.index % 7 > 0)
    data = KINDS[kind](frame)
    model = ccf.treatment_effect("y ~ . - gappy", data, "t", subset=condition)
    twin = ccf.treatment_effect("y ~ . - gappy", frame.query(condition), "t")
    assert "b" in model.design.names
    pd.testing.assert_frame_equal(model.design.to_frame(), twin.design.to_frame())


def test_a_condition_reads_the_nulls_and_dates_of_polars_and_arrow(frame):
    rows = np.arange(240)
    data = pa.table(
        {
            "y": frame.y,
            "id": pa.array(2**63 + rows.astype("u8"), mask=rows == 0),
            "ok": pa.array(rows < 100, mask=rows == 5),
            "day": pa.array(pd.date_range("2020", periods=240).date, mask=rows == 6),
        }
    )
    condition = "id % 2 == 0 and ok and day > '2020-01-02'"
    for own in data, pl.from_arrow(data):
        index = ccf.lasso_glm("y ~ 1", own, subset=condition).design.to_frame().index
        assert list(index) == [2, 4, *range(8, 100, 2)]


def test_a_condition_without_a_formula_and_on_the_index(frame):
    least = 40
    frame.index = pd.Index(frame.index % 5, name="wave")
    exog = frame[["a", "b"]].astype({"b": "Int64"})
    model = cc.LassoGLM(frame.y, exog, subset="b > @least and wave < 2")
    assert model.nobs == ((frame.b > least) & (frame.index < 2)).sum()
    matrix = sparse.csr_array(frame[["a", "b"]].to_numpy())
    assert cc.LassoGLM(frame.y, matrix, subset="x2 > 40").nobs == (frame.b > 40).sum()
    given = ccf.lasso_glm("y ~ a", frame, subset="b > @k", eval_env={"k": 90})
    assert given.nobs == (frame.b > 90).sum()


def test_a_column_whose_name_reads_as_a_condition_is_that_column(frame):
    model = ccf.lasso_glm(
        "y ~ .", frame.assign(**{"b > 50": frame.flag}), subset="b > 50"
    )
    assert model.nobs == frame.flag.sum()


ERRORS = [
    ({"subset": "B > 30"}, "'B' is not a column.*Did you mean 'b'"),
    ({"subset": "`a b` > 30"}, "'a b' is not a column"),
    ({"subset": "flags"}, "^'flags' is not a column.*Did you mean 'flag'"),
    ({"subset": "g == east"}, "'east' is not a column(?!.*skiprows).*in quotes"),
    ({"subset": "b > @nowhere"}, "variable 'nowhere', which is not defined"),
    ({"subset": "b = 30"}, "True or False for each row.*== for equality"),
    ({"subset": "(b + 1)"}, "True or False for each row"),
    ({"subset": "b >"}, "SyntaxError.*DataFrame.query"),
    ({"subset": "g > 3"}, "TypeError.*It reads 'g'"),
    ({"subset": ["flag"]}, "list of columns.*subset='flag'"),
    (
        {"instrument": ["flag", "b"]},
        "list of names.*instrument='flag'.*a model for each",
    ),
    ({"instrument": np.ones((240, 2))}, r"\(240, 2\).*a model for each"),
    ({"treatment": ["t"]}, "without the list: treatment='t'"),
    ({"treatment": ("t", "flag")}, "MultiArmEffect"),
    ({"cluster": ["g", "b"]}, "nested in the other"),
    ({"weights": ["b"]}, "weights='b'"),
    ({"freq_weights": ["b"]}, "freq_weights='b'"),
    ({"keep": [0]}, r"names, not positions.*keep=\['a'\]"),
    ({"keep": [1, 9]}, "names, not positions.*The columns are 'a'"),
]


@pytest.mark.parametrize(("options", "message"), ERRORS)
def test_the_error_says_what_to_write(frame, options, message):
    options = {"treatment": "t", "instrument": "flag", **options}
    with pytest.raises(cc.InputError, match=message):
        ccf.instrumented_effect("y ~ a", frame, **options)


def test_names_in_place_of_values(frame):
    with pytest.raises(cc.InputError, match="exog must be the covariates' values"):
        cc.LassoGLM(frame.y, ["a", "b"])
    with pytest.raises(cc.InputError, match=r"list of names.*data\['y'\]"):
        cc.LassoGLM(["y"], frame[["a"]])
    with pytest.raises(cc.InputError, match="cv='g'"):
        ccf.lasso_glm("y ~ a", frame).fit(cv=["g"])


def test_a_number_in_keep_is_a_label_and_never_a_position(frame):
    matrix = frame[["a", "b"]].to_numpy()
    fit = cc.LassoGLM(frame.y, pd.DataFrame(matrix), keep=[0]).fit(penalty=10)
    assert list(fit.params[fit.params != 0].index)[1:] == ["0"]
    with pytest.raises(cc.InputError, match=r"keep=\['x1'\]"):
        cc.LassoGLM(frame.y, matrix, keep=[0])
    with warns("keep_position", advises="keep=['x2']"):
        cc.LassoGLM(frame.y, matrix, keep=[1])


def test_a_sparse_vector_in_any_role(frame):
    if sparse.coo_array(np.ones(2)).ndim != 1:
        pytest.skip("needs a newer SciPy")
    roles = {
        "endog": frame.y,
        "treatment": frame.t,
        "weights": frame.b,
        "cluster": frame.b % 40,
        "subset": frame.b > 25,
    }
    thin = {role: sparse.coo_array(v.to_numpy()) for role, v in roles.items()}
    fits = [cc.TreatmentEffect(exog=frame[["a"]], **own).fit() for own in (roles, thin)]
    assert_array_equal(fits[0].summary_frame(), fits[1].summary_frame())


def test_a_relation_predicts_but_is_never_matched_by_position(frame):
    relation = duckdb.from_df(frame)
    fit = cc.LassoGLM(frame.y, frame[["a", "g"]]).fit(penalty=0.1)
    assert_allclose(fit.predict(relation), fit.fittedvalues)
    for build in (
        lambda: cc.LassoGLM(frame.y, relation.project("a, b")),
        lambda: cc.LassoGLM(relation.project("y"), frame[["a"]]),
        lambda: ccf.lasso_glm("y ~ a", relation, weights=frame.b),
        lambda: ccf.lasso_glm("y ~ a", relation, subset=[1, 2, 3]),
    ):
        with pytest.raises(cc.InputError, match=r"another order.*relation\.df\(\)"):
            build()


def inserted(text, line, *rows):
    lines = text.splitlines()
    return "\n".join([*lines[:line], *rows, *lines[line:]])


LAYOUTS = {
    "a title": lambda s: inserted(s, 0, "The cohort"),
    "a padded title": lambda s: inserted(s, 0, "The cohort,,,,,", ",,,,,"),
    "a title and semicolons": lambda s: inserted(s.replace(",", ";"), 0, "Cohort;;;;;"),
    "sep=,": lambda s: inserted(s, 0, "sep=,"),
    "sep=;": lambda s: inserted(s.replace(",", ";"), 0, "sep=;"),
    "groups of columns": lambda s: inserted(s, 0, "Before,,,,After,"),
    "labels above": lambda s: inserted(s, 0, "Score,Age,Region,Flag,Treated,Gain"),
    "labels below": lambda s: inserted(s, 1, "Score,Age,Region,Flag,Treated,Gain"),
    "units": lambda s: inserted(s, 1, "mg/dL,years,,,,kg"),
    "labels and units": lambda s: inserted(s, 1, "A,B,G,F,T,Y", "mg,years,-,-,0/1,kg"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_advice_for_lines_around_the_header_reads_the_file(frame, layout):
    text = LAYOUTS[layout](frame.to_csv(index=False))
    with pytest.raises(cc.InputError) as error:
        ccf.treatment_effect("y ~ .", pd.read_csv(io.StringIO(text)), "t")
    call = ast.parse(re.search(r"read_csv\(.*?\)", str(error.value))[0], mode="eval")
    options = {k.arg: ast.literal_eval(k.value) for k in call.body.keywords}
    assert "skiprows" in options
    again = pd.read_csv(io.StringIO(text), **options)
    pd.testing.assert_frame_equal(again, frame, check_dtype=False)


def test_a_second_header_row_is_named_for_a_treatment_or_a_condition(frame):
    frame["t"] = frame.t.map({0: "no", 1: "yes"})
    text = inserted(frame.to_csv(index=False), 1, "A,Age,G,F,Treated?,0")
    data = pd.read_csv(io.StringIO(text))
    with pytest.raises(cc.InputError, match=r"'Treated\?' at its top.*skiprows=\[1\]"):
        ccf.treatment_effect("y ~ 1", data, "t")
    with pytest.raises(cc.InputError, match=r"'Age' at its top.*skiprows=\[1\]"):
        ccf.lasso_glm("y ~ 1", data, subset="b > 30")
    with pytest.raises(cc.InputError, match=r"2 header rows.*get_level_values\(0\)"):
        ccf.lasso_glm("y ~ 1", pd.read_csv(io.StringIO(text), header=[0, 1]))


@pytest.mark.parametrize(
    ("row", "stray"), [(3, "n.d."), (0, "#DIV/0!"), (0, "<5"), (0, "about 2.5")]
)
def test_a_stray_value_is_not_taken_for_a_header(frame, row, stray):
    frame["a"] = frame.a.astype(object).mask(frame.index == row, stray)
    with pytest.raises(cc.InputError, match=r"^Column 'a' looks like numbers"):
        ccf.lasso_glm("y ~ a", frame)
