"""A copy of a model, as a worker gets, fits as the model does."""

import copy
import pickle

import pytest
from numpy.testing import assert_allclose
from scipy import special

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
