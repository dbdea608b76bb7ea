"""A table of counts against its rows repeated. The data are simulated."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import sparse

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.solvers.lasso.search import draw_fold_counts
from tests.notes import matching
from tests.scale.questions import (
    LOO,
    QUESTIONS,
    SHORT,
    answered,
    assert_agree,
    never_whole,
    rows,
)


@pytest.fixture(scope="module")
def table():
    return rows().assign(n=np.random.default_rng(1).integers(0, 6, 300))


# People who are exact copies of each other earn many warnings.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def repeated(table):
    return table.loc[table.index.repeat(table.n)]


def about_the_data(notes):
    return [note for note in notes if note.code != "repeated_rows"]


@pytest.mark.parametrize("name", QUESTIONS)
@pytest.mark.slow
def test_counts_give_what_the_repeated_rows_give(table, name, monkeypatch):
    monkeypatch.setattr("causalcal.solvers.growth.thinning.MOST_ROWS", 500)
    one, said = answered(name, table, freq_weights="n")
    other, expected = answered(name, repeated(table))
    assert_agree(one, other)
    assert said == about_the_data(expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["folds", "adaptive survey", "times"])
def test_a_hundred_million_people_are_never_given_a_value_each(
    table, name, monkeypatch
):
    monkeypatch.setattr("causalcal.solvers.growth.thinning.MOST_ROWS", 500)
    monkeypatch.setattr("causalcal.data.table._MOST_COPIES", 2000)
    many = table.assign(n=table.n * 140_000)
    tracemalloc.start()
    try:
        with never_whole():
            result, _ = answered(name, many, freq_weights="n")
            result.table_one(), result.influential()
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()
    assert result.nobs + result._data.rows_dropped > 1e8


def test_errors_fall_with_the_root_of_the_count(table):
    few, many = (
        ccf.treatment_effect(
            "y ~ gappy + g",
            table.assign(n=table.n * k),
            "t",
            freq_weights="n",
            missing="indicator",
        ).fit(penalty=0)
        for k in (1, 10**6)
    )
    assert many.nobs == table.n.sum() * 10**6
    assert_allclose(many.params, few.params, rtol=1e-8)
    assert_allclose(many.bse * 1000, few.bse, rtol=1e-7)


def test_dropped_rows_are_counted_in_people(table):
    many = table.assign(n=table.n * 10**6, gappy=table.dose[3:])
    model = ccf.treatment_effect("y ~ gappy", many, "t", freq_weights="n")
    text = str(model.fit(penalty=0).summary())
    assert f"Dropped {many.n[:3].sum():,} of {many.n.sum():,} rows" in text


@pytest.mark.parametrize("outcome", ["y", "event"])
def test_sensitivity_counts_each_row_as_often_as_it_stands(table, outcome):
    family = "binomial" if outcome == "event" else "gaussian"
    one, other = (
        ccf.treatment_effect(
            f"{outcome} ~ age + g", d, "t", family=family, **roles
        ).fit(**LOO)
        for d, roles in ((table, {"freq_weights": "n"}), (repeated(table), {}))
    )
    with never_whole():
        found = one.sensitivity([1, 1.5])
    assert_frame_equal(found, other.sensitivity([1, 1.5]), rtol=1e-6)


def test_sparse_columns_and_given_folds(table):
    rng = np.random.default_rng(2)
    x = sparse.csr_array((rng.random((300, 8)) < 0.2) * rng.integers(1, 3, (300, 8)))
    order = np.arange(300).repeat(table.n)
    y, t = table.y.to_numpy() + x[:, [0]].toarray()[:, 0], table.t.to_numpy()
    one = cc.TreatmentEffect(y, x, t, freq_weights=table.n.to_numpy())
    other = cc.TreatmentEffect(y[order], x[order], t[order])
    each, by_row = np.arange(len(order)) % 3, np.arange(300) % 3
    for mine, theirs in ((each, each), (by_row, by_row[order])):
        found, expected = one.fit(cv=mine, **SHORT), other.fit(cv=theirs, **SHORT)
        for view in ("summary_frame", "table_one", "adjustment"):
            assert_frame_equal(
                getattr(found, view)(), getattr(expected, view)(), rtol=1e-6, atol=1e-9
            )


def test_a_saved_result_is_as_small_as_the_table(table, tmp_path):
    model = ccf.subgroup_effects(
        "y ~ age", table.assign(n=table.n * 10**8), "t", "z", freq_weights="n"
    )
    with never_whole():
        (result := model.fit(**LOO)).save(path := tmp_path / "result.zip")
        loaded = cc.load(path)
        assert_frame_equal(loaded.influential(), result.influential())
    assert path.stat().st_size < 200_000
    with pytest.raises(
        cc.InputError, match=r"each of the [\d,]+ rows that freq_weights.*GB"
    ):
        loaded.weights()


def test_a_loaded_result_gives_a_value_for_each_person(table, tmp_path):
    result = ccf.treatment_effect("y ~ age", table, "t", freq_weights="n").fit(**LOO)
    result.save(tmp_path / "result.zip")
    weights = cc.load(tmp_path / "result.zip").weights()
    assert_series_equal(weights, result.weights())
    assert weights.index.equals(repeated(table).index)
    assert isinstance(result.design.to_frame(), pd.DataFrame)


@pytest.fixture
def skewed(table, monkeypatch):
    """Reading sees a few copies of each row, and so far too many of the rare ones."""
    monkeypatch.setattr("causalcal.data.table._MOST_COPIES", 100)
    return table.assign(
        n=[33, 60, 87] + [60] * 37 + [3] * 260,
        code=[f"c{k // 2}" for k in range(300)],
        wild=np.where(np.arange(300) == 299, 9999, table.age),
        imp=1 + np.arange(300) % 2,
    )


@pytest.mark.parametrize(
    "formula",
    [
        "standardize(y) ~ center(age) + bs(dose, df=4) + I(year > year.median())",
        "I(y > y.mean()) ~ np.log(age)",
        "y ~ code + wild",
    ],
)
def test_reading_a_few_copies_is_as_reading_all(skewed, formula):
    found = []
    for data, roles in ((skewed, {"freq_weights": "n"}), (repeated(skewed), {})):
        model = ccf.lasso_glm(formula, data, **roles)
        found.append((model.fit(penalty=0.01).params, model._data.notes))
    assert_series_equal(found[0][0], found[1][0], atol=1e-8)
    assert found[0][1] == found[1][1]
    assert matching(found[0][1], "stacked_imputations")


def test_an_error_counts_people(skewed):
    with pytest.raises(
        cc.InputError, match=f"in {skewed.n[skewed.y < 0].sum():,} rows"
    ):
        ccf.lasso_glm("y ~ age", skewed, family="poisson", freq_weights="n")
    with pytest.raises(
        cc.InputError, match=r"center\(age\) learns from all.*GB.*on the table"
    ):
        ccf.lasso_glm("y ~ center(age)", skewed.assign(n=10**8), freq_weights="n")


def test_a_small_arm_among_very_many_is_in_every_fold():
    counts, stratum = np.array([10**8, 10**8, 2, 3]), np.array([0, 0, 1, 1])
    found = draw_fold_counts(5, stratum, counts, seed=0)
    assert list(found.sum(axis=0)) == list(counts)
    assert list(found[:, 2:].sum(axis=1)) == [1] * 5
