"""From the cells to their summaries, as in Callaway and Sant'Anna (2021)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.data.sampling import Sampling
from causalcal.inference.estimates import Estimates
from causalcal.inference.small_cohorts import ENOUGH_UNITS, Noise, noise_covariance

KINDS = ("event", "cohort", "period", "cell")
_VALUES_AT_ONCE = 2**20


def name_of(kind: str, *places: int) -> str:
    """That of a summary. `params` has those by the time since treatment."""
    return (
        f"ATT[{places[0]}]" if kind == "event" else " ".join(map(str, (kind, *places)))
    )


@dataclass(frozen=True)
class Cells:
    """In order of cohort and period. `units` are those of the cohort that each cell has.

    `clusters` are the independent ones, and `size` the cohort's share of the sampling weights.
    """

    cohort: Ints
    period: Ints
    base: Ints
    units: Ints
    clusters: Ints
    size: Floats

    @property
    def since(self) -> Ints:
        return self.period - self.cohort

    def classes(self, kind: str) -> dict[tuple[int, ...], Bools]:
        """The cells in each summary of one kind, under its place."""
        keys = {
            "event": [self.since],
            "cohort": [self.cohort],
            "period": [self.period],
            "cell": [self.cohort, self.period],
        }
        places = np.column_stack(keys[kind])
        counted = (self.since >= 0) | (kind in ("event", "cell"))
        return {
            tuple(place.tolist()): (places == place).all(axis=1) & counted
            for place in np.unique(places[counted], axis=0)
        }

    def df_of_a_test(self, kind: str, tested: Bools) -> float:
        """Those of the covariance of some cells, or of their times, as the cohorts limit them.

        k estimates on n clusters make a Wald statistic too large by a share of about k / n. A
        small cohort sets no limit, since its noise comes from the controls.
        """
        clusters = np.where(self.clusters < ENOUGH_UNITS, np.inf, self.clusters - 1)
        if kind == "event":
            each = [
                clusters[m].sum()
                for m in self.classes(kind).values()
                if tested[m].all()
            ]
            excess = np.mean(1 / np.array(each))
        else:
            in_cohort = np.bincount(self.cohort, tested)[self.cohort]
            excess = np.sum((in_cohort / clusters)[tested]) / tested.sum() ** 2
        return float(1 / excess) if excess else np.inf

    @property
    def weights(self) -> dict[str, Floats]:
        """By name, each summary's weights on the cells, which go by the cohorts' sizes."""
        members = {"ATT": self.since >= 0}
        for kind in KINDS:
            members |= {name_of(kind, *at): m for at, m in self.classes(kind).items()}
        return {name: m * self.size / (m @ self.size) for name, m in members.items()}


@dataclass(frozen=True)
class CellEstimate:
    """`errors` are what each of its `units` adds to its error.

    `bias` is the standard deviation of what the fits may leave, and no unit shows.
    """

    value: float
    units: Ints
    errors: Floats
    bias: float
    noise: Noise | None


def _unseen(cells: Cells, estimates: Sequence[CellEstimate]) -> Floats:
    """The covariance that is not in the units' errors.

    A slope that is left out of one cell's trend is left out of them all. So their biases are
    taken to move together, in the direction of time.
    """
    bias = np.sign(cells.period - cells.base) * [cell.bias for cell in estimates]
    covariance = np.outer(bias, bias)
    noises = {k: cell.noise for k, cell in enumerate(estimates) if cell.noise}
    for cohort in np.unique(cells.cohort):
        if places := [k for k in noises if cells.cohort[k] == cohort]:
            covariance[np.ix_(places, places)] += noise_covariance(
                [noises[k] for k in places]
            )
    return covariance


def _influence_at(units: Rows, errors: Any, weights: Floats) -> Floats:
    return np.asarray(errors[:, units].toarray() / weights[units])


def summarized(
    cells: Cells,
    estimates: Sequence[CellEstimate],
    cohorts: Any,
    sampling: Sampling,
    shown: Sequence[str],
) -> tuple[Estimates, Floats]:
    """Every summary and cell, and by unit the influence values of those `shown`.

    `sampling` is that of the units. `cohorts` is a sparse matrix with a row for each cohort, of
    what each unit adds to its size. That is estimated too: a summary's derivative in it is the
    sum over its cells of their weight, times their distance from the summary, over the size.
    """
    by_name, values = cells.weights, np.array([cell.value for cell in estimates])
    weights = np.array(list(by_name.values()))
    summaries = weights @ values
    in_cohort = cells.cohort[:, None] == np.unique(cells.cohort)
    in_sizes = weights * (values - summaries[:, None]) / cells.size @ in_cohort
    slopes = np.hstack([weights, in_sizes])

    ends = np.cumsum([0, *(len(cell.units) for cell in estimates)])
    entries = [np.concatenate([cell.errors for cell in estimates])]
    entries += [np.concatenate([cell.units for cell in estimates]), ends]
    of_cells = sparse.csr_array(tuple(entries), (len(values), len(sampling.weights)))
    errors = sparse.vstack([of_cells, cohorts], format="csr").tocsc()
    block = max(_VALUES_AT_ONCE // errors.shape[0], 1)
    seen = sampling.covariance_by_blocks(_influence_at, block, errors, sampling.weights)
    covariance = (
        slopes @ seen @ slopes.T + weights @ _unseen(cells, estimates) @ weights.T
    )
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))

    names = list(by_name)
    df = np.full(len(names), sampling.df, float)
    influence = slopes[list(map(names.index, shown))] @ errors / sampling.weights
    found = Estimates(names, summaries, covariance, df, ["difference"] * len(names))
    return found, influence
