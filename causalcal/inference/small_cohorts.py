"""The noise that a cohort of few units cannot show, as its controls' residuals do.

The residuals of K units about their own mean show (K - 1) / K of it, on K - 1 degrees of
freedom. So min(1, 2 / K) of the controls' is added: half for what is unseen, and half in
place of a t distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from causalcal._types import Floats, Ints
from causalcal.inference.cells import COHORT, COHORT_AT_BASE, CONTROLS, CONTROLS_AT_BASE

# With so many independent units a cohort has only its own noise, unless HC3 is asked for.
ENOUGH_UNITS = 10


@dataclass(frozen=True)
class Noise:
    """A cell's added standard deviation, and the residual of each cluster of its controls."""

    sd: float
    residuals: pd.Series


def cohort_noise(
    residuals: Floats, weights: Floats, cluster: Ints, groups: Ints
) -> Noise:
    """A cluster's residual has a variance component of its own, and one for each of its rows.

    So a cohort of small clusters gets more than the controls' large ones show.
    """
    # By group and cluster: the total weight, and those of its square and of the residuals.
    labels, codes = np.unique(cluster, return_inverse=True)
    places, shape = groups * len(labels) + codes, (groups.max() + 1, len(labels))
    mass, squares, totals = (
        np.bincount(places, weights * values, shape[0] * shape[1]).reshape(shape)
        for values in (1.0, weights, residuals)
    )
    controls = [k for k in (CONTROLS, CONTROLS_AT_BASE) if k < len(mass)]
    cohort = [k for k in (COHORT, COHORT_AT_BASE) if k < len(mass)]
    means = totals / np.where(mass > 0, mass, 1)
    inside = np.isin(groups, controls)
    within = np.sum((residuals - means.ravel()[places])[inside] ** 2)
    within /= max(inside.sum() - np.count_nonzero(mass[controls]), 1)

    seen = (mass[controls] > 0).all(axis=0)
    changes = np.subtract.reduce(means[controls][:, seen])
    between = 0.0
    if len(changes) > 1:
        of_rows = np.sum(
            squares[controls][:, seen] / mass[controls][:, seen] ** 2, axis=0
        )
        between = max(changes.var(ddof=1) - within * of_rows.mean(), 0)
    concentration = np.sum((mass[COHORT] / mass[COHORT].sum()) ** 2)
    of_rows = np.sum(squares[cohort].sum(axis=1) / mass[cohort].sum(axis=1) ** 2)
    variance = between * concentration + within * of_rows
    sd = np.sqrt(min(1, 2 * concentration) * variance)
    return Noise(float(sd), pd.Series(changes, labels[seen]))


def noise_covariance(cells: Sequence[Noise]) -> Floats:
    """Of one cohort's cells. Each two are correlated as in the controls that they share."""
    table = pd.concat([cell.residuals for cell in cells], axis=1, ignore_index=True)
    correlation = np.nan_to_num(table.corr().to_numpy(), nan=1.0)
    sizes, axes = np.linalg.eigh(correlation)
    root = axes * np.sqrt(np.maximum(sizes, 0))
    root *= ([cell.sd for cell in cells] / np.linalg.norm(root, axis=1))[:, None]
    return np.asarray(root @ root.T)
