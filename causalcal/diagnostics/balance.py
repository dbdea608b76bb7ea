"""Weighted means of the design's columns, and the tables that compare them.

Differences are in standard deviations of the whole sample (divisor n, under the sampling
weights). That is the scale of the penalty, and no propensity weighting changes it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.lasso.protocol import Columns


@dataclass(frozen=True)
class ArmMeans:
    """Standardized means of every column. The whole sample's are 0."""

    own: Floats
    other: Floats
    # The arm weighted to stand for everyone, and to stand for the other arm.
    as_everyone: Floats
    as_other: Floats

    def towards(self, everyone: bool) -> tuple[Floats, Floats]:
        """The weighted means, and those that they aim at."""
        if everyone:
            return self.as_everyone, np.zeros_like(self.own)
        return self.as_other, self.other


def arm_means(
    design: Columns, member: Floats, odds: Floats, weights: Floats
) -> ArmMeans:
    def mean(multiplier: Floats) -> Floats:
        mass = weights * multiplier
        return design.gradient(mass / mass.sum())

    return ArmMeans(mean(member), mean(1 - member), mean(member + odds), mean(odds))


@dataclass(frozen=True)
class Scale:
    """The columns' names, means and standard deviations in the whole sample."""

    names: list[str]
    mean: Floats
    sd: Floats

    def table(self, columns: dict[str, Floats]) -> pd.DataFrame:
        """A table in which the means are back on the data's scale."""
        unscaled = {
            name: self.mean + self.sd * values if name.startswith("mean") else values
            for name, values in columns.items()
        }
        return pd.DataFrame(unscaled, index=pd.Index(self.names, name="column"))


def between_arms(
    scale: Scale,
    before: tuple[Floats, Floats],
    after: tuple[Floats, Floats],
    target: Floats,
) -> pd.DataFrame:
    """Both arms side by side. Each pair holds the controls' means, then the treated's."""
    return scale.table(
        {
            "mean_control_before": before[0],
            "mean_treated_before": before[1],
            "smd_before": before[1] - before[0],
            "mean_control_after": after[0],
            "mean_treated_after": after[1],
            "smd_after": after[1] - after[0],
            "distance_control": np.abs(after[0] - target),
            "distance_treated": np.abs(after[1] - target),
        }
    )


def against_target(scale: Scale, means: ArmMeans, everyone: bool) -> pd.DataFrame:
    """One arm beside the group that its weights make it stand for."""
    after, target = means.towards(everyone)
    return scale.table(
        {
            "mean_target": target,
            "mean_before": means.own,
            "smd_before": means.own - target,
            "mean_after": after,
            "smd_after": after - target,
            "distance": np.abs(after - target),
        }
    )
