"""Write how trials fare to trials.csv, and several outcomes at once to outcomes.csv."""

import importlib
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.notes import warnings_given
from studies.common import options, replicate, write_table
from studies.trial_cases import TRIALS

# The methods were developed on lower ones.
FIRST_SEED = 1000
CODES = "allocation_mismatch", "arms_differ_in_a_trial"


def lin(data: pd.DataFrame, adjusted: bool = True) -> float:
    """The treatment's coefficient, beside the centred covariates and their products with it."""
    x, t = (
        data.filter(regex="^x" if adjusted else "^$").to_numpy(),
        data[["t"]].to_numpy(),
    )
    x, chance = x - x.mean(axis=0), data.get("chance", 0.5)
    root = np.where(data["t"], chance, 1 - chance) ** -0.5
    columns = np.column_stack([t, np.ones(len(t)), x, x * t]) * root[:, None]
    return np.linalg.lstsq(columns, data["y"] * root, rcond=None)[0][0]


def analysed(design: str, seed: int) -> dict[str, Any]:
    trial = TRIALS[design]
    data, truth = trial.draw(seed), trial.truth
    with warnings.catch_warnings(action="ignore"), warnings_given() as notes:
        model = ccf.treatment_effect("y ~ .", data, "t", **trial.options)
        ours = model.fit_adaptive(progress=False).effects("ATE").iloc[0]
    has_room = trial.rows > 2 * trial.covariates + 2
    return {
        "design": design,
        "covered": ours["ci_lower"] <= truth <= ours["ci_upper"],
        "ours": (ours["estimate"] - truth) ** 2,
        "Lin": (lin(data) - truth) ** 2 if has_room else np.nan,
        "plain": (lin(data, adjusted=False) - truth) ** 2,
        "warned": any(note.code in CODES for note in notes),
    }


def ten_outcomes(seed: int, rows: int = 500) -> dict[str, Any]:
    """None is affected. Their noises correlate by 0.5, three are 0/1, and three have gaps."""
    rng, results = np.random.default_rng(seed), {}
    x, shared = rng.normal(size=(rows, 5)), rng.normal(size=rows)
    t = rng.random(rows) < expit(0.6 * x[:, 0] - 0.4 * x[:, 1])
    with warnings.catch_warnings(action="ignore"), warnings_given() as notes:
        for k in range(10):
            y = (
                0.5 * x[:, 0]
                + 0.5 * x[:, k % 5]
                + (shared + rng.normal(size=rows)) / 2**0.5
            )
            family = "binomial" if k < 3 else "gaussian"
            y = 1.0 * (y > 0) if k < 3 else y
            y[rng.random(rows) < 0.2 * (k >= 7)] = np.nan
            model = cc.TreatmentEffect(y, x, t, family=family, missing="drop")
            results[f"y{k}"] = model.fit(estimand="ATE", penalty=0, cov_type="HC3")
        table = cc.combine(results, negative_controls=["y0", "y9"]).effects()
    return {
        "each by itself": (table["p_value"] < 0.05).any(),
        "Bonferroni": (table["p_value"] < 0.005).any(),
        "simultaneous": (table["joint_lower"] * table["joint_upper"] > 0).any(),
        "warned": any(note.code == "negative_control_not_null" for note in notes),
    }


def main() -> None:
    args = options(__doc__, replications=500)
    seeds = range(FIRST_SEED, FIRST_SEED + args.replications)
    cases = [(design, seed) for design in TRIALS for seed in seeds]
    groups = replicate("trials", analysed, cases, args.jobs).groupby(
        "design", sort=False
    )
    table = pd.concat([groups.size().rename("draws"), groups.mean()], axis=1)
    write_table(table.reset_index(), "trials.csv")
    rows = replicate("outcomes", ten_outcomes, [(seed,) for seed in seeds], args.jobs)
    write_table(rows.mean().to_frame().T.assign(draws=len(rows)), "outcomes.csv")


if __name__ == "__main__":
    # Workers can find the draws only in a module that has a name.
    importlib.import_module("studies.trials").main()
