"""The independent units of a sample, which are its clusters or else its rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.scale import by_row, counts_of, summed, times_counts
from causalcal.scale.blocks import Held, mapped
from causalcal.scale.vector import adopted


@dataclass(frozen=True)
class BlockUnits:
    """Those of one block of rows, which keeps each cluster whole, and numbers them from 0.

    A stored row stands for `counts` rows.
    """

    cluster: Ints | None
    counts: Any

    @classmethod
    def of(cls, cluster: Ints | None, counts: Any) -> "BlockUnits":
        own = None if cluster is None else np.unique(cluster, return_inverse=True)[1]
        return cls(own, counts)

    def totals(self, values: Floats) -> Floats:
        """Each cluster's."""
        assert self.cluster is not None
        return np.bincount(self.cluster, values * self.counts).astype(float)

    def cluster_total_by_row(self, values: Floats) -> Floats:
        return values if self.cluster is None else self.totals(values)[self.cluster]

    def squares(self, values: Floats) -> float:
        """The sum of the squares of the units' totals."""
        if self.cluster is not None:
            return float(np.square(self.totals(values)).sum())
        return float(values @ times_counts(values, self.counts))


class Units:
    """Sums by unit, wherever the rows are. `like` is any vector on those rows."""

    def __init__(self, cluster: Ints | None, like: Any) -> None:
        self.cluster = cluster
        self._like = like

    @cached_property
    def in_blocks(self) -> Any:
        return mapped(BlockUnits.of, self.cluster, counts_of(self._like))

    def _adopted(self, values: Floats) -> Floats:
        return (
            adopted(values, self._like.blocks)
            if isinstance(self._like, Held)
            else values
        )

    def totals(self, values: Floats) -> Floats:
        """A vector with each unit's sum of some values by row."""
        if self.cluster is None:
            return values
        found = mapped(BlockUnits.totals, self.in_blocks, self._adopted(values))
        if not isinstance(found, Held):
            return found
        self._last: Any = found.blocks.regrouped(found, getattr(self, "_last", None))
        return self._last

    def cluster_total_by_row(self, values: Floats) -> Floats:
        """For each row, its unit's sum."""
        if self.cluster is None:
            return values
        return by_row(
            BlockUnits.cluster_total_by_row, self.in_blocks, self._adopted(values)
        )

    def squares(self, values: Floats) -> float:
        return summed(BlockUnits.squares, self.in_blocks, self._adopted(values))


def _clusters_in(rows: Bools, cluster: Ints) -> int:
    return len(np.unique(cluster[rows]))


def count_units(rows: Bools, cluster: Ints | None) -> int:
    """How many independent units some rows come from."""
    return int(rows.sum()) if cluster is None else summed(_clusters_in, rows, cluster)
