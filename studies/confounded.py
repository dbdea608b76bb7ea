"""Score two benchmarks with strong confounding, and write the summary to confounded.csv.

The folder holds acic2017/ and realcause/, each with covariates.csv.gz, draws.csv.gz and
truth.csv. The first has draws of the R package aciccomp2017, at
https://github.com/vdorie/aciccomp, as z_<setting>_<draw> and y_<setting>_<draw>, and the
truth's columns setting, draw, confounding, ate, att, ato and sd. The second has RealCause's
LaLonde-PSID, at https://github.com/bradyneal/realcause, as t_<draw> and y_<draw>, and the
columns draw, ate, att and sd.
"""

import functools
import importlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import causalcal.formula.api as ccf
from studies.acic import read
from studies.common import options, replicate, scored, write_table

# By folder: the title, the treatment's letter, what names a draw, and the estimands.
BENCHMARKS = {
    "acic2017": ("ACIC 2017", "z", ["setting", "draw"], ["ATE", "ATT", "ATO"]),
    "realcause": ("LaLonde-PSID", "t", ["draw"], ["ATE", "ATT"]),
}


def analyse(
    folder: Path, key: str, estimand: str, truth: float, sd: float
) -> dict[str, Any]:
    title, letter, _, _ = BENCHMARKS[folder.name]
    draws = read(folder, "draws.csv.gz")
    data = read(folder, "covariates.csv.gz").assign(
        y=draws[f"y_{key}"], t=draws[f"{letter}_{key}"]
    )
    model = ccf.treatment_effect("y ~ .", data, "t")
    found: Any = scored(
        functools.partial(model.fit_adaptive, estimand=estimand), estimand
    )
    return {
        "benchmark": title,
        "estimand": estimand,
        "error": (found["estimate"] - truth) / sd,
        "std_err": found["std_err"] / sd,
        "covered": found["ci_lower"] <= truth <= found["ci_upper"],
    }


def cases(folder: Path, most: int) -> Iterator[tuple[Any, ...]]:
    _, _, names, estimands = BENCHMARKS[folder.name]
    if not (folder / "truth.csv").is_file():
        sys.exit(f"{folder} lacks truth.csv. See --help.")
    truth = read(folder, "truth.csv")
    if "confounding" in truth:
        truth = truth[truth["confounding"] == 1]
    for row in truth.head(most).to_dict("records"):
        key = "_".join(str(row[name]) for name in names)
        for estimand in estimands:
            yield folder, key, estimand, row[estimand.lower()], row["sd"]


def main() -> None:
    args = options(__doc__, folder=True)
    folders = [args.folder.resolve() / name for name in BENCHMARKS]
    listed = [case for folder in folders for case in cases(folder, args.replications)]
    rows = replicate("confounded", analyse, listed, args.jobs)
    table = rows.groupby(["benchmark", "estimand"], sort=False).agg(
        draws=("error", "size"),
        rmse=("error", lambda errors: np.sqrt((errors**2).mean())),
        mean_se=("std_err", "mean"),
        cover95=("covered", "mean"),
    )
    write_table(table.reset_index(), "confounded.csv")
    print(table.round(3).to_string())


if __name__ == "__main__":
    # Workers can find `read` only in a module that has a name.
    importlib.import_module("studies.confounded").main()
