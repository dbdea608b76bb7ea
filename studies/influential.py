"""Write to influential.csv how often a summary has the note on influential rows."""

import importlib
import itertools
import warnings
from typing import Any

import numpy as np
from scipy.special import expit

import causalcal as cc
from studies.common import options, replicate, write_table


def _mistyped(rng: np.random.Generator, n: int) -> np.ndarray:
    noise = rng.normal(size=n)
    noise[0] = 100
    return noise


# By design, the outcome's noise. Only the last has a row to correct.
NOISES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "t on 3 degrees of freedom": lambda rng, n: rng.standard_t(3, n),
    "normal, and one row 100 too high": _mistyped,
}


def analyse(noise: str, n: int, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 10))
    treated = rng.binomial(1, expit(0.8 * x[:, 0] - 0.5 * x[:, 1]))
    y = treated + x[:, 0] + x[:, 2] + NOISES[noise](rng, n)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = cc.TreatmentEffect(y, x, treated).fit(
            cv="loo", cov_type="HC3", progress=False
        )
    return {
        "noise": noise,
        "n": n,
        "over_half": max(
            result.influential(5, e)["share"].sum() for e in ("ATE", "ATT")
        )
        > 0.5,
        "noted": "influential()" in result.summary().extra_txt,
    }


def main() -> None:
    args = options(__doc__, replications=100)
    cases = list(itertools.product(NOISES, (300, 2000), range(args.replications)))
    rows = replicate("influential", analyse, cases, args.jobs)
    by_design = rows.groupby(["noise", "n"], sort=False)
    table = by_design.sum().assign(draws=by_design.size())
    write_table(table.reset_index(), "influential.csv")
    print(table.to_string())


if __name__ == "__main__":
    # Workers can find the noises only in a module that has a name.
    importlib.import_module("studies.influential").main()
