"""Write to incomplete.csv how three ways with a confounder that is missing at random cover."""

import importlib
import inspect
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.imputation.mice import MICEData

import causalcal as cc
import causalcal.formula.api as ccf
from studies.common import coverage, options, replicate, write_table

EFFECT, IMPUTATIONS = 1.0, 20


def draw(seed: int, n: int = 500, p: int = 10) -> pd.DataFrame:
    """x0 is missing in 30% of the rows, more often where x1 and the outcome are high."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(p, n))
    x[0] = 0.5 * x[1] + np.sqrt(0.75) * x[0]
    t = rng.binomial(1, expit(0.8 * x[0] - 0.4 * x[2]))
    y = EFFECT * t + x[0] + 0.5 * (x[1] + x[2]) + rng.normal(size=n)
    x[0, rng.random(n) < expit(0.5 * y + 0.3 * x[1] - 1.35)] = np.nan
    return pd.DataFrame(x.T).add_prefix("x").assign(t=t, y=y)


def imputations(data: pd.DataFrame, seed: int) -> list[pd.DataFrame]:
    """With one incomplete column, each of MICE's cycles is an independent imputation."""
    np.random.seed(seed)  # noqa: NPY002  (before 0.15, statsmodels uses the global state)
    seeded = {"rng": seed} if "rng" in inspect.signature(MICEData).parameters else {}
    imputer = MICEData(data, **seeded)
    return [imputer.next_sample().copy() for _ in range(IMPUTATIONS)]


def analyse(way: str, seed: int) -> dict[str, Any]:
    def fit(data: pd.DataFrame, missing: str) -> Any:
        model = ccf.treatment_effect("y ~ .", data, "t", missing=missing)
        return model.fit(estimand="ATE", cov_type="HC3", cv="loo", solver="active-set")

    data = draw(seed)
    with warnings.catch_warnings(action="ignore"):
        if way == "pool":
            result = cc.pool([fit(own, "raise") for own in imputations(data, seed)])
        else:
            result = fit(data, way)
    return {"way": way, **result.effects("ATE").iloc[0]}


def main() -> None:
    args = options(__doc__, replications=300)
    ways = "pool", "indicator", "drop"
    cases = [(way, seed) for way in ways for seed in range(args.replications)]
    table = coverage(
        replicate("incomplete", analyse, cases, args.jobs), ["way"], EFFECT
    )
    write_table(table, "incomplete.csv")
    print(table.round(3).to_string(index=False))


if __name__ == "__main__":
    # Workers can find the draws only in a module that has a name.
    importlib.import_module("studies.incomplete").main()
