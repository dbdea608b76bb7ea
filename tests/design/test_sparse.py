"""Sparse input gives the results of the dense, and is never made dense. It is simulated."""

import copy
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.design.columns.nonzeros import Nonzeros
from causalcal.design.columns.standardized import Standardized
from tests.notes import notes_in, warns
from tests.scale.twins import assert_twins, fitted

pytestmark = pytest.mark.filterwarnings("ignore::causalcal.DataWarning")


def claims(n=1200, p=14, share=0.12, seed=0):
    """Codes and counts, with a dense column, a duplicate, an empty one and one for an arm."""
    rng = np.random.default_rng(seed)
    x = (rng.random((n, p)) < share) * 1.0
    x[:, 1] *= rng.integers(-3, 30, n)
    x[:, 2], x[:, 5], x[:, 6] = 2000 + rng.normal(size=n), x[:, 0], 0
    f = x[:, 0] + 0.05 * x[:, 1] + np.abs(x[:, 2] - 2000) + 2 * x[:, 3] * x[:, 4]
    t = rng.random(n) < expit(f - 1.2)
    x[:, 7] *= t
    return x, t, t + f + rng.normal(size=n), rng


def sparse_frame(frame, names):
    return frame.astype(
        {n: pd.SparseDtype(frame[n].dtype, frame[n].dtype.type(0)) for n in names}
    )


@pytest.mark.parametrize(
    ("given", "options"),
    [
        ({}, {"cov_type": "HC3"}),
        (
            {"interactions": True, "min_nonzero": 8, "keep": ["x1", "x2"]},
            {"cv": "loo", "cov_type": "HC3"},
        ),
        ({"survey": True}, {"method": "rml", "cv": "loo", "cov_type": "HC3"}),
        ({"survey": True}, {"fit": "fit_adaptive"}),
        (
            {"subset": np.arange(1200) % 3 > 0, "freq_weights": np.arange(1200) % 4},
            {"estimand": "ATT"},
        ),
    ],
)
def test_a_matrix_gives_the_dense_result(given, options):
    x, t, y, rng = claims()
    if "survey" in given:
        given = {
            "weights": rng.uniform(1, 3, 1200),
            "cluster": rng.integers(0, 150, 1200),
        }
    matrix = sparse.csr_matrix(x)
    one, other = assert_twins(
        *(cc.TreatmentEffect(y, exog, t, **given) for exog in (matrix, x)), **options
    )
    assert_allclose(
        copy.deepcopy(one).outcome[0].predict(matrix),
        other.outcome[0].predict(x),
        atol=1e-6,
    )


@pytest.mark.parametrize("missing", ["drop", "indicator"])
def test_nan_duplicate_entries_and_stored_zeros(missing):
    x, t, y, _ = claims()
    x[[3, 50, 700, 701], [0, 1, 1, 9]] = np.nan
    rows, columns = np.nonzero(np.ones_like(x))
    halves = np.tile(x[rows, columns] / 2, 2)
    matrix = sparse.coo_array((halves, (np.tile(rows, 2), np.tile(columns, 2))))
    one, other = assert_twins(
        *(cc.TreatmentEffect(y, e, t, missing=missing) for e in (matrix, x))
    )
    assert_allclose(
        one.propensity[0].predict(matrix), other.propensity[0].predict(x), atol=1e-6
    )
    assert matrix.nnz == 2 * x.size
    with pytest.raises(cc.InputError, match=r"missing values in 'x2' \(2\)"):
        cc.TreatmentEffect(y, matrix, t)


@pytest.mark.parametrize("fit", ["fit", "fit_adaptive"])
def test_pandas_columns_in_a_formula_and_in_subgroups(fit):
    x, t, y, rng = claims()
    data = (
        pd.DataFrame(x)
        .add_prefix("x")
        .assign(t=t, y=y, g=rng.choice(list("abc"), 1200), by=x[:, 2] > 2000)
    )
    data = data.astype({"x3": bool, "x4": int})
    formula = "y ~ . + x3 * x4 * g + x8:x3 + np.log1p(x9) + I(x2**2)"
    frames = sparse_frame(data, [f"x{j}" for j in range(14)]), data
    assert_twins(
        *(ccf.subgroup_effects(formula, d, "t", "by") for d in frames), fit, cv="loo"
    )


def test_the_outcome_or_the_treatment_among_sparse_columns():
    x, t, y, _ = claims()
    with pytest.raises(cc.InputError, match="'x4' is the treatment"):
        cc.TreatmentEffect(y, sparse.csr_array(x), x[:, 3])
    with warns("copies_outcome", columns=["x4"]):
        cc.TreatmentEffect(x[:, 3] * 2.5, sparse.csr_array(x), t)


@pytest.mark.parametrize(
    "term", ["site", "C(site, Treatment('s7'))", "C(site, Treatment(-1)):a"]
)
def test_many_levels_are_coded_as_few_are(term, monkeypatch):
    rng, n = np.random.default_rng(0), 3000
    site, a = rng.integers(0, 300, n), rng.normal(size=n)
    data = pd.DataFrame(
        {"site": [f"s{k}" for k in site], "a": a, "t": a > rng.logistic(size=n)}
    )
    data = data.assign(
        y=a + 2 * (site % 9 == 0) + rng.normal(size=n), site=data.site[20:]
    )
    one = ccf.treatment_effect(f"y ~ {term}", data, "t", missing="indicator")
    monkeypatch.setattr("causalcal.design.terms.layout._MOST_DENSE_LEVELS", 1000)
    other = ccf.treatment_effect(f"y ~ {term}", data, "t", missing="indicator")
    one, _ = assert_twins(one, other, cv="loo", solver="active-set")
    assert_allclose(
        copy.deepcopy(one).outcome[1].predict(data),
        one.outcome[1].fittedvalues,
        atol=1e-9,
    )


def test_very_many_codes_are_screened_alike_whatever_their_storage(monkeypatch):
    monkeypatch.setattr("causalcal.solvers.growth.thinning.MOST_FLAGS", 6)
    monkeypatch.setattr("causalcal.solvers.growth.thinning.MOST_ROWS", 500)
    x, t, y, _ = claims()
    one, _ = assert_twins(
        *(cc.TreatmentEffect(y, e, t) for e in (sparse.csc_array(x), x)), "fit_adaptive"
    )
    assert notes_in(one, "flags_screened", count=6)


@pytest.mark.parametrize("kind", ["matrix", "columns", "levels"])
@pytest.mark.slow
def test_memory_follows_the_nonzeros(kind):
    rng, n, p = np.random.default_rng(0), 40_000, 1000
    code, t = rng.integers(0, p, n), rng.random(n) < 0.5
    y, matrix = (
        t + (code < 5) * 3 + rng.normal(size=n),
        sparse.csr_array((np.ones(n), (np.arange(n), code))),
    )
    exog = {
        "matrix": lambda: matrix,
        "columns": lambda: pd.get_dummies(code, sparse=True),
        "levels": lambda: pd.DataFrame({"code": pd.Categorical(code)}),
    }[kind]()
    tracemalloc.start()
    model = (
        ccf.treatment_effect("y ~ C(code)", exog.assign(y=y), t)
        if kind == "levels"
        else cc.TreatmentEffect(y, exog, t)
    )
    result = fitted(
        model, "fit", cv="loo", solver="active-set", cov_type="HC3", estimand="ATT"
    )
    result.outcome[0].predict(exog)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * p / 8


def test_a_large_search_without_folds_chooses_as_on_dense_data():
    """The dense design is large enough for single precision."""
    rng = np.random.default_rng(0)
    x = 1.0 * (rng.random((6000, 200)) < 0.1)
    y = x[:, :20] @ rng.normal(size=20) + rng.normal(size=6000)
    dense, thin = (cc.LassoGLM(y, z).fit(cv="loo") for z in (x, sparse.csr_array(x)))
    np.testing.assert_allclose(thin.cv.mean_loss, dense.cv.mean_loss, rtol=1e-11)


@pytest.mark.parametrize("solver", ["lbfgsb", "active-set"])
def test_a_fit_of_many_codes_is_optimal(solver):
    """Its steps are taken by conjugate gradients."""
    rng = np.random.default_rng(0)
    x = 1.0 * (rng.random((8000, 900)) < 0.02)
    y = x @ rng.normal(size=900) + rng.normal(size=8000)
    fit = cc.LassoGLM(y, sparse.csr_array(x)).fit(penalty=0.01, solver=solver)
    slopes = (x - x.mean(axis=0)).T @ (y - fit.fittedvalues) / x.std(axis=0) / 8000
    signs = np.sign(fit.params.to_numpy()[1:])
    assert np.count_nonzero(signs) > 700
    np.testing.assert_allclose(slopes[signs != 0], 0.01 * signs[signs != 0], atol=1e-9)
    assert np.abs(slopes).max() < 0.01 + 1e-9


@pytest.mark.parametrize("share", [0.02, 0.2])
def test_the_sums_of_a_working_set_are_those_of_its_dense_columns(share):
    """Rows with few nonzeros are summed pair by pair, and fuller ones by a product."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 300)) * (rng.random((400, 300)) < share)
    x[[3, 398]] = rng.normal(size=(2, 300))
    weights, matrix = rng.random(300), rng.normal(size=(5, 401))
    design = Standardized.under(Nonzeros(sparse.csr_array(x)), np.full(300, 1 / 300))
    chosen = np.flatnonzero(design.scale)
    working, f = design.work_on(chosen), design.columns(chosen, slice(None))
    matrix = matrix[:, : len(f)]
    np.testing.assert_allclose(working.lengths(matrix), ((matrix @ f) ** 2).sum(axis=0))
    several = rng.normal(size=(3, 300))
    np.testing.assert_allclose(working.total(several), several @ f.T, atol=1e-10)
    for known in (0, 10):
        np.testing.assert_allclose(
            working.gram(weights, known), (f * weights @ f.T)[known:], atol=1e-9
        )


def test_a_dictionary_of_keys_is_a_matrix(small, x):
    matrix = sparse.dok_array(x.to_numpy() * (x.to_numpy() > 1))
    one, other = (cc.LassoGLM(small.y, m).fit() for m in (matrix, matrix.toarray()))
    np.testing.assert_allclose(one.params, other.params, atol=1e-9)
