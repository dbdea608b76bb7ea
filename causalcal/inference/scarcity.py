"""The end of the propensity score where one arm has almost no rows.

docs/warnings.md states the rule.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.data.sampling import Units, count_units
from causalcal.scale import ends_within, largest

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


def _least(chance: Floats, member: Bools) -> Floats:
    return -largest(-chance, _MOST_ROWS + 1, member)


def beyond_the_last_few(chance: Floats, member: Bools) -> Bools:
    """The other arm's rows that are less likely to be in the arm than all but a few of it."""
    return ~member & (chance < _least(chance, member)[-1])


def _count(rows: Bools, mixed: Bools | None, cluster: Ints | None) -> int:
    """A cluster that has only one arm counts once, since its rows were assigned together."""
    if mixed is None:
        return int(rows.sum())
    return int((rows & mixed).sum()) + count_units(rows & ~mixed, cluster)


def scarce_ends(chance: Floats, member: Bools, units: Units) -> Iterator[ScarceEnd]:
    """The ends with at most a few `member`s, widest first. `chance` is of being one."""
    mixed = None
    if units.cluster is not None:
        members = units.cluster_total_by_row(member.astype(float))
        mixed = (members > 0) & (
            members < units.cluster_total_by_row(np.ones_like(chance))
        )
    count = partial(_count, mixed=mixed, cluster=units.cluster)
    n_own, n_others = count(member), count(~member)
    for limit in _least(chance, member)[::-1]:
        rows = chance < min(limit, _HIGHEST_CHANCE)
        if others := count(rows & ~member):
            scarce = count(rows & member) + 2
            presence = scarce / n_own / (others / n_others)
            yield ScarceEnd(
                ends_within(chance, rows)[1], rows, others / scarce, presence
            )
