"""One measurement, in a process of its own: cases.py NAME [ARGUMENT ...].

Each prints its seconds as JSON. Imports and loading the data are not timed.
"""

import json
import os
import pkgutil
import sys
import tempfile
import time
import timeit
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import psutil
import scipy.optimize  # noqa: F401  (a fit imports it on first use)
from scipy import sparse
from scipy.special import expit

import causalcal as cc
import causalcal.formula.api as ccf
from benchmarks.on_dask import peak_bytes
from studies import questions, survival_cases

# Each round of a benchmark draws other folds.
SEED = int(os.environ.get("ROUND", 0))
QUICK: dict[str, Any] = {"cv": "loo", "solver": "active-set", "progress": False}


def rhc_model(rhc: pd.DataFrame) -> cc.TreatmentEffect:
    return ccf.treatment_effect(
        "survived ~ .**2", rhc, treatment="rhc", family="binomial", min_nonzero=46
    )


def export(path: str) -> dict[str, float]:
    """Write the RHC design for R."""
    rhc = cc.datasets.load_rhc()
    columns = pd.concat(
        [rhc[["survived", "rhc"]], rhc_model(rhc).design.to_frame()], axis=1
    )
    np.ascontiguousarray(columns.to_numpy(float).T).tofile(path)
    return {"rows": len(rhc)}


def rhc(method: str, solver: str, cv: str = "") -> dict[str, float]:
    data, options = cc.datasets.load_rhc(), {"cv": cv} if cv else {}
    if method == "rml":
        options = {"patience": None, "grid": 2.0 ** (-np.arange(25) / 4)}
    start = time.perf_counter()
    rhc_model(data).fit(method, solver=solver, seed=SEED, progress=False, **options)
    return {"seconds": time.perf_counter() - start}


def report(method: str) -> dict[str, float]:
    """On RHC's main effects for `fit_adaptive`, and with their products for `fit`."""
    data, start = cc.datasets.load_rhc(), time.perf_counter()
    if method == "fit":
        model = rhc_model(data)
    else:
        model = ccf.treatment_effect("survived ~ .", data, "rhc", family="binomial")
    result = getattr(model, method)(seed=SEED, progress=False)
    found = {"seconds": time.perf_counter() - start}
    with tempfile.TemporaryDirectory() as folder:
        for suffix, what in (("docx", "Word, with its imports"), ("html", "then HTML")):
            start = time.perf_counter()
            result.report(f"{folder}/report.{suffix}")
            found[f"{what}, over the fit"] = (time.perf_counter() - start) / found[
                "seconds"
            ]
    return found


def doubleml() -> dict[str, float]:
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.linear_model import LogisticRegressionCV

    data = cc.datasets.load_rhc()
    x = rhc_model(data).design.to_frame().to_numpy()
    x = (x - x.mean(axis=0)) / x.std(axis=0)

    def lasso(rows: int) -> Any:
        # About the range of the other fits' grids. The default reaches far lower.
        strengths = 1 / (rows * np.geomspace(0.1, 0.1 / 64, 10))
        return LogisticRegressionCV(
            Cs=strengths, cv=5, penalty="l1", solver="liblinear", scoring="neg_log_loss"
        )

    np.random.seed(0)  # noqa: NPY002  (DoubleML draws its folds from the global state)
    start = time.perf_counter()
    arrays = DoubleMLData.from_arrays(
        x, data["survived"].to_numpy(), data["rhc"].to_numpy()
    )
    DoubleMLIRM(arrays, ml_g=lasso(len(x) // 3), ml_m=lasso(2 * len(x) // 3)).fit()
    return {"seconds": time.perf_counter() - start}


def pairs(rows: str, covariates: str, jobs: str = "") -> dict[str, float]:
    """Simulated data, in which main effects and products drive both models."""
    n, p, rng = int(rows), int(covariates), np.random.default_rng(0)
    x = rng.standard_normal((p, n))
    t = rng.random(n) < expit(0.5 * x[0] - 0.3 * x[1] + 0.2 * x[2] + 0.3 * x[0] * x[3])
    y = (
        t
        + x[0]
        + 0.5 * (x[1] + x[4] + x[0] * x[3])
        + 0.3 * x[1] * x[2]
        + rng.normal(size=n)
    )
    data = pd.DataFrame(x.T, columns=[f"x{j}" for j in range(p)], copy=False)
    data["t"], data["y"] = t, y
    start = time.perf_counter()
    model = ccf.treatment_effect("y ~ .**2", data, "t")
    built = time.perf_counter()
    result = model.fit(**QUICK, n_jobs=int(jobs)) if jobs else model.fit(progress=False)
    fitted = time.perf_counter()
    result.balance()
    balance = time.perf_counter() - fitted
    parts = {"design": built - start, "fit": fitted - built, "balance": balance}
    return {"seconds": fitted - start, **parts}


def benefit(folder: str, method: str) -> dict[str, float]:
    """The time for an ACIC draw, over those whose rows' effects are known, and their error."""
    x, draws, effects, truth = (
        pd.read_csv(f"{folder}/{name}")
        for name in ("covariates.csv.gz", "draws.csv.gz", "effects.csv.gz", "truth.csv")
    )
    if method == "forest":
        from econml.dml import CausalForestDML

    def predicted(data: pd.DataFrame) -> Any:
        if method == "forest":
            forest = CausalForestDML(
                discrete_treatment=True, n_jobs=1, random_state=SEED
            )
            coded = pd.get_dummies(x).to_numpy(float)
            return forest.fit(data["y"], data["z"], X=coded).effect(coded)
        options = {"on": "bs(x_1, df=4)"} if method == "conditional_effect" else {}
        model = getattr(ccf, method)("y ~ .", data, "z", **options)
        result = model.fit_adaptive(seed=SEED, progress=False)
        return result.predicted if method == "targeting" else np.nan

    spreads, errors = truth.query("draw == 1").set_index("setting")["sd"], []
    start = time.perf_counter()
    for name, effect in effects.items():
        key = str(name).removeprefix("effect_")
        found = predicted(x.assign(y=draws[f"y_{key}"], z=draws[f"z_{key}"]))
        spread = spreads[int(key.partition("_")[0])]
        errors.append(np.sqrt(np.mean((found - effect) ** 2)) / spread)
    measures = {"seconds": (time.perf_counter() - start) / len(errors)}
    return measures | (
        {} if np.isnan(errors).any() else {"error": float(np.mean(errors))}
    )


def rhc_times(method: str, horizon: str) -> dict[str, float]:
    """RHC's main effects. With a horizon of 0, the outcome is death within 30 days."""
    data = cc.datasets.load_rhc(times=horizon != "0")
    start = time.perf_counter()
    if horizon == "0":
        model: Any = ccf.treatment_effect(
            "survived ~ .", data, "rhc", family="binomial"
        )
    else:
        model = ccf.survival_effect("days ~ .", data, "rhc", "died", int(horizon))
    getattr(model, method)(seed=SEED, progress=False)
    return {"seconds": time.perf_counter() - start}


def export_times(path: str) -> dict[str, float]:
    """Write RHC's times and main effects for R."""
    data = cc.datasets.load_rhc(times=True)
    x = ccf.survival_effect("days ~ .", data, "rhc", "died", 30).design.to_frame()
    x.columns = [f"x{j}" for j in range(x.shape[1])]
    pd.concat([data[["days", "died", "rhc"]], x], axis=1).to_csv(path, index=False)
    return {}


def censored(rows: str) -> dict[str, float]:
    """Simulated times with 50 covariates, nearly all of them distinct."""
    data = survival_cases.draw(survival_cases.Cohort(), 0, int(rows), 50)
    start = time.perf_counter()
    model = ccf.survival_effect(
        "months ~ .", data, "t", "status", survival_cases.HORIZON
    )
    model.fit(progress=False)
    return {"seconds": time.perf_counter() - start}


def pooling() -> dict[str, float]:
    """Four results of RHC's main effects, each 25 times. Their ages differ, as if imputed."""
    data, rng, results = cc.datasets.load_rhc(), np.random.default_rng(SEED), []
    start = time.perf_counter()
    for _ in range(4):
        own = data.assign(age=data["age"] + rng.normal(size=len(data)))
        model = ccf.treatment_effect("survived ~ .", own, "rhc", family="binomial")
        results.append(model.fit(progress=False))
    fitted = time.perf_counter()
    pooled = cc.pool(results * 25)
    done = time.perf_counter()
    str(pooled.summary())
    one_fit = (fitted - start) / 4
    return {
        "seconds": done - fitted,
        "over one fit": (done - fitted) / one_fit,
        "its summary, over one fit": (time.perf_counter() - done) / one_fit,
    }


def timing(target: str, spent: list[float]) -> Any:
    """Within this context, the seconds of each call of a function go to `spent`."""
    function = pkgutil.resolve_name(target)

    def timed(*arguments: Any, **options: Any) -> Any:
        start = time.perf_counter()
        found = function(*arguments, **options)
        spent.append(time.perf_counter() - start)
        return found

    return mock.patch(target, timed)


def check() -> dict[str, float]:
    """The default fit on RHC, and the parts of it that check the adjustment."""
    model, spent, together = rhc_model(cc.datasets.load_rhc()), [], []
    with (
        timing("causalcal.analysis.procedure.check_adjustment", spent),
        timing("causalcal.analysis.procedure.warn_of_bias_left", together),
    ):
        start = time.perf_counter()
        model.fit(progress=False)
    seconds = time.perf_counter() - start
    return {
        "seconds": seconds,
        "share of the check": sum(spent) / seconds,
        "share of that for small effects": sum(together) / seconds,
    }


def question(name: str) -> dict[str, float]:
    """A question on simulated data, and its time over that of its pairs of fits."""
    world = questions.World("gaussian", "right", 0, 10_000, 200)
    ask, spent = questions.QUESTIONS[name], []
    data = ask(world)[0]
    with timing("causalcal.inference.fitted.fit_pair", spent):
        start = time.perf_counter()
        model = questions.MODELS[ask]("y ~ .", data, "t")
        reading = time.perf_counter() - start
        result = model.fit(progress=False)
        seconds = time.perf_counter() - start
    found = {
        "seconds": seconds,
        "over its pairs of fits": seconds / sum(spent),
        "the same without reading the data": (seconds - reading) / sum(spent),
    }
    if name == "sensitivity":
        start = time.perf_counter()
        result.sensitivity(np.linspace(1, 3, 20))
        found["20 strengths, over the fit"] = (time.perf_counter() - start) / seconds
    return found


def claims(rows: str, method: str = "fit", path: str = "") -> dict[str, float]:
    """Simulated codes, 30 of 10,000 to a row and some far commoner than others. 100 matter.

    With a `path`, they are only written there for R.
    """
    n, p, rng = int(rows), 10_000, np.random.default_rng(0)
    codes = (p * rng.random(30 * n, np.float32) ** 2).astype(np.int32)
    x = sparse.csr_array(
        (np.ones(30 * n), codes, np.arange(n + 1, dtype=np.int32) * 30), (n, p)
    )
    x.sum_duplicates()
    x.data[:] = 1
    b = np.zeros(p)
    b[:500:5] = rng.normal(0, 0.5, 100)
    score = x @ b - np.mean(x @ b)
    t = rng.random(n) < expit(score - 0.5)
    y = rng.random(n) < expit(score + 0.3 * t - 1)
    if path:
        np.concatenate([y, t, x.indptr, x.indices], dtype=np.int32).tofile(path)
        return {}
    start = time.perf_counter()
    model = cc.TreatmentEffect(y, x, t, family="binomial")
    if method == "fit":
        model.fit(**QUICK)
    else:
        model.fit_adaptive(progress=False)
    return {"seconds": time.perf_counter() - start}


def tall() -> dict[str, float]:
    """Simulated rows, 300,000 by 300, from the frame to the summary."""
    import statsmodels.iolib.summary  # noqa: F401  (a summary imports it on first use)

    n, rng = 300_000, np.random.default_rng(SEED)
    x = rng.standard_normal((300, n))
    score = np.array([0.5, -0.3, 0.2, 0.2, 0.1]) @ x[:5]
    data = pd.DataFrame(x.T, columns=[f"x{j}" for j in range(300)], copy=False)
    data["t"] = rng.random(n) < expit(score)
    data["y"] = data["t"] + 2 * score + rng.normal(size=n)
    products = timeit.repeat(lambda: x @ x.T, number=1, repeat=2)
    before, start = psutil.Process().memory_info().rss, time.perf_counter()
    str(
        ccf.treatment_effect("y ~ .", data, "t").fit(cv="loo", progress=False).summary()
    )
    seconds = time.perf_counter() - start
    products += timeit.repeat(lambda: x @ x.T, number=1, repeat=2)
    return {
        "seconds": seconds,
        "in products X'X": seconds / np.median(products),
        "memory beyond the data, over the data": (peak_bytes() - before) / x.nbytes,
    }


def counts(method: str) -> dict[str, float]:
    """A simulated table of 100 million people, by four covariates, arm and outcome."""
    levels = {
        "age": range(18, 98),
        "sex": range(2),
        "region": list("ABCDEFGHIJ"),
        "ill": range(5),
    }
    cells = pd.MultiIndex.from_product([*levels.values(), range(2), range(2)])
    table = cells.to_frame(index=False, name=[*levels, "t", "y"])
    risk = (table.age - 58) / 30 + 0.3 * table.ill + 0.2 * (table.region == "A") - 1
    chances = expit((2 * table.t - 1) * risk / 2) * expit(
        (2 * table.y - 1) * (risk + table.t / 4)
    )
    table["n"] = np.random.default_rng(SEED).multinomial(10**8, chances / chances.sum())
    start = time.perf_counter()
    model = ccf.treatment_effect(
        "y ~ .", table, "t", family="binomial", freq_weights="n"
    )
    getattr(model, method)(progress=False)
    return {"seconds": time.perf_counter() - start, "cells": len(table)}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
