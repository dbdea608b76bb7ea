"""What a ranking by predicted benefit is worth, when each fold is ranked by the others."""

from dataclasses import dataclass, replace

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.inference.estimates import Estimate, Estimates
from causalcal.inference.tilted import Tilted

FIFTHS = [f"ATE[{fifth}]" for fifth in range(1, 6)]
# The shares treated at which the gain is estimated. At the two ends it is 0.
SHARES = np.arange(21) / 20
GAINS = [f"gain at {share:g}" for share in SHARES]


@dataclass(frozen=True)
class Ranking:
    """`effects` has each fold's model on all the rows. `sign` turns an effect to a benefit."""

    effects: Floats
    folds: Ints
    # Random numbers that break ties.
    lots: Floats
    sign: int
    cost: float

    @property
    def predicted(self) -> Floats:
        """Each row's effect, by the model that never saw it."""
        return self.effects[self.folds, np.arange(len(self.folds))]

    @property
    def chosen(self) -> Bools:
        """Those whom the rule treats."""
        return self.sign * self.predicted > self.cost

    def places(self, weights: Floats) -> Floats:
        """For each row, the share of its fold that is predicted to gain less."""
        order = np.lexsort((self.lots, self.sign * self.predicted))
        places = np.empty(len(order))
        for fold in range(len(self.effects)):
            rows = order[self.folds[order] == fold]
            mass = weights[rows] / weights[rows].sum()
            places[rows] = mass.cumsum() - mass / 2
        return places

    @property
    def noise(self) -> float:
        """The share of the ranking's variance that is chance, by how the folds' models differ.

        Two of them have all but one of their training folds in common.
        """
        ranks = [np.lexsort((self.lots, line)).argsort() for line in self.effects]
        agreement = np.atleast_2d(np.corrcoef(ranks))[
            np.triu_indices(len(ranks), 1)
        ].mean()
        return float(np.clip((len(ranks) - 1) * (1 - agreement), 0, 1))


def in_fifths(places: Floats) -> list[Floats]:
    return [1.0 * (np.floor(5 * places) == fifth) for fifth in range(5)]


def ranking_effects(
    tilted: Tilted, ranking: Ranking, places: Floats, weights: Floats
) -> dict[str, Estimate]:
    """The fifths' effects, the gains and their "area", and the values of "rule" and "all".

    With s the benefit's score, a gain is E[b (s - E s)], and a value E[b (s - cost)]. The tilt
    b is 1 for those who are treated. For the area it is a row's place.
    """
    everyone, sign = np.ones_like(places), ranking.sign
    average = tilted(everyone)

    def benefit(tilt: Floats) -> tuple[float, Estimate]:
        share = float(weights @ tilt)
        effect = tilted(tilt) if tilt.any() and not (tilt == 1).all() else average
        return share * sign, effect

    def gain(tilt: Floats) -> Estimate:
        size, effect = benefit(tilt)
        return Estimate(
            size * (effect.value - average.value),
            size * (effect.influence - average.influence),
            size * (effect.bias - average.bias),
        )

    def value(tilt: Floats) -> Estimate:
        size, effect = benefit(tilt)
        net, share = sign * effect.value - ranking.cost, abs(size)
        influence = size * effect.influence + net * (tilt - share)
        return Estimate(share * net, influence, size * effect.bias)

    tops = (1.0 * (places > 1 - share) for share in SHARES)
    return {
        **dict(zip(FIFTHS, map(tilted, in_fifths(places)), strict=True)),
        **dict(zip(GAINS, map(gain, tops), strict=True)),
        "area": gain(places),
        "rule": value(ranking.chosen.astype(float)),
        "all": value(everyone),
    }


def for_dependent_folds(estimates: Estimates, noise: float) -> Estimates:
    """Each fold's outcomes also rank the others, which the influence values do not show.

    If the ranking is all chance, that doubles the area's variance. The test assumes so. In any
    other estimate, the part that goes with the area grows by the ranking's `noise`.
    """
    area, everyone = map(estimates.names.index, ("area", "all"))
    covariance = estimates.covariance
    along = covariance[area].copy()
    if covariance[everyone, everyone] > 0:
        along -= covariance[everyone] * along[everyone] / covariance[everyone, everyone]
    widened = covariance + noise * np.outer(along, along) / (along[area] or 1)
    widened[area, area] = 2 * covariance[area, area]
    return replace(estimates, covariance=widened)
