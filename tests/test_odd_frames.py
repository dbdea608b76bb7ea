"""Any frame and options give finite results or one of our own errors.

A longer run: CAUSALCAL_DRAWS=30000 pytest tests/test_odd_frames.py -n auto
"""

import copy
import os
import pickle
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import causalcal as cc
import causalcal.formula.api as ccf

pytestmark = pytest.mark.slow

DRAWS, PARTS = int(os.environ.get("CAUSALCAL_DRAWS", "400")), 8
FORMULAS = [
    *["."] * 4,
    ".**2",
    "1",
    "a",
    "a * b + c",
    "C(a) + b:c",
    "np.log(a) + I(b**2)",
    "standardize(a) + center(b)",
    "bs(a, df=4) + C(c, Sum)",
    "(a + b + c)**3",
    "I(a > 0) + I(b / c)",
]


def pick(rng, *options):
    return options[rng.integers(len(options))]


def covariate(rng, n):
    scale = pick(rng, 1, 1, 1, 1e-12, 1e12, 1e-50, 1e50)
    makers = [
        lambda: rng.normal(size=n),
        lambda: rng.normal(size=n) * scale,
        lambda: rng.normal(size=n) + pick(rng, 2000, 1e9, 1e15),
        lambda: rng.standard_cauchy(n) ** 3,
        lambda: rng.exponential(size=n).astype("float32"),
        lambda: rng.integers(0, pick(rng, 2, 3, 120), n).astype("int8"),
        lambda: pd.array(rng.integers(1, 5, n), "Int64"),
        lambda: rng.random(n) < pick(rng, 0.02, 0.5),
        lambda: np.full(n, pick(rng, 0, 0.1, "same")),
        lambda: rng.choice(
            ["u", "v", " v", "V", "rare"], n, p=[0.5, 0.3, 0.1, 0.08, 0.02]
        ),
        lambda: pd.Categorical(rng.choice(["p", "q"], n), ["unused", "q", "p"]),
        lambda: [Decimal(int(v)) / 10 for v in rng.integers(1, 99, n)],
    ]
    odd = [
        lambda: rng.choice(
            np.array([1, 2.5, "3", "x", None, True, ""], dtype=object), n
        ),
        lambda: pd.date_range("2020", periods=n),
        lambda: np.r_[np.inf, rng.normal(size=n - 1)],
        lambda: np.full(n, np.nan),
    ]
    return pick(rng, *(odd if rng.random() < 0.03 else makers))()


def draw_frame(rng, family):
    n = pick(rng, 1, 3, 6, 12, 12, 25, 25, 60, 60, 60, 150)
    data = pd.DataFrame({name: covariate(rng, n) for name in "abc"})
    ranks = pd.Series(pd.factorize(data["a"].astype(str), sort=True)[0]).rank(pct=True)
    data["t"] = rng.random(n) < pick(rng, 0.5, 0.5, 0.1, 0.9, ranks, ranks > 0.5)
    data["y"] = {
        "gaussian": lambda: (
            rng.normal(ranks, pick(rng, 1, 1, 0)) * pick(rng, 1, 1e-40, 1e40)
        ),
        "binomial": lambda: (
            rng.random(n) < pick(rng, 0.5, 0.03, ranks, data["t"], ranks > 0.5)
        ),
        "poisson": lambda: rng.poisson(pick(rng, 0.05, 3, 1e9) * ranks),
    }[family]()
    for name in data:
        if rng.random() < 0.1:
            data[name] = data[name].mask(rng.random(n) < pick(rng, 0.05, 0.5))
    return data.set_axis(pick(rng, data.index, data.index[::-1], data.index % 3))


def analyse(rng, data, family):
    n, right = len(data), pick(rng, *FORMULAS)
    options = {
        "missing": pick(rng, None, None, "indicator"),
        "min_nonzero": pick(rng, 0, 0, 3, 0.2),
        "weights": pick(rng, None, None, rng.integers(0, 3, n), rng.lognormal(0, 5, n)),
        "cluster": pick(rng, None, None, None, rng.integers(0, 12, n)),
    }
    search = {
        "cv": pick(rng, 2, 5, rng.integers(0, 3, n)),
        "solver": pick(rng, "lbfgsb", "active-set"),
        "patience": pick(rng, 1, 3, 3, None),
        "grid": pick(rng, None, 4.0 ** -np.arange(8), [0.01]),
    }
    one = pick(rng, "cv", "cv", "cv1se", 0, 0, 1e-6, 0.05, 10)
    both = {
        "method": pick(rng, "rcal", "rml", "rwcal", "two-step"),
        "penalty": {"propensity": one, "outcome": pick(rng, one, one, "cv", 0)},
        "cov_type": pick(rng, "plugin", "HC3"),
    }
    kind = rng.integers(7)
    if kind == 0:
        model = ccf.lasso_glm(f"y ~ {right}", data, family=family, **options)
        return model.fit(penalty=one, **search)
    if kind == 1:
        model = ccf.propensity_score(f"t ~ {right}", data, **options)
        return model.fit(
            pick(rng, "rcal", "rml"), arm=rng.integers(2), penalty=one, **search
        )
    if kind == 2:
        partial = data.assign(y=data["y"].mask(data["t"].eq(True).to_numpy())).drop(
            columns="t"
        )
        model = ccf.population_mean(f"y ~ {right}", partial, family=family, **options)
        return model.fit(**both, **search)
    if kind == 3:
        model = cc.TreatmentEffect(
            data.y, data[list("abc")], data.t, family=family, **options
        )
    else:
        model = ccf.treatment_effect(
            f"y ~ {right}", data, "t", family=family, **options
        )
    return model.fit(estimand=pick(rng, None, "ATT"), **both, **search)


def check(result, data):
    text = str(result.summary())
    assert max(map(len, text.splitlines())) <= 80
    assert np.isfinite(result.params).all()
    if hasattr(result, "bse"):
        tables = [result.bse, result.conf_int(), result.influence, result.weights()]
        tables += [result.balance(), result.overlap(), result.regression]
        tables += [
            table[["estimate", "std_err"]] for table in (result.effects(), result.ipw)
        ]
        assert all(np.isfinite(table.to_numpy(float)).all() for table in tables)
    else:
        assert np.isfinite(result.fittedvalues).all()
        if result.nobs == len(data):
            # An outcome that is always 0 is predicted as 1e-15, having no finite link.
            spread = 1e-3 * result.fittedvalues.abs().max() or 1e-14
            np.testing.assert_allclose(
                result.predict(data), result.fittedvalues, atol=spread
            )
    assert str(pickle.loads(pickle.dumps(result)).summary()) == text


def attempt(seed):
    """Whether the draw gave a result."""
    rng = np.random.default_rng(seed)
    family = pick(rng, "gaussian", "binomial", "poisson")
    data = draw_frame(rng, family)
    before = copy.deepcopy(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            result = analyse(rng, data, family)
        except (cc.InputError, cc.NoSolutionError):
            result = None
        if result is not None:
            check(result, data)
    pd.testing.assert_frame_equal(data, before)
    return result is not None


@pytest.mark.parametrize(
    ("seed", "gives_result"),
    [(4502, True), (22589, True), (18455, False), (27680, False)],
)
def test_draws_at_the_edge_of_overflow(seed, gives_result):
    assert attempt(seed) == gives_result


@pytest.mark.parametrize("part", range(PARTS))
def test_odd_frames(part):
    results = []
    for seed in range(part, DRAWS, PARTS):
        try:
            results.append(attempt(seed))
        except Exception as error:
            error.add_note(f"attempt({seed})")
            raise
    assert np.mean(results) > 0.15
