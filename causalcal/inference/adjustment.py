"""The check of a fit: would closer adjustment for one covariate move an effect?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from causalcal._types import Bools, Floats, Ints
from causalcal.design.covariates import Covariate
from causalcal.inference.answer import Answer
from causalcal.inference.estimands import Mean

_LEAST_SHIFT = 0.5
_LEVEL = 0.01
_LEAST_PROPENSITY_Z = 2.8


@dataclass(frozen=True)
class Adjustment:
    """A row for each covariate and effect. `shift` is how the estimate would move."""

    covariates: list[str]
    effects: list[str]
    shift: Floats
    # The shift over the effect's standard error.
    relative: Floats
    # Over its own, if the outcome model is right, and if the propensity model is.
    z_outcome: Floats
    z_propensity: Floats
    fails: Bools


class _Weighted:
    """A mean's weights W and its target's P, each summing to 1, and W times the residuals."""

    def __init__(self, answer: Answer, mean: Mean) -> None:
        data, pairs = answer.data, answer.pairs_of(mean)
        own, target = (
            data.weights * answer.multiplier(mean),
            data.weights * data.rows(*mean.over),
        )
        self.own, self.target = own / own.sum(), target / target.sum()
        # With several pairs, each row takes their predictions as it is weighted towards them.
        odds = np.array([pair.odds + 1e-300 for pair in pairs])
        predicted = (odds / odds.sum(axis=0) * [pair.predicted for pair in pairs]).sum(
            axis=0
        )
        self.pull = self.own * (pairs[0].data.outcome - predicted)

    def parts(self, bins: Ints) -> Floats:
        """Two sets of values by row, each of which sums to the shift.

        a = W r (P(b) / W(b) - 1), and c = (P - W) times the W-weighted mean of r in b.
        Bins that the arm lacks are left to the overlap rules.
        """
        own, target, pull = (
            np.bincount(bins, v) for v in (self.own, self.target, self.pull)
        )
        held = own > 1e-12 * target
        own = np.where(held, own, 1)
        a = self.pull * (held * (target / own - 1))[bins]
        return np.array([a, (self.target - self.own) * (held * pull / own)[bins]])


def check_adjustment(
    answer: Answer, covariates: Sequence[Covariate], errors: Mapping[str, float]
) -> Adjustment:
    """Check the effects in `errors`, which has their standard errors."""
    effects, cluster = answer.question.effects, answer.data.cluster
    means = {m for name in errors for m in effects[name].means if m.targets}
    weighted = {mean: _Weighted(answer, mean) for mean in means}
    slopes, rows = {name: answer.slopes(effects[name]) for name in errors}, []
    for covariate in covariates:
        bins = covariate.cut(covariate.deciles)
        parts = {mean: arm.parts(bins) for mean, arm in weighted.items()}
        for name, error in errors.items():
            both = np.sum(
                [b * parts[m] for m, b in slopes[name].items() if m.targets], axis=0
            )
            if cluster is not None:
                both = np.array([np.bincount(cluster, values) for values in both])
            spreads = np.sqrt(np.einsum("ij,ij->i", both, both))
            rows.append((both[0].sum(), error, *spreads))
    shift, *scales = np.reshape(rows, (-1, 4)).T
    # A shift that is lost in rounding has no z.
    real = (np.abs(shift) > 1e-7 * scales[0]) & (scales[0] > 0)
    relative, z_outcome, z_propensity = (
        real * shift / np.where(real, s, 1) for s in scales
    )
    # Two effects, as the ATE and the ATT, mostly move together.
    tests = max(len(covariates), 1) * max(len(errors) / 2, 1)
    fails = (
        (np.abs(relative) > _LEAST_SHIFT)
        & (np.abs(z_outcome) > -ndtri(_LEVEL / 2 / tests))
        & (np.abs(z_propensity) > _LEAST_PROPENSITY_Z)
    )
    order = np.lexsort((-np.abs(relative).round(9), ~fails))
    names = [(covariate.name, effect) for covariate in covariates for effect in errors]
    return Adjustment(
        [names[j][0] for j in order],
        [names[j][1] for j in order],
        shift[order],
        relative[order],
        z_outcome[order],
        z_propensity[order],
        fails[order],
    )
