"""Score eight designs of the 2019 ACIC data challenge, and write the summary to acic2019.csv.

The folder holds covariates.csv.gz and probabilities.csv.gz, which has each row's
score_<design>, risk0_<design> and risk1_<design>. They come from Susan Gruber's code for the
organizers, on the speed dating data of Fisman, Iyengar, Kamenica and Simonson (2006).
"""

import importlib
import sys
from pathlib import Path
from typing import Any

import numpy as np

import causalcal.formula.api as ccf
from studies.common import options, replicate, scored, write_table
from studies.many import FIRST_SEED
from studies.many_cases import acic2019

DESIGNS = [f"{number}_{level}" for number in range(1, 5) for level in ("low", "med")]


def analyse(folder: Path, design: str, seed: int) -> dict[str, Any]:
    case = acic2019(folder, design, seed)
    model = ccf.treatment_effect("y ~ .", case.data, "t", **case.options)
    found: Any = scored(model.fit_adaptive, "ATE")
    return {
        "design": design,
        "error": found["estimate"] - case.ate,
        "std_err": found["std_err"],
        "covered": found["ci_lower"] <= case.ate <= found["ci_upper"],
    }


def main() -> None:
    args = options(__doc__, replications=25, folder=True)
    if not (args.folder / "probabilities.csv.gz").is_file():
        sys.exit(f"{args.folder} lacks probabilities.csv.gz. See --help.")
    cases = [
        (args.folder.resolve(), design, FIRST_SEED + draw)
        for design in DESIGNS
        for draw in range(args.replications)
    ]
    rows = replicate("acic2019", analyse, cases, args.jobs)
    table = rows.groupby("design", as_index=False).agg(
        draws=("error", "size"),
        rmse=("error", lambda errors: np.sqrt((errors**2).mean())),
        median_se=("std_err", "median"),
        over_twice=("std_err", lambda errors: (errors > 2 * errors.median()).sum()),
        cover95=("covered", "mean"),
    )
    write_table(table, "acic2019.csv")
    print(table.round(4).to_string(index=False))


if __name__ == "__main__":
    # Workers can find the draws only in a module that has a name.
    importlib.import_module("studies.acic2019").main()
