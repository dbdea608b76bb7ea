"""The rows and covariates that a search uses, when there are more than it needs."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.design.covariate_group import Coded, covariates_in
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Covariate
from causalcal.scale import (
    are_counted,
    counts_of,
    first_copies,
    summed,
    tally,
    with_counts,
)
from causalcal.solvers.growth.regression import ranking

MOST_ROWS, MOST_FLAGS = 50_000, 200


def _thinned(
    counts: Any,
    codes: Ints,
    groups: Sequence[Sequence[int]],
    keys: Sequence[Floats],
    most: int,
) -> list[Ints]:
    counts = np.broadcast_to(counts, codes.shape).astype(np.intp)
    order = np.lexsort(keys) if keys else np.arange(len(codes))
    starts, found = first_copies(counts), []
    for group in groups:
        rows = order[np.isin(codes[order], group)]
        ends = np.cumsum(counts[rows])
        if ends[-1] > most:
            places = ((np.arange(most) + 0.5) * ends[-1] / most).astype(np.intp)
        else:
            places = np.arange(ends[-1])
        at = np.searchsorted(ends, places, "right")
        found.append((starts + counts)[rows[at]] - (ends[at] - places))
    return found


def thinned(
    codes: Ints, groups: Sequence[Sequence[int]], keys: Sequence[Floats]
) -> list[Ints]:
    """For each of some sets of groups, rows that are evenly spaced in the order of the keys.

    Equal rows stand together, so each pattern keeps its share.
    """
    return list(map(np.asarray, with_counts(_thinned, codes, groups, keys, MOST_ROWS)))


def _is_flag(covariate: Covariate, counts: Any) -> bool:
    """Whether it is mostly 0."""
    used = (covariate.values != 0) & ~covariate.missing
    size = covariate.support.size if covariate.support else len(used)
    if are_counted(counts):
        counts = covariate.fold(counts, size := counts.sum())
    return len(covariate.levels or ()) <= 2 and 2 * tally(used, counts) < size


def _score_sums(
    coded: Mapping[int, Coded],
    places: Sequence[tuple[int, int]],
    counts: Any,
    mass: Floats,
    pull: Floats,
) -> Floats:
    vectors = np.array([mass, pull]) * counts
    totals, found = vectors.sum(axis=-1), []
    for covariate in covariates_in(coded, places):
        x = np.where(covariate.missing, 0, covariate.values)
        mass, pull = covariate.fold(vectors, totals)
        found.append([mass @ x, mass @ x**2, pull @ x])
    return np.array(found)


def promising(
    store: CovariateStore, masses: Iterable[Floats], responses: Iterable[Floats]
) -> list[int]:
    """All covariates, but only the best of very many that are mostly 0, as codes are.

    Those have the largest squared score in any search. Each has weights and a response.
    """
    numbers = np.arange(len(store.metadata))
    if len(numbers) <= MOST_FLAGS:
        return numbers.tolist()
    flags = np.flatnonzero(store.each("covariates", _is_flag, store.counts))
    if len(flags) <= MOST_FLAGS:
        return numbers.tolist()
    masses, pulls = list(masses), []
    for mass, response in zip(masses, responses, strict=True):
        offsets = response - np.average(response, weights=mass)
        pulls.append(
            mass * offsets / (np.sqrt(np.average(offsets**2, weights=mass)) or 1.0)
        )
    mass, places = np.vstack(masses), [store.places[flag] for flag in flags]
    sums = summed(
        _score_sums, store.coded, places, counts_of(mass), mass, np.vstack(pulls)
    )
    first, second, pull = sums.transpose(1, 0, 2)
    spread = second - first**2 / mass.sum(axis=1)
    scores = np.max(pull**2 / np.where(spread > 1e-12 * second, spread, np.inf), axis=1)
    return np.delete(
        numbers, flags[ranking(mass.shape[1] * scores)[MOST_FLAGS:]]
    ).tolist()


class Sampled(dict[int, Covariate]):
    """By number, the covariates on some `rows`. Each is fetched when it is first needed."""

    def __init__(
        self, store: CovariateStore, rows: Ints, numbers: Sequence[int]
    ) -> None:
        self._store, self.rows = store, rows
        super().__init__(zip(numbers, store.fetch(numbers, rows), strict=True))

    def __missing__(self, number: int) -> Covariate:
        (self[number],) = self._store.fetch([number], self.rows)
        return self[number]
