"""Write to many.csv how each method fares when hundreds of covariates each matter a little."""

import importlib
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import causalcal.formula.api as ccf
from causalcal.datasets.paper import SCENARIOS
from causalcal.notes import warnings_given
from studies import adaptive, many_cases, many_questions
from studies.common import options, replicate, write_table

# The method was developed on lower ones.
FIRST_SEED = 2000
CONFOUNDED = ["dense", "faint", "crowded", "mixed", "decaying"]
BINARY = ["dense, 0/1", "faint, 0/1"]
WARNED_OR_NOT = ["dense", "faint", "crowded", "unrelated", "instruments"]
QUESTIONS = list(many_questions.QUESTIONS)
# The method, its designs, and their share of the replications.
PARTS = [
    ("fit_adaptive", [*many_cases.DESIGNS, *BINARY], 1),
    ("least squares", [d for d, (n, p, *_) in many_cases.DESIGNS.items() if n > p], 1),
    ("fit", WARNED_OR_NOT, 1),
    (
        "fit",
        [d for d in [*many_cases.DESIGNS, *BINARY] if d not in WARNED_OR_NOT],
        0.25,
    ),
    ("fit", [*SCENARIOS, *QUESTIONS], 0.25),
    ("DoubleML", CONFOUNDED, 0.25),
    ("fit_adaptive", QUESTIONS, 0.5),
    ("fit_adaptive", ["claims"], 0.25),
    ("fit", ["claims"], 0.05),
]


def _case(design: str, seed: int) -> many_cases.Case:
    if design == "claims":
        return many_cases.claims(seed)
    family = "binomial" if design in BINARY else "gaussian"
    return many_cases.many_covariates(design.removesuffix(", 0/1"), seed, family)


def _doubleml(data: pd.DataFrame, seed: int) -> tuple[float, float]:
    """Its partially linear model with ridge learners, which suit these designs best."""
    from doubleml import DoubleMLData, DoubleMLPLR
    from sklearn.linear_model import RidgeCV

    np.random.seed(seed)  # noqa: NPY002  (DoubleML draws its folds from the global state)
    ridge = RidgeCV(np.geomspace(10, 1e5, 20), gcv_mode="auto")
    model = DoubleMLPLR(DoubleMLData(data, "y", "t"), ridge, ridge).fit()
    return model.coef[0], model.se[0]


def _ours(design: str, method: str, seed: int) -> dict[str, Any]:
    chosen: dict[str, str] = {}
    if design in SCENARIOS:
        model, effect, truth = adaptive.paper(design, seed)
    elif design in QUESTIONS:
        model, effect, chosen = many_questions.QUESTIONS[design](
            many_questions.World(seed)
        )
        truth = 0.0
    else:
        case = _case(design, seed)
        model = ccf.treatment_effect("y ~ .", case.data, "t", **case.options)
        effect, truth = "ATE", case.ate
    if method == "fit":
        chosen = chosen | {"solver": "active-set", "cov_type": "HC3"}
    with warnings.catch_warnings(action="ignore"), warnings_given() as notes:
        row = getattr(model, method)(progress=False, **chosen).effects(effect).iloc[0]
    return {
        "error": row["estimate"] - truth,
        "std_err": row["std_err"],
        "covered": row["ci_lower"] <= truth <= row["ci_upper"],
        "warned": any(note.code.startswith("small_effects_") for note in notes),
    }


def analyse(design: str, method: str, seed: int) -> dict[str, Any]:
    if method.startswith("fit"):
        return {"design": design, "method": method, **_ours(design, method, seed)}
    case = _case(design, seed)
    if method == "DoubleML":
        estimate, std_err = _doubleml(case.data, seed)
    else:
        estimate, std_err = many_cases.least_squares(case.data)
    return {
        "design": design,
        "method": method,
        "error": estimate - case.ate,
        "std_err": std_err,
        "covered": abs(estimate - case.ate) <= ndtri(0.975) * std_err,
        "warned": False,
    }


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(
        either=rows["covered"] | rows["warned"], both=rows["covered"] & rows["warned"]
    )
    return rows.groupby(["design", "method"], sort=False, as_index=False).agg(
        draws=("error", "size"),
        bias=("error", "mean"),
        rmse=("error", lambda errors: np.sqrt((errors**2).mean())),
        mean_se=("std_err", "mean"),
        cover95=("covered", "mean"),
        warned=("warned", "mean"),
        covered_or_warned=("either", "mean"),
        covered_and_warned=("both", "mean"),
    )


def cases(replications: int) -> list[tuple[str, str, int]]:
    return [
        (design, method, FIRST_SEED + draw)
        for method, designs, share in PARTS
        for design in designs
        for draw in range(max(round(share * replications), 2))
    ]


def main() -> None:
    args = options(__doc__, replications=200)
    table = summary(replicate("many", analyse, cases(args.replications), args.jobs))
    write_table(table, "many.csv")
    print(table.round(3).to_string(index=False))


if __name__ == "__main__":
    # Workers can find the draws only in a module that has a name.
    importlib.import_module("studies.many").main()
