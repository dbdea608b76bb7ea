"""Covariates that tell two groups apart without fail, so that no row has a counterpart."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import betaln

from causalcal._types import Ints
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Variable
from causalcal.inference.overlap import CHANCE

Both = frozenset[int]
# So many rows of each group rule out nearly every covariate.
_PROBED = 30


def separating(
    store: CovariateStore, codes: Ints, pairs: Iterable[Both]
) -> dict[Both, list[str]]:
    """For each two groups that have any, the covariates in which they share no level or range.

    Those that chance could make so, as it does a column of names, do not count.
    """
    pairs = list(dict.fromkeys(pairs))
    probes = {k: np.flatnonzero(codes == k)[:_PROBED] for both in pairs for k in both}
    limit = np.log(CHANCE / max(store.n_variables, 1))
    found: dict[Both, list[str]] = {}
    for own in store.each("variables", _separated, codes, pairs, probes, limit):
        for both, name in own:
            found.setdefault(both, []).append(name)
    return found


def _separated(
    variable: Variable,
    codes: Ints,
    pairs: list[Both],
    probes: dict[int, Ints],
    limit: float,
) -> list[tuple[Both, str]]:
    def at(rows: Ints) -> Any:
        return variable.values[
            variable.support.places(rows) if variable.support else rows
        ]

    probed, found = {k: at(rows) for k, rows in probes.items()}, []
    for both in pairs:
        if _apart(variable, *(probed[k] for k in both)):
            whole = [at(np.flatnonzero(codes == k)) for k in both]
            if _apart(variable, *whole) and _log_chance(variable, *whole) < limit:
                found.append((both, variable.name))
    return found


def _apart(variable: Variable, own: Any, other: Any) -> bool:
    if variable.levels is None:
        return bool(own.min() > other.max() or own.max() < other.min())
    return not np.isin(own, other).any()


def _log_chance(variable: Variable, own: Any, other: Any) -> float:
    """That of such a split, were the rows put in the groups at random."""
    count = len(own) + len(other)
    if variable.levels is None:
        return float(np.log(2 * (count + 1)) + betaln(len(own) + 1, len(other) + 1))
    sizes = np.unique(np.append(own, other), return_counts=True)[1]
    logs = (sizes * np.log(len(values) / count) for values in (own, other))
    return float(np.logaddexp(*logs).sum())
