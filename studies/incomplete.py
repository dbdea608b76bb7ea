"""Write to incomplete.csv how missing="impute" fares, beside plainer ways and R's mice."""

import importlib
import subprocess
import tempfile
import warnings
from typing import Any

import pandas as pd

import causalcal as cc
from causalcal.notes import warnings_given
from studies.common import FOLDER, coverage, options, replicate, write_table
from studies.incomplete_cases import DESIGNS

# The method was developed on lower ones.
FIRST_SEED, IMPUTATIONS = 1000, 10
WIDE = "20 of 200 with gaps"
BESIDE_MICE = "ten numbers", "an unordered factor"


def by_mice(
    data: pd.DataFrame, count: int, seed: int
) -> tuple[list[pd.DataFrame], bytes]:
    """The frames, and the time that mice printed."""
    with tempfile.TemporaryDirectory() as folder:
        files = f"{folder}/gaps.csv", f"{folder}/filled.csv"
        data.to_csv(files[0], index=False)
        command = ["Rscript", FOLDER / "mice.R", *files, str(count), str(seed)]
        printed = subprocess.run(command, check=True, capture_output=True).stdout
        stacked = pd.read_csv(files[1]).drop(columns=".id").groupby(".imp")
    return [frame.drop(columns=".imp") for _, frame in stacked], printed


def analyse(design: str, way: str, seed: int) -> dict[str, Any]:
    case = DESIGNS[design](seed)
    lasso = {"cv": "loo"} if design == WIDE else {"penalty": 0}

    def fit(data: pd.DataFrame, **missing: Any) -> Any:
        model = case.model(data, **missing)
        return model.fit(
            estimand="ATE", cov_type="HC3", solver="active-set", seed=seed, **lasso
        )

    with warnings.catch_warnings(action="ignore"), warnings_given() as notes:
        if way == "mice":
            result = cc.pool(map(fit, by_mice(case.data, IMPUTATIONS, seed)[0]))
        elif way == "impute":
            result = fit(case.data, missing="impute", imputations=IMPUTATIONS)
        elif way == "no gaps":
            result = fit(case.whole)
        else:
            result = fit(case.data, missing=way)
    found = result.effects(case.effect).iloc[0]
    return {
        "design": design,
        "way": way,
        "seed": seed,
        "std_err": found["std_err"],
        "unsettled": any(note.code == "chains_unsettled" for note in notes),
        **(found[["estimate", "ci_lower", "ci_upper"]] - case.truth),
    }


def main() -> None:
    args = options(__doc__, replications=300)
    seeds = range(FIRST_SEED, FIRST_SEED + args.replications)
    fewer = seeds[: max(len(seeds) // 3, 2)]
    cases = [
        (design, way, seed)
        for design in DESIGNS
        for way in ("impute", "no gaps", "indicator", "drop")
        # Hardly a row is complete there.
        if (design, way) != (WIDE, "drop")
        for seed in (seeds if way == "impute" else fewer)
    ]
    cases += [(design, "mice", seed) for design in BESIDE_MICE for seed in fewer]
    rows = replicate("incomplete", analyse, cases, args.jobs)
    ours = rows[(rows["way"] == "impute") & rows["design"].isin(BESIDE_MICE)]
    same = ours[ours["seed"].isin(fewer)].assign(way="impute, on those draws")
    rows = pd.concat([rows, same])
    table = coverage(rows, ["design", "way"], 0)
    unsettled = rows.groupby(["design", "way"], sort=False)["unsettled"].sum()
    write_table(table.assign(unsettled=unsettled.to_numpy()), "incomplete.csv")


if __name__ == "__main__":
    # Workers can find the draws only in a module that has a name.
    importlib.import_module("studies.incomplete").main()
