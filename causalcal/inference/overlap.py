"""Signs that one arm cannot stand in for the group that it is weighted towards.

docs/warnings.md states the rules.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats
from causalcal.data.sampling import Sampling, effective_size
from causalcal.inference.balance import Balance
from causalcal.notes import fill
from causalcal.scale import counts_at, counts_of, tally, times_counts
from causalcal.scale.blocks import by_block

_LEAST_EFFECTIVE_SHARE = 0.1
_LEAST_IMBALANCE = 0.25


def _described(
    member: Bools, weights: Floats, propensity: Floats, counts: Any
) -> Floats:
    arm_weights, scores = weights[member], propensity[member]
    total = times_counts(arm_weights, counts_at(counts, member)).sum()
    ends = (
        arm_weights.max(initial=0),
        -scores.min(initial=np.inf),
        scores.max(initial=-np.inf),
    )
    return np.array([tally(member, counts), total, *ends])


def describe(member: Bools, weights: Floats, propensity: Floats) -> dict[str, float]:
    """An arm's row of `overlap()`."""
    parts = np.array(
        by_block(_described, member, weights, propensity, counts_of(member))
    )
    rows, total = parts[:, :2].sum(axis=0)
    most, low, high = parts[:, 2:].max(axis=0)
    return {
        "rows": int(rows),
        "effective_size": effective_size(np.where(member, weights, 0.0)),
        "largest_share": float(most / total),
        "min_propensity": float(-low),
        "max_propensity": float(high),
    }


@dataclass(frozen=True)
class Comparison:
    """An arm, and the `others` that it is weighted towards."""

    member: Bools
    others: Bools
    sampling: Sampling

    @cached_property
    def sizes(self) -> Floats:
        """The effective sizes of the arm, of the others and of both. A second line has those in
        clusters.
        """
        masses = [
            self.sampling.weights * rows
            for rows in (self.member, self.others, self.member | self.others)
        ]
        sizes = [list(map(effective_size, masses))]
        if self.sampling.cluster is not None:
            sizes.append(
                [effective_size(self.sampling.units.totals(mass)) for mass in masses]
            )
        return np.array(sizes)

    def chance_spread(self, everyone: bool) -> float:
        """The standard deviation that chance gives to a standardized difference."""
        own, other, whole = 1 / self.sizes.T
        return float(np.sqrt((own - whole if everyone else own + other).max(initial=0)))


def weight_signs(
    group: Comparison,
    multiplier: Floats,
    means: Balance,
    names: list[str],
    everyone: bool,
) -> Iterator[str]:
    """What is wrong with the weights that take the arm to everyone, or to the other arm."""
    after, target = means.after, means.target
    size = effective_size(group.sampling.weights * multiplier)
    if size < _LEAST_EFFECTIVE_SHARE * group.sizes[0, :2].min():
        worst = np.argsort(-np.abs(means.before - target))[:3]
        yield fill(
            "Its weights leave an effective sample size of {size:.1f} from {rows} rows, and it "
            "differs most in {columns!r}.",
            size=size,
            rows=group.member.sum(),
            columns=[names[j] for j in worst],
        )
    distance = np.abs(after - target)
    chance = group.chance_spread(everyone) * np.sqrt(2 * np.log(2 * max(len(names), 1)))
    if len(beyond := np.flatnonzero(distance > max(_LEAST_IMBALANCE, 2 * chance))):
        worst = beyond[np.argsort(-distance[beyond])]
        yield fill(
            "After weighting it is still up to {distance:.2f} standard deviations from its "
            "target, in {columns!r}.",
            distance=distance.max(),
            columns=[names[j] for j in worst],
        )
