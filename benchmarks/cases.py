"""One measurement, in a process of its own: cases.py NAME [ARGUMENT ...].

Each prints its seconds as JSON. Imports and loading the data are not timed.
"""

import json
import sys
import time
from typing import Any

import numpy as np
import pandas as pd
import scipy.optimize  # noqa: F401  (a fit imports it on first use)
from scipy.special import expit

import causalcal as cc
import causalcal.formula.api as ccf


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


def rhc(method: str, solver: str) -> dict[str, float]:
    data, options = cc.datasets.load_rhc(), {}
    if method == "rml":
        options = {"patience": None, "grid": 2.0 ** (-np.arange(25) / 4)}
    start = time.perf_counter()
    rhc_model(data).fit(method, solver=solver, progress=False, **options)
    return {"seconds": time.perf_counter() - start}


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


def pairs(rows: str, covariates: str) -> dict[str, float]:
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
    result = model.fit(progress=False)
    fitted = time.perf_counter()
    result.balance()
    balance = time.perf_counter() - fitted
    parts = {"design": built - start, "fit": fitted - built, "balance": balance}
    return {"seconds": fitted - start, **parts}


if __name__ == "__main__":
    cases: dict[str, Any] = {f.__name__: f for f in (export, rhc, doubleml, pairs)}
    print(json.dumps(cases[sys.argv[1]](*sys.argv[2:])))
