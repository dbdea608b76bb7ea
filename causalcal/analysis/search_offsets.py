"""What the searches for terms need not find: the part of eta that many small effects have.

Without it, they take a step or a product for each faint line, and fit noise.
"""

from collections.abc import Mapping

import numpy as np

from causalcal._types import Floats
from causalcal.analysis.many_covariates import Slopes
from causalcal.analysis.searches import Offsets, compared_groups
from causalcal.data.sampling import effective_size
from causalcal.inference.analysis import Analysis
from causalcal.solvers.lasso.losses import BINOMIAL
from causalcal.solvers.ridge.posterior import Observed
from causalcal.solvers.ridge.small_effects import (
    CLEAR_Z,
    FEWEST_COLUMNS,
    gram_at,
    remainder,
)
from causalcal.solvers.ridge.strong_columns import strong_columns

# With more rows a needless term does little harm, and an offset hides a part of each true bend.
_MOST_ROWS_FOR_A_COLUMN = 50


def _has_many_rows_per_column(analysis: Analysis) -> bool:
    rows = effective_size(analysis.sampling.weights)
    return rows > _MOST_ROWS_FOR_A_COLUMN * analysis.data.columns.n_columns


def _linear_part(
    analysis: Analysis, observed: Observed, known: Floats | float = 0.0
) -> Floats | None:
    """With what is `known`. None unless the small effects are clear."""
    columns, kept = analysis.data.columns, analysis.kept.columns
    if (
        len(offered := np.setdiff1d(np.arange(columns.n_columns), kept))
        < FEWEST_COLUMNS
    ):
        return None
    strong = strong_columns(columns, kept, offered, observed, known)
    if len(many := np.setdiff1d(offered, strong)) < FEWEST_COLUMNS:
        return None
    gram, eta = gram_at(columns, np.append(kept, strong), many, observed, known)
    rest = remainder(gram, eta, observed, known)
    if rest is None or rest.component.z < CLEAR_Z:
        return None
    return known + rest.linear_part(strong)


def _with_those_of_groups(analysis: Analysis, of_responses: Offsets) -> Offsets:
    """Where no response has small effects, a needless term for the groups does little harm."""
    offsets = dict(of_responses)
    for both in compared_groups(analysis) if offsets else []:
        among = analysis.groups.among(both)
        weights, member = (
            analysis.sampling.weights * among,
            analysis.groups.indicator(both[1]),
        )
        observed = Observed(BINOMIAL, member, weights / weights[among].mean())
        if (offset := _linear_part(analysis, observed)) is not None:
            offsets[both] = offset
    return offsets


def outcome_offsets(analysis: Analysis, slopes: Mapping[int, Slopes]) -> Offsets:
    """For responses whose `slopes` have been fitted."""
    if _has_many_rows_per_column(analysis):
        return {}
    return _with_those_of_groups(
        analysis,
        {
            number: problem.small.remainder.linear_part(problem.strong)
            for number, problem in slopes.items()
            if problem.small
        },
    )


def hazard_offsets(analysis: Analysis) -> Offsets:
    """For responses that count the endings of a hazard."""
    if _has_many_rows_per_column(analysis):
        return {}
    weights, offsets = analysis.sampling.weights, Offsets()
    for number, response in enumerate(analysis.responses):
        assert response.offset is not None
        if analysis.varying_arms(number):
            observed = Observed(
                response.family, response.values, weights / weights.mean()
            )
            if (
                offset := _linear_part(analysis, observed, response.offset)
            ) is not None:
                offsets[number] = offset
    return _with_those_of_groups(analysis, offsets)
