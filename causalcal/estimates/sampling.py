"""How the sample was drawn, which is all that a variance needs beside influence values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from causalcal._threads import row_blocks, slices
from causalcal._types import Bools, Floats, Ints


def count_units(rows: Bools, cluster: Ints | None) -> int:
    """How many independent units some rows come from: clusters, or else rows."""
    return int(rows.sum()) if cluster is None else len(np.unique(cluster[rows]))


def effective_size(weights: Floats) -> float:
    """Kish's (sum w)^2 / sum w^2."""
    return float(1 / np.sum((weights / weights.sum()) ** 2))


@dataclass(frozen=True)
class Sampling:
    """`weights` sum to 1. The independent units are clusters 0, 1, ..., or else rows."""

    weights: Floats
    cluster: Ints | None = None

    @cached_property
    def n_clusters(self) -> int | None:
        return None if self.cluster is None else int(self.cluster.max()) + 1

    @property
    def df(self) -> float:
        """The degrees of freedom of a covariance."""
        return self.n_clusters - 1 if self.n_clusters else np.inf

    @property
    def correction(self) -> float:
        """G / (G - 1) for G clusters, and 1 without any."""
        return self.n_clusters / (self.n_clusters - 1) if self.n_clusters else 1.0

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

    def covariance(self, influence: Sequence[Floats] | Floats) -> Floats:
        """The sum of the units' contributions times each other, times the correction.

        `influence` has the values by row of each estimate.
        """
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
        """
        units = np.arange(len(self.weights)) if self.cluster is None else self.cluster
        order = np.argsort(units, kind="stable")
        total, unfinished = np.zeros(()), np.zeros(())
        for part in slices(len(order), block):
            rows = order[part]
            sums = influence_at(rows) * self.weights[rows]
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
        return total * self.correction

    def std_err(self, influence: Floats) -> float:
        return float(self.covariance([influence]).item() ** 0.5)

    def take(self, rows: Ints) -> "Sampling":
        """Some of the rows, as a sample of their own."""
        cluster = None if self.cluster is None else pd.factorize(self.cluster[rows])[0]
        return Sampling(self.weights[rows] / self.weights[rows].sum(), cluster)
