"""One measurement of `fit_adaptive`, or of a flexible peer: adaptive.py NAME [ARGUMENT ...].

Each prints its seconds as JSON. Imports and loading the data are not timed.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.optimize  # noqa: F401  (a fit imports it on first use)
from scipy.special import expit

import causalcal as cc
import causalcal.formula.api as ccf

# The R that has grf and dbarts, which may not be the one that has glmnet.
RSCRIPT = os.environ.get("FORESTS_RSCRIPT", "Rscript")

Measures = dict[str, float]


def _timed(estimate: Callable[[], float]) -> Measures:
    start = time.perf_counter()
    found = float(estimate())
    return {"seconds": time.perf_counter() - start, "estimate": found}


def _ours(x: pd.DataFrame, y: pd.Series, z: pd.Series, estimand: str) -> Measures:
    def estimate() -> float:
        family = "binomial" if y.nunique() == 2 else "gaussian"
        model = ccf.treatment_effect("y ~ .", x.assign(y=y, z=z), "z", family=family)
        asked = None if estimand == "ATE" else estimand
        return model.fit_adaptive(estimand=asked, progress=False).params[estimand]

    return _timed(estimate)


def _doubleml(x: pd.DataFrame, y: pd.Series, z: pd.Series, estimand: str) -> Measures:
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn import ensemble

    np.random.seed(0)  # noqa: NPY002  (DoubleML draws its folds from the global state)
    data = DoubleMLData.from_arrays(
        pd.get_dummies(x).to_numpy(float), y.to_numpy(), z.to_numpy()
    )
    outcome = ensemble.HistGradientBoostingRegressor(random_state=0)
    score = ensemble.HistGradientBoostingClassifier(random_state=0)
    model = DoubleMLIRM(
        data, outcome, score, score="ATE" if estimand == "ATE" else "ATTE"
    )
    return _timed(lambda: model.fit().coef[0])


def _econml(x: pd.DataFrame, y: pd.Series, z: pd.Series) -> Measures:
    from econml.dml import CausalForestDML
    from sklearn import ensemble

    forest = CausalForestDML(
        model_y=ensemble.HistGradientBoostingRegressor(random_state=0),
        model_t=ensemble.HistGradientBoostingClassifier(random_state=0),
        discrete_treatment=True,
        n_jobs=1,
        random_state=0,
    )
    coded = pd.get_dummies(x).to_numpy(float)
    return _timed(lambda: forest.fit(y, z, X=coded).effect(coded[z == 1]).mean())


def _in_r(x: pd.DataFrame, y: pd.Series, z: pd.Series, package: str) -> Measures:
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/data.csv"
        pd.get_dummies(x).astype(float).assign(y=y, z=z).to_csv(path, index=False)
        script = str(Path(__file__).with_name("forests.R"))
        return json.loads(subprocess.check_output([RSCRIPT, script, path, package]))


def _att(method: str, x: pd.DataFrame, y: pd.Series, z: pd.Series) -> Measures:
    if method in ("grf", "dbarts"):
        return _in_r(x, y, z, method)
    if method == "EconML":
        return _econml(x, y, z)
    return {"ours": _ours, "DoubleML": _doubleml}[method](x, y, z, "ATT")


def acic(folder: str, method: str, every: str = "7") -> Measures:
    """The time and error for a draw, over the first draws of every seventh setting."""
    x, draws, truth = (
        pd.read_csv(f"{folder}/{name}")
        for name in ("covariates.csv.gz", "draws.csv.gz", "truth.csv")
    )
    seconds, errors = [], []
    for row in truth.query(f"draw == 1 and setting % {every} == 0").itertuples():
        found = _att(method, x, *(draws[f"{v}_{row.setting}_1"] for v in "yz"))
        seconds.append(found["seconds"])
        errors.append((found["estimate"] - row.satt) / row.sd)
    error = float(np.sqrt(np.mean(np.square(errors))))
    return {"seconds": float(np.mean(seconds)), "error": error}


def rhc(method: str) -> Measures:
    """Its main effects, and the ATE."""
    x = cc.datasets.load_rhc()
    y, z = x.pop("survived"), x.pop("rhc")
    return {"ours": _ours, "DoubleML": _doubleml}[method](x, y, z, "ATE")


def dense() -> Measures:
    """Simulated data with 500 covariates that each matter a little."""
    from studies.many_cases import many_covariates

    data = many_covariates("dense", 0).data
    return _ours(data.drop(columns=["y", "t"]), data.y, data.t, "ATE")


def tall(rows: str) -> Measures:
    """Simulated data with 50 covariates, in which a step, a bend and a product matter."""
    n, rng = int(rows), np.random.default_rng(0)
    x = rng.standard_normal((50, n))
    f = 0.5 * x[0] + 0.6 * (x[1] > 0.5) + 0.4 * np.abs(x[2]) + 0.3 * x[0] * x[3]
    t = rng.random(n) < expit(f - 0.5)
    data = (
        pd.DataFrame(x.T)
        .add_prefix("x")
        .assign(t=t, y=t + f + x[4] + rng.normal(size=n))
    )
    start = time.perf_counter()
    ccf.treatment_effect("y ~ .", data, "t").fit_adaptive(progress=False)
    return {"seconds": time.perf_counter() - start}


def arms(count: str) -> Measures:
    """4,000 simulated rows by 20 covariates, of which one tells the arms apart."""
    k, n, rng = int(count), 4000, np.random.default_rng(0)
    x = rng.standard_normal((20, n))
    pulls = np.linspace(-0.5, 0.5, k)[:, None] * x[0]
    t = (pulls + rng.gumbel(size=(k, n))).argmax(axis=0)
    y = t / k + x[0] + np.abs(x[1]) + rng.normal(size=n)
    data, start = (
        pd.DataFrame(x.T).add_prefix("x").assign(t=t, y=y),
        time.perf_counter(),
    )
    ccf.multi_arm_effect("y ~ .", data, "t").fit_adaptive(progress=False)
    return {"seconds": time.perf_counter() - start}


def imputed(jobs: str, workers: str = "new") -> Measures:
    """From NHEFS with its gaps to the pooled summary. With 0 jobs, a single fit."""
    import statsmodels.iolib.summary  # noqa: F401  (a summary imports it on first use)

    from benchmarks.imputing import with_gaps

    arguments = "wt82_71 ~ .", with_gaps(1), "qsmk"
    if jobs == "0":
        filled = ccf.treatment_effect(*arguments, missing="impute").imputed()[0]
        return _ours(
            filled.drop(columns=["wt82_71", "qsmk"]), filled.wt82_71, filled.qsmk, "ATE"
        )
    if workers == "running":
        earlier = ccf.treatment_effect(*arguments, missing="impute", imputations=3)
        earlier.fit_adaptive(n_jobs=int(jobs), progress=False)
    start = time.perf_counter()
    model = ccf.treatment_effect(*arguments, missing="impute")
    str(model.fit_adaptive(n_jobs=int(jobs), progress=False).summary())
    return {"seconds": time.perf_counter() - start}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
