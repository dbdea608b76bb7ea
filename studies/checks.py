"""On the paper's designs: how often the overlap warning fires, and early stopping matters."""

import itertools
import warnings

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.inference.methods import METHODS
from studies import paper
from studies.common import REPLICATIONS, options, write_table


def warns(n: int, p: int, scenario: str, seed: int) -> list[bool]:
    """Under each method, with the default search."""
    data = cc.datasets.make_paper_design(scenario, 1, n, p, seed)
    model, fired = ccf.population_mean("y ~ . - t", data, family="binomial"), []
    for method in METHODS:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.fit(method, solver="active-set", progress=False)
        fired.append(any(w.category is cc.OverlapWarning for w in caught))
    return fired


def differs(n: int, p: int, seed: int) -> list[bool]:
    """For each setting and method, whether the whole grid gives another estimate."""
    early, whole = (
        pd.concat([data.table(method, hc3=False) for method in ("rml", "rcal")])
        for data in (paper.draw(n, p, seed), paper.draw(n, p, seed, patience=None))
    )
    return list((early - whole)["estimate"].abs() > 1e-8)


def main() -> None:
    args, rows = options(__doc__, replications=100), []
    run, cached = Parallel(args.jobs), Memory(REPLICATIONS / "checks", verbose=0).cache
    # Every scenario has the treatment of C4 or of C6.
    for (n, p), scenario in itertools.product(paper.SIZES, ("C4", "C6")):
        fired = run(
            delayed(cached(warns))(n, p, scenario, s) for s in range(args.replications)
        )
        for method, column in zip(METHODS, np.transpose(fired), strict=True):
            rows.append(
                (
                    "overlap warning",
                    n,
                    p,
                    f"{scenario} {method}",
                    len(column),
                    column.sum(),
                )
            )
    for n, p in paper.SIZES:
        seeds = range(max(args.replications // 10, 1))
        changed = np.ravel(run(delayed(cached(differs))(n, p, seed) for seed in seeds))
        rows.append(("whole grid differs", n, p, "all", len(changed), changed.sum()))
    table = pd.DataFrame(rows, columns=["check", "n", "p", "case", "analyses", "count"])
    write_table(table, "checks.csv")
    print(table.groupby("check")[["analyses", "count"]].sum())


if __name__ == "__main__":
    main()
