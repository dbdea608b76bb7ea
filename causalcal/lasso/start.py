"""Where a path starts: at the fit of the intercept and of the kept columns."""

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.lasso.newton import EXACT, Solution, kept_solution, null_solution
from causalcal.lasso.problem import Kept, Objective, Sample, no_columns

_DEPENDENT = 1e-10


def independent(gram: Floats) -> Bools:
    """Which columns are not combinations of those before them, by Cholesky's method."""
    factor, found = np.zeros_like(gram), np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        rest = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > _DEPENDENT * gram[j, j]:
            factor[j:, j], found[j] = rest / np.sqrt(rest[0]), True
    return found


def starting_solution(
    objective: Objective, sample: Sample, kept: Kept | None
) -> Solution:
    """Its `free` columns are those of `kept` that can do without a penalty in this sample."""
    null = null_solution(objective, sample)
    if kept is None or not null.scale:
        return null
    if objective.loss.unbounded:
        return _balanced_start(objective, sample, null, kept)
    # A column that repeats others on these rows would extrapolate by rounding alone.
    columns = objective.design.work_on(kept.columns, keep=False)
    distinct = independent(columns.gram(np.sign(sample.weights)))[1:]
    free, barred = (
        kept.columns[distinct],
        np.append(kept.columns[~distinct], kept.barred),
    )
    return kept_solution(objective, sample, null, free, barred)


def _unbalanceable(objective: Objective, sample: Sample, null: Solution) -> Ints:
    """The columns that are constant in the arm, at a value that is not the target's mean."""
    rows = np.flatnonzero(sample.weights > 0)
    design = objective.design
    arm = design if len(rows) == design.n_rows else design.take(rows)
    return np.flatnonzero(
        arm.constant() & (np.abs(null.gradient) > 1e3 * EXACT * null.scale)
    )


def _balanced_start(
    objective: Objective, sample: Sample, null: Solution, kept: Kept
) -> Solution:
    """Give a penalty to the terms most at fault, until weights can balance the others."""
    barred = _unbalanceable(objective, sample, null) if sample.mass else no_columns()
    free = ~np.isin(kept.columns, barred)
    while True:
        found = kept_solution(objective, sample, null, kept.columns[free], barred)
        if found.status == "converged" or not free.any():
            return found
        sizes = np.nan_to_num(np.abs(found.coefficients[1:]), nan=np.inf)
        free &= ~np.isin(kept.terms, kept.terms[free][sizes >= sizes.max() / 2])
