"""A copy of a model, as a worker gets, fits as the model does."""

import copy
import pickle

import pytest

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
