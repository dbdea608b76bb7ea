"""The totals behind Table 1: each covariate and level, in the data's own units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Covariate


@dataclass(frozen=True)
class Lines:
    """The lines of the table. A level is None for a number's mean. `sd` is the whole
    sample's.
    """

    covariates: list[str]
    levels: list[str | None]
    sd: Floats


class _Masses:
    """Weights by row, of which the first are the sampling weights alone, and their totals."""

    def __init__(self, weights: Floats, multipliers: Sequence[Floats]) -> None:
        self.mass = np.array([np.ones(len(weights)), *multipliers])
        self.mass *= weights
        self.inside = self.mass > 0
        self.total, self.rows = self.mass.sum(axis=1), self.inside.sum(axis=1)
        self.squares = np.einsum("ij,ij->i", self.mass, self.mass)


def _moments(covariate: Covariate, mass: Floats, masses: _Masses) -> Floats:
    lacking, support = np.flatnonzero(covariate.missing), covariate.support
    lost = masses.mass[:, support.rows[lacking] if support else lacking]
    count, total = masses.rows - (lost > 0).sum(axis=1), masses.total - lost.sum(axis=1)
    centre = covariate.values.mean()
    offsets = np.where(covariate.missing, 0, covariate.values - centre)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(count > 0, mass @ offsets / total, np.nan)
        variance = np.maximum(mass @ offsets**2 / total - mean**2, 0)
        left = 1 - (masses.squares - (lost**2).sum(axis=1)) / total**2
        return np.array(
            [
                count,
                centre + mean,
                np.sqrt(np.where(count > 1, variance / left, np.nan)),
                variance,
            ]
        )


def _lines(
    covariate: Covariate, masses: _Masses
) -> tuple[str, dict[str | None, Floats]]:
    """By level, and then by row of the masses: a count, mean, standard deviation and
    variance.
    """
    seen, levels, values = ~covariate.missing, covariate.levels, covariate.values
    mass, lines = covariate.fold(masses.mass, masses.total), dict[str | None, Floats]()
    if levels is None and np.all((values == 0) | (values == 1) | ~seen):
        codes, shown = np.where(seen, values, 2).astype(np.intp), {1: "1"}
    elif levels is None:
        lines[None], codes, shown = _moments(covariate, mass, masses), 1 * ~seen, {}
    else:
        codes, shown = covariate.cut(np.zeros(0)), dict(enumerate(map(str, levels)))
    if not seen.all():
        shown[int(codes.max())] = "(missing)"
    if shown:
        both = covariate.fold(masses.inside, masses.rows), mass
        counts, sums = (
            np.array([np.bincount(codes, v, max(shown) + 1) for v in m]) for m in both
        )
        shares = np.clip(sums / masses.total[:, None], 0, 1)
        for code, level in shown.items():
            while level in lines:
                level += "'"
            share = shares[:, code]
            lines[level] = np.array(
                [counts[:, code], share, share * np.nan, share * (1 - share)]
            )
    return covariate.name, lines


def totals(
    store: CovariateStore, weights: Floats, multipliers: Sequence[Floats]
) -> tuple[Lines, Floats]:
    """For each multiplier of the weights, the count, mean and standard deviation of each line.

    A level's mean is its share of the rows.
    """
    found: dict[str, dict[str | None, Floats]] = {}
    for name, lines in store.each("measured", _lines, _Masses(weights, multipliers)):
        found.setdefault(name, lines)
    numbers = [line for lines in found.values() for line in lines.values()]
    table = np.reshape(numbers, (-1, 4, len(multipliers) + 1)).T
    names = [name for name, lines in found.items() for _ in lines]
    levels = [level for lines in found.values() for level in lines]
    return Lines(names, levels, np.sqrt(table[0, 3])), table[1:, :3]
