"""Each question, on simulated rows whose every role follows many covariates a little.

No treatment has an average effect, and the population's mean is 0.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import causalcal as cc


class Asked(NamedTuple):
    """`options` are for the fit."""

    model: Any
    effect: str
    options: dict[str, str]


class World:
    """`index` is the covariates' sum, with a variance of 1. `y` is that with as much noise."""

    def __init__(self, seed: int, rows: int = 1000, columns: int = 220) -> None:
        self.rng = np.random.default_rng([4, seed])
        self.x = pd.DataFrame(self.rng.normal(size=(rows, columns))).add_prefix("x")
        self.index = self.x.sum(axis=1).to_numpy() / np.sqrt(columns)
        self.t = self.chance(expit(0.8 * self.index))
        self.y = self.rng.normal(self.index)

    def chance(self, probability: Any) -> np.ndarray:
        return self.rng.random(len(self.index)) < probability


def varying(world: World) -> Asked:
    """Here the treatment doubles every small effect, and does nothing on average."""
    y = world.y + world.t * world.index
    return Asked(cc.TreatmentEffect(y, world.x, world.t), "ATE", {})


def counts(world: World) -> Asked:
    y = world.rng.poisson(np.exp(0.7 * world.index))
    return Asked(cc.TreatmentEffect(y, world.x, world.t, family="poisson"), "ATE", {})


def survey(world: World) -> Asked:
    """Clusters of five rows share a part of their noise."""
    cluster = np.arange(len(world.y)) // 5
    y = world.y + world.rng.normal(0, 0.5, len(cluster))[cluster]
    weights = world.rng.uniform(1, 3, len(y))
    model = cc.TreatmentEffect(y, world.x, world.t, weights=weights, cluster=cluster)
    return Asked(model, "ATE", {})


def treated(world: World) -> Asked:
    return Asked(
        cc.TreatmentEffect(world.y, world.x, world.t), "ATT", {"estimand": "ATT"}
    )


def overlap(world: World) -> Asked:
    return Asked(
        cc.TreatmentEffect(world.y, world.x, world.t), "ATO", {"estimand": "ATO"}
    )


def mean(world: World) -> Asked:
    return Asked(
        cc.PopulationMean(np.where(world.t, world.y, np.nan), world.x), "mean", {}
    )


def lost(world: World) -> Asked:
    y = np.where(world.chance(0.15), np.nan, world.y)
    return Asked(
        cc.TreatmentEffect(y, world.x, world.t, missing_outcome="adjust"), "ATE", {}
    )


def arms(world: World) -> Asked:
    arm = world.t * (1 + world.chance(0.5))
    return Asked(cc.MultiArmEffect(world.y, world.x, arm), "ATE[2]", {})


def instrument(world: World) -> Asked:
    taken = world.t & world.chance(0.8)
    return Asked(cc.InstrumentedEffect(world.y, world.x, taken, world.t), "LATE", {})


def times(world: World) -> Asked:
    days = world.rng.exponential(np.exp(-world.index))
    model = cc.SurvivalEffect(np.minimum(days, 3), world.x, world.t, days < 3, 1)
    return Asked(model, "risk_difference", {})


QUESTIONS = {
    ask.__name__: ask
    for ask in (
        varying,
        counts,
        survey,
        treated,
        overlap,
        mean,
        lost,
        arms,
        instrument,
        times,
    )
}
