"""The end of the propensity score where one arm has almost no rows.

docs/diagnostics.md states the rule.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.estimates.sampling import count_units

_MOST_ROWS = 5
_HIGHEST_CHANCE = 0.1
# A share of the target, and the least ratio and most presence at which it is a concern.
_CONCERNS = (0.35, 25, 0.025), (0.1, 60, 0.25)
LEAST_SHARE = min(share for share, _, _ in _CONCERNS)


@dataclass(frozen=True)
class ScarceEnd:
    """The `rows`, of both arms, whose chance of being in the arm is at most `edge`."""

    edge: float
    rows: Bools
    # The other arm's rows there, for each of the arm's own and two more.
    ratio: float
    # The arm's share there, over the other arm's. A rare arm is outnumbered everywhere.
    presence: float

    def concerns(self, share: float) -> bool:
        """Whether it matters to a target that has this share of its weight there."""
        return any(
            share >= least and self.ratio >= ratio and self.presence <= presence
            for least, ratio, presence in _CONCERNS
        )


def beyond_the_last_few(chance: Floats, member: Bools) -> Bools:
    """The other arm's rows that are less likely to be in the arm than all but a few of it."""
    own = np.sort(chance[member])
    return ~member & (chance < own[min(_MOST_ROWS, len(own) - 1)])


def _units(member: Bools, cluster: Ints | None) -> Ints | None:
    """A cluster that has only one arm counts once, since its rows were assigned together."""
    if cluster is None:
        return None
    mixed = np.isin(cluster, cluster[member]) & np.isin(cluster, cluster[~member])
    return np.where(mixed, cluster.max() + 1 + np.arange(len(cluster)), cluster)


def scarce_ends(
    chance: Floats, member: Bools, cluster: Ints | None
) -> Iterator[ScarceEnd]:
    """The ends with at most a few `member`s, widest first. `chance` is of being one."""
    units = _units(member, cluster)
    n_own, n_others = count_units(member, units), count_units(~member, units)
    for limit in np.sort(chance[member])[: _MOST_ROWS + 1][::-1]:
        rows = chance < min(limit, _HIGHEST_CHANCE)
        own = count_units(rows & member, units) + 2
        others = count_units(rows & ~member, units)
        if others:
            presence = own / n_own / (others / n_others)
            yield ScarceEnd(float(chance[rows].max()), rows, others / own, presence)
