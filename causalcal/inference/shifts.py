"""How effects would move if each covariate's bins were balanced exactly, from sums by bin.

A mean has weights W, its target has P, and r are the residuals. Two sets of values by row each
sum to its shift: a = W r (P(b) / W(b) - 1), and c = (P - W) times the W-weighted mean of r
in b. Bins that an arm lacks are left to the overlap rules.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from causalcal._types import Floats
from causalcal.data.sampling import BlockUnits, Units
from causalcal.design.bin_sums import starts_of, sums_by_bin
from causalcal.design.covariate_group import Coded, covariates_in
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Covariate
from causalcal.scale import summed, threaded

# Of a or of c, and two means.
Cross = tuple[int, int, int]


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
    lines = [line for own in vectors for line in own]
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
        [[units.totals(line) for line in own] for own in _multiplied(vectors)]
    )
    products = totals @ totals.transpose(0, 2, 1)

    def of_covariate(j: int) -> list[Floats]:
        bins, own = covariates[j].cut(knots[j]), factors[..., starts[j] : starts[j + 1]]
        parts = zip(own, u, totals, products, strict=True)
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
