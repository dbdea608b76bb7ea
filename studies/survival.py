"""Write to survival.csv how the intervals, bands and warnings of `SurvivalEffect` fare.

uncensored.csv has how far it is from `TreatmentEffect`, where that would do.
"""

import importlib
import warnings
from typing import Any

import numpy as np
import pandas as pd

import causalcal.formula.api as ccf
from causalcal.notes import warnings_given
from studies import survival_cases as cases
from studies.common import options, replicate, write_table

CURVES = ("risk0", "risk1", "risk_difference")


def model_of(design: str, seed: int) -> Any:
    cohort = cases.COHORTS[design]
    survey = {"weights": "wt", "cluster": "site"} if cohort.surveyed else {}
    return ccf.survival_effect(
        "months ~ .",
        cases.draw(cohort, seed),
        "t",
        "status",
        cases.HORIZON,
        event=1,
        **survey,
    )


def analyse(design: str, method: str, seed: int) -> dict[str, Any]:
    cohort, model = cases.COHORTS[design], model_of(design, seed)
    chosen = {"solver": "active-set"} if method == "fit" else {}
    with warnings.catch_warnings(action="ignore"), warnings_given() as notes:
        result = getattr(model, method)(progress=False, **chosen)
    curves = result.curves(band="simultaneous")
    control, treated = cases.true_risks(cohort, curves.index.to_numpy())
    row: dict[str, Any] = {"design": design, "method": method}
    for name, truth in zip(CURVES, (control, treated, treated - control), strict=True):
        inside = (curves[f"{name}_ci_lower"] <= truth) & (
            truth <= curves[f"{name}_ci_upper"]
        )
        row[f"band_{name}"] = inside.all()
    truths = {
        "risk_difference": treated[-1] - control[-1],
        "rmst_difference": cases.true_rmst_difference(cohort),
    }
    for name, truth in truths.items():
        effect = result.effects(name).iloc[0]
        row[f"{name}_error"] = effect["estimate"] - truth
        row[f"{name}_se"] = effect["std_err"]
        row[f"{name}_cover95"] = effect["ci_lower"] <= truth <= effect["ci_upper"]
    row["warned_of_horizon"] = any(note.code == "thin_follow_up" for note in notes)
    row["warned_at_all"] = bool(notes)
    return row


def uncensored(method: str, seed: int) -> dict[str, Any]:
    """The errors of both models where no one is censored, in the 0/1 outcome's own."""
    cohort = cases.Cohort(leaving=1e-9)
    data, chosen = (
        cases.draw(cohort, seed),
        {"solver": "active-set"} if method == "fit" else {},
    )
    binary = data.assign(y=data["months"] <= cases.HORIZON).drop(
        columns=["months", "status"]
    )
    models = (
        ccf.survival_effect("months ~ .", data, "t", "status", cases.HORIZON),
        ccf.treatment_effect("y ~ .", binary, "t", family="binomial"),
    )
    with warnings.catch_warnings(action="ignore"):
        ours, plain = (
            getattr(model, method)(progress=False, **chosen) for model in models
        )
    truth = np.diff(cases.true_risks(cohort, cases.MONTHS)[:, -1]).item()
    errors = np.array([ours.params["risk_difference"], plain.params["ATE"]]) - truth
    own, other = errors / plain.bse["ATE"]
    return {
        "method": method,
        "survival_bias": own,
        "binary_bias": other,
        "distance": abs(own - other),
        "within_a_quarter": abs(own - other) <= 0.25,
    }


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """An error's mean is the bias."""
    groups = rows.groupby(["design", "method"], sort=False)
    spread = groups[["risk_difference_error", "rmst_difference_error"]].std()
    spread.columns = spread.columns.str.replace("_error", "_sd")
    return pd.concat([groups.size().rename("draws"), groups.mean(), spread], axis=1)


def main() -> None:
    args = options(__doc__, replications=400)
    runs = [
        (design, "fit", args.replications)
        for design in cases.COHORTS
        if design != "bends"
    ]
    runs += [("bends", "fit_adaptive", args.replications)]
    # Fewer draws show what the other call does.
    fewer = int(np.ceil(args.replications / 4))
    runs += [("bends", "fit", fewer), ("all right", "fit_adaptive", fewer)]
    listed = [
        (design, method, seed)
        for design, method, count in runs
        for seed in range(count)
    ]
    table = summary(replicate("survival", analyse, listed, args.jobs)).reset_index()
    write_table(table, "survival.csv")
    print(table.round(3).to_string(index=False))
    listed_plain = [(m, seed) for m in ("fit", "fit_adaptive") for seed in range(fewer)]
    rows = replicate("uncensored", uncensored, listed_plain, args.jobs)
    write_table(rows.groupby("method").mean().reset_index(), "uncensored.csv")


if __name__ == "__main__":
    # Workers can find the cohorts only in a module that has a name.
    importlib.import_module("studies.survival").main()
