"""The levels and ranges of a covariate that an arm lacks, far beyond chance.

docs/warnings.md states the rules.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betainc

from causalcal._digits import amount
from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Variable
from causalcal.inference.overlap import Comparison
from causalcal.inference.separation import CHANCE
from causalcal.notes import Level, Name, Text
from causalcal.scale import counts_at, stored_at, tally, tally_by_code

_NEARLY_NONE = 2
_LEAST_NEIGHBOURS, _GLANCE = 30, 100


@dataclass(frozen=True)
class _Sides:
    """`sides` is 1 in the arm and -1 in its target. The rest is about those `rows` alone."""

    sides: np.ndarray
    clusters: Ints | None
    counted: Any
    # What a message calls the target.
    others: str
    chance: float

    @cached_property
    def rows(self) -> Rows:
        return slice(None) if self.sides.all() else np.flatnonzero(self.sides)

    @cached_property
    def member(self) -> Bools:
        return self.sides[self.rows] == 1

    @cached_property
    def places(self) -> Ints:
        return np.flatnonzero(self.member)

    @cached_property
    def counts(self) -> Any:
        return counts_at(self.counted, self.rows)

    @cached_property
    def share(self) -> float:
        return self.count(self.member) / self.count(np.ones_like(self.member))

    def count(self, rows: Bools) -> int:
        return int(tally(rows, self.counts))

    def units(self, rows: Bools) -> int:
        if self.clusters is None:
            return self.count(rows)
        return len(np.unique(self.clusters[self.rows][rows]))

    def by_level(self, codes: Ints, rows: Bools, levels: int) -> Ints:
        return tally_by_code(codes[rows], counts_at(self.counts, rows), levels)

    def is_unlikely(self, in_arm: Any, total: Any) -> Any:
        """Whether a binomial count would seldom be as low."""
        return (in_arm < total) & (
            betainc(np.maximum(total - in_arm, 1), in_arm + 1, 1 - self.share)
            < self.chance
        )


def find_gaps(group: Comparison, store: CovariateStore, others: str) -> list[str]:
    """Each in words, the largest first. `others` is what to call the target."""
    sides = group.member.astype(np.int8) - group.others.astype(np.int8)
    chance = CHANCE / max(store.n_variables, 1)
    found = store.each(
        "variables",
        _listed,
        _Sides(sides, group.sampling.cluster, store.counts, others, chance),
    )
    return [
        text
        for _, text in sorted((gap for gaps in found for gap in gaps), reverse=True)
    ]


def _listed(variable: Variable, group: _Sides) -> list[tuple[int, str]]:
    if variable.support and _has_plainly_none(variable, group):
        return []
    return list(_gaps(group, variable, variable.by_row()[group.rows]))


def _has_plainly_none(variable: Variable, group: _Sides) -> bool:
    """For one that is mostly 0. Any gap has many beyond the arm's third value from one end."""
    assert variable.support
    rows, stored, zero = (
        variable.support.rows,
        variable.values[:-1],
        variable.values[-1],
    )
    # Most are codes with one value, which the arm shows at a glance that it has.
    if (
        np.count_nonzero(group.sides[rows[:_GLANCE]] == 1) > _NEARLY_NONE
        and len(group.places) - len(rows) > _NEARLY_NONE
        and not np.count_nonzero(stored != stored[0])
    ):
        return True
    in_arm = stored[group.sides[rows] == 1]
    zeros = min(len(group.places) - len(in_arm), _NEARLY_NONE + 1)
    in_arm = np.concatenate([in_arm, np.full(zeros, zero)])
    in_arm.sort()
    if (
        len(in_arm) <= _NEARLY_NONE
        or not in_arm[_NEARLY_NONE] <= zero <= in_arm[-1 - _NEARLY_NONE]
    ):
        return False
    beyond = (stored < in_arm[_NEARLY_NONE]) | (stored > in_arm[-1 - _NEARLY_NONE])
    count = tally(beyond, counts_at(group.counted, rows))
    return bool((1 - group.share) ** count >= group.chance)


def _gaps(
    group: _Sides, variable: Variable, values: np.ndarray
) -> Iterator[tuple[int, str]]:
    name = variable.name
    if variable.levels is not None:
        yield from _level_gaps(group, name, values.astype(np.intp), variable.levels)
        return
    if len(np.unique(values[:_GLANCE])) <= 2:
        low, high = values.min(), values.max()
        if low < high and np.all((values == low) | (values == high)):
            codes = (values == high).astype(np.intp)
            yield from _level_gaps(
                group, name, codes, [amount(low, 6), amount(high, 6)]
            )
            return
    in_arm = values.take(group.places)
    for side, sign, edge in (("above", 1, in_arm.max()), ("below", -1, in_arm.min())):
        if count := _range_gap(group, values, edge, sign):
            where = f" {side} {amount(edge)}, where {group.others} has {count:,}"
            yield count, Text("none with ", Name(name), where)


def _level_gaps(
    group: _Sides, name: str, codes: Ints, levels: list[str]
) -> Iterator[tuple[int, str]]:
    own, other = (
        group.by_level(codes, rows, len(levels))
        for rows in (group.member, ~group.member)
    )
    found = False
    for level in np.flatnonzero(
        (own <= _NEARLY_NONE) & group.is_unlikely(own, own + other)
    ):
        rows = codes == level
        if group.is_unlikely(group.units(rows & group.member), group.units(rows)):
            found, few = True, f"only {own[level]}" if own[level] else "none"
            which = Text(Name(name), " = ", Level(levels[level]))
            where = f", where {group.others} has {other[level]:,}"
            yield other[level], Text(f"{few} with ", which, where)
    # Many small levels, such as the clusters themselves, can add up to a gap.
    if not found and (count := other[own == 0].sum()) > max(0.9 * other.sum(), 30):
        held = f" that hold {count:,} rows of {group.others}"
        yield count, Text("none at the levels of ", Name(name), held)


def _range_gap(group: _Sides, values: Floats, edge: float, sign: int) -> int:
    """The rows past the arm's last, if its share just before there would have put some in."""
    beyond, share = values > edge if sign > 0 else values < edge, group.share
    count = group.count(beyond)
    if (1 - share) ** count >= group.chance:
        return 0
    inside, wanted = sign * (edge - values), max(count, _LEAST_NEIGHBOURS)
    order = np.flatnonzero(~beyond)
    order = order[np.argsort(inside[order])]
    counts = np.broadcast_to(group.counts, values.shape)[order]
    furthest = order[min(stored_at(counts, wanted - 1), len(order) - 1)]
    neighbours = ~beyond & (inside <= inside[furthest])
    share = min(share, group.count(neighbours & group.member) / group.count(neighbours))
    return count if (1 - share) ** group.units(beyond) < group.chance else 0
