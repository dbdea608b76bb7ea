"""The check of a fit: would closer adjustment for one covariate move an effect?"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.special import ndtri

from causalcal._types import Bools, Floats
from causalcal.estimates.estimates import Estimates
from causalcal.inference.estimands import Mean
from causalcal.inference.fitted import FittedAnalysis
from causalcal.inference.shifts import shifts_by_bin
from causalcal.scale import sums_of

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

    @property
    def failing(self) -> list[str]:
        """The covariates that fail for some effect, the worst first."""
        return list(dict.fromkeys(compress(self.covariates, self.fails)))


def _weighted(fitted: FittedAnalysis, mean: Mean) -> Floats:
    """A mean's weights W and its target's P, each summing to 1, and W times the residuals."""
    weights, pairs = fitted.analysis.sampling.weights, fitted.pairs_of(mean)
    own, target = fitted.multiplier(mean), fitted.base(mean)
    totals = sums_of(weights, own, target)
    own, target = weights * own / totals[0], weights * target / totals[1]
    # With several pairs, each row takes their predictions as it is weighted towards them.
    odds = [pair.odds + 1e-300 for pair in pairs]
    predicted = sum(
        w / sum(odds) * pair.predicted for w, pair in zip(odds, pairs, strict=True)
    )
    return np.vstack([own, target, own * (pairs[0].rows.outcome - predicted)])


def _shifts(fitted: FittedAnalysis, names: Sequence[str]) -> Floats:
    """As `shifts_by_bin` gives them."""
    analysis, effects = fitted.analysis, fitted.analysis.question.effects
    means = list(
        dict.fromkeys(m for name in names for m in effects[name].means if m.targets)
    )
    by_effect = [fitted.slopes(effects[name]) for name in names]
    slopes = np.array([[own.get(mean, 0.0) for mean in means] for own in by_effect])
    return shifts_by_bin(
        analysis.data.stored.covariates,
        [_weighted(fitted, mean) for mean in means],
        [mean.source for mean in means],
        slopes,
        analysis.sampling.units,
    )


def check_adjustment(fitted: FittedAnalysis, effects: Estimates) -> Adjustment:
    covariates = fitted.analysis.data.stored.covariates.metadata
    found = np.reshape(_shifts(fitted, effects.names) if covariates else [], (-1, 3))
    rows = np.insert(found, 1, np.tile(effects.std_err, len(covariates)), axis=1)
    shift, *scales = rows.T
    # A shift that is lost in rounding has no z.
    real = (np.abs(shift) > 1e-7 * scales[0]) & (scales[0] > 0)
    relative, z_outcome, z_propensity = (
        real * shift / np.where(real, s, 1) for s in scales
    )
    # Two effects, as the ATE and the ATT, mostly move together.
    tests = max(len(covariates), 1) * max(len(effects.names) / 2, 1)
    fails = (
        (np.abs(relative) > _LEAST_SHIFT)
        & (np.abs(z_outcome) > -ndtri(_LEVEL / 2 / tests))
        & (np.abs(z_propensity) > _LEAST_PROPENSITY_Z)
    )
    order = np.lexsort((-np.abs(relative).round(9), ~fails))
    names = [
        (covariate.name, effect) for covariate in covariates for effect in effects.names
    ]
    return Adjustment(
        [names[j][0] for j in order],
        [names[j][1] for j in order],
        shift[order],
        relative[order],
        z_outcome[order],
        z_propensity[order],
        fails[order],
    )
