"""The totals behind Table 1: each covariate and level, in the data's own units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from causalcal._types import Floats
from causalcal.design.bin_sums import sums_by_bin
from causalcal.design.covariate_group import Coded
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Covariate
from causalcal.scale import (
    alike,
    counts_of,
    slices,
    summed,
    tally,
    threaded,
    times_counts,
)

_ROWS_AT_ONCE, _COLUMNS_AT_ONCE = 2**12, 12


@dataclass(frozen=True)
class Lines:
    """The lines of the table. A level is None for a number's mean. `sd` is the whole
    sample's.
    """

    covariates: list[str]
    levels: list[str | None]
    sd: Floats


@dataclass(frozen=True)
class Measure:
    """What the table shows of a covariate: some bins as levels, and a number's mean."""

    name: str
    knots: Floats
    n_bins: int
    levels: dict[int, str]
    # For a number, a value near its mean.
    centre: float | None


def _is_binary(covariate: Covariate) -> bool:
    values, missing = covariate.values, covariate.missing
    if not missing[0] and values[0] not in (0, 1):
        return False
    return not np.count_nonzero((values != 0) & (values != 1) & ~missing)


def _measure(covariate: Covariate) -> Measure:
    values, lacking = covariate.values, np.count_nonzero(covariate.missing)
    knots, centre, shown = np.zeros(0), None, dict[int, str]()
    if covariate.levels is not None:
        shown = dict(enumerate(map(str, covariate.levels)))
    elif _is_binary(covariate):
        knots, shown = np.zeros(1), {1: "1"}
    else:
        centre = float(values.mean())
    if lacking:
        shown[covariate.n_bins(knots) - 1] = "(missing)"
    levels: dict[str, int] = {}
    for code, level in shown.items():
        while level in levels:
            level += "'"
        levels[level] = code
    return Measure(
        covariate.name,
        knots,
        covariate.n_bins(knots),
        {code: level for level, code in levels.items()},
        centre,
    )


def _power_sums(
    covariates: Sequence[Covariate], centres: Sequence[float], mass: Floats
) -> Floats:
    """About the centres: by power, 1 or 2, by line of the mass, and by covariate."""
    found, totals, dense = (
        np.zeros((2, len(mass), len(covariates))),
        mass.sum(axis=1),
        [],
    )
    for j, covariate in enumerate(covariates):
        if covariate.support or covariate.missing.any():
            offsets = np.where(covariate.missing, 0, covariate.values - centres[j])
            found[:, :, j] = (
                np.array([offsets, offsets**2]) @ covariate.fold(mass, totals).T
            )
        else:
            dense.append(j)

    def add(part: slice) -> None:
        for rows in slices(mass.shape[1], _ROWS_AT_ONCE):
            offsets = np.array([covariates[j].values[rows] for j in dense[part]])
            offsets -= np.take(centres, dense[part])[:, None]
            found[0][:, dense[part]] += mass[:, rows] @ offsets.T
            found[1][:, dense[part]] += (
                mass[:, rows] @ np.square(offsets, out=offsets).T
            )

    list(threaded(add, slices(len(dense), _COLUMNS_AT_ONCE), mass.shape[1]))
    return found


def _sums(
    coded: Mapping[int, Coded],
    places: Sequence[tuple[int, int]],
    measures: Sequence[Measure],
    counts: Any,
    weights: Floats,
    *multipliers: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The rows, the mass and its squares: in all, and in the bins of the covariates that show
    some. Then the `_power_sums` of the numbers.
    """
    covariates = [coded[factor].measured[place] for factor, place in places]
    mass = np.array([np.ones(len(weights)), *multipliers]) * weights
    counted = times_counts(mass, counts)
    whole = [
        tally(mass > 0, counts),
        counted.sum(axis=1),
        np.einsum("ij,ij->i", counted, mass),
    ]
    binned = [j for j, measure in enumerate(measures) if measure.levels]
    by_bin = np.zeros((3, len(mass), 0))
    if binned:
        inputs = [covariates[j] for j in binned], [measures[j].knots for j in binned]
        by_bin = sums_by_bin(*inputs, [*(mass > 0), *mass, *mass**2], counts)
        by_bin = by_bin.reshape(3, len(mass), -1)
    numbers = [
        (c, m.centre)
        for c, m in zip(covariates, measures, strict=True)
        if m.centre is not None
    ]
    powers = _power_sums(
        [c for c, _ in numbers], [centre for _, centre in numbers], counted
    )
    return np.array(whole), by_bin, powers


def _of_number(centre: float, seen: Floats, powers: Floats) -> Floats:
    count, total, squares = seen
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(count > 0, powers[0] / total, np.nan)
        variance = np.maximum(powers[1] / total - mean**2, 0)
        unbiased = np.where(count > 1, variance / (1 - squares / total**2), np.nan)
        return np.array([count, centre + mean, np.sqrt(unbiased), variance])


def totals(
    store: CovariateStore, weights: Floats, multipliers: Sequence[Floats]
) -> tuple[Lines, Floats]:
    """For each multiplier of the weights, the count, mean and standard deviation of each line.

    A level's mean is its share of the rows.
    """
    firsts: dict[str, tuple[tuple[int, int], Measure]] = {}
    for place, measure in store.by_place("measured", _measure).items():
        firsts.setdefault(measure.name, (place, measure))
    places = [place for place, _ in firsts.values()]
    measures = [measure for _, measure in firsts.values()]
    vectors = alike(weights, *multipliers)
    whole, by_bin, powers = summed(
        _sums, store.coded, places, measures, counts_of(weights), *vectors
    )
    shares = np.clip(by_bin[1] / whole[1][:, None], 0, 1)
    of_levels = np.array([by_bin[0], shares, shares * np.nan, shares * (1 - shares)])
    names, levels, lines = list[str](), list[str | None](), []
    start, of_numbers = 0, iter(powers.transpose(2, 0, 1))
    for measure in measures:
        if measure.centre is not None:
            lost = by_bin[:, :, start + 1] if measure.levels else 0
            levels.append(None)
            lines.append(_of_number(measure.centre, whole - lost, next(of_numbers)))
        levels += measure.levels.values()
        lines += [of_levels[:, :, start + code] for code in measure.levels]
        names += [measure.name] * (len(levels) - len(names))
        start += measure.n_bins if measure.levels else 0
    table = np.reshape(lines, (-1, 4, len(multipliers) + 1)).T
    return Lines(names, levels, np.sqrt(table[0, 3])), table[1:, :3]
