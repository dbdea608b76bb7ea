"""How the sample was drawn, which is all that a variance needs beside influence values.

Its independent units are its clusters, or else its rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.scale import (
    SHARE_ROWS,
    by_row,
    counts_at,
    counts_of,
    looked_up,
    slices,
    summed,
    sums_of,
    times_counts,
)
from causalcal.scale.blocks import Held, blocks_of, mapped, on_stored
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
        numbered = (
            None if cluster is None else np.unique(cluster, return_inverse=True)[1]
        )
        return cls(numbered, counts)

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


def effective_size(weights: Floats) -> float:
    """Kish's (sum w)^2 / sum w^2."""
    total, squares = sums_of(weights, 1.0, weights)
    if not 1e-150 < squares < 1e150 and 0 < total < np.inf:
        total, squares = sums_of(weights / total, 1.0, weights / total)
    return float(total**2 / squares)


@dataclass(frozen=True)
class Sampling:
    """`weights` sum to 1. The independent units are clusters 0, 1, ..., or else rows.

    `stratum` has each row's, and `drawn` the units that each stratum had before any rows were
    left out. Those that are now empty count as adding 0.
    """

    weights: Floats
    cluster: Ints | None = None
    stratum: Ints | None = None
    drawn: Ints | None = None

    @cached_property
    def n_clusters(self) -> int | None:
        return None if self.cluster is None else int(self.cluster.max()) + 1

    @cached_property
    def n_strata(self) -> int | None:
        return None if self.stratum is None else len(np.unique(self.stratum))

    @property
    def df(self) -> float:
        """The degrees of freedom of a covariance."""
        if self.n_strata:
            return (self.n_clusters or len(self.weights)) - self.n_strata
        return self.n_clusters - 1 if self.n_clusters else np.inf

    @property
    def correction(self) -> float:
        """G / (G - 1) for G clusters, and 1 without any. Strata have their own."""
        if self.n_strata or not self.n_clusters:
            return 1.0
        return self.n_clusters / (self.n_clusters - 1)

    @property
    def unit(self) -> str:
        return "row" if self.cluster is None else "cluster"

    def count(self, rows: Bools) -> int:
        return count_units(rows, self.cluster)

    @cached_property
    def _units(self) -> dict[Any, Units]:
        return {}

    @property
    def units(self) -> Units:
        """They are made again if the rows have come home from a cluster."""
        return self._units.setdefault(
            blocks_of(self.weights), Units(self.cluster, self.weights)
        )

    def deviations(self, influence: Floats) -> Floats:
        """What each unit adds to an estimate's error, as it enters the variance."""
        parts = self.units.totals(influence * self.weights)
        if self.stratum is None or self.drawn is None:
            return parts
        stratum: Any = self.stratum
        if self.cluster is not None:
            sizes = self.units.totals(np.ones_like(self.weights))
            stratum = (self.units.totals(stratum) / sizes).round().astype(np.intp)
        drawn = looked_up(self.drawn, stratum)
        means = (drawn > 1) * looked_up(np.bincount(stratum, parts), stratum) / drawn
        return (parts - means) * np.sqrt(drawn / np.maximum(drawn - 1, 1))

    def covariance(self, influence: Sequence[Floats] | Floats) -> Floats:
        """The sum of the units' contributions times each other, times the correction.

        `influence` has the values by row of each estimate.
        """
        lines = [adopted(line, blocks_of(self.weights)) for line in influence]
        return self.covariance_by_blocks(_at, SHARE_ROWS, lines)

    def covariance_by_blocks(
        self, influence_at: Callable[..., Floats], block: int, *args: Any
    ) -> Floats:
        """The same, for influence values that are too many to hold.

        `influence_at(rows, *args)` makes them for so many of a block's stored rows at a time.
        With z a unit's contribution, a stratum of n units adds n / (n - 1) times the sum of
        (z - their mean)^2. One with a single unit adds z^2, as the mean of all is 0.
        """
        design = self.weights, self.units.in_blocks, self.stratum, self.drawn
        total, by_stratum = summed(_products, *design, influence_at, block, args)
        total = total - by_stratum.T @ by_stratum
        np.fill_diagonal(total, np.maximum(total.diagonal(), 0))
        return total * self.correction

    def std_err(self, influence: Floats) -> float:
        return float(self.covariance([influence]).item() ** 0.5)

    def take(self, rows: Ints) -> "Sampling":
        """Some of the rows, as a sample of their own. With strata they are a domain."""
        weights, cluster = self.weights[rows], None
        if self.cluster is not None:
            cluster = adopted(
                on_stored(_renumbered, self.cluster[rows]), blocks_of(weights)
            )
        stratum = None if self.stratum is None else self.stratum[rows]
        return Sampling(weights / weights.sum(), cluster, stratum, self.drawn)


def _renumbered(cluster: Ints) -> Ints:
    return pd.factorize(cluster)[0]


def _at(rows: Rows, lines: Sequence[Floats]) -> Floats:
    return np.array([line[rows] for line in lines])


def _products(
    weights: Floats,
    units: BlockUnits,
    stratum: Ints | None,
    drawn: Ints | None,
    influence_at: Callable[..., Floats],
    block: int,
    args: Sequence[Any],
) -> tuple[Floats, Floats]:
    """In one block: the sum of z z', and each stratum's sum of z over the root of its units."""
    cluster = units.cluster
    order = (
        np.arange(len(weights))
        if cluster is None
        else np.argsort(cluster, kind="stable")
    )
    if drawn is not None:
        weights = weights * np.sqrt(drawn / np.maximum(drawn - 1, 1))[stratum]
    total, unfinished, by_stratum = np.zeros(()), np.zeros(()), np.zeros(())
    for part in slices(len(order), block):
        rows = order[part]
        each = influence_at(rows, *args) * weights[rows]
        sums = times_counts(each, counts_at(units.counts, rows))
        by_stratum = by_stratum + _centring(rows, stratum, drawn) @ sums.T
        if cluster is not None:
            starts = np.flatnonzero(np.diff(cluster[rows], prepend=-1))
            sums = np.add.reduceat(sums, starts, axis=1)
            sums[:, 0] += unfinished
            goes_on = (
                part.stop < len(order)
                and cluster[order[part.stop]] == cluster[rows[-1]]
            )
            unfinished = sums[:, -1] if goes_on else np.zeros(())
            each = sums = sums[:, :-1] if goes_on else sums
        total = total + sums @ each.T
    return (total + total.T) / 2, by_stratum


def _centring(rows: Ints, stratum: Ints | None, drawn: Ints | None) -> Any:
    """A matrix that gives each stratum's sum of some rows, over the root of its units."""
    if stratum is None or drawn is None:
        return np.zeros((0, len(rows)))
    row_strata = stratum[rows]
    shares = (drawn[row_strata] > 1) / np.sqrt(drawn[row_strata])
    return csr_array(
        (shares, (row_strata, np.arange(len(rows)))), (len(drawn), len(rows))
    )
