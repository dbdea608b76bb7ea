"""Write to counterparts.csv how often the warning from the score is a false alarm.

Every true score of these designs is within 0.05 to 0.95.
"""

import importlib
import itertools
import warnings
from typing import Any

import numpy as np
from scipy.special import expit

import causalcal as cc
from causalcal.notes import warnings_given
from studies.common import options, replicate, write_table

# By design, the true score from standard normal covariates.
SCORES = {
    "smooth": lambda x: 0.05 + 0.9 * expit(x[:, 0] + x[:, 1] - x[:, 2]),
    "steep": lambda x: 0.05 + 0.9 * expit(3 * x[:, 0] + x[:, 1]),
    "a step to 0.95": lambda x: np.where(x[:, 0] > 1, 0.95, 0.4),
    "a small step to 0.95": lambda x: np.where(x[:, 0] > 1.5, 0.95, 0.15),
    "few treated": lambda x: 0.05 + 0.3 * expit(x[:, 0] + x[:, 1] - 2),
}
# The warning's bars were chosen on earlier seeds.
FIRST_SEED = 100
SIZES = [(300, 10), (800, 50), (3000, 10)]


def analyse(design: str, n: int, p: int, method: str, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(FIRST_SEED + seed)
    x = rng.normal(size=(n, p))
    treated = rng.binomial(1, SCORES[design](x))
    y = treated + x[:, 0] + x[:, 3] + rng.normal(size=n)
    with warnings.catch_warnings(action="ignore"), warnings_given() as notes:
        getattr(cc.TreatmentEffect(y, x, treated), method)(progress=False)
    warned = any(note.code == "no_counterparts" for note in notes)
    return {"design": design, "n": n, "p": p, "method": method, "warned": warned}


def main() -> None:
    args = options(__doc__, replications=40)
    runs = itertools.product(
        SCORES, SIZES, ("fit", "fit_adaptive"), range(args.replications)
    )
    cases = [(design, *size, method, seed) for design, size, method, seed in runs]
    rows = replicate("counterparts", analyse, cases, args.jobs)
    table = rows.groupby(["design", "n", "p", "method"], sort=False)["warned"].agg(
        draws="size", warned="sum"
    )
    write_table(table.reset_index(), "counterparts.csv")
    print(table.to_string())


if __name__ == "__main__":
    # Workers can find the scores only in a module that has a name.
    importlib.import_module("studies.counterparts").main()
