"""Run the two-arm design under every method, and write the summary to two_arms.csv."""

import itertools

import pandas as pd

from causalcal import simulation
from causalcal.datasets import make_two_arm_design
from causalcal.inference.methods import METHODS
from causalcal.models.two_arms import question
from causalcal.solvers.lasso.losses import FAMILIES
from causalcal.solvers.lasso.search import DEFAULT_GRID
from studies.common import REPLICATIONS, SharedFits, estimator, options, write_table

DESIGNS = list(itertools.product(FAMILIES, ("right", "wrong"), ("right", "wrong")))
EFFECTS = {effect: f" {effect}" for effect in ("mu0", "mu1", "ATE", "ATT")}
ESTIMATORS = [method + cov for method in METHODS for cov in ("", " HC3")]


def draw(seed: int) -> SharedFits:
    settings, truth = [], {}
    for design in DESIGNS:
        data, name = make_two_arm_design(*design, seed=seed), " ".join(design)
        t, y = data[["t", "y"]].to_numpy(float).T
        settings.append((name, design[0], t, y))
        truth |= {f"{name} {effect}": v for effect, v in data.attrs["truth"].items()}
    x = data.drop(columns=["y", "t"]).to_numpy()
    return SharedFits(
        x, settings, truth, question(None), EFFECTS, DEFAULT_GRID, patience=3
    )


def main() -> None:
    args = options(__doc__, replications=500)
    study = simulation.run(
        draw,
        {name: estimator(name) for name in ESTIMATORS},
        replications=args.replications,
        n_jobs=args.jobs,
        checkpoint=REPLICATIONS / "two-arms.jsonl",
    )
    table = study.summary().reset_index()
    keys = table.pop("effect").str.split(expand=True)
    keys.columns = ["family", "propensity", "outcome", "effect"]
    table = pd.concat([keys, table], axis=1)
    write_table(table, "two_arms.csv")
    by = ["family", "propensity", "outcome"]
    print(table.pivot_table("cover95", by, "estimator").round(3).to_string())


if __name__ == "__main__":
    main()
