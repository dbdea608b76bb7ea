"""Write to warned.csv how misleading studies fare, and how often good ones warn needlessly."""

import importlib
import warnings
from typing import Any

import numpy as np
import pandas as pd

import causalcal.formula.api as ccf
from causalcal.notes import warnings_given
from causalcal.solvers.lasso.losses import FAMILIES
from studies import adaptive, misleading, questions
from studies.common import options, replicate, write_table

# Each warning's code.
WARNINGS = {
    "absent_levels": "absent_levels",
    "repeats": "repeated_rows",
    "dates": "dates_as_levels",
    "extrapolation": "extrapolation",
    "cut_outcome": "subgroups_cut_outcome",
    "search_ended_early": "search_ended_by_leverage",
}

# Only with the last can a search be ended early.
METHODS = {
    "fit": ("fit", {}),
    "fit_adaptive": ("fit_adaptive", {}),
    "fit, loo": ("fit", {"cv": "loo", "solver": "active-set"}),
}


def _misleading(name: str, seed: int) -> adaptive.Drawn:
    design, _, effect = name.partition(" ")
    case = getattr(misleading, design)(seed)
    model = ccf.treatment_effect(case.formula, case.data, "t", **case.options)
    return model, effect or "ATE", case.ate


def _subgroups(family: str, seed: int) -> adaptive.Drawn:
    """By a covariate that predicts the outcome, with a kept factor that both arms cover."""
    world = questions.World(family, "right", seed, 1000, 10)
    data, _ = questions.subgroups(world)
    model = ccf.subgroup_effects(
        "y ~ .",
        data,
        "t",
        data.x0 > 0,
        keep="C(np.digitize(x5, [-0.5, 0.5]))",
        family=family,
    )
    return model, "ATE[True]", np.nan


A_MODEL_RIGHT = adaptive.STUDIES["a model right"][1]
MISLEADING = ["case_control ATE", "case_control ATT", "long_tailed_counts"]
# By study: how to draw, the designs, and the share of the replications.
STUDIES = {
    "misleading": (_misleading, MISLEADING, 1),
    "warned": (_misleading, ["repeated_rows", "one_arm_villages"], 0.1),
    "good: two arms": (adaptive.two_arms, A_MODEL_RIGHT, 0.1),
    "good: hard cases": (adaptive.hard, adaptive.SIX, 0.1),
    "good: the paper": (adaptive.paper, ["C1", "C2", "C3", "C4", "C5", "C6"], 0.1),
    "good: clusters": (adaptive.clustered, ["40 clusters"], 0.2),
    "good: subgroups": (_subgroups, list(FAMILIES), 0.1),
}


def analyse(study: str, design: str, method: str, seed: int) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"), warnings_given() as notes:
        model, effect, truth = STUDIES[study][0](design, seed)
        call, chosen = METHODS[method]
        chosen = chosen | ({"estimand": "ATT"} if effect == "ATT" else {})
        row = getattr(model, call)(progress=False, **chosen).effects(effect).iloc[0]
    codes = {note.code for note in notes}
    return {
        "study": study,
        "design": design,
        "method": method,
        "error": row["estimate"] - truth,
        "covered": row["ci_lower"] <= truth <= row["ci_upper"],
        **{name: code in codes for name, code in WARNINGS.items()},
    }


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    far = rows["error"].abs() > 1
    rows = rows.assign(far=far, far_unwarned=far & ~rows["extrapolation"])
    table = rows.groupby(["study", "design", "method"], sort=False).agg(
        draws=("error", "size"),
        rmse=("error", lambda errors: np.sqrt((errors**2).mean())),
        cover95=("covered", "mean"),
        **{name: (name, "sum") for name in ("far", "far_unwarned", *WARNINGS)},
    )
    # Of the good studies, only the warnings count here.
    good = table.index.get_level_values("study").str.startswith("good")
    table = table.astype({"far": float, "far_unwarned": float})
    table.loc[good, ["rmse", "cover95", "far", "far_unwarned"]] = np.nan
    return table


def main() -> None:
    args = options(__doc__, replications=200)
    cases = [
        (study, design, method, seed)
        for study, (_, designs, share) in STUDIES.items()
        for design in designs
        for method in METHODS
        if method != "fit, loo" or study.startswith("good")
        for seed in range(max(round(share * args.replications), 2))
    ]
    table = summary(replicate("warned", analyse, cases, args.jobs)).reset_index()
    write_table(table, "warned.csv")
    print(table.round(4).to_string(index=False))


if __name__ == "__main__":
    # Workers can find the draws only in a module that has a name.
    importlib.import_module("studies.warned").main()
