"""The rows and covariates that a search uses, when there are more than it needs."""

from collections.abc import Sequence

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Covariate
from causalcal.growth.regression import ranking

MOST_ROWS, MOST_FLAGS = 50_000, 200


def thinned(ordered: Ints) -> Ints:
    """Evenly spaced rows. Equal rows stand together, so each pattern keeps its share."""
    if len(ordered) <= MOST_ROWS:
        return ordered
    return ordered[
        ((np.arange(MOST_ROWS) + 0.5) * len(ordered) / MOST_ROWS).astype(np.intp)
    ]


def _promise(covariate: Covariate, vectors: Floats, totals: Floats) -> float:
    """For one that is mostly 0, its largest squared score in any search. Otherwise infinity.

    `vectors` has each search's weights, and those times its standardized response.
    """
    x = np.where(covariate.missing, 0, covariate.values)
    size = covariate.support.size if covariate.support else len(x)
    if len(covariate.levels or ()) > 2 or 2 * np.count_nonzero(x) >= size:
        return np.inf
    mass, pull = covariate.fold(vectors, totals)
    spread = mass @ x**2 - (mass @ x) ** 2 / totals[0]
    return float(
        np.max(
            (pull @ x) ** 2 / np.where(spread > 1e-12 * (mass @ x**2), spread, np.inf)
        )
    )


def promising(
    store: CovariateStore, masses: Sequence[Floats], responses: Sequence[Floats]
) -> list[int]:
    """All covariates, but only the best of very many that are mostly 0, as codes are."""
    if len(store.metadata) <= MOST_FLAGS:
        return list(range(len(store.metadata)))
    vectors = np.array([masses, responses], float)
    for mass, pull in zip(*vectors, strict=True):
        pull -= mass @ pull / mass.sum()
        pull *= mass / (np.sqrt(mass @ pull**2 / mass.sum()) or 1.0)
    scores = np.array(store.each("covariates", _promise, vectors, vectors.sum(axis=-1)))
    flags = np.flatnonzero(scores < np.inf)
    return np.delete(
        np.arange(len(scores)),
        flags[ranking(len(masses[0]) * scores[flags])[MOST_FLAGS:]],
    ).tolist()


class Sampled(dict[int, Covariate]):
    """By number, the covariates on some `rows`. Each is fetched when it is first needed."""

    def __init__(
        self, store: CovariateStore, rows: Ints, numbers: Sequence[int]
    ) -> None:
        self._shelf, self.rows = store, rows
        super().__init__(zip(numbers, store.fetch(numbers, rows), strict=True))

    def __missing__(self, number: int) -> Covariate:
        (self[number],) = self._shelf.fetch([number], self.rows)
        return self[number]
