"""The check of a fit: would closer adjustment for one covariate move an effect?

A mean has weights W, its target has P, and r are the residuals. Were the covariate's bins b
balanced exactly, the mean would shift by the sum of a = W r (P(b) / W(b) - 1), which is also
that of c = (P - W) times the W-weighted mean of r in b. Bins that an arm lacks are left to
the overlap rules.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, compress
from typing import Any

import numpy as np
from scipy.special import ndtri

from causalcal._types import Bools, Floats
from causalcal.data.sampling import BlockUnits, Units
from causalcal.design.bin_sums import starts_of, sums_by_bin
from causalcal.design.covariate_group import Coded, covariates_in
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Covariate
from causalcal.design.matrix import Design
from causalcal.inference.estimands import Mean
from causalcal.inference.estimates import Estimates
from causalcal.inference.fitted import Estimator, FittedAnalysis
from causalcal.notes import Notes
from causalcal.scale import summed, sums_of, threaded

# Of a or of c, and two means.
Cross = tuple[int, int, int]
_LEAST_SHIFT = 0.5
_LEVEL = 0.01
_LEAST_PROPENSITY_Z = 2.8


def _multiplied(vectors: Sequence[Floats]) -> list[list[Floats]]:
    """For a and for c, and by mean, what a bin's factor multiplies."""
    return [
        [pull for _, _, pull in vectors],
        [target - own for own, target, _ in vectors],
    ]


def _sums(
    coded: Mapping[int, Coded],
    places: Sequence[tuple[int, int]],
    knots: Sequence[Floats],
    units: BlockUnits,
    crosses: Sequence[Cross],
    *vectors: Floats,
) -> Floats:
    u = _multiplied(vectors)
    lines = [line for lines in vectors for line in lines]
    lines += [u[kind][j] * u[kind][k] for kind, j, k in crosses]
    covariates = covariates_in(coded, places)
    return sums_by_bin(covariates, knots, lines, units.counts)


def _cluster_squares(
    coded: Mapping[int, Coded],
    places: Sequence[tuple[int, int]],
    knots: Sequence[Floats],
    units: BlockUnits,
    slopes: Floats,
    factors: Floats,
    *vectors: Floats,
) -> Floats:
    """By covariate, for a and for c, and by effect."""
    covariates = covariates_in(coded, places)
    starts, u = (
        starts_of(covariates, knots),
        np.array(_multiplied(vectors)) * units.counts,
    )
    totals = np.array(
        [[units.totals(line) for line in lines] for lines in _multiplied(vectors)]
    )
    products = totals @ totals.transpose(0, 2, 1)

    def of_covariate(j: int) -> list[Floats]:
        bins, its_factors = (
            covariates[j].cut(knots[j]),
            factors[..., starts[j] : starts[j + 1]],
        )
        parts = zip(its_factors, u, totals, products, strict=True)
        return [
            _squares(covariates[j], bins, units.cluster, slopes, *part)
            for part in parts
        ]

    return np.array(list(threaded(of_covariate, range(len(covariates)), u.shape[-1])))


def _squares(
    covariate: Covariate,
    bins: Any,
    cluster: Any,
    slopes: Floats,
    factor: Floats,
    u: Floats,
    totals: Floats,
    products: Floats,
) -> Floats:
    if covariate.support is None:
        values = slopes @ (u * factor.take(bins, axis=1))
        return np.array(
            [np.square(np.bincount(cluster, line)).sum() for line in values]
        )
    # As if every row were in the bin of the zeros, and then the change in the others.
    rows, usual = covariate.support.rows, slopes * factor[:, bins[-1]]
    moved = (factor - factor[:, bins[-1:]]).take(bins[:-1], axis=1)
    clusters, places = np.unique(cluster[rows], return_inverse=True)
    change = slopes @ (u[:, rows] * moved)
    change = np.array([np.bincount(places, line) for line in change], float)
    squares = (usual @ products * usual).sum(axis=1)
    return squares + np.einsum(
        "ij,ij->i", change, change + 2 * usual @ totals[:, clusters]
    )


def shifts_by_bin(
    store: CovariateStore,
    vectors: Sequence[Floats],
    sources: Sequence[int],
    slopes: Floats,
    units: Units,
) -> Floats:
    """By covariate and effect: the shift, and the roots of the sums of squares of a and of c.

    By mean, `vectors` has W, P and W r, and `slopes` has each effect's derivative.
    """
    knots, count = store.deciles, len(vectors)
    starts, rows = (
        starts_of(store.metadata, knots),
        (store.coded, store.places, knots, units.in_blocks),
    )
    # Without clusters, a sum of squares follows from the bins' sums of these products.
    crosses = [
        (kind, j, k)
        for kind in (0, 1)
        for j, k in combinations_with_replacement(range(count), 2)
        if units.cluster is None
        and (slopes[:, j] * slopes[:, k]).any()
        and (kind or sources[j] == sources[k])
    ]
    sums = summed(_sums, *rows, crosses, *vectors)
    own, target, pull = sums[: 3 * count].reshape(count, 3, -1).transpose(1, 0, 2)
    # The bin of a sparse covariate's zeros comes from a subtraction.
    thin = [store.outlines[factor].sparse for factor, _ in store.places]
    held = own > 1e-12 * target + 1e-14 * np.repeat(thin, np.diff(starts))
    own = np.where(held, own, 1)
    factors = np.array([held * (target / own - 1), held * pull / own])

    def by_covariate(values: Floats) -> Floats:
        return np.add.reduceat(values, starts[:-1], axis=-1)

    if units.cluster is None:
        squares = np.zeros((len(knots), 2, len(slopes)))
        for (kind, j, k), products in zip(crosses, sums[3 * count :], strict=True):
            total = by_covariate(factors[kind, j] * factors[kind, k] * products)
            squares[:, kind] += np.outer(
                total, slopes[:, j] * slopes[:, k] * (1 if j == k else 2)
            )
    else:
        squares = summed(_cluster_squares, *rows, slopes, factors, *vectors)
    shifts = (slopes @ by_covariate(factors[0] * pull)).T
    return np.dstack([shifts, *np.sqrt(np.maximum(squares, 0)).transpose(1, 0, 2)])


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
    slopes = np.array(
        [[multiples.get(mean, 0.0) for mean in means] for multiples in by_effect]
    )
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


@dataclass(frozen=True)
class CheckedFit:
    """`estimator` is the one that `cov_type` asks for, and `estimates` are from that."""

    fitted: FittedAnalysis
    estimator: Estimator
    estimates: Estimates
    check: Adjustment
    notes: Notes
    # The design that its coefficients refer to.
    design: Design
    adaptive: bool
    hc3: bool
    # The ordinary propensity score, if it was fitted on the way.
    score: Floats | None = None
