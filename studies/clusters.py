"""Check coverage, and the overlap warning, when 40 clusters are treated whole."""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import causalcal.formula.api as ccf
from causalcal import simulation
from causalcal.results.effects import TreatmentEffectResults
from studies.common import REPLICATIONS, options, write_table

CLUSTERS, EFFECT = 40, 1.0
# Whether the sizes vary, and how many covariates describe the cluster.
DESIGNS = list(itertools.product(("equal", "unequal"), (1, 5)))


def draw(sizes: str, shared: int, seed: int) -> pd.DataFrame:
    """Sites of 25 rows on average, with a random effect and 10 covariates of a row's own."""
    rng = np.random.default_rng(seed)
    counts = 25 if sizes == "equal" else rng.integers(5, 46, CLUSTERS)
    site = np.repeat(np.arange(CLUSTERS), counts)
    z, x = rng.normal(size=(CLUSTERS, shared)), rng.normal(size=(len(site), 10))
    t = (rng.random(CLUSTERS) < expit(0.5 * z[:, 0]))[site]
    noise = 0.5 * rng.normal(size=CLUSTERS)[site] + rng.normal(size=len(site))
    y = EFFECT * t + 0.5 * z[site, 0] + x[:, 0] + 0.5 * x[:, 1] + noise
    data = pd.DataFrame(np.c_[z[site], x]).add_prefix("x").assign(y=y, t=t, site=site)
    data.attrs["truth"] = {"mu0": 0, "mu1": EFFECT, "ATE": EFFECT, "ATT": EFFECT}
    return data


def analyse(cov_type: str, data: pd.DataFrame) -> TreatmentEffectResults:
    model = ccf.treatment_effect("y ~ .", data, "t", cluster="site")
    return model.fit(cov_type=cov_type, solver="active-set")


def main() -> None:
    args, tables = options(__doc__), []
    for sizes, shared in DESIGNS:
        study = simulation.run(
            partial(draw, sizes, shared),
            {cov_type: partial(analyse, cov_type) for cov_type in ("plugin", "HC3")},
            replications=args.replications,
            n_jobs=args.jobs,
            checkpoint=REPLICATIONS / f"clusters-{sizes}-{shared}.jsonl",
        )
        warned = study.warnings.query(
            "category == 'OverlapWarning' and estimator == 'HC3'"
        )
        table = study.summary().reset_index()
        table.insert(0, "cluster_covariates", shared)
        table.insert(0, "sizes", sizes)
        tables.append(table.assign(overlap_warnings=warned["replications"].sum()))
    table = pd.concat(tables)
    write_table(table, "clusters.csv")
    by = ["sizes", "cluster_covariates", "overlap_warnings", "estimator"]
    print(table.pivot_table("cover95", by, "effect").round(3))


if __name__ == "__main__":
    main()
