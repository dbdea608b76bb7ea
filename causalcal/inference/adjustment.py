"""The check of a fit: would closer adjustment for one covariate move an effect?"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.special import ndtri

from causalcal._types import Bools, Floats
from causalcal.design.covariates import Covariate
from causalcal.estimates.estimates import Estimates
from causalcal.inference.estimands import Mean
from causalcal.inference.fitted import FittedAnalysis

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


def _weighted(fitted: FittedAnalysis, mean: Mean) -> tuple[Floats, Floats, Floats]:
    """A mean's weights W and its target's P, each summing to 1, and W times the residuals."""
    analysis, pairs = fitted.analysis, fitted.pairs_of(mean)
    own = analysis.sampling.weights * fitted.multiplier(mean)
    target = analysis.sampling.weights * fitted.base(mean)
    own, target = own / own.sum(), target / target.sum()
    # With several pairs, each row takes their predictions as it is weighted towards them.
    odds = np.array([pair.odds + 1e-300 for pair in pairs])
    predictions = odds / odds.sum(axis=0) * [pair.predicted for pair in pairs]
    return own, target, own * (pairs[0].rows.outcome - predictions.sum(axis=0))


class _Check:
    """The means and the effects that one covariate after another is checked against.

    Two sets of values by row each sum to the shift: a = W r (P(b) / W(b) - 1), and c = (P - W)
    times the W-weighted mean of r in b. Bins that an arm lacks are left to the overlap rules.
    """

    def __init__(self, fitted: FittedAnalysis, names: Sequence[str]) -> None:
        effects = fitted.analysis.question.effects
        self.cluster = fitted.analysis.sampling.cluster
        means = list(
            dict.fromkeys(m for name in names for m in effects[name].means if m.targets)
        )
        slopes = [fitted.slopes(effects[name]) for name in names]
        self.slopes = np.array(
            [[own.get(mean, 0.0) for mean in means] for own in slopes]
        )
        # By W, P and W r, then by mean, then by row.
        self.vectors = np.empty((3, len(means), len(fitted.analysis.data.index)))
        for k, mean in enumerate(means):
            self.vectors[:, k] = _weighted(fitted, mean)
        self.totals = self.vectors.sum(axis=-1)

    def _by_unit(self, values: Floats) -> Floats:
        if self.cluster is None:
            return values
        return np.array([np.bincount(self.cluster, row) for row in values], float)

    @cached_property
    def _whole(self) -> list[tuple[Floats, Floats]]:
        """For a and for c, the sums in each unit of what a bin multiplies, and their
        products.
        """
        own, target, pull = self.vectors
        return [(sums := self._by_unit(u), sums @ sums.T) for u in (pull, target - own)]

    def __call__(self, covariate: Covariate) -> Floats:
        """By effect, the shift and the roots of the sums of squares of a and of c."""
        bins = covariate.cut(covariate.deciles)
        folded = covariate.fold(self.vectors, self.totals)
        own, target, pull = np.array(
            [[np.bincount(bins, v) for v in part] for part in folded], float
        )
        held = own > 1e-12 * target + 1e-14 * bool(covariate.support)
        own = np.where(held, own, 1)
        factors = held * (target / own - 1), held * pull / own
        found = [self.slopes @ (factors[0] * pull).sum(axis=1)]
        for k, (factor, u) in enumerate(
            zip(factors, (folded[2], folded[1] - folded[0]), strict=True)
        ):
            if covariate.support is None:
                values = self._by_unit(self.slopes @ (u * factor.take(bins, axis=1)))
                found.append(np.sqrt(np.einsum("ij,ij->i", values, values)))
                continue
            # As if every row were in the bin of the zeros, and then the change in the others.
            (sums, products), usual = self._whole[k], self.slopes * factor[:, bins[-1]]
            moved = (factor - factor[:, bins[-1:]]).take(bins[:-1], axis=1)
            change = self.slopes @ (u[:, :-1] * moved)
            units = covariate.support.rows
            if self.cluster is not None:
                units, places = np.unique(self.cluster[units], return_inverse=True)
                change = np.array([np.bincount(places, row) for row in change], float)
            squares = (usual @ products * usual).sum(axis=1)
            squares += np.einsum(
                "ij,ij->i", change, change + 2 * usual @ sums.take(units, axis=1)
            )
            found.append(np.sqrt(np.maximum(squares, 0)))
        return np.transpose(found)


def _checked(covariate: Covariate, check: _Check) -> Floats:
    return check(covariate)


def check_adjustment(fitted: FittedAnalysis, effects: Estimates) -> Adjustment:
    store = fitted.analysis.data.stored.covariates
    covariates, check = store.metadata, _Check(fitted, effects.names)
    found = np.reshape(store.each("covariates", _checked, check), (-1, 3))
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
