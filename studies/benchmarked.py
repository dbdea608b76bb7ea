"""Write to benchmarked.csv what happens when a confounder of known strength is left out.

Each draw is fitted with the confounder, for its benchmark, and again without it. The bounds of
the second fit, at the strength that the first gave, should hold the true effect of 1.
"""

import importlib
import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import causalcal.formula.api as ccf
from studies.common import options, replicate, write_table

# By kind: how to draw the confounder, and what it adds to the log odds and to the outcome.
CONFOUNDERS = {
    "0/1, in half": (lambda g, n: g.binomial(1, 0.5, n), lambda u: np.log(4) * u),
    "0/1, in a tenth": (lambda g, n: g.binomial(1, 0.1, n), lambda u: np.log(3) * u),
    "normal": (lambda g, n: g.normal(size=n), lambda u: 0.5 * u),
    "four levels": (
        lambda g, n: g.choice(list("abcd"), n),
        lambda u: pd.Series(u).map({"a": -0.6, "b": 0, "c": 0.2, "d": 0.8}).to_numpy(),
    ),
    "U-shaped": (lambda g, n: g.uniform(-2, 2, n), lambda u: 0.8 * np.abs(u)),
}


def draw(kind: str, seed: int, n: int = 3000) -> pd.DataFrame:
    """The confounder is `u`. Of the five others, only x0 bears on the treatment."""
    rng, (make, effect) = np.random.default_rng(seed), CONFOUNDERS[kind]
    data = pd.DataFrame(rng.normal(size=(n, 5))).add_prefix("x").assign(u=make(rng, n))
    added = effect(data["u"].to_numpy())
    t = rng.binomial(1, expit(0.4 * data["x0"] + added - added.mean()))
    y = t + data["x0"] + data["x1"] + added + 0.3 * rng.normal(size=n)
    return data.assign(t=t, y=y)


def analyse(kind: str, seed: int) -> dict[str, Any]:
    data = draw(kind, seed)
    flags = np.random.default_rng([seed, 1]).binomial(1, 0.005, (len(data), 10))
    data = data.join(pd.DataFrame(flags).add_prefix("rare"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with_it, without = (
            ccf.treatment_effect(formula, data, "t").fit_adaptive(progress=False)
            for formula in ("y ~ .", "y ~ . - u")
        )
        strengths = with_it.benchmarks()["strength"]
        bounds = without.sensitivity(strengths["u"]).iloc[0]
    estimate, (low, high) = without.params["ATE"], without.conf_int().loc["ATE"]
    return {
        "confounder": kind,
        "strength": strengths["u"],
        "idle_over": strengths.drop(["u", "x0"]).max() > 1.2,
        "interval_covers": low <= 1 <= high,
        "bounds_cover": bounds["ci_lower"] <= 1 <= bounds["ci_upper"],
        "bias_over_bound": (estimate - 1) / (estimate - bounds["lower"]),
    }


def main() -> None:
    args = options(__doc__, replications=40)
    cases = list(itertools.product(CONFOUNDERS, range(args.replications)))
    by_kind = replicate("benchmarked", analyse, cases, args.jobs).groupby(
        "confounder", sort=False
    )
    table = by_kind.mean().assign(draws=by_kind.size())
    write_table(table.reset_index(), "benchmarked.csv")
    print(table.to_string())


if __name__ == "__main__":
    # Workers can find the confounders only in a module that has a name.
    importlib.import_module("studies.benchmarked").main()
