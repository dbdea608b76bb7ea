"""Write to overlap.csv how each estimand fares where the arms barely overlap."""

import importlib
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import causalcal.formula.api as ccf
from studies import hard_cases, misleading
from studies.common import options, replicate, write_table

QUESTIONS: dict[str, dict[str, Any]] = {
    "ATE": {"estimand": "ATE"},
    "ATO": {"estimand": "ATO"},
    "trimmed ATE": {"estimand": "ATE", "trim": "optimal"},
}
# The designs, their questions, and the share of the replications.
RUNS = [
    *(
        (design, question, 1)
        for design in (
            "thin_tails",
            "one_arm_villages",
            "rare_treatment",
            "skewed_costs",
        )
        for question in ("ATE", "ATO")
    ),
    ("varying_effect", "ATE", 1 / 3),
    ("varying_effect", "ATO", 1 / 3),
    ("varying_effect", "trimmed ATE", 1 / 3),
]


def _effect(severity: Any) -> Any:
    return 1 + severity / 2 + severity**2 / 2


def _varying_effect(seed: int) -> tuple[Any, pd.Series, float]:
    """`thin_tails` with an effect that bends in the severity. Also each row's, and the ATO."""
    data = misleading.thin_tails(seed).data
    effects = _effect((data.x0 + data.x1 - data.x2) / np.sqrt(3))
    data["y"] += data.t * (effects - 1)
    grid = np.linspace(-8, 8, 4001)
    tilt = np.exp(-(grid**2) / 2) * expit(4 * grid) * expit(-4 * grid)
    ato = np.average(_effect(grid), weights=tilt)
    return ccf.treatment_effect("y ~ .", data, "t"), effects, float(ato)


def analyse(design: str, question: str, seed: int) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if design == "varying_effect":
            model, effects, truth = _varying_effect(seed)
        else:
            case = getattr(
                hard_cases if design == "skewed_costs" else misleading, design
            )(seed)
            chosen = getattr(case, "options", {})
            model = ccf.treatment_effect(case.formula, case.data, "t", **chosen)
            effects, truth = pd.Series(case.ate, case.data.index), case.ate
        result = model.fit_adaptive(progress=False, **QUESTIONS[question])
    if question != "ATO":
        truth = effects[~result.trimmed].mean()
    row = result.effects(QUESTIONS[question]["estimand"]).iloc[0]
    return {
        "design": design,
        "question": question,
        "error": row["estimate"] - truth,
        "std_err": row["std_err"],
        "covered": row["ci_lower"] <= truth <= row["ci_upper"],
    }


def _farthest(errors: pd.Series) -> float:
    """How far the worst estimate is from the others, in their standard deviations."""
    worst = (errors - errors.median()).abs().idxmax()
    others = errors.drop(worst)
    return abs(errors[worst] - others.mean()) / others.std()


def main() -> None:
    args = options(__doc__, replications=300)
    cases = [
        (design, question, seed)
        for design, question, share in RUNS
        for seed in range(max(round(share * args.replications), 3))
    ]
    rows = replicate("overlap", analyse, cases, args.jobs)
    table = rows.groupby(["design", "question"], sort=False).agg(
        draws=("error", "size"),
        bias=("error", "mean"),
        sd=("error", "std"),
        mean_se=("std_err", "mean"),
        cover95=("covered", "mean"),
        farthest=("error", _farthest),
    )
    write_table(table.reset_index(), "overlap.csv")
    print(table.round(3).to_string())


if __name__ == "__main__":
    # Workers can find the draws only in a module that has a name.
    importlib.import_module("studies.overlap").main()
