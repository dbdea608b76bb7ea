"""Run the paper's 48 settings, and write their summary to paper.csv."""

import itertools
from functools import partial

import numpy as np
import pandas as pd

from causalcal import simulation
from causalcal.datasets.paper import SCENARIOS, draw_sample, true_mean
from causalcal.models.population_mean import QUESTION
from studies.common import REPLICATIONS, SharedFits, estimator, options, write_table

GRID = 2.0 ** -np.arange(11)
# One step of this grid halves the penalty, which is further than the default search
# looks past its best point. checks.py compares with the whole grid.
PATIENCE = 1
SIZES = list(itertools.product((400, 800), (100, 200)))
DESIGNS = list(itertools.product(SCENARIOS, (1, 2)))
ESTIMATORS = ("rml", "rcal", "rcal HC3")


def draw(n: int, p: int, seed: int, patience: int | None = PATIENCE) -> SharedFits:
    sample = draw_sample(n, p, seed)
    settings = [
        (f"{s} {c}", SCENARIOS[s].family, sample.t(s), sample.y(s, c))
        for s, c in DESIGNS
    ]
    truth = {f"{s} {c}": true_mean(s, c) for s, c in DESIGNS}
    return SharedFits(sample.x, settings, truth, QUESTION, {"mean": ""}, GRID, patience)


def run(n: int, p: int, replications: int, jobs: int) -> simulation.Study:
    return simulation.run(
        partial(draw, n, p),
        {name: estimator(name) for name in ESTIMATORS},
        replications=replications,
        seed=SIZES.index((n, p)),
        n_jobs=jobs,
        checkpoint=REPLICATIONS / f"paper-{n}-{p}.jsonl",
    )


def labelled(study: simulation.Study, n: int, p: int) -> pd.DataFrame:
    table = study.summary().reset_index()
    scenario, configuration = table.pop("effect").str.split(expand=True).T.to_numpy()
    keys = {"scenario": scenario, "configuration": configuration, "n": n, "p": p}
    return pd.concat([pd.DataFrame(keys), table], axis=1)


def main() -> None:
    args = options(__doc__)
    tables = [labelled(run(n, p, args.replications, args.jobs), n, p) for n, p in SIZES]
    table = pd.concat(tables).sort_values(["scenario", "configuration", "n", "p"])
    write_table(table, "paper.csv")
    print(table.groupby("estimator")["cover95"].agg(["mean", "min", "max"]).round(3))


if __name__ == "__main__":
    main()
