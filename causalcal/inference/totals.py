"""The totals behind Table 1: each covariate and level, in the data's own units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats
from causalcal.design.covariates import Covariate


@dataclass(frozen=True)
class Lines:
    """The lines of the table. A level is None for a number's mean. `sd` is the whole
    sample's.
    """

    covariates: list[str]
    levels: list[str | None]
    sd: Floats


def _moments(values: Floats, mass: Floats) -> tuple[Floats, Floats, Floats]:
    """By row of `mass`: the mean, the variance, and that with the divisor of a sample."""
    with np.errstate(invalid="ignore", divide="ignore"):
        shares, centre = mass / mass.sum(axis=1, keepdims=True), values.mean()
        mean = shares @ (values - centre)
        variance = np.maximum(shares @ (values - centre) ** 2 - mean**2, 0)
        left = 1 - np.einsum("ij,ij->i", shares, shares)
        return centre + mean, variance, np.where(left > 1e-12, variance / left, np.nan)


def _lines(covariate: Covariate, mass: Floats) -> Iterator[tuple[str | None, Floats]]:
    """Each line's level, and by row of `mass` its count, mean, standard deviation
    and variance.
    """
    seen, inside, levels = ~covariate.missing, mass > 0, covariate.levels
    values = covariate.values[seen]
    if levels is None and np.all((values == 0) | (values == 1)):
        codes, shown = np.where(seen, covariate.values, 2).astype(np.intp), {1: "1"}
    elif levels is None:
        own = mass if seen.all() else mass[:, seen]
        mean, variance, unbiased = _moments(values, own)
        yield None, np.array([(own > 0).sum(axis=1), mean, np.sqrt(unbiased), variance])
        codes, shown = 1 * covariate.missing, {}
    else:
        codes, shown = covariate.cut(np.zeros(0)), dict(enumerate(map(str, levels)))
    if not seen.all():
        shown[int(codes.max())] = "(missing)"
    if shown:
        counts, sums = (
            np.array([np.bincount(codes, v, max(shown) + 1) for v in m])
            for m in (inside, mass)
        )
        shares = sums / mass.sum(axis=1, keepdims=True)
        for code, level in shown.items():
            share = shares[:, code]
            yield (
                level,
                np.array([counts[:, code], share, share * np.nan, share * (1 - share)]),
            )


def totals(
    covariates: Sequence[Covariate], weights: Floats, multipliers: Sequence[Floats]
) -> tuple[Lines, Floats]:
    """For each multiplier of the weights, the count, mean and standard deviation of each line.

    A level's mean is its share of the rows.
    """
    mass = weights * np.array([np.ones(len(weights)), *multipliers])
    found = [(c.name, *line) for c in covariates for line in _lines(c, mass)]
    table = np.reshape([numbers for *_, numbers in found], (-1, 4, len(mass))).T
    names, levels = [line[0] for line in found], [line[1] for line in found]
    return Lines(names, levels, np.sqrt(np.abs(table[0, 3]))), table[1:, :3]
