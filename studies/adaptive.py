"""Write the coverage of fit_adaptive, and the check's false alarms, to adaptive.csv."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import causalcal.formula.api as ccf
from causalcal.datasets import make_paper_design, make_two_arm_design
from causalcal.datasets.paper import SCENARIOS
from causalcal.solvers.lasso.losses import FAMILIES
from studies import clusters, hard_cases
from studies.common import options, replicate, scored, write_table

# A model, its effect, and the truth.
Drawn = tuple[Any, str, float]


def hard(name: str, seed: int) -> Drawn:
    case = getattr(hard_cases, name)(seed)
    return (
        ccf.treatment_effect(case.formula, case.data, "t", family=case.family),
        "ATE",
        case.ate,
    )


def paper(scenario: str, seed: int) -> Drawn:
    """The two configurations take turns."""
    data = make_paper_design(scenario, 1 + seed % 2, 400, 100, seed)
    model = ccf.population_mean("y ~ . - t", data, family=SCENARIOS[scenario].family)
    return model, "mean", data.attrs["truth"]["mean"]


def clustered(_: str, seed: int) -> Drawn:
    """The four designs take turns."""
    data = clusters.draw(*clusters.DESIGNS[seed % 4], seed)
    return (
        ccf.treatment_effect("y ~ .", data, "t", cluster="site"),
        "ATE",
        clusters.EFFECT,
    )


def two_arms(design: str, seed: int) -> Drawn:
    family, propensity, outcome = design.split()
    data = make_two_arm_design(family, propensity, outcome, seed=seed)
    model = ccf.treatment_effect("y ~ .", data, "t", family=family)
    return model, "ATE", data.attrs["truth"]["ATE"]


SIX = [case.__name__ for case in hard_cases.SIX]
A_MODEL_RIGHT = itertools.product(
    FAMILIES, ("right right", "right wrong", "wrong right")
)
# By study: how to draw, the designs, the way to fit, and the share of the replications.
STUDIES = {
    "hard cases": (hard, SIX, "fit_adaptive", 1),
    "no harm": (paper, list(SCENARIOS), "fit_adaptive", 1),
    "clusters": (clustered, ["40 clusters"], "fit_adaptive", 1),
    "both wrong": (two_arms, ["gaussian wrong wrong"], "fit_adaptive", 1),
    "hard cases, fit": (hard, SIX, "fit", 0.25),
    "a model right": (two_arms, [" ".join(d) for d in A_MODEL_RIGHT], "fit", 0.25),
    "trial": (hard, ["bending_trial"], "fit", 1),
}


def analyse(study: str, design: str, seed: int) -> dict[str, object]:
    draw, _, method, _ = STUDIES[study]
    model, effect, truth = draw(design, seed)
    fit = model.fit_adaptive
    if method == "fit":
        fit = partial(model.fit, cov_type="HC3", solver="active-set")
    return {"study": study, "design": design, "truth": truth, **scored(fit, effect)}


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(
        error=rows["estimate"] - rows["truth"],
        covered=(rows["ci_lower"] <= rows["truth"])
        & (rows["truth"] <= rows["ci_upper"]),
    )
    means = ["added", "flagged", "other_warning"]
    return rows.groupby(["study", "design"], sort=False).agg(
        replications=("error", "size"),
        bias=("error", "mean"),
        sd=("error", "std"),
        mean_se=("std_err", "mean"),
        rms_se=("std_err", lambda errors: np.sqrt((errors**2).mean())),
        cover95=("covered", "mean"),
        **{name: (name, "mean") for name in means},
    )


def main() -> None:
    args = options(__doc__, replications=400)
    cases = [
        (study, design, seed)
        for study, (_, designs, _, share) in STUDIES.items()
        for design in designs
        for seed in range(max(round(share * args.replications), 2))
    ]
    table = summary(replicate("adaptive", analyse, cases, args.jobs)).reset_index()
    write_table(table, "adaptive.csv")
    print(table.round(3).to_string(index=False))


if __name__ == "__main__":
    main()
