"""Write to searched_once.csv how fit_adaptive fares on imputations that share one search."""

import importlib
import warnings
from typing import Any

import causalcal as cc
from studies.common import coverage, options, replicate, write_table
from studies.incomplete import FIRST_SEED, IMPUTATIONS, WIDE
from studies.incomplete_cases import BENDING, DESIGNS

ALL = DESIGNS | BENDING
# Their fits are slow, so they have half of the draws.
SLOW = WIDE, "all flags"
# Those in which each imputation is also searched by itself.
COMPARED = *BENDING, "a varying effect"


def analyse(design: str, way: str, seed: int) -> dict[str, Any]:
    case = ALL[design](seed)
    with warnings.catch_warnings(action="ignore"):
        model = case.model(case.data, missing="impute", imputations=IMPUTATIONS)
        if way == "once":
            result = model.fit_adaptive(estimand="ATE", seed=seed)
        else:
            models = map(case.model, model.imputed(seed))
            result = cc.pool(each.fit_adaptive(estimand="ATE") for each in models)
    found = result.effects(case.effect).iloc[0]
    return {
        "design": design,
        "way": way,
        "std_err": found["std_err"],
        **(found[["estimate", "ci_lower", "ci_upper"]] - case.truth),
    }


def main() -> None:
    args = options(__doc__, replications=150)
    seeds = range(FIRST_SEED, FIRST_SEED + args.replications)
    cases = [
        (design, way, seed)
        for design in ALL
        for way in (("once", "in each") if design in COMPARED else ("once",))
        for seed in seeds[: max(len(seeds) // (1 + (design in SLOW)), 2)]
    ]
    rows = replicate("searched_once", analyse, cases, args.jobs)
    write_table(coverage(rows, ["design", "way"], 0), "searched_once.csv")


if __name__ == "__main__":
    # Workers can find the draws only in a module that has a name.
    importlib.import_module("studies.searched_once").main()
