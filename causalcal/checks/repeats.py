"""Rows that repeat whole, as a merge on a key with duplicates leaves them.

Discrete columns make equal rows by chance, however they depend on each other. But people with
equal covariates still differ in their treatment, and in their outcome, and repeats do neither.
"""

import numpy as np
from numpy.typing import NDArray

from causalcal._types import Floats, Ints
from causalcal.checks.units import are_not_people, patterns
from causalcal.design.covariate_group import CovariateGroup
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.dataset import Dataset
from causalcal.scale import on_whole

Hashes = NDArray[np.uint64]

_ODD = 0x9E3779B97F4A7C15
_LEAST_SHARE, _LEAST_ROWS = 0.05, 10
# A repeat is unlikely below the first chance. Patterns of covariates are too pure if under the
# second share of those expected have rows that differ.
_UNLIKELY, _TOO_PURE = 0.02, 0.1


def _hashed(values: np.ndarray, salt: int) -> Hashes:
    # Adding zero turns -0.0 into 0.0, and fmin gives every NaN the same bits.
    hashes = np.fmin(values + 0.0, np.inf).view(np.uint64) ^ np.uint64(
        salt * _ODD % 2**64
    )
    for _ in range(2):
        hashes ^= hashes >> np.uint64(32)
        hashes *= np.uint64(_ODD)
    return hashes ^ hashes >> np.uint64(29)


def _hashes(group: CovariateGroup) -> Hashes:
    """The same for rows with equal covariates. Those of several groups add up."""
    total = np.zeros(group.n_rows, np.uint64)
    for number, coded in group.coded.items():
        value = coded.value
        columns = [value.codes] if value.numbers is None else value.numbers
        for j, column in enumerate(columns):
            hashes = _hashed(column, number << 20 | j)
            if coded.support is None:
                total += hashes
            else:
                total[coded.support.rows] += hashes[:-1] - hashes[-1:]
    return total


def _firsts(codes: Ints) -> Ints:
    return np.unique(codes, return_index=True)[1]


def _too_few(surplus: int, n_rows: int) -> bool:
    return surplus < max(_LEAST_ROWS, _LEAST_SHARE * n_rows)


def _mixed(groups: Ints, values: Ints) -> int:
    """How many patterns have rows that differ in `values`."""
    first = _firsts(patterns(groups, values))
    return int(np.count_nonzero(np.bincount(groups[first]) > 1))


def _too_pure(groups: Ints, values: Ints) -> bool:
    """Whether those are far fewer than chance would give."""
    first = _firsts(patterns(groups, values))
    shares, sizes = np.bincount(values[first]) / len(first), np.bincount(groups)
    size, count = np.unique(sizes[sizes > 1], return_counts=True)
    expected = count @ [1 - (shares**rows).sum() for rows in size]
    return bool(_mixed(groups, values) + 1 <= _TOO_PURE * expected)


def _unlikely_ties(groups: Ints, values: Ints) -> int:
    """The rows that tie with another of their pattern, in a value too rare for that."""
    whole = patterns(groups, values)
    copies, first = np.bincount(whole), _firsts(whole)
    shares = np.bincount(values[first]) / len(first)
    others = (np.bincount(groups)[groups[first]] - copies).clip(1)
    return int((copies - 1) @ (others * shares[values[first]] < _UNLIKELY))


def _count_repeats(
    store: CovariateStore, outcome: Floats, arms: Ints, cluster: Ints | None
) -> int:
    """The rows that repeat an earlier one, if that is far beyond chance, and otherwise 0.

    Repeats within a cluster do no harm.
    """
    continuous = [
        number for number, outline in store.outlines.items() if outline.continuous
    ]
    # Most data show in a few columns that they have no repeats.
    glance = [values for values, _ in store.numbers(continuous[:3])]
    if on_whole(_nearly_distinct, outcome, *glance):
        return 0
    return on_whole(_repeats, store.call(_hashes), outcome, arms, cluster)


def _nearly_distinct(*columns: Floats) -> bool:
    n_rows, ordered = len(columns[0]), np.sort(columns[0])
    ties = int(np.count_nonzero(np.diff(ordered) == 0))
    if not np.isnan(ordered[-1]) and _too_few(ties, n_rows):
        return True
    return _too_few(n_rows - patterns(*columns).max() - 1, n_rows)


def _repeats(
    hashes: list[Hashes], outcome: Floats, arms: Ints, cluster: Ints | None
) -> int:
    n_rows, covariates = len(outcome), np.sum(hashes, axis=0)
    columns = [covariates, outcome, arms]
    rows = slice(None) if cluster is None else _firsts(patterns(*columns, cluster))
    x, y, t = (patterns(column[rows]) for column in columns)
    surplus = len(x) - int(patterns(x, y, t).max()) - 1
    if _too_few(surplus, n_rows):
        return 0
    if not _too_pure(patterns(x, y), t):
        return 0
    before = patterns(x, t)
    if _too_pure(x, t) and _too_pure(before, y):
        return surplus
    # The covariates do not tell people apart. The outcome may, unless they and the arm fix it.
    noisy = _mixed(before, y) > _TOO_PURE * _mixed(x, t)
    tied = _too_pure(y, x) or not _too_few(_unlikely_ties(before, y), n_rows)
    return surplus if noisy and tied else 0


def warn_of_repeats(data: Dataset, outcome: Floats) -> None:
    roles = data.specification.roles
    # Where the layout has a warning of its own, the advice here would only hide it.
    if "freq_weights" in roles or are_not_people(data.notes):
        return
    role = "instrument" if "instrument" in roles else "treatment"
    arms = data.role(role).codes()[0] if role in roles else 1 * np.isnan(outcome)
    if count := _count_repeats(
        data.stored.covariates, outcome, arms, data.sampling.cluster
    ):
        data.notes.warn(
            "repeated_rows",
            "{rows} of {total} rows repeat another in every column that the model uses, "
            "which is far beyond chance. Each is taken for a new person, so the standard "
            "errors are too small.",
            "If a merge made them, use drop_duplicates(). If they are one person's different "
            "endpoints, keep to one. If they are repeated measures of one endpoint, name the "
            "person in cluster=. If they are different people, give each distinct row once, "
            "with its count in freq_weights=.",
            rows=count,
            total=len(data.index),
        )
