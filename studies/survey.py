"""Write to survey.csv how the intervals cover in a survey of 15 strata of two clusters each."""

import importlib
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import causalcal.formula.api as ccf
from studies.common import coverage, options, replicate, write_table

STRATA, ROWS_IN_A_CLUSTER, COVARIATES = 15, 50, 30
# The strata are the same in every draw. They differ in their outcomes, effects and weights.
LEVELS = np.linspace(-1, 1, STRATA)
SHARES = np.exp(0.5 * np.cos(np.arange(STRATA) * 2.0))
EFFECT = float(np.average(1 + 0.5 * LEVELS, weights=SHARES))
METHODS: dict[str, tuple[str, dict[str, str]]] = {
    "fit()": ("fit", {"solver": "active-set"}),
    "fit(), HC3": ("fit", {"solver": "active-set", "cov_type": "HC3"}),
    "fit_adaptive()": ("fit_adaptive", {}),
}


def draw(seed: int) -> pd.DataFrame:
    """A cluster shifts x0, the outcome and the effect. An x3 above 0 is oversampled."""
    rng, n = np.random.default_rng(seed), 2 * STRATA * ROWS_IN_A_CLUSTER
    cluster = np.arange(n) // ROWS_IN_A_CLUSTER
    stratum, shared = cluster // 2, rng.normal(size=(3, 2 * STRATA))[:, cluster]
    x, oversampled = rng.normal(size=(COVARIATES, n)), rng.random(n) < 0.7
    x[0] += 0.5 * LEVELS[stratum] + 0.3 * shared[0]
    x[3] = np.where(oversampled, 1, -1) * np.abs(x[3])
    t = rng.binomial(1, expit(0.5 * x[0] - 0.4 * x[1] + 0.3 * x[3]))
    effect = 1 + 0.5 * LEVELS[stratum] + 0.2 * shared[1] + 0.3 * x[3]
    outlook = x[0] - 0.5 * x[1] + 0.5 * x[2] + 0.5 * LEVELS[stratum] + 0.3 * shared[2]
    # The strata's levels confound only through what they do to x0.
    return (
        pd.DataFrame(x.T)
        .add_prefix("x")
        .assign(
            t=t,
            y=effect * t + outlook + rng.normal(size=n),
            stratum=stratum,
            psu=1 + cluster % 2,
            wt=SHARES[stratum] / np.where(oversampled, 0.7, 0.3),
        )
    )


def analyse(method: str, seed: int) -> dict[str, Any]:
    call, chosen = METHODS[method]
    with warnings.catch_warnings(action="ignore"):
        model = ccf.treatment_effect(
            "y ~ .", draw(seed), "t", weights="wt", cluster="psu", strata="stratum"
        )
        result = getattr(model, call)(estimand="ATE", progress=False, **chosen)
    return {"method": method, **result.effects("ATE").iloc[0]}


def main() -> None:
    args = options(__doc__, replications=1200)
    cases = [(method, seed) for method in METHODS for seed in range(args.replications)]
    table = coverage(replicate("survey", analyse, cases, args.jobs), ["method"], EFFECT)
    write_table(table, "survey.csv")
    print(table.round(3).to_string(index=False))


if __name__ == "__main__":
    # Workers can find the draws only in a module that has a name.
    importlib.import_module("studies.survey").main()
