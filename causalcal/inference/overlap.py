"""Signs that one arm cannot stand in for the group that it is weighted towards.

docs/diagnostics.md states the rules.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import bdtr

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Variable
from causalcal.errors import listing
from causalcal.estimates.sampling import count_units, effective_size
from causalcal.inference.balance import Balance

_LEAST_EFFECTIVE_SHARE = 0.1
_LEAST_IMBALANCE = 0.25
# The chance of a gap, over all covariates together, below which it is not put to chance.
CHANCE = 1e-5
_NEARLY_NONE = 2
_LEAST_NEIGHBOURS = 30


def describe(member: Bools, weights: Floats, propensity: Floats) -> dict[str, float]:
    """An arm's row of `overlap()`."""
    own = weights[member]
    return {
        "rows": int(member.sum()),
        "effective_size": effective_size(own),
        "largest_share": float(own.max() / own.sum()),
        "min_propensity": float(propensity[member].min()),
        "max_propensity": float(propensity[member].max()),
    }


@dataclass(frozen=True)
class Comparison:
    """An arm, marked by `member`, among the `rows` that are its own or its targets'."""

    rows: Rows
    member: Bools
    weights: Floats
    cluster: Ints | None
    # What a message calls the rest of those rows.
    others: str

    @cached_property
    def share(self) -> float:
        return float(self.member.mean())

    @cached_property
    def places(self) -> Ints:
        return np.flatnonzero(self.member)

    def chance_spread(self, everyone: bool) -> float:
        """The standard deviation that chance gives to a standardized difference."""
        variances = [0.0]
        for unit in (np.arange(len(self.member)), self.cluster):
            if unit is not None:
                own, other, whole = (
                    1
                    / effective_size(
                        np.bincount(unit, self.weights * rows).astype(float)
                    )
                    for rows in (self.member, ~self.member, True)
                )
                variances.append(own - whole if everyone else own + other)
        return float(np.sqrt(max(variances)))


def weight_signs(
    group: Comparison,
    multiplier: Floats,
    means: Balance,
    names: list[str],
    everyone: bool,
) -> Iterator[str]:
    """What is wrong with the weights that take the arm to everyone, or to the other arm."""
    member, weights = group.member, group.weights
    after, target = means.after, means.target
    size = effective_size(weights * multiplier[group.rows])
    smaller = min(effective_size(weights[member]), effective_size(weights[~member]))
    if size < _LEAST_EFFECTIVE_SHARE * smaller:
        worst = np.argsort(-np.abs(means.before - target))[:3]
        yield (
            f"Its weights leave an effective sample size of {size:.1f} from "
            f"{member.sum():,} rows, and it differs most in {listing(names[j] for j in worst)}."
        )
    distance = np.abs(after - target)
    chance = group.chance_spread(everyone) * np.sqrt(2 * np.log(2 * max(len(names), 1)))
    if len(beyond := np.flatnonzero(distance > max(_LEAST_IMBALANCE, 2 * chance))):
        worst = beyond[np.argsort(-distance[beyond])]
        yield (
            f"After weighting it is still up to {distance.max():.2f} standard deviations "
            f"from its target, in {listing(names[j] for j in worst)}."
        )


def gaps(group: Comparison, store: CovariateStore, n_rows: int) -> list[str]:
    """The levels and ranges that the arm lacks far beyond chance, the largest first."""
    chance, sides = CHANCE / max(store.n_variables, 1), np.zeros(n_rows, np.int8)
    sides[group.rows] = np.where(group.member, 1, -1)
    found = store.each("variables", _listed, group, sides, chance)
    return [
        text for _, text in sorted((gap for own in found for gap in own), reverse=True)
    ]


def _listed(
    variable: Variable, group: Comparison, sides: np.ndarray, chance: float
) -> list[tuple[int, str]]:
    """`sides` is 1 in the arm, and -1 in its target."""
    values = variable.values
    if support := variable.support:
        # Any gap has many of the target beyond the arm's third value from one end.
        side, stored = sides[support.rows], values[:-1]
        zeros = round(group.share * len(group.member)) - int(
            np.count_nonzero(side == 1)
        )
        own = np.sort(
            np.append(stored[side == 1], [values[-1]] * min(zeros, _NEARLY_NONE + 1))
        )
        if (
            len(own) > _NEARLY_NONE
            and own[_NEARLY_NONE] <= values[-1] <= own[-1 - _NEARLY_NONE]
        ):
            beyond = (stored < own[_NEARLY_NONE]) | (stored > own[-1 - _NEARLY_NONE])
            if (1 - group.share) ** beyond.sum() >= chance:
                return []
        values = support.spread(values)
    return list(_gaps(group, variable, values[group.rows], chance))


def _gaps(
    group: Comparison, variable: Variable, values: np.ndarray, chance: float
) -> Iterator[tuple[int, str]]:
    name = variable.name
    if variable.levels is not None:
        yield from _level_gaps(
            group, name, values.astype(np.intp), variable.levels, chance
        )
        return
    low, high = values.min(), values.max()
    if low < high and np.all((values == low) | (values == high)):
        codes = (values == high).astype(np.intp)
        yield from _level_gaps(group, name, codes, [f"{low:g}", f"{high:g}"], chance)
        return
    own = values.take(group.places)
    for side, sign, edge in (("above", 1, own.max()), ("below", -1, own.min())):
        if count := _range_gap(group, values, edge, sign, chance):
            yield (
                count,
                f"none with {name!r} {side} {edge:.4g}, where {group.others} has {count:,}",
            )


def _level_gaps(
    group: Comparison, name: str, codes: Ints, levels: list[str], chance: float
) -> Iterator[tuple[int, str]]:
    own = np.bincount(codes[group.member], minlength=len(levels))
    other = np.bincount(codes[~group.member], minlength=len(levels))
    share, found = group.share, False
    unlikely = (own <= _NEARLY_NONE) & (bdtr(own, own + other, share) < chance)
    for level in np.flatnonzero(unlikely):
        rows = codes == level
        if (
            bdtr(
                count_units(rows & group.member, group.cluster),
                count_units(rows, group.cluster),
                share,
            )
            < chance
        ):
            found = True
            yield (
                other[level],
                (
                    f"{f'only {own[level]}' if own[level] else 'none'} with {name!r} = "
                    f"{levels[level]}, where {group.others} has {other[level]:,}"
                ),
            )
    # Many small levels, such as the clusters themselves, can add up to a gap.
    if not found and (count := other[own == 0].sum()) > max(0.9 * other.sum(), 30):
        yield (
            count,
            f"none at the levels of {name!r} that hold {count:,} rows of {group.others}",
        )


def _range_gap(
    group: Comparison, values: Floats, edge: float, sign: int, chance: float
) -> int:
    """The rows past the arm's last, if its share just before there would have put some in."""
    beyond, share = values > edge if sign > 0 else values < edge, group.share
    count = int(np.count_nonzero(beyond))
    if (1 - share) ** count >= chance:
        return 0
    inside = sign * (edge - values[~beyond])
    nearest = min(max(count, _LEAST_NEIGHBOURS), len(inside)) - 1
    neighbours = inside <= np.partition(inside, nearest)[nearest]
    share = min(share, group.member[~beyond][neighbours].mean())
    return count if (1 - share) ** count_units(beyond, group.cluster) < chance else 0
