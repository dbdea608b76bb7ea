"""How many unpenalized terms some rows can bear."""

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.data.sampling import count_units

LEAST_UNITS = 10


def worth(weights: Floats, rows: Bools | slice = slice(None)) -> float:
    """How many rows of equal weight some of the rows are worth.

    That is their effective size, or less if they are light: among controls who each stand for
    forty people, ten cases who stand for themselves mark a region that a control may miss.
    """
    own = weights[rows]
    if not len(own):
        return 0.0
    typical = max(own @ own / own.sum(), weights @ weights / weights.sum())
    return round(float(own.sum() / typical), 6)


class Budget:
    """One term for so many rows, and as strictly for events and for clusters.

    Rows count for what their weights make them worth. A term that is constant within clusters
    is also measured in clusters.
    """

    def __init__(
        self,
        response: Floats,
        weights: Floats,
        cluster: Ints | None,
        units: float,
    ) -> None:
        self.weights, self.cluster = weights, cluster
        # Two rows for each of the rarer outcome is what an even split would have.
        sides = response > response.min(), response < response.max()
        rows = min(worth(weights), *(2 * worth(weights, side) for side in sides))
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
        if whole and any(count_units(rows, self.cluster) < least for rows in varied):
            return False
        return all(worth(self.weights, rows) >= least for rows in varied)

    def spend(self, values: Floats) -> None:
        self.terms -= 1
        if self._is_by_cluster(values):
            self.cluster_terms -= 1
