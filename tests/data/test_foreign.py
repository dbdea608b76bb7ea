"""Polars and Arrow input."""

import datetime
import pickle
import subprocess
import sys

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.data import foreign

KINDS = [pl.from_pandas, pa.Table.from_pandas, pa.RecordBatch.from_pandas]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("formula", ["y ~ a + g", "y ~ . - b - flag - t"])
def test_only_the_columns_in_use_are_converted(frame, kind, formula, monkeypatch):
    def spy(*args):
        sizes.append(len(series := convert(*args)))
        return series

    sizes, convert = [], foreign.to_pandas
    monkeypatch.setattr(foreign, "to_pandas", spy)
    frame.loc[0, "y"] = np.nan
    fit = ccf.lasso_glm(formula, kind(frame)).fit()
    assert len([size for size in sizes if size > 5]) == 3
    assert_allclose(fit.params, ccf.lasso_glm(formula, frame).fit().params)


def test_polars_needs_no_pyarrow():
    script = """
import sys
sys.modules["pyarrow"] = None
import polars as pl, causalcal.formula.api as ccf
data = pl.DataFrame({"y": [1.0, 2, 4, 3], "g": list("abab"), "h": ["u", "u", "v", None]})
data = data.cast({"g": pl.Enum(["b", "a"]), "h": pl.Categorical})
print(ccf.lasso_glm("y ~ .", data).fit(penalty=0.1).model.design.names)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    )
    assert done.stdout.strip() == "['g[T.a]', 'h[T.v]']", done.stderr


def test_an_ordered_dictionary_keeps_its_order(frame):
    frame["g"] = frame.g.astype("category").cat.set_categories(
        ["west", "north", "east"], ordered=True
    )
    design = ccf.lasso_glm("y ~ g", pa.Table.from_pandas(frame)).design
    assert design.names == ["g[T.north]", "g[T.east]"]


def test_a_later_change_to_a_polars_frame_does_not_reach_the_folds(frame):
    data = pl.from_pandas(frame.assign(fold=frame.index % 3))
    model = ccf.lasso_glm("y ~ a + b", data)
    data[list(range(100)), "fold"] = 0
    assert model.fit(cv="fold").cv.equals(model.fit(cv=frame.index % 3).cv)


@pytest.mark.parametrize("cell", [{"p": 1, "q": 2}, [1, 2], datetime.date(2020, 1, 1)])
@pytest.mark.parametrize("kind", [pl.DataFrame, pa.table])
def test_an_odd_column_matters_only_if_it_is_used(kind, cell):
    data = kind({"y": [1.0, 2, 4], "x": [1, 0, 0], "odd": [cell] * 3})
    assert ccf.lasso_glm("y ~ . - odd", data).design.names == ["x"]
    with pytest.raises(cc.InputError, match="Column 'odd' holds"):
        ccf.lasso_glm("y ~ .", data)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pl.LazyFrame({"y": [1]}), "not a LazyFrame"),
        (pl.DataFrame(), "has no columns"),
        (pa.table([[1], [2]], names=["y", "y"]), "duplicate column names: 'y'"),
    ],
)
def test_what_cannot_be_read_is_named(data, message):
    with pytest.raises(cc.InputError, match=message):
        ccf.lasso_glm("y ~ .", data)


def test_an_arrow_table_from_polars_is_read_and_its_columns_keep_their_names(frame):
    frame.loc[[3, 90], ["y", "g"]] = None
    table = pl.from_pandas(frame).to_arrow()
    assert_allclose(*(ccf.lasso_glm("y ~ .", d).fit().params for d in (table, frame)))
    assert cc.LassoGLM(table["a"], None).endog_names == "a"


def test_a_model_pickles_beside_a_column_of_objects():
    data = pl.DataFrame(
        {"y": [1.0, 2, 4], "odd": pl.Series([{1}] * 3, dtype=pl.Object)}
    )
    assert pickle.loads(pickle.dumps(ccf.lasso_glm("y ~ 1", data))).nobs == 3
