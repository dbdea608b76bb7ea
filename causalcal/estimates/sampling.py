"""How the sample was drawn, which is all that a variance needs beside influence values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from causalcal._threads import SHARE_ROWS, row_blocks, slices
from causalcal._types import Bools, Floats, Ints


def count_units(rows: Bools, cluster: Ints | None) -> int:
    """How many independent units some rows come from: clusters, or else rows."""
    return int(rows.sum()) if cluster is None else len(np.unique(cluster[rows]))


def effective_size(weights: Floats) -> float:
    """Kish's (sum w)^2 / sum w^2."""
    return float(1 / np.sum((weights / weights.sum()) ** 2))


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

    def totals(self, values: Floats) -> Floats:
        """Each unit's sum of some values by row."""
        if self.cluster is None:
            return values
        return np.bincount(self.cluster, values).astype(float)

    def contributions(self, influence: Floats) -> Floats:
        """What each unit adds to an estimate's error."""
        return self.totals(influence * self.weights)

    def deviations(self, influence: Floats) -> Floats:
        """The units' contributions as they enter a variance, which is about their squares."""
        parts = self.contributions(influence)
        if self.stratum is None or self.drawn is None:
            return parts
        stratum = self.stratum
        if self.cluster is not None:
            stratum = stratum[np.unique(self.cluster, return_index=True)[1]]
        drawn = self.drawn[stratum]
        means = (drawn > 1) * np.bincount(stratum, parts)[stratum] / drawn
        return (parts - means) * np.sqrt(drawn / np.maximum(drawn - 1, 1))

    def covariance(self, influence: Sequence[Floats] | Floats) -> Floats:
        """The sum of the units' contributions times each other, times the correction.

        `influence` has the values by row of each estimate.
        """
        if self.stratum is not None:
            return self.covariance_by_blocks(
                lambda rows: np.array([own[rows] for own in influence]), SHARE_ROWS
            )
        if self.cluster is not None:
            sums = np.array([self.contributions(row) for row in influence])
            return sums @ sums.T * self.correction
        total = np.zeros((len(influence), len(influence)))
        for rows in row_blocks(len(self.weights), len(influence)):
            shares = np.array([row[rows] for row in influence]) * self.weights[rows]
            total += shares @ shares.T
        return total

    def covariance_by_blocks(
        self, influence_at: Callable[[Ints], Floats], block: int
    ) -> Floats:
        """The same, for influence values that are too many to hold. They are made for so many
        rows at a time.

        With z a unit's contribution, a stratum of n units adds n / (n - 1) times the sum of
        (z - their mean)^2. One with a single unit adds z^2, as the mean of all is 0.
        """
        units = np.arange(len(self.weights)) if self.cluster is None else self.cluster
        order, weights = np.argsort(units, kind="stable"), self.weights
        if self.drawn is not None:
            weights = (
                weights
                * np.sqrt(self.drawn / np.maximum(self.drawn - 1, 1))[self.stratum]
            )
        total, unfinished, by_stratum = np.zeros(()), np.zeros(()), np.zeros(())
        for part in slices(len(order), block):
            rows = order[part]
            sums = influence_at(rows) * weights[rows]
            by_stratum = by_stratum + self._centring(rows) @ sums.T
            if self.cluster is not None:
                starts = np.flatnonzero(np.diff(units[rows], prepend=-1))
                sums = np.add.reduceat(sums, starts, axis=1)
                sums[:, 0] += unfinished
                goes_on = (
                    part.stop < len(order)
                    and units[order[part.stop]] == units[rows[-1]]
                )
                unfinished = sums[:, -1] if goes_on else np.zeros(())
                sums = sums[:, :-1] if goes_on else sums
            total = total + sums @ sums.T
        total = total - by_stratum.T @ by_stratum
        np.fill_diagonal(total, np.maximum(total.diagonal(), 0))
        return total * self.correction

    def _centring(self, rows: Ints) -> Any:
        """A matrix that gives each stratum's sum of some rows, over the root of its units."""
        if self.stratum is None or self.drawn is None:
            return np.zeros((0, len(rows)))
        own = self.stratum[rows]
        shares = (self.drawn[own] > 1) / np.sqrt(self.drawn[own])
        return csr_array(
            (shares, (own, np.arange(len(rows)))), (len(self.drawn), len(rows))
        )

    def std_err(self, influence: Floats) -> float:
        return float(self.covariance([influence]).item() ** 0.5)

    def take(self, rows: Ints) -> "Sampling":
        """Some of the rows, as a sample of their own. With strata they are a domain."""
        cluster = None if self.cluster is None else pd.factorize(self.cluster[rows])[0]
        stratum = None if self.stratum is None else self.stratum[rows]
        weights = self.weights[rows] / self.weights[rows].sum()
        return Sampling(weights, cluster, stratum, self.drawn)
