"""Products that are never stored behave as the stored ones."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf


def sample(shift, n=500):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=list("abcd"))
    data["t"] = rng.random(n) < 1 / (1 + np.exp(-0.5 * data.a - 0.4 * data.c * data.d))
    data["y"] = data.a + data.c * data.d + rng.normal(size=n)
    data[["a", "b"]] += shift
    return data.assign(g=rng.choice(list("uvw"), n), rare=1.0 * (rng.random(n) < 0.1))


@pytest.mark.parametrize("shift", [0, 2000, 1e6, 1e9])
@pytest.mark.parametrize(
    "formula", [".**2", "a + b + g + a:b + a:g + c:d:g", ". + rare:(a + g)"]
)
def test_the_design_equals_the_stored_one(shift, formula):
    data, rng = sample(shift), np.random.default_rng(1)
    weights = rng.dirichlet(np.full(500, 3))
    design = ccf.treatment_effect(f"y ~ {formula}", data, "t", weights=weights).design
    stored = design.to_frame().to_numpy()
    for _ in range(2):
        stored = stored - weights @ stored
    spread = np.sqrt(weights @ stored**2)
    columns, slopes = design.stored.columns, rng.normal(size=500) / 500
    assert_allclose(design.scale, spread, rtol=1e-10)
    tolerance = 1e-10 + 1e-15 * shift
    built = columns.columns(np.arange(columns.n_columns), slice(None))
    assert_allclose(built[1:].T, stored / spread, atol=tolerance)
    assert_allclose(columns.gradient(slopes), slopes @ stored / spread, atol=tolerance)
    multiples = rng.normal(size=columns.n_columns) / columns.n_columns
    assert_allclose(
        columns.predictor(multiples), stored / spread @ multiples, atol=tolerance
    )


@pytest.mark.parametrize("shift", [0, 1e6])
def test_an_analysis_equals_that_of_the_stored_design(shift):
    data = sample(shift)
    model = ccf.treatment_effect("y ~ .**2", data, "t")
    stored = cc.TreatmentEffect(data.y, model.design.to_frame(), data.t)
    assert_allclose(
        model.fit().summary_frame(), stored.fit().summary_frame(), atol=1e-6
    )


def test_a_few_products_among_many_columns():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 200))).add_prefix("x")
    pairs = " + ".join(f"x{j}:x{j + 1}" for j in range(0, 200, 2))
    design = ccf.lasso_glm(f"y ~ . + {pairs}", data.assign(y=data.sum(axis=1))).design
    assert_allclose(design.mean, design.to_frame().mean())
    assert_allclose(design.scale, design.to_frame().std(ddof=0))


def test_repeats_and_constants_are_found_among_large_values():
    data = sample(1e6).assign(
        copy=lambda d: d.a, inverse=lambda d: 1 / d.b, near=lambda d: d.a + 1e-6
    )
    design = ccf.lasso_glm("y ~ (a + copy + near + b + inverse)**2", data).design
    assert design.dropped["copy"] == "duplicate of a"
    assert design.dropped["copy:b"] == "duplicate of a:b"
    assert design.dropped["b:inverse"] == "constant"
    assert {"near", "near:b"} <= set(design.names)


def test_pairs_are_not_stored_by_the_design_the_fit_or_the_balance():
    data = cc.datasets.make_two_arm_design(n=2000, p=150)
    tracemalloc.start()
    model = ccf.treatment_effect("y ~ .**2", data, "t", min_nonzero=10)
    table = model.fit(penalty={"propensity": 0.1, "outcome": 0.1}).balance()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(table) == 11325
    assert peak < 0.2 * 8 * 2000 * 11325
