"""Simulated trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit


@dataclass(frozen=True)
class Trial:
    """Five covariates predict the outcome, and one of them the effect."""

    rows: int = 400
    covariates: int = 5
    bends: bool = False
    binary: bool = False
    # They are randomized whole, half to each arm.
    clusters: int = 0
    # Whether those with a high x0 are treated with a chance of 0.7, and the others of 0.2.
    blocks: bool = False

    @property
    def options(self) -> dict[str, Any]:
        return {
            "family": "binomial" if self.binary else "gaussian",
            "cluster": "site" if self.clusters else None,
            "randomized": "chance" if self.blocks else 0.5,
        }

    @property
    def truth(self) -> float:
        if not self.binary:
            return 0.5
        # Without treatment and with it, the log odds are normal.
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        spreads = np.sqrt([0.8**2 + 0.54, 1.1**2 + 0.54])
        risks = (
            expit(np.outer(spreads, nodes) + np.array([[0], [0.5]]))
            @ weights
            / weights.sum()
        )
        return float(risks[1] - risks[0])

    def draw(self, seed: int) -> pd.DataFrame:
        rng, others = np.random.default_rng(seed), {}
        x, noise = (
            rng.normal(size=(self.rows, self.covariates)),
            rng.normal(size=self.rows),
        )
        chance = np.where(x[:, 0] > 0, 0.7, 0.2) if self.blocks else 0.5
        t = 1 * (rng.random(self.rows) < chance)
        if self.blocks:
            others["chance"] = chance
        if self.clusters:
            others["site"] = site = np.arange(self.rows) % self.clusters
            t = rng.permutation(self.clusters)[site] % 2
            x[:, 1] = 0.7 * (x[:, 1] + rng.normal(size=self.clusters)[site])
            noise += 0.3 * rng.normal(size=self.clusters)[site]
        mean = x[:, :5] @ [0.8, 0.5, -0.4, 0.3, 0.2] + t * (0.5 + 0.3 * x[:, 0])
        mean += self.bends * (1.5 * np.abs(x[:, 1]) + (x[:, 2] > 0.5))
        y = rng.binomial(1, expit(mean)) if self.binary else mean + noise
        return pd.DataFrame(x).add_prefix("x").assign(t=t, y=y, **others)


TRIALS = {
    **{
        f"{rows:,} rows, {count} covariates": Trial(rows, count)
        for count in (5, 200)
        for rows in (100, 400, 2000)
    },
    "a bend": Trial(bends=True),
    "0/1 outcome": Trial(binary=True),
    "20 clusters": Trial(clusters=20),
    "unequal blocks": Trial(blocks=True),
}
