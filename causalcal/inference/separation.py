"""Covariates that tell two groups apart without fail, so that no row has a counterpart."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betaln

from causalcal._types import Ints
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Variable

# The chance of a gap, over all covariates together, below which it is not put to chance.
CHANCE = 1e-5
Both = frozenset[int]
# So many rows of each group rule out nearly every covariate.
_PROBED = 30


@dataclass(frozen=True)
class _Grouping:
    codes: Ints
    counts: Any

    @cached_property
    def rows(self) -> list[Ints]:
        return [np.flatnonzero(self.codes == k) for k in range(self.codes.max() + 1)]

    @cached_property
    def fewest(self) -> int:
        return min(map(len, self.rows))

    @cached_property
    def probed(self) -> tuple[Ints, Ints]:
        """A few rows of each group in turn, and where each group's begin."""
        few = [rows[:_PROBED] for rows in self.rows]
        return np.concatenate(few), np.cumsum([0, *map(len, few)])


def separating(
    store: CovariateStore, codes: Ints, pairs: Iterable[Both]
) -> dict[Both, list[str]]:
    """For each two groups that have any, the covariates in which they share no level or range.

    Those that chance could make so, as it does a column of names, do not count.
    """
    pairs = list(dict.fromkeys(pairs))
    groups = _Grouping(codes.astype(np.int16), store.counts)
    limit = np.log(CHANCE / max(store.n_variables, 1))
    found: dict[Both, list[str]] = {}
    for separated in store.each("variables", _separated, groups, pairs, limit):
        for both, name in separated:
            found.setdefault(both, []).append(name)
    return found


def _separated(
    variable: Variable, groups: _Grouping, pairs: list[Both], limit: float
) -> list[tuple[Both, str]]:
    if variable.support and len(variable.support.rows) < groups.fewest:
        # Every group has some of its zeros.
        return []

    def at(rows: Ints) -> Any:
        return variable.values[
            variable.support.places(rows) if variable.support else rows
        ]

    (few, starts), found = groups.probed, []
    probed = at(few).tolist()
    for both in pairs:
        if _apart(variable, *(set(probed[starts[k] : starts[k + 1]]) for k in both)):
            whole = [at(groups.rows[k]) for k in both]
            counts = [
                np.broadcast_to(groups.counts, groups.codes.shape)[groups.rows[k]]
                for k in both
            ]
            distinct = (
                set(
                    np.unique(values).tolist()
                    if variable.levels
                    else (values.min(), values.max())
                )
                for values in whole
            )
            if (
                _apart(variable, *distinct)
                and _log_chance(variable, whole, counts) < limit
            ):
                found.append((both, variable.name))
    return found


def _apart(variable: Variable, own: set[Any], other: set[Any]) -> bool:
    if variable.levels is None:
        return bool(min(own) > max(other) or max(own) < min(other))
    return own.isdisjoint(other)


def _log_chance(variable: Variable, values: list[Any], counts: list[Any]) -> float:
    """That of such a split, were the rows put in the groups at random."""
    own, other = (part.sum() for part in counts)
    if variable.levels is None:
        return float(np.log(2 * (own + other + 1)) + betaln(own + 1, other + 1))
    sizes = np.bincount(np.concatenate(values), np.concatenate(counts))
    logs = (sizes[sizes > 0] * np.log(size / (own + other)) for size in (own, other))
    return float(np.logaddexp(*logs).sum())
