"""A copy of a model, as a worker gets, fits as the model does."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special

import causalcal as cc
import causalcal.formula.api as ccf

X = " + ".join(f"x{j}" for j in range(1, 11))
MODELS = {
    "binomial lasso": lambda d: ccf.lasso_glm(f"event ~ {X}", d, family="binomial"),
    "poisson lasso": lambda d: ccf.lasso_glm(f"visits ~ {X}", d, family="poisson"),
    "propensity": lambda d: ccf.propensity_score(f"t ~ {X}", d),
    "effect": lambda d: ccf.treatment_effect(f"event ~ {X}", d, "t", family="binomial"),
    "mean": lambda d: ccf.population_mean(f"y ~ {X}", d.assign(y=d.y[d.t == 1])),
}


@pytest.mark.parametrize(
    "copier", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
@pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)
def test_a_copy_gives_the_same_result(small, build, copier):
    model = build(small)
    for cv in (5, "fold"):
        assert copier(model).fit(cv=cv).params.equals(model.fit(cv=cv).params)


@pytest.mark.parametrize("copier", [copy.deepcopy, pickle.dumps])
def test_a_formula_may_name_a_module(small, copier):
    model = ccf.lasso_glm("y ~ special.cbrt(x2)", small, eval_env={"special": special})
    copied = copier(model)
    fit = (pickle.loads(copied) if isinstance(copied, bytes) else copied).fit()
    assert_allclose(fit.predict(small, eval_env={}), model.fit().fittedvalues)


def test_a_subclass_gets_its_own_options_through_from_formula(small):
    class Titled(cc.TreatmentEffect):
        def __init__(self, *args, title, **options):
            super().__init__(*args, **options)
            self.title = title

    model = Titled.from_formula("y ~ x1", small, "t", title="Trial")
    assert (model.title, model.design.names) == ("Trial", ["x1"])


@pytest.mark.parametrize("form", ["arrays", "frame", "sparse"])
def test_a_model_does_not_follow_later_changes_to_the_data(form):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(600, 3)) * (rng.random((600, 3)) < 0.4)
    t = 1.0 * (rng.random(600) < special.expit(np.abs(x[:, 0])))
    table = np.c_[t + 3 * np.abs(x[:, 0]) + rng.normal(size=600), t, 1 + t, x]
    table = np.c_[table, np.arange(600) // 3]
    held = sparse.csc_array(x)
    if form == "frame":
        frame = pd.DataFrame(table, columns=list("ytwabcg"), copy=False)
        model = ccf.treatment_effect(
            "y ~ a + I(b) + c", frame, "t", weights="w", cluster="g"
        )
    else:
        y, t, w, g = (table[:, j] for j in (0, 1, 2, 6))
        exog = held if form == "sparse" else table[:, 3:6]
        model = cc.TreatmentEffect(y, exog, t, weights=w, cluster=g)

    def views(result):
        return result.summary_frame(), result.table_one(), result.adjustment()

    first = model.fit_adaptive()
    before, bounds = views(first), first.sensitivity(2)
    table[:], held.data[:] = table[::-1].copy(), 1
    for old, new in zip(before, views(model.fit_adaptive()), strict=True):
        pd.testing.assert_frame_equal(pd.DataFrame(old), pd.DataFrame(new))
    pd.testing.assert_frame_equal(first.sensitivity(2), bounds)
