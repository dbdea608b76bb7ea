"""Simulated staggered adoptions. Trends are parallel given x0 to x3, but levels are not."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

YEARS = np.arange(2011, 2017)
# From those that lean least towards the treatment. 0 is for never.
COHORTS = np.array([0, 2016, 2014, 2013])


@dataclass(frozen=True)
class Panel:
    units: int = 600
    # Covariates that matter to nothing.
    idle: int = 0
    # Whether the cohort and the trend both follow |x1|, and a step in x0.
    bends: bool = False
    # Their units adopt together, and share a shock in each year.
    clusters: int = 0
    missing: float = 0
    # Whether each year has other people.
    cross_sections: bool = False
    # Whether the first unit is treated in 2014, and no other ever is.
    alone: bool = False

    @property
    def options(self) -> dict[str, Any]:
        return {
            "time": "year",
            "first_treated": "first_treated",
            "unit": None if self.cross_sections else "unit",
            "cluster": "site" if self.clusters else None,
        }

    def formula(self) -> str:
        return "y ~ " + " + ".join(f"x{j}" for j in range(4 + self.idle))

    def draw(self, seed: int) -> pd.DataFrame:
        """With each row's true `effect`."""
        rng = np.random.default_rng(seed)
        count = self.units * (len(YEARS) if self.cross_sections else 1)
        x, level = rng.normal(size=(count, 4 + self.idle)), rng.normal(size=count)
        site, chance = (
            np.arange(count) % (self.clusters or count),
            rng.logistic(size=count),
        )
        if self.clusters:
            x = (x + rng.normal(size=x.shape)[site]) / np.sqrt(2)
        bend = self.bends * (np.abs(x[:, 1]) - 0.8 + (x[:, 0] > 0.5) - 0.3)
        lean = x[:, :3] @ [0.6, -0.4, 0.3] + 0.5 * level + 0.8 * bend
        lean = (np.bincount(site, lean) / np.bincount(site))[site] + chance[site]
        first = COHORTS[np.digitize(lean, [-0.4, 0.4, 1.3])]
        if self.alone:
            first = 2014 * (np.arange(count) == 0)
        trend = x[:, :4] @ [0.3, -0.2, 0.1, 0.2] + 0.3 * bend

        unit = np.arange(self.units * len(YEARS)) // (
            1 if self.cross_sections else len(YEARS)
        )
        elapsed = np.arange(len(unit)) % len(YEARS)
        year, first = YEARS[elapsed], first[unit]
        t = 1 * ((first > 0) & (year >= first))
        effect = t * (1 + 0.5 * (year - first) + 0.3 * x[unit, 0])
        y = (
            2 * level[unit]
            + trend[unit] * elapsed
            + effect
            + rng.normal(size=len(unit))
        )
        if self.clusters:
            y += rng.normal(0, 0.5, (self.clusters, len(YEARS)))[site[unit], elapsed]
        roles = {"unit": unit, "site": site[unit], "year": year, "first_treated": first}
        data = pd.DataFrame(roles | {"t": t, "y": y, "effect": effect})
        data = data.join(pd.DataFrame(x[unit]).add_prefix("x"))
        return data[rng.random(len(data)) >= self.missing]


PANELS = {
    "4 covariates": Panel(),
    "100 idle covariates": Panel(idle=100),
    "a trend that bends": Panel(bends=True),
    "30 clusters": Panel(clusters=30),
    "a fifth missing": Panel(missing=0.2),
    "cross-sections": Panel(cross_sections=True),
    "one treated of 40": Panel(units=40, alone=True),
}
