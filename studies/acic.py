"""Score the 2016 ACIC competition's draws, and write the summary to acic.csv.

The folder holds covariates.csv.gz, draws.csv.gz with z_<setting>_<draw> and
y_<setting>_<draw>, truth.csv with setting, draw, satt, sate and sd, and entries.csv with
method, setting, draw, estimate, ci_lower and ci_upper. All come from the organizers' R package
aciccomp2016, at https://github.com/vdorie/aciccomp.
"""

import functools
import importlib
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import causalcal.formula.api as ccf
from studies.common import options, replicate, scored, write_table

FILES = ("covariates.csv.gz", "draws.csv.gz", "truth.csv", "entries.csv")
KEY = ["setting", "draw"]
# The one entry whose target is the SATE.
DEFAULT_CALL = "fit_adaptive, for the SATE"


@functools.cache
def read(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / name)


def data_of(folder: Path, setting: int, draw: int) -> pd.DataFrame:
    draws, key = read(folder, "draws.csv.gz"), f"{setting}_{draw}"
    return read(folder, FILES[0]).assign(y=draws[f"y_{key}"], z=draws[f"z_{key}"])


def analyse(folder: Path, method: str, setting: int, draw: int) -> dict[str, object]:
    model = ccf.treatment_effect("y ~ .", data_of(folder, setting, draw), "z")
    if method == DEFAULT_CALL:
        found = scored(model.fit_adaptive, "ATE")
    else:
        fit = functools.partial(getattr(model, method), estimand="ATT", cov_type="HC3")
        found = scored(fit, "SATT")
    return {"method": method, "setting": setting, "draw": draw, **found}


def scores(rows: pd.DataFrame) -> pd.Series:
    """In standard deviations of the outcome, as the competition has them."""
    truth = rows["satt"].mask(rows["method"] == DEFAULT_CALL, rows["sate"])
    error = (rows["estimate"] - truth) / rows["sd"]
    covered = (rows["ci_lower"] <= truth) & (truth <= rows["ci_upper"])
    flagged = rows["flagged"].astype(float)
    found = {
        "draws": len(rows),
        "bias": error.mean(),
        "rmse": np.sqrt((error**2).mean()),
        "cover95": covered.mean(),
        "length": ((rows["ci_upper"] - rows["ci_lower"]) / rows["sd"]).mean(),
        "flagged": flagged.mean(),
        "misses_flagged": flagged[~covered].mean(),
    }
    return pd.Series(found)


def main() -> None:
    args = options(__doc__, folder=True)
    if absent := [name for name in FILES if not (args.folder / name).is_file()]:
        sys.exit(f"{args.folder} lacks {', '.join(absent)}. See --help.")
    truth = read(args.folder, "truth.csv").head(args.replications)
    cases = [
        (args.folder.resolve(), method, *key)
        for method in ("fit_adaptive", DEFAULT_CALL, "fit")
        for key in truth[KEY].to_numpy().tolist()
    ]
    ours = replicate("acic", analyse, cases, args.jobs)
    rows = pd.concat([ours, read(args.folder, "entries.csv")]).merge(truth, on=KEY)
    table = pd.DataFrame({name: scores(part) for name, part in rows.groupby("method")})
    table = table.T.sort_values("rmse").rename_axis("method").reset_index()
    write_table(table, "acic.csv")
    print(table.round(4).to_string(index=False))


if __name__ == "__main__":
    # Workers can find `read` only in a module that has a name.
    importlib.import_module("studies.acic").main()
