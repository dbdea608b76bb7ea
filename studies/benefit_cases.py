"""Simulated studies in which each row's effect is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

_CLUSTER_ROWS = 20


@dataclass(frozen=True)
class World:
    """The effect is constant if `variation` is 0. It bends in x0, and rises with x1."""

    variation: float = 1.0
    confounding: float = 1.0
    covariates: int = 10
    binary: bool = False
    clustered: bool = False

    @property
    def options(self) -> dict[str, Any]:
        return {
            "family": "binomial" if self.binary else "gaussian",
            "cluster": "site" if self.clustered else None,
        }

    def draw(self, seed: int, rows: int = 1000) -> tuple[pd.DataFrame, np.ndarray]:
        """The data, and each row's effect given its covariates."""
        rng = np.random.default_rng([32, seed])
        x, site = (
            rng.normal(size=(self.covariates, rows)),
            np.arange(rows) // _CLUSTER_ROWS,
        )
        # A site's own share in x0, its baseline, its leaning and its effect.
        shared = self.clustered * rng.normal(size=(4, site[-1] + 1))[:, site]
        if self.clustered:
            x[0] = 0.5 * shared[0] + np.sqrt(0.75) * x[0]
        rest = 1 / np.arange(4, self.covariates + 1) @ x[3:]
        lean = 0.5 * x[0] - 0.4 * x[1] + 0.4 * (np.abs(x[2]) - 0.8) + 0.5 * rest
        t = rng.random(rows) < expit(self.confounding * lean + 0.3 * shared[2])
        baseline = x[0] + 0.5 * x[1] + np.abs(x[2]) - 0.8 + rest
        effect = 0.5 + self.variation * (np.maximum(x[0], 0) - 0.4 + 0.5 * x[1])
        if self.binary:
            risks = expit(0.6 * baseline - 0.5), expit(0.6 * baseline - 0.5 + effect)
            y, effect = (
                rng.random(rows) < np.where(t, *risks[::-1]),
                risks[1] - risks[0],
            )
        else:
            noise = rng.normal(size=rows) + 0.5 * shared[1] + 0.3 * t * shared[3]
            y = baseline + t * effect + noise
        data = pd.DataFrame(x.T).add_prefix("x").assign(t=1 * t, y=1.0 * y)
        return (data.assign(site=site) if self.clustered else data), effect


VARYING = {
    "a bend": World(),
    "0/1 outcome": World(binary=True),
    "50 clusters": World(clustered=True),
    "200 covariates": World(covariates=200),
}
CONSTANT = {
    "trial": World(0, confounding=0),
    "confounded": World(0),
    "confounded, 50 clusters": World(0, clustered=True),
}
OTHERS = {"faint": World(0.35), "poor overlap": World(0, confounding=3)}
WORLDS = VARYING | CONSTANT | OTHERS
