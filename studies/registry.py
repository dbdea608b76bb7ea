"""Write to registry.csv how the ATO of a time to an event covers, where overlap is poor.

The simulated patients die of their cancer or of another cause, and the frail leave early.
"""

import importlib
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import causalcal.formula.api as ccf
from studies.common import coverage, options, replicate, write_table

HORIZON, LOG_HAZARD_RATIO = 60, -0.4


def patients(rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Their covariates, and their chance of treatment and monthly hazards without it."""
    age, albumin, size = rng.normal(size=(3, n))
    stage, frailty = rng.integers(-1, 2, n), rng.binomial(3, expit(age - 1))
    columns = {"age": age, "albumin": albumin, "size": size, "stage": stage}
    laws = {
        "score": expit(1 + 3 * stage - 2 * frailty - age + 0.5 * albumin + 0.4 * size),
        "cancer": np.exp(-4.9 + 0.6 * stage + 0.2 * (size + frailty - albumin)),
        "other": np.exp(-5.8 + 0.6 * age),
        "leaving": np.exp(-5.4 + 0.2 * frailty),
    }
    return pd.DataFrame(columns).assign(frailty=frailty), pd.DataFrame(laws)


def draw(seed: int, n: int = 2000) -> pd.DataFrame:
    data, laws = patients(rng := np.random.default_rng(seed), n)
    t = rng.binomial(1, laws.score)
    hazards = [laws.leaving, laws.cancer * np.exp(LOG_HAZARD_RATIO * t), laws.other]
    times = rng.exponential(1 / np.array(hazards))
    return data.assign(t=t, months=times.min(axis=0), status=times.argmin(axis=0))


def true_difference() -> float:
    _, laws = patients(np.random.default_rng(0), 2_000_000)
    control, treated = (
        own / (own + laws.other) * -np.expm1(-HORIZON * (own + laws.other))
        for own in (laws.cancer, laws.cancer * np.exp(LOG_HAZARD_RATIO))
    )
    return np.average(treated - control, weights=laws.score * (1 - laws.score))


def analyse(method: str, seed: int) -> dict[str, Any]:
    model = ccf.survival_effect(
        "months ~ .", draw(seed), "t", "status", HORIZON, event=1
    )
    with warnings.catch_warnings(action="ignore"):
        result = getattr(model, method)(estimand="ATO", progress=False)
    return {"method": method, **result.effects("risk_difference").iloc[0]}


def main() -> None:
    args = options(__doc__, replications=400)
    methods = "fit", "fit_adaptive"
    cases = [(method, seed) for method in methods for seed in range(args.replications)]
    rows = replicate("registry", analyse, cases, args.jobs)
    table = coverage(rows, ["method"], true_difference())
    write_table(table, "registry.csv")
    print(table.round(3).to_string(index=False))


if __name__ == "__main__":
    # Workers can find the draws only in a module that has a name.
    importlib.import_module("studies.registry").main()
