"""How many unpenalized terms some rows can bear, and which."""

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.lasso.folds import count_units
from causalcal.lasso.losses import Family

LEAST_UNITS = 10
# The leverage that a term may give to a fitted row, and to one that is only predicted.
_MOST_INSIDE, _MOST_OUTSIDE = 0.98, 1000.0
_NOTABLE = 0.02


class Budget:
    """One term for so many rows, and as strictly for events and for clusters.

    A term that is constant within clusters is measured in clusters.
    """

    def __init__(
        self, family: Family, response: Floats, cluster: Ints | None, units: float
    ) -> None:
        self.cluster = cluster
        rows = len(response)
        if not family.quadratic:
            # Two rows for each of the rarer outcome is what an even split would have.
            rarer = min(
                np.sum(response > response.min()), np.sum(response < response.max())
            )
            rows = min(rows, 2 * int(rarer))
        self.terms = rows / units
        if cluster is not None:
            _, first, inverse = np.unique(
                cluster, return_index=True, return_inverse=True
            )
            self._first, self.cluster_terms = first[inverse], len(first) / units

    def _is_by_cluster(self, values: Floats) -> bool:
        return self.cluster is not None and np.array_equal(values, values[self._first])

    def allows(self, values: Floats, least: int = LEAST_UNITS) -> bool:
        """Whether there is room, and enough units have the term and enough do not."""
        whole = self._is_by_cluster(values)
        if self.terms < 1 or (whole and self.cluster_terms < 1):
            return False
        varied = (values != 0, values != values.max(), values != values.min())
        return all(
            count_units(rows, self.cluster if whole else None) >= least
            for rows in varied
        )

    def spend(self, values: Floats) -> None:
        self.terms -= 1
        if self._is_by_cluster(values):
            self.cluster_terms -= 1


class Reach:
    """How far some columns make a weighted least squares fit extrapolate.

    The first rows are fitted, with `weights`, and the others only predicted. A product of
    skewed covariates can be harmless among the first, and enormous in one of the others.
    """

    def __init__(self, weights: Floats, outside: int) -> None:
        self._inside = inside = len(weights)
        self._roots = np.append(np.sqrt(weights / weights.mean()), np.ones(outside))
        self._basis = self._roots[None] / np.sqrt(inside)
        self._room = np.repeat([_MOST_INSIDE, _MOST_OUTSIDE], [inside, outside])
        self._room -= self._basis[0] ** 2

    def takes(self, values: Floats) -> bool:
        """Add a column, unless it would raise some row's leverage past its limit."""
        values = values * self._roots
        own = values[: self._inside]
        new = values - (self._basis[:, : self._inside] @ own) @ self._basis
        size = np.linalg.norm(new[: self._inside])
        if size <= 1e-6 * np.linalg.norm(own):
            return bool(np.abs(new).max() <= 1e-5 * np.abs(values).max())
        new /= size
        if (new**2 > np.maximum(self._room, _NOTABLE)).any():
            return False
        self._basis, self._room = np.vstack([self._basis, new]), self._room - new**2
        return True
